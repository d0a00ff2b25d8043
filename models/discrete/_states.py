"""What the sum-product engine asks of a model with discrete hidden states.

Each node of a forest has a state j, drawn given its parent's state i with the probability T(i, j). A node may emit
data y, which are clean coefficients c plus noise, and which depend on that node's state alone:

    p(states, y) = prod_nodes T(i, j) p(y | j)

A model supplies the forest (`Wiring`), T, and p(y | j) (`Emission`). The engine returns the states' posterior p.

It works on a whole level at a time, so arrays have these axes:

- parts: sets of a level's nodes that share their parameters, such as the orientations.
- nodes: the slots of one part. A few are padding, and hold no node.
- entries: the numbers that one node emits.
"""

from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from gsmtree.models._declared import Declared
from gsmtree.nodewise import LevelLayout
from gsmtree.trees import Coefficients, LevelSummary, Tree

Data = Float[Array, "parts entries nodes"]
ByState = Float[Array, "parts states nodes"]
ByDirection = Float[Array, "parts m nodes"]
Sums = dict[str, np.ndarray]


class Emission(eqx.Module):
    """How the data y at a level's nodes depend on their states.

    The methods describe one level, and JAX traces them. y is in the unit of `Coefficients.values`.
    """

    @abstractmethod
    def log_likelihood(self, y: Data) -> ByState:
        """The likelihood of each state.

        Parameters
        ----------
        y : (parts, entries, nodes)
            The noisy coefficients.

        Returns
        -------
        (parts, states, nodes)
            log p(y | state), in nats.
        """

    @abstractmethod
    def mean(self, y: Data, p: ByState) -> Data:
        """The posterior mean of the clean coefficients.

        Parameters
        ----------
        y : (parts, entries, nodes)
            The noisy coefficients.
        p : (parts, states, nodes)
            The posterior probability of each state.

        Returns
        -------
        (parts, entries, nodes)
            The mean of c given y and the state, averaged over the states by p.
        """

    @abstractmethod
    def variance(self, y: Data, p: ByState, directions: Float[Array, "m entries"]) -> ByDirection:
        """The posterior variance of the clean coefficients along some directions.

        Parameters
        ----------
        y : (parts, entries, nodes)
            The noisy coefficients.
        p : (parts, states, nodes)
            The posterior probability of each state.
        directions : (m, entries)
            Vectors a, of any length.

        Returns
        -------
        (parts, m, nodes)
            The variance of each a'c, within the states and between them.
        """

    @abstractmethod
    def draw(self, y: Data, state: Int[Array, "parts nodes"], white: Data) -> Data:
        """Draw the clean coefficients, given y and each node's state.

        Parameters
        ----------
        y : (parts, entries, nodes)
            The noisy coefficients.
        state : (parts, nodes)
            The state that was drawn for each node.
        white : (parts, entries, nodes)
            Standard normal numbers, the draw's only source of randomness.

        Returns
        -------
        (parts, entries, nodes)
            One draw of c.
        """

    @abstractmethod
    def statistics(self, y: Data, p: ByState) -> PyTree[Array]:
        """The sums over nodes that the M-step needs.

        Parameters
        ----------
        y : (parts, entries, nodes)
            The noisy coefficients.
        p : (parts, states, nodes)
            The posterior probability of each state. It is 0 in slots that hold no node.

        Returns
        -------
        array, or any pytree of arrays
            The engine adds them over batches, and gives them to the model as `Expected.statistics`.
        """


class ScalarEmission(Emission):
    """An emission of one number at each node. Its mean, variance and draws follow from its moments in each state."""

    @abstractmethod
    def moments(self, y: Data) -> tuple[ByState, ByState]:
        """The mean and variance of the clean coefficient, given y and the state.

        Parameters
        ----------
        y : (parts, 1, nodes)
            The noisy coefficients.

        Returns
        -------
        means, variances : (parts, states, nodes)
            Either may have any shape that broadcasts to this one. Draws are Gaussian with these moments.
        """

    def mean(self, y: Data, p: ByState) -> Data:
        means, _ = self.moments(y)
        # Averaging the change from y keeps a large y that is not shrunk exactly as it is.
        return y + (p * (means - y)).sum(axis=1, keepdims=True)

    def variance(self, y: Data, p: ByState, directions: Float[Array, "m 1"]) -> ByDirection:
        means, variances = self.moments(y)
        squared_lengths = directions**2
        squared_errors = variances + (means - self.mean(y, p)) ** 2
        return squared_lengths * (p * squared_errors).sum(axis=1, keepdims=True)

    def draw(self, y: Data, state: Int[Array, "parts nodes"], white: Data) -> Data:
        means, variances = jnp.broadcast_arrays(*self.moments(y))
        mean = jnp.take_along_axis(means, state[:, None], axis=1)
        variance = jnp.take_along_axis(variances, state[:, None], axis=1)
        return mean + jnp.sqrt(variance) * white


@dataclass(frozen=True, eq=False)
class Wiring:
    """The forest that the states sit on, and which of the coefficients each of its nodes emits.

    Attributes
    ----------
    tree
        The states' forest, which need not be the coefficients' own.
    part : (nodes,)
        The part of its level that each node lies in, counted from 0. Nodes in one part share their parameters.
    row : (nodes,)
        The row of `y.values.reshape(-1, entries)` that a node emits. It is ignored in a level with no emission.
    entries
        How many coefficients a node emits: d for a whole vector, or 1.
    batch_size
        About how many nodes to work on at a time.
    parts
        Each level's number of parts. It is needed only if a level's last part may be empty.
    """

    tree: Tree
    part: Int[np.ndarray, " nodes"]
    row: Int[np.ndarray, " nodes"]
    entries: int
    batch_size: int
    parts: tuple[int, ...] = ()

    @cached_property
    def layout(self) -> LevelLayout:
        """The forest packed into batches."""
        return LevelLayout.of(self.tree, self.part, self.batch_size, self.parts)

    @cached_property
    def rows(self) -> list[Int[np.ndarray, "batches levels parts width"]]:
        """For each level group of the layout, the row that each slot emits, or -1 if the slot is empty."""
        return [np.append(self.row, -1)[node] for node in self.layout.node]


