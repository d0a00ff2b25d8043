"""The second stage of `effort="high"`. Most tests put it after a pointwise rule, which compiles nothing."""

import itertools

import numpy as np
import pytest
import pywt.data
import scipy.linalg
import scipy.ndimage
import skimage.data

import gsmtree as gt
from gsmtree import models
from gsmtree.denoising import _second_stage
from gsmtree.denoising._group_filter import filtered
from gsmtree.denoising._matching import Matching, matched_groups
from gsmtree.metrics import psnr

QUICK = {"model": "bayes-shrink"}
BRICKS = skimage.data.brick()[:70, :61].astype(float)


def noisy(clean, sigma):
    return clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)


def gain(clean, y, sigma, **options):
    """What high effort adds, in dB."""
    normal, high = (gt.denoise(y, sigma, effort=effort, **options) for effort in ("normal", "high"))
    return psnr(clean, high, 255) - psnr(clean, normal, 255)


def places_of(batches, shape):
    """Each group, as a list of its patches' first rows and columns in the whole image."""
    places = np.moveaxis(np.indices(shape), 0, -1)
    return [
        [tuple(place) for place in places[window].reshape(-1, 2)[group].tolist()]
        for window, corners in batches
        for group in corners
    ]


def patch(image, place, side):
    row, column = place
    return image[row : row + side, column : column + side]


@pytest.mark.parametrize("step_height", [0, 1e4])
def test_groups_are_those_of_a_search_through_every_patch(rng, step_height):
    shape = 11, 58  # wider than one batch
    image = rng.standard_normal(shape) + step_height * (np.arange(58) > 20)
    matching = Matching(side=3, members=6, stride=2, radius=4, discount=0.6, penalty=0.1)

    def distance(a, b):
        difference = patch(image, a, 3) - patch(image, b, 3)
        return np.mean(difference**2) - 0.6 * np.mean(difference) ** 2 + 0.1 * np.hypot(a[0] - b[0], a[1] - b[1])

    expected = []
    for a in itertools.product([0, 2, 4, 6, 8], [*range(0, 55, 2), 55]):
        near = [b for b in np.ndindex(9, 56) if max(abs(a[0] - b[0]), abs(a[1] - b[1])) <= 4]
        expected.append(sorted(sorted(near, key=lambda b, a=a: distance(a, b))[:6]))

    batches = matched_groups(image, matching)
    assert len(batches) > 1
    assert sorted(map(sorted, places_of(batches, shape))) == sorted(expected)


@pytest.mark.parametrize("contrast", [3, 1000])
def test_the_group_filter_is_a_ridge_regression_whose_weights_sum_to_one(rng, contrast):
    shape, side, k, ridge = (13, 80), 4, 19, 1.3
    first = 50 + contrast * rng.standard_normal(shape)
    y = first + rng.standard_normal(shape)
    batches = matched_groups(first, Matching(side, k, stride=3, radius=5, discount=0, penalty=0))

    # Weights that sum to 1 are 1/k + N c, where the columns of N sum to 0.
    N = scipy.linalg.null_space(np.ones((1, k)))
    sums, weights = np.zeros((2, *shape))
    for group in places_of(batches, shape):
        X, Y = (np.array([patch(image, place, side).ravel() for place in group]) for image in (first, y))
        design = np.vstack([X.T, side * ridge**0.5 * np.eye(k)])
        targets = np.vstack([X.T, np.zeros((k, k))])
        c = np.linalg.lstsq(design @ N, targets - design.mean(axis=1, keepdims=True))[0]
        for place, theta in zip(group, (1 / k + N @ c).T, strict=True):
            weight = np.linalg.norm(theta) ** -3
            patch(sums, place, side)[:] += weight * (theta @ Y).reshape(side, side)
            patch(weights, place, side)[:] += weight

    np.testing.assert_allclose(filtered(y, first, batches, side, ridge), sums / weights, rtol=0, atol=1e-3)


@pytest.mark.parametrize("unit", [1e-30, 7e25])
def test_the_result_follows_the_unit_and_the_baseline(unit):
    y = noisy(BRICKS, 20)
    expected = gt.denoise(y, 20, effort="high", **QUICK)
    scaled = gt.denoise(unit * (y + 1e6), unit * 20, effort="high", **QUICK)
    assert np.std(scaled / unit - 1e6 - expected) < 0.01


@pytest.mark.parametrize("sigma", [8, 60])
def test_it_improves_on_a_pointwise_rule(sigma):
    assert gain(BRICKS, noisy(BRICKS, sigma), sigma, **QUICK) > 0.5


