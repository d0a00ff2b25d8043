"""Where a parameter may lie, and coordinates without constraints for it."""

import math
import reprlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmtree.models._parameters import check_covariance

_TINY = 1e-30  # keeps the coordinates of a value on the edge finite


class Space(ABC):
    """A set of values. `ndim` is the number of axes of one value."""

    ndim: int

    @abstractmethod
    def check(self, name: str, value: NDArray) -> None:
        """Refuse values that lie outside."""

    @abstractmethod
    def encode(self, value: Any) -> Array:
        """The coordinates of values."""

    @abstractmethod
    def decode(self, coordinates: Array) -> Array:
        """The values at any coordinates."""


@dataclass(frozen=True)
class Interval(Space):
    """Numbers above `low` and below `high`. `closed` holds "[" or "]" for each end that is allowed."""

    low: float = 0.0
    high: float = math.inf
    closed: str = ""
    ndim: int = 0

    def check(self, name: str, value: NDArray) -> None:
        above = value >= self.low if "[" in self.closed else value > self.low
        below = value <= self.high if "]" in self.closed else value < self.high
        if not (above & below).all():
            ends = "[" if "[" in self.closed else "(", "]" if "]" in self.closed else ")"
            got = reprlib.repr(value.tolist())
            raise ValueError(f"{name} must lie in {ends[0]}{self.low:g}, {self.high:g}{ends[1]}, got {got}")

    def encode(self, value: Any) -> Array:
        if self.low == -math.inf:
            return jnp.asarray(value if self.high == math.inf else -Interval().encode(self.high - value), float)
        above = jnp.log(jnp.maximum(value - self.low, _TINY))
        return above if self.high == math.inf else above - jnp.log(jnp.maximum(self.high - value, _TINY))

    def decode(self, coordinates: Array) -> Array:
        if self.low == -math.inf:
            return coordinates if self.high == math.inf else self.high - jnp.exp(-coordinates)
        if self.high == math.inf:
            return self.low + jnp.exp(coordinates)
        return self.low + (self.high - self.low) * jax.nn.sigmoid(coordinates)


NOT_NEGATIVE = Interval(closed="[")


@dataclass(frozen=True)
class Simplex(Space):
    """Probabilities that sum to 1 along the last axis."""

    ndim: int = 1

    def check(self, name: str, value: NDArray) -> None:
        if (value < 0).any() or not np.allclose(value.sum(axis=-1), 1, 1e-4):
            raise ValueError(f"{name} must hold probabilities that sum to 1 along its last axis")

    def encode(self, value: Any) -> Array:
        return jnp.log(jnp.maximum(value, _TINY))

    def decode(self, coordinates: Array) -> Array:
        return jax.nn.softmax(coordinates)


@dataclass(frozen=True)
class Covariances(Space):
    """Positive definite matrices. The coordinates are their logarithms."""

    ndim: int = 2

    def check(self, name: str, value: NDArray) -> None:
        check_covariance(name, value)

    def encode(self, value: Any) -> Array:
        eigenvalues, U = jnp.linalg.eigh(value)
        return (U * jnp.log(eigenvalues)[..., None, :]) @ U.mT

    def decode(self, coordinates: Array) -> Array:
        eigenvalues, U = jnp.linalg.eigh(coordinates)
        return (U * jnp.exp(eigenvalues)[..., None, :]) @ U.mT
