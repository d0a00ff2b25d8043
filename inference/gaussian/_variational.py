"""The Gaussian q(x) nearest to the posterior, by natural-gradient steps.

It minimises the free energy F = sum_s E_q[l(x(s))] + KL(q || prior), which bounds -log p(y) from above. At the minimum
q has the precision P_x^-1 + J, where J = E_q[W] is twice the slope of a node's expected loss in its covariance. So a
step is Newton's, with expectations for the gradient and Hessian, and again one call of the smoother.

Each tree of a forest keeps its own step length, and takes a step only if its own F does not rise.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from gsmtree.inference.gaussian._cubature import expectation
from gsmtree.inference.gaussian._passes import ByNode
from gsmtree.inference.gaussian._solver import Belief, LatentSolver, Problem, Progress, on_device, rounding_error
from gsmtree.models import NodeLikelihood
from gsmtree.nodewise import Matrix, Vector, gradient, square_root, where

_FIRST_PRECISION = 2.0  # J at the start: narrow, so that no point of the cubature meets an absurd loss
_LONGEST, _GROW, _SHRINK = 0.95, 1.4, 0.3  # step lengths; full steps can leave the mean and covariance oscillating
_STALLED = 1e-3  # a tree whose step has shrunk to this can go no further
_FIRMNESS = 0.1  # see `TreePrior.upward`


class Approximation(Belief):
    """q(x), with the full covariance between nodes that the tree allows."""

    mean: Vector
    M: Matrix

    def spread(self, problem: Problem) -> Matrix:
        return self.M

    def estimate(self, problem: Problem) -> Vector:
        """The coefficients' mean given x, averaged over q."""

        def node(likelihood: NodeLikelihood, y: Vector, mean: Vector, C: Matrix) -> Vector:
            # Averaging the change from y keeps a large y that is not shrunk exactly as it is.
            return y + expectation(lambda x, _: likelihood.moments(x, y)[0] - y, mean, square_root(C))

        return problem.at_nodes(node, self.mean, problem.prior.covariances(self.M)[0])


class _Point(NamedTuple):
    """A q, its free energy by node, and where a full step from it aims."""

    mean: Vector
    J: Matrix
    M: Matrix
    F: ByNode
    slope: Vector
    target_J: Matrix


@dataclass(frozen=True)
class Variational(LatentSolver):
    """Fit a Gaussian to the premultiplier's posterior, and average the coefficients' estimate over it.

    It takes longer than `Newton`, but it is nearer the true posterior, and its objective bounds -log p(y).

    Parameters
    ----------
    tolerance
        Stop when a step is predicted to gain under this many nats for each node.
    max_steps
        Stop unconverged after this many steps.
    """

    tolerance: float = 1e-4
    max_steps: int = 200

    _why_unreached: ClassVar = (
        "in some trees no step lowers the free energy, though they are far from its minimum. The model's log-density "
        "may jump, have a sharp corner or a wrong slope, or be NaN somewhere; try the solver 'newton' or 'grid'"
    )

    def _iterate(self, problem: Problem, x: Vector) -> Iterator[tuple[Approximation, Progress]]:
        zero: Any = np.zeros(x[0].shape)
        d = len(x)
        J = Matrix.build(d, lambda i, j: zero + _FIRST_PRECISION * (i == j), symmetric=True)
        # A step from a point with no slope and an infinite F only evaluates that point.
        point, length = on_device((_Point(x, J, J, zero + np.inf, Vector([zero] * d), J), zero + 0.4))
        point, length, _ = _step(problem, point, length)
        while True:
            point, length, progress = _step(problem, point, length)
            yield Approximation(point.mean, point.M), progress


@jax.jit
def _step(problem: Problem, old: _Point, length: ByNode) -> tuple[_Point, ByNode, Progress]:
    prior, layout = problem.prior, problem.prior.layout
    J = old.J + (old.target_J - old.J) * length
    up = prior.upward(J, b=-old.slope, firmness=jnp.full_like(length, _FIRMNESS))
    mean, C = old.mean + prior.means(up.M, up.m) * length, prior.covariances(up.M)[0]
    loss, g, target_J, unsettled = problem.at_nodes(_expected_loss, mean, C, J)
    new = _Point(mean, J, up.M, loss + prior.divergence(mean, up.M, C), g + gradient(prior.energy, mean), target_J)

    rounding = rounding_error(old.F)
    accept = layout.filled & ((layout.tree_total(new.F - old.F - rounding) <= 0) | jnp.isposinf(old.F))
    live = length > _STALLED
    gap = jnp.where(live, up.quadratic / 2 + jnp.where(accept, unsettled, abs(old.F - new.F)), 0)
    gap = jnp.where(jnp.isfinite(gap), gap, abs(old.F))  # a step into overflow
    unreached = jnp.where(live, 0, up.quadratic / 2 + unsettled)
    totals = old.F, jnp.where(accept, new.F - old.F, 0), gap, rounding**2, accept * length, unreached
    length = jnp.where(accept, jnp.minimum(_GROW * length, _LONGEST), _SHRINK * length)
    return where(accept | ~layout.filled, new, old), length, Progress(*map(layout.total, totals))


def _expected_loss(
    likelihood: NodeLikelihood, y: Vector, mean: Vector, C: Matrix, J: Matrix
) -> tuple[Array, Vector, Matrix, Array]:
    """E[l], E[g] and E[W] at a node, and about how many nats are lost by its J differing from that E[W]."""

    def at(x: Vector, z: Vector) -> tuple[Array, Vector, Matrix]:
        loss, pull_back = jax.vjp(lambda x: likelihood.loss(x, y), x)
        (g,) = pull_back(jnp.ones_like(loss))
        return loss, g, g.outer(z)

    root, through_root = jax.vjp(square_root, C)
    loss, g, by_root = expectation(at, mean, root)
    (by_C,) = through_root(by_root)
    W = by_C + Matrix.diagonal(by_C.diag())  # an entry below the diagonal stands for its mirror image too
    mismatch = (W - J) @ C
    return loss, g, W, (mismatch * mismatch.T).sum() / 4
