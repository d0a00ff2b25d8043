"""The interface of every transform.

These words are used throughout the package:

- `sides` is the shape of the signal: one length, or rows and columns.
- A node holds the d coefficients at one place and scale, such as one for each orientation.
- A level is all the nodes of one scale. Level 0 is the coarsest.
- The rest is the low-pass residual. It has no nodes, and no model changes it.
- An atom is the signal that belongs to one coefficient. The coefficient is the inner product with
  its analysis atom, and the inverse adds up the synthesis atoms, each times its coefficient.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol, Self

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from gsmtree.trees import Coefficients

Shape = tuple[int, ...]
Window = tuple[slice, ...]

Samples = Float[np.ndarray, "*sides"]
NodeValues = Float[np.ndarray, "nodes d"]
NodeCovariances = Float[np.ndarray, "nodes d d"]
LevelCovariances = Float[np.ndarray, "levels d d"]
LevelMaps = Float[np.ndarray, "levels d *sides"]

# From the shape of a periodic grid to the power at each of its frequencies.
PowerSpectrum = Callable[[Shape], Float[np.ndarray, "*grid"]]


class CoefficientErrors(Protocol):
    """The errors of estimated coefficients, as a posterior on a tree gives them."""

    @property
    def cov(self) -> NodeCovariances:
        """Each node's error covariance."""

    def variance_along(self, directions: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "nodes m"]:
        """Each node's error variance along each of m directions."""


