"""How near an estimate is to the clean signal."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["peak_of", "psnr", "ssim"]

_REACH = 5
_CAMERA_DEPTHS = (10, 12, 14, 16)


def psnr(clean: ArrayLike, estimate: ArrayLike, peak: float = 255.0) -> float:
    """The peak signal-to-noise ratio in dB: 20 log10(peak / root mean square error).

    Examples
    --------
    >>> round(psnr([0, 0], [2.55, -2.55]), 6)
    40.0
    """
    error = np.mean((np.subtract(*_pair(clean, estimate)) / peak) ** 2)
    return -10 * math.log10(error) if error else math.inf


def ssim(clean: ArrayLike, estimate: ArrayLike, peak: float = 255.0) -> float:
    """The mean structural similarity of Wang, Bovik, Sheikh and Simoncelli (2004), from -1 to 1.

    The window is their Gaussian of deviation 1.5. Samples within its reach of an edge are left out, if others exist.
    """
    from scipy.ndimage import gaussian_filter

    x, y = (values / peak for values in _pair(clean, estimate))
    centre = x.mean()  # taken off, so that a large baseline costs the variances no digits
    x, y = x - centre, y - centre
    mx, my, xx, yy, xy = (gaussian_filter(a, 1.5, radius=_REACH) for a in (x, y, x * x, y * y, x * y))
    structure = (2 * (xy - mx * my) + 0.03**2) / (xx - mx**2 + yy - my**2 + 0.03**2)
    brightness = 1 - (mx - my) ** 2 / ((mx + centre) ** 2 + (my + centre) ** 2 + 0.01**2)
    inner = tuple(slice(_REACH, -_REACH) if side > 2 * _REACH else slice(None) for side in x.shape)
    return float(np.mean((brightness * structure)[inner]))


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


def _pair(clean: ArrayLike, estimate: ArrayLike) -> tuple[NDArray, NDArray]:
    if np.shape(clean) != np.shape(estimate):
        raise ValueError(f"clean and estimate must have one shape, got {np.shape(clean)} and {np.shape(estimate)}")
    return _as_floats(clean), _as_floats(estimate)


def _as_floats(values: ArrayLike) -> NDArray[np.float64]:
    """What lies under a mask is no data, so it becomes NaN."""
    return np.ma.asarray(values, np.float64).filled(np.nan)
