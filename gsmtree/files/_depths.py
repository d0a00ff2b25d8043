"""Results in a file's own dtype: rounded, clipped, and with its gaps as they were."""

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._stored import Stored

_FEWEST_LEVELS = 16  # a range narrower than this would be spoilt by rounding

# GDAL takes a float within about 4 roundings of the no-data value for that value.
_ROUNDINGS_FROM_NO_DATA = 8


def least_whole_depth(like: Stored) -> np.dtype | None:
    """The dtype in which a file of 8 or 16 bits can hold values `like` these.

    Parameters
    ----------
    like
        The input.

    Returns
    -------
    dtype or None
        Its own, if that is uint8 or uint16. Otherwise the least that holds its bulk, which noise may overshoot, and
        the exact values in its gaps. None if neither does.
    """
    own = like.values.dtype.newbyteorder("=")
    if own in (np.uint8, np.uint16):
        return own
    observed = like.observed().astype(float)
    if np.isnan(observed).all():
        return None
    least, low, high, most = np.nanpercentile(observed, [0, 2, 98, 100])
    if not (most - least >= _FEWEST_LEVELS and low >= -high / 2 and high <= 65535):
        return None
    white = 255 if high < 1.5 * 255 else 65535
    if like.gaps is not None:
        in_gaps = like.values[like.gaps]
        if not np.array_equal(in_gaps, np.rint(in_gaps).clip(0, white)):
            return None
    return np.min_scalar_type(white)


def as_stored(values: NDArray, like: Stored, depth: np.dtype | None) -> NDArray:
    """Make results ready to be written.

    Parameters
    ----------
    values
        The results. They are not changed.
    like
        The input. Its gaps get the values that they had, and no other sample gets its no-data value.
    depth
        The dtype to write in, or None for that of `values`.

    Returns
    -------
    NDArray
        Of the shape of `values`.
    """
    if like.gaps is None and like.no_data is None:
        return values if depth is None else _converted(values, depth, like.peak)
    if like.gaps is not None:
        values = np.where(like.gaps, 0, values)  # NaN cannot be rounded
    if depth is None:
        stored = values.astype(np.result_type(values, like.values))
    else:
        stored = _converted(values, depth, like.peak)
    if like.no_data is not None and stored.dtype == like.values.dtype:
        _step_off(like.no_data, stored, values, like.peak)
    if like.gaps is not None:
        stored[like.gaps] = like.values[like.gaps]
    return stored


def _converted(values: NDArray, depth: np.dtype, peak: float | None) -> NDArray:
    """A new array of dtype `depth`. Whole numbers are rounded, and kept within any `peak` that the file declares."""
    if depth.kind == "f":
        largest = np.finfo(depth).max
        return np.clip(values, -largest, largest).astype(depth, copy=False)
    limits = np.iinfo(depth)
    highest = min(limits.max, int(np.nextafter(float(limits.max + 1), 0)))  # 64 bits' own would round up, and wrap
    if peak is not None:
        highest = min(highest, int(peak))
    rounded = np.rint(values, dtype=np.float32 if depth.itemsize < 4 else np.float64)
    return np.clip(rounded, limits.min, highest, out=rounded).astype(depth)


def _step_off(no_data: float, stored: NDArray, exact: NDArray, peak: float | None) -> None:
    """Move the samples of `stored` that would be read as `no_data` to the nearest value that would not.

    `exact` holds them before rounding, and tells on which side they lie.
    """
    if not np.isfinite(float(no_data)):
        return
    step: float
    if stored.dtype.kind == "f":
        floats = np.finfo(stored.dtype)
        step = max(_ROUNDINGS_FROM_NO_DATA * float(floats.eps) * abs(no_data), float(floats.tiny))
        highest: float = float(floats.max)
        lowest = -highest
        clashes = (stored > np.float64(no_data - step)) & (stored < np.float64(no_data + step))
    else:
        step = 1
        lowest = np.iinfo(stored.dtype).min
        highest = np.iinfo(stored.dtype).max if peak is None else peak
        clashes = stored == no_data
    above = no_data + step if no_data + step <= highest else no_data - step
    below = no_data - step if no_data - step >= lowest else no_data + step
    stored[clashes & (exact >= np.float64(no_data))] = above
    stored[clashes & (exact < np.float64(no_data))] = below
