"""The sum-product algorithm on a tree, as the upward-downward recursions of Crouse, Nowak and Baraniuk (1998).

At each node, i is the parent's state and j the node's own. T(i, j) = p(j | i) is the transition, and L(j) is the
likelihood of the node's own data. A root is a node whose T has equal rows.

Upward, from the leaves:

    beta(j)    = L(j) prod_children message(j)      p(data at and below the node | j)
    message(i) = sum_j T(i, j) beta(j)              p(data at and below the node | i)

Downward, from the roots:

    cavity(i)   = parent's marginal(i) / message(i)     the parent's marginal, less what this node's data added
    alpha(j)    = sum_i cavity(i) T(i, j)               p(j | all the other data), up to a factor
    marginal(j) = alpha(j) beta(j)                      p(j | all data)
    pair(i, j)  = cavity(i) T(i, j) beta(j)             p(i, j | all data)

Given its parent's state i, a node's state has the posterior T(i, j) beta(j) / message(i), so draws run downward too.
With max in place of the sum in `message` (max-product), the likeliest j at each step gives the most probable states.

Nothing underflows, however deep the tree. The product over children is a sum of logarithms, beta is scaled to a maximum
of 1, and each message is sent with a mean of 1. The logarithms of those scales add up to log p(data).

Everything here works on one batch of a `LevelLayout`, so a value is a list with an array for each level group.
"""

from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from gsmtree.nodewise import sweep_levels_down, sweep_levels_up

Parents = Sequence[Int[Array, "levels parts width"]]
Filled = Sequence[Bool[Array, "levels parts width"]]
Transitions = Sequence[Float[Array, "levels parts parent_states states"]]
BySlot = Sequence[Float[Array, "levels parts width"]]
ByState = Sequence[Float[Array, "levels parts states width"]]

_MOST_UNROLLED_STATES = 8  # up to here a matrix product is quicker when it is written out as a sum
_FLOOR_EXPONENT = 0.8  # transitions are at least this power of the smallest float: 1e-30 or so in float32


class UpwardLevel(NamedTuple):
    """What the upward pass leaves at one level; or, with a leading axis of levels, at a level group."""

    T: Float[Array, "*levels parts parent_states states"]
    beta: Float[Array, "*levels parts states width"]
    message: Float[Array, "*levels parts parent_states width"]
    log_scale: Float[Array, "*levels parts width"]  # each node's term of log p(data)


class Downward(NamedTuple):
    """The result of the downward pass."""

    marginals: ByState
    cavities: Sequence[Float[Array, "levels parts parent_states width"]]


class Upward(eqx.Module):
    """The result of the upward pass, from which each kind of downward pass starts."""

    parents: Parents
    groups: list[UpwardLevel]

    def downward(self) -> Downward:
        """The downward pass, for each node's marginal and cavity."""

        def step(parent_marginal: Array, up: UpwardLevel) -> tuple[Array, tuple[Array, Array]]:
            # Normalising keeps rounding from building up, and makes whatever a root receives serve as a marginal.
            parent_marginal = parent_marginal / parent_marginal.sum(axis=1, keepdims=True)
            cavity = parent_marginal / up.message
            alpha = _matmul(up.T.mT, cavity)
            marginal = alpha * up.beta
            return marginal, (marginal, cavity)

        results = sweep_levels_down(step, self._above_roots(), self.parents, self.groups)
        return Downward(
            marginals=[marginal for marginal, _ in results],
            cavities=[cavity for _, cavity in results],
        )

    def pair_marginals(self, down: Downward) -> list[Float[Array, "levels parts parent_states states width"]]:
        """pair(i, j) at each node."""
        return [
            up.T[..., None] * cavity[:, :, :, None] * up.beta[:, :, None]
            for up, cavity in zip(self.groups, down.cavities, strict=True)
        ]

    def transition_counts(self, down: Downward, filled: Filled) -> Transitions:
        """The sum of pair(i, j) over the nodes of each part. As one matrix product, it never forms a node's own."""
        counts = []
        for up, cavity, is_node in zip(self.groups, down.cavities, filled, strict=True):
            cavity_at_nodes = cavity * is_node[:, :, None]
            counts.append(up.T * (cavity_at_nodes @ up.beta.mT))
        return counts

    def draw(self, uniforms: BySlot) -> list[Int[Array, "levels parts width"]]:
        """One posterior draw of all the states, made from a uniform number for each node."""

        def step(parent_one_hot: Array, up: UpwardLevel, uniform: Array) -> tuple[Array, Array]:
            weights = _given_parent(parent_one_hot, up)
            state = _inverse_cdf(weights, uniform)
            return _one_hot(state, like=weights), state

        return sweep_levels_down(step, self._above_roots(), self.parents, self.groups, uniforms)

    def backtrack(self) -> list[Int[Array, "levels parts width"]]:
        """The states that are jointly the most probable, if the upward pass was max-product."""

        def step(parent_one_hot: Array, up: UpwardLevel) -> tuple[Array, Array]:
            weights = _given_parent(parent_one_hot, up)
            state = weights.argmax(axis=1)
            return _one_hot(state, like=weights), state

        return sweep_levels_down(step, self._above_roots(), self.parents, self.groups)

    def _above_roots(self) -> Float[Array, " parent_states"]:
        """A marginal for the roots' missing parent. Any would do, since the rows of a root's T are equal."""
        T = self.groups[0].T
        parent_states = T.shape[-2]
        return jnp.full(parent_states, 1 / parent_states, T.dtype)


