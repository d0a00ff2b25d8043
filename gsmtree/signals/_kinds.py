"""The kinds of noise other than white and Gaussian."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import noise_level, one_of
from gsmtree.signals._signal import Signal

_FAINTEST = 1e-6  # of the mean power: no frequency is taken as wholly free of noise
_NO_PHOTONS = math.sqrt(1.5)  # a count of 0, stabilised


@dataclass(frozen=True)
class Poisson:
    """Photon noise: y = gain * counts + offset, plus Gaussian read noise of `sigma`, which is 0 unless it is given.

    The generalised Anscombe transform makes it about white and Gaussian. The way back is the closed form of the exact
    unbiased inverse (Makitalo and Foi, 2011 and 2013).

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(2.0, 100_000)
    >>> round(float(Poisson().restored(Poisson().stabilised(counts).mean())), 1)
    2.0
    """

    gain: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        if not noise_level("gain", self.gain):
            raise ValueError("gain must be above 0, got 0")
        if not isinstance(self.offset, numbers.Real) or not math.isfinite(self.offset):
            raise ValueError(f"offset must be a finite number, got {self.offset!r}")

    def stabilised(self, y: NDArray, sigma: Any = 0.0) -> NDArray:
        """`y` on a scale where its noise has a variance of about 1."""
        counts = (y - self.offset) / self.gain
        if negative := np.count_nonzero((counts < -0.5) & (sigma == 0)):
            raise ValueError(
                f"y must not be under the offset {self.offset:g} in Poisson noise, got {negative} values that are; "
                "give the true offset, or the read noise as sigma"
            )
        return 2 * np.sqrt(np.maximum(counts + 3 / 8 + (sigma / self.gain) ** 2, 0))

    def restored(self, stabilised: NDArray, sigma: Any = 0.0) -> NDArray:
        """The mean of y, given the mean of its stabilised values."""
        m = np.maximum(stabilised, _NO_PHOTONS)
        counts = m**2 / 4 - 1 / 8 + (_NO_PHOTONS / 4 + (5 * _NO_PHOTONS / 8 / m - 11 / 8) / m) / m
        return self.gain * np.maximum(counts - (sigma / self.gain) ** 2, 0) + self.offset


class Correlated:
    """Stationary Gaussian noise with a given power spectrum. Only its shape counts: `sigma` is the noise's deviation.

    Parameters
    ----------
    spectrum
        The power at each frequency, laid out as `numpy.fft.fftn` does, with frequency 0 first. It has as many axes as a
        channel of the signal, and any size.

    Examples
    --------
    >>> Correlated.from_kernel([1, 1]).power((4,)).round(3)
    array([2., 1., 0., 1.])
    """

    def __init__(self, spectrum: ArrayLike) -> None:
        signal = Signal.of(spectrum, name="spectrum")
        power = signal.channels.reshape(signal.sides)
        if signal.missing or not power.max() > 0 or power.min() < -1e-9 * power.max():
            raise ValueError(f"spectrum must be 0 or more and not all 0, got {power.min():g} to {power.max():g}")
        covariance = scipy.fft.ifftn(power / power.max()).real
        self._covariance = covariance / covariance.flat[0]

    @classmethod
    def from_kernel(cls, kernel: ArrayLike) -> Correlated:
        """The noise that is white noise convolved with `kernel`."""
        signal = Signal.of(kernel, name="kernel")
        return cls(np.abs(scipy.fft.fftn(signal.channels.reshape(signal.sides), [2 * n for n in signal.sides])) ** 2)

    def power(self, shape: tuple[int, ...]) -> NDArray:
        """The spectrum on a periodic grid of this shape, for noise of variance 1."""
        covariance = self._covariance if len(shape) > 1 or 1 not in self._covariance.shape else self._covariance.ravel()
        if covariance.ndim != len(shape):
            raise ValueError(f"spectrum must have {len(shape)} axes as the signal does, got shape {covariance.shape}")
        lags = (
            scipy.fft.fftfreq(n, 1 / n).round().astype(int) % m for n, m in zip(covariance.shape, shape, strict=True)
        )
        wrapped = np.zeros(shape)
        np.add.at(wrapped, np.ix_(*lags), covariance)
        return np.maximum(scipy.fft.fftn(wrapped).real, _FAINTEST)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray:
        """Noise of variance 1."""
        return scipy.fft.ifftn(np.sqrt(self.power(shape)) * scipy.fft.fftn(rng.standard_normal(shape))).real

    def __repr__(self) -> str:
        return f"Correlated(spectrum of shape {self._covariance.shape})"


def as_noise(noise: object) -> Poisson | Correlated | None:
    """The kind of noise itself, or the one that a name stands for. None is white and Gaussian."""
    if noise is None or isinstance(noise, Poisson | Correlated):
        return noise
    if not isinstance(noise, str):
        raise TypeError(
            f"noise must be 'gaussian', 'poisson', Poisson(gain) or Correlated(spectrum), got {type(noise)}"
        )
    return Poisson() if one_of("noise", noise, ("gaussian", "poisson")) == "poisson" else None
