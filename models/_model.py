"""What the engines ask of a model."""

import warnings
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from gsmtree.models._parameters import as_lowpass, with_fields
from gsmtree.models.gaussian._mar import MAR
from gsmtree.nodewise import Matrix, Vector
from gsmtree.trees import Coefficients, Graph, LevelSummary, Tree


class SubstitutionWarning(UserWarning):
    """The model that was asked for does not suit the signal. The message names what was used in its place."""


class Model(eqx.Module):
    """A prior on a tree's coefficients: an immutable pytree whose leaves are its parameters.

    Attributes
    ----------
    transform
        The transform that the parameters belong to, if they belong to one. To a model it is only a label.
    lowpass
        The mean and standard deviation of the signal's local mean, which the transform's low-pass rest holds. Draws
        and scores use them, and `fit` sets them.
    default_solver
        The name of the solver to use when the caller names none.
    default_basis
        The name of the transform for fitting, drawing and scoring, which need one that is not redundant.
    holds_noise
        Whether the model describes the data themselves, noise included, and not the clean coefficients.
    """

    transform: Any = eqx.field(static=True, default=None, kw_only=True)
    lowpass: tuple[float, float] | None = eqx.field(static=True, default=None, kw_only=True)
    default_solver: eqx.AbstractClassVar[str]
    default_basis: ClassVar[str] = "sym4"
    holds_noise: ClassVar[bool] = False

    def __check_init__(self) -> None:
        if self.lowpass is not None:
            as_lowpass(self.lowpass)

    def default_transform(self, ndim: int) -> str:
        """The name of the transform that denoises best with this model, for signals with `ndim` axes."""
        return "sym8"

    def default_method(self, d: int) -> str:
        """The name of the method that fits and scores this model on nodes of `d` entries."""
        raise self._no_density()

    @property
    def reference(self) -> Any:
        """The clean signal, if the model is an oracle that has been told it."""
        return None

    def given(self, clean: Any) -> Self:
        """The model once it is told the clean signal or its coefficients, which only an oracle uses."""
        return self

    def for_shape(self, shape: tuple[int, ...]) -> "Model":
        """The model to denoise a signal of this shape with. One that is made for images names a stand-in here."""
        return self

    def for_signal(self, y: Coefficients) -> Self:
        """The model to denoise `y` with. A fitted one makes itself independent of the signal's unit here."""
        return self

    @property
    def label(self) -> str:
        """The kind of model, without its parameters."""
        return type(self).__name__

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The parameters by name, with None for one that is left to be estimated from each signal."""

    @abstractmethod
    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> NDArray:
        """One draw of the clean coefficients, with shape (nodes, d)."""

    def fitted_on(self, transform: Any, lowpass: tuple[float, float] | None) -> Self:
        """The same model, labelled as the result of a fit."""
        return with_fields(self, transform=transform, lowpass=lowpass)

    def _warn_of_another_transform(self, consequence: str) -> None:
        message = (
            f"{self.label} was fitted on coefficients with other levels or orientations than these, so {consequence}; "
            f"use it on signals with as many axes as it was fitted to, under its own transform"
        )
        warnings.warn(message, SubstitutionWarning, stacklevel=2)

    def _no_density(self) -> TypeError:
        return TypeError(f"model must have a density to fit, score, draw or give error bars; {self.label} has none")


class NodeLikelihood(eqx.Module):
    """How the data y at a node depend on the node's latent x.

    The methods describe one level. A model hands over all levels at once, by giving every leaf a leading level axis.
    """

    @abstractmethod
    def loss(self, x: Vector, y: Vector) -> Float[Array, " nodes"]:
        """-log p(y | x). The engine differentiates it."""

    @abstractmethod
    def moments(self, x: Vector, y: Vector) -> tuple[Vector, Matrix]:
        """The mean and covariance of the clean coefficients, given x and y."""

    def start(self, y: Vector) -> Vector:
        """A first guess of x."""
        return 0 * y


class LatentGaussian(Model):
    """A model in which a Gaussian process x runs down the tree, and each node's data depend on its own x alone."""

    default_solver: ClassVar[str] = "newton"

    def default_method(self, d: int) -> str:
        return "grid" if d == 1 else "variational"

    @abstractmethod
    def latent(self, d: int) -> MAR:
        """The law of x, for nodes of d entries."""

    def latent_size(self, d: int) -> int:
        """The number of entries of x, for nodes of d entries."""
        return d

    def graphs(self, tree: Tree) -> Sequence[Tree | Graph]:
        """What x runs on, given the coefficients' tree. If there are several, their posteriors are mixed."""
        return [tree]

    @abstractmethod
    def likelihood(self, data: LevelSummary) -> NodeLikelihood:
        """The likelihood of each level, with any parameter that was left unset estimated from the data."""

    @abstractmethod
    def initialised(self, data: LevelSummary) -> Self:
        """The model that a fit starts from, with every parameter set."""

    @abstractmethod
    def origin(self) -> dict[str, Any]:
        """For each parameter, zeros in the shape of its unconstrained coordinates."""

    @abstractmethod
    def moved(self, steps: dict[str, Any]) -> Self:
        """The model after a step in some of those coordinates. JAX can trace it."""
