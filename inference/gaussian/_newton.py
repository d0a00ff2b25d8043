"""The most probable premultiplier x, by Newton's method (Wainwright, Simoncelli and Willsky, 2001).

It minimises

    f(x) = sum_s l(x(s)) + x' P_x^-1 x / 2

where l is the model's loss at a node. Autodiff gives each node's gradient g and Hessian W of l. The
Hessian of f, P_x^-1 + W, has the form of a posterior precision on the tree. So the direction

    (P_x^-1 + J) direction = b,    J = W + diag(damping),    b = -(g + P_x^-1 x)

is one call of the smoother. The Newton decrement is b' direction, and a full step is predicted to
lower f by half of it.

f is not convex, so a step needs a line search, damping and a floor under the curvature. They are in
`_safeguards.py`. Each fades near a smooth minimum, where the rate is quadratic.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from gsmtree.inference.gaussian._diagnostics import find_model_fault
from gsmtree.inference.gaussian._passes import ByNode
from gsmtree.inference.gaussian._problem import GaussianApproximation, Problem, rounding_error
from gsmtree.inference.gaussian._safeguards import (
    MAX_CURVATURE_FLOOR,
    backtrack,
    has_met_kinks,
    next_curvature_floor,
    next_damping,
)
from gsmtree.inference.gaussian._solver import LatentSolver, Progress
from gsmtree.models import NodeLikelihood
from gsmtree.nodewise import Matrix, Vector, gradient, sweep_down, where
from gsmtree.nodewise._compiler import WIDE_VECTORS

# A tree whose decrement is under this share of the tolerance stays put. It then stops at the same
# step in float32 as in float64.
_NEGLIGIBLE_DECREMENT = 0.05

# This floor bounds the variance where f is nearly flat, as a Gaussian is then no guide to how far
# x can go.
_LAPLACE_CURVATURE_FLOOR = 0.5

_OWN_SHARE = 0.25  # of a node's first x; the rest is its parent's


class NewtonState(NamedTuple):
    """What one step hands to the next.

    Attributes
    ----------
    x
        The present estimate.
    damping
        What is added to the diagonal of each node's W.
    curvature_floor
        The share of the prior's curvature that each node must keep; see `TreePrior.upward`.
    """

    x: Vector
    damping: Vector
    curvature_floor: ByNode


@jax.jit(static_argnames="at_kinks", compiler_options=WIDE_VECTORS)
def newton_step(
    problem: Problem,
    state: NewtonState,
    tolerance: float,
    at_kinks: bool,
) -> tuple[NewtonState, Progress]:
    """Move x toward the minimum of the local quadratic model, as far as f keeps falling.

    `tolerance` is the solver's, in nats for each node. With `at_kinks`, the entries of x are damped
    separately, which costs d more evaluations of the loss.
    """
    prior = problem.prior
    layout = prior.layout
    x = state.x

    # The direction to the minimum of the quadratic model.
    expansion = problem.expand_loss(x)
    prior_gradient = gradient(prior.energy, x)  # P_x^-1 x
    J = expansion.W + Matrix.diagonal(state.damping)
    b = -(expansion.g + prior_gradient)
    solution = prior.solve(J, b, state.curvature_floor)
    direction = solution.x
    decrement = layout.tree_total(solution.quadratic)

    # Only the trees that have something to gain are active.
    rounding = rounding_error(expansion.loss)
    negligible = layout.tree_total(jnp.maximum(rounding, _NEGLIGIBLE_DECREMENT * tolerance))
    active = layout.filled & (decrement > negligible)

    # Go along the direction, and adapt the safeguards to how well the quadratic model held.
    step = backtrack(problem, x, expansion.loss, prior_gradient, direction, decrement, active)
    damping = next_damping(problem, x, expansion, state.damping, direction, step, at_kinks)
    new_state = NewtonState(
        x=where(step.length > 0, x + direction * step.length, x),
        damping=where(active, damping, state.damping),
        curvature_floor=next_curvature_floor(layout, decrement, step, active),
    )

    progress = Progress(
        objective=layout.total(expansion.loss + prior.energy(x)),
        change=layout.total(step.f_change),
        gap=layout.total(solution.quadratic / 2),
        resolution=layout.total(rounding),
        step_length=layout.total(step.length),
        irreducible_gap=solution.quadratic_error / 2,
    )
    return new_state, progress


@jax.jit
def _smoothed_start(problem: Problem) -> Vector:
    """Each node's own guess is noisy, so it is averaged with its ancestors'. That saves about one step in eight."""
    layout = problem.prior.layout
    has_parent = layout.parent < layout.parent.size

    def node(from_parent: Vector, guess: Vector, has_parent: jax.Array) -> tuple[Vector, Vector]:
        x = where(has_parent, _OWN_SHARE * guess + (1 - _OWN_SHARE) * from_parent, guess)
        return x, x

    guess = problem.start()
    return where(layout.filled, sweep_down(node, layout, guess, guess, has_parent), guess)


class LaplaceApproximation(GaussianApproximation):
    """A Gaussian q(x) at the minimum of f, with f's damped curvature there for its precision."""

    mean: Vector
    damping: Vector

    def conditional_covariance(self, problem: Problem) -> Matrix:
        J = problem.expand_loss(self.mean).W + Matrix.diagonal(self.damping)
        floor = jnp.full_like(self.mean[0], _LAPLACE_CURVATURE_FLOOR)
        return problem.prior.upward(J, self.mean, floor).M  # M does not depend on b

    def estimate(self, problem: Problem) -> Vector:
        """The coefficients' mean given the most probable x."""

        def node(likelihood: NodeLikelihood, y: Vector, x: Vector) -> Vector:
            c_mean, _ = likelihood.moments(x, y)
            return c_mean

        return problem.at_nodes(node, self.mean)


@dataclass(frozen=True)
class Newton(LatentSolver):
    """Find the MAP premultiplier x, and take the Laplace approximation there as its posterior.

    Parameters
    ----------
    tolerance
        Stop when the predicted fall of -log p(x | y) is under this many nats for each node, or
        under its own rounding error.
    max_steps
        Stop unconverged after this many steps.

    Notes
    -----
    `solve(model, y, start=x)` starts from a premultiplier of shape (nodes, d), in place of the
    model's own guess. `solve(model, y, graph=graph)` runs on a `Graph` over y's tree. Error bars
    then leave the links out.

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
    _cause_of_irreducible_gap: ClassVar = "conjugate gradients could not solve for its step; weaken the graph's links"

    def _start(self, problem: Problem) -> Vector:
        return _smoothed_start(problem)

    def _iterate(self, problem: Problem, x: Vector) -> Iterator[tuple[GaussianApproximation, Progress]]:
        state = NewtonState(
            x=x,
            damping=Vector([problem.full(0.0)] * len(x)),
            curvature_floor=problem.full(MAX_CURVATURE_FLOOR),
        )
        at_kinks = False
        while True:
            state, progress = newton_step(problem, state, float(self.tolerance), at_kinks)
            yield LaplaceApproximation(state.x, state.damping), progress
            at_kinks = at_kinks or has_met_kinks(problem.prior.layout, state.damping)

    def _diagnose(self, problem: Problem, q: GaussianApproximation) -> str:
        assert isinstance(q, LaplaceApproximation)
        return find_model_fault(problem, q.mean, q.damping)
