"""Pointwise rules through the front door."""

import jax
import numpy as np
import pytest
import pywt
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree import models as m
from gsmtree.inference import Grid, Pointwise

HAAR = gt.Wavelet("haar", 3, boundary="periodic")
# One for each way in which a prior's posterior is computed.
PRIORS = [m.SpikeLaplace(0.2, 0.3), m.GeneralisedLaplace(1.0, 0.7), m.BernoulliGauss(0.2, [0.5, 40])]


@pytest.fixture
def noisy(photo, rng):
    return photo + 20 * rng.normal(size=photo.shape)


@pytest.mark.long
@pytest.mark.parametrize("rule", [m.BayesShrink(), m.GeneralisedLaplaceMAP(), m.AdaptiveProbShrink(), m.Stable(1.2, 4)])
def test_the_front_door_applies_the_rule_to_each_of_pywavelets_subbands(rule, noisy):
    rest, *levels = pywt.wavedec2(noisy[:64, :64], "haar", level=1)
    shrunk = [[np.asarray(rule(band, 20)) for band in level] for level in levels]
    found = gt.denoise(noisy[:64, :64], 20, model=rule, transform=gt.Wavelet("haar", 1))
    assert_allclose(found, pywt.waverec2([rest, *shrunk], "haar"), atol=20 * 4e-4)


@pytest.mark.long
def test_a_cascade_without_links_is_the_pointwise_mixture_that_it_equals(rng):
    y = gt.Coefficients(gt.Tree.binary(4, 40), 3 * rng.standard_t(4, 600), noise=2.0)
    cascade = Grid().solve(m.Cascade(m.SymmetrisedGamma(0.7), mu=0, P_u=14.0), y)
    pointwise = Pointwise().solve(m.BesselK(0.7, 20.0), y)
    assert_allclose(pointwise.mean, cascade.mean, atol=3e-4)
    assert_allclose(pointwise.cov, cascade.cov, atol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: prior.label)
def test_error_bars_and_draws_are_true_to_a_priors_own_signals(prior, rng):
    clean = gt.sample(prior, (128, 128), transform=HAAR, seed=1)
    post = gt.infer(clean + 1.5 * rng.normal(size=clean.shape), 1.5, model=prior, transform=HAAR)
    for truth in clean, post.sample()[0]:
        assert np.mean(((truth - post.mean) / post.std) ** 2) == pytest.approx(1, abs=0.06)


@pytest.mark.long
@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: prior.label)
def test_a_fit_recovers_a_prior_from_noisy_signals_within_its_standard_errors(prior, rng, tmp_path):
    noisy = gt.sample(prior, 1 << 14, n=12, transform=HAAR, seed=1) + rng.normal(size=(12, 1 << 14))
    fit = gt.fit(list(noisy), type(prior)(), transform=HAAR, sigma=1.0, checkpoint=tmp_path)
    assert fit.converged
    for name, truth in prior.parameters().items():
        found = getattr(fit.model, name)
        assert_allclose(found[-1, 0], truth, rtol=0.1)
        assert 0.2 < np.sqrt(np.mean(((found - truth) / fit.stderr[name]) ** 2)) < 2.5

    resumed = gt.fit(list(noisy), type(prior)(), transform=HAAR, sigma=1.0, checkpoint=tmp_path)
    jax.tree.map(assert_array_equal, resumed.model, fit.model)

    in_other_units = gt.denoise(noisy[0] * 1e6, 1e6, model=fit.model)
    assert_allclose(in_other_units / 1e6, gt.denoise(noisy[0], 1, model=fit.model), atol=1e-4)


@pytest.mark.long
def test_a_fit_holds_what_is_fixed_and_takes_signals_of_unlike_noise(rng):
    clean = gt.sample(m.SpikeLaplace(0.2, 0.3), 1 << 15, n=2, transform=HAAR, seed=1)
    on_trees = []
    for x, sigma in zip(clean, (0.3, 3), strict=True):
        noisy = x + sigma * rng.normal(size=x.shape)
        on_trees.append(HAAR.forward(noisy, sigma))

    model = gt.fit(on_trees, m.SpikeLaplace(p=0.3), fixed="p").model
    assert_allclose(model.p, 0.3)
    assert_allclose(model.rate, 0.2, rtol=0.07)


