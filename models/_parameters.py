"""Checks of a model's parameters. A value that JAX is tracing has no number to check, and passes."""

import copy
import reprlib
from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import LONGEST_COVARIANCE_SIDE, whole_number

Module = TypeVar("Module")


def with_fields(module: Module, **fields: Any) -> Module:
    """A copy of an immutable module with some fields changed, and not checked again."""
    changed = copy.copy(module)
    for name, value in fields.items():
        object.__setattr__(changed, name, value)
    return changed


def concrete(value: Any) -> NDArray | None:
    """The value as a NumPy array, or None while it is traced."""
    return None if isinstance(value, jax.core.Tracer) else np.asarray(value, dtype=np.float64)


def as_parameter(name: str, value: Any) -> Any:
    """A finite float, or a read-only array of them."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value, float)
    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or not array.size:
        raise TypeError(f"{name} must be a real number or an array of them, got {reprlib.repr(value)}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {reprlib.repr(value)}")
    array = array.astype(np.float64)
    array.flags.writeable = False
    return array if array.ndim else float(array)


def as_number(name: str, value: Any, low: float = -np.inf, high: float = np.inf, *, closed: str = "") -> Any:
    """One number between `low` and `high`. `closed` holds "[" or "]" for each end that is allowed."""
    number = as_parameter(name, value)
    if np.ndim(number):
        raise TypeError(f"{name} must be one number, got shape {np.shape(number)}")
    if concrete(number) is not None:
        ends = [end for end, mark in ((low, "["), (high, "]")) if mark in closed]
        if not (low < number < high or number in ends):
            interval = f"{'[' if '[' in closed else '('}{low:g}, {high:g}{']' if ']' in closed else ')'}"
            raise ValueError(f"{name} must lie in {interval}, got {number}")
    return number


def as_lowpass(lowpass: Iterable[float]) -> tuple[float, float]:
    """The finite mean and standard deviation of a signal's local mean."""
    try:
        mean, std = lowpass
    except (TypeError, ValueError) as error:
        raise type(error)(f"lowpass must be a mean and a standard deviation, got {reprlib.repr(lowpass)}") from error
    return as_number("lowpass mean", mean), as_number("lowpass std", std, 0, closed="[")


def check_covariance(name: str, value: Any, *, definite: bool = True) -> None:
    """Refuse variances or matrices that are not symmetric and positive definite, or semi-definite."""
    array = concrete(value)
    if array is None:
        return
    matrices = array if array.ndim > 1 else array[..., None, None]
    whole_number(f"the side of {name}", matrices.shape[-1], most=LONGEST_COVARIANCE_SIDE)
    slack = 1e-6 * np.abs(matrices).max()  # for a matrix that was computed in float32
    if matrices.shape[-1] != matrices.shape[-2] or np.abs(matrices - matrices.swapaxes(-1, -2)).max() > slack:
        raise ValueError(f"{name} must be square and symmetric, got {reprlib.repr(array.tolist())}")
    least = np.linalg.eigvalsh(matrices).min()
    if least <= 0 if definite else least < -slack:
        raise ValueError(f"{name} must be positive {'' if definite else 'semi-'}definite, got eigenvalue {least:.4g}")
