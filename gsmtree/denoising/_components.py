"""A signal as independent components with noise of variance 1, and the way back to its channels."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_FAINTEST = 1e-10  # of a channel's range: weaker noise is treated as this strong, so that squares fit in float32
_NOISELESS = 1e-3  # of its range, about the rounding of 8 bits: the noise assumed when describing a clean channel
_MOST_STEPS = 1 << 20  # between neighbours, that the principal axes are found from


@dataclass(frozen=True, eq=False)
class Components:
    """Channels are divided by their noise levels, then turned to their principal axes, which leaves the noise white.

    Attributes
    ----------
    centres, units, axes
        What is taken off each channel, what it is divided by, and the turn.
    mixing : (channels, components)
        Takes a change of the components to the change of the channels, in the signal's units.
    """

    centres: NDArray[np.float64]
    units: NDArray[np.float64]
    axes: NDArray[np.float64]
    mixing: NDArray[np.float64]

    @classmethod
    def of(cls, channels: NDArray[np.float64], sigma: NDArray[np.float64]) -> Components:
        flat = channels.reshape(len(channels), -1)
        low, high = flat.min(axis=1) / 2, flat.max(axis=1) / 2  # halved first, so that nothing overflows
        units = np.maximum(sigma, 2 * np.where(sigma > 0, _FAINTEST, _NOISELESS) * (high - low))
        units[units == 0] = 1
        axes, every = np.ones((1, 1)), flat.size // _MOST_STEPS | 1
        if len(flat) > 1:
            steps = (flat[:, 1::every] / 2 - flat[:, :-1:every] / 2) / units[:, None]
            axes = np.linalg.eigh(steps @ steps.T)[1][:, ::-1]
        return cls(low + high, units, axes, sigma[:, None] * axes)

    def one(self, k: int, channels: NDArray[np.float64]) -> NDArray[np.float64]:
        """Component k of the channels, or of a window of them."""
        parts = zip(channels, self.centres, self.axes[:, k] / self.units, strict=True)
        return functools.reduce(np.add, ((channel - centre) * weight for channel, centre, weight in parts))
