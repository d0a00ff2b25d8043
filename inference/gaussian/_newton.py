"""The most probable premultiplier, by Newton's method.

It minimises f(x) = sum_s l(x(s)) + x' P_x^-1 x / 2, where l is the model's loss at a node. Autodiff gives each node's
gradient g and Hessian W, and the step -(P_x^-1 + W)^-1 grad f is one call of the smoother.

f is not convex, so three guards make a step safe. Each fades near a smooth minimum, where the rate is quadratic.

- The upward pass removes negative curvature only at the nodes where it threatens the whole matrix.
- A node whose loss came out above its quadratic model is damped at the next step, by the curvature that was missing.
  This also pins a node whose minimum is at a corner of h.
- Each tree of a forest has its own line search, so a hard tree does not hold back the others.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gsmtree.inference.gaussian._passes import ByNode
from gsmtree.inference.gaussian._solver import Belief, LatentSolver, Problem, Progress, on_device, rounding_error
from gsmtree.models import NodeLikelihood
from gsmtree.nodewise import (
    Layout,
    Matrix,
    Vector,
    gradient,
    gradient_and_hessian,
    where,
)

_SUFFICIENT = 0.1  # Armijo's share of the predicted fall that a step must deliver
_BACKTRACK, _TRIALS = 0.3, 3  # a tree that fails them all stays put, and is better damped at the next step
_FIRMNESS = 0.75  # far from the minimum; see `TreePrior.upward`
_CAUTION = 5.0  # near it, the firmness is this many times the root mean square step
_SETTLED = 0.05  # of the tolerance: a tree this near stays put, at the same step in either precision
_FADE = 0.25  # of a node's damping from one step to the next
_PINNED, _MANY = 100.0, 0.01  # this share of nodes damped this hard means that h has corners
_DAMPED = 1.0  # if `_MANY` nodes end with this much damping, or any is pinned, the model's slopes are checked
_PROBE, _ASIDE = 0.02, 0.37  # the step of that check's differences, and how far it keeps from a corner at x
_SLOPE_ERROR, _MANY_WRONG = 0.2, 0.25  # a slope is wrong if it is off by this share; a model, at this share of nodes


class _State(NamedTuple):
    x: Vector
    damping: Vector
    firmness: ByNode


class Mode(Belief):
    """The Laplace approximation: a Gaussian at the minimum of f, with f's curvature there."""

    mean: Vector
    damping: Vector

    def spread(self, problem: Problem) -> Matrix:
        # The firmness bounds the variance where f is nearly flat, and a Gaussian is no guide to how far x can go.
        W = _expand(problem, self.mean)[2]
        return problem.prior.upward(W + Matrix.diagonal(self.damping), self.mean, jnp.full_like(self.mean[0], 0.5)).M

    def estimate(self, problem: Problem) -> Vector:
        """The coefficients' mean given the most probable x."""
        return problem.at_nodes(lambda node, y, x: node.moments(x, y)[0], self.mean)


@dataclass(frozen=True)
class Newton(LatentSolver):
    """Find the MAP premultiplier, and take the Laplace approximation there as its posterior.

    Parameters
    ----------
    tolerance
        Stop when the predicted fall of f is under this many nats for each node, or under f's own rounding error.
    max_steps
        Stop unconverged after this many steps.

    Notes
    -----
    `solve(model, y, start=x)` starts from a premultiplier of shape (nodes, d), in place of the model's own guess.
    `solve(model, y, graph=graph)` runs on a `Graph` over y's tree. Error bars then leave the links out.

    Examples
    --------
    >>> from gsmtree import Coefficients, Tree, models
    >>> y = Coefficients(Tree.binary(2), [9.0, 0.5, -8.0], noise=1.0)
    >>> posterior = Newton().solve(models.Cascade(P_u=4.0), y)
    >>> posterior.report.converged, posterior.mean.shape
    (True, (3, 1))
    """

    tolerance: float = 1e-3
    max_steps: int = 200

    takes_cycles: ClassVar = True
    _why_unreached: ClassVar = "conjugate gradients could not solve for its step; weaken the graph's links"

    def _iterate(self, problem: Problem, x: Vector) -> Iterator[tuple[Mode, Progress]]:
        zero = np.zeros(x[0].shape)
        state, cornered = _State(x, *on_device((Vector([zero] * len(x)), zero + _FIRMNESS))), False
        while True:
            state, progress = _step(problem, state, float(self.tolerance), cornered)
            yield Mode(state.x, state.damping), progress
            pinned = np.mean(np.asarray(state.damping[0]) > _PINNED, where=problem.prior.layout.filled)
            cornered = cornered or bool(len(x) > 1 and pinned > _MANY)

    def _fault(self, problem: Problem, q: Belief) -> str:
        """Damping shrinks the gap wherever steps fail. That is right at a corner, but hides a fault of the model."""
        assert isinstance(q, Mode)
        filled = np.asarray(problem.prior.layout.filled)
        damping = np.max(q.damping.entries, axis=0)[filled]
        if damping.max() <= _PINNED and np.mean(damping > _DAMPED) <= _MANY:
            return ""
        beside_nan, wrong_slope = (np.asarray(flags)[filled] for flags in _probe(problem, q.mean))
        if beside_nan.any():
            return "its steps ran into values of x at which the model's log-density is NaN; define it for every x"
        if wrong_slope.mean() > _MANY_WRONG:
            return (
                f"the slope of the model's log-density differs from finite differences at {wrong_slope.mean():.0%} of "
                "the nodes; check any custom derivative or stop_gradient, as gsmtree.testing.check_model does"
            )
        return ""


