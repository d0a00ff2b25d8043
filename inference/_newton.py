"""The most probable premultiplier, by Newton's method.

It minimises f(x) = sum_s l(x(s)) + x' P_x^-1 x / 2, where l is the model's loss at a node. Autodiff gives each node's
gradient g and Hessian W, and the step -(P_x^-1 + W)^-1 grad f is one call of the smoother.

f is not convex, so three guards make a step safe. Each fades near a smooth minimum, where the rate is quadratic.

- The upward pass removes negative curvature only at the nodes where it threatens the whole matrix.
- A node whose loss came out above its quadratic model is damped at the next step, by the curvature that was missing.
  This also pins a node whose minimum is at a corner of h.
- Each tree of a forest has its own line search, so a hard tree does not hold back the others.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from gsmtree._checks import noise_level, whole_number
from gsmtree.inference._latent import Belief, LatentPosterior, Problem, on_device, packer
from gsmtree.inference._passes import ByNode
from gsmtree.inference._solver import Report, Solver
from gsmtree.models import LatentGaussian
from gsmtree.nodewise import (
    Batch,
    Layout,
    Matrix,
    Vector,
    gradient,
    gradient_and_hessian,
    map_batches,
    split_forest,
    where,
)
from gsmtree.trees import Coefficients

_SUFFICIENT = 0.1  # Armijo's share of the predicted fall that a step must deliver
_BACKTRACK, _TRIALS = 0.3, 3  # a tree that fails them all stays put, and is better damped at the next step
_FIRMNESS = 0.75  # far from the minimum; see `TreePrior.upward`
_CAUTION = 5.0  # near it, the firmness is this many times the root mean square step
_FADE = 0.25  # of a node's damping from one step to the next
_ROUNDING = 8  # the error of a node's loss, in units of the last place


class _State(NamedTuple):
    x: Vector
    damping: ByNode
    firmness: ByNode


class _Progress(NamedTuple):
    """Totals over a batch, for one step."""

    objective: Array
    change: Array
    gap: Array
    resolution: Array
    step_length: Array


class Mode(Belief):
    """The Laplace approximation: a Gaussian at the minimum of f, with f's curvature there."""

    mean: Vector
    damping: ByNode

    def spread(self, problem: Problem) -> Matrix:
        # The firmness bounds the variance where f is nearly flat, and a Gaussian is no guide to how far x can go.
        W = _expand(problem, self.mean)[2]
        return problem.prior.upward(_damped(W, self.damping), self.mean, jnp.full_like(self.damping, 0.5)).M

    def estimate(self, problem: Problem) -> Vector:
        """The coefficients' mean given the most probable x."""
        return problem.at_nodes(lambda node, y, x: node.moments(x, y)[0], self.mean)


