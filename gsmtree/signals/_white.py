"""White noise that may depend on brightness or place, and that channels may share.

Such noise shows in the finest band, where a picture is weakest, so it can be measured without doubt.
The patches are split into fine and coarse polynomials as in `_noise_estimate`. But the smooth ones are
found apart in each bin of brightness, or in each cell of the signal. Whatever does not clearly differ
from plain white noise is taken to be that.
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
from jaxtyping import Bool, Float
from scipy.special import chdtri

from gsmtree.signals._clipping import PATCH_SIDE, clipped_ends, variance_left
from gsmtree.signals._curve import Curve
from gsmtree.signals._levels import Levels, bins_of, levels_of, quantiles_by_bin, simplest_curve
from gsmtree.signals._noise_estimate import patch_basis
from gsmtree.signals._patches import Patches

_ByPatch = Float[np.ndarray, "patches"]
_Chosen = Bool[np.ndarray, "patches"]

_FEWEST_PATCHES = 100
_ITERATIONS = 5

# A smooth patch has less coarse energy than pure noise exceeds with this probability.
_SMOOTH_TAIL_PROBABILITY = 0.3

# In units of the noise's variance. A patch's fine energy is cut at this, so that a speck sways no mean.
_MOST_FINE_ENERGY = 5

# White noise next to never has so many times as much fine energy as coarse. A fast oscillation does.
_MOST_FINE_OVER_COARSE = 8

# With fewer smooth patches than this share, the finest band may be the picture's own.
_LEAST_SMOOTH_SHARE = 0.12

# The relative standard error of a variance: that from one patch, and the part that no count lessens.
_ERROR_OF_PATCH = 0.7
_LEAST_ERROR = 0.07

_MOST_CLIPPED_SHARE = 0.6  # of a patch that is used
_LEAST_CORRELATION = 0.2  # between channels; fine texture gives less

# A field has at most so many cells, each with at least so many patches. It is kept if this share of them
# shows its noise, and their variances differ by this factor beyond their errors.
_MOST_CELLS = 100
_PATCHES_IN_CELL = 100
_LEAST_SHARE_OF_CELLS = 0.7
_UNEVEN = 1.5


class White(NamedTuple):
    """The parts of a `Noise`; and the share of the patches that white noise explains, which is 0.7 at best."""

    curves: list[Curve]
    correlation: Float[np.ndarray, "channels channels"] | None
    field: Float[np.ndarray, "*cells"] | None
    smooth_share: float


class _Energies(NamedTuple):
    """Of one channel's patches. `coarse` is scaled so that a smooth patch has less than the noise's variance."""

    means: _ByPatch
    fine: _ByPatch
    coarse: _ByPatch

    def over(self, variances: _ByPatch) -> "_Energies":
        return _Energies(self.means, self.fine / variances, self.coarse / variances)


def white_noise(channels: Float[np.ndarray, "channels *sides"], sigmas: Float[np.ndarray, "channels"]) -> White:
    """Measure channels that all have noise, and whose plain estimates of sigma are `sigmas`."""
    patches = Patches.of(channels, PATCH_SIDE[channels.ndim - 1])
    if len(patches) < _FEWEST_PATCHES:
        return White([Curve.constant(sigma) for sigma in sigmas], None, None, smooth_share=0.0)

    basis = patch_basis(patches.shape, None)
    n = len(basis.coarse)
    coarse = patches.energy(basis.coarse) * n / chdtri(n, _SMOOTH_TAIL_PROBABILITY)
    energies = [_Energies(*parts) for parts in zip(patches.means, patches.energy(basis.fine), coarse, strict=True)]

    def curves_under(factors: _ByPatch) -> list[Curve]:
        return [_curve(e.over(factors**2), channels[c], patches, c, sigmas[c]) for c, e in enumerate(energies)]

    def stds_of(curves: list[Curve]) -> Float[np.ndarray, "channels patches"]:
        return np.stack([curve.std(means) for curve, means in zip(curves, patches.means, strict=True)])

    factors = np.ones(len(patches))
    curves = curves_under(factors)
    field = _field(energies, stds_of(curves), patches, channels.shape[1:])
    if field is not None:
        # Brightness goes with place, so the curves have taken on some of the field. They start again without it.
        field = _field(energies, sigmas[:, None] * factors, patches, channels.shape[1:])
        if field is not None:
            factors = _at(field, patches)
            curves = curves_under(factors)
            factors_by_cell = _field(energies, stds_of(curves), patches, channels.shape[1:])
            field = field if factors_by_cell is None else factors_by_cell
            factors = _at(field, patches)

    stds = stds_of(curves) * factors
    smooth = (coarse / stds**2).mean(axis=0) < 1
    covariance = _shared(patches.details[:, smooth] @ basis.fine.T / stds[:, smooth, None])
    if covariance is None:
        return White(curves, None, field, float(smooth.mean()))

    # Noise that is wholly shared cancels only if the levels and the correlation come from one measurement.
    scales = np.sqrt(covariance.diagonal())
    curves = [curve.times(scale) for curve, scale in zip(curves, scales, strict=True)]
    return White(curves, covariance / np.outer(scales, scales), field, float(smooth.mean()))


def _curve(energies: _Energies, channel: np.ndarray, patches: Patches, c: int, sigma: float) -> Curve:
    """Channel c's curve. It is the plain `sigma` unless the data say otherwise."""
    ends = clipped_ends(channel)
    clipped = sum((patches.at(c, end.value).mean(axis=1) for end in ends), np.zeros(len(patches)))
    if ends:
        # Noise of one level seems to fall where it is clipped.
        curve = _curve_of(energies.over(variance_left(clipped)), clipped < _MOST_CLIPPED_SHARE)
        if curve is not None and curve.is_constant:
            return curve

    curve = _curve_of(energies, np.ones(len(patches), bool))
    return Curve.constant(sigma) if curve is None or curve.is_constant else curve


