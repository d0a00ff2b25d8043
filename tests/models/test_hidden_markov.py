import itertools

import jax
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree.inference import SumProduct
from gsmtree.metrics import psnr
from gsmtree.models import HiddenMarkovTree

V, T, ROOT = np.array([0.2, 12.0]), np.array([[0.9, 0.1], [0.25, 0.75]]), np.array([0.4, 0.6])
TRUTH, HAAR = HiddenMarkovTree(variances=V, transitions=T, root=ROOT), gt.Wavelet("haar", 4, boundary="periodic")


def test_the_posterior_and_likelihood_match_enumeration(x64, rng):
    tree, y = gt.Tree.binary(3), 2 * rng.normal(size=(7, 2))
    states = np.array(list(itertools.product(range(2), repeat=7)))
    prior = ROOT[states[:, 0]] * T[states[:, tree.parent[1:]], states[:, 1:]].prod(axis=1)
    joint = prior[:, None] * scipy.stats.norm(0, np.sqrt(V[states, None] + 0.5)).pdf(y).prod(axis=1)
    weights, gain = (joint / joint.sum(axis=0))[:, None], (V / (V + 0.5))[states, None]
    mean = (weights * gain * y).sum(axis=0)

    found = SumProduct().solve(TRUTH, data := gt.Coefficients(tree, y, noise=0.5))

    assert_allclose(found.mean, mean, atol=1e-10)
    assert_allclose(found.cov.diagonal(0, 1, 2), (weights * (0.5 * gain + (gain * y - mean) ** 2)).sum(0), atol=1e-10)
    assert SumProduct().log_likelihood(TRUTH, data) == pytest.approx(np.log(joint.sum(axis=0)).sum(), abs=1e-10)


@pytest.mark.long
@pytest.mark.parametrize("sigma", [0.0, 0.4])
def test_em_never_falls_and_recovers_the_transitions(sigma, rng, tmp_path):
    signals = gt.sample(TRUTH, (512, 512), n=6, transform=HAAR) + sigma * rng.normal(size=(6, 512, 512))
    fit = gt.fit(signals, "hmt", transform=HAAR, sigma=sigma, checkpoint=tmp_path)
    assert fit.converged
    assert np.diff(fit.history).min() >= 0
    assert_allclose(fit.model.transitions, np.broadcast_to(T, (3, 3, 2, 2)), atol=0.03)
    assert_allclose(fit.model.variances.mean(axis=(0, 1)), V, rtol=0.04)
    assert gt.score(signals[0], fit.model, sigma=sigma).exact
    resumed = gt.fit(signals, "hmt", transform=HAAR, sigma=sigma, checkpoint=tmp_path)
    jax.tree.map(assert_array_equal, resumed.model, fit.model)


@pytest.mark.long
def test_error_bars_and_draws_are_true_to_its_own_signals(rng):
    clean = gt.sample(TRUTH, (256, 256), transform=HAAR)
    post = gt.infer(clean + rng.normal(size=clean.shape), 1, model=TRUTH, transform=HAAR)
    for truth in clean, post.sample()[0]:
        assert 0.93 < np.mean(np.abs(truth - post.mean) < 1.96 * post.std) < 0.97


@pytest.mark.long
def test_the_tree_beats_the_same_mixture_without_it(photo, rng):
    noisy = photo + 20 * rng.normal(size=photo.shape)
    linked, alone = (gt.denoise(noisy, 20, model=m) for m in (HiddenMarkovTree(3), "stable-mixture"))
    assert psnr(photo, linked) > psnr(photo, alone) + 0.3


def test_too_little_data_leaves_valid_parameters(rng):
    model = gt.fit(rng.integers(0, 9, (8, 8)), HiddenMarkovTree(5), max_passes=1000).model
    assert_allclose(model.transitions.sum(axis=-1), 1)
    assert np.isfinite(gt.sample(model, (8, 8))).all()


def test_parameters_must_agree_on_the_states():
    with pytest.raises(ValueError, match="agree on the number of states"):
        HiddenMarkovTree(3, variances=V)
