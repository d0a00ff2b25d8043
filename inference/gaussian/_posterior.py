"""The posterior of the clean coefficients c, from a solver's Gaussian q(x).

Given x and y, the model knows the mean and covariance of c at each node. The posterior mixes those
over q(x), so the expected error of the solver's estimate is

    cov = E_q[cov(c | x, y) + e e'],    e = E[c | x, y] - estimate

and a draw takes x from q, and then c given that x.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree.inference._solver import Report, TreePosterior
from gsmtree.inference.gaussian._problem import GaussianApproximation, Problem
from gsmtree.models import NodeLikelihood
from gsmtree.nodewise import Batch, Matrix, Vector, map_batches, on_device, square_root, unpack


class SolvedBatch(NamedTuple):
    """A batch, the problem on it, the q that the solver found, and how that went."""

    batch: Batch
    problem: Problem
    q: GaussianApproximation
    report: Report


class BatchPosterior(NamedTuple):
    """A batch's problem and q, with M, each node's covariance given its parent under q."""

    problem: Problem
    q: GaussianApproximation
    M: Matrix


class LatentPosterior(TreePosterior):
    """The posterior on one tree or graph. Each of its moments is computed only when asked for.

    Attributes
    ----------
    batches
        The batches that the forest was cut into.
    last_gap
        The sum of the batches' gaps, each at its own last step, in nats.
    """

    def __init__(self, solved: Sequence[SolvedBatch]) -> None:
        self._solved = solved
        self.batches = [part.batch for part in solved]
        self.report = Report.of_parts([part.report for part in solved])
        self.last_gap = sum(float(part.report.gap[-1]) for part in solved)

    @cached_property
    def batch_posteriors(self) -> list[BatchPosterior]:
        """Each batch's problem and q with its M, which covariances, draws and the E-step need."""

        def with_M(part: SolvedBatch) -> BatchPosterior:
            M = _conditional_covariance(part.problem, part.q)
            return BatchPosterior(part.problem, part.q, M)

        return map_batches(with_M, self._solved)

    @cached_property
    def mean(self) -> NDArray:
        estimates = map_batches(lambda part: _estimate(part.problem, part.q), self._solved)
        return unpack(self.batches, estimates)

    @property
    def cov(self) -> NDArray:
        return unpack(self.batches, map_batches(_error_covariance, self.batch_posteriors))

    @cached_property
    def premultiplier(self) -> NDArray:
        return unpack(self.batches, [part.q.mean for part in self._solved])

    def draw(self, rng: np.random.Generator, white: NDArray) -> NDArray:
        d = len(self._solved[0].q.mean)
        white_x = Vector.of(rng.standard_normal((len(white), d)))
        white_c = Vector.of(white)

        def draw_batch(item: tuple[Batch, BatchPosterior]) -> Vector:
            batch, posterior = item
            packed_x, packed_c = on_device(batch.by_node((white_x, white_c)))
            return _draw(posterior, packed_x, packed_c)

        items = list(zip(self.batches, self.batch_posteriors, strict=True))
        return unpack(self.batches, map_batches(draw_batch, items))


@jax.jit
def _estimate(problem: Problem, q: GaussianApproximation) -> Vector:
    return q.estimate(problem)


@jax.jit
def _conditional_covariance(problem: Problem, q: GaussianApproximation) -> Matrix:
    return q.conditional_covariance(problem)


@jax.jit
def _error_covariance(posterior: BatchPosterior) -> Matrix:
    """The expected outer product of the estimate's error, at each node."""
    problem, q, M = posterior

    def given_x(likelihood: NodeLikelihood, y: Vector, x: Vector, estimate: Vector) -> Matrix:
        c_mean, c_cov = likelihood.moments(x, y)
        return c_cov + (c_mean - estimate).outer()

    return q.average(problem, M, given_x, q.estimate(problem))


@jax.jit
def _draw(posterior: BatchPosterior, white_x: Vector, white_c: Vector) -> Vector:
    """A draw of c, from standard normals for x and for c given x."""
    problem, q, M = posterior

    def node(likelihood: NodeLikelihood, y: Vector, x: Vector, z: Vector) -> Vector:
        c_mean, c_cov = likelihood.moments(x, y)
        return c_mean + square_root(c_cov) @ z

    x = q.mean + problem.prior.deviations(M, white_x)
    return problem.at_nodes(node, x, white_c)
