"""Expectations under a node's Gaussian marginal, from a few points.

For x ~ N(mean, root root'), with points z_k and weights w_k that suit a standard normal,

    E[f(x)] ~ sum_k w_k f(mean + root z_k)

Up to d = 2 these are products of Gauss-Hermite rules. Those grow too fast with d, so from d = 3 the
points are the 2 d vectors +-sqrt(d) e_k, with equal weights, which are exact for cubics.
"""

import itertools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from gsmtree.nodewise import Matrix, Vector

Result = TypeVar("Result")

_HERMITE_POINTS = {1: 7, 2: 3}  # along each axis, for each d that takes a Gauss-Hermite rule


def expectation(function: Callable[[Vector, Vector], Result], mean: Vector, root: Matrix) -> Result:
    """E[function(x, z)] for x = mean + root z, with z standard normal. The result may be a pytree."""
    points, weights = _rule(len(mean))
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


def _rule(d: int) -> tuple[NDArray, NDArray]:
    """The points (k, d) and the weights (k,) for a standard normal in d dimensions."""
    if d not in _HERMITE_POINTS:
        points = math.sqrt(d) * np.concatenate([np.eye(d), -np.eye(d)])
        return points, np.full(2 * d, 1 / (2 * d))

    axis_points, axis_weights = np.polynomial.hermite_e.hermegauss(_HERMITE_POINTS[d])
    points = np.array(list(itertools.product(axis_points, repeat=d)))
    weights = np.prod(list(itertools.product(axis_weights, repeat=d)), axis=1)
    return points, weights / weights.sum()
