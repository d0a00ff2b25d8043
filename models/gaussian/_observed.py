"""A Gaussian process on a tree, seen through any likelihood at each node.

x(s) = mu x(parent) + sqrt(1 - mu^2) w(s)
y(s) ~ p(y | x(s)), entry by entry
"""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmtree._checks import generator, whole_number
from gsmtree.models._declared import Declared, parameter
from gsmtree.models._model import LatentGaussian, NodeLikelihood
from gsmtree.models._spaces import Interval
from gsmtree.models.gaussian._mar import MAR
from gsmtree.nodewise import Matrix, Vector
from gsmtree.trees import LevelSummary, Tree


class ObservedProcess(Declared, LatentGaussian):
    """The base of a new tree model. A subclass needs only its parameters, each with a default, and `logpdf`.

    The likelihood is the whole account of the data, in their own units, so the noise of `Coefficients` is not used.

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

    mu: Any = parameter(Interval(-1, 1), default=0.9)
    holds_noise: ClassVar = True

    @abstractmethod
    def logpdf(self, y: Array, x: Array) -> Array:
        """log p(y | x), entry by entry: a density, or for counts a probability."""

    def signal(self, x: Array) -> Array:
        """What a posterior's `mean` estimates; by default x itself."""
        return x

    def draw_given(self, x: NDArray, rng: np.random.Generator) -> NDArray:
        """A draw of y for each x. Only draws need it."""
        raise TypeError(f"model must define draw_given(x, rng) to be drawn from; {self.label} does not")

    def __check_init__(self) -> None:
        if self.unset:
            raise TypeError(f"{self.label} needs a value or a default for {' and '.join(self.unset)}")

    def latent(self, d: int) -> MAR:
        return MAR(self.mu, 1 - self.mu**2, root=1.0)

    def likelihood(self, data: LevelSummary) -> NodeLikelihood:
        by_level = lambda leaf: leaf * np.ones((len(data.counts), *np.shape(leaf)))  # noqa: E731
        return jax.tree.map(by_level, _Entries(self, data.unit))

    def draw(self, tree: Tree, d: int = 1, *, seed: int | np.random.Generator = 0) -> tuple[NDArray, NDArray]:
        """A draw of x and of y, each of shape (nodes, d)."""
        rng = generator(seed)
        x = self.latent(d).draw(tree, whole_number("d", d), 1, rng)[0]
        return x, np.asarray(self.draw_given(x, rng))

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> NDArray:
        return self.draw(tree, d, seed=rng)[1]

    def initialised(self, data: LevelSummary) -> Self:
        return self

    def origin(self) -> dict[str, Any]:
        return {name: np.zeros(np.shape(value)) for name, value in self.parameters().items()}

    def moved(self, steps: dict[str, Any]) -> Self:
        return self.decoded({name: start + steps[name] for name, start in self.encoded(steps).items()})


class _Entries(NodeLikelihood):
    """The engines hold the data divided by `unit`."""

    model: ObservedProcess
    unit: Any

    def loss(self, x: Vector, y: Vector) -> Array:
        return -Vector(map(self.model.logpdf, y.map(self._restored), x)).sum() - len(y) * jnp.log(self.unit)

    def moments(self, x: Vector, y: Vector) -> tuple[Vector, Matrix]:
        return x.map(self.model.signal) / self.unit + 0 * y, Matrix.diagonal(0 * y)

    def _restored(self, y: Array) -> Array:
        """Counts come back as whole numbers, whatever the division did to them."""
        y = jax.lax.stop_gradient(y * self.unit)
        return jnp.where(abs(y - y.round()) <= 4 * jnp.finfo(jnp.float32).eps * abs(y), y.round(), y)
