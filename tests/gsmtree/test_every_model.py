"""Each kind of input that people bring, for every registered model that denoises."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gsmtree as gt
from gsmtree import models
from gsmtree.metrics import psnr

pytestmark = pytest.mark.parametrize("name", [name for name in models.available() if models.get(name).denoises])
SIDES = 48, 67


@pytest.fixture
def clean(photo):
    return photo[40 : 40 + SIDES[0], 30 : 30 + SIDES[1]]


@pytest.fixture
def noisy(clean, rng):
    return clean + 20 * rng.normal(size=SIDES)


def infer(name, y, sigma, clean=None, **options):
    """Oracles are told `clean`, or else y itself."""
    told = np.nan_to_num(np.ma.filled(y, 0)) if clean is None else clean
    return gt.infer(y, sigma, model=models.get(name).given(told), **options)


def has_error_bars(name):
    return isinstance(models.get(name), models.Prior) or not isinstance(models.get(name), models.Rule)


@pytest.mark.long
def test_it_denoises_in_any_unit_and_after_being_stored(name, clean, noisy, tmp_path):
    result = infer(name, noisy, 20, clean).mean
    assert psnr(clean, result) > psnr(clean, noisy) + (-1 if name in ("universal", "minimax") else 1.5)
    for factor in 1e-20, 1e20:
        scaled = infer(name, factor * (noisy + 1e4), 20 * factor, factor * (clean + 1e4)).mean
        assert np.abs(scaled / factor - 1e4 - result).mean() < 2e-3
    gt.save(models.get(name).given(clean), tmp_path / "model.npz")
    assert_array_equal(gt.denoise(noisy, 20, model=gt.load(tmp_path / "model.npz")), result)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::gsmtree.SubstitutionWarning")  # models for images meet signals that are none
def test_degenerate_signals_come_back_whole_and_finite(name, noisy, rng):
    assert_array_equal(infer(name, noisy, 0).mean, noisy)
    assert_array_equal(infer(name, np.full(SIDES, 0.1), None).mean, np.full(SIDES, 0.1))
    spike = 1e9 * (np.arange(np.prod(SIDES)) == 700).reshape(SIDES)
    for y in np.ones(1), np.eye(2), np.full((1, 9), 7), spike, 1e3 * np.tri(*SIDES), rng.normal(size=SIDES):
        post = infer(name, y, 1)
        assert np.sqrt(np.mean((post.mean - y) ** 2)) < np.sqrt(2 * np.log(spike.size))  # the largest threshold
        assert post.mean.shape == y.shape
        if has_error_bars(name) and y.shape == SIDES:
            assert np.isfinite([post.std, post.sample()[0]]).all()


@pytest.mark.long
def test_gaps_in_one_of_several_channels_are_filled(name, clean, noisy, rng, monkeypatch):
    monkeypatch.setattr("gsmtree.denoising._filled._ANNEALING_SCHEDULE", [1, 0.6, 0.3, 0, 0])  # fewer, for time's sake
    truth = np.stack([clean, 1000 * clean, np.full(SIDES, 5.0)])
    y = np.stack([noisy, truth[1] + 1e4 * rng.normal(size=SIDES), truth[2]])
    gaps = np.zeros(y.shape, bool)
    gaps[0, 0], gaps[0, 20:26, 30:36], gaps[1, 7, 9] = True, True, True
    with pytest.warns(gt.MissingDataWarning, match="filled 104 missing"):
        post = infer(name, np.ma.array(np.where(gaps, np.inf, y), mask=gaps), [20, 1e4, 0], truth, channel_axis=0)
    assert np.sqrt(np.mean((post.mean - truth)[0][gaps[0]] ** 2)) < 30
    assert np.abs(post.mean[1] - truth[1]).mean() < 1.5e4
    assert_array_equal(post.mean[2], truth[2])
    if has_error_bars(name):
        assert post.std[0][gaps[0]].mean() > 1.05 * post.std[0][~gaps[0]].mean()


@pytest.mark.long
def test_tiles_agree_with_the_whole(name, photo, rng):
    clean = np.pad(photo, [(0, 29), (0, 355)], "symmetric")
    y = clean + 20 * rng.normal(size=clean.shape)
    whole, tiled = (infer(name, y, 20, clean, tile=side).mean for side in (1000, 256))
    assert psnr(clean, tiled) == pytest.approx(psnr(clean, whole), abs=0.02)
    # A seam is a step along a whole column, in or beside the overlap. A hard threshold that flips makes only a spot.
    assert np.median(np.abs(np.diff(tiled - whole))[:, 96:288], axis=0).max() < 0.02 * 20


@pytest.mark.long
def test_it_passes_check_model(name):
    assert len(gt.testing.check_model(name)) == (4 if has_error_bars(name) else 2)
