"""Undeclared no-data values, such as -9999 or the largest float32.

A signal's distinct values are sorted by their distance from their median. The bulk ends where that
distance jumps, and its radius is the distance before the jump. The values beyond are absurd if each
of them is far enough out, for the kind of number that it is.
"""

import re

import numpy as np
from numpy.typing import NDArray

# With fewer distinct values, the bulk has no radius worth comparing with.
_FEWEST_VALUES = 8

# More distinct far values than this are a part of the signal.
_MOST_SENTINELS = 4

# A quick look at this many samples comes first.
_QUICK_SAMPLES = 2048
_STRIDES_IN_A_STRETCH = 8

# A no-data value leaves at least this fraction of the signal's range empty.
_WIDE_GAP = 1 / 16

# How far a value must lie from the median, in radii of the bulk:
_FAR_FOR_A_SENTINEL = 3.0  # if it is a row of nines, or the end of an integer type
_FAR_IF_REPEATED = 20.0  # if several samples have exactly that value, which noise would not leave
_FAR_FOR_ANY_VALUE = 1e9  # whatever it is, since float32 cannot then hold the bulk beside it

_INTEGER_ENDS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)

NEGLIGIBLE_SIGMA = 1e-300  # the `sigma` to pass where noise is present, but its level is not known


def absurd_values(channel: NDArray[np.float64], sigma: float) -> NDArray[np.float64]:
    """Find the values that lie too far from all others to be measurements.

    A bright star or a high step is not among them.

    Parameters
    ----------
    channel : (*sides,)
        The samples, with NaN where one is missing.
    sigma
        Their noise level. A value that noise could have moved so far is never absurd.

    Returns
    -------
    (values,)
        The distinct absurd values, which for most signals are none.
    """
    none = np.zeros(0)
    if not _may_have_a_wide_gap(channel):
        return none
    values, counts = np.unique(channel[~np.isnan(channel)], return_counts=True)
    if len(values) <= _FEWEST_VALUES:
        return none

    # Each value counts once, so the median is the bulk's even if most samples hold no data.
    median = values[len(values) // 2]
    distances = np.abs(values / 2 - median / 2)  # halved, so that no difference overflows
    order = np.argsort(distances)
    values = values[order]
    counts = counts[order]
    distances = distances[order]

    # If the first n values are the bulk, its radius is radii[n - 1].
    radii = np.maximum(distances[:-1], sigma)
    bulk_sizes = np.flatnonzero(distances[1:] / _FAR_FOR_A_SENTINEL > radii) + 1
    smallest_bulk = max(_FEWEST_VALUES, len(values) // 2)
    for n in bulk_sizes[bulk_sizes >= smallest_bulk]:
        if _are_all_absurd(values[n:], counts[n:], distances[n:], radii[n - 1]):
            return values[n:]
    return none


def _may_have_a_wide_gap(channel: NDArray[np.float64]) -> bool:
    """A few samples show that most signals fill their range, which saves sorting them all."""
    flat = channel.ravel()
    stride = channel.size // _QUICK_SAMPLES + 1

    # Each stretch's extremes fill the tails, which a few samples would leave empty.
    starts = np.arange(0, len(flat), stride * _STRIDES_IN_A_STRETCH)
    some = np.concatenate([flat[::stride], np.fmin.reduceat(flat, starts), np.fmax.reduceat(flat, starts)])

    halves = np.sort(some[~np.isnan(some)]) / 2  # so that no difference overflows
    return bool(np.diff(halves).max() > _WIDE_GAP * (halves[-1] - halves[0]))


def _are_all_absurd(
    values: NDArray[np.float64], counts: NDArray[np.intp], distances: NDArray[np.float64], radius: float
) -> bool:
    """Whether every value beyond a bulk of this radius stands for no data."""
    in_doubt = np.flatnonzero(distances / _FAR_FOR_ANY_VALUE <= radius)
    if len(in_doubt) > _MOST_SENTINELS:
        return False

    for k in in_doubt:
        is_repeated_far_out = counts[k] > 1 and distances[k] / _FAR_IF_REPEATED > radius
        if not is_repeated_far_out and not _is_a_usual_sentinel(values[k]):
            return False
    return True


def _is_a_usual_sentinel(value: float) -> bool:
    """Whether a value is the end of an integer type, or a row of nines such as -9999 or 999.9."""
    if abs(value) in _INTEGER_ENDS:
        return True
    return re.fullmatch(r"9{3,}(\.9+)?", f"{abs(value):.7g}") is not None
