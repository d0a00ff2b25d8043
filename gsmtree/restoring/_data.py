"""From a user's data and what was said of their noise, to a `Measurement`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from gsmtree.denoising._chosen_noise import Request, chosen_noise
from gsmtree.denoising._estimate import over_samples
from gsmtree.denoising._set_aside import without_absurd_samples
from gsmtree.operators._operator import Data, Observation
from gsmtree.restoring._measurement import ByChannel, Measurement
from gsmtree.signals import Noise, Signal, interpolated, rounding_sigma

_BRIGHTNESS_WINDOW = 5  # the side of the window whose mean stands for a datum's clean value
_LEAST_RELATIVE_VARIANCE = 1e-2  # of the mean, so that no datum is taken for exact
_SPECTRUM_SIDE = 64

_GRAIN_REMOVED = (
    "the noise looks grainy, and restoring would amplify any grain that was left, so all of it was measured and "
    "removed; pass noise='auto' to say so, or noise='gaussian' if that is texture to be kept"
)


class NoisyData(NamedTuple):
    """A measurement, and what to tell the user of it.

    Attributes
    ----------
    measurement
        The data in units of each channel's largest value, so that no square overflows.
    units
        Those values.
    noise, sigmas
        The noise's whole description, and each channel's level as `Posterior.sigma` gives it.
    absurd
        How many values lay so far from all others that they were taken for missing.
    doubts
        A sentence for each warning about the noise.
    """

    measurement: Measurement
    units: ByChannel
    noise: Noise
    sigmas: ByChannel
    absurd: int
    doubts: list[str]

    @classmethod
    def of(cls, observation: Observation, sigma: ArrayLike | None, noise: Noise | str | None) -> NoisyData:
        _, y, signal, is_signal = observation
        request = Request.of(signal, sigma, noise)
        if not is_signal:
            sigmas = _given_sigmas(request)
            measurement, units = _scaled(observation, over_samples(sigmas, y))
            return cls(measurement, units, Noise(sigmas), sigmas, absurd=0, doubts=[])

        signal, absurd = without_absurd_samples(signal, request)
        chosen = chosen_noise(signal, request, may_be_mosaic=False)
        if chosen.leaves_grain:
            chosen = chosen_noise(signal, Request("auto", None), may_be_mosaic=False)
            chosen = chosen._replace(doubts=[_GRAIN_REMOVED, *chosen.doubts])
        if chosen.noise.mosaic:
            raise ValueError("noise must not be a mosaic's, as a blur or a block mean would mix its colours")

        deviations = _deviations(chosen.noise, signal)
        sigmas = chosen.sigmas
        if request.kind in ("default", None) and request.sigmas is None:
            rounding = np.array([rounding_sigma(channel[~np.isnan(channel)]) for channel in signal.channels])
            deviations = np.maximum(deviations, over_samples(rounding, deviations))
            sigmas = np.maximum(sigmas, rounding)

        usable = observation._replace(y=signal.channels.reshape(y.shape))
        measurement, units = _scaled(usable, deviations.reshape(y.shape))
        absurd_count = 0 if absurd is None else int(absurd.sum())
        return cls(measurement, units, chosen.noise, sigmas, absurd_count, chosen.doubts)


def _given_sigmas(request: Request) -> ByChannel:
    if request.kind not in ("default", None):
        raise ValueError(f"noise must be left out for this operator, whose noise is white; got {request.kind!r}")
    if request.sigmas is None:
        raise ValueError(
            "sigma must be given for this operator, as its data do not show their own noise; pass the noise's "
            "standard deviation, in the units of y"
        )
    return request.sigmas


def _deviations(noise: Noise, signal: Signal) -> Data:
    """Each datum's noise level. Grain counts as white noise of the power that it has where most of it lies."""
    smooth = signal.channels
    if noise.brightness is not None:
        smooth = np.stack([scipy.ndimage.uniform_filter(interpolated(part), _BRIGHTNESS_WINDOW) for part in smooth])
    power = noise.power((_SPECTRUM_SIDE,) * signal.ndim)
    return noise._std(np.nan_to_num(smooth)) * np.sqrt(np.mean(power**2) / np.mean(power))


def _scaled(observation: Observation, deviations: Data) -> tuple[Measurement, ByChannel]:
    """The measurement whose data have these noise levels, and its units."""
    present = ~np.isnan(observation.y)
    if not present.reshape(len(present), -1).any(axis=1).all():
        raise ValueError("y must hold at least one measured value that is not missing, in every channel")

    y = np.where(present, observation.y, 0)
    within_channel = tuple(range(1, y.ndim))
    units = np.maximum(np.abs(y).max(axis=within_channel), deviations.max(axis=within_channel))
    units[units == 0] = 1

    variances = (deviations / over_samples(units, y)) ** 2
    mean_variances = variances.mean(axis=within_channel, keepdims=True)
    R = None
    if np.ptp(variances, axis=within_channel).any():
        R = np.divide(variances, mean_variances, out=np.ones_like(variances), where=mean_variances > 0)
        R = np.maximum(R, _LEAST_RELATIVE_VARIANCE)

    sigma = np.sqrt(mean_variances.ravel())
    return Measurement(observation.H, y / over_samples(units, y), sigma, None if present.all() else present, R), units
