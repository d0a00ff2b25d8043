"""What every transform offers."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike, NDArray

from gsmtree.trees import Coefficients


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

    @abstractmethod
    def variance(self, coefficients: Coefficients, cov: NDArray, rest: float) -> NDArray:
        """The variance of each sample of the signal, given the errors of its coefficients.

        `cov` (nodes, d, d) is each node's error covariance. The low-pass part has the error of white noise of
        variance `rest`.
        """

    @abstractmethod
    def maps(self, coefficients: Coefficients, values: NDArray) -> NDArray:
        """Values by node (nodes, d), laid over the signal: an array of shape (levels, d, *signal.shape)."""
