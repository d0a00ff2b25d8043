"""One description of noise: how it grows with brightness, its spectrum, and what the channels share.

With the clean value x_c of channel c at the place p, the noise there is

    sigma_c(x_c) field(p) sum over k of  mixing_ck n_k(p)

The sources n_k are independent, stationary and of variance 1, and each has its own spectrum. Each
row of `mixing` has length 1. The variance sigma_c^2 is linear in x_c between some knots.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.fft
from jaxtyping import Float
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import generator
from gsmtree.signals import _noise_parts as parts
from gsmtree.signals._mosaic import SITES, from_sites
from gsmtree.signals._noise_text import outline, summary
from gsmtree.signals._signal import Signal
from gsmtree.signals._spectrum import Autocovariance, autocovariance_of, power_of

_Channels = Float[np.ndarray, "channels *sides"]


class Noise:
    """Noise that may depend on brightness and place, be correlated in space, and be shared by channels.

    `estimate_noise` measures one. `denoise`, `infer`, `fit` and `compare` take it as `noise`. It
    prints as a summary, `plots.noise` draws it, and `save` and `load` keep it. `Poisson` and
    `Correlated` are cases of it.

    Parameters
    ----------
    sigma
        The standard deviation, in the signal's units: one number, or one for each channel. With
        `brightness` it has a last axis more, for the knots.
    brightness
        The clean values at which `sigma` is given, rising, as (knots,) or (channels, knots). The
        variance is linear between them. It is level below the first. Above the last it goes on
        rising as it did, or else is level.
    spectrum
        The power at each frequency, as `Correlated` takes it; or a `Correlated`; or a list of one
        `Correlated` for each column of `mixing`, or else for each channel. By default it is white.
    correlation : (channels, channels)
        The correlation between the channels' noise. By default they are independent.
    mixing : (channels, sources)
        In place of `correlation`: how much of each independent source each channel takes. Only the
        direction of each row matters.
    field
        A factor on `sigma` that varies over the signal, such as one that undoing a vignette left.
        It is a grid of any size, whose cells are stretched to cover a channel.
    mosaic
        Whether the signal is one image, and the channels are the four sites of its 2x2 cells, in
        reading order.

    Attributes
    ----------
    sigma, brightness : (channels, knots)
        A single row serves every channel. If the noise is the same at any brightness, there is one
        knot, and `brightness` is None.
    mixing : (channels, sources)
        With rows of length 1; or None if the channels are independent.
    field, mosaic
        As they were given.

    Examples
    --------
    >>> noise = Noise([3, 5], brightness=[0, 100], correlation=[[1, 0.5], [0.5, 1]])
    >>> noise.std([[0.0, 300.0]], channel_axis=-1).round(2)
    array([[3.  , 7.55]])
    """

    sigma: Float[np.ndarray, "channels knots"]
    brightness: Float[np.ndarray, "channels knots"] | None = None
    mixing: Float[np.ndarray, "channels sources"] | None = None
    field: Float[np.ndarray, "*cells"] | None = None
    mosaic: bool = False
    _autocovariances: tuple[Autocovariance, ...] = ()  # none if white; one if the sources share it

    def __init__(
        self,
        sigma: ArrayLike,
        *,
        brightness: ArrayLike | None = None,
        spectrum: ArrayLike | Noise | Sequence[Noise] | None = None,
        correlation: ArrayLike | None = None,
        mixing: ArrayLike | None = None,
        field: ArrayLike | None = None,
        mosaic: bool = False,
    ) -> None:
        self.sigma, self.brightness = parts.checked_curves(sigma, brightness)
        self.mixing = parts.checked_mixing(correlation, mixing)
        self.field = parts.checked_field(field)
        self.mosaic = bool(mosaic)
        self._autocovariances = _autocovariances(spectrum)

        spectra = len(self._autocovariances)
        if self.mixing is None and spectra > 1:
            self.mixing = np.eye(spectra)
        if self.mixing is not None and spectra > 1 and spectra != self.mixing.shape[1]:
            raise ValueError(f"spectrum must hold one for each of {self.mixing.shape[1]} sources, got {spectra}")
        if len(self._channel_counts()) > 1:
            counts = " and ".join(map(str, sorted(self._channel_counts())))
            raise ValueError(f"the noise's parts must agree on the number of channels, got {counts}")

    @property
    def channels(self) -> int | None:
        """How many channels it describes, or None if it suits any number."""
        return max(self._channel_counts(), default=None)

    @property
    def correlation(self) -> Float[np.ndarray, "channels channels"]:
        """The correlation between the channels' noise at one place."""
        if self.mixing is None:
            return np.eye(self.channels or 1)
        return self.mixing @ self.mixing.T

    @property
    def spectra(self) -> tuple[NDArray[np.float64], ...]:
        """Each source's power spectrum on its own grid; one if they share it, and none if the noise is white."""
        return tuple(np.maximum(scipy.fft.fftn(covariance).real, 0) for covariance in self._autocovariances)

    @property
    def is_white(self) -> bool:
        """Whether neighbouring samples are independent."""
        return not self._autocovariances

    def std(self, clean: ArrayLike, channel_axis: int | None = None) -> NDArray[np.floating]:
        """The noise's standard deviation at each sample of a signal.

        Parameters
        ----------
        clean
            The clean signal, or an estimate of it.
        channel_axis
            The axis that holds channels, if one does.

        Returns
        -------
        NDArray
            It has the shape and the units of `clean`.
        """
        signal = Signal.of(clean, channel_axis, "clean")
        return self._restored(self._std(parts.channels_for(self, signal)), signal)

    def added_to(
        self, clean: ArrayLike, seed: int | np.random.Generator = 0, channel_axis: int | None = None
    ) -> NDArray[np.floating]:
        """Simulate a measurement of a clean signal.

        Parameters
        ----------
        clean
            The clean signal.
        seed
            The same seed gives the same noise.
        channel_axis
            The axis that holds channels, if one does.

        Returns
        -------
        NDArray
            The signal with Gaussian noise of this description. `Poisson` draws true counts.
        """
        signal = Signal.of(clean, channel_axis, "clean")
        return self._restored(self._noisy(parts.channels_for(self, signal), generator(seed)), signal)

    def power(self, shape: tuple[int, ...], weights: ArrayLike | None = None) -> Float[np.ndarray, "*shape"]:
        """The power spectrum on a periodic grid, for noise of variance 1.

        Parameters
        ----------
        shape
            The grid's shape. It has as many axes as the spectrum that was given.
        weights : (channels,)
            The spectrum is that of this sum of the channels, each in units of its own sigma. By
            default it is the mean of the channels' spectra.

        Returns
        -------
        (*shape,)
            The power at each frequency, laid out as `numpy.fft.fftn` does. It is at least 1e-6.
        """
        if self.is_white:
            return np.ones(shape)
        if self.mixing is None or len(self._autocovariances) == 1:
            return power_of(self._autocovariances[0], shape)

        shares = np.square(self.mixing).sum(axis=0) if weights is None else np.square(weights @ self.mixing)
        powers = [power_of(covariance, shape) for covariance in self._autocovariances]
        return np.average(powers, axis=0, weights=shares if shares.any() else None)

    def draw(
        self, rng: np.random.Generator, shape: tuple[int, ...], weights: ArrayLike | None = None
    ) -> Float[np.ndarray, "*shape"]:
        """Draw one channel of noise with this spectrum.

        Parameters
        ----------
        rng
            The source of the white noise that is filtered.
        shape
            The shape of the draw.
        weights : (channels,)
            As for `power`.

        Returns
        -------
        (*shape,)
            Periodic noise of variance 1.
        """
        white = rng.standard_normal(shape)
        return white if self.is_white else _filtered(white, self.power(shape, weights))

    def __str__(self) -> str:
        return summary(self)

    def __repr__(self) -> str:
        return f"Noise({outline(self)})"

    def _channel_counts(self) -> set[int]:
        """The numbers of channels that the parts imply. They must not differ."""
        counts = {len(self.sigma)} - {1}
        if self.mixing is not None:
            counts.add(len(self.mixing))
        if self.mosaic:
            counts.add(SITES)
        return counts

    def _restored(self, channels: _Channels, signal: Signal) -> NDArray[np.floating]:
        return signal.restore(from_sites(channels, signal.sides) if self.mosaic else channels)

    def _std(self, clean: _Channels) -> _Channels:
        curves = parts.curves_of(self, len(clean))
        std = np.stack([curve.std(channel) for curve, channel in zip(curves, clean, strict=True)])
        return std if self.field is None else std * parts.stretched(self.field, clean.shape[1:])

    def _noisy(self, clean: _Channels, rng: np.random.Generator) -> _Channels:
        count, *sides = clean.shape
        mixing = np.eye(count) if self.mixing is None else self.mixing
        sources = rng.standard_normal((mixing.shape[1], *sides))
        if not self.is_white:
            for k, source in enumerate(sources):
                covariance = self._autocovariances[k % len(self._autocovariances)]
                sources[k] = _filtered(source, power_of(covariance, source.shape))
        return clean + self._std(clean) * np.tensordot(mixing, sources, 1)


def _autocovariances(spectrum: ArrayLike | Noise | Sequence[Noise] | None) -> tuple[Autocovariance, ...]:
    if spectrum is None:
        return ()
    if isinstance(spectrum, Noise):
        return spectrum._autocovariances
    if not isinstance(spectrum, list | tuple) or not any(isinstance(item, Noise) for item in spectrum):
        return (autocovariance_of(spectrum),)  # type: ignore[arg-type]
    if not all(isinstance(item, Noise) and len(item._autocovariances) == 1 for item in spectrum):
        raise TypeError("spectrum must be an array, a Correlated, or a list of nothing but Correlated")
    return tuple(item._autocovariances[0] for item in spectrum)


def _filtered(white: Float[np.ndarray, "*sides"], power: Float[np.ndarray, "*sides"]) -> Float[np.ndarray, "*sides"]:
    return scipy.fft.ifftn(np.sqrt(power) * scipy.fft.fftn(white)).real
