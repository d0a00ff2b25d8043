"""Run a node's function over a packed tree: everywhere, from the leaves up, or from the roots down.

The nodes lie in rows of one width, each row within one level and parents before children. The topology is data, so
one compiled loop over rows serves every tree with the same number of rows and width.

Every input has a leading axis of rows: values by node are (rows, width), and values by level are (rows, ...).
"""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

Message = TypeVar("Message")
Result = TypeVar("Result")


class Layout(eqx.Module):
    """Where nodes sit in rows, and how they are linked.

    Attributes
    ----------
    parent
        The flat index of the parent's slot. Roots and empty slots point one past the end.
    root
        The flat index of the root's slot. Empty slots point one past the end.
    filled
        Whether a slot holds a node. Rows fill from the left.
    """

    parent: Int[Array, "rows width"]
    root: Int[Array, "rows width"]
    filled: Bool[Array, "rows width"]

    @property
    def is_chain(self) -> bool:
        """Whether each level is one node. A parent is then the row before, and messages need no boxes."""
        return self.parent.shape[1] == 1

    def at_parent(self, values: Result) -> Result:
        """Each node's parent's values, and zero for a root."""
        return jax.tree.map(lambda v: _read(jnp.append(v, 0), self.parent), values)

    def total(self, values: Array) -> Array:
        """The sum over all nodes."""
        return jnp.where(self.filled, values, 0).sum()

    def tree_total(self, values: Array) -> Array:
        """At each node, the sum over the whole tree that it belongs to."""
        return _read(_add(self._boxes(values), self.root, jnp.where(self.filled, values, 0)), self.root)

    def _boxes(self, like: Result) -> Result:
        """Zeroed room for a value in each slot, and in one past the end."""
        return jax.tree.map(lambda entry: jnp.zeros(self.parent.size + 1, entry.dtype), like)

    @property
    def _has_parent(self) -> Array:
        return self.parent < self.parent.size

    @property
    def _slots(self) -> Array:
        return jnp.arange(self.parent.size, dtype=self.parent.dtype).reshape(self.parent.shape)


def map_nodes(function: Callable[..., Result], layout: Layout, *inputs: Any) -> Result:
    """Apply `function(*inputs)` at every node."""
    if layout.is_chain:
        return jax.vmap(function)(*inputs)
    return lax.map(lambda row: _unless_empty(function, *row), (layout.filled, inputs))


def sweep_up(step: Callable[..., tuple[Message, Result]], layout: Layout, like: Message, *inputs: Any) -> Result:
    """Visit children before parents.

    `step(inbox, *inputs)` gets the sum of the children's messages, and returns the node's own message and its result.
    Messages have the structure of `like`.
    """

    if layout.is_chain:
        return _along_chain(step, like, inputs, jnp.roll(layout._has_parent, -1), reverse=True)

    def visit(inboxes: Message, row: Any) -> tuple[Message, Result]:
        here, parent, filled, inputs = row
        inbox = jax.tree.map(lambda box: _read(box, here), inboxes)
        message, result = _unless_empty(step, filled, (inbox, *inputs))
        return jax.tree.map(lambda box, entry: _add(box, parent, entry), inboxes, message), result

    return lax.scan(visit, layout._boxes(like), (layout._slots, layout.parent, layout.filled, inputs), reverse=True)[1]


def sweep_down(step: Callable[..., tuple[Message, Result]], layout: Layout, like: Message, *inputs: Any) -> Result:
    """Visit parents before children.

    `step(received, *inputs)` gets the parent's message (zero at a root), and returns the node's own message and its
    result. Messages have the structure of `like`.
    """

    if layout.is_chain:
        return _along_chain(step, like, inputs, layout._has_parent, reverse=False)

    def visit(outboxes: Message, row: Any) -> tuple[Message, Result]:
        here, parent, filled, inputs = row
        received = jax.tree.map(lambda box: _read(box, parent), outboxes)
        message, result = _unless_empty(step, filled, (received, *inputs))
        return jax.tree.map(
            lambda box, entry: lax.dynamic_update_slice(box, entry, here[:1]), outboxes, message
        ), result

    return lax.scan(visit, layout._boxes(like), (layout._slots, layout.parent, layout.filled, inputs))[1]


def _along_chain(
    step: Callable[..., tuple[Message, Result]], like: Message, inputs: tuple, hears: Array, reverse: bool
) -> Result:
    """The loop finds only the messages, in one array, as each of its operations is slow. The results come at once."""
    entries, structure = jax.tree.flatten(like)

    def at_node(received: Array, inputs: tuple) -> tuple[Message, Result]:
        return step(jax.tree.unflatten(structure, list(received)), *inputs)

    def visit(sent: Array, row: Any) -> tuple[Array, Array]:
        received = jnp.where(row[0], sent, 0)
        return jnp.stack(jax.tree.leaves(at_node(received, row[1])[0])), received

    received = lax.scan(visit, jnp.zeros((len(entries), 1), entries[0].dtype), (hears, inputs), reverse=reverse)[1]
    return jax.vmap(at_node)(received, inputs)[1]


def _read(boxes: Array, slots: Array) -> Array:
    return boxes.at[slots].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _add(boxes: Array, slots: Array, values: Array) -> Array:
    return boxes.at[slots].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def _unless_empty(function: Callable[..., Result], filled: Array, inputs: tuple) -> Result:
    """Run one row, or give zeros if it holds no node.

    The branch also keeps XLA from fusing the arithmetic into the loop's indexed writes, which it does not vectorise.
    """
    run = jax.jit(lambda inputs: function(*inputs))
    shapes = run.eval_shape(inputs)
    return lax.cond(filled[0], run, lambda _: jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes), inputs)
