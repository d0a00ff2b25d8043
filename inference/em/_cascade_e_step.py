"""The cascade's E-step: a Gaussian q(x) on the tree, and the sums under it that the M-step needs.

The smoother gives each node s, with parent p, its mean m(s), its covariance C(s) and cov(s, p). Over the nodes of each
level, the E-step sums

    xx          = E[x(s) x(s)'] = C(s)      + m(s) m(s)'
    xp          = E[x(s) x(p)'] = cov(s, p) + m(s) m(p)'
    pp          = E[x(p) x(p)'] = C(p)      + m(p) m(p)'
    score       = the gradient of E[l(x(s))] in the parameters of the node's likelihood
    information = score score'
    free_energy = E[l(x(s))] + the node's term of KL(q || prior)

where l = -log p(y(s) | x(s)), and its expectations are taken by cubature. q is the variational Gaussian, or the Laplace
approximation at the mode, as in Wainwright, Simoncelli and Willsky (2001), or that of expectation propagation. The last
has -log Z of the node's tilted law in place of E[l], in the score and in the free energy. `Grid.statistics` gives the
same sums exactly, for nodes of one entry.
"""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from gsmtree._checks import one_of
from gsmtree.inference.gaussian._cubature import expectation
from gsmtree.inference.gaussian._expectation_propagation import ExpectationPropagation, Sites, log_masses_of_row
from gsmtree.inference.gaussian._newton import Newton
from gsmtree.inference.gaussian._posterior import LatentPosterior
from gsmtree.inference.gaussian._problem import GaussianApproximation, Problem
from gsmtree.inference.gaussian._solver import LatentSolver
from gsmtree.inference.gaussian._tilted import Marginal
from gsmtree.inference.gaussian._variational import Variational
from gsmtree.models import LatentGaussian, NodeLikelihood
from gsmtree.nodewise import Batch, Matrix, Vector, map_batches, square_root
from gsmtree.trees import Coefficients, Tree

ArrayT = TypeVar("ArrayT", Array, NDArray)

# Tighter than denoising needs: EM moves along directions in which the objective is nearly flat.
_SOLVERS: dict[str, LatentSolver] = {
    "ep": ExpectationPropagation(tolerance=1e-7, max_steps=40, fewer_points=True),
    "variational": Variational(tolerance=1e-7, max_steps=60),
    "laplace": Newton(tolerance=1e-7, max_steps=60),
}


class Statistics(NamedTuple):
    """An E-step's sums over the nodes of each level, coarsest level first. They add over signals.

    Expectations are under q(x), d is the number of entries of x, and l = -log p(y | x) at a node.

    Attributes
    ----------
    free_energy : (levels,)
        E[l] + KL(q || prior), in nats.
    counts : (levels, 2)
        How many nodes are roots, and how many have a parent.
    xx : (levels, 2, d, d)
        E[x x'], for the roots and for the others.
    xp, pp : (levels, d, d)
        E[x parent'] and E[parent parent'].
    score : (levels, parameters)
        The gradient of E[l] in the parameters of the level's likelihood.
    information : (levels, parameters, parameters)
        The outer product of each node's own such gradient with itself.
    """

    free_energy: NDArray
    counts: NDArray
    xx: NDArray
    xp: NDArray
    pp: NDArray
    score: NDArray
    information: NDArray

    def plus(self, other: "Statistics") -> "Statistics":
        """Add the statistics of more signals.

        Parameters
        ----------
        other
            Taken under the same model, and with the same number of levels.

        Returns
        -------
        Statistics
            Those of both sets of signals.
        """
        return Statistics(*map(np.add, self, other))


class NodeTerms(NamedTuple):
    """What each node of a batch adds to the `Statistics` of these names. The first axes are (rows, width)."""

    xx: NDArray | Array
    xp: NDArray | Array
    pp: NDArray | Array
    score: NDArray | Array


