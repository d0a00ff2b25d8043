"""The sets in which a parameter may lie, each with coordinates in which an optimiser can move freely.

set                       value at the coordinates u
Interval (low, inf)       low + exp(u)
Interval (low, high)      low + (high - low) sigmoid(u)
Interval (-inf, high)     high - exp(-u)
Interval (-inf, inf)      u
Simplex                   softmax(u)
Covariances               the matrix exponential of u
"""

import math
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmtree.models._parameters import Parameter, check_covariance, interval_text, lies_between

TINY = 1e-30  # stands for 0 under a logarithm, so that a value on the edge has finite coordinates
_SUM_TOLERANCE = 1e-4  # how far from 1 given probabilities may sum


class Space(ABC):
    """A set of values.

    Attributes
    ----------
    ndim
        The number of axes of one value. Axes before those count levels or orientations.
    """

    ndim: int

    @abstractmethod
    def check(self, name: str, value: NDArray[np.floating]) -> None:
        """Raise a ValueError for values that lie outside the set.

        Parameters
        ----------
        name
            The parameter's name, for the message.
        value
            One value, or several along leading axes.
        """

    @abstractmethod
    def encode(self, value: Parameter) -> Array:
        """Map values to unconstrained coordinates.

        Parameters
        ----------
        value
            One value in the set, or several along leading axes.

        Returns
        -------
        Array
            Their coordinates, with the same shape.
        """

    @abstractmethod
    def decode(self, coordinates: Array) -> Array:
        """Map unconstrained coordinates to values. It is the inverse of `encode`.

        Parameters
        ----------
        coordinates
            Real numbers, in the shape of the values.

        Returns
        -------
        Array
            Values in the set, with the same shape.
        """


@dataclass(frozen=True)
class Interval(Space):
    """The numbers between two ends. By default these are the positive numbers.

    Parameters
    ----------
    low, high
        The ends, of which either may be infinite.
    closed
        It holds "[" if `low` itself is allowed, and "]" if `high` is.
    ndim
        The number of axes of one value: 0 for a number, and 1 for a vector whose entries all lie in the interval.
    """

    low: float = 0.0
    high: float = math.inf
    closed: str = ""
    ndim: int = 0

    def check(self, name: str, value: NDArray[np.floating]) -> None:
        if not lies_between(value, self.low, self.high, self.closed):
            interval = interval_text(self.low, self.high, self.closed)
            raise ValueError(f"{name} must lie in {interval}, got {reprlib.repr(value.tolist())}")

    def encode(self, value: Parameter) -> Array:
        if self.low == -math.inf and self.high == math.inf:
            return jnp.asarray(value, float)
        if self.low == -math.inf:
            return jnp.asarray(-floored_log(self.high - value), float)
        if self.high == math.inf:
            return floored_log(value - self.low)
        return floored_log(value - self.low) - floored_log(self.high - value)

    def decode(self, coordinates: Array) -> Array:
        if self.low == -math.inf and self.high == math.inf:
            return coordinates
        if self.low == -math.inf:
            return self.high - jnp.exp(-coordinates)
        if self.high == math.inf:
            return self.low + jnp.exp(coordinates)
        return self.low + (self.high - self.low) * jax.nn.sigmoid(coordinates)


POSITIVE = Interval()
NOT_NEGATIVE = Interval(closed="[")
PROBABILITY = Interval(0, 1, closed="[]")


@dataclass(frozen=True)
class Simplex(Space):
    """Probabilities that sum to 1 along the last axis.

    Parameters
    ----------
    ndim
        The number of axes of one value: 1 for a distribution, and 2 for a transition matrix.
    """

    ndim: int = 1

    def check(self, name: str, value: NDArray[np.floating]) -> None:
        if (value < 0).any() or not np.allclose(value.sum(axis=-1), 1, rtol=_SUM_TOLERANCE):
            raise ValueError(f"{name} must hold probabilities that sum to 1 along its last axis")

    def encode(self, value: Parameter) -> Array:
        return floored_log(value)

    def decode(self, coordinates: Array) -> Array:
        return jax.nn.softmax(coordinates)


@dataclass(frozen=True)
class Covariances(Space):
    """Positive definite matrices. The coordinates are their matrix logarithms.

    Parameters
    ----------
    ndim
        The number of axes of one value: 2 for a matrix, and 3 for a stack of them.
    """

    ndim: int = 2

    def check(self, name: str, value: NDArray[np.floating]) -> None:
        check_covariance(name, value)

    def encode(self, value: Parameter) -> Array:
        return _matrix_function(jnp.log, value)

    def decode(self, coordinates: Array) -> Array:
        return _matrix_function(jnp.exp, coordinates)


def floored_log(value: Parameter) -> Array:
    """The logarithm, kept finite at 0."""
    return jnp.log(jnp.maximum(value, TINY))


def _matrix_function(function: Callable[[Array], Array], matrices: Parameter) -> Array:
    """Symmetric matrices with a function applied to their eigenvalues."""
    eigenvalues, U = jnp.linalg.eigh(matrices)
    return (U * function(eigenvalues)[..., None, :]) @ U.mT
