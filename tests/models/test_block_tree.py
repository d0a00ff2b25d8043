"""The block tree against enumeration and dense algebra, on its own draws, and on photographs."""

import dataclasses
import itertools
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
import pywt.data
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree import models
from gsmtree.inference import SumProduct
from gsmtree.metrics import psnr
from gsmtree.models import BlockTree
from gsmtree.models.discrete._block_truncation import truncate
from tests.oracles import random_covariance

SMALL = gt.Blocks(shifts=1, sizes=1, side=2)


@pytest.fixture
def tiny(rng):
    """On 2x2 blocks, with two classes, two scales, and two states in each hidden level."""
    return BlockTree(
        covariances=random_covariance(rng, 3, 2),
        scales=[0.3, 6.0],
        to_leaves=rng.dirichlet(np.ones(4), (4, 2)),
        to_parents=rng.dirichlet(np.ones(2), (4, 2)),
        root=[0.3, 0.7],
        transform=SMALL,
    )


@pytest.mark.parametrize("white", [True, False])
def test_the_posterior_and_likelihood_match_enumeration_and_dense_algebra(tiny, white, x64, rng):
    R = 0.5 * np.eye(3) if white else random_covariance(rng, 3)
    y = 2 * rng.normal(size=(4, 3))
    S = np.array([z * Sigma for Sigma in tiny.covariances for z in tiny.scales])
    L = np.array([scipy.stats.multivariate_normal(cov=C + R).pdf(y) for C in S]).T
    # One row of four leaves: the first two share a parent, and so do the last two.
    cases = np.array(list(itertools.product(*map(range, (2, 2, 2, 4, 4, 4, 4)))))
    root, parents, leaves = cases[:, :1], cases[:, 1:3], cases[:, 3:]
    joint = tiny.root[root[:, 0]] * tiny.to_parents[[0, 1], root, parents].prod(axis=1)
    joint *= (tiny.to_leaves[[0, 1, 0, 1], parents[:, [0, 0, 1, 1]], leaves] * L[np.arange(4), leaves]).prod(axis=1)
    weights = joint / joint.sum()
    gains = (S @ np.linalg.inv(S + R))[leaves]
    means = np.einsum("csij,sj->csi", gains, y)
    mean = np.tensordot(weights, means, 1)
    variance = np.tensordot(weights, (gains @ R).diagonal(0, 2, 3) + (means - mean) ** 2, 1)

    data = gt.Coefficients(gt.Tree.from_shapes([(1, 4)]), y, R)
    found = SumProduct().solve(tiny, data)

    assert_allclose(found.mean, mean, atol=1e-10)
    assert SumProduct().log_likelihood(tiny, data) == pytest.approx(np.log(joint.sum()), abs=1e-10)
    if white:
        assert_allclose(found.cov.trace(axis1=1, axis2=2), variance.sum(axis=1), atol=1e-10)


def test_truncation_is_exact_if_the_weak_eigenvalues_are_equal_and_the_merged_scales_are(tiny, x64, rng):
    bases = scipy.stats.ortho_group.rvs(8, size=2, random_state=rng)
    covariances = bases * [[[9, 4, 2, 0.5, 0.5, 0.5, 0.5, 0.5]], [[5, 3, 1, 0.1, 0.1, 0.1, 0.1, 0.1]]] @ bases.mT
    scales = np.sort(np.r_[np.geomspace(0.01, 30, 11), 0.01, 30])
    model = tiny.replace(covariances=covariances, scales=scales, to_leaves=rng.dirichlet(np.ones(26), (4, 2)))
    short = truncate(model.filters(), rank=3)
    assert short.log_variances.shape == (2, 11, 4)

    y = gt.Blocks(1, 1, side=3).forward(2 * rng.normal(size=(12, 15)), sigma=1.0)
    exact = SumProduct().solve(model.for_signal(y), y)
    truncated = SumProduct().solve(model.replace(tuned=short).for_signal(y), y)
    assert_allclose(truncated.mean, exact.mean, atol=1e-10)
    assert_allclose(truncated.report.objective, exact.report.objective, atol=1e-8)


@pytest.mark.long
def test_the_default_is_as_good_as_the_full_computation_and_has_its_error_bars(photo, rng):
    noisy = photo + 25 * rng.normal(size=photo.shape)
    quick, full = (gt.infer(noisy, 25, model=name, transform=gt.Blocks(8)) for name in (None, "block-tree-full"))
    assert 0 < abs(psnr(photo, quick.mean) - psnr(photo, full.mean)) < 0.1
    assert_array_equal(quick.std, full.std)

    # In weak noise, every eigenvector is used.
    quick, full = (gt.denoise(photo, 2, model=name, transform=gt.Blocks(8)) for name in (None, "block-tree-full"))
    assert_array_equal(quick, full)


def test_a_version_3_file_opens_with_its_truncated_filters():
    model = gt.load(Path(__file__).parents[1] / "data" / "block-tree-v3.npz")
    full = dataclasses.replace(model.tuned, truncated=None)
    jax.tree.map(assert_allclose, model.tuned.truncated, truncate(full, rank=1))