def test_a_score_is_the_exact_density(rng):
    c = rng.laplace(0, 4, 200)
    score = gt.score(gt.Coefficients(gt.Tree.trivial(200), c), m.Laplace(0.3))
    assert score == pytest.approx(-scipy.stats.laplace(scale=1 / 0.3).logpdf(c).mean() / np.log(2), abs=1e-5)
    assert (score.exact, score.held_out) == (True, True)


@pytest.mark.parametrize("name", ["bessel-k", "stable-mixture", "probshrink", "bernoulli-laplace"])
def test_a_prior_with_no_parameters_set_draws_and_scores(name, photo):
    assert gt.sample(name, 1 << 14, transform=HAAR).var() == pytest.approx(7 / 8, rel=0.1)
    assert gt.score(photo, name) < gt.score(photo, "wiener") - 0.1


def test_a_rule_with_no_density_says_so(noisy):
    post = gt.infer(noisy, 20, model="sure")
    for ask in lambda: post.std, post.sample, lambda: gt.sample("sure", 8), lambda: gt.score(noisy, "sure"):
        with pytest.raises(TypeError, match=r"must have a density .* Sure has none"):
            ask()
    with pytest.raises(TypeError, match="must have a density"):
        gt.fit(noisy, "sure")


def test_an_oracle_needs_a_clean_signal_of_the_right_shape(noisy):
    with pytest.raises(ValueError, match="needs the clean signal"):
        gt.denoise(noisy, 20, model="oracle-wiener")
    with pytest.raises(ValueError, match="clean must have the signal's shape"):
        gt.denoise(noisy, 20, model=m.OracleWiener(noisy.T))


def test_parameters_may_differ_by_level(noisy):
    kept = gt.denoise(noisy, 20, model=m.Hard([1e9, 0, 0, 1e9]), transform=HAAR)
    one_level = gt.Wavelet("haar", 1, boundary="periodic")
    assert_allclose(kept, gt.denoise(noisy, 20, model=m.Hard(1e9), transform=one_level), atol=1e-3)
    with pytest.raises(ValueError, match="must cover 3 levels"):
        gt.denoise(noisy, 20, model=m.Hard([1, 2]), transform=HAAR)


def test_spinning_over_every_shift_is_the_undecimated_transform_and_the_mean_of_rolls(noisy):
    y = noisy[:24, :36]
    db2 = gt.Wavelet("db2", 2, boundary="periodic")
    rule = m.Laplace(0.05)

    moments = []
    for shift in np.ndindex(4, 4):
        rolled = gt.infer(np.roll(y, shift, (0, 1)), 20, model=rule, transform=db2)
        moments.append(np.roll([rolled.mean, rolled.std**2], np.negative(shift), (1, 2)))
    mean, variance = np.mean(moments, axis=0)

    for transform in gt.CycleSpun(db2, 16), gt.Undecimated("db2", 2, boundary="periodic"):
        post = gt.infer(y, 20, model=rule, transform=transform)
        assert_allclose(post.mean, mean, atol=2e-3)
        assert_allclose(post.std**2, variance, rtol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("model", ["bayes-shrink", "probshrink-adaptive", "cascade"])
def test_translation_invariance_helps_any_model(model, photo, noisy):
    def error(transform):
        return np.std(gt.denoise(noisy, 20, model=model, transform=transform) - photo)

    plain = error("haar")
    assert error(gt.CycleSpun("haar", 8)) < 0.9 * plain
    assert error(gt.Undecimated("haar")) < 0.9 * plain


def test_new_sizes_compile_nothing(noisy, compilations):
    gt.denoise(noisy, 20, model="gg-mmse")
    compilations.clear()
    for name in "gg-mmse", "bayes-shrink", "local-wiener":
        gt.denoise(noisy[:50, :77], 9, model=name)
    assert not compilations
