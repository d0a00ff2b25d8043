"""What the engines ask of every model, and of one with a latent Gaussian process."""

import warnings
from abc import abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, PyTree

from gsmtree.models._lowpass import as_lowpass
from gsmtree.models._parameters import Parameter, ParameterLike, with_fields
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
        The transform that the parameters belong to, or its name, if they belong to one. To a model it is only a label.
    lowpass
        The mean and standard deviation of the signal's local mean, which the transform's low-pass rest holds, in the
        signal's units. Draws and scores use them, and `fit` sets them, as a `Lowpass` that also has a spectrum.
    default_solver
        The name of the solver to use when the caller names none.
    default_basis
        The name of the transform for fitting, drawing and scoring, which need one that is not redundant.
    holds_noise
        Whether the model describes the data themselves, noise included, and not the clean coefficients.
    denoises
        Whether the model has a posterior in noise. One that has none only fits, scores and draws.
    depends_on_rest
        Whether its density of the coefficients is one given the low-pass rest.
    """

    transform: Any = eqx.field(static=True, default=None, kw_only=True)  # models do not import transforms
    lowpass: tuple[float, float] | None = eqx.field(static=True, default=None, kw_only=True)
    default_solver: eqx.AbstractClassVar[str]
    default_basis: ClassVar[str] = "sym4"
    holds_noise: ClassVar[bool] = False
    denoises: ClassVar[bool] = True
    depends_on_rest: ClassVar[bool] = False
    _CELLS_IN_TREE: ClassVar[int] = 1  # how many cells of the low-pass rest lie along a side of one tree

    def __check_init__(self) -> None:
        if self.lowpass is not None:
            as_lowpass(self.lowpass)

    @property
    def label(self) -> str:
        """The kind of model, without its parameters."""
        return type(self).__name__

    @property
    def is_defined_at_every_scale(self) -> bool:
        """Whether `draw_coefficients` takes a tree of any depth. If so, `sample` draws down from the signal's size."""
        return False

    @abstractmethod
    def parameters(self) -> dict[str, PyTree[Parameter]]:
        """List the parameters.

        Returns
        -------
        dict
            Their values by name, with None for one that is left to be estimated from each signal.
        """

    @abstractmethod
    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> Float[np.ndarray, "nodes d"]:
        """Draw the clean coefficients of a tree from the prior.

        Parameters
        ----------
        tree
            Where the coefficients sit.
        d
            The number of entries at a node.
        rng
            The source of random numbers.

        Returns
        -------
        ndarray, shape (nodes, d)
            One draw, in the signal's units.
        """

    def draw_given_rest(self, template: Coefficients, rng: np.random.Generator) -> Float[np.ndarray, "nodes d"]:
        """Draw the clean coefficients of a signal whose low-pass rest is known.

        Parameters
        ----------
        template
            It has the signal's shape, its tree, and its rest in the signal's units. Its values are not used.
        rng
            The source of random numbers.

        Returns
        -------
        ndarray, shape (nodes, d)
            One draw. By default it is that of `draw_coefficients`, which does not depend on the rest.
        """
        return self.draw_coefficients(template.tree, template.d, rng)

    def default_transform(self, ndim: int) -> str:
        """Name the transform that denoises best with this model.

        Parameters
        ----------
        ndim
            The number of the signal's axes, not counting channels.

        Returns
        -------
        str
            A name that `denoise` takes as its `transform`.
        """
        return "sym8"

    def default_method(self, d: int) -> str:
        """Name the method that fits and scores this model. A model with no density raises a TypeError.

        Parameters
        ----------
        d
            The number of entries at a node.

        Returns
        -------
        str
            A name that `fit` and `score` take as their `method`.
        """
        raise self._no_density()

    def check_setting(self, transform: object, sigma: float | None = 0.0) -> None:
        """Raise a ValueError if the model cannot be fitted, scored or drawn in this way. By default it always can.

        Parameters
        ----------
        transform
            The transform, without any shifts; or None if the signals are `Coefficients`.
        sigma
            The noise in the signals, or None if it is to be estimated.
        """

    @property
    def reference(self) -> Parameter | None:
        """The clean signal, if the model is an oracle that has been given it."""
        return None

    def given(self, clean: ParameterLike | None) -> Self:
        """Hand the model the clean signal, which only an oracle uses.

        Parameters
        ----------
        clean
            The clean signal or its coefficients, in the shape and units of the noisy ones. None takes it away.

        Returns
        -------
        Model
            An oracle that holds it. Other models come back unchanged.
        """
        return self

    def for_shape(self, shape: tuple[int, ...]) -> "Model":
        """Choose the model that denoises a signal of some shape.

        Parameters
        ----------
        shape
            The signal's shape, without its channels.

        Returns
        -------
        Model
            This model, or a substitute if it is made for other signals, such as images only.
        """
        return self

    def for_signal(self, y: Coefficients) -> Self:
        """Scale the model to the signal that it is to denoise.

        Parameters
        ----------
        y
            The signal's noisy coefficients.

        Returns
        -------
        Model
            A fitted model scaled to y's contrast, so that the signal's unit does not matter. Others are unchanged.
        """
        return self

    def untuned(self) -> Self:
        """The model without whatever was tuned for its estimate alone.

        Returns
        -------
        Model
            The model that error bars and posterior draws come from; this same object if nothing was tuned.
        """
        return self

    def _for_many_passes(self) -> Self:
        """The model for the steps of an iteration, which is untuned, and has done whatever work they can share."""
        return self.untuned()

    def fitted_on(self, transform: Any, lowpass: tuple[float, float] | None) -> Self:
        """Label the model as the result of a fit.

        Parameters
        ----------
        transform
            The transform whose coefficients it was fitted to, or None.
        lowpass
            The mean and standard deviation of the signals' local means, in their units, or None.

        Returns
        -------
        Model
            A copy with those two fields set.
        """
        return with_fields(self, transform=transform, lowpass=lowpass)

    def _as_drawn(self, levels: int, d: int) -> Self:
        """The model with its unset parameters at the values that its draws take, if it knows them."""
        return self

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
    Each entry of a `Vector` or a `Matrix` is an array over nodes, and y is in the unit of the `Coefficients`.
    """

    @abstractmethod
    def loss(self, x: Vector, y: Vector) -> Float[Array, " nodes"]:
        """The negative log-likelihood of each node. The engine differentiates it.

        Parameters
        ----------
        x
            The latent process, with the model's `latent_size` entries.
        y
            The data, with d entries.

        Returns
        -------
        Array, shape (nodes,)
            -log p(y | x), in nats.
        """

    @abstractmethod
    def moments(self, x: Vector, y: Vector) -> tuple[Vector, Matrix]:
        """The posterior of each node's clean coefficients, if x is known.

        Parameters
        ----------
        x
            The latent process, with the model's `latent_size` entries.
        y
            The data, with d entries.

        Returns
        -------
        mean : Vector
            Their mean given x and y, with d entries, in y's unit.
        covariance : Matrix
            Their covariance given x and y, d by d.
        """

    def start(self, y: Vector) -> Vector:
        """Guess x from each node's own data.

        Parameters
        ----------
        y
            The data, with d entries.

        Returns
        -------
        Vector
            The x that a solver starts from, which is 0 by default.
        """
        return 0 * y


class LatentGaussian(Model):
    """A model in which a Gaussian process x runs down the tree, and each node's data depend on its own x alone.

    The joint density is p(x) times the product over the nodes s of p(y_s | x_s). `latent` gives the first factor, and
    `likelihood` the others.
    """

    default_solver: ClassVar[str] = "newton"

    def default_method(self, d: int) -> str:
        return "grid" if d == 1 else "ep"

    @abstractmethod
    def latent(self, d: int) -> MAR:
        """The prior of x.

        Parameters
        ----------
        d
            The number of entries of a node's data.

        Returns
        -------
        MAR
            A process with `latent_size(d)` entries at each node.
        """

    def latent_size(self, d: int) -> int:
        """Count the entries of x at a node.

        Parameters
        ----------
        d
            The number of entries of a node's data.

        Returns
        -------
        int
            By default d, one for each entry of the data.
        """
        return d

    def graphs(self, tree: Tree) -> Sequence[Tree | Graph]:
        """The graphs that x runs on.

        Parameters
        ----------
        tree
            The coefficients' tree.

        Returns
        -------
        sequence of Tree or Graph
            By default that tree alone. If there are several, their posteriors are mixed.
        """
        return [tree]

    @abstractmethod
    def likelihood(self, data: LevelSummary) -> NodeLikelihood:
        """The likelihood of the nodes' data.

        Parameters
        ----------
        data
            Each level's noise and second moments. Parameters that were left unset are estimated from them.

        Returns
        -------
        NodeLikelihood
            For all levels at once: each of its leaves has a leading level axis.
        """

    @abstractmethod
    def initialised(self, data: LevelSummary) -> Self:
        """The model that a fit starts from.

        Parameters
        ----------
        data
            The noise and second moments of each level of the signals to be fitted.

        Returns
        -------
        LatentGaussian
            A copy with every parameter set.
        """

    def _start_of_fit(self, data: LevelSummary, fixed: Collection[str]) -> Self:
        """`initialised`, for a fit that holds the parameters in `fixed`."""
        return self.initialised(data)

    @abstractmethod
    def origin(self) -> dict[str, PyTree[Parameter]]:
        """The step that `moved` takes to stay where it is.

        Returns
        -------
        dict
            For each parameter, zeros in the shape of its unconstrained coordinates.
        """

    @abstractmethod
    def moved(self, steps: dict[str, PyTree[Parameter]]) -> Self:
        """Take a step in the parameters' unconstrained coordinates. JAX can trace it.

        Parameters
        ----------
        steps
            The step of each parameter that is to move, by name, shaped as in `origin`.

        Returns
        -------
        LatentGaussian
            The model after the step.
        """