def upward_pass(
    parents: Parents, transitions: Transitions, log_likelihoods: ByState, *, max_product: bool = False
) -> Upward:
    """The upward pass, given log L and transitions that have been `floored`."""

    def step(children_log_messages: Array, T: Array, log_L: Array) -> tuple[Array, UpwardLevel]:
        log_beta = log_L + children_log_messages
        log_beta_max = lax.stop_gradient(log_beta.max(axis=1, keepdims=True))
        beta = jnp.exp(log_beta - log_beta_max)

        message = _max_matmul(T, beta) if max_product else _matmul(T, beta)

        message_mean = message.mean(axis=1, keepdims=True)
        log_message = jnp.log(message / message_mean)
        log_scale = log_beta_max + jnp.log(message_mean)
        return log_message, UpwardLevel(T, beta, message, log_scale[:, 0])

    return Upward(parents, sweep_levels_up(step, parents, transitions, log_likelihoods))


@jax.jit
def floored(T: Float[Array, "... states"]) -> Float[Array, "... states"]:
    """Transitions with no probability so small that a message could be 0, or its inverse overflow in a sum."""
    smallest_float = float(jnp.finfo(T.dtype).tiny)
    return jnp.maximum(T, smallest_float**_FLOOR_EXPONENT)


def _matmul(T: Float[Array, "parts i j"], x: Float[Array, "parts j width"]) -> Float[Array, "parts i width"]:
    """sum_j T(i, j) x(j) at each node."""
    states = T.shape[-1]
    if states > _MOST_UNROLLED_STATES:
        return T @ x
    return sum(T[..., j, None] * x[:, None, j] for j in range(states))  # type: ignore[return-value]


def _max_matmul(T: Float[Array, "parts i j"], x: Float[Array, "parts j width"]) -> Float[Array, "parts i width"]:
    """max_j T(i, j) x(j) at each node."""
    return (T[..., None] * x[:, None]).max(axis=2)


def _given_parent(
    parent_one_hot: Float[Array, "parts parent_states width"], up: UpwardLevel
) -> Float[Array, "parts states width"]:
    """T(i, j) beta(j) for the parent's state i, which is proportional to p(j | i, all data)."""
    return _matmul(up.T.mT, parent_one_hot) * up.beta


def _inverse_cdf(
    weights: Float[Array, "parts states width"], uniform: Float[Array, "parts width"]
) -> Int[Array, "parts width"]:
    """The first state at which the running share of the weights exceeds `uniform`."""
    cumulative = jnp.cumsum(weights, axis=1)
    is_passed = cumulative[:, :-1] <= uniform[:, None] * cumulative[:, -1:]
    return is_passed.sum(axis=1)


def _one_hot(
    state: Int[Array, "parts width"], like: Float[Array, "parts states width"]
) -> Float[Array, "parts states width"]:
    return jax.nn.one_hot(state, like.shape[1], dtype=like.dtype, axis=1)
