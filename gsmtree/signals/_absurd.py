"""Values that stand for no data without saying so, such as -9999 or the largest float32."""

import re

import numpy as np
from numpy.typing import NDArray

_FEWEST_VALUES = 8  # distinct ones, for the bulk of a signal to have a range worth comparing with
_MOST_CODES = 4  # distinct far values; more of them are a part of the signal
_GLANCE = 2048  # samples that are looked at first
_WIDE_GAP = 1 / 16  # of the range: a code leaves at least this much of it empty

# How far a value must lie from the middle of the bulk, in multiples of the bulk's own reach:
_FAR_FOR_A_CODE = 3.0  # if it is a row of nines, or the end of an integer type
_FAR_IF_REPEATED = 20.0  # if several samples have exactly that value, which noise would not leave
_FAR_FOR_ANY = 1e9  # whatever it is, since float32 cannot then hold the bulk beside it
_INTEGER_ENDS = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)


def absurd_values(channel: NDArray[np.float64], sigma: float) -> NDArray[np.float64]:
    """The values that lie too far from all others to be measurements. A bright star or a high step is not among them.

    Parameters
    ----------
    channel
        The samples, with NaN where one is missing.
    sigma
        Their noise level. A value within the noise's reach of the others is never absurd.

    Returns
    -------
    NDArray
        The distinct absurd values, which for most signals are none.
    """
    none = np.zeros(0)
    if not _may_have_a_wide_gap(channel):
        return none
    values, counts = np.unique(channel[~np.isnan(channel)], return_counts=True)
    if len(values) <= _FEWEST_VALUES:
        return none

    # Each distinct value counts once, so the middle is the bulk's even if most samples hold a code.
    distances = np.abs(values / 2 - values[len(values) // 2] / 2)
    order = np.argsort(distances)
    values, counts, distances = values[order], counts[order], distances[order]
    reach = np.maximum(distances[:-1], sigma)
    jumps = np.flatnonzero(distances[1:] / _FAR_FOR_A_CODE > reach) + 1
    for first in jumps[jumps >= max(_FEWEST_VALUES, len(values) // 2)]:
        is_suspect = distances[first:] / _FAR_FOR_ANY <= reach[first - 1]
        suspects = first + np.flatnonzero(is_suspect)
        if len(suspects) > _MOST_CODES:
            continue
        is_repeated = (counts[suspects] > 1) & (distances[suspects] / _FAR_IF_REPEATED > reach[first - 1])
        is_code = np.array([_is_a_code(value) for value in values[suspects]], bool)
        if (is_repeated | is_code).all():
            return values[first:]
    return none


def _may_have_a_wide_gap(channel: NDArray[np.float64]) -> bool:
    """A few samples show that most signals fill their range, which saves sorting them all."""
    some = channel.ravel()[:: channel.size // _GLANCE + 1]
    ends = [np.nanmin(channel), np.nanmax(channel)]
    halves = np.sort(np.append(some[~np.isnan(some)], ends)) / 2  # halved, so that no difference overflows
    return bool(np.diff(halves).max() > _WIDE_GAP * (halves[-1] - halves[0]))


def _is_a_code(value: float) -> bool:
    return abs(value) in _INTEGER_ENDS or bool(re.fullmatch(r"9{3,}(\.9+)?", f"{abs(value):.7g}"))
