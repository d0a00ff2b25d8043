"""Missing samples, without a model: interpolate them, or keep clear of them."""

from collections.abc import Iterator

import numpy as np
import scipy.ndimage
from jaxtyping import Bool, Float

Window = tuple[slice, ...]

# At each size, how often the gaps are replaced by the means of their neighbourhoods.
_SMOOTHING_SWEEPS = 8


class MissingDataWarning(UserWarning):
    """A signal had missing samples, which were filled or left out."""


def interpolated(x: Float[np.ndarray, "*sides"]) -> Float[np.ndarray, "*sides"]:
    """Fill a signal's gaps smoothly, so that each missing sample is near its neighbours' mean.

    It is a multigrid method: the signal is filled at half its size, that is the first guess, and
    sweeps of local averaging refine it.

    Parameters
    ----------
    x : (*sides,)
        The samples, with NaN where one is missing. At least one must be present.

    Returns
    -------
    (*sides,)
        A filled copy, or `x` itself if it has no gaps.
    """
    gaps = np.isnan(x)
    if not gaps.any():
        return x

    coarse = interpolated(_halved(x))
    coarse_cells = np.ix_(*(np.arange(side) // 2 for side in x.shape))
    filled = np.where(gaps, coarse[coarse_cells], x)

    for _ in range(_SMOOTHING_SWEEPS):
        np.copyto(filled, scipy.ndimage.uniform_filter(filled, 3, mode="nearest"), where=gaps)
    return filled


def _halved(x: Float[np.ndarray, "*sides"]) -> Float[np.ndarray, "*halved"]:
    """The mean of the samples present in each cell of 2 a side, or NaN if there are none."""
    even = np.pad(x, [(0, side % 2) for side in x.shape], "edge")
    cells_shape: list[int] = []
    for side in even.shape:
        cells_shape += [side // 2, 2]
    cells = even.reshape(cells_shape)

    within_cell = tuple(range(1, cells.ndim, 2))
    counts = (~np.isnan(cells)).sum(axis=within_cell)
    return np.nansum(cells, axis=within_cell) / np.where(counts, counts, np.nan)


def gapless_windows(x: Float[np.ndarray, "*sides"], least: int) -> Iterator[Window]:
    """Find parts of a signal that have no gaps.

    The signal is cut along the line that has the most gaps, and so are the two parts, in turn.

    Parameters
    ----------
    x : (*sides,)
        The samples, with NaN where one is missing.
    least
        A part with a side of fewer samples than this is dropped.

    Yields
    ------
    tuple of slice
        The index of one part in `x`. No two parts overlap.
    """
    gaps = np.isnan(x)
    pending = [tuple(slice(0, side) for side in x.shape)]
    while pending:
        window = pending.pop()
        window_gaps = gaps[window]
        if min(window_gaps.shape) < least:
            continue
        if not window_gaps.any():
            yield window
            continue

        axis, line = _line_with_most_gaps(window_gaps)
        span = window[axis]
        cut = span.start + line
        for part in slice(span.start, cut), slice(cut + 1, span.stop):
            pending.append((*window[:axis], part, *window[axis + 1 :]))


def _line_with_most_gaps(gaps: Bool[np.ndarray, "*sides"]) -> tuple[int, int]:
    """The axis and index of the line with the largest fraction missing; of ties, the middle."""
    fractions = []
    for axis, side in enumerate(gaps.shape):
        fractions.append(np.moveaxis(gaps, axis, 0).reshape(side, -1).mean(axis=1))

    axis = int(np.argmax([along_axis.max() for along_axis in fractions]))
    lines = np.flatnonzero(fractions[axis] == fractions[axis].max())
    return axis, int(lines[len(lines) // 2])