def e_step(
    model: LatentGaussian, y: Coefficients, method: str = "variational", levels: int | None = None
) -> Statistics:
    """Find a Gaussian q(x), and sum under it what the M-step needs.

    Parameters
    ----------
    model
        The model at the present parameters.
    y
        The observed coefficients.
    method
        "variational" for the q that minimises the free energy, "laplace" for the one at the posterior's mode, or "ep"
        for the one that expectation propagation finds.
    levels
        Pad the statistics with zeros at the coarse end to this many levels, so that they add to those of deeper trees.

    Returns
    -------
    Statistics
        The sums for each level.
    """
    statistics, _ = e_step_with_error(model, y, method, levels)
    return statistics


def e_step_with_error(
    model: LatentGaussian, y: Coefficients, method: str = "variational", levels: int | None = None
) -> tuple[Statistics, float]:
    """`e_step`, and about how many nats its q was from the best one when the solver stopped."""
    statistics, error, _ = e_step_with_terms(model, y, method, levels)
    return statistics, error


@np.errstate(invalid="ignore")  # a model far from the data can overflow; the search steps back from NaN
def e_step_with_terms(
    model: LatentGaussian, y: Coefficients, method: str, levels: int | None
) -> tuple[Statistics, float, list[tuple[Batch, NodeTerms]]]:
    """`e_step_with_error`, and for the method "ep" each batch with the terms of its nodes."""
    posterior = gaussian_posterior(model, y, method)
    by_batch = map_batches(lambda batch: jax.device_get(_row_sums(*batch)), posterior.batch_posteriors)
    rows, level_of_row = _joined_rows([rows for rows, _ in by_batch], posterior.batches)
    statistics = _sum_by_level(rows, level_of_row, y.tree, levels or y.tree.levels)
    pairs = zip(posterior.batches, by_batch, strict=True)
    return statistics, posterior.last_gap, [(batch, terms) for batch, (_, terms) in pairs if terms is not None]


def gaussian_posterior(model: LatentGaussian, y: Coefficients, method: str) -> LatentPosterior:
    """The q(x) of the method "ep", "variational" or "laplace", on y's own tree."""
    solver = _SOLVERS[one_of("method", method, _SOLVERS)]
    return solver.solve_on(y.tree, model, y)


class _RowSums(NamedTuple, Generic[ArrayT]):
    """The sums of `Statistics` for each row of a batch. A row's nodes are all of one level, so all roots or none."""

    free_energy: ArrayT
    counts: ArrayT
    xx: ArrayT
    xp: ArrayT
    pp: ArrayT
    score: ArrayT
    information: ArrayT


@jax.jit
def _row_sums(problem: Problem, q: GaussianApproximation, M: Matrix) -> tuple[_RowSums[Array], NodeTerms | None]:
    """The equations above, on one batch. M is each node's covariance under q, given its parent."""
    layout = problem.prior.layout

    def sum_rows(values: Array) -> Array:
        return jnp.where(layout.filled, values, 0).sum(axis=1)

    def sum_runs(values: Array) -> Array:
        # The M-step subtracts these sums to get a Q that may be far smaller, which magnifies float32's rounding.
        # So only runs of 16 nodes are summed here, and the runs are added in float64.
        rows, width = layout.filled.shape
        return jnp.where(layout.filled, values, 0).reshape(rows, -1, min(width, 16)).sum(axis=2)

    def sum_matrix_rows(matrix: Matrix) -> Array:
        return jax.tree.map(sum_runs, matrix).array()

    C, cov_with_parent = problem.prior.covariances(M)
    parent_mean, parent_C = layout.at_parent((q.mean, C))

    loss, gradients = problem.at_nodes(_expected_loss_and_gradient, q.mean, C)
    node_scores = jnp.stack(gradients, axis=1)  # (rows, parameters, nodes of a row)
    node_scores = jnp.where(layout.filled[:, None], node_scores, 0)
    score = node_scores.sum(axis=2)
    if isinstance(q, Sites):
        # The information only shapes the steps, so it keeps the cheaper expectations under q.
        loss, score = problem.at_nodes(_tilted_loss_and_score, q.marginals(problem), layout.filled)

    xx = C + q.mean.outer()
    xp = cov_with_parent + q.mean.outer(parent_mean)
    pp = parent_C + parent_mean.outer()
    free_energy = loss + problem.prior.divergence(q.mean, M, C)

    rows = _RowSums(
        free_energy=sum_rows(free_energy),
        counts=layout.filled.sum(axis=1),
        xx=sum_matrix_rows(xx),
        xp=sum_matrix_rows(xp),
        pp=sum_matrix_rows(pp),
        score=score,
        information=node_scores @ node_scores.swapaxes(1, 2),
    )
    if not isinstance(q, Sites):
        return rows, None
    return rows, NodeTerms(xx.array(), xp.array(), pp.array(), score=node_scores.swapaxes(1, 2))


