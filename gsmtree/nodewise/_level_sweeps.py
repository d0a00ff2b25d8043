"""Pass messages over one batch of a `LevelLayout`, a whole level at a time: from the leaves up, or the roots down."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

Result = TypeVar("Result")

_Messages = Float[Array, "parts states width"]
_Parents = Sequence[Int[Array, "levels parts width"]]


class _Level(NamedTuple):
    """One level's links and inputs; or, with a leading axis of levels, those of a level group."""

    parent: Int[Array, "*levels parts width"]
    inputs: list[PyTree[Array]]


def sweep_levels_up(
    step: Callable[..., tuple[_Messages, Result]], parents: _Parents, *inputs: Sequence[PyTree[Array]]
) -> list[Result]:
    """Visit the levels of one batch from the leaves up.

    Parameters
    ----------
    step
        ``step(received, *inputs)`` does one level's work. `received` is the sum of each node's children's messages,
        of shape (parts, states, width), or the number 0 at the finest level. It returns the nodes' messages to their
        parents, of shape (parts, parent's states, width), and the level's result.
    parents : list of (levels, parts, width)
        One batch of `LevelLayout.parent`.
    *inputs
        Each is a list over level groups, of arrays or pytrees with a leading axis of levels.

    Returns
    -------
    list
        For each level group, coarsest first, the results of `step` with a leading axis of levels.
    """
    received: _Messages | float = 0.0
    results = []
    for group in reversed(range(len(parents))):
        group_above = max(group - 1, 0)  # the first level's messages are dropped, so any shape serves
        visit = functools.partial(_visit_upward, step, parents[group_above].shape[1:])
        levels = _Level(parents[group], [values[group] for values in inputs])
        received, result = _scan_group(visit, received, levels, reverse=True)
        results.append(result)
    return results[::-1]


def sweep_levels_down(
    step: Callable[..., tuple[_Messages, Result]],
    top: Float[Array, " states"],
    parents: _Parents,
    *inputs: Sequence[PyTree[Array]],
) -> list[Result]:
    """Visit the levels of one batch from the roots down.

    Parameters
    ----------
    step
        ``step(received, *inputs)`` does one level's work. `received` is each node's parent's message, of shape
        (parts, parent's states, width). It returns the nodes' messages to their children, of shape
        (parts, states, width), and the level's result.
    top : (states,)
        The message that the first level receives. A root in a lower level receives that of an arbitrary slot above.
    parents : list of (levels, parts, width)
        One batch of `LevelLayout.parent`.
    *inputs
        Each is a list over level groups, of arrays or pytrees with a leading axis of levels.

    Returns
    -------
    list
        For each level group, coarsest first, the results of `step` with a leading axis of levels.
    """
    visit = functools.partial(_visit_downward, step)
    sent = top[None, :, None]
    results = []
    for parent, *group_inputs in zip(parents, *inputs, strict=True):
        sent, result = _scan_group(visit, sent, _Level(parent, group_inputs), reverse=False)
        results.append(result)
    return results


def _visit_upward(
    step: Callable[..., tuple[_Messages, Result]],
    shape_above: tuple[int, ...],
    received: _Messages | float,
    level: _Level,
) -> tuple[_Messages, Result]:
    """Run `step` on one level, and add up its messages in the slots of the level above."""
    messages, result = step(received, *level.inputs)

    parts, width = shape_above
    states = messages.shape[1]
    sums = jnp.zeros((parts * width, states), messages.dtype)
    sums = sums.at[level.parent].add(messages.mT, mode="drop")
    return sums.reshape(parts, width, states).mT, result


def _visit_downward(
    step: Callable[..., tuple[_Messages, Result]], sent: _Messages, level: _Level
) -> tuple[_Messages, Result]:
    """Fetch each node's message from what the level above has `sent`, and run `step` on the level."""
    states = sent.shape[1]
    by_slot = sent.mT.reshape(-1, states)
    received = by_slot.at[level.parent].get(mode="clip").mT
    return step(received, *level.inputs)


def _scan_group(
    visit: Callable[..., tuple[_Messages, Result]], messages: _Messages | float, levels: _Level, reverse: bool
) -> tuple[_Messages, Result]:
    """Carry the messages through a group's levels, as `lax.scan` does. A single level may change their shape."""
    first_level = jax.tree.map(lambda values: values[0], levels)
    if len(levels.parent) == 1:
        messages, result = visit(messages, first_level)
        return messages, jax.tree.map(lambda values: values[None], result)

    # The loop must start with the shape that it passes on, and the finest level starts from a plain 0.
    passed_on, _ = jax.eval_shape(visit, messages, first_level)
    start = jnp.broadcast_to(messages, passed_on.shape).astype(passed_on.dtype)
    return lax.scan(visit, start, levels, reverse=reverse)
