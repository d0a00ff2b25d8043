"""Signs that a collection is in mixed units, or in other units than a model was fitted in.

Nothing is rescaled, so the same picture in 8 and in 16 bits is two signals, one 257 times the other. A dark picture is
ordinary, though. So signals are grouped by how they are stored, and only the groups' largest values are compared.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree.models import Model

_FRACTIONS_PEAK = 1.5  # of values on 0..1, with room for noise
_FEWEST_LEVELS = 16  # whole numbers that reach no higher may be counts on the same scale as fractions
_OVERSHOOT = 3  # noise does not take a float copy to this many times its original's white level
_FAINTER = 32  # a copy whose values look like 8 bits is not this many times fainter than 16-bit signals by chance
_WHITE_LEVELS = (1, 255, 65535)  # of fractions, of 8 bits and of 16


@dataclass(frozen=True, slots=True)
class Depth:
    """How a signal's values are stored.

    Attributes
    ----------
    label
        The name for it in a message, such as "8-bit".
    white
        The largest value that can be stored, if the type or the file sets one that images reach.
    is_whole
        Whether the values are whole numbers.
    is_fractions
        Whether they are floats of about 1 or less.
    """

    label: str
    white: float | None = None
    is_whole: bool = True
    is_fractions: bool = False


@dataclass(frozen=True, slots=True)
class Extent:
    """The depth of one signal, and its values' count, mean and largest magnitude."""

    depth: Depth
    size: int
    mean: float
    peak: float

    @classmethod
    def of(cls, values: NDArray, dtype: np.dtype, white: float | None) -> Extent | None:
        """Measure float64 values that were stored as `dtype`. A flat signal shows no unit, and gives None."""
        known = values[~np.isnan(values)]
        if known.min() == known.max():
            return None
        peak = float(np.abs(known).max())
        if white is not None:
            depth = Depth(f"white level {white}", white)
        elif dtype.kind == "b":
            depth = Depth("1-bit", 1)
        elif dtype.kind in "iu" and dtype.itemsize <= 2:
            bits = 8 * dtype.itemsize
            depth = Depth(f"{bits}-bit", 2**bits - 1)
        elif dtype.kind in "iu":
            depth = Depth(dtype.name)
        elif (known == np.rint(known)).all():
            depth = Depth("whole-numbered floats")
        elif peak <= _FRACTIONS_PEAK:
            depth = Depth("fractional floats", is_whole=False, is_fractions=True)
        else:
            depth = Depth("floats", is_whole=False)
        mean = float(np.mean(known / peak)) * peak  # scaled, so that the sum cannot overflow
        return cls(depth, known.size, mean, peak)


@dataclass
class _Group:
    """The signals of one depth. The example is the one with the largest value."""

    depth: Depth
    example: str = ""
    count: int = 0
    peak: float = 0.0

    def __str__(self) -> str:
        return f"{self.depth.label} ({self.count}, with values up to {self.peak:.5g} in {self.example})"


class Units:
    """A tally of the depths of a collection's signals."""

    def __init__(self) -> None:
        self._groups: dict[Depth, _Group] = {}
        self._size = 0
        self._mean = 0.0

    def add(self, name: str, extent: Extent) -> None:
        """Count one more signal."""
        group = self._groups.setdefault(extent.depth, _Group(extent.depth))
        group.count += 1
        if extent.peak > group.peak:
            group.peak = extent.peak
            group.example = name
        self._size += extent.size
        self._mean += (extent.mean - self._mean) * (extent.size / self._size)

    def doubt_about_mixture(self) -> str | None:
        """A sentence that names the depths, if they are not all in one unit."""
        groups = sorted(self._groups.values(), key=lambda group: group.peak)
        if not any(_is_in_smaller_numbers(low, high) for low in groups for high in groups):
            return None
        return (
            f"the signals seem to be in mixed units: {' and '.join(map(str, groups))}; their values were taken as they "
            "are, so bring them to one scale (16 bits are 257 times 8 bits), or use each kind by itself"
        )

    def doubt_about_model(self, model: Model) -> str | None:
        """A sentence that gives both levels, if the model cannot have been fitted to signals in these units."""
        if model.lowpass is None or not self._groups:
            return None
        mean, deviation = model.lowpass
        if mean <= deviation:
            return None  # only intensities, which are mostly above 0, show their unit in their mean

        groups = list(self._groups.values())
        white_of_model = min((white for white in _WHITE_LEVELS if white >= mean), default=math.inf)
        is_too_bright = self._mean > _OVERSHOOT * max(white_of_model, mean + deviation)
        is_too_faint = all(_cannot_reach(group.depth, mean) for group in groups)
        if not is_too_bright and not is_too_faint:
            return None
        return (
            f"the model was fitted to signals with a mean of {mean:.5g}, and these seem to be in other units, with a "
            f"mean of {self._mean:.5g}: {' and '.join(map(str, groups))}; their values were taken as they are, so "
            "bring them to the model's scale, or fit a model to signals like them"
        )


def _is_in_smaller_numbers(low: _Group, high: _Group) -> bool:
    """Whether the first group would have to be scaled up to match the second."""
    if low.depth.is_fractions:
        return high.depth.is_whole and high.peak > _FEWEST_LEVELS
    if low.depth.white is None:
        looks_like_8_bits = 64 < low.peak <= 255
        return looks_like_8_bits and high.depth.white is not None and high.peak > _FAINTER * 255
    if high.depth.white is None:
        return high.peak > _OVERSHOOT * low.depth.white
    return high.peak > low.depth.white


def _cannot_reach(depth: Depth, mean: float) -> bool:
    """Whether signals that are stored in this way are too faint to have that mean."""
    if depth.is_fractions:
        return mean > _FEWEST_LEVELS
    return depth.white is not None and mean > depth.white
