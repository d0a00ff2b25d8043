"""Expectations under a node's Gaussian marginal, from a few points.

For x ~ N(mean, root root'), with points z_k and weights w_k that suit a standard normal,

    E[f(x)] ~ sum_k w_k f(mean + root z_k)

The coarse rule serves a loss, which is nearly a polynomial. Up to d = 2 it is a product of Gauss-Hermite rules. Those
grow fast with d, so from d = 3 its points are the 2 d vectors +-sqrt(d) e_k, which are exact for cubics.

The fine rule serves the exponential of a loss, which needs more points. Up to d = 5 it is a product of Gauss-Hermite
rules, and beyond that a set of Sobol points. It takes more points the more the loss changes across the marginal.
"""

import enum
import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from gsmtree.nodewise import Matrix, Vector

Result = TypeVar("Result")

# Gauss-Hermite points along each axis, for each d that takes such a rule.
_COARSE_HERMITE_POINTS = {1: 7, 2: 3}
_FINE_HERMITE_POINTS = {  # by `Width`
    1: (15, 15, 15, 15),
    2: (10, 10, 10, 10),
    3: (4, 5, 7, 10),
    4: (3, 4, 5, 5),
    5: (3, 4, 4, 4),
}
_SOBOL_PAIRS = 128


class Width(enum.IntEnum):
    """How wide the marginals are, beside the scale on which the loss changes."""

    NARROW = 0
    USUAL = 1
    WIDE = 2
    WIDEST = 3


class Rule(NamedTuple):
    """Points (k, d) and weights (k,) for a standard normal, and a product rule's points along one axis."""

    points: NDArray
    weights: NDArray
    axis: NDArray | None = None


def expectation(function: Callable[[Vector, Vector], Result], mean: Vector, root: Matrix) -> Result:
    """E[function(x, z)] for x = mean + root z, with z standard normal, by the coarse rule. It may be a pytree."""
    points, weights, _ = _coarse_rule(len(mean))
    dtype = mean[0].dtype
    rule = (jnp.asarray(points, dtype), jnp.asarray(weights, dtype))

    @jax.jit  # traced once, for both its shapes and the loop
    def value_at(point: Array) -> Result:
        z = Vector.of(point)
        return function(mean + root @ z, z)

    def add_term(total: Result, term: tuple[Array, Array]) -> tuple[Result, None]:
        point, weight = term
        total = jax.tree.map(lambda so_far, value: so_far + weight * value, total, value_at(point))
        return total, None

    shapes = value_at.eval_shape(jax.ShapeDtypeStruct((len(mean),), dtype))
    zero = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    total, _ = lax.scan(add_term, zero, rule)
    return total


def at_points(function: Callable[[Vector], Result], rule: Rule, mean: Vector, root: Matrix) -> Result:
    """function(x) at each x = mean + root z of a rule, along a new first axis. root is lower triangular."""
    d = len(mean)
    dtype = mean[0].dtype

    def value_at(z: tuple[Array, ...]) -> Result:
        x = Vector(mean[i] + sum(root[i, j] * z[j] for j in range(i + 1)) for i in range(d))
        return function(x)

    if rule.axis is None:
        return jax.vmap(value_at)(tuple(jnp.asarray(rule.points.T, dtype)))

    # Entry i of x depends only on z_0 to z_i. With one vmap for each axis, most of the work is done at few points.
    axis = jnp.asarray(rule.axis, dtype)

    def over_later_axes(z: tuple[Array, ...]) -> Result:
        if len(z) == d:
            return value_at(z)
        return jax.vmap(lambda z_i: over_later_axes((*z, z_i)))(axis)

    return jax.tree.map(lambda values: lax.collapse(values, 0, d), over_later_axes(()))


@functools.cache
def fine_rule(d: int, width: Width = Width.USUAL) -> Rule:
    """The rule for a tilted law's moments. Its weights are positive, and it is exact for cubics at the least."""
    if d in _FINE_HERMITE_POINTS:
        return _gauss_hermite(_FINE_HERMITE_POINTS[d][width], d)

    import scipy.stats

    half = scipy.stats.qmc.MultivariateNormalQMC(np.zeros(d), seed=0).random(_SOBOL_PAIRS)
    root = np.linalg.cholesky(half.T @ half / _SOBOL_PAIRS)
    half = np.linalg.solve(root, half.T).T  # so that the points' covariance is exactly the identity
    return Rule(np.concatenate([half, -half]), np.full(2 * _SOBOL_PAIRS, 1 / (2 * _SOBOL_PAIRS)))


def _coarse_rule(d: int) -> Rule:
    if d in _COARSE_HERMITE_POINTS:
        return _gauss_hermite(_COARSE_HERMITE_POINTS[d], d)
    points = math.sqrt(d) * np.concatenate([np.eye(d), -np.eye(d)])
    return Rule(points, np.full(2 * d, 1 / (2 * d)))


def _gauss_hermite(count: int, d: int) -> Rule:
    """The product of d rules of `count` points. The last entry of z changes fastest."""
    axis_points, axis_weights = np.polynomial.hermite_e.hermegauss(count)
    points = np.array(list(itertools.product(axis_points, repeat=d)))
    weights = np.prod(list(itertools.product(axis_weights, repeat=d)), axis=1)
    return Rule(points, weights / weights.sum(), axis_points)
