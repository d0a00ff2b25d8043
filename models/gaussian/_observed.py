"""A Gaussian process on a tree, seen through any likelihood at each node.

    x(s) = mu x(parent) + sqrt(1 - mu^2) w(s)    with w and the roots standard normal
    y(s) ~ p(y | x(s))                           entry by entry

So x is a stationary `MAR` process of variance 1, and a subclass supplies log p(y | x).
"""

from abc import abstractmethod
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree
from numpy.typing import NDArray

from gsmtree._checks import generator, whole_number
from gsmtree.models._declared import Declared, parameter
from gsmtree.models._model import LatentGaussian, NodeLikelihood
from gsmtree.models._parameters import Parameter
from gsmtree.models._spaces import Interval
from gsmtree.models.gaussian._mar import MAR
from gsmtree.models.gaussian._matrices import repeated_by_level
from gsmtree.nodewise import Matrix, Vector
from gsmtree.trees import LevelSummary, Tree

_ROUNDING_ERROR = 4 * np.finfo(np.float32).eps  # relative, of dividing by a unit and multiplying again


class ObservedProcess(Declared, LatentGaussian):
    """The base of a new tree model. A subclass needs only `logpdf`, and parameters with defaults.

    The likelihood is the whole account of the data, in their own units, so the noise of
    `Coefficients` is not used.

    Parameters
    ----------
    mu
        The correlation of x between parent and child, between -1 and 1.

    Examples
    --------
    >>> from gsmtree import Coefficients, inference
    >>> class Counts(ObservedProcess):
    ...     rate: float = parameter(default=5.0)
    ...
    ...     def logpdf(self, y, x):
    ...         return jax.scipy.stats.poisson.logpmf(y, self.rate * jnp.exp(x))
    >>> inference.Grid().solve(Counts(), Coefficients(Tree.binary(2), [5, 1, 20])).mean.ravel().round(1)
    array([ 0.2, -0.3,  1.1], dtype=float32)
    """

    mu: Parameter = parameter(Interval(-1, 1), default=0.9)
    holds_noise: ClassVar = True

    def __check_init__(self) -> None:
        if self.unset:
            raise TypeError(f"{self.label} needs a value or a default for {' and '.join(self.unset)}")

    @abstractmethod
    def logpdf(self, y: Float[Array, " nodes"], x: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
        """The log-likelihood, written with `jax.numpy`, entry by entry.

        Parameters
        ----------
        y : (nodes,)
            One entry of the data, in their own units.
        x : (nodes,)
            The same entry of the process.

        Returns
        -------
        Array, shape (nodes,)
            log p(y | x) in nats: of a density, or for counts of a probability.
        """

    def signal(self, x: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
        """The quantity that a posterior's `mean` estimates, such as a rate.

        Parameters
        ----------
        x : (nodes,)
            One entry of the process.

        Returns
        -------
        Array, shape (nodes,)
            That quantity, in the data's units. By default it is x itself.
        """
        return x

    def draw_given(self, x: NDArray, rng: np.random.Generator) -> NDArray:
        """Draw the data given the process. A subclass needs this only to be drawn from.

        Parameters
        ----------
        x : (nodes, d)
            A draw of the process.
        rng
            The source of random numbers.

        Returns
        -------
        ndarray, shape (nodes, d)
            A draw of y from p(y | x) for each x.
        """
        raise TypeError(f"model must define draw_given(x, rng) to be drawn from; {self.label} does not")

    def latent(self, d: int) -> MAR:
        return MAR(A=self.mu, Q=1 - self.mu**2, root=1.0)

    def likelihood(self, data: LevelSummary) -> NodeLikelihood:
        levels = len(data.counts)
        one_level = _EntrywiseLikelihood(self, data.unit)
        return jax.tree.map(lambda leaf: repeated_by_level(leaf, levels), one_level)

    def draw(self, tree: Tree, d: int = 1, *, seed: int | np.random.Generator = 0) -> tuple[NDArray, NDArray]:
        """Draw the process, and then the data by `draw_given`.

        Parameters
        ----------
        tree
            The tree to draw on.
        d
            The number of entries at a node.
        seed
            A seed, or a random generator.

        Returns
        -------
        x, y : (nodes, d)
            One draw of the process, and of the data.
        """
        rng = generator(seed)
        d = whole_number("d", d)
        (x,) = self.latent(d).draw(tree, d, n=1, rng=rng)
        y = np.asarray(self.draw_given(x, rng))
        return x, y

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> Float[np.ndarray, "nodes d"]:
        _, y = self.draw(tree, d, seed=rng)
        return y

    def initialised(self, data: LevelSummary) -> Self:
        return self

    def origin(self) -> dict[str, PyTree[Parameter]]:
        return {name: np.zeros(np.shape(getattr(self, name))) for name in self.parameters()}

    def moved(self, steps: dict[str, PyTree[Parameter]]) -> Self:
        start = self.encoded(steps)
        return self.decoded({name: start[name] + step for name, step in steps.items()})


class _EntrywiseLikelihood(NodeLikelihood):
    """A model's `logpdf` as the solvers need it. They hold the data divided by `unit`."""

    model: ObservedProcess
    unit: Parameter

    def loss(self, x: Vector, y: Vector) -> Float[Array, " nodes"]:
        data = y.map(self._in_own_units)
        log_likelihood = Vector(map(self.model.logpdf, data, x)).sum()
        return -log_likelihood - len(y) * jnp.log(self.unit)  # the Jacobian of the change of unit

    def moments(self, x: Vector, y: Vector) -> tuple[Vector, Matrix]:
        # The signal is a function of x alone, so given x it has no variance.
        zeros = 0 * y
        mean = x.map(self.model.signal) / self.unit + zeros  # the sum gives it y's shape
        return mean, Matrix.diagonal(zeros)

    def _in_own_units(self, y: Array) -> Array:
        """The data times `unit`. Counts come back as whole numbers, whatever rounding did to them."""
        y = jax.lax.stop_gradient(y * self.unit)
        nearest = y.round()
        is_whole = abs(y - nearest) <= _ROUNDING_ERROR * abs(y)
        return jnp.where(is_whole, nearest, y)
