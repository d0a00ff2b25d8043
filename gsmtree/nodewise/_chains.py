"""Sweep along a chain, where each message goes straight to the next row.

With one node to a row, each operation in a loop is slow. So the loop finds only the messages, stacked in one array, and
all the results are computed together afterwards.

A long chain is also cut into segments, which are swept side by side. Each starts from the message that the one before
it ended with in the last round. Once those messages change by no more than rounding, the segments join up into a single
sweep. A filter forgets where it started, so two rounds usually do. If they do not, the chain is swept in one piece.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar, TypeVarTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

Message = TypeVar("Message")
Result = TypeVar("Result")
Inputs = TypeVarTuple("Inputs")

_Stacked = Float[Array, "entries 1"]
_ByRow = Float[Array, "rows entries 1"]

# From the message that the last row sent and this row's inputs, to the messages that it sends and that it received.
_Visit = Callable[[_Stacked, PyTree[Array]], tuple[_Stacked, _Stacked]]

_SEGMENTS = 64
_SHORTEST_SEGMENT = 256  # in rows; a filter may not forget its start in fewer
_MOST_ROUNDS = 3

# A message has settled if each entry moved by under so many rounding errors, at its mean size over so many rows.
_ROUNDING_ERRORS = 32
_NEARBY_ROWS = 16


class _Round(NamedTuple):
    """One sweep of all the segments: what each row received, and what each segment's last row sent."""

    number: Int[Array, ""]
    received: Float[Array, "length entries 1 segments"]
    ends: Float[Array, "entries 1 segments"]
    has_settled: Bool[Array, ""]


def sweep_chain(
    step: Callable[[Message, *Inputs], tuple[Message, Result]],
    like: Message,
    inputs: tuple[*Inputs],
    receives: Bool[Array, "rows 1"],
    reverse: bool,
) -> Result:
    """The results of `sweep_up` or `sweep_down`. A row gets the last one's message if it `receives` one."""
    entries, structure = jax.tree.flatten(like)

    def at_node(received: _Stacked, row_inputs: tuple[*Inputs]) -> tuple[Message, Result]:
        return step(jax.tree.unflatten(structure, list(received)), *row_inputs)

    def visit(sent: _Stacked, row: tuple[Array, tuple[*Inputs]]) -> tuple[_Stacked, _Stacked]:
        is_linked, row_inputs = row
        received = jnp.where(is_linked, sent, 0)
        message, _ = at_node(received, row_inputs)
        return jnp.stack(jax.tree.leaves(message)), received

    no_message = jnp.zeros((len(entries), 1), entries[0].dtype)
    rows = (receives, inputs)
    if len(receives) >= _SEGMENTS * _SHORTEST_SEGMENT:
        # A rule for derivatives must be handed every array that `step` refers to.
        closed_visit = eqx.filter_closure_convert(visit, no_message, jax.tree.map(lambda leaf: leaf[0], rows))
        received = _received_by_segments(closed_visit, no_message, rows, reverse=reverse)
    else:
        received = _received(visit, no_message, rows, reverse=reverse)

    _, results = jax.vmap(at_node)(received, inputs)
    return results


def _received(visit: _Visit, no_message: _Stacked, rows: PyTree[Array], *, reverse: bool) -> _ByRow:
    """The message that each row receives."""
    _, received = lax.scan(lambda sent, row: visit(sent, row), no_message, rows, reverse=reverse)
    return received


@eqx.filter_custom_jvp
def _received_by_segments(visit: _Visit, no_message: _Stacked, rows: PyTree[Array], *, reverse: bool) -> _ByRow:
    """The same, from segments if they join up."""
    count = len(jax.tree.leaves(rows)[0])
    length = math.ceil(count / _SEGMENTS)
    spare = length * _SEGMENTS - count
    before, after = (spare, 0) if reverse else (0, spare)  # spare rows are swept last, so they reach no real one

    def in_segments(leaf: Array) -> Array:
        padded = jnp.pad(leaf, [(before, after)] + [(0, 0)] * (leaf.ndim - 1), mode="edge")
        return jnp.moveaxis(padded.reshape(_SEGMENTS, length, *leaf.shape[1:]), 0, -1)

    last = _last_round(visit, no_message, jax.tree.map(in_segments, rows), reverse)
    received = jnp.moveaxis(last.received, -1, 0).reshape(-1, *no_message.shape)[before : before + count]

    def in_one_piece(_: tuple[Array, _ByRow]) -> tuple[Array, _ByRow]:
        return jnp.array(True), _received(visit, no_message, rows, reverse=reverse)

    # This loop runs once at most. Under vmap, lax.cond would run both of its branches.
    _, received = lax.while_loop(lambda state: ~state[0], in_one_piece, (last.has_settled, received))
    return received


@_received_by_segments.def_jvp
def _with_tangents(primals: tuple, tangents: tuple, *, reverse: bool) -> tuple[_ByRow, _ByRow]:
    """Messages may have settled where their derivatives have not, so those come from a single sweep."""
    result: tuple[_ByRow, _ByRow] = eqx.filter_jvp(functools.partial(_received, reverse=reverse), primals, tangents)
    return result


def _last_round(visit: _Visit, no_message: _Stacked, segments: PyTree[Array], reverse: bool) -> _Round:
    """Sweep the segments, which lie along the last axis, until their ends settle or the rounds run out."""
    visit_all = jax.vmap(visit, in_axes=-1, out_axes=-1)
    first_segment = -1 if reverse else 0
    near_the_end = slice(_NEARBY_ROWS) if reverse else slice(-_NEARBY_ROWS, None)

    def next_round(last: _Round) -> _Round:
        starts = jnp.roll(last.ends, -1 if reverse else 1, axis=-1).at[..., first_segment].set(no_message)
        ends, received = lax.scan(visit_all, starts, segments, reverse=reverse)

        size = abs(received[near_the_end]).mean(axis=0)
        rounding = _ROUNDING_ERRORS * jnp.finfo(ends.dtype).eps * size
        return _Round(last.number + 1, received, ends, has_settled=(abs(ends - last.ends) <= rounding).all())

    length = len(jax.tree.leaves(segments)[0])
    nothing = jnp.zeros((length, *no_message.shape, _SEGMENTS), no_message.dtype)
    start = _Round(jnp.array(0), received=nothing, ends=nothing[0], has_settled=jnp.array(False))
    return lax.while_loop(lambda last: ~last.has_settled & (last.number < _MOST_ROUNDS), next_round, start)
