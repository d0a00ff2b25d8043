"""A latent Gaussian model with d = 1, solved exactly by putting x on a fine grid.

The integrals over x become trapezoid sums, whose error falls faster than any power of the spacing while the likelihood
is smooth. So this is the oracle for Newton, the variational solver and their E-steps.

Each node's posterior shows whether the grid is good enough: by its mass at the two ends, and by how its mass on the odd
points differs from that on the even ones. If it is not, the grid is made wider or finer.
"""

import functools
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from gsmtree._checks import whole_number
from gsmtree.inference._solver import Solver, TreePosterior, warn_unconverged
from gsmtree.inference.discrete._forest import Chunk, Forest
from gsmtree.inference.discrete._solver import DiscretePosterior
from gsmtree.inference.em._cascade_e_step import Statistics
from gsmtree.inference.gaussian._mixture import mixture_of
from gsmtree.models import Hidden, LatentGaussian, NodeLikelihood, ScalarEmission, Wiring
from gsmtree.nodewise import Vector
from gsmtree.trees import Coefficients, Tree

_REACH = 6.5  # the grid's ends, in standard deviations of x
_WIDE_REACH = 11.0  # if x goes beyond those; further out, the prior falls under the floor of float32's transitions
_AT_ENDS, _MEAN_AT_ENDS = 0.5, 1e-3  # the posterior mass that the ends may hold: at any node, and on average
_SPACING_ERROR = 1e-3  # nats for each node that a grid's coarseness may cost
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

    def statistics(self, y: Array, p: Array) -> tuple[Array, Array, Array]:
        flat, unflatten = ravel_pytree(self.likelihood)
        slopes = jax.jacfwd(lambda flat: (p * unflatten(flat).loss(self._x, Vector([y]))).sum(axis=1).ravel())(flat)
        return slopes.sum(axis=0), slopes.T @ slopes, _spacing_error(p).sum()

    @property
    def _x(self) -> Vector:
        return Vector([self.x[None, :, None]])


class _Checked(NamedTuple):
    """The model on a grid, and why that grid is not good enough, if it is not."""

    forest: Forest
    fault: str