class Transform(ABC):
    """An immutable linear map from signals to `Coefficients`, with an exact inverse.

    Transforms run in NumPy, so a new size compiles nothing. float32 stays float32, and all else
    becomes float64. Below, `sides` is the shape of the signal, d is the number of coefficients at
    a node, and the rest is the low-pass residual.
    """

    @abstractmethod
    def forward(self, signal: ArrayLike, sigma: float = 0.0) -> Coefficients:
        """Transform a signal.

        Parameters
        ----------
        signal : (*sides,)
            A 1-D or 2-D array of real numbers, of any size.
        sigma
            The standard deviation of the white noise in it, in its own units.

        Returns
        -------
        Coefficients
            The coefficients on their tree, the rest, and each level's noise covariance.
        """

    @abstractmethod
    def inverse(self, coefficients: Coefficients) -> Samples:
        """Reconstruct a signal from its coefficients.

        Parameters
        ----------
        coefficients
            A result of `forward`, whose values and rest may have been replaced.

        Returns
        -------
        (*sides,)
            The signal, in the dtype of the values.
        """

    def inverse_of_draw(self, coefficients: Coefficients, rng: np.random.Generator) -> Samples:
        """Reconstruct a signal from a posterior draw of its coefficients.

        An average over shifts would narrow the spread of the draws. So a transform that has several
        shifts inverts just one of them.

        Parameters
        ----------
        coefficients
            A result of `forward`, with the draw as its values.
        rng
            The generator that picks the shift.

        Returns
        -------
        (*sides,)
            The drawn signal.
        """
        return self.inverse(coefficients)

    @abstractmethod
    def variance(self, coefficients: Coefficients, cov: NodeCovariances, rest: float) -> Samples:
        """The error variance of a reconstructed signal, given the errors of its coefficients.

        Parameters
        ----------
        coefficients
            A result of `forward`. Only its layout is used, and not its values.
        cov : (nodes, d, d)
            Each node's error covariance.
        rest
            The low-pass residual has the error that white noise of this variance would give it.

        Returns
        -------
        (*sides,)
            The variance at each sample, in the units of `cov`.
        """

    def error_variance(
        self,
        coefficients: Coefficients,
        errors: CoefficientErrors,
        rest: float = 1.0,
    ) -> Samples:
        """Like `variance`, but from a posterior, so that a transform can ask for less than `cov`.

        Parameters
        ----------
        coefficients
            A result of `forward`. Only its layout is used, and not its values.
        errors
            A posterior on the tree, or anything else that has its `cov` and `variance_along`.
        rest
            The low-pass residual has the error that white noise of this variance would give it.

        Returns
        -------
        (*sides,)
            The variance at each sample.
        """
        return self.variance(coefficients, errors.cov, rest)

    def coloured_noise(
        self,
        coefficients: Coefficients,
        power: PowerSpectrum,
    ) -> tuple[LevelCovariances, float]:
        """The noise in the coefficients, when the noise in the signal is stationary but not white.

        Parameters
        ----------
        coefficients
            A result of `forward`. Only its layout is used, and not its values.
        power
            A function such as `Correlated.power`, from the shape of a periodic grid to the noise's
            power spectrum on it.

        Returns
        -------
        noise : (levels, d, d)
            The noise covariance at a node of each level.
        rest : float
            The variance of the white noise that would put as much noise in the low-pass residual.

        Raises
        ------
        TypeError
            If the transform supports white noise only.
        """
        raise TypeError(f"transform must define coloured_noise to take correlated noise; {self!r} does not")

    @abstractmethod
    def with_fixed_levels(self, shape: Shape) -> Self:
        """Fix the number of levels, which may otherwise follow the size of each signal.

        Parameters
        ----------
        shape
            The shape of the signal that decides the number.

        Returns
        -------
        Transform
            The same transform, which keeps that depth for larger signals too.
        """

    def with_default_levels(self, levels: int) -> Self:
        """Choose the depth, unless the transform names its own.

        Parameters
        ----------
        levels
            The depth that is wanted.

        Returns
        -------
        Transform
            One of that depth; or this one, if it names its levels or has none to choose.
        """
        return self

    def periodic(self) -> "Transform":
        """The form of this transform that wraps a signal round, so that it has the same atoms everywhere.

        Returns
        -------
        Transform
            By default this one.
        """
        return self

    def resolutions(self, coefficients: Coefficients) -> Float[np.ndarray, "levels d"]:
        """For each subband, the side of the largest blocks whose means still show it.

        Parameters
        ----------
        coefficients
            A result of `forward`. Only its layout is used, and not its values.

        Returns
        -------
        (levels, d)
            In samples. By default it is 1 at the finest level, and doubles from each level to the one above.
        """
        by_level = 2.0 ** np.arange(coefficients.tree.levels)[::-1]
        return np.repeat(by_level[:, None], coefficients.d, axis=1)

    def unshifted(self) -> "Transform":
        """The single transform whose shifts this one averages. Draws from a prior use it.

        Returns
        -------
        Transform
            This one, if it averages no shifts.
        """
        return self

    def with_fewer_shifts(self) -> "Transform":
        """A cheaper form, for work that makes many passes, such as fitting and filling gaps.

        Returns
        -------
        Transform
            By default, `unshifted()`.
        """
        return self.unshifted()

    def _with_shifts(self, shifts: int) -> "Transform":
        """A form that is cheaper still than `with_fewer_shifts`, if that has more shifts than these."""
        return self.with_fewer_shifts()

    @abstractmethod
    def basis_for(self, shape: Shape) -> tuple["Transform", Window]:
        """The form of this transform that preserves volume, and the part of a signal that it fits.

        Only in such a basis is the density of the coefficients also a density of the signal.

        Parameters
        ----------
        shape
            The shape of the signal.

        Returns
        -------
        basis : Transform
            A transform with as many coefficients as samples, the rest included.
        window : tuple of slice
            The largest part of the signal that `basis` transforms without padding.

        Raises
        ------
        ValueError
            If the transform is redundant, and so has no such form.
        """

    def for_fitting(self, shape: Shape) -> tuple["Transform", Window]:
        """The form of this transform on which models are fitted and drawn, and the part of a signal that is fitted.

        Parameters
        ----------
        shape
            The shape of the signal.

        Returns
        -------
        transform : Transform
            By default this one. An orthogonal `Wavelet` gives its basis on the interval, so that a fit maximises
            the very density that a score reports. Haar and a periodic wavelet are that basis already.
        window : tuple of slice
            By default the whole signal; on the interval, the window of `basis_for`.
        """
        return self, tuple(slice(side) for side in shape)

    @abstractmethod
    def rest_gain(self, coefficients: Coefficients) -> float:
        """The gain of the low-pass residual at frequency 0.

        Parameters
        ----------
        coefficients
            A result of `forward`. Only its layout is used, and not its values.

        Returns
        -------
        float
            The value that a constant signal of 1 gives to each entry of the rest.
        """

    @abstractmethod
    def local_means(self, coefficients: Coefficients) -> Float[np.ndarray, "means"]:
        """The low-pass residual as local means of the signal.

        Parameters
        ----------
        coefficients
            A result of `forward`.

        Returns
        -------
        (means,)
            The entries of the rest that do not lie over padding, divided by `rest_gain`.
        """

    @abstractmethod
    def maps(self, coefficients: Coefficients, values: NodeValues) -> LevelMaps:
        """Lay values at the nodes over the signal, as one picture for each level and entry.

        Parameters
        ----------
        coefficients
            A result of `forward`. Only its layout is used, and not its values.
        values : (nodes, d)
            What to show, such as a cascade's premultiplier.

        Returns
        -------
        (levels, d, *sides)
            At each sample, the values of the node that covers it. The coarsest level is first.
        """
