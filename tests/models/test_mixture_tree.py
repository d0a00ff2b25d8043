"""A hidden Markov tree over any priors, against enumeration with SciPy's quadrature, and draws from known values."""

import itertools

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad

import gsmtree as gt
from gsmtree import models
from gsmtree.inference import SumProduct
from gsmtree.metrics import psnr
from gsmtree.models import MixtureTree

T = np.array([[0.9, 0.1], [0.25, 0.75]])
ROOT = np.array([0.4, 0.6])
HAAR = gt.Wavelet("haar", 2, boundary="periodic")


class PlainLaplace(models.Prior):
    """Its density alone, so that everything else comes from quadrature."""

    scale: float | None = models.parameter(unit=1)

    def logpdf(self, b):
        return -jnp.abs(b) / self.scale - jnp.log(2 * self.scale)


def moments_by_quadrature(law, y, sigma):
    """The integrals of 1, b and b^2 against the prior's density times the noise's."""

    def integrand(b, power):
        return b**power * law.pdf(b) * scipy.stats.norm.pdf(y, b, sigma)

    return [quad(integrand, -40, 40, args=(power,), points=[0, y], limit=200)[0] for power in range(3)]


def test_the_posterior_and_likelihood_match_enumeration(x64):
    tree = gt.Tree.binary(2)
    y = np.array([[0.4, -7.0], [-2.5, 0.0], [11.0, 1.3]])
    sigmas = np.array([[0.7, 1.1], [0.5, 0.9], [0.5, 0.9]])
    laws = scipy.stats.laplace(scale=0.3), scipy.stats.norm(scale=4.0)
    model = MixtureTree([PlainLaplace(0.3), models.Wiener(16.0)], T, ROOT)
    data = gt.Coefficients(tree, y / 2, noise=sigmas[:2, :, None] ** 2 * np.eye(2) / 4, unit=2.0)

    found = SumProduct().solve(model, data)

    states = np.array(list(itertools.product(range(2), repeat=3)))
    prior = ROOT[states[:, 0]] * T[states[:, 0], states[:, 1]] * T[states[:, 0], states[:, 2]]
    log_likelihood = y.size * np.log(2.0)
    for entry in range(2):
        moments = [[moments_by_quadrature(law, y[s, entry], sigmas[s, entry]) for law in laws] for s in range(3)]
        density, first, second = np.moveaxis(np.array(moments)[np.arange(3), states], -1, 0)
        joint = prior * density.prod(axis=1)
        mean = joint @ (first / density) / joint.sum()
        variance = joint @ (second / density) / joint.sum() - mean**2
        log_likelihood += np.log(joint.sum())
        assert_allclose(2 * found.mean[:, entry], mean, atol=1e-5)
        assert_allclose(4 * found.cov[:, entry, entry], variance, atol=1e-5)
    assert SumProduct().log_likelihood(model, data) == pytest.approx(log_likelihood, abs=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_gaussian_states_are_the_hidden_markov_tree(noise, rng):
    y = gt.Coefficients(gt.Tree.binary(2, roots=30), 3 * rng.laplace(size=90), noise=noise)
    mixture = MixtureTree([models.Wiener(0.2), models.Wiener(12.0)], T, ROOT)
    gaussian = models.HiddenMarkovTree(2, [0.2, 12.0], T, ROOT)
    found, wanted = (SumProduct().solve(model, y) for model in (mixture, gaussian))
    assert_allclose(found.mean, wanted.mean, atol=1e-4)
    assert_allclose(found.cov, wanted.cov, atol=1e-4)
    assert_allclose(found.report.objective, wanted.report.objective, rtol=1e-5)


@pytest.mark.long
def test_posterior_draws_follow_a_state_that_has_a_point_mass(rng):
    y = gt.Coefficients(gt.Tree.trivial(20_000), np.full(20_000, -1.5), noise=1.0)
    prior = models.SpikeLaplace(rate=0.5, p=0.3)
    posterior = SumProduct().solve(MixtureTree([prior], [[1.0]], [1.0]), y)
    draws = posterior.draw(rng, rng.normal(size=(20_000, 1)))

    slab = 0.3 * np.array(moments_by_quadrature(scipy.stats.laplace(scale=2.0), -1.5, 1.0))
    spike = 0.7 * scipy.stats.norm.pdf(-1.5)
    assert np.mean(draws == 0) == pytest.approx(spike / (spike + slab[0]), abs=0.01)
    assert_allclose([draws.mean(), np.mean(draws**2)], slab[1:] / (spike + slab[0]), rtol=0.05)


@pytest.mark.long
def test_em_recovers_the_parameters_from_signals_with_unlike_noise(rng, tmp_path):
    truth = MixtureTree([models.Laplace(2.0), models.Laplace(0.2)], T, ROOT)
    tree = gt.Tree.binary(2, roots=15_000)
    signals = []
    for sigma in 0.2, 0.203, 0.5:
        _, c = truth.draw(tree, seed=rng)
        signals.append(gt.Coefficients(tree, c + sigma * rng.normal(size=c.shape), noise=sigma**2))

    fit = gt.fit(signals, MixtureTree(["laplace-mmse"] * 2), checkpoint=tmp_path)

    assert fit.converged
    assert_allclose(fit.model.transitions[0, 0], T, atol=0.02)
    assert_allclose([prior.rate for prior in fit.model.priors], np.full((2, 2, 1), [[[2.0]], [[0.2]]]), rtol=0.05)
    assert gt.score(signals, fit.model) < gt.score(signals, truth)
    gt.save(fit.model, tmp_path / "model.npz")
    assert eqx.tree_equal(gt.load(tmp_path / "model.npz"), fit.model)


@pytest.mark.long
def test_a_fit_is_at_the_maximum_when_some_parameters_are_fixed(rng):
    """The shape is far from the truth, so the best rate given it is not the best rate."""
    y = gt.Coefficients(gt.Tree.binary(2, roots=500), 3 * rng.normal(size=1500), noise=0.25)
    start = MixtureTree([models.Wiener(0.01), models.GeneralisedLaplace(shape=0.8)], T, ROOT)
    fit = gt.fit([y], start, fixed=["state0", "state1.shape", "transitions", "root"])

    assert fit.converged
    narrow, wide = fit.model.priors
    assert_allclose(narrow.variance, 0.01)
    assert_allclose(wide.shape, 0.8)
    for factor in 0.99, 1.01:
        assert gt.score([y], fit.model.replace(**{"state1.rate": factor * wide.rate})) > gt.score([y], fit.model)


@pytest.mark.long
def test_a_density_alone_denoises_fits_draws_and_scores(photo, rng):
    model = MixtureTree([PlainLaplace(), PlainLaplace()])
    assert gt.testing.check_model(model) == ["normalisation", "sampler", "gradients", "storage"]

    noisy = photo + 20 * rng.normal(size=photo.shape)
    posterior = gt.infer(noisy, 20, model=model)
    assert psnr(photo, posterior.mean) > psnr(photo, gt.denoise(noisy, 20, model=PlainLaplace())) + 0.5
    assert 0.92 < np.mean(np.abs(posterior.mean - photo) < 1.96 * posterior.std) < 0.98
    assert_allclose(gt.denoise(noisy * 1e-6, 20e-6, model=model) * 1e6, posterior.mean, atol=0.2)

    fitted = gt.fit(photo, model, transform=HAAR).model
    assert gt.score(photo, fitted) < gt.score(photo, gt.fit(photo, PlainLaplace(), transform=HAAR).model) - 0.2
    assert 0.7 < gt.sample(fitted, photo.shape).std() / photo.std() < 1.3
    assert_array_equal(gt.denoise(np.full(64, 3.0), 1.0, model=model), 3.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([models.Laplace()], "priors must be a list"),
        ([[]], "the number of priors"),
        ([["wiener", "soft"]], "must each be a Prior"),
        ([["wiener"] * 3, T], "agree on the number of states"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MixtureTree(*arguments)