@dataclass(frozen=True)
class Newton(Solver):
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

    Examples
    --------
    >>> from gsmtree import Tree, models
    >>> y = Coefficients(Tree.binary(2), [9.0, 0.5, -8.0], noise=1.0)
    >>> posterior = Newton().solve(models.Cascade(P_u=4.0), y)
    >>> posterior.report.converged, posterior.mean.shape
    (True, (3, 1))
    """

    tolerance: float = 1e-3
    max_steps: int = 200

    needs: ClassVar = LatentGaussian

    def __post_init__(self) -> None:
        noise_level("tolerance", self.tolerance)
        whole_number("max_steps", self.max_steps)

    def _solve(self, model: LatentGaussian, y: Coefficients, start: ArrayLike | None = None) -> LatentPosterior:
        if start is not None and np.shape(start) != y.values.shape:
            raise ValueError(f"start must have the shape of y's values, {y.values.shape}, got {np.shape(start)}")
        pack, batches = packer(model, y), split_forest(y.tree)

        def solve(batch: Batch) -> tuple[tuple[Problem, Mode], Report]:
            problem = pack(batch)
            x = _start(problem) if start is None else on_device(batch.by_node(Vector.of(np.asarray(start, float))))
            q, report = self.minimise(problem, x, batch.slots.size)
            return (problem, q), report

        solved, reports = zip(*map_batches(solve, batches), strict=True)
        return LatentPosterior(merge(reports), batches, solved)

    def minimise(self, problem: Problem, x: Vector, nodes: int) -> tuple[Mode, Report]:
        """Run one batch from x."""
        state = _State(x, *on_device((np.zeros(x[0].shape), np.full(x[0].shape, _FIRMNESS))))
        steps: list[_Progress] = []
        converged = False
        while not converged and len(steps) < self.max_steps:
            state, progress = _step(problem, state)
            steps.append(jax.device_get(progress))
            converged = float(steps[-1].gap) <= max(self.tolerance * nodes, float(steps[-1].resolution))
        objective, change, gap, _, length = np.array(steps, dtype=np.float64).T
        # Summing the changes keeps the digits that a float32 total over many nodes would lose.
        report = Report(converged, objective[0] + np.cumsum([0, *change]), gap, length / nodes)
        return Mode(state.x, state.damping), report


def merge(reports: Sequence[Report]) -> Report:
    """One report for batches that ran side by side. A batch that has stopped holds its objective."""
    steps = max(report.steps for report in reports)
    return Report(
        all(report.converged for report in reports),
        np.sum([np.pad(r.objective, (0, steps - r.steps), "edge") for r in reports], axis=0),
        np.sum([np.pad(r.gap, (0, steps - r.steps)) for r in reports], axis=0),
        np.array([np.mean([r.step_length[k] for r in reports if k < r.steps]) for k in range(steps)]),
    )


_start = jax.jit(Problem.start)


@jax.jit
def _step(problem: Problem, state: _State) -> tuple[_State, _Progress]:
    """Move x toward the minimum of the local quadratic model, as far as f keeps falling."""
    prior, layout, x = problem.prior, problem.prior.layout, state.x
    loss, g, W = _expand(problem, x)
    pull = gradient(prior.energy, x)
    up = prior.upward(_damped(W, state.damping), b=-(g + pull), firmness=state.firmness)
    direction = prior.means(up.M, up.m)

    rounding = _ROUNDING * jnp.finfo(loss.dtype).eps * (1 + abs(loss))
    decrement = layout.tree_total(up.quadratic)
    worthwhile = layout.filled & (decrement > layout.tree_total(rounding))
    slope, bend = pull @ direction, prior.energy(direction)  # the prior's part of f is exactly quadratic

    def change_at(t: Array) -> tuple[ByNode, ByNode]:
        loss_change = problem.loss(x + direction * t) - loss
        return loss_change + t * slope + t**2 * bend, loss_change

    length, change, full_loss_change = _line_search(layout, change_at, decrement, worthwhile)

    excess = full_loss_change - (g @ direction + direction @ (W @ direction) / 2) - rounding
    missing = jnp.where(excess <= 0, 0, 2 * excess / (direction @ direction))
    missing = jnp.where(jnp.isfinite(missing), missing, 1 + state.damping / _FADE)  # the loss overflowed
    distance = jnp.sqrt(decrement / layout.tree_total(jnp.ones_like(loss)))
    moved = _State(
        x=where(length > 0, x + direction * length, x),
        damping=jnp.where(worthwhile, jnp.maximum(_FADE * state.damping, missing), state.damping),
        firmness=jnp.where(worthwhile & (length < 1), _FIRMNESS, jnp.fmin(_FIRMNESS, _CAUTION * distance)),
    )
    totals = loss + prior.energy(x), change, up.quadratic / 2, rounding, length
    return moved, _Progress(*map(layout.total, totals))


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


def _damped(W: Matrix, damping: ByNode) -> Matrix:
    return W + Matrix.diagonal(Vector([damping] * len(W)))