@jax.jit
def _probe(problem: Problem, x: Vector) -> tuple[Array, Array]:
    """At each node, whether the loss is NaN just beside x, and whether its slope near x is wrong."""

    def along(shift: Array) -> tuple[ByNode, ByNode]:
        shifted = x.map(lambda entry: entry + shift)
        return problem.at_nodes(_loss_and_slope, shifted)

    shifts = jnp.array([-_PROBE, _PROBE, _ASIDE - _PROBE, _ASIDE, _ASIDE + _PROBE], x[0].dtype)
    losses, slopes = lax.map(along, shifts)
    left, right, before, centre, after = losses
    slope = slopes[3]
    difference = (after - before) / (2 * _PROBE)
    allowed = _SLOPE_ERROR * abs(difference) + 10 * rounding_error(centre) / _PROBE
    return jnp.isnan(left) | jnp.isnan(right), abs(slope - difference) > allowed


def _loss_and_slope(likelihood: NodeLikelihood, y: Vector, x: Vector) -> tuple[Array, Array]:
    """A node's loss, and its slope when all entries of x rise together."""
    return likelihood.loss(x, y), gradient(lambda x: likelihood.loss(x, y), x).sum()


@jax.jit(static_argnames="cornered")
def _step(problem: Problem, state: _State, tolerance: float, cornered: bool) -> tuple[_State, Progress]:
    """Move x toward the minimum of the local quadratic model, as far as f keeps falling."""
    prior, layout, x = problem.prior, problem.prior.layout, state.x
    loss, g, W = _expand(problem, x)
    pull = gradient(prior.energy, x)
    J = W + Matrix.diagonal(state.damping)
    direction, quadratic, unsolved = prior.solve(J, b=-(g + pull), firmness=state.firmness)

    rounding = rounding_error(loss)
    decrement = layout.tree_total(quadratic)
    worthwhile = layout.filled & (decrement > layout.tree_total(jnp.maximum(rounding, _SETTLED * tolerance)))
    slope, bend = pull @ direction, prior.energy(direction)  # the prior's part of f is exactly quadratic

    def change_at(t: Array) -> tuple[ByNode, ByNode]:
        loss_change = problem.loss(x + direction * t) - loss
        return loss_change + t * slope + t**2 * bend, loss_change

    length, change, full_loss_change = _line_search(layout, change_at, decrement, worthwhile)

    def misfit(move: Vector, loss_change: ByNode) -> ByNode:
        """How far the loss came out above its quadratic model."""
        return loss_change - (g @ move + move @ (W @ move) / 2) - rounding

    def curvature(excess: ByNode, move: Vector) -> ByNode:
        missing = jnp.where(excess <= 0, 0, 2 * excess / (move @ move))
        return jnp.where(jnp.isfinite(missing), missing, 1 + state.damping.sum() / _FADE)  # the loss overflowed

    excess, missing = misfit(direction, full_loss_change), 0 * x
    if cornered:  # find which entry met a corner, so that the node's others stay free
        moves = [direction * Vector.of(axis) for axis in np.eye(len(x), dtype=loss.dtype)]
        own = Vector(jnp.maximum(misfit(move, problem.loss(x + move) - loss), 0) for move in moves)
        excess, missing = excess - own.sum(), Vector(map(curvature, own, moves))
    damping = jax.tree.map(jnp.maximum, _FADE * state.damping, missing + curvature(excess, direction))
    distance = jnp.sqrt(decrement / layout.tree_total(jnp.ones_like(loss)))
    moved = _State(
        x=where(length > 0, x + direction * length, x),
        damping=where(worthwhile, damping, state.damping),
        firmness=jnp.where(worthwhile & (length < 1), _FIRMNESS, jnp.fmin(_FIRMNESS, _CAUTION * distance)),
    )
    progress = Progress(
        objective=layout.total(loss + prior.energy(x)),
        change=layout.total(change),
        gap=layout.total(quadratic / 2),
        resolution=layout.total(rounding),
        step_length=layout.total(length),
        unreached=unsolved / 2,
    )
    return moved, progress


def _line_search(
    layout: Layout, change_at: Callable[[Array], tuple[ByNode, ByNode]], decrement: ByNode, searching: Array
) -> tuple[ByNode, ByNode, ByNode]:
    """Backtrack in each tree. Returns the step's length, each node's change of f, and of its loss under a full step."""

    def attempt(carry: tuple) -> tuple:
        trial, searching, length, change, full_loss_change = carry
        t = jnp.asarray(_BACKTRACK, decrement.dtype) ** trial
        difference, loss_change = change_at(t)
        accept = searching & (layout.tree_total(difference) <= -_SUFFICIENT * t * decrement)
        length, change = where(accept, (t, difference), (length, change))
        return trial + 1, searching & ~accept, length, change, jnp.where(trial == 0, loss_change, full_loss_change)

    zero = jnp.zeros_like(decrement)
    return lax.while_loop(lambda c: c[1].any() & (c[0] < _TRIALS), attempt, (0, searching, zero, zero, zero))[2:]


def _expand(problem: Problem, x: Vector) -> tuple[ByNode, Vector, Matrix]:
    """Each node's loss at x, with its gradient and Hessian."""
    return problem.at_nodes(
        lambda node, y, x: (node.loss(x, y), *gradient_and_hessian(lambda x: node.loss(x, y), x)), x
    )
