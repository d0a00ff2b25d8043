"""A latent Gaussian model with its data, packed for the solvers, and the posterior under a Gaussian q(x)."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import NDArray

from gsmtree.inference._passes import ByNode, TreePrior
from gsmtree.inference._solver import Report, TreePosterior
from gsmtree.models import LatentGaussian, NodeLikelihood
from gsmtree.nodewise import Batch, Matrix, Vector, map_batches, map_nodes, square_root, unpack
from gsmtree.trees import Coefficients

Result = TypeVar("Result")


class Problem(eqx.Module):
    """One batch of trees: the prior on x, each row's likelihood, and the data."""

    prior: TreePrior
    likelihood: NodeLikelihood
    y: Vector

    def at_nodes(self, function: Callable[..., Result], *inputs: Any) -> Result:
        """`function(likelihood, y, *inputs)` at every node."""
        return map_nodes(function, self.prior.layout, self.likelihood, self.y, *inputs)

    def loss(self, x: Vector) -> ByNode:
        """-log p(y | x) at each node."""
        return self.at_nodes(lambda node, y, x: node.loss(x, y), x)

    def start(self) -> Vector:
        """The model's first guess of x."""
        return self.at_nodes(lambda node, y: node.start(y))


class Belief(eqx.Module):
    """A solver's Gaussian q(x) on one batch."""

    mean: eqx.AbstractVar[Vector]

    @abstractmethod
    def spread(self, problem: Problem) -> Matrix:
        """Each node's covariance given its parent, M."""

    @abstractmethod
    def estimate(self, problem: Problem) -> Vector:
        """The estimate of the clean coefficients."""


def packer(model: LatentGaussian, y: Coefficients) -> Callable[[Batch], Problem]:
    """A function that packs a batch's share of the problem, in JAX's working precision."""
    transitions = jax.device_get(model.latent(y.d).transitions(y.tree, y.d))
    likelihood = jax.device_get(model.likelihood(y))

    def pack(batch: Batch) -> Problem:
        prior = TreePrior(batch.layout, batch.by_level(transitions))
        return on_device(Problem(prior, batch.by_level(likelihood), batch.by_node(Vector.of(y.values))))

    return pack


def on_device(arrays: Any) -> Any:
    """NumPy arrays as JAX arrays, with floats in the working precision."""
    dtype = jnp.result_type(float)
    return jax.device_put(jax.tree.map(lambda a: a.astype(dtype, copy=False) if a.dtype.kind == "f" else a, arrays))


def expectation(function: Callable[[Vector, Vector], Result], mean: Vector, C: Matrix) -> Result:
    """E[function(x, z)] for x = mean + C^(1/2) z, from the 2 d points z = +-sqrt(d) e_k, which are exact for cubics."""
    d, root = len(mean), square_root(C)
    points = math.sqrt(d) * jnp.concatenate([jnp.eye(d), -jnp.eye(d)])

    def at(point: jax.Array) -> Result:
        z = Vector.of(point)
        return function(mean + root(z), z)

    def add(total: Result, point: jax.Array) -> tuple[Result, None]:
        return jax.tree.map(lambda t, v: t + v / len(points), total, at(point)), None

    zero = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), jax.eval_shape(at, points[0]))
    return lax.scan(add, zero, points)[0]


@dataclass(frozen=True, eq=False)
class LatentPosterior(TreePosterior):
    """The coefficients' posterior: their exact law given x, mixed over a Gaussian q(x)."""

    report: Report
    _batches: Sequence[Batch]
    _solved: Sequence[tuple[Problem, Belief]]

    @cached_property
    def mean(self) -> NDArray:
        return self._gather(_estimate, self._solved)

    @property
    def cov(self) -> NDArray:
        return self._gather(_cov, self._with_spread)

    @cached_property
    def premultiplier(self) -> NDArray:
        return unpack(self._batches, [q.mean for _, q in self._solved])

    def draw(self, rng: np.random.Generator, white: NDArray) -> NDArray:
        normals = Vector.of(rng.standard_normal(white.shape)), Vector.of(white)
        packed = (on_device(batch.by_node(normals)) for batch in self._batches)
        return self._gather(_draw, [(*q, *z) for q, z in zip(self._with_spread, packed, strict=True)])

    @cached_property
    def _with_spread(self) -> list[tuple[Problem, Belief, Matrix]]:
        return map_batches(lambda solved: (*solved, _spread(*solved)), self._solved)

    def _gather(self, function: Callable[..., Any], arguments: Sequence[tuple]) -> NDArray:
        return unpack(self._batches, map_batches(lambda given: function(*given), arguments))


_estimate = jax.jit(lambda problem, q: q.estimate(problem))
_spread = jax.jit(lambda problem, q: q.spread(problem))


@jax.jit
def _cov(problem: Problem, q: Belief, M: Matrix) -> Matrix:
    """The expected outer product of the estimate's error."""

    def node(likelihood: NodeLikelihood, y: Vector, mean: Vector, C: Matrix, estimate: Vector) -> Matrix:
        def error(x: Vector, _: Vector) -> Matrix:
            c, cov = likelihood.moments(x, y)
            return cov + (c - estimate).outer()

        return expectation(error, mean, C)

    return problem.at_nodes(node, q.mean, problem.prior.covariances(M)[0], q.estimate(problem))


@jax.jit
def _draw(problem: Problem, q: Belief, M: Matrix, for_x: Vector, for_c: Vector) -> Vector:
    def node(likelihood: NodeLikelihood, y: Vector, x: Vector, z: Vector) -> Vector:
        mean, cov = likelihood.moments(x, y)
        return mean + square_root(cov)(z)

    return problem.at_nodes(node, q.mean + problem.prior.deviations(M, for_x), for_c)
