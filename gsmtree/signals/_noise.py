"""The level of white noise in a signal."""

from typing import Any

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import noise_level
from gsmtree.signals._signal import Signal

_MEDIAN_OF_NORMAL = 0.6744897501960817  # of |z|
_FEWEST_LEVELS = 8  # fewer distinct values are more likely the signal's own than a grid
_ORDER = 4  # of the differences, which cancel cubics


def estimate_sigma(y: ArrayLike, channel_axis: int | None = None) -> Any:
    """The standard deviation of the white noise in `y`, in its units.

    It is the median size of the finest diagonal details, scaled for a normal law (Donoho and Johnstone, 1994).
    Constant stretches, such as saturated ones, are left out. Fine texture counts as noise, so weak noise is overrated.

    Returns
    -------
    A float, or with `channel_axis` an array with one value for each channel.

    Examples
    --------
    >>> round(estimate_sigma(np.arange(9000) + 3 * np.random.default_rng(0).standard_normal(9000)))
    3
    """
    sigma = sigma_by_channel(Signal.of(y, channel_axis), None)
    return float(sigma[0]) if channel_axis is None else sigma


def sigma_by_channel(signal: Signal, sigma: Any) -> NDArray[np.float64]:
    """The user's `sigma`, checked, as one value for each channel; or the estimate if it is None."""
    if sigma is None:
        return np.array([_estimate(channel) for channel in signal.channels])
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


def _estimate(x: NDArray) -> float:
    if x.size == 1:
        return 0.0
    detail, orders = x, [min(_ORDER, side - 1) for side in x.shape]
    for axis, order in enumerate(orders):
        taps = np.diff(np.eye(order + 1), order, axis=0)
        detail = np.diff(detail, order, axis) / np.linalg.norm(taps)
    # A detail counts only if its window overlaps no window that is constant.
    window = [order + 1 for order in orders]
    valid = tuple(slice(w // 2, w // 2 + n) for w, n in zip(window, detail.shape, strict=True))
    constant = (scipy.ndimage.maximum_filter(x, window) == scipy.ndimage.minimum_filter(x, window))[valid]
    noisy = detail[~scipy.ndimage.maximum_filter(constant, [2 * w - 1 for w in window])]
    return float(np.median(np.abs(noisy))) / _MEDIAN_OF_NORMAL if noisy.size else 0.0
