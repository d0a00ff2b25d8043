"""Unconstrained steps for constrained parameters. A step of zero changes nothing, and any step stays valid.

Steps are relative to the value that they start from, so they have no unit and a size of 1 is large for all of them.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

_EDGE = 0.02  # a value on the end of its interval could never leave it, so it starts this far inside


def within(value: Any, step: Any, low: float, high: float) -> Array:
    """A step in the value, its log or its logit, as the interval has no end, a lower one or two."""
    if low == -math.inf:
        return value + step
    above = jnp.where(value > low, value - low, _EDGE)
    if high == math.inf:
        return low + above * jnp.exp(step)
    below = jnp.where(value < high, high - value, _EDGE)
    return low + (high - low) * jax.nn.sigmoid(jnp.log(above / below) + step)


def covariance_origin(P: Any) -> NDArray:
    """One coordinate for each variance, or for each entry in the lower triangle of each matrix."""
    shape = np.shape(P)
    return np.zeros(shape if len(shape) < 2 else (*shape[:-2], shape[-1] * (shape[-1] + 1) // 2))


def moved_covariance(P: Any, step: Array) -> Array:
    """L T T' L', where P = L L' and T is unit triangular with each row scaled by an exponential."""
    if np.ndim(P) < 2:
        return P * jnp.exp(2 * step)
    d = P.shape[-1]
    T = jnp.zeros(P.shape).at[..., *np.tril_indices(d)].set(step)
    root = jnp.linalg.cholesky(P) @ (jnp.exp(T.diagonal(0, -2, -1))[..., None] * (jnp.tril(T, -1) + np.eye(d)))
    return root @ root.swapaxes(-1, -2)


def correlation_origin(P: Any) -> NDArray:
    """One coordinate for a number, or for each entry below a matrix's diagonal."""
    return np.zeros(len(P) * (len(P) - 1) // 2 if np.ndim(P) else ())


def moved_correlation(P: Any, step: Array) -> Array:
    """A moved covariance, brought back to a diagonal of ones."""
    if np.ndim(P) == 0:
        return within(P, step, -1, 1)
    rows, columns = np.tril_indices(len(P))
    moved = moved_covariance(P, jnp.zeros(len(rows)).at[np.flatnonzero(rows != columns)].set(step))
    scale = jnp.sqrt(jnp.diag(moved))
    return moved / jnp.outer(scale, scale)
