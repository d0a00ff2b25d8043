"""A latent Gaussian model with d = 1, as a model with discrete states.

Each level has a grid of evenly spaced points x_j, which spans some of the prior's standard
deviations there. A node's state is the index j of its x, so that

    p(j | parent's i) is proportional to exp(-(x_j - A x_i)^2 / (2 Q)),    p(y | j) = exp(-l(x_j))

Sum-product over these states takes each integral over x as a trapezoid sum. Its error falls faster
than any power of the spacing while the likelihood is smooth.

Each node's posterior shows whether the grid is good enough: by its mass at the two ends, and by how
its mass on the odd points differs from that on the even ones.
"""

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.special
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float
from numpy.typing import NDArray

from gsmtree.inference.discrete._batch import Rows, StateBatch
from gsmtree.inference.discrete._forest import Forest
from gsmtree.inference.discrete._posterior import DiscretePosterior
from gsmtree.models import Hidden, LatentGaussian, NodeLikelihood, ScalarEmission, Wiring
from gsmtree.nodewise import Vector
from gsmtree.trees import Coefficients, Tree

HALF_WIDTH = 6.5  # the usual distance to the grid's ends, in standard deviations of x
MAX_POINTS = 1024  # a node costs the square of the number of points
_MIN_POINTS = 64
_POINTS_PER_DEVIATION = 1.5  # at least, in one standard deviation of the innovation
_BATCH_ENTRIES = 2**19  # a batch's nodes times the grid's points, which bounds its memory

_Data = Float[Array, "parts 1 nodes"]
_ByPoint = Float[Array, "parts points nodes"]


class EmissionSums(NamedTuple):
    """Sums over a level's nodes, for the E-step.

    Attributes
    ----------
    score, information
        Of each node's gradient of E[l] in the likelihood's parameters: the sum, and the sum of its
        outer products.
    spacing_error
        About how many nats the grid's spacing puts into the log-likelihood.
    """

    score: Float[Array, "... parameters"]
    information: Float[Array, "... parameters parameters"]
    spacing_error: Float[Array, "..."]


class GridEmission(ScalarEmission):
    """A level's likelihood, at each of its grid's points x."""

    likelihood: NodeLikelihood
    x: Float[Array | np.ndarray, " points"]

    def log_likelihood(self, y: _Data) -> _ByPoint:
        return -self.likelihood.loss(self._x_by_state, Vector([y]))

    def moments(self, y: _Data) -> tuple[_ByPoint, _ByPoint]:
        mean, cov = self.likelihood.moments(self._x_by_state, Vector([y]))
        return mean[0], cov[0, 0]

    def statistics(self, y: _Data, p: _ByPoint) -> EmissionSums:
        parameters, unflatten = ravel_pytree(self.likelihood)

        def expected_loss(parameters: Array) -> Float[Array, " nodes"]:
            loss = unflatten(parameters).loss(self._x_by_state, Vector([y]))
            return (p * loss).sum(axis=1).ravel()

        gradients = jax.jacfwd(expected_loss)(parameters)  # one row for each node
        return EmissionSums(
            score=gradients.sum(axis=0),
            information=gradients.T @ gradients,
            spacing_error=_spacing_error(p).sum(),
        )

    @property
    def _x_by_state(self) -> Vector:
        """The points, on the axis of states."""
        return Vector([self.x[None, :, None]])


class GridErrors(NamedTuple):
    """Each node's posterior mass at the grid's two ends, and its error from the spacing, in nats."""

    mass_at_ends: Float[np.ndarray, " nodes"]
    spacing_error: Float[np.ndarray, " nodes"]


@dataclass(frozen=True, eq=False)
class Discretised:
    """The states with their data, and the grid's points in each level."""

    forest: Forest
    x: Float[np.ndarray, "levels points"]

    @property
    def points(self) -> int:
        """The size of the grid."""
        return self.x.shape[1]

    def errors(self) -> GridErrors:
        """What each node's posterior shows of the grid's faults."""
        nodes = len(self.forest.values)
        table = np.empty((nodes + 1, 2))  # `unpack` needs a spare row
        self.forest.unpack(self.forest.map(_grid_errors), table)
        return GridErrors(mass_at_ends=table[:-1, 0], spacing_error=table[:-1, 1])


