"""The level of the noise in a signal.

Each small patch is split into orthogonal parts. The finest, where signals are weakest, are the probe that measures the
noise. The others are a guide, which picks the patches that hold least else. Noise in the two is independent, so the
choice does not bias the measure (after Ponomarenko et al., 2007).
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtri

from gsmtree._checks import noise_level
from gsmtree.signals._kinds import Correlated, as_noise
from gsmtree.signals._signal import Signal

_FEWEST_LEVELS = 8  # fewer distinct values are more likely the signal's own than a grid
_SIDES = {1: (16, 8, 4, 2), 2: (8, 4, 2)}  # of a patch: the smaller serve where gaps leave too few
_PROBE = 0.2  # the share of a patch's parts
_QUIET = 0.3  # a quiet guide has less energy than pure noise exceeds with this chance
_SILENT = 1 / 400  # of the typical probe's variance: a guide under it lies where there is no noise, as in a drawn ramp
_FEWEST_QUIET = 0.02, 300  # a share of the patches, and a count
_MOST_PATCHES, _MOST_SAMPLES, _BAND = 100_000, 2_000_000, 64
_FLAT = 5  # the side of a constant window that noise would hardly leave
_CLIPPED = 0.002  # the share of samples at an end of the range that marks clipping


def estimate_sigma(y: ArrayLike, channel_axis: int | None = None, *, noise: Correlated | None = None) -> Any:
    """The standard deviation of the noise in `y`, in its units.

    It is measured in the finest details of the patches that have least texture. Missing samples, constant areas and
    areas that are clipped at an end of the range are left out. The noise is white, unless `noise` gives its spectrum.

    Returns
    -------
    A float, or with `channel_axis` an array with one value for each channel.

    Examples
    --------
    >>> round(estimate_sigma(np.arange(9000) + 3 * np.random.default_rng(0).standard_normal(9000)))
    3
    """
    if not isinstance(kind := as_noise(noise), Correlated | None):
        raise ValueError(f"noise must be Gaussian, white or Correlated, to have one sigma, got {noise!r}")
    sigma = sigma_by_channel(Signal.of(y, channel_axis), None, kind)
    return float(sigma[0]) if channel_axis is None else sigma


def sigma_by_channel(signal: Signal, sigma: Any, colour: Correlated | None = None) -> NDArray[np.float64]:
    """The user's `sigma`, checked, as one value for each channel; or the estimate if it is None."""
    if sigma is None:
        return np.array([_estimate(_bands_of(channel), colour) for channel in signal.channels])
    count, advice = len(signal.channels), "; pass None to estimate it"
    if signal.channel_axis is not None and (isinstance(sigma, list | tuple) or getattr(sigma, "ndim", 0) == 1):
        if len(sigma) != count:
            raise ValueError(f"sigma must be one number, or one for each of the {count} channels, got {len(sigma)}")
        return np.array([noise_level("sigma", value, advice) for value in sigma])
    return np.full(count, noise_level("sigma", sigma, advice))


def rounding_sigma(x: NDArray) -> float:
    """The noise of rounding, if the values lie on a grid: whole numbers, or 8 bits scaled to any range. Otherwise 0."""
    if (x == np.rint(x)).all() and np.abs(x).max() < 2**24:
        return 12**-0.5
    gaps = np.diff(np.unique(x))
    if len(gaps) < _FEWEST_LEVELS or len(gaps) > x.size / 2:
        return 0.0
    steps = gaps / gaps.min()
    return float(gaps.sum() / np.rint(steps).sum() * 12**-0.5) if np.abs(steps - np.rint(steps)).max() < 0.01 else 0.0