class Hidden(NamedTuple):
    """Hidden states on a forest, with their transitions and emissions.

    Attributes
    ----------
    wiring
        The forest, and the coefficients that it emits.
    law
        ``law(levels)`` is called with the range of each level group. It returns the transitions into those levels, of
        shape (levels, parts, parent's states, states), and their emission, or None if they emit nothing. Each array in
        the emission has a leading axis of levels too. The transitions into a level of roots have equal rows.
    """

    wiring: Wiring
    law: Callable[[range], tuple[np.ndarray | Array, Emission | None]]


class Expected(NamedTuple):
    """The result of one forest's E-step. Its lists run over the level groups, coarsest first.

    Attributes
    ----------
    log_likelihood
        log p(y), in nats.
    counts : list of (levels, parts, parent's states, states)
        The expected number of nodes that make each transition.
    statistics
        The sums from `Emission.statistics`, with a leading axis of levels; None for a group that emits nothing.
    """

    log_likelihood: float
    counts: list[Float[np.ndarray, "levels parts parent_states states"]]
    statistics: list[PyTree[np.ndarray]]


class DiscreteStates(Declared):
    """A model in which a Markov process of discrete states runs down a tree, so that inference is exact.

    To denoise and score, the engine needs only `hidden`. A fit starts at `initialised`, and then repeats the engine's
    E-step, `sufficient_statistics` and `m_step`.

    Attributes
    ----------
    tolerance
        The default gain, in nats for each node, under which a fit's EM stops.
    """

    default_solver: ClassVar[str] = "sum-product"
    tolerance: ClassVar[float] = 1e-7
    _never_fitted: ClassVar[tuple[str, ...]] = ()  # parameters that the M-step leaves as they are

    def default_method(self, d: int) -> str:
        return "em"

    @abstractmethod
    def hidden(self, y: Coefficients) -> list[Hidden]:
        """The states behind some coefficients.

        Parameters
        ----------
        y
            The noisy coefficients. The emissions must allow for their `noise`, and work in their `unit`.

        Returns
        -------
        list of Hidden
            Independent forests that between them emit each coefficient once.
        """

    def observed(self, signals: Sequence[Coefficients]) -> list[Coefficients]:
        """The signals as a fit should see them.

        Parameters
        ----------
        signals
            Each signal's coefficients, all in one unit.

        Returns
        -------
        list of Coefficients
            Without their padding, and with those that have the same levels and noise joined into one forest.
        """
        return Coefficients.forests(signals)

    @abstractmethod
    def initialised(self, data: LevelSummary) -> Self:
        """The model that a fit starts from.

        Parameters
        ----------
        data
            Each level's count, second moments and noise, from which to guess the parameters that are unset.

        Returns
        -------
        DiscreteStates
            With every parameter set, in the signal's own units.
        """

    @abstractmethod
    def sufficient_statistics(self, y: Coefficients, expected: Expected) -> Sums:
        """Turn one forest's E-step into the sums that `m_step` needs.

        Parameters
        ----------
        y
            The coefficients that were given to `hidden`.
        expected
            The E-step of one of their forests.

        Returns
        -------
        dict of arrays
            They are added over forests and signals, so their shapes must not depend on a signal's size.
        """

    @abstractmethod
    def m_step(self, sums: Sums) -> Self:
        """The M-step. It must not lower the sum of the log-likelihood and `log_prior`; EM warns if it does.

        Parameters
        ----------
        sums
            The total of `sufficient_statistics` over all the data. Both they and this model are in the data's unit.

        Returns
        -------
        DiscreteStates
            A new model, with the updated parameters.
        """

    def constrained_m_step(self, sums: Sums, free: Collection[str]) -> Self:
        """The M-step when only some parameters may move. EM calls this, and keeps the others as they were.

        By default it is `m_step`, which is right if the best value of each parameter does not depend on the others.

        Parameters
        ----------
        sums
            As for `m_step`.
        free
            The names of the parameters that are being fitted.

        Returns
        -------
        DiscreteStates
            A new model, in which the free parameters are the best given the others.
        """
        return self.m_step(sums)

    def log_prior(self) -> float:
        """The log-density of the prior on the parameters that `m_step` assumes, as with pseudo-counts.

        Returns
        -------
        float
            In nats, up to a constant; by default 0, for an M-step that maximises the likelihood alone.
        """
        return 0.0


def draw_states(
    probabilities: Float[np.ndarray, "rows states"], given: Int[np.ndarray, "*nodes"], rng: np.random.Generator
) -> Int[np.ndarray, "*nodes"]:
    """For each entry of `given`, a state drawn from that row of `probabilities`."""
    rows, states = probabilities.shape
    cdf = np.cumsum(probabilities / probabilities.sum(axis=1, keepdims=True), axis=1)

    # Raising row r's distribution function by r joins all the rows into one rising sequence, for a single search.
    joined_cdf = (cdf + np.arange(rows)[:, None]).ravel()
    position = np.searchsorted(joined_cdf, given + rng.random(given.shape), side="right")
    return np.clip(position - given * states, 0, states - 1)
