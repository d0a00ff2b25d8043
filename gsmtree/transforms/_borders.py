"""The extension of a signal to the periodic grid that a pyramid's filters run on.

The grid's sides halve evenly at every level. That is what makes the transform exact at any size,
and makes every level a whole grid of the tree. The signal keeps its origin, and all padding follows
it: first the mirror image of its end, and then that of its start, which wraps round to meet it.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from gsmtree.transforms._transform import Samples, Shape

GridSamples = Float[np.ndarray, "*grid"]


@dataclass(frozen=True)
class Grid:
    """The periodic domain that a signal is extended to, and how many times it is halved."""

    shape: Shape
    levels: int

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def scales(self) -> range:
        """The scale j of each level, from the coarsest to 1. Its cells are 2^j samples wide."""
        return range(self.levels, 0, -1)

    def halved(self, times: int) -> Shape:
        """The shape after so many halvings."""
        return tuple(side // 2**times for side in self.shape)


def extend(signal: Samples, grid: Grid, wraps: bool = True) -> GridSamples:
    """Pad a signal to the grid by mirroring both ends of each axis, or only the last if no filter `wraps` round."""
    for axis, grid_side in enumerate(grid.shape):
        side = signal.shape[axis]
        padding = grid_side - side
        if padding > 0:
            before = padding // 2 if wraps else 0
            sources = np.pad(np.arange(side), (before, padding - before), mode="symmetric")
            signal = signal.take(np.roll(sources, -before), axis)
    return signal


def crop(extended: GridSamples, shape: Shape) -> Samples:
    """Undo `extend`, for a signal of this shape."""
    return extended[tuple(slice(side) for side in shape)]


def cells_inside(signal_shape: Shape, grid: Grid, level_shape: Shape) -> Bool[np.ndarray, "*level"]:
    """Whether each cell of a level has its centre on the signal. The first cell always counts."""
    window = []
    for side, grid_side, cells in zip(signal_shape, grid.shape, level_shape, strict=True):
        count = max(round(side * cells / grid_side), 1)
        window.append(slice(count))

    inside = np.zeros(level_shape, bool)
    inside[tuple(window)] = True
    return inside