def _bands_of(x: NDArray) -> NDArray:
    """Evenly spaced bands of a large signal, with a line of NaN between each two."""
    if (every := x.size // _MOST_SAMPLES) < 2:
        return x
    axis = int(np.argmax(x.shape))
    bands = x.compress(np.arange(x.shape[axis]) // _BAND % every == 0, axis)
    np.moveaxis(bands, axis, 0)[::_BAND] = np.nan
    return x if np.isnan(bands).all() else bands


def _estimate(x: NDArray, colour: Correlated | None) -> float:
    low, high, gaps = np.nanmin(x), np.nanmax(x), np.isnan(x)
    if low == high:
        return 0.0
    ends = (at_end for at_end in (x == low, x == high) if at_end.sum() > max(_CLIPPED * x.size, 3))
    clipped, unusable = functools.reduce(np.logical_or, ends, np.False_), gaps | _flat(x)
    unit = high / 2 - low / 2  # halved first, so that nothing overflows
    for left_out, side in itertools.product([unusable | clipped, unusable], _SIDES[x.ndim]):
        shape = tuple(min(side, n) for n in x.shape)
        corners = np.argwhere(~_any_within(left_out, shape))
        if len(corners) > (0 if side == 2 else min(_FEWEST_QUIET[1], np.count_nonzero(~unusable) / 10)):
            patches = sliding_window_view(x, shape)[*corners[:: len(corners) // _MOST_PATCHES + 1].T] / 2
            patches = patches.reshape(len(patches), -1)
            return 2 * float(unit * _of_patches((patches - patches[:, :1]) / unit, *_parts(shape, colour)))
    return _estimate(x[~gaps], None) if gaps.any() else 0.0  # gaps may leave no two neighbours


def _of_patches(patches: NDArray, probe: NDArray, guide: NDArray) -> float:
    order = np.argsort(texture := np.square(patches @ guide.T).sum(axis=1))
    texture, variances = texture[order], np.square(patches @ probe.T).sum(axis=1)[order] / chdtri(len(probe), 0.5)
    least, variance = max(int(_FEWEST_QUIET[0] * len(order)), _FEWEST_QUIET[1]), np.median(variances)
    first = min(int(np.searchsorted(texture, _SILENT * variance * len(guide))), max(len(order) - least, 0))
    for _ in range(10 if len(guide) else 0):
        last = int(np.searchsorted(texture, variance * chdtri(len(guide), _QUIET)))
        variance = np.median(variances[first : max(last, first + least)])
    return math.sqrt(variance)


def _parts(shape: tuple[int, ...], colour: Correlated | None) -> tuple[NDArray, NDArray]:
    """The probe and the guide: products of orthogonal polynomials, scaled so that noise of variance 1 gives each 1."""
    factors = (np.linalg.qr(np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, n), n - 1))[0].T for n in shape)
    parts, fineness = functools.reduce(np.kron, factors)[1:], np.indices(shape).sum(axis=0).ravel()[1:] ** 2.0
    if colour is not None:
        grid = (128,) * len(shape)
        spectra = np.abs(scipy.fft.fftn(parts.reshape(-1, *shape), grid)) ** 2
        gains = (spectra * colour.power(grid)).reshape(len(parts), -1).mean(axis=1)
        parts, fineness = parts / np.sqrt(gains)[:, None], fineness * gains
    parts = parts[np.argsort(-fineness, kind="stable")]
    count = math.ceil(_PROBE * len(parts))
    return parts[:count], parts[count : max(len(parts) - len(shape) - 1, count)]  # slopes are no texture


def _flat(x: NDArray) -> NDArray:
    """The samples that lie in a constant window."""
    shape = tuple(min(_FLAT, n) for n in x.shape)
    varies = np.False_
    for axis in np.flatnonzero(np.array(shape) > 1):
        steps = np.moveaxis(np.moveaxis(x, axis, 0)[1:] != np.moveaxis(x, axis, 0)[:-1], 0, axis)
        varies = varies | _any_within(steps, tuple(n - (k == axis) for k, n in enumerate(shape)))
    return _any_within(np.pad(~varies, [(n - 1, n - 1) for n in shape]), shape)


def _any_within(marked: NDArray, shape: tuple[int, ...]) -> NDArray:
    """For each window of this shape that fits, whether it holds a marked sample."""
    fits = tuple(slice(n // 2, n // 2 + side - n + 1) for n, side in zip(shape, marked.shape, strict=True))
    return scipy.ndimage.maximum_filter(marked, shape)[fits]
