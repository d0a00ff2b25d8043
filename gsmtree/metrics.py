"""How near an estimate is to the clean signal."""

import math

import numpy as np
from numpy.typing import ArrayLike

__all__ = ["psnr"]


def psnr(clean: ArrayLike, estimate: ArrayLike, peak: float = 255.0) -> float:
    """The peak signal-to-noise ratio in dB: 20 log10(peak / root mean square error).

    Examples
    --------
    >>> round(psnr([0, 0], [2.55, -2.55]), 6)
    40.0
    """
    if np.shape(clean) != np.shape(estimate):
        raise ValueError(f"clean and estimate must have one shape, got {np.shape(clean)} and {np.shape(estimate)}")
    error = np.mean((np.subtract(estimate, clean, dtype=np.float64) / peak) ** 2)
    return -10 * math.log10(error) if error else math.inf
