"""Expectations under a node's Gaussian marginal, from a few points."""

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


def expectation(function: Callable[[Vector, Vector], Result], mean: Vector, root: Matrix) -> Result:
    """E[function(x, z)] for x = mean + root z, with z standard normal."""
    points, weights = (jnp.asarray(part, mean[0].dtype) for part in _rule(len(mean)))

    def at(point: Array) -> Result:
        z = Vector.of(point)
        return function(mean + root @ z, z)

    def add(total: Result, term: tuple[Array, Array]) -> tuple[Result, None]:
        return jax.tree.map(lambda t, v: t + term[1] * v, total, value(term[0])), None

    value = jax.jit(at)
    zero = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), value.eval_shape(points[0]))
    return lax.scan(add, zero, (points, weights))[0]


def _rule(d: int) -> tuple[NDArray, NDArray]:
    """Gauss-Hermite points while they are few. From d = 3, the 2 d points +-sqrt(d) e_k, which are exact for cubics."""
    if d >= 3:
        return math.sqrt(d) * np.concatenate([np.eye(d), -np.eye(d)]), np.full(2 * d, 1 / (2 * d))
    nodes, weights = np.polynomial.hermite_e.hermegauss(7 if d == 1 else 3)
    products = np.prod(list(itertools.product(weights, repeat=d)), axis=1)
    return np.array(list(itertools.product(nodes, repeat=d))), products / products.sum()
