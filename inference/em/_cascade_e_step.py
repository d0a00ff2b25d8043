"""What EM needs to know of some signals: a few sums for each level, which add over signals."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from gsmtree._checks import one_of
from gsmtree.inference.gaussian._cubature import expectation
from gsmtree.inference.gaussian._newton import Newton
from gsmtree.inference.gaussian._solver import Belief, LatentPosterior, LatentSolver, Problem
from gsmtree.inference.gaussian._variational import Variational
from gsmtree.models import LatentGaussian, NodeLikelihood
from gsmtree.nodewise import Matrix, Vector, map_batches, square_root
from gsmtree.trees import Coefficients

# Tighter than denoising needs: EM moves along directions in which the objective is nearly flat.
_SOLVERS: dict[str, LatentSolver] = {"variational": Variational(1e-7, 60), "laplace": Newton(1e-7, 60)}
_DRAWS = 8  # antithetic pairs at each node, for the bound's expected loss


class Statistics(NamedTuple):
    """Sums over nodes under q(x). Each has a leading axis of levels, coarsest first.

    Attributes
    ----------
    free_energy
        E[l] + KL(q || prior), in nats.
    counts : (levels, 2)
        The nodes that are roots, and those that are not. The same split applies to `xx`.
    xx, xp, pp
        E[x x'], E[x parent'] and E[parent parent'].
    score, information
        Of each node's slope of E[l] in its likelihood's parameters: the sum, and the sum of outer products.
    """

    free_energy: NDArray
    counts: NDArray
    xx: NDArray
    xp: NDArray
    pp: NDArray
    score: NDArray
    information: NDArray

    def plus(self, other: "Statistics") -> "Statistics":
        """The statistics of both sets of signals."""
        return Statistics(*map(np.add, self, other))


def e_step(
    model: LatentGaussian, y: Coefficients, method: str = "variational", levels: int | None = None
) -> Statistics:
    """The statistics of `y`, from the "variational" q or the "laplace" one.

    With `levels`, they are padded at the coarse end to that many levels, so that they add to those of deeper trees.
    """
    return e_step_with_error(model, y, method, levels)[0]


@np.errstate(invalid="ignore")  # a model far from the data can overflow; the search steps back from NaN
def e_step_with_error(
    model: LatentGaussian, y: Coefficients, method: str = "variational", levels: int | None = None
) -> tuple[Statistics, float]:
    """`e_step`, and about how many nats its q was from the best one when the solver stopped."""
    posterior = _posterior(model, y, method)
    depth = levels or y.tree.levels
    rows = map_batches(lambda part: jax.device_get(_row_sums(*part)), posterior.with_spread)
    live = np.concatenate([batch.layout.filled[:, 0] for batch in posterior.batches])
    level = np.concatenate([batch.level for batch in posterior.batches])[live]
    free_energy, counts, xx, *others = (np.concatenate(sums, dtype=float)[live] for sums in zip(*rows, strict=True))

    in_level = np.eye(depth)[level + depth - y.tree.levels]
    by_kind = in_level[:, :, None] * np.eye(2)[np.where(y.tree.is_root_level[level], 0, 1)][:, None]
    counts, xx = (np.tensordot(by_kind, sums, (0, 0)) for sums in (counts, xx))
    by_level = (np.tensordot(in_level, sums, (0, 0)) for sums in others)
    return Statistics(free_energy @ in_level, counts, xx, *by_level), posterior.last_gap


def log_likelihood_bound(model: LatentGaussian, y: Coefficients, seed: int = 0) -> float:
    """A lower bound on log p(y), in nats.

    The solver tunes q to its own few cubature points, so the expected loss is taken afresh here, from random ones.
    """
    parts = _posterior(model, y, "variational").with_spread
    keys = jax.random.split(jax.random.key(seed), len(parts))
    sums = map_batches(lambda k: np.asarray(_free_energy(*parts[k], keys[k]), float).sum(), range(len(parts)))
    return -float(sum(sums))


def _posterior(model: LatentGaussian, y: Coefficients, method: str) -> LatentPosterior:
    return _SOLVERS[one_of("method", method, _SOLVERS)].solve_on(y.tree, model, y)


@jax.jit
def _row_sums(problem: Problem, q: Belief, M: Matrix) -> tuple[Array, ...]:
    layout = problem.prior.layout
    C, with_parent = problem.prior.covariances(M)
    parent, parent_C = layout.at_parent((q.mean, C))

    def node(likelihood: NodeLikelihood, y: Vector, mean: Vector, C: Matrix) -> tuple[Array, list[Array]]:
        flat, unflatten = ravel_pytree(likelihood)

        def at(x: Vector, _: Vector) -> tuple[Array, list[Array]]:
            # Each node gets a copy of the parameters, so that one reverse pass gives every node's own slope.
            one = lambda entries, x, y: unflatten(jnp.stack(entries)).loss(x, y)  # noqa: E731
            return jax.vmap(jax.value_and_grad(one))([jnp.full_like(x[0], entry) for entry in flat], x, y)

        return expectation(at, mean, square_root(C))

    loss, slopes = problem.at_nodes(node, q.mean, C)
    score = jnp.where(layout.filled[:, None], jnp.stack(slopes, axis=1), 0)

    def total(values: Any) -> Any:
        return jax.tree.map(lambda entry: jnp.where(layout.filled, entry, 0).sum(axis=1), values)

    moments = C + q.mean.outer(), with_parent + q.mean.outer(parent), parent_C + parent.outer()
    return (
        total(loss + problem.prior.divergence(q.mean, M, C)),
        layout.filled.sum(axis=1),
        *(total(moment).array() for moment in moments),
        score.sum(axis=2),
        score @ score.swapaxes(1, 2),
    )


@jax.jit
def _free_energy(problem: Problem, q: Belief, M: Matrix, key: Array) -> Array:
    C = problem.prior.covariances(M)[0]

    def pair(likelihood: NodeLikelihood, y: Vector, mean: Vector, C: Matrix, z: Vector) -> Array:
        deviation = square_root(C) @ z
        return (likelihood.loss(mean + deviation, y) + likelihood.loss(mean - deviation, y)) / 2

    def loss(key: Array) -> Array:
        return problem.at_nodes(pair, q.mean, C, Vector(jax.random.normal(key, (len(M), *M[0, 0].shape))))

    F = lax.map(loss, jax.random.split(key, _DRAWS)).mean(axis=0) + problem.prior.divergence(q.mean, M, C)
    return jnp.where(problem.prior.layout.filled, F, 0).sum(axis=1)