def _curve_of(energies: _Energies, usable: _Chosen) -> Curve | None:
    usable = usable & (energies.fine > np.finfo(float).eps * energies.coarse)  # a drawn ramp has no noise
    usable &= energies.fine < _MOST_FINE_OVER_COARSE * energies.coarse
    if np.count_nonzero(usable) < _FEWEST_PATCHES:
        return None
    energies = _Energies(*(values[usable] for values in energies))
    levels = _levels_by_brightness(energies)
    if levels is None or levels.counts.sum() < _LEAST_SMOOTH_SHARE * len(energies.means):
        return None
    return simplest_curve(levels, _errors(levels.counts), energies.means.min())


def _levels_by_brightness(energies: _Energies) -> Levels | None:
    bins = bins_of(energies.means)
    variances = quantiles_by_bin(energies.fine, bins, 0.5)
    for _ in range(_ITERATIONS):
        fine = np.minimum(energies.fine, _MOST_FINE_ENERGY * variances)
        levels = levels_of(energies.means, fine, bins, energies.coarse < variances)
        if not levels.counts.size:
            return None
        variances = levels.at(energies.means)
    return levels


def _field(
    energies: list[_Energies], stds: Float[np.ndarray, "channels patches"], patches: Patches, sides: tuple[int, ...]
) -> Float[np.ndarray, "*cells"] | None:
    """The factor by which each cell's noise exceeds `stds`, or None if the cells do not clearly differ."""
    count = min(_MOST_CELLS, len(patches) / _PATCHES_IN_CELL)
    cell_side = (np.prod(sides) / count) ** (1 / len(sides))
    shape = tuple(max(round(side / cell_side), 1) for side in sides)
    cells = np.ravel_multi_index(tuple((patches.places * shape).astype(int).T), shape)

    fine = np.mean([e.fine / std**2 for e, std in zip(energies, stds, strict=True)], axis=0)
    coarse = np.mean([e.coarse / std**2 for e, std in zip(energies, stds, strict=True)], axis=0)
    variances = quantiles_by_bin(fine, cells, 0.5)
    fine = np.minimum(fine, _MOST_FINE_ENERGY * variances)
    levels = levels_of(cells.astype(float), fine, cells, coarse < variances)  # a cell's "brightness" is its number
    if len(levels.counts) < max(_LEAST_SHARE_OF_CELLS * len(np.unique(cells)), 2):
        return None

    margins = np.exp(2 * _errors(levels.counts))
    if np.quantile(levels.variances / margins, 0.9) < _UNEVEN * np.quantile(levels.variances * margins, 0.1):
        return None
    field = np.full(shape, np.nan)
    field.flat[levels.brightness.round().astype(int)] = np.sqrt(levels.variances)
    nearest = scipy.ndimage.distance_transform_edt(np.isnan(field), return_distances=False, return_indices=True)
    return field[tuple(nearest)]


def _at(field: Float[np.ndarray, "*cells"], patches: Patches) -> _ByPatch:
    return scipy.ndimage.map_coordinates(field, (patches.places * field.shape - 0.5).T, order=1, mode="nearest")


def _shared(fine: Float[np.ndarray, "channels patches m"]) -> Float[np.ndarray, "channels channels"] | None:
    """The covariance of the smooth patches' fine coefficients, or None if the channels are nearly independent."""
    count, patch_count, _ = fine.shape
    if count == 1 or patch_count < max(_FEWEST_PATCHES / 2, count):
        return None
    values = fine.reshape(count, -1)
    covariance = values @ values.T / values.shape[1]
    if not covariance.diagonal().all():
        return None
    scales = np.sqrt(covariance.diagonal())
    largest = np.abs(np.triu(covariance / np.outer(scales, scales), 1)).max()
    return covariance if largest > _LEAST_CORRELATION + 3 / np.sqrt(values.shape[1]) else None


def _errors(counts: Float[np.ndarray, "groups"]) -> Float[np.ndarray, "groups"]:
    return np.hypot(_ERROR_OF_PATCH / np.sqrt(counts), _LEAST_ERROR)