def _expected_loss_and_gradient(
    likelihood: NodeLikelihood, y: Vector, mean: Vector, C: Matrix
) -> tuple[Array, list[Array]]:
    """At each node, E[l] for x ~ N(mean, C), and its derivative in each of the likelihood's parameters."""
    parameters, likelihood_with = ravel_pytree(likelihood)

    def loss_of_one_node(own_parameters: list[Array], x: Vector, y: Vector) -> Array:
        return likelihood_with(jnp.stack(own_parameters)).loss(x, y)

    def loss_and_gradient(x: Vector, _: Vector) -> tuple[Array, list[Array]]:
        # Each node gets a copy of the parameters, so that one reverse pass gives every node's own gradient.
        copies = [jnp.full_like(x[0], parameter) for parameter in parameters]
        return jax.vmap(jax.value_and_grad(loss_of_one_node))(copies, x, y)

    return expectation(loss_and_gradient, mean, square_root(C))


def _tilted_loss_and_score(
    likelihood: NodeLikelihood, y: Vector, marginal: Marginal, filled: Array
) -> tuple[Array, Array]:
    """-log Z at each node of a row, and the gradient of their sum in the likelihood's parameters."""
    parameters, likelihood_with = ravel_pytree(likelihood)

    def loss(parameters: Array) -> Array:
        return -log_masses_of_row(likelihood_with(parameters), y, marginal, filled)

    losses, loss_vjp = jax.vjp(loss, parameters)
    (score,) = loss_vjp(jnp.ones_like(losses))
    return losses, score


def _joined_rows(by_batch: Sequence[_RowSums[NDArray]], batches: Sequence[Batch]) -> tuple[_RowSums[NDArray], NDArray]:
    """The sums of every row that holds nodes, in float64, and the level of each such row."""
    holds_nodes = np.concatenate([batch.layout.filled[:, 0] for batch in batches])
    level_of_row = np.concatenate([batch.level for batch in batches])

    def joined(*parts: NDArray) -> NDArray:
        return np.concatenate(parts, dtype=float)[holds_nodes]

    rows = jax.tree.map(joined, *by_batch)
    rows = rows._replace(xx=rows.xx.sum(axis=1), xp=rows.xp.sum(axis=1), pp=rows.pp.sum(axis=1))  # over their runs
    return rows, level_of_row[holds_nodes]


def _sum_by_level(rows: _RowSums[NDArray], level_of_row: NDArray, tree: Tree, levels: int) -> Statistics:
    """Add up each level's rows. The tree's levels become the finest of the `levels`."""
    padding = levels - tree.levels
    in_level = np.eye(levels)[level_of_row + padding]  # (rows, levels), one-hot

    is_root = tree.is_root_level[level_of_row]
    of_kind = np.stack([is_root, ~is_root], axis=1)
    in_level_and_kind = in_level[:, :, None] * of_kind[:, None, :]  # (rows, levels, 2), one-hot

    return Statistics(
        free_energy=rows.free_energy @ in_level,
        counts=np.tensordot(in_level_and_kind, rows.counts, axes=(0, 0)),
        xx=np.tensordot(in_level_and_kind, rows.xx, axes=(0, 0)),
        xp=np.tensordot(in_level, rows.xp, axes=(0, 0)),
        pp=np.tensordot(in_level, rows.pp, axes=(0, 0)),
        score=np.tensordot(in_level, rows.score, axes=(0, 0)),
        information=np.tensordot(in_level, rows.information, axes=(0, 0)),
    )
