"""What makes Newton's step safe, though f is neither convex nor always smooth.

Line search. Each tree of a forest takes the first length t in 1, 0.3, 0.09 that meets Armijo's rule

    f(x + t direction) - f(x) <= -0.1 t decrement

so a hard tree does not hold back the others.

Damping. Where a node's loss came out above its quadratic model by some excess, the model lacked the
curvature 2 excess / |direction|^2. That is added to the node's Hessian at the next step, and then
fades.

Kinks. At a kink of the loss, such as `Abs` and `Power` can give it at x = 0, the excess shrinks
only as fast as the step. So the damping grows, until it pins the node at the kink. If that happens
at many nodes, each entry of x is damped separately, so that a node's other entries stay free.

Curvature floor. The upward pass removes a node's negative curvature only where it would take the
node's precision below a share of the prior's (see `TreePrior.upward`). That share falls with the
distance from the minimum, so the last steps use the true Hessian.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from gsmtree.inference.gaussian._passes import ByNode
from gsmtree.inference.gaussian._problem import Expansion, Problem, rounding_error
from gsmtree.nodewise import Layout, Vector

_SUFFICIENT_DECREASE = 0.1  # Armijo's share of the predicted fall that a step must deliver
_BACKTRACK_FACTOR = 0.3  # each trial's length, as a share of the one before
_MAX_TRIALS = 3  # a tree that fails them all stays put, and is better damped at the next step

_DAMPING_DECAY = 0.25  # the share of a node's damping that is left at the next step
PINNED_DAMPING = 100.0  # a node with more damping than this can hardly move
_PINNED_SHARE = 0.01  # if more of the nodes than this are pinned, the loss has kinks

MAX_CURVATURE_FLOOR = 0.75  # the floor far from the minimum
_FLOOR_PER_DISTANCE = 5.0  # near it, the floor is this many times the root mean square step


class Step(NamedTuple):
    """What the line search found.

    Attributes
    ----------
    length
        The t of each node's tree, or 0 if the tree stays put.
    f_change
        Each node's term of the change in f, at that length.
    full_loss_change
        The change in each node's loss at t = 1, whether or not that length was accepted.
    """

    length: ByNode
    f_change: ByNode
    full_loss_change: ByNode


class _SearchState(NamedTuple):
    """The number of trials made, the nodes whose trees have accepted none, and the step so far."""

    trials: Int[Array, ""]
    searching: Bool[Array, "rows width"]
    step: Step


def backtrack(
    problem: Problem,
    x: Vector,
    loss: ByNode,
    prior_gradient: Vector,
    direction: Vector,
    decrement: ByNode,
    active: Bool[Array, "rows width"],
) -> Step:
    """In each active tree, shorten the step from x until f falls by enough."""
    layout = problem.prior.layout

    # The prior's energy is exactly quadratic in t, so only the loss is evaluated again.
    linear_term = prior_gradient @ direction
    quadratic_term = problem.prior.energy(direction)

    def is_unfinished(state: _SearchState) -> Array:
        return state.searching.any() & (state.trials < _MAX_TRIALS)

    def try_next_length(state: _SearchState) -> _SearchState:
        t = jnp.asarray(_BACKTRACK_FACTOR, decrement.dtype) ** state.trials
        loss_change = problem.loss(x + direction * t) - loss
        f_change = loss_change + t * linear_term + t**2 * quadratic_term

        falls_enough = layout.tree_total(f_change) <= -_SUFFICIENT_DECREASE * t * decrement
        accept = state.searching & falls_enough
        step = Step(
            length=jnp.where(accept, t, state.step.length),
            f_change=jnp.where(accept, f_change, state.step.f_change),
            full_loss_change=jnp.where(state.trials == 0, loss_change, state.step.full_loss_change),
        )
        return _SearchState(state.trials + 1, state.searching & ~accept, step)

    zero = jnp.zeros_like(decrement)
    start = _SearchState(trials=jnp.asarray(0), searching=active, step=Step(zero, zero, zero))
    return lax.while_loop(is_unfinished, try_next_length, start).step


def next_damping(
    problem: Problem,
    x: Vector,
    expansion: Expansion,
    damping: Vector,
    direction: Vector,
    step: Step,
    at_kinks: bool,
) -> Vector:
    """The curvature that the quadratic model lacked over the full step, or the old damping, faded.

    Each entry takes the larger of the two.
    """
    excess = _excess_loss(expansion, direction, step.full_loss_change)

    missing = 0 * x
    if at_kinks:
        by_entry, missing = _find_kinks(problem, x, expansion, damping, direction)
        excess = excess - by_entry.sum()

    # All of a node's entries share the excess that is left.
    missing = missing + _missing_curvature(excess, direction, damping)
    return jax.tree.map(jnp.maximum, _DAMPING_DECAY * damping, missing)


def _find_kinks(
    problem: Problem,
    x: Vector,
    expansion: Expansion,
    damping: Vector,
    direction: Vector,
) -> tuple[Vector, Vector]:
    """Move each entry of x alone, and give the excess loss and the missing curvature of each."""
    excesses = []
    curvatures = []
    for axis in np.eye(len(x), dtype=expansion.loss.dtype):
        move = direction * Vector.of(axis)
        loss_change = problem.loss(x + move) - expansion.loss
        excess = jnp.maximum(_excess_loss(expansion, move, loss_change), 0)
        excesses.append(excess)
        curvatures.append(_missing_curvature(excess, move, damping))
    return Vector(excesses), Vector(curvatures)


def _excess_loss(expansion: Expansion, move: Vector, loss_change: ByNode) -> ByNode:
    """How far each node's loss came out above its quadratic model, beyond rounding."""
    predicted = expansion.g @ move + move @ (expansion.W @ move) / 2
    return loss_change - predicted - rounding_error(expansion.loss)


def _missing_curvature(excess: ByNode, move: Vector, damping: Vector) -> ByNode:
    """The further curvature with which the quadratic model would have predicted the excess."""
    curvature = jnp.where(excess <= 0, 0, 2 * excess / (move @ move))
    after_overflow = 1 + damping.sum() / _DAMPING_DECAY  # nothing to measure, so just damp harder
    return jnp.where(jnp.isfinite(curvature), curvature, after_overflow)


def has_met_kinks(layout: Layout, damping: Vector) -> bool:
    """Whether so many nodes are pinned that the entries of x should be damped separately."""
    if len(damping) == 1:
        return False
    is_pinned = np.asarray(damping[0]) > PINNED_DAMPING  # until now, the entries are damped alike
    return bool(np.mean(is_pinned, where=layout.filled) > _PINNED_SHARE)


def next_curvature_floor(
    layout: Layout,
    decrement: ByNode,
    step: Step,
    active: Bool[Array, "rows width"],
) -> ByNode:
    """A floor that falls as a tree nears its minimum, and is restored if its full step failed."""
    tree_size = layout.tree_total(jnp.ones_like(decrement))
    distance = jnp.sqrt(decrement / tree_size)  # the root mean square step, in posterior deviations
    floor = jnp.fmin(MAX_CURVATURE_FLOOR, _FLOOR_PER_DISTANCE * distance)
    was_shortened = active & (step.length < 1)
    return jnp.where(was_shortened, MAX_CURVATURE_FLOOR, floor)
