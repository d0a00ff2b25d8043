"""What every transform offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.trees import Coefficients

Spectrum = Callable[[tuple[int, ...]], NDArray]  # the power at each frequency of a periodic grid of any shape


class Errors(Protocol):
    """The errors of estimated coefficients, as a posterior on a tree gives them."""

    @property
    def cov(self) -> NDArray: ...

    def variance_along(self, directions: NDArray) -> NDArray: ...


class Transform(ABC):
    """An immutable linear map from signals to `Coefficients`, with an exact inverse.

    Transforms run in NumPy, so a new size compiles nothing. float32 stays float32, and all else becomes float64.
    """

    @abstractmethod
    def forward(self, signal: ArrayLike, sigma: float = 0.0) -> Coefficients:
        """The coefficients of a 1-D or 2-D signal that carries white noise of standard deviation `sigma`."""

    @abstractmethod
    def inverse(self, coefficients: Coefficients) -> NDArray:
        """The signal that has these coefficients."""

    def inverse_of_draw(self, coefficients: Coefficients, rng: np.random.Generator) -> NDArray:
        """The inverse of a posterior draw. Averaging shifts would narrow its spread, so one is picked at random."""
        return self.inverse(coefficients)

    def error_variance(self, coefficients: Coefficients, errors: Errors, rest: float = 1.0) -> NDArray:
        """`variance`, from whichever account of the errors this transform needs."""
        return self.variance(coefficients, errors.cov, rest)

    def coloured_noise(self, coefficients: Coefficients, power: Spectrum) -> tuple[NDArray, float]:
        """Each level's covariance under stationary noise; and the variance of white noise with a like rest."""
        raise TypeError(f"transform must define coloured_noise to take correlated noise; {self!r} does not")

    @abstractmethod
    def variance(self, coefficients: Coefficients, cov: NDArray, rest: float) -> NDArray:
        """The variance of each sample of the signal, given the errors of its coefficients.

        `cov` (nodes, d, d) is each node's error covariance. The low-pass part has the error of white noise of
        variance `rest`.
        """

    @abstractmethod
    def with_fixed_levels(self, shape: tuple[int, ...]) -> Self:
        """This transform with the depth that it has for signals of this shape, whatever size it then meets."""

    def unshifted(self) -> "Transform":
        """The one transform whose shifts this one averages, if it does. Draws come from that."""
        return self

    def with_fewer_shifts(self) -> "Transform":
        """A form with fewer shifts, for work that makes many passes: fitting, and filling gaps."""
        return self.unshifted()

    @abstractmethod
    def basis_for(self, shape: tuple[int, ...]) -> tuple["Transform", tuple[slice, ...]]:
        """The form of this transform that keeps volume, and the largest central part of a signal that it tiles.

        Only there is the density of the coefficients a density of the signal. A redundant transform raises ValueError.
        """

    @abstractmethod
    def rest_gain(self, coefficients: Coefficients) -> float:
        """The value that a constant signal of 1 gives to the low-pass rest."""

    @abstractmethod
    def local_means(self, coefficients: Coefficients) -> NDArray:
        """The low-pass rest over the signal itself, divided by `rest_gain`."""

    @abstractmethod
    def maps(self, coefficients: Coefficients, values: NDArray) -> NDArray:
        """Values by node (nodes, d), laid over the signal: an array of shape (levels, d, *signal.shape)."""
