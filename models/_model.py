"""What the engines ask of a model."""

from abc import abstractmethod
from typing import Any, ClassVar

import equinox as eqx
from jaxtyping import Array, Float

from gsmtree.models._mar import MAR
from gsmtree.nodewise import Matrix, Vector
from gsmtree.trees import Coefficients


class Model(eqx.Module):
    """A prior on a tree's coefficients: an immutable pytree whose leaves are its parameters.

    Attributes
    ----------
    transform
        The transform that the parameters belong to, if they belong to one. To a model it is only a label.
    default_solver
        The name of the solver to use when the caller names none.
    """

    transform: Any = eqx.field(static=True, default=None, kw_only=True)
    default_solver: eqx.AbstractClassVar[str]

    def default_transform(self, ndim: int) -> str:
        """The name of the transform that suits this model, for signals with `ndim` axes."""
        return "sym8"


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

    @abstractmethod
    def latent(self, d: int) -> MAR:
        """The law of x, for nodes of d entries."""

    @abstractmethod
    def likelihood(self, y: Coefficients) -> NodeLikelihood:
        """The likelihood of each level, with any parameter that was left unset estimated from `y`."""
