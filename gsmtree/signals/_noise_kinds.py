"""Two cases of `Noise` whose level is in part the `sigma` of `denoise`: `Poisson` and `Correlated`.

Photon noise is made nearly white and Gaussian by the generalised Anscombe transform. With the
counts z = (y - offset) / gain, and read noise of standard deviation s = sigma / gain,

    f(z) = 2 sqrt(z + 3/8 + s^2)

has a variance of about 1. Denoising estimates m = E[f(z)]. The way back is the closed form of the
exact unbiased inverse (Makitalo and Foi, 2011 and 2013), with c = sqrt(3/2):

    E[z] = m^2 / 4 - 1/8 + (c / 4) / m - (11/8) / m^2 + (5 c / 8) / m^3 - s^2
"""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.fft
from jaxtyping import Float
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import hint_to_load, noise_level, one_of
from gsmtree.signals._noise import Noise
from gsmtree.signals._signal import Signal
from gsmtree.signals._spectrum import autocovariance_of

# c = f(0), the stabilised value of no photons.
_STABILISED_ZERO = math.sqrt(1.5)


@dataclass(frozen=True)
class Poisson(Noise):
    """Photon noise: y = gain * counts + offset, where the counts have a Poisson distribution.

    Gaussian read noise may be added to that. Its standard deviation is the `sigma` of `denoise`,
    which is 0 unless it is given.

    The generalised Anscombe transform makes the noise nearly white and Gaussian. The way back is
    the closed form of the exact unbiased inverse (Makitalo and Foi, 2011 and 2013).

    Parameters
    ----------
    gain
        What one photon adds to y, in the units of y. It must be above 0.
    offset
        The mean of y in the dark, in the units of y.

    Examples
    --------
    >>> counts = np.random.default_rng(0).poisson(2.0, 100_000)
    >>> round(float(Poisson().restored(Poisson().stabilised(counts).mean())), 1)
    2.0
    """

    gain: float = 1.0
    offset: float = 0.0

    def __post_init__(self) -> None:
        if noise_level("gain", self.gain) == 0:
            raise ValueError("gain must be above 0, got 0")
        if not isinstance(self.offset, numbers.Real) or not math.isfinite(self.offset):
            raise ValueError(f"offset must be a finite number, got {self.offset!r}")

        # With no photon the variance is 0, and with one it is gain^2. The class is frozen, hence `vars`.
        vars(self)["sigma"] = np.array([[0, self.gain]], float)
        vars(self)["brightness"] = np.array([[self.offset, self.offset + self.gain]], float)

    def stabilised(
        self,
        y: NDArray[np.floating],
        sigma: float | NDArray[np.floating] = 0.0,
    ) -> NDArray[np.floating]:
        """Apply the generalised Anscombe transform.

        Parameters
        ----------
        y
            The measured values, of any shape.
        sigma
            The read noise's standard deviation, in the units of `y`. It broadcasts against `y`.

        Returns
        -------
        NDArray
            The values on a scale where their noise has a variance of about 1, shaped like `y`.

        Raises
        ------
        ValueError
            If a value is over half a photon under the offset, with no read noise to explain it.
        """
        counts = (y - self.offset) / self.gain
        impossible = np.count_nonzero((counts < -0.5) & (sigma == 0))
        if impossible:
            raise ValueError(
                f"y must not be under the offset {self.offset:g} in Poisson noise, got {impossible} "
                "values that are; give the true offset, or the read noise as sigma"
            )

        read_variance = (sigma / self.gain) ** 2
        return 2 * np.sqrt(np.maximum(counts + 3 / 8 + read_variance, 0))

    def restored(
        self, stabilised: NDArray[np.floating], sigma: float | NDArray[np.floating] = 0.0
    ) -> NDArray[np.floating]:
        """Undo `stabilised` without bias, for values that have been denoised.

        Parameters
        ----------
        stabilised
            Estimates of the mean of the stabilised values, of any shape.
        sigma
            The read noise's standard deviation, as it was given to `stabilised`.

        Returns
        -------
        NDArray
            The mean of y, in the units of y and with the same shape. It is never under the offset.
        """
        c = _STABILISED_ZERO
        m = np.maximum(stabilised, c)
        counts = m**2 / 4 - 1 / 8
        counts += (c / 4 + (5 * c / 8 / m - 11 / 8) / m) / m  # Horner's rule, in 1 / m

        read_variance = (sigma / self.gain) ** 2
        return self.gain * np.maximum(counts - read_variance, 0) + self.offset

    def __str__(self) -> str:
        return repr(self)

    def _noisy(
        self, clean: Float[np.ndarray, "channels *sides"], rng: np.random.Generator
    ) -> Float[np.ndarray, "channels *sides"]:
        rates = (clean - self.offset) / self.gain
        if not (rates >= 0).all():
            raise ValueError(f"clean must have no gaps and not be under the offset {self.offset:g} in Poisson noise")
        return self.gain * rng.poisson(rates) + self.offset


class Correlated(Noise):
    """Stationary Gaussian noise with a given power spectrum.

    The spectrum's scale does not matter: the `sigma` of `denoise` sets the noise level.

    Parameters
    ----------
    spectrum
        The power at each frequency, laid out as `numpy.fft.fftn` does, with frequency 0 first. It
        has as many axes as a channel of the signal, and any size.

    Examples
    --------
    >>> Correlated.from_kernel([1, 1]).power((4,)).round(3)
    array([2., 1., 0., 1.])
    """

    def __init__(self, spectrum: ArrayLike) -> None:
        self.sigma = np.ones((1, 1))
        self._autocovariances = (autocovariance_of(spectrum),)

    @classmethod
    def from_kernel(cls, kernel: ArrayLike) -> Correlated:
        """Describe the noise that results from convolving white noise with a kernel.

        Parameters
        ----------
        kernel
            The filter's taps, along as many axes as a channel of the signal, and at any scale.

        Returns
        -------
        Correlated
            The noise whose power spectrum is the kernel's squared frequency response.
        """
        signal = Signal.of(kernel, name="kernel")
        taps = signal.channels.reshape(signal.sides)
        padded_shape = [2 * side for side in taps.shape]  # so that no lag wraps round
        return cls(np.abs(scipy.fft.fftn(taps, padded_shape)) ** 2)

    def __repr__(self) -> str:
        return f"Correlated(spectrum of shape {self._autocovariances[0].shape})"

    def __str__(self) -> str:
        return repr(self)


def with_read_noise(photons: Poisson, read_noise: ArrayLike) -> Noise:
    """The whole description of photon noise plus Gaussian read noise, of one level or one for each channel."""
    sigma = np.hypot(photons.sigma, np.reshape(read_noise, (-1, 1)))
    return Noise(sigma, brightness=photons.brightness)


def as_noise(noise: Noise | str | None) -> Noise | Literal["auto"] | None:
    """Turn a name into a kind of noise, and let a `Noise` through.

    Parameters
    ----------
    noise
        Any `Noise`; "poisson", for `Poisson()`; "auto"; or "gaussian" or None.

    Returns
    -------
    Noise, "auto" or None
        None stands for white Gaussian noise, and "auto" for noise that is still to be measured.
    """
    if noise is None or isinstance(noise, Noise):
        return noise
    if not isinstance(noise, str):
        raise TypeError(
            "noise must be 'auto', 'gaussian', 'poisson', Poisson(gain), Correlated(spectrum) or another Noise, "
            f"got {type(noise)}"
        )

    name = one_of("noise", noise, ("auto", "gaussian", "poisson"), hint_to_load(noise))
    if name == "auto":
        return "auto"
    return Poisson() if name == "poisson" else None
