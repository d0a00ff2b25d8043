"""The estimate of a signal with missing samples, under any model.

By Tweedie's formula, a denoiser D for noise of level sigma gives the gradient of the log-density:

    D(y) - y = sigma^2 grad log p(y)

So this update of the missing samples alone is gradient ascent to their likeliest values, given the
samples that are present:

    y <- y + relaxation (D(y) - y)

The ascent is annealed. It starts at a high sigma, where its steps are long, and ends at the true
one. The filled signal is then denoised as a complete one, and its error bars are widened in the
gaps.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.ndimage
from jaxtyping import Bool, Float

from gsmtree.denoising._estimate import (
    Channels,
    Draws,
    Estimate,
    Generators,
    Maps,
    Method,
    PerChannel,
    over_samples,
)
from gsmtree.denoising._gaussian import GaussianEstimate
from gsmtree.denoising._tiles import tiles
from gsmtree.signals import interpolated

_Channel = Float[np.ndarray, "*sides"]

# The annealing schedule. For each round, where log sigma lies from its last (0) to its first (1).
_ANNEALING_SCHEDULE = np.concatenate([np.linspace(1, 0, 10), np.zeros(6)])

# Over-relaxation speeds the ascent, which is stable up to 2.
_RELAXATION = 1.8

# In root mean square differences between neighbours: the first sigma, and the last for a channel
# that has no noise.
_FIRST_SIGMA = 3.0
_NOISELESS_SIGMA = 0.1

# At most this fraction of a filled sample's precision is put down to its own made-up value.
_MOST_OWN_PRECISION = 0.7

# By number of axes, a missing sample's error variance over the variance of the detail around it: in
# the finest octave, and in the others. It is larger in 1-D, where a gap has only two ends to go by.
_FINEST_ERROR_RATIO = {1: 4.0, 2: 2.0}
_COARSER_ERROR_RATIO = {1: 40.0, 2: 12.0}


class _HiddenOctave(NamedTuple):
    """What the gaps hide of one octave of a channel, whose details are `width` samples wide."""

    width: int
    std: _Channel


class FilledEstimate(Estimate):
    """The layer that fills gaps. A channel without noise changes only in its gaps.

    Parameters
    ----------
    method
        How to denoise.
    channels : (channels, *sides)
        The noisy signal, with NaN in its gaps.
    sigmas : (channels,)
        The standard deviation of each channel's noise.
    clean : (channels, *sides)
        The clean signal, if the model is an oracle.
    """

    def __init__(
        self,
        method: Method,
        channels: Channels,
        sigmas: PerChannel,
        clean: Channels | None = None,
    ) -> None:
        self._gaps = np.isnan(channels)
        filled = np.stack([interpolated(channel) for channel in channels])

        roughness = np.array([_rms_difference(channel) for channel in filled])
        self._sigmas = np.where(sigmas > 0, sigmas, _NOISELESS_SIGMA * roughness)
        first_sigmas = np.maximum(_FIRST_SIGMA * roughness, self._sigmas)
        schedule = [first_sigmas**t * self._sigmas ** (1 - t) for t in _ANNEALING_SCHEDULE]
        _ascend_in_gaps(method, filled, self._gaps, schedule, clean)

        self._complete = GaussianEstimate(method, filled, self._sigmas, clean)
        self._uncertain = self._gaps | over_samples(sigmas > 0, channels)
        self.mean = np.where(self._uncertain, self._complete.mean, channels)
        self.reports = self._complete.reports

    def std(self) -> Channels:
        std = self._complete.std()
        std[self._gaps] *= self._widening(std)
        for c in self._channels_with_gaps():
            for octave in _hidden_octaves(self.mean[c], self._gaps[c]):
                std[c] = np.hypot(std[c], octave.std)
        return std * self._uncertain

    def errors(self, generators: Generators) -> Draws:
        errors = self._complete.errors(generators)
        errors[:, self._gaps] *= self._widening(self._complete.std())
        for c in self._channels_with_gaps():
            for octave in _hidden_octaves(self.mean[c], self._gaps[c]):
                for error, rng in zip(errors, generators, strict=True):
                    error[c] += _draw_hidden_detail(octave, rng)
        return errors * self._uncertain

    def premultiplier(self) -> Maps | None:
        return self._complete.premultiplier()

    def _channels_with_gaps(self) -> list[int]:
        return [c for c, gaps in enumerate(self._gaps) if gaps.any()]

    def _widening(self, std: Channels) -> Float[np.ndarray, "missing"]:
        """The factor by which each missing sample's error exceeds `std`, that of a measured one.

        The filled values were taken for data. Undoing that takes 1 / sigma^2 off the precision
        1 / std^2, which is the fraction (std / sigma)^2 of it.
        """
        channel_of_gap, *_ = self._gaps.nonzero()
        sigma = self._sigmas[channel_of_gap]
        ratio = np.divide(std[self._gaps], sigma, out=np.zeros(len(sigma)), where=sigma > 0)
        own_precision = np.minimum(ratio**2, _MOST_OWN_PRECISION)
        return (1 - own_precision) ** -0.5


def _ascend_in_gaps(
    method: Method,
    filled: Channels,
    gaps: Bool[np.ndarray, "channels *sides"],
    schedule: list[PerChannel],
    clean: Channels | None,
) -> None:
    """Update `filled` in place in its gaps, tile by tile, with one round at each noise level."""
    quick_method = method.with_fewer_shifts()
    relaxations = [_RELAXATION] * (len(schedule) - 1) + [1.0]  # the last round must not overshoot

    for tile in tiles(filled.shape[1:], method.tile_side):
        missing = gaps[:, *tile.window]
        if not missing.any():
            continue

        y = filled[:, *tile.window]
        tile_clean = None if clean is None else clean[:, *tile.window]
        for sigmas, relaxation in zip(schedule, relaxations, strict=True):
            denoised = GaussianEstimate(quick_method, y, sigmas, tile_clean).mean
            y[missing] += relaxation * (denoised - y)[missing]


def _rms_difference(x: _Channel) -> float:
    """The root mean square difference between neighbours along the last axis, without overflow."""
    half_differences = np.abs(np.diff(x / 2))
    if not half_differences.any():
        return 0.0
    largest = half_differences.max()
    return 2 * float(largest * np.sqrt(np.mean((half_differences / largest) ** 2)))


def _hidden_octaves(mean: _Channel, gaps: Bool[np.ndarray, "*sides"]) -> Iterator[_HiddenOctave]:
    """The detail that the gaps of one channel hide, octave by octave from the finest.

    An octave is hidden where the nearest sample is too far off to say anything of it. It is taken
    to be as strong there as it is around the gap.
    """
    distance = scipy.ndimage.distance_transform_cdt(gaps)
    unit = np.ptp(mean / 2) or 1.0  # so that no square overflows
    smooth = (mean - mean.flat[0]) / unit

    width = 1
    error_ratio = _FINEST_ERROR_RATIO[gaps.ndim]
    while True:
        # The hidden fraction rises from 0 at half a width into a gap, to 1 at a whole width.
        hidden = np.clip(2 * distance / width - 1, 0, 1)
        if not hidden.any():
            return

        smoother = scipy.ndimage.uniform_filter(smooth, 2 * width + 1)
        energy = interpolated(np.where(gaps, np.nan, (smooth - smoother) ** 2))
        energy = np.maximum(scipy.ndimage.uniform_filter(energy, 4 * width + 1), 0)
        yield _HiddenOctave(width, std=unit * np.sqrt(error_ratio * hidden * energy))

        smooth = smoother
        width *= 2
        error_ratio = _COARSER_ERROR_RATIO[gaps.ndim]


def _draw_hidden_detail(octave: _HiddenOctave, rng: np.random.Generator) -> _Channel:
    """Noise that is smooth over the octave's width, and has its standard deviation."""
    shape = octave.std.shape
    white = rng.standard_normal(np.add(shape, octave.width))
    smooth = scipy.ndimage.uniform_filter(white, octave.width, mode="wrap")
    smooth = smooth[tuple(slice(side) for side in shape)]

    gain = octave.width ** (len(shape) / 2)  # restores the variance that the averaging took
    return octave.std * gain * smooth
