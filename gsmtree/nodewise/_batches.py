"""Pack a tree's nodes into rows, whole or as batches of one standard size.

The trees of a forest are independent, so it can be solved batch by batch. Then one compiled program serves every
image size, working memory stays bounded, and the batches share out over the cores.
"""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmtree.nodewise._algebra import Matrix, Vector
from gsmtree.nodewise._sweeps import Layout
from gsmtree.trees import Tree

Item = TypeVar("Item")
Result = TypeVar("Result")

_WIDTH = 2048  # a row's working set stays in the second-level cache
_ROWS = 48
_ROW_OVERHEAD = 32  # visiting a row costs about as much as this many nodes


@dataclass(frozen=True, eq=False)
class Batch:
    """Whole trees of a forest, packed into rows.

    Indices are int32, which means the same to JAX whether x64 is on or off; it remembers how it first read an array.

    Attributes
    ----------
    node : (rows, width)
        The node in each slot. An empty slot repeats a node of its row's level, so that arithmetic there stays finite.
    level : (rows,)
        The level of each row.
    """

    layout: Layout
    node: NDArray[np.int32]
    level: NDArray[np.int32]

    def by_node(self, values: Any) -> Any:
        """Pack arrays that have a leading axis of nodes."""
        return jax.tree.map(lambda v: v[self.node], values)

    def by_level(self, values: Any) -> Any:
        """Pack arrays that have a leading axis of levels."""
        return jax.tree.map(lambda v: v[self.level], values)

    def unpacked(self, values: Vector | Matrix) -> Array:
        """The nodes' values in order, as one array. Unlike `unpack` it can be traced."""
        return jax.tree.map(lambda entry: entry.ravel()[self.slots], values).array()

    @functools.cached_property
    def slots(self) -> NDArray[np.int32]:
        """The flat indices of the filled slots, in the order of their nodes."""
        return np.flatnonzero(self.layout.filled).astype(np.int32)


@functools.lru_cache(maxsize=8)
def whole_tree(tree: Tree) -> Batch:
    """All of a tree as one batch, with no spare rows."""
    width = _best_width(tree.sizes)
    return _pack(tree, np.arange(tree.size), width, _rows_needed(tree.sizes, width))


@functools.lru_cache(maxsize=4)
def split_forest(tree: Tree) -> tuple[Batch, ...]:
    """A forest as batches of equal shape: the standard one, unless a single tree is too large or too deep for it."""
    level = tree.level
    tree_size = np.bincount(tree.root, minlength=tree.size)
    nodes_before = (np.cumsum(tree_size) - tree_size)[tree.root]
    largest = nodes_before == nodes_before[tree_size.argmax()]
    standard = _rows_needed(np.bincount(level[largest]), _WIDTH) <= _ROWS // 2

    count = -(-tree.size // max(_ROWS * _WIDTH, tree_size.max()))
    while True:
        count += count > 1 and count % 2  # an even count shares out better over the cores
        batch_of = nodes_before * count // tree.size
        sizes = np.bincount(batch_of * tree.levels + level, minlength=count * tree.levels).reshape(count, -1)
        width = _WIDTH if standard else _best_width(sizes.max(axis=0))
        rows = max(_rows_needed(by_level, width) for by_level in sizes)
        if rows <= _ROWS or not standard:
            break
        count += 1 + count // 32
    rows = _ROWS if standard else 1 << (rows - 1).bit_length()  # near sizes share a compilation
    members = np.split(np.argsort(batch_of, kind="stable"), np.cumsum(sizes.sum(axis=1))[:-1])
    return tuple(_pack(tree, nodes, width, rows) for nodes in members if nodes.size)


def unpack(batches: Sequence[Batch], packed: Sequence[Vector] | Sequence[Matrix]) -> NDArray:
    """Gather the batches' values into one array of shape (nodes, d) or (nodes, d, d)."""
    size = sum(batch.slots.size for batch in batches)
    out = np.empty((*packed[0].shape, size), jax.tree.leaves(packed[0])[0].dtype)
    for batch, values in zip(batches, packed, strict=True):
        slots = batch.slots.astype(np.intp)
        nodes = batch.node.take(slots).astype(np.intp)
        for index, entry in values.items():
            out[index][nodes] = np.asarray(entry).take(slots)
    return np.moveaxis(out, -1, 0)


def map_batches(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """`function` of each item, on all cores. Compiled code releases the interpreter's lock, so threads suffice."""
    if len(items) == 1:
        return [function(items[0])]
    x64 = jax.enable_x64.value  # a context manager sets this for the caller's thread alone

    def run(item: Item) -> Result:
        with jax.enable_x64(x64):
            return jax.block_until_ready(function(item))

    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(run, items))
    finally:
        pool.shutdown(cancel_futures=True)


def cores() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _rows_needed(sizes: NDArray, width: int) -> int:
    return int((-(-sizes // width)).sum())


def _best_width(sizes: NDArray) -> int:
    widths = [1 << k for k in range(int(sizes.max() > 1), _WIDTH.bit_length())]  # 1 is for chains alone
    return min(widths, key=lambda width: _rows_needed(sizes, width) * (width + _ROW_OVERHEAD))


def _pack(tree: Tree, nodes: NDArray, width: int, rows: int) -> Batch:
    """Lay out `nodes`, which are sorted and include all their ancestors."""
    sizes = np.diff(np.searchsorted(nodes, tree.starts))
    level_rows = -(-sizes // width)
    gaps = np.cumsum(level_rows * width - sizes) - (level_rows * width - sizes)
    slot = np.arange(nodes.size) + np.repeat(gaps, sizes)

    slot_of = np.empty(tree.size + 1, np.int32)
    slot_of[nodes], slot_of[-1] = slot, rows * width

    def spread(values: NDArray, empty: int) -> Any:
        packed = np.full(rows * width, empty, np.int32)
        packed[slot] = values
        return packed.reshape(rows, width)

    node = spread(nodes, -1)
    links = [spread(slot_of[above[nodes]], rows * width) for above in (tree.parent, tree.root)]
    layout = Layout(links[0], links[1], filled=node >= 0)
    node = np.maximum.accumulate(node.ravel()).reshape(rows, width)
    return Batch(layout, node, np.searchsorted(tree.starts, node[:, 0], side="right").astype(np.int32) - 1)
