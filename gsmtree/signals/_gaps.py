"""What can be done about missing samples without a model: bridge them smoothly, or keep clear of them."""

from collections.abc import Iterator

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

Window = tuple[slice, ...]

_SWEEPS = 8


class MissingDataWarning(UserWarning):
    """A signal had missing samples, which were filled or left out."""


def interpolated(x: NDArray) -> NDArray:
    """`x` with each NaN near the mean of its neighbours: a guess from half the size, and then some sweeps."""
    gaps = np.isnan(x)
    if not gaps.any():
        return x
    pairs = np.pad(x, [(0, side % 2) for side in x.shape], "edge")
    pairs, within = pairs.reshape([n for side in pairs.shape for n in (side // 2, 2)]), tuple(range(1, 2 * x.ndim, 2))
    counts = (~np.isnan(pairs)).sum(axis=within)
    smaller = interpolated(np.nansum(pairs, axis=within) / np.where(counts, counts, np.nan))
    x = np.where(gaps, smaller[np.ix_(*(np.arange(side) // 2 for side in x.shape))], x)
    for _ in range(_SWEEPS):
        np.copyto(x, scipy.ndimage.uniform_filter(x, 3, mode="nearest"), where=gaps)
    return x


def gapless_windows(x: NDArray, least: int) -> Iterator[Window]:
    """Parts of `x` with no NaN and sides of `least` or more, found by cutting along the line with the most gaps."""
    gaps, windows = np.isnan(x), [tuple(slice(0, side) for side in x.shape)]
    while windows:
        part = gaps[window := windows.pop()]
        if min(part.shape) < least:
            continue
        if not part.any():
            yield window
            continue
        shares = [np.moveaxis(part, axis, 0).reshape(side, -1).mean(axis=1) for axis, side in enumerate(part.shape)]
        axis = int(np.argmax([share.max() for share in shares]))
        worst = np.flatnonzero(shares[axis] == shares[axis].max())
        cut, whole = window[axis].start + int(worst[len(worst) // 2]), window[axis]
        for side in slice(whole.start, cut), slice(cut + 1, whole.stop):
            windows.append((*window[:axis], side, *window[axis + 1 :]))
