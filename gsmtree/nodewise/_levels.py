"""A forest packed level by level, for passes in which each node holds a whole vector of states.

- A *level* is an array of slots, of shape (parts, width). Each slot holds one node, or is empty.
- A *part* is the nodes of a level that share their parameters, such as one orientation. So a level's work is a few
  matrix products, and each level may have its own number of states.
- A *level group* is a run of levels with one shape. It runs as one compiled loop, so a long chain costs no more to
  compile than a short one. In a shallow tree each level is a group by itself.
- A *batch* is some whole trees. All batches have one shape and the links are data, so a new size of signal compiles
  nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from gsmtree.trees import Tree

_ByNode = Int[np.ndarray, " nodes"]
_ByLevel = Int[np.ndarray, " levels"]
_BySlot = Int[np.ndarray, "batches levels parts width"]

_NO_PARENT = np.iinfo(np.int32).max  # out of range, so that the message of a root or an empty slot is dropped
_MOST_UNGROUPED_LEVELS = 16  # a tree of up to this many levels gives each its own shape
_MOST_SLOTS_PER_NODE = 8  # a lopsided forest that would need more padding than this is kept in one batch
_LEVEL_OVERHEAD = 8  # slots that are counted on top of each level's width, so that narrow levels group together


@dataclass(frozen=True, eq=False)
class LevelLayout:
    """Where a forest's nodes sit when whole trees are packed into batches, level by level. Build one with `of`.

    Attributes
    ----------
    level_groups
        The levels in each group, coarsest first. The levels of a group have one shape, and run as one loop.
    node : list of (batches, levels, parts, width)
        For each level group, the node in each slot, or -1 if the slot is empty.
    parent : list of (batches, levels, parts, width)
        For each level group, the flat index of the parent's slot in the (parts, width) of the level above. It is out
        of range for a root or an empty slot.
    """

    level_groups: tuple[range, ...]
    node: list[_BySlot]
    parent: list[_BySlot]

    @classmethod
    def of(
        cls,
        tree: Tree,
        part: _ByNode | None = None,
        batch_size: int | None = None,
        counts: Sequence[int] = (),
    ) -> "LevelLayout":
        """Pack a forest.

        Parameters
        ----------
        tree
            Any tree or forest.
        part : (nodes,)
            The part of its level that each node lies in, counted from 0. By default each level is one part.
        batch_size
            About how many slots a batch should have. By default the whole forest is one batch.
        counts : (levels,)
            Each level's number of parts. It is needed only if a level's last part may be empty.

        Returns
        -------
        LevelLayout
            It holds each node once, in the same batch as its parent.
        """
        if part is None:
            part = np.zeros(tree.size, int)
        parts = np.array(counts) if counts else _max_by_level(tree, part) + 1

        batch, widths = _assign_batches(tree, part, parts, batch_size)
        level_groups = _group_levels(parts, widths)
        widths = _padded_within_groups(widths, level_groups)

        level = tree.level
        slot_in_level = part * widths[level] + _rank_in_part(tree, part, batch)
        level_starts = np.cumsum([0, *(parts * widths)])
        slot_in_batch = level_starts[level] + slot_in_level

        def packed(values: _ByNode, empty: int) -> list[_BySlot]:
            batches = batch.max() + 1
            slots = np.full((batches, level_starts[-1]), empty, np.int32)
            slots[batch, slot_in_batch] = values

            by_group = []
            for group in level_groups:
                group_slots = slots[:, level_starts[group.start] : level_starts[group.stop]]
                by_group.append(group_slots.reshape(batches, len(group), parts[group.start], -1))
            return by_group

        node = packed(np.arange(tree.size), empty=-1)
        # A root's parent is -1, which reads the appended entry.
        parent = packed(np.append(slot_in_level, _NO_PARENT)[tree.parent], empty=_NO_PARENT)
        return cls(level_groups, node, parent)

    @property
    def batches(self) -> int:
        """The number of batches."""
        return len(self.node[0])


def _assign_batches(tree: Tree, part: _ByNode, parts: _ByLevel, batch_size: int | None) -> tuple[_ByNode, _ByLevel]:
    """Each node's batch, and each level's width. Trees of one shape give the same widths however many there are."""
    if batch_size is None:
        return _one_batch(tree, part)

    tree_widths = _widths(tree, part, batch=tree.root)
    trees_per_batch = max(batch_size // int(tree_widths @ parts), 1)
    root_rank = _rank_in_part(tree, part, batch=0)[tree.root]
    batch = root_rank // trees_per_batch

    # A batch takes that many roots from each part and level, and their descendants may all fall in one part.
    share_per_tree = -(-_widths(tree, part, batch) // trees_per_batch)
    widths = trees_per_batch * np.maximum(tree_widths, share_per_tree)

    slots = (batch.max() + 1) * (widths @ parts)
    if slots > _MOST_SLOTS_PER_NODE * max(tree.size, batch_size):
        return _one_batch(tree, part)
    return batch, widths


def _one_batch(tree: Tree, part: _ByNode) -> tuple[_ByNode, _ByLevel]:
    batch = np.zeros(tree.size, int)
    return batch, _widths(tree, part, batch)


def _widths(tree: Tree, part: _ByNode, batch: _ByNode) -> _ByLevel:
    """For each level, the most nodes that any part of any batch has."""
    return _max_by_level(tree, _rank_in_part(tree, part, batch)) + 1


def _max_by_level(tree: Tree, values: _ByNode) -> _ByLevel:
    return np.maximum.reduceat(values, tree.starts[:-1])


def _rank_in_part(tree: Tree, part: _ByNode, batch: _ByNode | int) -> _ByNode:
    """For each node, how many earlier nodes have the same batch, level and part."""
    key = (batch * tree.levels + tree.level) * (part.max() + 1) + part
    order = np.argsort(key, kind="stable")
    run_starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    run_lengths = np.diff(run_starts, append=tree.size)

    rank = np.empty_like(order)
    rank[order] = np.arange(tree.size) - np.repeat(run_starts, run_lengths)
    return rank


def _group_levels(parts: _ByLevel, widths: _ByLevel) -> tuple[range, ...]:
    """One group for each level of a shallow tree, and a few long groups for a deep one."""
    levels = len(widths)
    if levels <= _MOST_UNGROUPED_LEVELS:
        return tuple(range(level, level + 1) for level in range(levels))

    costs = (widths + _LEVEL_OVERHEAD).tolist()
    part_counts = parts.tolist()
    groups = []
    start = 0
    while start < levels:
        stop = _end_of_run(costs, part_counts, start)
        # The run's first level stands alone, as the level above it has another shape.
        groups.append(range(start, start + 1))
        if stop > start + 1:
            groups.append(range(start + 1, stop))
        start = stop
    return tuple(groups)


def _end_of_run(costs: list[int], parts: list[int], start: int) -> int:
    """Where a run of levels ends: at another number of parts, or where padding would more than double its cost."""
    largest = costs[start]
    total = costs[start]
    for level in range(start + 1, len(costs)):
        largest = max(largest, costs[level])
        total += costs[level]
        padded_total = largest * (level + 1 - start)
        if parts[level] != parts[start] or padded_total > 2 * total:
            return level
    return len(costs)


def _padded_within_groups(widths: _ByLevel, level_groups: Sequence[range]) -> _ByLevel:
    """Give a group and the level above it one width, since a loop must pass on its messages in one shape."""
    padded = widths.copy()
    for group in level_groups:
        if len(group) > 1:
            levels = slice(group.start - 1, group.stop)
            padded[levels] = padded[levels].max()
    return padded
