"""A forest packed level by level, for passes in which each node holds a whole vector of states.

A level is a rung of shape (parts, width). The nodes of one part share their parameters, so a rung's work is a few
matrix products, and each level may have its own number of states. A run of rungs with one shape is a flight, which
runs as one compiled loop, so a long chain costs no more to compile than a short one. The links are data, and a forest
is cut into chunks of one shape, so a new size of signal compiles nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from gsmtree.trees import Tree

_NOWHERE = np.iinfo(np.int32).max  # the parent of a root or of an empty slot
_UNROLLED = 16  # a tree of up to this many levels gives each its own shape
_WASTE = 8  # the most slots for each node, before a lopsided forest is kept in one chunk


@dataclass(frozen=True, eq=False)
class LevelLayout:
    """Whole trees in chunks. Each array is a list over level_groups, of shape (chunks, levels, parts, width).

    Attributes
    ----------
    level_groups
        The levels that each flight holds.
    node
        The node in each slot, or -1.
    parent
        The flat index of the parent's slot in the rung above.
    """

    level_groups: tuple[range, ...]
    node: list[NDArray[np.int32]]
    parent: list[NDArray[np.int32]]

    @classmethod
    def of(
        cls, tree: Tree, part: NDArray | None = None, batch_size: int | None = None, counts: Sequence[int] = ()
    ) -> "LevelLayout":
        """Pack a forest whose nodes lie in these parts of their levels, in batches of about `batch_size` slots.

        `counts` gives each level's number of parts, if the last may be empty.
        """
        part = np.zeros(tree.size, int) if part is None else part
        level, parts = tree.level, np.array(counts or np.maximum.reduceat(part, tree.starts[:-1]) + 1)
        chunk, widths = _chunks(tree, part, parts, batch_size)
        level_groups = _flights(parts, widths)
        for flight in level_groups:
            if len(flight) > 1:  # a loop hands on its messages in one shape, from the rung above it too
                widths[flight.start - 1 : flight.stop] = widths[flight.start - 1 : flight.stop].max()

        rank = _rank((chunk * tree.levels + level) * parts.max() + part)
        slot, starts = part * widths[level] + rank, np.cumsum([0, *(parts * widths)])
        packed = np.empty((2, chunk.max() + 1, starts[-1]), np.int32)
        packed[0], packed[1] = -1, _NOWHERE
        packed[:, chunk, starts[level] + slot] = np.arange(tree.size), np.append(slot, _NOWHERE)[tree.parent]
        node, parent = (
            [a[:, starts[f.start] : starts[f.stop]].reshape(len(a), len(f), parts[f.start], -1) for f in level_groups]
            for a in packed
        )
        return cls(level_groups, node, parent)

    @property
    def batches(self) -> int:
        """The number of chunks."""
        return len(self.node[0])


def sweep_levels_up(
    step: Callable[..., tuple[Array, Any]], parents: Sequence[Array], *inputs: Sequence[Any]
) -> list[Any]:
    """Visit the rungs from the leaves up. Each input is a list over level_groups, with a leading axis of levels.

    `step(inbox, *inputs)` gets the sum of each node's children's messages, of shape (parts, states, width) or 0 where
    there are none, and returns the nodes' own messages and its result.
    """
    inbox: Any = 0.0
    results = []
    for k in reversed(range(len(parents))):
        above = parents[max(k - 1, 0)].shape[1:]

        def visit(inbox: Array, rung: tuple, above: tuple[int, ...] = above) -> tuple[Array, Any]:
            message, result = step(inbox, *rung[1:])
            boxes = jnp.zeros((above[0] * above[1], message.shape[1]), message.dtype)
            return boxes.at[rung[0]].add(message.mT, mode="drop").reshape(*above, -1).mT, result

        inbox, result = _loop(visit, inbox, (parents[k], *(values[k] for values in inputs)), reverse=True)
        results.append(result)
    return results[::-1]


def sweep_levels_down(
    step: Callable[..., tuple[Array, Any]], top: Array, parents: Sequence[Array], *inputs: Sequence
) -> list:
    """Visit the rungs from the roots down.

    `step(received, *inputs)` gets each node's parent's message, of shape (parts, states, width), and returns the nodes'
    own messages and its result. `top` (states,) is what the first level gets. A lower root gets some message or other.
    """

    def visit(sent: Array, rung: tuple) -> tuple[Array, Any]:
        return step(sent.mT.reshape(-1, sent.shape[1]).at[rung[0]].get(mode="clip").mT, *rung[1:])

    sent, results = top[None, :, None], []
    for rungs in zip(parents, *inputs, strict=True):
        sent, result = _loop(visit, sent, rungs, reverse=False)
        results.append(result)
    return results


def _loop(visit: Callable[[Any, tuple], tuple[Any, Any]], carry: Any, rungs: tuple, reverse: bool) -> tuple[Any, Any]:
    first = jax.tree.map(lambda values: values[0], rungs)
    if len(rungs[0]) == 1:
        carry, result = visit(carry, first)
        return carry, jax.tree.map(lambda values: values[None], result)
    like = jax.eval_shape(visit, carry, first)[0]
    return lax.scan(visit, jnp.broadcast_to(carry, like.shape).astype(like.dtype), rungs, reverse=reverse)


def _rank(groups: NDArray) -> NDArray:
    """How many earlier entries have each entry's value."""
    order = np.argsort(groups, kind="stable")
    firsts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.repeat(firsts, np.diff(firsts, append=len(order)))
    return rank


def _chunks(tree: Tree, part: NDArray, parts: NDArray, batch_size: int | None) -> tuple[NDArray, NDArray]:
    """Each node's chunk, and each level's width. Like trees give the same widths however many there are."""
    level = tree.level

    def widths_of(group: NDArray) -> NDArray:
        return np.maximum.reduceat(_rank((group * tree.levels + level) * parts.max() + part), tree.starts[:-1]) + 1

    if batch_size is not None:
        widest = widths_of(tree.root)
        trees = max(batch_size // int(widest @ parts), 1)
        chunk = _rank(level * parts.max() + part)[tree.root] // trees
        widest = np.maximum(widest, -(-widths_of(chunk) // trees))  # roots in other parts may bring more
        if (chunk.max() + 1) * trees * (widest @ parts) <= _WASTE * max(tree.size, batch_size):
            return chunk, trees * widest
    whole = np.zeros(tree.size, int)
    return whole, widths_of(whole)


def _flights(parts: NDArray, widths: NDArray) -> tuple[range, ...]:
    """Single levels; and in a deep tree, after each of those, a run of levels that at most doubles when padded."""
    if len(widths) <= _UNROLLED:
        return tuple(range(m, m + 1) for m in range(len(widths)))
    level_groups, start, sizes, kinds = [], 0, (widths + 8).tolist(), parts.tolist()
    while start < len(sizes):
        stop, widest, total = start + 1, sizes[start], sizes[start]
        while stop < len(sizes) and kinds[stop] == kinds[start]:
            widest, total = max(widest, sizes[stop]), total + sizes[stop]
            if widest * (stop + 1 - start) > 2 * total:
                break
            stop += 1
        level_groups += [range(start, start + 1), range(start + 1, stop)]
        start = stop
    return tuple(filter(None, level_groups))
