"""A power spectrum, kept as its autocovariance so that it can be wrapped onto a grid of any size."""

import functools

import numpy as np
import scipy.fft
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from gsmtree.signals._signal import Signal

# Laid out as `numpy.fft.fftn` does, with lag 0 first. It is 1 there.
Autocovariance = Float[np.ndarray, "*lags"]

# As a fraction of the mean power. No frequency is taken to be wholly free of noise.
_LEAST_POWER = 1e-6

# As a fraction of the largest power. A computed spectrum may be this far under 0 by rounding.
_NEGATIVE_POWER_TOLERANCE = 1e-9


def autocovariance_of(spectrum: ArrayLike) -> Autocovariance:
    """Check a user's power spectrum, and give the autocovariance of noise of variance 1 that has it."""
    signal = Signal.of(spectrum, name="spectrum")
    power = signal.channels.reshape(signal.sides)
    least = power.min()
    most = power.max()
    if signal.missing or most <= 0 or least < -_NEGATIVE_POWER_TOLERANCE * most:
        raise ValueError(f"spectrum must be 0 or more and not all 0, got {least:g} to {most:g}")

    covariance = scipy.fft.ifftn(power / most).real
    return covariance / covariance.flat[0]


def power_of(covariance: Autocovariance, shape: tuple[int, ...]) -> Float[np.ndarray, "*shape"]:
    """The power spectrum on a periodic grid of this shape."""
    if len(shape) <= 1 and 1 in covariance.shape:
        covariance = covariance.ravel()  # an image of one row or column is a 1-D signal
    if covariance.ndim != len(shape):
        raise ValueError(f"spectrum must have {len(shape)} axes as the signal does, got shape {covariance.shape}")

    places = [signed_lags(count) % side for count, side in zip(covariance.shape, shape, strict=True)]
    wrapped = np.zeros(shape)
    np.add.at(wrapped, np.ix_(*places), covariance)
    return np.maximum(scipy.fft.fftn(wrapped).real, _LEAST_POWER)


def signed_lags(count: int) -> np.ndarray:
    """0, 1, ..., -2, -1: the lags, or the frequencies in cycles, along an axis of this length."""
    return scipy.fft.fftfreq(count, 1 / count).round().astype(int)


@functools.lru_cache(maxsize=16)
def radius_of(shape: tuple[int, ...]) -> Float[np.ndarray, "*shape"]:
    """The size of each frequency of a grid, in cycles a sample."""
    return np.sqrt(functools.reduce(np.add.outer, [scipy.fft.fftfreq(side) ** 2 for side in shape]))


def ring_of(shape: tuple[int, ...], centre: float) -> Bool[np.ndarray, "*shape"]:
    """Which frequencies of a grid lie in the half octave about this one, in cycles a sample."""
    radius = radius_of(shape)
    return (centre / 2**0.25 <= radius) & (radius < centre * 2**0.25)


def ring_mean(spectrum: Float[np.ndarray, "*grid"], centre: float) -> float:
    """The mean power in that ring."""
    return float(spectrum[ring_of(spectrum.shape, centre)].mean())
