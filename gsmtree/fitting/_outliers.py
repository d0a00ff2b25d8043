"""Values that stand for no data without saying so, such as -9999 or 1e30. One of them would ruin a fit or a score.

Within a signal they are found as `denoise` finds them, and become gaps. A signal that is wholly such a value, or has
too few others to judge by, shows only beside the rest of its collection. It is kept, with a warning.
"""

import statistics
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.signals import absurd_values

# A clean signal may be flat to within rounding beside a true step, and has no noise to set a scale by. So it is judged
# as if it had this much. That still finds a code of 999 or more, but never a value of an 8-bit picture.
_NOMINAL_SIGMA = 50.0

_DWARFING_RATIO = 1e7  # of a signal's peak to the median peak; float32 cannot then hold both in one sum
_FLAT_RATIO = 10.0  # the same, for a flat signal
_SMALLEST_CODE = 999.0  # a flat signal of a lesser value is taken for a blank picture


class Peak(NamedTuple):
    """A signal's value of the largest magnitude, and whether it has no other."""

    value: float
    is_flat: bool

    @classmethod
    def of(cls, values: NDArray) -> "Peak":
        """Measure values that may have NaN in their gaps."""
        low = float(np.nanmin(values))
        high = float(np.nanmax(values))
        return cls(max(low, high, key=abs), is_flat=low == high)


def no_data_values(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The distinct values of one signal that lie too far from its others to be measurements; mostly none."""
    return absurd_values(values, _NOMINAL_SIGMA)


class Peaks:
    """A tally of the peaks of a collection's signals."""

    def __init__(self) -> None:
        self._sizes: list[float] = []  # of the signals that vary
        self._largest: dict[bool, tuple[str, Peak]] = {}  # with its name; among flat signals, and among the others

    def add(self, name: str, peak: Peak) -> None:
        """Count one more signal."""
        if not peak.is_flat:
            self._sizes.append(abs(peak.value))
        _, largest = self._largest.setdefault(peak.is_flat, (name, peak))
        if abs(peak.value) > abs(largest.value):
            self._largest[peak.is_flat] = (name, peak)

    def doubt(self) -> str | None:
        """A sentence that names a signal whose values dwarf those of the rest, if there is one."""
        if not self._sizes:
            return None
        typical = statistics.median_low(self._sizes)

        for name, peak in self._largest.values():
            size = abs(peak.value)
            is_flat_code = peak.is_flat and size >= _SMALLEST_CODE and size > _FLAT_RATIO * typical
            if is_flat_code or size > _DWARFING_RATIO * typical:
                return (
                    f"{name} holds the value {peak.value:g}, where a typical signal reaches {typical:g}, and so will "
                    "dominate the result; if that value stands for no data, make it NaN or leave the signal out"
                )
        return None