class GridPosterior(DiscretePosterior):
    """The posterior on a grid. Its `premultiplier` is the posterior mean of x."""

    @cached_property
    def premultiplier(self) -> NDArray:
        return self._gather(lambda forest: forest.map(_mean_of_x), 1)


def discretise(
    model: LatentGaussian, y: Coefficients, points: int | None, half_width: float = HALF_WIDTH
) -> Discretised:
    """Put x on a grid of so many points, or with None on as many as the process needs."""
    if y.d != 1:
        raise ValueError(f"the grid serves nodes of one entry, as in 1-D signals, got d = {y.d}; use 'variational'")
    process = model.latent(1)
    likelihood = jax.device_get(model.likelihood(y.summary()))

    # One number for each level. P is the prior variance of x.
    transitions = process.transitions(y.tree, 1)
    A = np.asarray(transitions.A, float).ravel()
    Q = np.asarray(transitions.Q, float).ravel()
    P = np.asarray(process.marginals(y.tree.levels, 1), float).ravel()

    if points is None:
        points = _points_needed(P, Q)
    x = np.sqrt(P)[:, None] * np.linspace(-half_width, half_width, points)
    predicted = A[:, None] * np.roll(x, 1, axis=0)  # A x(parent); roots have A = 0
    emission = GridEmission(likelihood, x)

    def law(levels: range) -> tuple[NDArray, GridEmission]:
        m = slice(levels.start, levels.stop)
        innovation = x[m, None, :] - predicted[m, :, None]  # (levels, parent's point, point)
        T = scipy.special.softmax(-(innovation**2) / 2 / Q[m, None, None], axis=2)
        return T[:, None], jax.tree.map(lambda leaf: leaf[m], emission)

    wiring = _wiring(y.tree, batch_size=_BATCH_ENTRIES // points)
    return Discretised(Forest(Hidden(wiring, law), y.values), x)


def _points_needed(P: NDArray, Q: NDArray) -> int:
    """The least power of two, within the limits, that resolves the narrowest innovation."""
    needed = 2 * HALF_WIDTH * _POINTS_PER_DEVIATION * np.sqrt(np.max(P / Q))
    needed = np.clip(needed, _MIN_POINTS, MAX_POINTS)
    return 2 ** math.ceil(np.log2(needed))


@functools.lru_cache(maxsize=4)
def _wiring(tree: Tree, batch_size: int) -> Wiring:
    """Each node emits its own coefficient, and all the nodes of a level share their parameters."""
    return Wiring(
        tree,
        part=np.zeros(tree.size, int),
        row=np.arange(tree.size),
        entries=1,
        batch_size=batch_size,
    )


def _spacing_error(p: _ByPoint) -> Float[Array, "parts nodes"]:
    """About the relative error of each node's trapezoid sum, from its posterior p.

    The odd points alone err by their sum's difference from the even ones'. For a Gaussian, halving
    the spacing takes an error of 2 e to one of 2 e^4.
    """
    difference = p[:, ::2].sum(axis=1) - p[:, 1::2].sum(axis=1)
    return 2 * (difference / 2) ** 4


@jax.jit
def _grid_errors(batch: StateBatch) -> Rows:
    """The fields of `GridErrors`, as two columns."""

    def at_level(emission: GridEmission, y: _Data, p: _ByPoint) -> Array:
        mass_at_ends = p[:, 0] + p[:, -1]
        return jnp.stack([mass_at_ends, _spacing_error(p)], axis=-1)

    return batch.map_emissions(at_level, batch.upward().downward().marginals)


@jax.jit
def _mean_of_x(batch: StateBatch) -> Rows:
    """The posterior mean of x, as one column."""

    def at_level(emission: GridEmission, y: _Data, p: _ByPoint) -> Array:
        return jnp.matmul(emission.x, p)[..., None]

    return batch.map_emissions(at_level, batch.upward().downward().marginals)
