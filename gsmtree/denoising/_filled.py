"""The estimate of a signal with missing samples, under any model.

By Tweedie's formula, the estimate less the data is sigma^2 times the slope of the data's log-density. So putting the
estimate back in the gaps, again and again, climbs to their likeliest values given the rest. The climb starts at a high
noise level, where its steps are long, and ends at the true one.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from gsmtree.denoising._estimate import Estimate, Generators
from gsmtree.denoising._gaussian import GaussianEstimate, Method
from gsmtree.denoising._tiles import tiles
from gsmtree.signals import interpolated

_ROUNDS = np.r_[np.linspace(1, 0, 10), np.zeros(6)]  # each one's share of the way up from the true level, in log sigma
_STRIDE = 1.8  # each round goes this many times the way to the estimate; up to 2 is stable
_START, _FAINTEST = 3.0, 0.1  # noise levels, in root mean square steps between neighbours
_MOST_OWN = 0.7  # of a filled sample's precision, that counts as its own
# By number of axes, a missing sample's error over its neighbours' detail, in variance: in the finest octave, and in the
# others. A gap in a line has only two ends to go by.
_DOUBT = {1: (4.0, 40.0), 2: (2.0, 12.0)}


class FilledEstimate(Estimate):
    """`channels` has NaN in its gaps. A channel without noise changes only there."""

    def __init__(self, method: Method, channels: NDArray, sigma: NDArray, clean: NDArray | None = None) -> None:
        self._gaps, filled = np.isnan(channels), np.stack([interpolated(channel) for channel in channels])
        step = np.array([_typical_step(channel) for channel in filled])
        last = np.where(sigma > 0, sigma, _FAINTEST * step)
        quick = dataclasses.replace(method, transform=method.transform.with_fewer_shifts())
        for tile in tiles(channels.shape[1:], method.tile):
            window = np.s_[:, *tile.window]
            if (gaps := self._gaps[window]).any():
                for k, share in enumerate(_ROUNDS, 1):
                    level = np.maximum(_START * step, last) ** share * last ** (1 - share)
                    estimate = GaussianEstimate(quick, filled[window], level, None if clean is None else clean[window])
                    stride = _STRIDE if k < len(_ROUNDS) else 1
                    filled[window][gaps] += stride * (estimate.mean - filled[window])[gaps]
        self._complete, self._sigma = GaussianEstimate(method, filled, last, clean), last
        self._uncertain = self._gaps | (sigma > 0).reshape(-1, *[1] * (channels.ndim - 1))
        self.mean, self.reports = np.where(self._uncertain, self._complete.mean, channels), self._complete.reports

    def std(self) -> NDArray:
        std = self._complete.std()
        std[self._gaps] *= self._widening(std)
        for k, _, spread in self._unseen():
            std[k] = np.hypot(std[k], spread)
        return std * self._uncertain

    def errors(self, generators: Generators) -> NDArray:
        errors = self._complete.errors(generators)
        errors[:, self._gaps] *= self._widening(self._complete.std())
        for k, width, spread in self._unseen():
            for error, rng in zip(errors, generators, strict=True):
                white = rng.standard_normal(np.add(spread.shape, width))
                smooth = scipy.ndimage.uniform_filter(white, width, mode="wrap")[tuple(map(slice, spread.shape))]
                error[k] += spread * width ** (spread.ndim / 2) * smooth
        return errors * self._uncertain

    def premultiplier(self) -> NDArray | None:
        return self._complete.premultiplier()

    def _widening(self, std: NDArray) -> NDArray:
        """The filled values were taken for data. Taking that back takes 1 / sigma^2 off each one's precision."""
        sigma = self._sigma[self._gaps.nonzero()[0]]
        share = np.divide(std[self._gaps], sigma, out=np.zeros(len(sigma)), where=sigma > 0) ** 2
        return (1 - np.minimum(share, _MOST_OWN)) ** -0.5

    def _unseen(self) -> Iterator[tuple[int, int, NDArray]]:
        """For each channel and octave, its width and the deviation of what a gap hides of it.

        That is the octave's strength around the gap, where the nearest sample is too far off to tell of it.
        """
        for k in np.flatnonzero([gaps.any() for gaps in self._gaps]).tolist():
            gaps, unit = self._gaps[k], np.ptp(self.mean[k] / 2) or 1.0
            depth = scipy.ndimage.distance_transform_cdt(gaps)
            smooth, width = (self.mean[k] - self.mean[k].flat[0]) / unit, 1
            while (hidden := np.clip(2 * depth / width - 1, 0, 1)).any():
                smoother = scipy.ndimage.uniform_filter(smooth, 2 * width + 1)
                energy = interpolated(np.where(gaps, np.nan, (smooth - smoother) ** 2))
                energy = np.maximum(scipy.ndimage.uniform_filter(energy, 4 * width + 1), 0)
                yield k, width, unit * np.sqrt(_DOUBT[gaps.ndim][width > 1] * hidden * energy)
                smooth, width = smoother, 2 * width


def _typical_step(x: NDArray) -> float:
    steps = np.abs(np.diff(x / 2))
    return 2 * float(steps.max() * np.sqrt(np.mean((steps / steps.max()) ** 2))) if steps.any() else 0.0
