"""Pack a forest's nodes into rows, whole or as batches of one standard shape.

The trees of a forest are independent, so it can be solved batch by batch. Then one compiled program
serves every image size, working memory stays bounded, and the batches share out over the cores.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from gsmtree.nodewise._batches import Batch
from gsmtree.nodewise._layout import Layout
from gsmtree.trees import Tree

_STANDARD_WIDTH = 2048  # a row's working set stays in the second-level cache
_STANDARD_ROWS = 48  # so a standard batch holds up to 98,304 nodes
_ROW_OVERHEAD = 32  # visiting a row costs about as much as this many nodes


@functools.lru_cache(maxsize=8)
def whole_tree(tree: Tree) -> Batch:
    """Pack all of a forest as one batch.

    Parameters
    ----------
    tree
        A tree or a forest.

    Returns
    -------
    Batch
        It has no spare rows, and the width at which a sweep costs least.
    """
    width = _best_width(tree.sizes)
    return _pack(tree, np.arange(tree.size), width, _rows_needed(tree.sizes, width))


@functools.lru_cache(maxsize=4)
def split_forest(tree: Tree) -> tuple[Batch, ...]:
    """Pack a forest as batches of whole trees.

    Parameters
    ----------
    tree
        A tree or a forest.

    Returns
    -------
    tuple of Batch
        All have one shape. It is the standard one, 48 rows of 2048 slots, unless a single tree is
        too large or too deep for that.
    """
    level = tree.level
    tree_size = np.bincount(tree.root, minlength=tree.size)  # indexed by the tree's root
    # For each node, the number of nodes in the trees that come before its own.
    nodes_before = (np.cumsum(tree_size) - tree_size)[tree.root]

    in_largest_tree = nodes_before == nodes_before[tree_size.argmax()]
    rows_of_largest = _rows_needed(np.bincount(level[in_largest_tree]), _STANDARD_WIDTH)
    is_standard = rows_of_largest <= _STANDARD_ROWS // 2

    # Start from the fewest batches that could hold the nodes, and add more until their rows fit.
    capacity = max(_STANDARD_ROWS * _STANDARD_WIDTH, tree_size.max())
    count = math.ceil(tree.size / capacity)
    while True:
        if count > 1:
            count += count % 2  # an even count shares out better over the cores
        batch_of_node = nodes_before * count // tree.size
        level_sizes = np.bincount(batch_of_node * tree.levels + level, minlength=count * tree.levels)
        level_sizes = level_sizes.reshape(count, tree.levels)

        width = _STANDARD_WIDTH if is_standard else _best_width(level_sizes.max(axis=0))
        rows = max(_rows_needed(sizes, width) for sizes in level_sizes)
        if rows <= _STANDARD_ROWS or not is_standard:
            break
        count += 1 + count // 32

    # Rounding up lets forests of nearly the same size share a compilation.
    rows = _STANDARD_ROWS if is_standard else _next_power_of_two(rows)
    batch_ends = np.cumsum(level_sizes.sum(axis=1))
    members = np.split(np.argsort(batch_of_node, kind="stable"), batch_ends[:-1])
    return tuple(_pack(tree, nodes, width, rows) for nodes in members if nodes.size)


def _pack(tree: Tree, nodes: NDArray, width: int, rows: int) -> Batch:
    """Lay out `nodes`, which are sorted and include all their ancestors."""
    level_sizes = np.diff(np.searchsorted(nodes, tree.starts))
    padding = -level_sizes % width  # the empty slots that complete each level's last row
    padding_before = np.cumsum(padding) - padding
    slots = np.arange(nodes.size) + np.repeat(padding_before, level_sizes)

    past_the_end = rows * width
    slot_of_node = np.empty(tree.size + 1, np.int32)
    slot_of_node[nodes] = slots
    slot_of_node[-1] = past_the_end  # a root's parent is -1

    def in_rows(values: NDArray, empty: int) -> NDArray:
        packed = np.full(rows * width, empty, np.int32)
        packed[slots] = values
        return packed.reshape(rows, width)

    node = in_rows(nodes, empty=-1)
    parent = in_rows(slot_of_node[tree.parent[nodes]], empty=past_the_end)
    root = in_rows(slot_of_node[tree.root[nodes]], empty=past_the_end)
    layout = Layout(parent, root, node >= 0)  # type: ignore[arg-type]  # NumPy's until it is used

    # An empty slot repeats the last node before it.
    node = np.maximum.accumulate(node.ravel()).reshape(rows, width)
    level = np.searchsorted(tree.starts, node[:, 0], side="right").astype(np.int32) - 1
    return Batch(layout, node, level)


def _rows_needed(level_sizes: NDArray, width: int) -> int:
    """The rows that levels of these sizes take, when each level starts a new row."""
    return int(((level_sizes + width - 1) // width).sum())


def _best_width(level_sizes: NDArray) -> int:
    """The power of two, up to the standard width, at which a sweep costs least."""

    def cost(width: int) -> int:
        return _rows_needed(level_sizes, width) * (width + _ROW_OVERHEAD)

    least_exponent = 1 if level_sizes.max() > 1 else 0  # a width of 1 marks a chain
    return min((2**k for k in range(least_exponent, _STANDARD_WIDTH.bit_length())), key=cost)


def _next_power_of_two(n: int) -> int:
    """The least power of two that is n or more."""
    return 1 << (n - 1).bit_length()
