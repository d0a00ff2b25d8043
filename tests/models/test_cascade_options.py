"""Shared multipliers, a learned h, two phases, overlapping trees and links."""

import numpy as np
import pytest
import scipy.integrate
import scipy.signal
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree import inference, models
from gsmtree.metrics import psnr


@pytest.mark.long
def test_a_shared_multiplier_gives_the_posterior_of_a_scale_mixture(rng):
    P_u, y = np.array([[2.0, 0.7], [0.7, 1.0]]), np.array([[3.0, -1.0], [0.2, 0.1]])
    x = np.linspace(-8, 8, 2001)
    C = np.exp(x - 0.5)[:, None, None] * P_u
    exact = []
    for node in y:
        pulled = np.linalg.solve(C + 0.3 * np.eye(2), node)
        weights = np.exp(-(x**2) / 2 - pulled @ node / 2) / np.sqrt(np.linalg.det(C + 0.3 * np.eye(2)))
        exact.append(np.average(node - 0.3 * pulled, axis=0, weights=weights))
    model = models.Cascade(models.Exp(0.5), P_u=P_u, multipliers=1)
    found = inference.Variational().solve(model, gt.Coefficients(gt.Tree.trivial(2), y, 0.3))
    assert_allclose(found.mean, exact, atol=3e-3)
    assert (found.premultiplier.shape, found.draw(rng, rng.normal(size=(2, 2))).shape) == ((2, 1), (2, 2))


@pytest.mark.long
def test_shared_multipliers_are_drawn_and_fitted():
    tree = gt.Tree.quad(4, roots=(16, 16))
    x, u, c = models.Cascade(models.Exp(0.7), mu=0.8, multipliers=2).draw(tree, d=4)
    assert_allclose(c / u, np.exp(0.7 * x - 0.49)[..., [0, 1, 0, 1]], rtol=1e-5)
    fit = gt.fit(gt.Coefficients(tree, c[0, :, ::2]), models.Cascade(mu=0.5, multipliers=1), tolerance=1e-5)
    assert (fit.model.mu, fit.model.h.a) == pytest.approx((0.8, 0.7), abs=0.04)
    with pytest.raises(ValueError, match="multipliers must divide the d = 3"):
        gt.denoise(np.eye(16), 1, model=models.Cascade(multipliers=2), transform="haar")


def test_a_splines_log_is_the_integral_of_its_slopes(x64):
    slopes, x = [0.2, 1.5, 0.7, 0.9], np.linspace(-6, 6, 12_001)
    log_h = scipy.integrate.cumulative_trapezoid(np.interp(x, [-3, -1, 1, 3], slopes), x, initial=0)
    assert_allclose(np.log(models.Spline(slopes)(x)), log_h - log_h[6000], atol=1e-9)
    with pytest.raises(ValueError, match="above 0"):
        models.Spline([1, 0])


@pytest.mark.long
def test_a_spline_is_learned_from_draws_and_its_scale_does_not_matter():
    tree, truth = gt.Tree.binary(5, roots=1500), models.Cascade(models.Spline([1.3, 0.8, 0.2]), mu=0.9, P_u=4.0)
    c = truth.draw(tree).c[0]
    assert c.var() == pytest.approx(4, rel=0.07)
    fit = gt.fit(gt.Coefficients(tree, c), models.Cascade(models.Spline([0.6] * 3), P_u=1.0), tolerance=1e-6)
    assert_allclose(fit.model.h.slopes, [1.3, 0.8, 0.2], atol=0.12)
    assert fit.model.P_u == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize(("shape", "orientations"), [((37,), 4), ((16, 24), 1), ((21, 18), 2), ((33, 20), 3)])
def test_the_complex_pyramid_is_a_tight_frame(shape, orientations, rng):
    transform, x = gt.Steerable(orientations, 2, complex=True), rng.normal(size=shape)
    y = transform.forward(x)
    assert y.d == 2 * (orientations if len(shape) > 1 else 1)
    assert_allclose(transform.inverse(y), x, atol=1e-12)


def test_the_two_phases_of_a_wave_are_in_quadrature():
    wave = np.cos(2 * np.pi * np.add.outer(3 * np.arange(32), 5 * np.arange(32)) / 32)
    real, paired = (
        gt.Steerable(2, 2, boundary="periodic", complex=flag).forward(wave).bands[1] for flag in (False, True)
    )
    assert_allclose(paired[..., :2] * 2**0.5, real, atol=1e-12)
    assert_allclose(paired[..., 2] * 2**0.5, scipy.signal.hilbert(real[..., 0]).imag, atol=1e-12)


@pytest.mark.long
def test_overlapping_trees_mix_their_posteriors(rng):
    tree, options = gt.Tree.binary(3), {"h": models.Exp(1.0), "P_u": 1.0}
    moved = gt.Tree(tree.shapes, [-1, 0, 0, 1, 2, 2, 1])
    assert models.Cascade(overlap=4).graphs(tree) == [tree, moved]
    y = gt.Coefficients(tree, 3 * rng.normal(size=7), 1.0)
    for solver in inference.Grid(), inference.Newton():
        a, b = (solver.solve(models.Cascade(**options), y.replace(tree=each)) for each in (tree, moved))
        both = solver.solve(models.Cascade(overlap=2, **options), y)
        assert_allclose(both.mean, (a.mean + b.mean) / 2, rtol=1e-6)
        assert_allclose(both.cov[..., 0], (a.cov + b.cov)[..., 0] / 2 + (a.mean - b.mean) ** 2 / 4, rtol=1e-5)


@pytest.mark.long
def test_the_options_work_together_through_the_front_door_and_are_stored(photo, rng, tmp_path):
    gt.save(models.Cascade(models.Spline(), multipliers=1, overlap=2, links=0.1), tmp_path / "model.npz")
    model, clean = gt.load(tmp_path / "model.npz"), photo[40:104, 30:94]
    assert_array_equal([model.multipliers, model.overlap, model.links], [1, 2, 0.1])
    post = gt.infer(clean + 20 * rng.normal(size=clean.shape), 20, model=model, transform=gt.Steerable(1, complex=True))
    assert psnr(clean, post.mean) > 25.5
    assert 0.7 < np.sqrt(np.mean((post.mean - clean) ** 2) / np.mean(post.std**2)) < 1.4
    for refused in lambda: gt.sample(model, 8), lambda: gt.fit(clean, model), lambda: gt.score(clean, model):
        with pytest.raises(TypeError, match="no links"):
            refused()
