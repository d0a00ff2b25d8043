"""What the sum-product engine asks of a model with discrete hidden states."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

from gsmtree.models._declared import Declared
from gsmtree.nodewise import LevelLayout
from gsmtree.trees import Coefficients, LevelSummary, Tree

Data = Float[Array, "parts entries nodes"]
ByState = Float[Array, "parts states nodes"]
Sums = dict[str, NDArray]


class Emission(eqx.Module):
    """How the data y at a level's nodes depend on their states. p is the posterior probability of each state."""

    @abstractmethod
    def log_likelihood(self, y: Data) -> ByState:
        """log p(y | state)."""

    @abstractmethod
    def mean(self, y: Data, p: ByState) -> Data:
        """The posterior mean of the clean coefficients."""

    @abstractmethod
    def variance(self, y: Data, p: ByState, directions: Float[Array, "m entries"]) -> Float[Array, "parts m nodes"]:
        """Their posterior variance along each direction."""

    @abstractmethod
    def draw(self, y: Data, state: Int[Array, "parts nodes"], white: Data) -> Data:
        """A draw of them given the state, made from standard normals."""

    @abstractmethod
    def statistics(self, y: Data, p: ByState) -> Any:
        """The sums over nodes that a fit needs. Slots that hold no node have p = 0."""


class ScalarEmission(Emission):
    """An emission of one number at each node, given by its moments in each state."""

    @abstractmethod
    def moments(self, y: Data) -> tuple[ByState, ByState]:
        """The mean and variance of the clean coefficient, given y and the state."""

    def mean(self, y: Data, p: ByState) -> Data:
        # Averaging the change from y keeps a large y that is not shrunk exactly as it is.
        return y + (p * (self.moments(y)[0] - y)).sum(axis=1, keepdims=True)

    def variance(self, y: Data, p: ByState, directions: Array) -> Array:
        means, variances = self.moments(y)
        return directions**2 * (p * (variances + (means - self.mean(y, p)) ** 2)).sum(axis=1, keepdims=True)

    def draw(self, y: Data, state: Array, white: Data) -> Data:
        mean, variance = (jnp.take_along_axis(m, state[:, None], 1) for m in jnp.broadcast_arrays(*self.moments(y)))
        return mean + jnp.sqrt(variance) * white


@dataclass(frozen=True, eq=False)
class Wiring:
    """The forest that the states sit on, and which of the coefficients each of its nodes emits.

    Attributes
    ----------
    part : (nodes,)
        Nodes in the same part of a level share their parameters.
    row : (nodes,)
        The row of `y.values.reshape(-1, entries)` that a node emits. It is ignored in a level with no emission.
    batch_size
        About how many nodes to work on at a time.
    parts
        Each level's number of parts, if the last may be empty.
    """

    tree: Tree
    part: NDArray
    row: NDArray
    entries: int
    batch_size: int
    parts: tuple[int, ...] = ()

    @cached_property
    def layout(self) -> LevelLayout:
        return LevelLayout.of(self.tree, self.part, self.batch_size, self.parts)

    @cached_property
    def rows(self) -> list[NDArray]:
        """The row in each slot of the ladder, or -1."""
        return [np.append(self.row, -1)[node] for node in self.layout.node]


class Hidden(NamedTuple):
    """States on a forest.

    `law(levels)` gives the transitions into those levels, of shape (levels, parts, parent's states, states), and their
    emission or None. Each of the emission's leaves has a leading axis of levels too. Roots have equal rows.
    """

    wiring: Wiring
    law: Callable[[range], tuple[Any, Emission | None]]


class Expected(NamedTuple):
    """An E-step's result: log p(y), and for each flight of levels the counts of transitions and emissions' sums."""

    log_likelihood: float
    counts: list[NDArray]
    statistics: list[Any]


class DiscreteStates(Declared):
    """A model in which a Markov process of discrete states runs down a tree, so that inference is exact."""

    default_solver: ClassVar[str] = "sum-product"
    tolerance: ClassVar[float] = 1e-7  # the default gain, in nats for each node, under which EM stops

    def default_method(self, d: int) -> str:
        return "em"

    @abstractmethod
    def hidden(self, y: Coefficients) -> list[Hidden]:
        """The states behind `y`, as forests that between them emit each coefficient once."""

    def untuned(self) -> Self:
        """The model without what was tuned for its estimate alone. Error bars and posterior draws come from it."""
        return self

    def observed(self, signals: Sequence[Coefficients]) -> list[Coefficients]:
        """The signals as a fit should see them, without their padding."""
        return Coefficients.forests(signals)

    @abstractmethod
    def initialised(self, data: LevelSummary) -> Self:
        """The model that a fit starts from, with every parameter set."""

    @abstractmethod
    def sufficient_statistics(self, y: Coefficients, expected: Expected) -> Sums:
        """One forest's E-step, as arrays that add over signals of any size."""

    @abstractmethod
    def m_step(self, sums: Sums) -> Self:
        """The M-step. It must not lower the sum of the log-likelihood and `log_prior`; EM warns if it does."""

    def log_prior(self) -> float:
        """The log-density of the prior on the parameters that `m_step` assumes, as with pseudo-counts.

        Returns
        -------
        float
            In nats, up to a constant; by default 0, for an M-step that maximises the likelihood alone.
        """
        return 0.0


def draw_states(probabilities: NDArray, given: NDArray, rng: np.random.Generator) -> NDArray:
    """For each entry of `given`, a state drawn from that row of `probabilities`."""
    edges = np.cumsum(probabilities / probabilities.sum(axis=1, keepdims=True), axis=1)
    states = edges.shape[1]
    found = np.searchsorted((edges + np.arange(len(edges))[:, None]).ravel(), given + rng.random(given.shape), "right")
    return np.clip(found - given * states, 0, states - 1)
