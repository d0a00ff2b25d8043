"""Grain: noise that is correlated in space, measured in the patches that have no more than it.

No band is sure to hold only noise, so the noise is the floor of the patches' energies. From under that
floor, two steps are repeated: choose the patches whose energy the noise could well have given, and take
the noise from them. That is done by brightness, as the quietest patches of all are only those at the
brightness where the noise is least.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
import scipy.ndimage
from jaxtyping import Bool, Float

from gsmtree.signals._clipping import piled_ends
from gsmtree.signals._curve import Curve
from gsmtree.signals._gaps import interpolated
from gsmtree.signals._grain_spectrum import PATCH_SIDES, Sources, sources_of
from gsmtree.signals._levels import Levels, bins_of, levels_of, quantiles_by_bin, simplest_curve
from gsmtree.signals._patches import Patches

_Channels = Float[np.ndarray, "channels *sides"]

# By number of axes: the least degree of the polynomials that measure the level, and those that measure texture.
_FINE_DEGREE = {1: 24, 2: 10}
COARSE_DEGREES = {1: range(3, 12), 2: range(2, 6)}

_FIRST_QUANTILE = 0.1
_ITERATIONS = 6

# A quiet patch has at most so many times the noise's energy: in the finer polynomials, and the coarse.
_QUIET_FINE = 1.5
_QUIET_COARSE = 2.0

# The relative standard error of a bin's level: that of one patch, and the part that no count lessens.
_ERROR_OF_PATCH = 0.4
_LEAST_ERROR = 0.08

# Of the noise's deviation against brightness. That of photons is half of this at a single photon.
_STEEPEST_SLOPE = 1.0

_FEWEST_QUIET = 12
_LEAST_ENERGY = 1e-24  # in channels that run from -1 to 1

# A patch with this share of clipped samples is left out, as long as this share of the patches remains.
_MOST_CLIPPED_SHARE = 0.2
_LEAST_UNCLIPPED_SHARE = 0.1


class Floor(NamedTuple):
    """The floor of a signal's smallest patches.

    Attributes
    ----------
    channels
        The signal, with its narrow gaps filled.
    curves
        Each channel's curve, up to a factor.
    patches
        The patches, whose details have been divided by those curves.
    quiet
        Which of them hold nothing but noise.
    """

    channels: _Channels
    curves: list[Curve]
    patches: Patches
    quiet: Bool[np.ndarray, "patches"]

    def sources(self) -> Sources:
        """The noise's spectra, in units of the curves."""

        def patches_of(side: int) -> Patches:
            return _in_units_of(self.curves, _unclipped_patches(self.channels, side))

        return sources_of(self.patches, self.quiet, patches_of)


def floor_of(channels: _Channels) -> Floor | None:
    """Find the floor of the patches' energies. It is None if too few patches lie at it."""
    if np.isnan(channels).any():
        channels = np.stack([_with_narrow_gaps_filled(channel) for channel in channels])
    patches = _unclipped_patches(channels, PATCH_SIDES[channels.ndim - 1][0])
    if len(patches) < _FEWEST_QUIET:
        return None
    degrees = COARSE_DEGREES[len(patches.shape)]
    coarse = patches.energy(patches.polynomials(degrees))
    smooth = patches.polynomials(range(_FINE_DEGREE[len(patches.shape)]))
    fine = np.square(patches.details).sum(axis=2) - len(smooth) * patches.energy(smooth)
    fine = np.maximum(fine / (smooth.shape[1] - len(smooth)), _LEAST_ENERGY)

    bins = [bins_of(means) for means in patches.means]
    variances = np.stack([quantiles_by_bin(*pair, _FIRST_QUANTILE) for pair in zip(fine, bins, strict=True)])
    quiet = (fine / variances).mean(axis=0) < _QUIET_FINE
    for _ in range(_ITERATIONS):
        if np.count_nonzero(quiet) < _FEWEST_QUIET:
            return None
        levels = [_levels(*parts, quiet) for parts in zip(patches.means, fine, bins, strict=True)]
        variances = np.stack([level.at(means) for level, means in zip(levels, patches.means, strict=True)])

        # Texture has more of its energy in the coarse polynomials than the noise has.
        coarse_scores = (coarse / variances).mean(axis=0)
        is_low = (fine / variances).mean(axis=0) < _QUIET_FINE
        quiet = is_low & (coarse_scores < _QUIET_COARSE * np.median(coarse_scores[quiet]))

    if np.count_nonzero(quiet) < _FEWEST_QUIET:
        return None
    curves = []
    for level, means in zip(levels, patches.means, strict=True):
        errors = np.hypot(_ERROR_OF_PATCH / np.sqrt(level.counts), _LEAST_ERROR)
        curves.append(simplest_curve(level, errors, means.min()))
    return Floor(channels, curves, _in_units_of(curves, patches), quiet)


def _with_narrow_gaps_filled(channel: Float[np.ndarray, "*sides"]) -> Float[np.ndarray, "*sides"]:
    """Scattered gaps would leave no patch whole."""
    gaps = np.isnan(channel)
    wide = scipy.ndimage.binary_opening(gaps, np.ones((3,) * gaps.ndim, bool))
    return np.where(wide, np.nan, interpolated(channel))


def _unclipped_patches(channels: _Channels, side: int) -> Patches:
    patches = Patches.of(channels, side)
    unclipped = np.ones(len(patches), bool)
    for c, channel in enumerate(channels):
        for value, _, _ in piled_ends(channel):
            unclipped &= patches.at(c, value).mean(axis=1) < _MOST_CLIPPED_SHARE
    return patches.where(unclipped) if unclipped.sum() > _LEAST_UNCLIPPED_SHARE * len(patches) else patches


def _in_units_of(curves: list[Curve], patches: Patches) -> Patches:
    """The patches with their details divided by the noise's level at their brightness."""
    stds = np.stack([curve.std(means) for curve, means in zip(curves, patches.means, strict=True)])
    return dataclasses.replace(patches, details=patches.details / stds[..., None])


def _levels(
    means: Float[np.ndarray, "patches"],
    energy: Float[np.ndarray, "patches"],
    bins: np.ndarray,
    quiet: Bool[np.ndarray, "patches"],
) -> Levels:
    """The levels by bin; or one for all the quiet patches, if no bin has enough of them."""
    levels = levels_of(means, energy, bins, quiet)
    if levels.counts.size:
        return _without_steep_bins(levels)
    return Levels(*np.array([[means[quiet].mean()], [energy[quiet].mean()], [quiet.sum()]]))


def _without_steep_bins(levels: Levels) -> Levels:
    """A bin that holds only texture has a floor too, but noise could not rise so steeply from another bin's to that."""
    stds = np.sqrt(levels.variances)
    distances = np.abs(levels.brightness[:, None] - levels.brightness)
    is_possible = stds <= (stds + _STEEPEST_SLOPE * distances).min(axis=1)
    return Levels(*(values[is_possible] for values in levels))