def test_each_channel_gains_and_one_without_noise_is_not_changed():
    clean = skimage.data.astronaut()[90:154, 170:240].astype(float)
    sigmas = np.array([15.0, 0, 30])
    y = noisy(clean, sigmas)
    normal, high = (gt.denoise(y, sigmas, channel_axis=-1, effort=effort, **QUICK) for effort in ("normal", "high"))

    np.testing.assert_array_equal(high[..., 1], clean[..., 1])
    for c in 0, 2:
        assert psnr(clean[..., c], high[..., c], 255) > psnr(clean[..., c], normal[..., c], 255) + 0.5


def test_it_gains_under_grain_that_lies_along_a_diagonal(rng):
    kernel = np.zeros(BRICKS.shape)
    kernel[[0, 1, 2, 0], [0, 1, 2, 1]] = 0.5
    spectrum = np.abs(np.fft.fft2(kernel)) ** 2
    grain = np.fft.ifft2(np.fft.fft2(kernel) * np.fft.fft2(rng.standard_normal(BRICKS.shape))).real
    assert gain(BRICKS, BRICKS + 15 * grain, 15, noise=gt.Correlated(spectrum), **QUICK) > 0.5


def test_it_gains_on_photon_counts(rng):
    assert gain(BRICKS / 4, rng.poisson(BRICKS / 4), None, noise="poisson", **QUICK) > 0.5


def test_gaps_are_filled_with_one_search_for_repeats(rng, monkeypatch):
    searches = []
    search = _second_stage.changes_from_repeats
    monkeypatch.setattr(_second_stage, "changes_from_repeats", lambda *parts: searches.append(1) or search(*parts))
    y = np.where(rng.random(BRICKS.shape) < 0.1, np.nan, noisy(BRICKS, 15))
    with pytest.warns(gt.MissingDataWarning):
        assert gain(BRICKS, y, 15, **QUICK) > 0.5
    assert len(searches) == 1


@pytest.mark.parametrize(("shape", "sigma"), [((300,), 1), ((1, 90), 1), ((90, 5), 1), ((12, 12), 1), ((40, 40), 0)])
def test_it_changes_nothing_where_there_are_no_groups_or_no_noise(rng, shape, sigma):
    y = rng.standard_normal(shape)
    np.testing.assert_allclose(gt.denoise(y, sigma, effort="high", **QUICK), gt.denoise(y, sigma, **QUICK), atol=1e-6)


def test_a_constant_image_stays_constant():
    np.testing.assert_allclose(gt.denoise(np.full((30, 33), 7.0), 1, effort="high", **QUICK), 7, atol=1e-5)


@pytest.mark.parametrize("sigma", [2.7, 0.026, 3e-3, 1e-5])
def test_noise_that_is_tiny_beside_the_signal_is_not_made_larger(sigma):
    clean = np.kron(np.indices((6, 5)).sum(axis=0) % 2, np.full((8, 8), 255.0))
    options = {"model": "hard", "transform": "haar"}
    assert gain(clean, noisy(clean, sigma), sigma, **options) > -0.1


def test_an_oracle_is_left_as_it_is():
    y = noisy(BRICKS, 20)
    oracle = models.get("oracle-wiener").given(BRICKS)
    np.testing.assert_array_equal(gt.denoise(y, 20, model=oracle, effort="high"), gt.denoise(y, 20, model=oracle))


@pytest.mark.long
def test_tiles_give_what_the_whole_image_does():
    clean = skimage.data.brick()[:180, :400].astype(float)
    y = noisy(clean, 15)
    whole = gt.denoise(y, 15, effort="high", **QUICK)
    tiled = gt.denoise(y, 15, effort="high", tile=256, **QUICK)

    assert not np.array_equal(tiled, whole)
    assert abs(psnr(clean, tiled, 255) - psnr(clean, whole, 255)) < 0.05
    by_column = np.std(tiled - clean, axis=0) / np.std(whole - clean, axis=0)
    assert scipy.ndimage.uniform_filter(by_column, 8).max() < 1.05


@pytest.mark.long
def test_the_default_model_gains_and_its_error_bars_and_draws_hold():
    clean = np.hstack([skimage.data.brick()[:160, :96], pywt.data.aero()[100:260, 200:296]]).astype(float)
    y = noisy(clean, 25)
    normal, high = gt.infer(y, 25), gt.infer(y, 25, effort="high")

    assert psnr(clean, high.mean, 255) > psnr(clean, normal.mean, 255) + 0.1
    assert 0.90 < np.mean(np.abs(high.mean - clean) < 1.96 * high.std) < 0.98

    # Along the line from the first estimate (0) to the second (1), the draws lie about the second.
    change = high.mean - normal.mean
    position = np.sum((high.sample(8).mean(axis=0) - normal.mean) * change) / np.sum(change**2)
    assert position == pytest.approx(1, abs=0.15)

    # The same seed gives the same errors, narrowed just as the error bars are.
    assert np.mean(high.std) < np.mean(normal.std)
    in_deviations = [(post.sample(1)[0] - post.mean) / post.std for post in (normal, high)]
    np.testing.assert_allclose(*in_deviations, atol=1e-4)
