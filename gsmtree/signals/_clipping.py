"""Noise that has been clipped at an end of the range.

Let the clean value lie t sigmas inside an end, and let Phi and phi be the normal distribution and its
density. Then a share Phi(-t) of the samples is at the end. In sigmas, their distance from it has

    mean      h(t) = t Phi(t) + phi(t)
    variance  (1 + t^2) Phi(t) + t phi(t) - h(t)^2

A denoiser finds that mean, so h must be undone (Foi, 2009).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr, ndtri

from gsmtree.signals._patches import Patches

_Values = Float[np.ndarray, "..."]

PATCH_SIDE = {1: 32, 2: 8}

# An end of the range is piled up if over this fraction of the samples, and this count, lie at it.
_PILED_FRACTION = 0.002
_PILED_COUNT = 3

# Clipped noise shows in the patches that have such a share of their samples at the end.
_PARTLY = (0.1, 0.7)

# Noise scatters them, and the edge of a blown highlight does not. Neighbours must differ in being
# clipped at least this fraction as often as in white noise.
_LEAST_SCATTER = 0.45

_FEWEST_PATCHES = 4
_LEAST_SHARE_OF_PATCHES = 0.01

# In sigmas. Values that are further apart are counts, whose pile at 0 is no clipping.
_WIDEST_STEP = 1 / 3

_TABLE = np.linspace(0, 6, 241)  # of t


class ClippedEnd(NamedTuple):
    """An end at which noise is clipped.

    Attributes
    ----------
    value, inward
        The end, and the sign of the way from it into the range.
    samples
        How many lie at it.
    sigma
        The level that the noise must have had there.
    """

    value: float
    inward: int
    samples: int
    sigma: float


def unclipped(ends: list[ClippedEnd], sigma: float, mean: _Values) -> _Values:
    """The clean value whose clipped noisy values have this mean. It is never beyond an end."""
    h = _mean_distance(_TABLE)
    clean = mean.copy()
    for end in ends:
        distance = end.inward * (mean - end.value) / sigma
        bias = np.where(distance < h[0], distance, np.interp(distance, h, h - _TABLE, right=0))
        clean -= end.inward * sigma * bias
    return clean


def piled_ends(x: _Values) -> list[tuple[float, int, int]]:
    """The ends of the range at which too many samples lie for chance: each one's value, way inward, and count."""
    ends = [(float(np.nanmin(x)), 1), (float(np.nanmax(x)), -1)]
    counted = [(value, inward, int(np.count_nonzero(x == value))) for value, inward in ends]
    return [end for end in counted if max(_PILED_FRACTION * x.size, _PILED_COUNT) < end[2] < x.size]


def clipped_ends(channel: _Values) -> list[ClippedEnd]:
    """The ends at which a channel's noise is clipped, in enough of it to matter."""
    ends = []
    for value, inward, samples in piled_ends(channel):
        half_range = np.nanmax(channel) / 2 - np.nanmin(channel) / 2
        distances = inward * (channel / 2 - value / 2) / half_range
        sigma = _sigma_of_clipped_noise(distances)
        if sigma is not None:
            ends.append(ClippedEnd(value, inward, samples, float(2 * sigma * half_range)))
    return ends


def variance_left(share: _Values) -> _Values:
    """The fraction of the noise's variance that is left, when this share of the samples is clipped."""
    t = -ndtri(np.clip(share, 1e-6, 0.99))
    return (1 + t**2) * ndtr(t) + t * _density(t) - _mean_distance(t) ** 2


def _sigma_of_clipped_noise(distances: _Values) -> float | None:
    """From each sample's distance to an end. It is None if the pile at that end is not clipped noise."""
    patches = Patches.of(distances[None], PATCH_SIDE[distances.ndim], overlap=1)
    at_end = patches.at(0, 0.0)
    shares = at_end.mean(axis=1)
    cells = at_end.reshape(len(patches), *patches.shape)
    axes = tuple(range(1, cells.ndim))
    scatter = np.mean([np.diff(cells, axis=axis).mean(axis=axes) for axis in axes], axis=0)

    is_partly = (_PARTLY[0] <= shares) & (shares <= _PARTLY[1])
    chosen = is_partly & (scatter > _LEAST_SCATTER * 2 * shares * (1 - shares))
    if np.count_nonzero(chosen) < max(_FEWEST_PATCHES, _LEAST_SHARE_OF_PATCHES * len(patches)):
        return None
    sigma = float(np.median(patches.means[0, chosen] / _mean_distance(-ndtri(shares[chosen]))))
    step = distances.min(where=distances > 0, initial=1)
    return sigma if step < _WIDEST_STEP * sigma else None


def _mean_distance(t: _Values) -> _Values:
    return t * ndtr(t) + _density(t)


def _density(t: _Values) -> _Values:
    return np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
