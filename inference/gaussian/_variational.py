"""The Gaussian q(x) nearest to the posterior, by natural-gradient steps.

It minimises the free energy, which bounds -log p(y) from above:

    F = sum_s E_q[l(x(s))] + KL(q || prior)

q has a mean and the precision P_x^-1 + J. With g and W the gradient and Hessian of a node's loss l,
F is stationary where

    J = E_q[W],    E_q[g] + P_x^-1 mean = 0

So a step of length t is Newton's, with expectations in place of g and W, and is again one call of
the smoother:

    J += t (E_q[W] - J),    mean -= t (P_x^-1 + J)^-1 (E_q[g] + P_x^-1 mean)

E_q[W] is twice the derivative of E_q[l] in the node's covariance C, so it needs only gradients.
Each tree of a forest keeps its own t, and takes a step only if its own F does not rise.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from gsmtree.inference.gaussian._cubature import expectation
from gsmtree.inference.gaussian._passes import ByNode, convexifying_diagonal
from gsmtree.inference.gaussian._problem import GaussianApproximation, Problem, rounding_error
from gsmtree.inference.gaussian._solver import LatentSolver, Progress
from gsmtree.models import NodeLikelihood
from gsmtree.nodewise import Matrix, Vector, gradient, square_root, where
from gsmtree.nodewise._operations import value_and_gradient

_INITIAL_PRECISION = 2.0  # J starts narrow, so that no point of the cubature meets an absurd loss
_CURVATURE_FLOOR = 0.1  # E_q[W] may be indefinite; see `TreePrior.upward`

_INITIAL_LENGTH = 0.4  # the step length t at the start
_MAX_LENGTH = 0.95  # full steps can leave the mean and covariance oscillating
_GROWTH = 1.4  # of t, after a step that was accepted
_SHRINKAGE = 0.3  # of t, after a step that was rejected
_STALLED_LENGTH = 1e-3  # a tree whose t has shrunk to this can go no further


class _Evaluated(NamedTuple):
    """A q, with what a step from it needs.

    Attributes
    ----------
    mean, J, M
        Its mean, its precision less the prior's, and each node's covariance given its parent.
    F
        Each node's term of the free energy.
    F_gradient
        The gradient of F in the mean, E_q[g] + P_x^-1 mean.
    expected_W
        E_q[W], which a full step would take for J.
    """

    mean: Vector
    J: Matrix
    M: Matrix
    F: ByNode
    F_gradient: Vector
    expected_W: Matrix


class VariationalState(NamedTuple):
    """The best q so far, the length t of the next step in each node's tree, and whether J is kept definite."""

    q: _Evaluated
    length: ByNode
    definite: Array


class _Expectations(NamedTuple):
    """E_q[l], E_q[g] and E_q[W] at a node, and about how many nats it loses by J not being E_q[W]."""

    loss: Array
    g: Vector
    W: Matrix
    covariance_gap: Array


@jax.jit
def variational_step(problem: Problem, state: VariationalState) -> tuple[VariationalState, Progress]:
    """Propose a step in every tree, and keep it in those whose free energy does not rise."""
    prior = problem.prior
    layout = prior.layout
    old, length, definite = state

    # Move the precision, and then the mean.
    W = where(definite, _made_definite(old.expected_W), old.expected_W)
    J = old.J + (W - old.J) * length
    up = prior.upward(J, b=-old.F_gradient, curvature_floor=jnp.full_like(length, _CURVATURE_FLOOR))
    mean = old.mean + prior.means(up.M, up.m) * length
    C = prior.covariances(up.M).C

    # Evaluate the proposal.
    expected = problem.at_nodes(_expectations, mean, C, J)
    F = expected.loss + prior.divergence(mean, up.M, C)
    F_gradient = expected.g + gradient(prior.energy, mean)
    new = _Evaluated(mean, J, up.M, F, F_gradient, expected.W)

    # Accept or reject it, tree by tree.
    change = new.F - old.F
    rounding = rounding_error(old.F)
    does_not_rise = layout.tree_total(change - rounding) <= 0
    is_first = jnp.isposinf(old.F)
    accept = layout.filled & (does_not_rise | is_first)
    new_state = VariationalState(
        q=where(accept | ~layout.filled, new, old),
        length=jnp.where(accept, jnp.minimum(_GROWTH * length, _MAX_LENGTH), _SHRINKAGE * length),
        definite=definite,
    )

    # Estimate what is left to gain. More steps will not gain it in a tree that has stalled.
    can_move = length > _STALLED_LENGTH
    mean_gap = up.quadratic / 2
    gap = mean_gap + jnp.where(accept, expected.covariance_gap, abs(change))
    gap = jnp.where(can_move, gap, 0)
    gap = jnp.where(jnp.isfinite(gap), gap, abs(old.F))  # the proposal overflowed
    stalled_gap = jnp.where(can_move, 0, mean_gap + expected.covariance_gap)

    progress = Progress(
        objective=layout.total(old.F),
        change=layout.total(jnp.where(accept, change, 0)),
        gap=layout.total(gap),
        resolution=layout.total(rounding**2),  # the gap is made of squared gradients
        step_length=layout.total(jnp.where(accept, length, 0)),
        irreducible_gap=layout.total(stalled_gap),
    )
    return new_state, progress


