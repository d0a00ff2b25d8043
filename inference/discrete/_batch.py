"""A model's emissions joined to the sum-product recursions, as compiled programs for one batch of trees.

The emission gives each node's likelihood L(j) = p(y | j), and the recursions give p(j) = p(j | all data). The clean
coefficients c of a node depend on the other data only through its state, so their posterior is a mixture:

    p(c | all data) = sum_j p(j) p(c | y, j)

The emission takes that mixture's mean and variance. A draw takes all the states first, and then each c given its state.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from gsmtree.inference.discrete._sum_product import BySlot, ByState, Filled, Parents, Transitions, Upward, upward_pass
from gsmtree.models import Emission

Result = TypeVar("Result")

# A row of numbers in each slot, for each level group; None for a group that emits nothing.
Rows = Sequence[Float[Array | np.ndarray, "levels parts width columns"] | None]


class StateBatch(eqx.Module):
    """Some whole trees of states, with their data. Each field is a list over level groups."""

    parents: Parents
    filled: Filled  # whether a slot holds a node
    transitions: Transitions
    emissions: Sequence[Emission | None]
    y: Rows

    def upward(self) -> Upward:
        """The upward pass."""
        return upward_pass(self.parents, self.transitions, self.log_likelihoods())

    def log_likelihoods(self) -> ByState:
        """log L in each slot. One that is empty or emits nothing has L = 1."""

        def at_level(emission: Emission, y: Array, filled: Array) -> Array:
            return jnp.where(filled[:, None], emission.log_likelihood(y), 0)

        emitted = self.map_emissions(at_level, self.filled)
        log_likelihoods = []
        for log_L, T, filled in zip(emitted, self.transitions, self.filled, strict=True):
            if log_L is None:
                levels, parts, width = filled.shape
                log_L = jnp.zeros((levels, parts, T.shape[-1], width))
            log_likelihoods.append(log_L)
        return log_likelihoods

    def log_likelihood_terms(self, up: Upward) -> Float[Array, " terms"]:
        """log p(y), as one term for each part of each level. Adding them here would lose too much in float32."""
        terms = [
            jnp.where(filled, group.log_scale, 0).sum(axis=2).ravel()
            for group, filled in zip(up.groups, self.filled, strict=True)
        ]
        return jnp.concatenate(terms)

    def map_emissions(self, function: Callable[..., Result], *inputs: Sequence[Array] | Rows) -> list[Result | None]:
        """Apply `function(emission, y, *inputs)` at each level that emits, with y of shape (parts, entries, width).

        Each input is a list over level groups, and so is the result, with None for a group that emits nothing.
        """
        results: list[Result | None] = []
        for emission, y, *group_inputs in zip(self.emissions, self.y, *inputs, strict=True):
            if y is None:
                results.append(None)
            else:
                results.append(_map_levels(function, len(y), emission, y.mT, *group_inputs))
        return results


class BatchMean(NamedTuple):
    """The posterior mean of a batch's clean coefficients, and its log p(y), which the same pass gives."""

    mean: Rows
    log_likelihood_terms: Float[Array, " terms"]


class BatchSums(NamedTuple):
    """One batch's share of an E-step. `Expected` describes the fields."""

    log_likelihood_terms: Float[Array, " terms"]
    counts: Transitions
    statistics: list[PyTree[Array]]


@jax.jit
def log_likelihood_terms(batch: StateBatch) -> Float[Array, " terms"]:
    """Terms that add up to log p(y), by the upward pass alone."""
    return batch.log_likelihood_terms(batch.upward())


@jax.jit
def log_joint_terms(batch: StateBatch, states: Sequence[Int[Array, "levels parts width"]]) -> Float[Array, " terms"]:
    """Terms that add up to log p(y, states): the upward pass, with L = 0 for every other state of each node."""
    log_likelihoods = []
    is_impossible = jnp.array(False)
    for log_L, state, filled in zip(batch.log_likelihoods(), states, batch.filled, strict=True):
        is_chosen = state[:, :, None] == jnp.arange(log_L.shape[2])[:, None]
        has_state = is_chosen.any(axis=2)
        is_impossible |= (filled & ~has_state).any()
        is_ruled_out = (filled & has_state)[:, :, None] & ~is_chosen
        log_likelihoods.append(jnp.where(is_ruled_out, -jnp.inf, log_L))

    up = upward_pass(batch.parents, batch.transitions, log_likelihoods)
    return jnp.where(is_impossible, -jnp.inf, batch.log_likelihood_terms(up))


@jax.jit
def posterior_mean(batch: StateBatch) -> BatchMean:
    """The posterior mean of the clean coefficients, packed like y."""

    def at_level(emission: Emission, y: Array, p: Array) -> Array:
        return emission.mean(y, p).mT

    up = batch.upward()
    mean = batch.map_emissions(at_level, up.downward().marginals)
    return BatchMean(mean, batch.log_likelihood_terms(up))


@jax.jit
def posterior_variance(batch: StateBatch, directions: Float[Array, "m entries"]) -> Rows:
    """The posterior variance of the clean coefficients, with a column for each direction."""

    def at_level(emission: Emission, y: Array, p: Array) -> Array:
        return emission.variance(y, p, directions).mT

    return batch.map_emissions(at_level, batch.upward().downward().marginals)


@jax.jit
def posterior_draw(batch: StateBatch, white: Rows, uniforms: BySlot) -> Rows:
    """One posterior draw: of the states from `uniforms`, and then of the clean coefficients from standard normals."""

    def at_level(emission: Emission, y: Array, state: Array, white: Array) -> Array:
        return emission.draw(y, state, white.mT).mT

    states = batch.upward().draw(uniforms)
    return batch.map_emissions(at_level, states, white)


@jax.jit
def expected_sums(batch: StateBatch) -> BatchSums:
    """The E-step: the expected count of each transition, and each emission's statistics."""

    def at_level(emission: Emission, y: Array, p: Array, filled: Array) -> PyTree[Array]:
        return emission.statistics(y, p * filled[:, None])

    up = batch.upward()
    down = up.downward()
    statistics = batch.map_emissions(at_level, down.marginals, batch.filled)
    return BatchSums(
        log_likelihood_terms=batch.log_likelihood_terms(up),
        counts=up.transition_counts(down, batch.filled),
        statistics=statistics,
    )


def _map_levels(function: Callable[..., Result], levels: int, *inputs: PyTree[Array]) -> Result:
    """Apply `function` along the inputs' leading axis of `levels`."""
    if levels > 1:
        return jax.vmap(function)(*inputs)

    # XLA multiplies plain matrices faster than stacks of one.
    only_level = jax.tree.map(lambda leaf: leaf[0], inputs)
    return jax.tree.map(lambda leaf: leaf[None], function(*only_level))
