"""The estimate of sigma from a signal's smoothest patches (after Ponomarenko et al., 2007).

Each small patch is expanded in orthonormal polynomials. Signals are weakest in the m finest of
them, so those measure the noise. The n coarser ones measure the patch's texture. In pure noise,

    fine energy   = sum of the m fine coefficients squared    ~ sigma^2 chi^2_m
    coarse energy = sum of the n coarse coefficients squared  ~ sigma^2 chi^2_n

A patch is smooth if its coarse energy is one that noise alone could well have given. Then

    sigma^2 = (median over the smooth patches of the fine energy) / (median of chi^2_m).

The noise in the two sets is independent, so choosing patches by one does not bias the other. Which
patches are smooth depends on sigma, so the two steps are repeated.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtri

from gsmtree.signals._clipping import piled_ends
from gsmtree.signals._noise import Noise
from gsmtree.signals._patches import orthonormal_polynomials

_Shape = tuple[int, ...]
_Channel = Float[np.ndarray, "*sides"]
_Mask = Bool[np.ndarray, "*sides"]

# By number of axes, the sides of a patch. The smaller ones serve where gaps leave too few patches.
_PATCH_SIDES = {1: (16, 8, 4, 2), 2: (8, 4, 2)}

# The fraction of a patch's coefficients that count as fine.
_FINE_FRACTION = 0.2

# A smooth patch has less coarse energy than pure noise exceeds with this probability.
_SMOOTH_TAIL_PROBABILITY = 0.3

# As a fraction of the typical variance. A patch whose coarse coefficients have less than this lies
# where there is no noise, as in a drawn ramp.
_NOISELESS_FRACTION = 1 / 400

# The median is taken over at least this many patches, and at least this fraction of them all.
_FEWEST_PATCHES = 300
_LEAST_SMOOTH_FRACTION = 0.02

_ITERATIONS = 10

# These bound the work on a large signal, of which only some strips are read.
_MOST_PATCHES = 100_000
_MOST_SAMPLES = 2_000_000
_STRIP_WIDTH = 64

# Noise would hardly leave a constant window with this side.
_CONSTANT_SIDE = 5

# The side of the grid on which the spectrum of correlated noise is sampled.
_SPECTRUM_SIDE = 128


class _PatchBasis(NamedTuple):
    """Polynomials over a flattened patch. Noise of variance 1 gives each coefficient variance 1."""

    fine: Float[np.ndarray, "m samples"]
    coarse: Float[np.ndarray, "n samples"]


def channel_sigma(channel: _Channel, colour: Noise | None) -> float:
    """Estimate sigma in a channel with NaN in its gaps. `colour` is the noise's spectrum."""
    return _sigma(_strips_of(channel), colour)


def _strips_of(x: _Channel) -> _Channel:
    """Evenly spaced strips of a large signal, with a line of NaN between each two."""
    stride = x.size // _MOST_SAMPLES
    if stride < 2:
        return x

    axis = int(np.argmax(x.shape))
    strip_numbers = np.arange(x.shape[axis]) // _STRIP_WIDTH
    strips = x.compress(strip_numbers % stride == 0, axis)
    np.moveaxis(strips, axis, 0)[::_STRIP_WIDTH] = np.nan
    return x if np.isnan(strips).all() else strips


def _sigma(x: _Channel, colour: Noise | None) -> float:
    low = np.nanmin(x)
    high = np.nanmax(x)
    if low == high:
        return 0.0

    gaps = np.isnan(x)
    clipped = np.isin(x, [value for value, _, _ in piled_ends(x)])
    patches = _usable_patches(x, unusable=gaps | _constant_areas(x), clipped=clipped)
    if patches is None:
        # Gaps may leave no two neighbours. The samples that are present are then read as one line.
        return _sigma(x[~gaps], None) if gaps.any() else 0.0

    # Values are halved first and measured against the signal's range, so that nothing overflows.
    basis = patch_basis(patches.shape[1:], colour)
    half_range = high / 2 - low / 2
    patches = patches.reshape(len(patches), -1) / 2
    patches = (patches - patches[:, :1]) / half_range
    return 2 * float(half_range * _sigma_of_patches(patches, basis))


