"""Run a node's function over a packed tree: everywhere, from the leaves up, or from the roots down.

A sweep is a loop over the rows of a `Layout`. The topology is data, so one compiled loop serves
every tree with the same number of rows and width.

Every input is a pytree of arrays with a leading axis of rows: values by node are (rows, width),
and values by level are (rows, ...). The node's function sees one row of each at a time.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar, TypeVarTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from gsmtree.nodewise._chains import sweep_chain
from gsmtree.nodewise._layout import Layout, add_to_slots, read_slots, zero_buffers

Message = TypeVar("Message")
Result = TypeVar("Result")
Inputs = TypeVarTuple("Inputs")


class _Row(NamedTuple):
    """A row's own slots, its parents' slots, and which of its slots hold nodes."""

    slots: Int[Array, "... width"]
    parent: Int[Array, "... width"]
    filled: Bool[Array, "... width"]


def map_nodes(function: Callable[[*Inputs], Result], layout: Layout, *inputs: *Inputs) -> Result:
    """Apply a function at every node.

    Parameters
    ----------
    function
        It takes one row of each input, and returns a pytree of arrays over that row's nodes.
    layout
        The packed tree.
    *inputs
        Pytrees of values by node, (rows, width), or by level, (rows, ...).

    Returns
    -------
    pytree
        The function's results, stacked along a leading axis of rows.
    """
    if layout.is_chain:
        return jax.vmap(function)(*inputs)

    def visit(item: tuple[Array, tuple[*Inputs]]) -> Result:
        filled, row_inputs = item
        return _unless_empty(function, filled, *row_inputs)

    return lax.map(visit, (layout.filled, inputs))


def sweep_up(
    step: Callable[[Message, *Inputs], tuple[Message, Result]],
    layout: Layout,
    like: Message,
    *inputs: *Inputs,
) -> Result:
    """Pass messages from the leaves to the roots.

    Parameters
    ----------
    step
        `step(from_children, *inputs)` gets the sum of the children's messages, which is zero at a
        leaf. It returns the node's message to its parent, and the node's result.
    layout
        The packed tree.
    like
        A pytree with the structure and dtypes of a message. Its values are not used.
    *inputs
        Pytrees of values by node, (rows, width), or by level, (rows, ...).

    Returns
    -------
    pytree
        The nodes' results, as arrays of shape (rows, width).
    """
    if layout.is_chain:
        has_child = jnp.roll(_has_parent(layout), -1)
        return sweep_chain(step, like, inputs, receives=has_child, reverse=True)

    def visit(buffers: Message, item: tuple[_Row, tuple[*Inputs]]) -> tuple[Message, Result]:
        """The buffers hold, at each slot, the sum of the messages sent to it so far."""
        row, row_inputs = item
        from_children = jax.tree.map(lambda buffer: read_slots(buffer, row.slots), buffers)
        message, result = _unless_empty(step, row.filled, from_children, *row_inputs)

        def send(buffer: Array, entry: Array) -> Array:
            return add_to_slots(buffer, row.parent, entry)

        return jax.tree.map(send, buffers, message), result

    _, results = lax.scan(visit, zero_buffers(layout, like), (_rows(layout), inputs), reverse=True)
    return results


def sweep_down(
    step: Callable[[Message, *Inputs], tuple[Message, Result]],
    layout: Layout,
    like: Message,
    *inputs: *Inputs,
) -> Result:
    """Pass messages from the roots to the leaves.

    Parameters
    ----------
    step
        `step(from_parent, *inputs)` gets the parent's message, which is zero at a root. It returns
        the node's message to its children, and the node's result.
    layout
        The packed tree.
    like
        A pytree with the structure and dtypes of a message. Its values are not used.
    *inputs
        Pytrees of values by node, (rows, width), or by level, (rows, ...).

    Returns
    -------
    pytree
        The nodes' results, as arrays of shape (rows, width).
    """
    if layout.is_chain:
        return sweep_chain(step, like, inputs, receives=_has_parent(layout), reverse=False)

    def visit(buffers: Message, item: tuple[_Row, tuple[*Inputs]]) -> tuple[Message, Result]:
        """The buffers hold, at each slot visited so far, the message that it sends."""
        row, row_inputs = item
        from_parent = jax.tree.map(lambda buffer: read_slots(buffer, row.parent), buffers)
        message, result = _unless_empty(step, row.filled, from_parent, *row_inputs)

        def send(buffer: Array, entry: Array) -> Array:
            return lax.dynamic_update_slice(buffer, entry, row.slots[:1])

        return jax.tree.map(send, buffers, message), result

    _, results = lax.scan(visit, zero_buffers(layout, like), (_rows(layout), inputs))
    return results


def _unless_empty(function: Callable[[*Inputs], Result], filled: Array, *inputs: *Inputs) -> Result:
    """Run the function on one row, or give zeros if the row holds no node.

    The branch also keeps XLA from fusing the arithmetic into the loop's indexed writes, which it
    does not vectorise.
    """
    run = jax.jit(lambda inputs: function(*inputs))
    shapes = run.eval_shape(inputs)

    def zeros(_: tuple[*Inputs]) -> Result:
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)

    return lax.cond(filled[0], run, zeros, inputs)


def _rows(layout: Layout) -> _Row:
    """All the rows, stacked for a scan."""
    slots = jnp.arange(layout.parent.size, dtype=layout.parent.dtype).reshape(layout.parent.shape)
    return _Row(slots, layout.parent, layout.filled)


def _has_parent(layout: Layout) -> Bool[Array, "rows width"]:
    return layout.parent < layout.parent.size
