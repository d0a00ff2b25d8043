"""Evenly spaced patches of a signal, in which its noise is measured."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

# These bound the work on a large signal: in one channel, and in all of them.
_MOST_VALUES = 2**20
_MOST_VALUES_IN_ALL = 2**22


@dataclass(frozen=True, eq=False)
class Patches:
    """Overlapping patches that have no gaps, at the same places in every channel.

    Attributes
    ----------
    details : (channels, patches, samples)
        Each patch less its mean, and flattened.
    means : (channels, patches)
        The patches' brightness.
    places : (patches, axes)
        Their centres, as fractions of the signal's sides.
    shape
        The sides of one patch.
    """

    details: Float[np.ndarray, "channels patches samples"]
    means: Float[np.ndarray, "channels patches"]
    places: Float[np.ndarray, "patches axes"]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, channels: Float[np.ndarray, "channels *sides"], side: int, overlap: int = 2) -> Patches:
        """Cut patches with this side. A sample lies in `overlap` of them along each axis, if the signal is small."""
        count, *sides = channels.shape
        shape = (side,) * len(sides)
        if min(sides) < side:
            return cls(np.zeros((count, 0, math.prod(shape))), np.zeros((count, 0)), np.zeros((0, len(sides))), shape)

        most = min(_MOST_VALUES, _MOST_VALUES_IN_ALL // count) / math.prod(shape)
        step = max(side // overlap, math.ceil((math.prod(sides) / most) ** (1 / len(sides))))
        starts = [np.arange(0, length - side + 1, step) for length in sides]
        corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, len(sides))
        windows = sliding_window_view(channels, (1, *shape))
        values = windows[:, *corners.T].reshape(count, len(corners), -1)

        means = values.mean(axis=2)
        patches = cls(values - means[..., None], means, (corners + side / 2) / sides, shape)

        # A constant patch holds no noise, and says nothing of the noise elsewhere.
        varies = (values != values[..., :1]).any(axis=(0, 2))
        return patches.where(varies & ~np.isnan(means).any(axis=0))

    def __len__(self) -> int:
        return len(self.places)

    def where(self, chosen: Bool[np.ndarray, "patches"]) -> Patches:
        if chosen.all():
            return self
        return Patches(self.details[:, chosen], self.means[:, chosen], self.places[chosen], self.shape)

    def at(self, channel: int, value: float) -> Bool[np.ndarray, "patches samples"]:
        """Which samples of a channel have exactly this value."""
        return self.details[channel] == (value - self.means[channel])[:, None]

    def polynomials(self, degrees: range) -> Float[np.ndarray, "count samples"]:
        """Orthonormal polynomials over a patch, whose degrees along the axes sum to one of these."""
        return _polynomials(self.shape, degrees)

    def energy(self, basis: Float[np.ndarray, "count samples"]) -> Float[np.ndarray, "channels patches"]:
        """The mean square of each patch's coefficients in an orthonormal basis."""
        return np.square(self.details @ basis.T).mean(axis=2)


@functools.cache
def _polynomials(shape: tuple[int, ...], degrees: range) -> Float[np.ndarray, "count samples"]:
    P = orthonormal_polynomials(shape[0])
    chosen = [each for each in np.ndindex(shape) if sum(each) in degrees]
    return np.stack([functools.reduce(np.kron, P[list(each)]) for each in chosen])


@functools.cache
def orthonormal_polynomials(side: int) -> Float[np.ndarray, "side side"]:
    """One row for each degree, from 0 up, over so many evenly spaced points."""
    chebyshev = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, side), side - 1)
    Q, _ = np.linalg.qr(chebyshev)
    return Q.T
