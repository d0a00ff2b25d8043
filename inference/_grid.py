"""A latent Gaussian model with d = 1, solved exactly by putting x on a fine grid.

The integrals over x become trapezoid sums, whose error falls faster than any power of the spacing while the likelihood
is smooth. So this is the oracle for Newton, the variational solver and their E-steps.
"""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import jax
import numpy as np
import scipy.special
from jax import Array
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from gsmtree._checks import whole_number
from gsmtree.inference._discrete import DiscretePosterior
from gsmtree.inference._e_step import Statistics
from gsmtree.inference._forests import Chunk, Forest
from gsmtree.inference._overlap import mixed
from gsmtree.inference._solver import Solver, TreePosterior
from gsmtree.models import Hidden, LatentGaussian, NodeLikelihood, ScalarEmission, Wiring
from gsmtree.nodewise import Vector
from gsmtree.trees import Coefficients, Tree

_REACH = 6.5  # the grid's ends, in standard deviations of x
_PER_DEVIATION = 1.5  # points in one standard deviation of a step's innovation, at least
_FEWEST, _MOST = 64, 1024
_ROOM = 1 << 19  # nodes times points in a chunk


class _OnGrid(ScalarEmission):
    likelihood: NodeLikelihood
    x: Array

    def log_likelihood(self, y: Array) -> Array:
        return -self.likelihood.loss(self._x, Vector([y]))

    def moments(self, y: Array) -> tuple[Array, Array]:
        mean, cov = self.likelihood.moments(self._x, Vector([y]))
        return mean[0], cov[0, 0]

    def statistics(self, y: Array, p: Array) -> tuple[Array, Array]:
        flat, unflatten = ravel_pytree(self.likelihood)
        slopes = jax.jacfwd(lambda flat: (p * unflatten(flat).loss(self._x, Vector([y]))).sum(axis=1).ravel())(flat)
        return slopes.sum(axis=0), slopes.T @ slopes

    @property
    def _x(self) -> Vector:
        return Vector([self.x[None, :, None]])


@dataclass(frozen=True)
class Grid(Solver):
    """The exact posterior of a cascade with d = 1, by sum-product over a grid of x.

    Parameters
    ----------
    points
        The size of the grid, which spans 6.5 standard deviations each way. By default it is 64, or as many more as the
        process's steps need, up to 1024. An h with a corner, such as `Abs`, needs more for the same accuracy.
    """

    points: int | None = None

    needs: ClassVar = LatentGaussian

    def __post_init__(self) -> None:
        if self.points is not None:
            whole_number("points", self.points, least=2)

    def _solve(self, model: LatentGaussian, y: Coefficients) -> TreePosterior:
        trees = model.graphs(y.tree)
        if not all(isinstance(tree, Tree) for tree in trees):
            raise ValueError("solver must be 'newton' on a graph with cycles, got Grid")
        return mixed([GridPosterior([self._forest(model, y.replace(tree=tree))[0]]) for tree in trees])

    def log_likelihood(self, model: LatentGaussian, y: Coefficients) -> float:
        """log p(y), in nats."""
        return self._forest(model, y)[0].log_likelihood()

    def statistics(self, model: LatentGaussian, y: Coefficients, levels: int | None = None) -> Statistics:
        """The exact E-step, padded at the coarse end to `levels` levels."""
        forest, x = self._forest(model, y)
        expected = forest.expected()
        pairs = np.concatenate(expected.counts)[:, 0]
        score, information = (np.concatenate(parts) for parts in zip(*expected.statistics, strict=True))
        child = ~y.tree.is_root_level
        above, kind = np.roll(x, 1, axis=0) * child[:, None], np.eye(2)[child.astype(int)]
        xx, xp, pp = (np.einsum("mij,mi,mj->m", pairs, above**k, x ** (2 - k))[:, None, None] for k in range(3))
        energy = -expected.log_likelihood * y.tree.sizes / y.tree.size
        sums = energy, kind * y.tree.sizes[:, None], kind[..., None, None] * xx[:, None], xp, pp, score, information
        spare = (levels or len(x)) - len(x)
        return Statistics(*(np.pad(part, [(spare, 0)] + [(0, 0)] * (part.ndim - 1)) for part in sums))

    def _forest(self, model: LatentGaussian, y: Coefficients) -> tuple[Forest, NDArray]:
        """The model as discrete states, and each level's values of x."""
        if y.d != 1:
            raise ValueError(f"the grid serves nodes of one entry, as in 1-D signals, got d = {y.d}; use 'variational'")
        process, likelihood = model.latent(1), jax.device_get(model.likelihood(y.summary()))
        steps = process.transitions(y.tree, 1)
        A, Q, P = (np.asarray(part, float).ravel() for part in (steps.A, steps.Q, process.marginals(y.tree.levels, 1)))
        needed = 2 * _REACH * _PER_DEVIATION * np.sqrt(np.max(P / Q))
        points = self.points or 1 << round(np.ceil(np.log2(np.clip(needed, _FEWEST, _MOST))))
        x = np.sqrt(P)[:, None] * np.linspace(-_REACH, _REACH, points)
        predicted = A[:, None] * np.roll(x, 1, axis=0)

        def law(levels: range) -> tuple[NDArray, _OnGrid]:
            m = slice(levels.start, levels.stop)
            T = scipy.special.softmax(-((x[m, None] - predicted[m, :, None]) ** 2) / 2 / Q[m, None, None], axis=2)
            return T[:, None], jax.tree.map(lambda leaf: leaf[m], _OnGrid(likelihood, x))

        return Forest(Hidden(_wiring(y.tree, _ROOM // points), law), y.values), x


class GridPosterior(DiscretePosterior):
    """The posterior, with the posterior mean of x for `premultiplier`."""

    @cached_property
    def premultiplier(self) -> NDArray:
        return self._gather(lambda forest: forest.map(_mean_of_x), 1)


@functools.lru_cache(maxsize=4)
def _wiring(tree: Tree, room: int) -> Wiring:
    return Wiring(tree, np.zeros(tree.size, int), np.arange(tree.size), 1, room)


@jax.jit
def _mean_of_x(chunk: Chunk) -> list[Any]:
    return chunk.emit(lambda emission, _, p: (emission.x @ p)[..., None], chunk.upward().marginals()[0])
