"""A batch of whole trees, and moving values between the nodes' order and the batch's rows."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmtree.nodewise._algebra import Matrix, Vector
from gsmtree.nodewise._layout import Layout

Values = TypeVar("Values")


@dataclass(frozen=True, eq=False)
class Batch:
    """Whole trees of a forest, packed into rows.

    Indices are int32, which means the same to JAX whether x64 is on or off. That matters because
    JAX remembers how it first read an array.

    Attributes
    ----------
    layout
        Which slots hold nodes, and how those are linked.
    node : (rows, width)
        The node in each slot. An empty slot repeats a node of its row's level, so that arithmetic
        there stays finite.
    level : (rows,)
        The level of each row.
    """

    layout: Layout
    node: NDArray[np.int32]
    level: NDArray[np.int32]

    @functools.cached_property
    def slots(self) -> NDArray[np.int32]:
        """The flat indices of the filled slots, in the order of their nodes."""
        return np.flatnonzero(self.layout.filled).astype(np.int32)

    def by_node(self, values: Values) -> Values:
        """Put each node's values in its slot.

        Parameters
        ----------
        values
            A pytree of arrays of shape (nodes, ...), over the whole forest.

        Returns
        -------
        pytree
            Like `values`, with arrays of shape (rows, width, ...).
        """
        return jax.tree.map(lambda leaf: leaf[self.node], values)

    def by_level(self, values: Values) -> Values:
        """Give each row the values of its level.

        Parameters
        ----------
        values
            A pytree of arrays of shape (levels, ...).

        Returns
        -------
        pytree
            Like `values`, with arrays of shape (rows, ...).
        """
        return jax.tree.map(lambda leaf: leaf[self.level], values)

    def unpacked(self, values: Vector | Matrix) -> Array:
        """Collect this batch's values in the order of its nodes. Unlike `unpack`, it can be traced.

        Parameters
        ----------
        values
            With entries of shape (rows, width).

        Returns
        -------
        Array, shape (nodes, d) or (nodes, d, d)
            The values of the filled slots.
        """
        return jax.tree.map(lambda entry: entry.ravel()[self.slots], values).array()


def unpack(batches: Sequence[Batch], packed: Sequence[Vector] | Sequence[Matrix]) -> NDArray:
    """Collect the values of a whole forest in the order of its nodes.

    Parameters
    ----------
    batches
        All the batches of the forest.
    packed
        The values of each batch, with entries of shape (rows, width).

    Returns
    -------
    ndarray, shape (nodes, d) or (nodes, d, d)
        The vector or the matrix of each node.
    """
    size = sum(batch.slots.size for batch in batches)
    dtype = jax.tree.leaves(packed[0])[0].dtype
    out = np.empty((*packed[0].shape, size), dtype)

    for batch, values in zip(batches, packed, strict=True):
        slots = batch.slots.astype(np.intp)
        nodes = batch.node.take(slots).astype(np.intp)
        for index, entry in values.items():
            out[index][nodes] = np.asarray(entry).take(slots)

    return np.moveaxis(out, -1, 0)
