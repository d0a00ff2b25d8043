"""The topology of a packed tree.

The nodes lie in rows of one width. Each row is within one level, and parents come before their
children. A place in a row is a slot, and slots are numbered row by row. The last row of a level
may end in empty slots.

A buffer is a flat array with a value for each slot, and one spare value past the end. A link that
leads nowhere points at the spare one, so no read or write needs a mask.
"""

from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Shaped

Values = TypeVar("Values")


class Layout(eqx.Module):
    """Which slots hold nodes, and how those are linked.

    Attributes
    ----------
    parent : (rows, width)
        The flat index of the parent's slot. Roots and empty slots point one past the end.
    root : (rows, width)
        The flat index of the root's slot. Empty slots point one past the end.
    filled : (rows, width)
        Whether a slot holds a node. Rows fill from the left.
    """

    parent: Int[Array, "rows width"]
    root: Int[Array, "rows width"]
    filled: Bool[Array, "rows width"]

    @property
    def is_chain(self) -> bool:
        """Whether each level is one node. A parent is then in the row before its child."""
        return self.parent.shape[1] == 1

    def at_parent(self, values: Values) -> Values:
        """Give each node its parent's values.

        Parameters
        ----------
        values
            A pytree, such as a `Vector`, of arrays of shape (rows, width).

        Returns
        -------
        pytree
            Like `values`, with zeros at the roots.
        """
        return jax.tree.map(lambda entry: read_slots(jnp.append(entry, 0), self.parent), values)

    def total(self, values: Shaped[Array, "rows width"]) -> Shaped[Array, ""]:
        """Sum over all nodes.

        Parameters
        ----------
        values : (rows, width)
            A number in each slot. Those in empty slots are ignored, even if they are NaN.

        Returns
        -------
        Array, shape ()
            The sum.
        """
        return jnp.where(self.filled, values, 0).sum()

    def tree_total(self, values: Shaped[Array, "rows width"]) -> Shaped[Array, "rows width"]:
        """Sum over each tree of the forest.

        Parameters
        ----------
        values : (rows, width)
            A number in each slot. Those in empty slots are ignored, even if they are NaN.

        Returns
        -------
        Array, shape (rows, width)
            At each node, the sum over the whole tree that it belongs to.
        """
        zeros = zero_buffers(self, like=values)
        at_roots = add_to_slots(zeros, self.root, jnp.where(self.filled, values, 0))
        return read_slots(at_roots, self.root)


def zero_buffers(layout: Layout, like: Values) -> Values:
    """A buffer of zeros for each array in the pytree `like`."""
    return jax.tree.map(lambda entry: jnp.zeros(layout.parent.size + 1, entry.dtype), like)


def read_slots(buffer: Array, slots: Int[Array, "..."]) -> Array:
    """`buffer[slots]`, without checks on the indices."""
    return buffer.at[slots].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_to_slots(buffer: Array, slots: Int[Array, "..."], values: Array) -> Array:
    """The buffer with each value added at its slot. Slots may repeat."""
    return buffer.at[slots].add(values, mode="promise_in_bounds", wrap_negative_indices=False)
