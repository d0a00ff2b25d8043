"""Unconstrained steps for constrained parameters.

A step of zero changes nothing, and any step leads to a valid value. Steps are relative to the value
that they start from, so they have no unit, and a size of 1 is large for all of them.

    number in an interval    a step in the number, its log or its logit
    variance P               P exp(2 step)
    covariance P = L L'      L T T' L', where the step makes the triangular T, and T = I at zero
    correlation matrix       as a covariance, and then scaled back to a diagonal of ones
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from gsmtree.models._parameters import Parameter
from gsmtree.models.gaussian._matrices import side_given

_COVARIANCES = ("P_u", "Q", "root")  # among a cascade's parameters
_END_MARGIN = 0.02  # a value on the end of its interval could never leave it, so it starts this far inside


def zero_step(name: str, value: PyTree[Parameter]) -> PyTree[np.ndarray]:
    """Zeros in the shape of a step in the cascade's parameter `name`."""
    if name in _COVARIANCES:
        return np.zeros(_covariance_step_shape(value))
    if name == "correlation":
        return np.zeros(_correlation_step_shape(value))
    return jax.tree.map(lambda leaf: np.zeros(np.shape(leaf)), value)


def moved_parameter(name: str, value: Parameter, step: Array) -> Array:
    """The cascade's parameter `name` after a step. Those of h are moved by h itself."""
    if name in _COVARIANCES:
        return _moved_covariance(value, step)
    if name == "correlation":
        return _moved_correlation(value, step)
    if name == "mu":
        return moved_within(value, step, -1, 1)
    return jnp.add(value, step)


def moved_within(value: Parameter, step: Array, low: float, high: float) -> Array:
    """Step in the value, its log or its logit, as the interval has no end, a lower end or two ends."""
    if low == -math.inf:
        return jnp.add(value, step)

    distance_from_low = jnp.where(value > low, value - low, _END_MARGIN)
    if high == math.inf:
        return low + distance_from_low * jnp.exp(step)

    distance_from_high = jnp.where(value < high, high - value, _END_MARGIN)
    logit = jnp.log(distance_from_low / distance_from_high)
    return low + (high - low) * jax.nn.sigmoid(logit + step)


def _covariance_step_shape(P: Parameter) -> tuple[int, ...]:
    """One coordinate for each variance, or for each entry in the lower triangle of each matrix."""
    d = side_given(P)
    if d is None:
        return np.shape(P)
    return (*np.shape(P)[:-2], d * (d + 1) // 2)


def _moved_covariance(P: Parameter, step: Array) -> Array:
    """L T T' L'. The step fills a lower triangle, whose diagonal holds the log of each row's scale."""
    d = side_given(P)
    if d is None:
        return jnp.multiply(P, jnp.exp(2 * step))

    rows, columns = np.tril_indices(d)
    triangle = jnp.zeros(np.shape(P)).at[..., rows, columns].set(step)
    L = jnp.linalg.cholesky(P)
    row_scales = jnp.exp(triangle.diagonal(axis1=-2, axis2=-1))
    T = row_scales[..., None] * (jnp.tril(triangle, -1) + np.eye(d))

    factor = L @ T
    return factor @ factor.mT


def _correlation_step_shape(P: Parameter) -> tuple[int, ...]:
    """One coordinate for a number, or for each entry below a matrix's diagonal."""
    d = side_given(P)
    return () if d is None else (d * (d - 1) // 2,)


def _moved_correlation(P: Parameter, step: Array) -> Array:
    d = side_given(P)
    if d is None:
        return moved_within(P, step, -1, 1)

    rows, columns = np.tril_indices(d)
    off_diagonal = np.flatnonzero(rows != columns)
    covariance_step = jnp.zeros(len(rows)).at[off_diagonal].set(step)
    covariance = _moved_covariance(P, covariance_step)

    deviations = jnp.sqrt(jnp.diag(covariance))
    return covariance / jnp.outer(deviations, deviations)