@pytest.mark.long
def test_error_bars_and_draws_are_true_to_its_own_signals(tiny, rng):
    clean = gt.sample(tiny, (256, 256))
    post = gt.infer(clean + rng.normal(size=clean.shape), 1, model=tiny.replace(contrast=None))
    for truth in clean, post.sample()[0]:
        assert 0.93 < np.mean(np.abs(truth - post.mean) < 1.96 * post.std) < 0.97


@pytest.mark.long
def test_a_fit_scores_held_out_draws_as_the_truth_does_and_resumes(tiny, tmp_path):
    *train, test = gt.sample(tiny, (128, 128), n=9)
    start = BlockTree(2, 2, 2, scales=tiny.scales)
    settings = {"transform": SMALL, "tolerance": 1e-5, "max_passes": 300}
    fit = gt.fit(train, start, **settings)
    assert np.diff(fit.history).min() >= 0
    assert gt.score(test, fit.model) == pytest.approx(
        gt.score(test, tiny.fitted_on(SMALL, fit.model.lowpass)), abs=0.01
    )
    with pytest.warns(gt.ConvergenceWarning):
        gt.fit(train, start, **settings | {"max_passes": 3}, checkpoint=tmp_path)
    jax.tree.map(assert_array_equal, gt.fit(train, start, **settings, checkpoint=tmp_path).model, fit.model)


def test_the_default_beats_the_cascade_on_a_photograph_with_honest_bars(photo, rng):
    noisy = photo + 25 * rng.normal(size=photo.shape)
    post = gt.infer(noisy, 25)
    assert psnr(photo, post.mean) > psnr(photo, gt.denoise(noisy, 25, model="cascade")) + 0.5
    assert 0.9 < np.mean(np.abs(post.mean - photo) < 1.96 * post.std) < 0.98
    assert post.premultiplier is None


# The brightest star rings all over the smaller sizes, so the noise in their band, about 0.2, is kept with it.
@pytest.mark.parametrize(("height", "left"), [(30, 0.15), (1e3, 0.15), (1e6, 0.25)])
def test_a_star_on_a_dark_sky_keeps_its_light(height, left, rng):
    sky = height * np.exp(-((np.indices((96, 96)) - 40.3) ** 2).sum(axis=0) / 3)
    found = gt.denoise(sky + rng.normal(size=sky.shape), 1)
    assert np.abs(found - sky).max() < 4
    assert np.std(found[60:]) < left


@pytest.mark.long
def test_tuning_lowers_the_error_on_unseen_images_and_leaves_scores_alone(tmp_path, rng):
    train = pywt.data.aero()[:256]
    test = pywt.data.aero()[300:428, :128].astype(float)
    model = gt.fit(train, BlockTree(4, 4, 2), transform=gt.Blocks(4, 1, 4), tolerance=0.1).model
    tuned = gt.tune(train, model, sigma=20, steps=150)
    noisy = test + 20 * rng.normal(size=test.shape)
    before = psnr(test, gt.denoise(noisy, 20, model=model))
    after = psnr(test, gt.denoise(noisy, 20, model=tuned))
    assert after > before + 0.03
    assert gt.score(test, tuned) == gt.score(test, model)

    short = gt.tune(train, tuned, sigma=20, rank=6, steps=150)
    untrained = tuned.replace(tuned=dataclasses.replace(tuned.tuned, truncated=truncate(tuned.tuned, 6)))
    assert psnr(test, gt.denoise(noisy, 20, model=short)) > psnr(test, gt.denoise(noisy, 20, model=untrained))
    assert_array_equal(short.tuned.analysis, tuned.tuned.analysis)
    gt.save(short, tmp_path / "tuned.npz")
    assert eqx.tree_equal(gt.load(tmp_path / "tuned.npz"), short)


def test_the_shipped_model_draws_and_scores_better_than_a_pointwise_prior(photo):
    assert 10 < gt.sample("block-tree", (50, 70)).std() < 200
    score = gt.score(photo, "block-tree")
    assert score.exact
    assert score < gt.score(photo, "laplace-mmse") - 0.3


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gt.denoise(np.eye(9), 1, model=BlockTree()), ValueError, "fit it first"),
        (lambda: gt.denoise(np.eye(9), 1, model="block-tree", transform="haar"), ValueError, "as Blocks does"),
        (lambda: gt.tune(np.eye(50), "cascade"), TypeError, "must be a BlockTree"),
        (lambda: gt.tune(np.eye(50), rank=63), ValueError, "rank must be at most"),
        (lambda: gt.tune(np.eye(20)), ValueError, "at least 39x39"),
        (lambda: gt.tune(np.eye(50), sigma=(9, 3)), ValueError, "rising order"),
        (lambda: gt.fit(np.arange(99), models.BlockTree()), ValueError, "must be an image"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_contrast_for_each_level_is_refused_by_name(tiny):
    with pytest.raises(ValueError, match="contrast must be one number"):
        BlockTree(**tiny.parameters(), contrast=[1.0, 2.0])
