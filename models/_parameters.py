"""The type of a parameter's value, and its checks. A value that JAX is tracing has no number to check, and passes."""

import copy
import math
import reprlib
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import LONGEST_COVARIANCE_SIDE, whole_number

# What a model holds: floats and NumPy arrays as it was given them, and JAX arrays while it is traced or fitted.
Parameter: TypeAlias = float | NDArray[np.floating] | jax.Array

# What a user may write for one.
ParameterLike: TypeAlias = ArrayLike | Sequence["ParameterLike"]

Module = TypeVar("Module")

_FLOAT32_SLACK = 1e-6  # of a matrix's largest entry: the error allowed in one that was computed in float32


def with_fields(module: Module, **fields: object) -> Module:
    """A copy of an immutable module with some fields changed, and not checked again."""
    changed = copy.copy(module)
    for name, value in fields.items():
        object.__setattr__(changed, name, value)
    return changed


def concrete(value: ParameterLike) -> NDArray[np.float64] | None:
    """The value as a NumPy array, or None while it is traced."""
    if isinstance(value, jax.core.Tracer):
        return None
    return np.asarray(value, dtype=np.float64)


def as_parameter(name: str, value: ParameterLike) -> Parameter:
    """The value as a finite float, or a read-only array of them. Errors call it `name`."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value, float)

    array = np.asarray(value)
    if array.dtype.kind not in "iuf" or array.size == 0:
        raise TypeError(f"{name} must be a real number or an array of them, got {reprlib.repr(value)}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got {reprlib.repr(value)}")

    array = array.astype(np.float64)
    if array.ndim == 0:
        return float(array)
    array.flags.writeable = False
    return array


def as_number(
    name: str, value: ParameterLike, low: float = -math.inf, high: float = math.inf, *, closed: str = ""
) -> Parameter:
    """One number between `low` and `high`. `closed` holds "[" or "]" for each end that is allowed."""
    number = as_parameter(name, value)
    if np.ndim(number) > 0:
        raise TypeError(f"{name} must be one number, got shape {np.shape(number)}")

    known = concrete(number)
    if known is not None and not lies_between(known, low, high, closed):
        raise ValueError(f"{name} must lie in {interval_text(low, high, closed)}, got {number}")
    return number


def lies_between(values: NDArray[np.floating], low: float, high: float, closed: str) -> bool:
    """Whether all the values lie in an interval. `closed` holds "[" or "]" for each end that is allowed."""
    above = values >= low if "[" in closed else values > low
    below = values <= high if "]" in closed else values < high
    return bool(np.all(above & below))


def interval_text(low: float, high: float, closed: str) -> str:
    """An interval as it is written in a message, such as "(0, 1]"."""
    left = "[" if "[" in closed else "("
    right = "]" if "]" in closed else ")"
    return f"{left}{low:g}, {high:g}{right}"


def check_covariance(name: str, value: ParameterLike, *, definite: bool = True) -> None:
    """Refuse variances or matrices that are not symmetric and positive definite, or semi-definite."""
    array = concrete(value)
    if array is None:
        return
    matrices = array if array.ndim > 1 else array[..., None, None]
    rows, columns = matrices.shape[-2:]
    whole_number(f"the side of {name}", columns, most=LONGEST_COVARIANCE_SIDE)

    slack = _FLOAT32_SLACK * np.abs(matrices).max()
    if rows != columns or np.abs(matrices - matrices.mT).max() > slack:
        raise ValueError(f"{name} must be square and symmetric, got {reprlib.repr(array.tolist())}")

    least = np.linalg.eigvalsh(matrices).min()
    if definite and least <= 0:
        raise ValueError(f"{name} must be positive definite, got eigenvalue {least:.4g}")
    if least < -slack:
        raise ValueError(f"{name} must be positive semi-definite, got eigenvalue {least:.4g}")


def other_axes_in_words(entries: int | None, d: int, is_fitted: bool) -> str:
    """The start of an error, if a parameter for nodes of so many `entries` comes from signals with other axes.

    A node of a 1-D signal has one entry, and one of an image has several. If that is not the cause, it is empty.
    """
    if not is_fitted or entries is None or (entries == 1) == (d == 1):
        return ""
    if d == 1:
        return "the model was fitted to images, and cannot serve 1-D signals: "
    return "the model was fitted to 1-D signals, and cannot serve images: "


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's, for a field that is no parameter. Equinox would take it for an array, and warn."""
    return value.item() if isinstance(value, np.generic) else value
