import numpy as np
import pytest
import scipy.ndimage

import gsmtree as gt
from gsmtree.signals import rounding_sigma


@pytest.mark.parametrize("shape", [(40_000,), (200, 200), (2, 20_000), (1, 40_000)])
def test_sigma_of_white_noise_on_a_trend(shape, rng):
    trend = np.linspace(0, 3000, np.prod(shape)).reshape(shape)
    assert gt.estimate_sigma(trend + 3 * rng.normal(size=shape)) == pytest.approx(3, rel=0.03)


def test_sigma_of_a_noisy_photograph(photo, rng):
    assert gt.estimate_sigma(photo + 20 * rng.normal(size=photo.shape)) == pytest.approx(20, rel=0.05)


def test_a_saturated_stretch_does_not_lower_the_estimate(rng):
    y = 3 * rng.normal(size=(200, 300))
    y[:, 100:] = 255
    assert gt.estimate_sigma(y) == pytest.approx(3, rel=0.04)


def test_a_noiseless_ramp_does_not_lower_the_estimate(rng):
    y = 3 * rng.normal(size=(200, 300))
    y[:, 200:] = np.add.outer(np.arange(200), np.arange(100)) / 7
    assert gt.estimate_sigma(y) == pytest.approx(3, rel=0.04)


def test_texture_does_not_raise_the_estimate(rng):
    y = 2 * rng.normal(size=(200, 300))
    y[:, 80:] += scipy.ndimage.gaussian_filter(60 * rng.normal(size=(200, 220)), 0.6)
    assert gt.estimate_sigma(y) == pytest.approx(2, rel=0.04)


def test_clipped_noise_does_not_lower_the_estimate(rng):
    y = np.clip(np.where(np.arange(300) < 200, 0, 100) + 10 * rng.normal(size=(200, 300)), 0, 255)
    assert gt.estimate_sigma(y) == pytest.approx(10, rel=0.04)


@pytest.mark.parametrize("share", [0.01, 0.2, 0.7, "chessboard"])
def test_gaps_are_not_read(share, rng):
    gaps = np.indices((200, 200)).sum(axis=0) % 2 == 0 if share == "chessboard" else rng.random((200, 200)) < share
    y = np.ma.array(50 + 3 * rng.normal(size=(200, 200)) + 1e6 * gaps, mask=gaps)
    assert gt.estimate_sigma(y) == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_the_estimate_scales_with_a_large_signal(unit, rng):
    assert gt.estimate_sigma(unit * rng.normal(size=(1500, 2800))) / unit == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize("y", [[7.0], np.ones((9, 9)), np.repeat([0, 100], 50)])
def test_a_signal_without_noise_has_sigma_zero(y):
    assert gt.estimate_sigma(y) == 0


def test_each_channel_has_its_own_sigma(rng):
    sigma = gt.estimate_sigma(rng.normal(size=(150, 150, 2)) * [1, 50], channel_axis=-1)
    assert sigma == pytest.approx([1, 50], rel=0.04)


def test_rounding_is_found_in_any_unit(photo, rng):
    assert rounding_sigma(photo) == pytest.approx(12**-0.5)
    assert rounding_sigma((photo / 255).astype(np.float32).astype(float)) == pytest.approx(12**-0.5 / 255)
    assert rounding_sigma(photo + rng.random(photo.shape)) == 0
