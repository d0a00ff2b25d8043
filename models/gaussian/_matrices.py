"""The short forms of a parameter that stands for a square matrix at each level, such as A, Q or P_u.

    shape             meaning
    ()                that number times the identity, at every level
    (levels,)         a number for each level, coarsest first
    (d, d)            that matrix at every level
    (levels, d, d)    a matrix for each level, coarsest first

A parameter stays in NumPy, and so in float64, unless JAX holds it.
"""

import math
from types import ModuleType
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from gsmtree.models._parameters import Parameter, ParameterLike, as_number, as_parameter

EitherArray: TypeAlias = np.ndarray | jax.Array


def as_number_by_level(
    name: str, value: ParameterLike, low: float = -math.inf, high: float = math.inf, *, closed: str = ""
) -> Parameter:
    """One number, or one for each level, within an interval as for `as_number`."""
    numbers = as_parameter(name, value)
    if np.ndim(numbers) > 1:
        raise TypeError(f"{name} must be one number, or one for each level, got shape {np.shape(numbers)}")
    for number in as_array(numbers).ravel():
        as_number(name, number, low, high, closed=closed)
    return numbers


def levels_given(parameter: Parameter) -> int | None:
    """The length of the parameter's level axis, or None if it is the same at every level."""
    shape = np.shape(parameter)
    return shape[0] if len(shape) in (1, 3) else None


def side_given(parameter: Parameter) -> int | None:
    """The side d of the parameter's matrices, or None if it holds numbers, which suit any d."""
    shape = np.shape(parameter)
    return shape[-1] if len(shape) >= 2 else None


def as_array(parameter: Parameter) -> EitherArray:
    """The parameter as an array of the library that holds it."""
    return parameter if isinstance(parameter, jax.Array) else np.asarray(parameter)


def array_module(*parameters: Parameter) -> ModuleType:
    """`jax.numpy` if JAX holds any of the parameters, or else NumPy."""
    return jnp if any(isinstance(parameter, jax.Array) for parameter in parameters) else np


def as_matrices(parameter: Parameter, d: int) -> EitherArray:
    """The parameter with each number made a multiple of the identity: (d, d) or (levels, d, d)."""
    array = as_array(parameter)
    if side_given(array) is None:
        return array[..., None, None] * array_module(array).eye(d)
    return array


def repeated_by_level(parameter: Parameter, levels: int) -> EitherArray:
    """The parameter once for each level, along a new first axis."""
    return as_array(parameter * np.ones((levels, *np.shape(parameter))))
