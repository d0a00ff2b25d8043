"""The noise's variance by brightness, from the energies of the patches that hold nothing but noise.

The patches are put in bins of brightness. A bin that has too few such patches is passed over, as its
level would be the texture's. The others get the simplest curve that agrees with them: a constant, the
rising line of photon noise, or else a knot for each bin.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gsmtree.signals._curve import Curve

_ByPatch = Float[np.ndarray, "patches"]
_ByBin = Float[np.ndarray, "bins"]

_MOST_BINS = 12
_PATCHES_FOR_A_BIN = 60

# A bin counts if at least so many of its patches, and this share of them, hold nothing but noise.
_FEWEST_IN_BIN = 12
_LEAST_SHARE_OF_BIN = 0.08

# In standard errors: how far a bin may lie from a constant, and all bins from a line on average.
_DOUBT_OF_CONSTANT = 2.5
_DOUBT_OF_LINE = 1.5

# A line is followed into the dark until its variance is this fraction of the darkest bin's.
_LEAST_FRACTION_OF_DARKEST = 0.05


class Levels(NamedTuple):
    """For each bin that counts: its mean brightness, the noise's variance there, and its count of patches."""

    brightness: _ByBin
    variances: _ByBin
    counts: _ByBin

    def at(self, brightness: _ByPatch) -> _ByPatch:
        return np.interp(brightness, self.brightness, self.variances)


def bins_of(brightness: _ByPatch) -> Int[np.ndarray, "patches"]:
    """Bins that are halfway between equally wide and equally full."""
    count = int(np.clip(len(brightness) // _PATCHES_FOR_A_BIN, 1, _MOST_BINS))
    ordered = np.sort(brightness)
    ranks = np.searchsorted(ordered, brightness) / len(brightness)
    places = (brightness - ordered[0]) / (np.ptp(ordered) or 1.0)
    return np.minimum(((ranks + places) / 2 * count).astype(int), count - 1)


def quantiles_by_bin(energy: _ByPatch, bins: Int[np.ndarray, "patches"], quantile: float) -> _ByPatch:
    """For each patch, a quantile of the energies in its bin."""
    result = np.empty_like(energy)
    for number in np.unique(bins):
        result[bins == number] = np.quantile(energy[bins == number], quantile)
    return result


def levels_of(
    brightness: _ByPatch, energy: _ByPatch, bins: Int[np.ndarray, "patches"], chosen: Bool[np.ndarray, "patches"]
) -> Levels:
    """The mean brightness and energy of each bin's chosen patches."""
    sizes = np.bincount(bins)
    counts = np.bincount(bins, chosen)
    total_brightness = np.bincount(bins, chosen * brightness)
    total_energy = np.bincount(bins, chosen * energy)

    counted = (counts >= np.maximum(_FEWEST_IN_BIN, _LEAST_SHARE_OF_BIN * sizes)) & (total_energy > 0)
    counts = counts[counted]
    return Levels(total_brightness[counted] / counts, total_energy[counted] / counts, counts)


def simplest_curve(levels: Levels, errors: _ByBin, darkest: float) -> Curve:
    """The curve of one or more levels, which have these relative standard errors."""
    brightness, variances, _ = levels
    logs = np.log(variances)
    if (logs - _DOUBT_OF_CONSTANT * errors).max() <= (logs + _DOUBT_OF_CONSTANT * errors).min():
        return Curve.constant(np.sqrt(np.average(variances, weights=levels.counts)))

    slope, intercept = np.polyfit(brightness, variances, 1, w=1 / (errors * variances))
    on_line = intercept + slope * brightness
    misfit = np.sqrt(np.mean(((on_line / variances - 1) / errors) ** 2))
    if slope > 0 and on_line[0] > 0 and misfit < _DOUBT_OF_LINE:
        first = max(darkest, (_LEAST_FRACTION_OF_DARKEST * on_line[0] - intercept) / slope)
        knots = np.array([first, brightness[-1]])
        return Curve.of(knots, np.sqrt(intercept + slope * knots))

    # The last two bins are too few to extrapolate from, so a further knot holds the variance.
    knots = np.append(brightness, 2 * brightness[-1] - brightness[-2])
    return Curve.of(knots, np.sqrt(np.append(variances, variances[-1])))