def _made_definite(W: Matrix) -> Matrix:
    return W + Matrix.diagonal(convexifying_diagonal(W, allowed=W * 0))


def _expectations(likelihood: NodeLikelihood, y: Vector, mean: Vector, C: Matrix, J: Matrix) -> _Expectations:
    """A node's expectations under its marginal N(mean, C), by cubature."""

    def at_point(x: Vector, z: Vector) -> tuple[Array, Vector, Matrix]:
        """The loss at x = mean + root z, and its derivatives in the mean and in the root."""
        loss, g = value_and_gradient(lambda x: likelihood.loss(x, y), x)
        return loss, g, g.outer(z)

    root, root_vjp = jax.vjp(square_root, C)
    loss, g, derivative_in_root = expectation(at_point, mean, root)
    (derivative_in_C,) = root_vjp(derivative_in_root)

    # W is twice the derivative in C. A stored entry below the diagonal stands for its mirror image
    # too, so it is doubled already.
    W = derivative_in_C + Matrix.diagonal(derivative_in_C.diag())

    # To second order, the KL divergence between the marginals under J and under W.
    mismatch = (W - J) @ C
    covariance_gap = (mismatch * mismatch.T).sum() / 4
    return _Expectations(loss, g, W, covariance_gap)


def initial_state(problem: Problem, x: Vector, definite: bool = False) -> VariationalState:
    """A narrow q around x.

    With `definite`, the steps keep each J positive semi-definite. They then stop short of F's minimum, but do not stall
    far from it, as they can in a tree whose loss curves steeply down.
    """
    d = len(x)
    zero = problem.full(0.0)
    precision = problem.full(_INITIAL_PRECISION)
    J = Matrix.build(d, lambda i, j: precision if i == j else zero, symmetric=True)

    # A step from a q with no gradient and an infinite F stays there, and is accepted. So it fills
    # in M, F and the expectations, and no second program need be compiled for that.
    unevaluated = _Evaluated(
        mean=x,
        J=J,
        M=J,
        F=problem.full(jnp.inf),
        F_gradient=Vector([zero] * d),
        expected_W=J,
    )
    state = VariationalState(unevaluated, length=problem.full(_INITIAL_LENGTH), definite=jnp.asarray(definite))
    state, _ = variational_step(problem, state)
    return state


class VariationalApproximation(GaussianApproximation):
    """A Gaussian q(x) that is Markov on the tree, given by its mean and its M."""

    mean: Vector
    M: Matrix

    def conditional_covariance(self, problem: Problem) -> Matrix:
        return self.M


@dataclass(frozen=True)
class Variational(LatentSolver):
    """Fit a Gaussian to the premultiplier's posterior, and average the estimate over it.

    It takes longer than `Newton`, but it is nearer the true posterior, and its objective bounds
    -log p(y) from above.

    Parameters
    ----------
    tolerance
        Stop when a step is predicted to gain under this many nats for each node.
    max_steps
        Stop unconverged after this many steps.
    """

    tolerance: float = 1e-4
    max_steps: int = 200

    _cause_of_irreducible_gap: ClassVar = (
        "in some trees no step lowers the free energy, though they are far from its minimum. "
        "The model's log-density may jump, have a sharp corner or a wrong slope, or be NaN "
        "somewhere; try the solver 'newton' or 'grid'"
    )

    def _iterate(self, problem: Problem, x: Vector) -> Iterator[tuple[GaussianApproximation, Progress]]:
        state = initial_state(problem, x)
        while True:
            state, progress = variational_step(problem, state)
            yield VariationalApproximation(state.q.mean, state.q.M), progress
