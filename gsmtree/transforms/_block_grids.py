"""Shifted grids of square blocks over an image: cutting the blocks out, and averaging them back.

Grid k starts `offsets[k]` pixels above and to the left of the image, which is mirrored to fill the
blocks at its edges. A pixel lies in one block of each grid, and their values x_k for it give

    x = sum of w_k x_k / sum of w_k.

Along each axis, w_k is the window at the pixel's place in its block, times a power of the fraction
of that block which lies on the image.
"""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.typing import DTypeLike

from gsmtree.transforms._transform import Shape

Image = Float[np.ndarray, "height width"]
GridBlocks = Float[np.ndarray, "rows columns side*side"]

# The power in w_k. A block that hangs over the edge counts for less, as mirrored noise misleads.
_OVERHANG_POWER = 3


@dataclass(frozen=True)
class BlockGrids:
    """`shifts` grids of blocks of `side` by `side` pixels, over an image of one shape."""

    image_shape: Shape
    shifts: int
    side: int

    @property
    def offsets(self) -> Int[np.ndarray, "shifts 2"]:
        """How many pixels each grid starts before the image, along each axis."""
        return _spread_out_offsets(self.side)[: self.shifts]

    @functools.cached_property
    def shape(self) -> Shape:
        """(shifts, rows, columns), with enough blocks for the grid that starts furthest out."""
        height, width = self.offsets.max(axis=0) + self.image_shape
        return self.shifts, math.ceil(height / self.side), math.ceil(width / self.side)

    def inside(self) -> Bool[np.ndarray, "shifts rows columns"]:
        """Whether each block lies wholly on the image, or as far as any block of its grid does."""
        down = self._fractions_inside(axis=0)
        across = self._fractions_inside(axis=1)
        rows = down == down.max(axis=1, keepdims=True)
        columns = across == across.max(axis=1, keepdims=True)
        return rows[:, :, None] & columns[:, None]

    def cut(self, image: Image) -> Iterator[Float[np.ndarray, "rows*columns side*side"]]:
        """Each grid's blocks in turn, with the pixels of a block in one row."""
        side = self.side
        _, rows, columns = self.shape
        padded = np.pad(image, (side, 2 * side), "symmetric")
        for top, left in (side - self.offsets).tolist():
            covered = padded[top : top + rows * side, left : left + columns * side]
            blocks = covered.reshape(rows, side, columns, side).swapaxes(1, 2)
            yield blocks.reshape(-1, side**2)

    def join(self, blocks: GridBlocks, k: int) -> Image:
        """The image that the blocks of grid k make up."""
        side = self.side
        _, rows, columns = self.shape
        covered = blocks.reshape(rows, columns, side, side).swapaxes(1, 2).reshape(rows * side, -1)

        top, left = self.offsets[k]
        height, width = self.image_shape
        return covered[top : top + height, left : left + width]

    def average(
        self,
        grids: Iterable[GridBlocks],
        window: Float[np.ndarray, "side"],
        dtype: DTypeLike,
    ) -> Image:
        """The weighted mean x of the images that the grids make up."""
        down = self._weights(window, axis=0)
        across = self._weights(window, axis=1)

        total = np.zeros(self.image_shape, dtype)
        for k, blocks in enumerate(grids):
            total += self.join(blocks, k) * down[k, :, None].astype(dtype) * across[k].astype(dtype)
        total /= (down.T @ across).astype(dtype)
        return total

    def _fractions_inside(self, axis: int) -> Float[np.ndarray, "shifts blocks"]:
        """The fraction of each block's side that lies on the image, along one axis."""
        blocks = self.shape[1 + axis]
        edges = self.side * np.arange(blocks + 1) - self.offsets[:, axis, None]
        return np.diff(np.clip(edges, 0, self.image_shape[axis])) / self.side

    def _weights(
        self,
        window: Float[np.ndarray, "side"],
        axis: int,
    ) -> Float[np.ndarray, "shifts pixels"]:
        """One axis's factor of w_k, at each pixel of the image along it."""
        block_weights = self._fractions_inside(axis) ** _OVERHANG_POWER
        over_grid = np.multiply.outer(block_weights, window).reshape(self.shifts, -1)
        places = self.offsets[:, axis, None] + np.arange(self.image_shape[axis])
        return np.take_along_axis(over_grid, places, axis=1)


@functools.cache
def _spread_out_offsets(side: int) -> Int[np.ndarray, "side*side 2"]:
    """Every offset within a block, in an order whose first few are always well spread.

    Each is as far as it can be from those before it, in a row and a column that they use least.
    """
    points = np.indices((side, side)).reshape(2, -1).T
    separations = np.abs(points[:, None] - points)
    separations = np.minimum(separations, side - separations)  # offsets wrap round

    # The cost of choosing both points of a pair. No point can be chosen twice.
    costs = np.exp(-np.hypot(*separations.T))
    costs += np.count_nonzero(separations == 0, axis=2)
    np.fill_diagonal(costs, np.inf)

    order = [0]
    while len(order) < len(points):
        total_costs = costs[order].sum(axis=0).round(9)  # so that rounding errors break no tie
        order.append(int(total_costs.argmin()))
    return points[order]
