"""How near an estimate is to the clean signal: PSNR and SSIM."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["peak_of", "psnr", "ssim"]

# SSIM's Gaussian window and stabilising constants, as in its paper, for signals with a peak of 1.
_WINDOW_STD = 1.5
_WINDOW_RADIUS = 5
_C1 = 0.01**2
_C2 = 0.03**2

_CAMERA_DEPTHS = (10, 12, 14, 16)  # in bits


def psnr(clean: ArrayLike, estimate: ArrayLike, peak: float = 255.0) -> float:
    """The peak signal-to-noise ratio: 20 log10(peak / root mean square error).

    Parameters
    ----------
    clean, estimate
        Two signals of one shape.
    peak
        The largest value that the signal could have, in its own units. `peak_of` gives the usual one.

    Returns
    -------
    float
        The ratio in dB. It is infinite if the signals are equal.

    Examples
    --------
    >>> round(psnr([0, 0], [2.55, -2.55]), 6)
    40.0
    """
    _check_same_shape(clean, estimate)
    mean_square_error = np.mean(((_as_floats(clean) - _as_floats(estimate)) / peak) ** 2)
    if mean_square_error == 0:
        return math.inf
    return -10 * math.log10(mean_square_error)


def ssim(clean: ArrayLike, estimate: ArrayLike, peak: float = 255.0) -> float:
    """The mean structural similarity of Wang, Bovik, Sheikh and Simoncelli (2004).

    It compares local means, variances and covariances under their Gaussian window, whose standard
    deviation is 1.5 samples. The 5 samples next to each edge are left out, if others exist.

    Parameters
    ----------
    clean, estimate
        Two signals of one shape. The window runs along every axis.
    peak
        The largest value that the signal could have, in its own units. `peak_of` gives the usual one.

    Returns
    -------
    float
        The similarity, from -1 to 1. It is 1 if the signals are equal.
    """
    _check_same_shape(clean, estimate)
    x = _as_floats(clean) / peak
    y = _as_floats(estimate) / peak

    # The baseline is taken off, so that a large one costs the variances no digits.
    baseline = x.mean()
    x = x - baseline
    y = y - baseline

    mean_x = _local_mean(x)
    mean_y = _local_mean(y)
    variance_x = _local_mean(x * x) - mean_x**2
    variance_y = _local_mean(y * y) - mean_y**2
    covariance = _local_mean(x * y) - mean_x * mean_y

    # The paper's (2 a b + C1) / (a^2 + b^2 + C1), for the local means a and b with their baseline.
    luminance = 1 - (mean_x - mean_y) ** 2 / ((mean_x + baseline) ** 2 + (mean_y + baseline) ** 2 + _C1)
    contrast_and_structure = (2 * covariance + _C2) / (variance_x + variance_y + _C2)

    interior = tuple(_away_from_edges(side) for side in x.shape)
    return float(np.mean((luminance * contrast_and_structure)[interior]))


def peak_of(clean: NDArray) -> float:
    """The usual peak for the PSNR of a signal.

    Parameters
    ----------
    clean
        The clean signal, in the dtype in which it was stored.

    Returns
    -------
    float
        For unsigned integers, the top of their bit depth. Cameras store 10, 12 or 14 bits in 16, so values that reach
        into the top two bits of such a depth, and no further, are taken to have it. For other types, the range.

    Examples
    --------
    >>> peak_of(np.array([0, 200], np.uint8)), peak_of(np.array([0, 3000], np.uint16)), peak_of(np.array([-1.0, 2.0]))
    (255.0, 4095.0, 3.0)
    """
    if clean.dtype.kind != "u":
        return float(np.ptp(clean.astype(float))) or 1.0
    for bits in _CAMERA_DEPTHS:
        if 2 ** (bits - 2) <= int(clean.max()) < 2**bits:
            return 2.0**bits - 1
    return float(np.iinfo(clean.dtype).max)


def _local_mean(values: NDArray[np.float64]) -> NDArray[np.float64]:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(values, _WINDOW_STD, radius=_WINDOW_RADIUS)


def _away_from_edges(side: int) -> slice:
    """The samples along an axis whose windows lie wholly inside it, or all if there are none."""
    if side > 2 * _WINDOW_RADIUS:
        return slice(_WINDOW_RADIUS, -_WINDOW_RADIUS)
    return slice(None)


def _check_same_shape(clean: ArrayLike, estimate: ArrayLike) -> None:
    if np.shape(clean) != np.shape(estimate):
        raise ValueError(f"clean and estimate must have one shape, got {np.shape(clean)} and {np.shape(estimate)}")


def _as_floats(values: ArrayLike) -> NDArray[np.float64]:
    """The values as float64. Those under a mask are no data, so they become NaN."""
    return np.ma.asarray(values, np.float64).filled(np.nan)