def _sigma_of_patches(patches: Float[np.ndarray, "patches samples"], basis: _PatchBasis) -> float:
    """Iterate to sigma. `chdtri(n, p)` is the value that chi^2_n exceeds with probability p."""
    m = len(basis.fine)
    n = len(basis.coarse)
    coarse_energy = np.square(patches @ basis.coarse.T).sum(axis=1)
    fine_energy = np.square(patches @ basis.fine.T).sum(axis=1)

    smoothest_first = np.argsort(coarse_energy)
    coarse_energy = coarse_energy[smoothest_first]
    patch_variances = fine_energy[smoothest_first] / chdtri(m, 0.5)
    variance = np.median(patch_variances)
    if n == 0:
        return math.sqrt(variance)

    # The noiseless patches are passed over, as long as enough others remain.
    fewest = max(int(_LEAST_SMOOTH_FRACTION * len(patches)), _FEWEST_PATCHES)
    noiseless = int(np.searchsorted(coarse_energy, _NOISELESS_FRACTION * variance * n))
    start = min(noiseless, max(len(patches) - fewest, 0))

    for _ in range(_ITERATIONS):
        threshold = variance * chdtri(n, _SMOOTH_TAIL_PROBABILITY)
        smooth = int(np.searchsorted(coarse_energy, threshold))
        stop = max(smooth, start + fewest)
        variance = np.median(patch_variances[start:stop])
    return math.sqrt(variance)


def patch_basis(shape: _Shape, colour: Noise | None) -> _PatchBasis:
    """Products of orthonormal polynomials along each axis, but for the constant."""
    polynomials = functools.reduce(np.kron, map(orthonormal_polynomials, shape))[1:]
    degrees = np.indices(shape).sum(axis=0).ravel()[1:]

    # A signal's power falls about as 1 / degree^2, so this ranks them by their noise over signal.
    noise_to_signal = degrees**2.0
    if colour is not None:
        variances = _noise_variances(polynomials.reshape(-1, *shape), colour)
        polynomials = polynomials / np.sqrt(variances)[:, None]
        noise_to_signal = noise_to_signal * variances
    polynomials = polynomials[np.argsort(-noise_to_signal, kind="stable")]

    # The last few are in neither set, as slopes are no texture.
    fine_count = math.ceil(_FINE_FRACTION * len(polynomials))
    unused_count = len(shape) + 1
    return _PatchBasis(fine=polynomials[:fine_count], coarse=polynomials[fine_count:-unused_count])


def _noise_variances(
    filters: Float[np.ndarray, "filters *patch"],
    colour: Noise,
) -> Float[np.ndarray, "filters"]:
    """The variance of each filter's output, in correlated noise of variance 1."""
    grid = (_SPECTRUM_SIDE,) * (filters.ndim - 1)
    responses = np.abs(scipy.fft.fftn(filters, grid)) ** 2
    return (responses * colour.power(grid)).reshape(len(filters), -1).mean(axis=1)


def _usable_patches(
    x: _Channel,
    unusable: _Mask,
    clipped: _Mask,
) -> Float[np.ndarray, "patches *patch"] | None:
    """The largest patches of which enough are free of unusable samples; None if there are none.

    Clipped samples are avoided too, unless that leaves no patch of any size.
    """
    enough = min(_FEWEST_PATCHES, np.count_nonzero(~unusable) / 10)
    sides = _PATCH_SIDES[x.ndim]
    for avoided in (unusable | clipped, unusable):
        for side in sides:
            shape = tuple(min(side, length) for length in x.shape)
            corners = np.argwhere(~_any_in_window(avoided, shape))
            too_few = 0 if side == sides[-1] else enough
            if len(corners) > too_few:
                stride = len(corners) // _MOST_PATCHES + 1
                return sliding_window_view(x, shape)[*corners[::stride].T]
    return None


def _constant_areas(x: _Channel) -> _Mask:
    """The samples that lie in a constant window."""
    shape = tuple(min(_CONSTANT_SIDE, side) for side in x.shape)
    corners_shape = tuple(side - n + 1 for side, n in zip(x.shape, shape, strict=True))

    # A window varies if it holds two neighbours that differ, along any axis.
    varies = np.zeros(corners_shape, bool)
    for axis, n in enumerate(shape):
        if n > 1:
            along_axis = np.moveaxis(x, axis, 0)
            differs = np.moveaxis(along_axis[1:] != along_axis[:-1], 0, axis)
            pairs_in_window = (*shape[:axis], n - 1, *shape[axis + 1 :])
            varies |= _any_in_window(differs, pairs_in_window)

    # Each constant window's corner is spread back over the samples that the window covers.
    constant_corners = np.pad(~varies, [(n - 1, n - 1) for n in shape])
    return _any_in_window(constant_corners, shape)


def _any_in_window(marked: _Mask, shape: _Shape) -> Bool[np.ndarray, "*corners"]:
    """Whether each window of this shape holds a marked sample, indexed by its first corner."""
    centres = []
    for side, n in zip(marked.shape, shape, strict=True):
        count = side - n + 1
        centres.append(slice(n // 2, n // 2 + count))
    return scipy.ndimage.maximum_filter(marked, shape)[tuple(centres)]