@dataclass(frozen=True)
class Grid(Solver):
    """The exact posterior of a cascade with d = 1, by sum-product over a grid of x.

    Parameters
    ----------
    points
        The size of the grid, which spans 6.5 standard deviations each way. By default it is 64, or as many more as the
        process's steps need, up to 1024. An h with a corner, such as `Abs`, needs more for the same accuracy.
        If the posterior shows a need, the default grid is doubled, up to 1024 points and 11 deviations. Where that or
        a given size is not enough, the posterior's report is unconverged, and `log_likelihood` warns.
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
        return mixture_of([self._posterior(model, y.replace(tree=tree)) for tree in trees])

    def _posterior(self, model: LatentGaussian, y: Coefficients) -> "GridPosterior":
        forest, fault = self._checked(model, y)
        posterior = GridPosterior([forest])
        if fault:
            posterior.report = posterior.report.failed(fault)
        return posterior

    def log_likelihood(self, model: LatentGaussian, y: Coefficients) -> float:
        """log p(y), in nats."""
        forest, fault = self._checked(model, y)
        if fault:
            warn_unconverged(self, stacklevel=2, cause=fault)
        return forest.log_likelihood()

    def statistics(self, model: LatentGaussian, y: Coefficients, levels: int | None = None) -> Statistics:
        """The exact E-step, padded at the coarse end to `levels` levels."""
        return self.statistics_with_error(model, y, levels)[0]

    def statistics_with_error(
        self, model: LatentGaussian, y: Coefficients, levels: int | None = None
    ) -> tuple[Statistics, float]:
        """The E-step, on a grid that does not adapt to the posterior, so that a fit's objective stays smooth.

        Parameters
        ----------
        model, y
            The model, and coefficients with one entry at a node.
        levels
            Pad the statistics at the coarse end to this many levels.

        Returns
        -------
        statistics : Statistics
            The sums for each level.
        error : float
            About how many nats the grid's coarseness puts into the log-likelihood.
        """
        forest, x = self._forest(model, y, self.points)
        expected = forest.expected()
        pairs = np.concatenate(expected.counts)[:, 0]
        score, information, errors = (np.concatenate(parts) for parts in zip(*expected.statistics, strict=True))
        child = ~y.tree.is_root_level
        above, kind = np.roll(x, 1, axis=0) * child[:, None], np.eye(2)[child.astype(int)]
        xx, xp, pp = (np.einsum("mij,mi,mj->m", pairs, above**k, x ** (2 - k))[:, None, None] for k in range(3))
        energy = -expected.log_likelihood * y.tree.sizes / y.tree.size
        sums = energy, kind * y.tree.sizes[:, None], kind[..., None, None] * xx[:, None], xp, pp, score, information
        spare = (levels or len(x)) - len(x)
        padded = (np.pad(part, [(spare, 0)] + [(0, 0)] * (part.ndim - 1)) for part in sums)
        return Statistics(*padded), float(errors.sum())

    def _checked(self, model: LatentGaussian, y: Coefficients) -> _Checked:
        """The model on the first grid that is wide and fine enough, or on the last that may be tried."""
        points = self.points
        reach = _REACH
        while True:
            forest, x = self._forest(model, y, points, reach)
            symptoms = np.empty((y.tree.size + 1, 2))
            forest.unpack(forest.map(_symptoms), symptoms)
            at_ends, errors = symptoms[:-1].T
            narrow = at_ends.max() > _AT_ENDS or at_ends.mean() > _MEAN_AT_ENDS
            coarse = errors.mean() > _SPACING_ERROR
            if not (narrow or coarse):
                return _Checked(forest, "")
            points = x.shape[1]
            if narrow and (self.points or reach == _WIDE_REACH):
                fault = (
                    f"these data push x past the grid's ends, at {reach:g} standard deviations, so the result is not "
                    "exact; fit the model to them, give a larger sigma, or use the solver 'variational'"
                )
                return _Checked(forest, fault)
            if not narrow and (self.points or points == _MOST):
                fault = (
                    f"the posterior of x is too sharp for a grid of {points} points, so the result is not exact; "
                    "give Grid more points, or use the solver 'variational'"
                )
                return _Checked(forest, fault)
            points = min(2 * points, _MOST)
            if narrow:
                reach = _WIDE_REACH

    def _forest(
        self, model: LatentGaussian, y: Coefficients, points: int | None, reach: float = _REACH
    ) -> tuple[Forest, NDArray]:
        """The model as discrete states, and each level's values of x."""
        if y.d != 1:
            raise ValueError(f"the grid serves nodes of one entry, as in 1-D signals, got d = {y.d}; use 'variational'")
        process, likelihood = model.latent(1), jax.device_get(model.likelihood(y.summary()))
        steps = process.transitions(y.tree, 1)
        A, Q, P = (np.asarray(part, float).ravel() for part in (steps.A, steps.Q, process.marginals(y.tree.levels, 1)))
        needed = 2 * _REACH * _PER_DEVIATION * np.sqrt(np.max(P / Q))
        points = points or 1 << round(np.ceil(np.log2(np.clip(needed, _FEWEST, _MOST))))
        x = np.sqrt(P)[:, None] * np.linspace(-reach, reach, points)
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


def _spacing_error(p: Array) -> Array:
    """About the relative error of each node's trapezoid sum, from its posterior p (parts, points, nodes).

    The odd points alone err by their sum's difference from the even ones'. For a Gaussian, halving the spacing takes an
    error of 2 e to one of 2 e^4.
    """
    difference = p[:, ::2].sum(axis=1) - p[:, 1::2].sum(axis=1)
    return 2 * (difference / 2) ** 4


@jax.jit
def _symptoms(chunk: Chunk) -> list[Array]:
    """Each node's posterior mass at the grid's ends, and its `_spacing_error`."""

    def level(emission: _OnGrid, y: Array, p: Array) -> Array:
        return jnp.stack([p[:, 0] + p[:, -1], _spacing_error(p)], axis=-1)

    return chunk.emit(level, chunk.upward().marginals()[0])


@jax.jit
def _mean_of_x(chunk: Chunk) -> list[Any]:
    return chunk.emit(lambda emission, _, p: (emission.x @ p)[..., None], chunk.upward().marginals()[0])
