"""The block tree's forest: two levels of hidden nodes over grids of blocks, with one grid for each shift."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from gsmtree.models.discrete._states import Wiring
from gsmtree.trees import Coefficients, Tree

CHILDREN = 4  # of a hidden node, in a 2x2 group. Each of the four places is a part, with transitions of its own.
# Nodes in a batch: 24 trees, each of 1 + 4 + 16. Many more outgrow the cache, and so do rows of a power of two.
BATCH_SIZE = 24 * 21

TREE_SIDE = 4  # leaves along a side of one tree


class _Positions(NamedTuple):
    """Where each node of a level lies: on which grid, and in which row and column of it."""

    grid: Int[np.ndarray, " nodes"]
    row: Int[np.ndarray, " nodes"]
    column: Int[np.ndarray, " nodes"]

    def place_in_group(self) -> Int[np.ndarray, " nodes"]:
        """Each node's place in its 2x2 group, from 0 to 3 in reading order."""
        return 2 * (self.row % 2) + self.column % 2

    def grouped(self) -> tuple["_Positions", Int[np.ndarray, " nodes"]]:
        """The positions of the 2x2 groups, which are the level above, and the group that each node is in."""
        row = self.row // 2
        column = self.column // 2
        side = max(row.max(), column.max()) + 1
        key = (self.grid * side + row) * side + column
        _, first_member, group = np.unique(key, return_index=True, return_inverse=True)
        return _Positions(self.grid[first_member], row[first_member], column[first_member]), group


@functools.lru_cache(maxsize=12)
def block_wiring(shape: tuple[int, ...], first: int, d: int, batch_size: int) -> Wiring:
    """Roots, parents and leaves over grids of blocks. The leaves emit the coefficients' nodes from `first` on."""
    grid, row, column = np.indices(_as_grids(shape)).reshape(3, -1)

    # Each grid's trees start at another offset, so that the trees' edges fall in different places.
    row_offset = grid % TREE_SIDE
    column_offset = (grid + grid // TREE_SIDE) % TREE_SIDE
    leaves = _Positions(grid, row + row_offset, column + column_offset)
    parents, parent_of_leaf = leaves.grouped()
    roots, root_of_parent = parents.grouped()

    root_count = len(roots.grid)
    parent_count = len(parents.grid)
    tree = Tree(
        shapes=((root_count,), (parent_count,), (len(leaves.grid),)),
        parent=np.concatenate([np.full(root_count, -1), root_of_parent, root_count + parent_of_leaf]),
    )
    part = np.concatenate([np.zeros(root_count, int), parents.place_in_group(), leaves.place_in_group()])

    # Hidden nodes emit nothing, so any valid row serves for them.
    leaf_index = np.maximum(np.arange(tree.size) - root_count - parent_count, 0)
    return Wiring(tree, part, first + leaf_index, d, batch_size, parts=(1, CHILDREN, CHILDREN))


def grids_without_padding(signals: Sequence[Coefficients]) -> list[Coefficients]:
    """Every level's grids, cut to the blocks that lie inside the image. Those of one shape and noise are stacked."""
    alike = defaultdict(list)
    noises = {}
    for y in signals:
        for band, inside, noise in zip(y.bands, y.tree.split(y.inside), y.noise, strict=True):
            shape = _as_grids(inside.shape)
            grids = _inner_rectangle(band.reshape(*shape, y.d), inside.reshape(shape))
            key = grids.shape[1:], noise.tobytes()
            alike[key].append(grids)
            noises[key] = noise

    stacks = []
    for key, group in alike.items():
        stack = np.concatenate(group)
        tree = Tree.from_shapes([stack.shape[:-1]])
        stacks.append(Coefficients(tree, stack.reshape(tree.size, -1), noises[key][None], unit=signals[0].unit))
    return stacks


def _inner_rectangle(
    grids: Float[np.ndarray, "grids rows columns d"], inside: Bool[np.ndarray, "grids rows columns"]
) -> Float[np.ndarray, "grids inner_rows inner_columns d"]:
    """The largest rectangle of blocks that lies inside the image on every grid; all of them if there is none."""
    rows = inside.any(axis=2).all(axis=0)
    columns = inside.any(axis=1).all(axis=0)
    if rows.any() and columns.any():
        return grids[:, rows][:, :, columns]
    return grids


def _as_grids(shape: tuple[int, ...]) -> tuple[int, ...]:
    """A level's shape as (grids, rows, columns), with 1 for any leading axis that it lacks."""
    return (1, 1, *shape)[-3:]
