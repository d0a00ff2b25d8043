"""Exact inference for discrete states on a tree, by one pass up and one down.

With T(i, j) the probability of state j given the parent's state i, and L a node's likelihood:

    up:    below(j) = L(j) times the children's messages;      message(i) = sum_j T(i, j) below(j)
    down:  p(i, j) = p(i) T(i, j) below(j) / message(i)

Products run as sums of logarithms, and each `below` is scaled to a maximum of 1, so nothing underflows however deep the
tree. The scales add up to the log-likelihood. A root is a node whose T has equal rows. With max for the sum, the same
pass finds the most probable states.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from gsmtree._checks import whole_number
from gsmtree.nodewise import LevelLayout, sweep_levels_down, sweep_levels_up
from gsmtree.trees import Tree

Rungs = Sequence[Array]  # for each flight of a `LevelLayout`: (levels, parts, states, width)

_FEW_STATES = 8  # up to here a product of matrices is quicker written out


class _Rung(NamedTuple):
    T: Array
    below: Array
    message: Array
    log_scale: Array


class Upward(eqx.Module):
    """The upward pass over one chunk, from which each downward pass starts."""

    parents: Rungs
    rungs: list[_Rung]

    @classmethod
    def of(cls, parents: Rungs, transitions: Rungs, log_likelihoods: Rungs, *, best: bool = False) -> "Upward":
        """Gather the evidence, through transitions that are `floored`. With `best`, only the likeliest states count."""

        def step(inbox: Array, T: Array, log_likelihood: Array) -> tuple[Array, _Rung]:
            belief = log_likelihood + inbox
            peak = lax.stop_gradient(belief.max(axis=1, keepdims=True))
            below = jnp.exp(belief - peak)
            message = (T[..., None] * below[:, None]).max(axis=2) if best else _product(T, below)
            scale = message.mean(axis=1, keepdims=True)
            return jnp.log(message / scale), _Rung(T, below, message, (peak + jnp.log(scale))[:, 0])

        return cls(parents, sweep_levels_up(step, parents, transitions, log_likelihoods))

    def log_scales(self) -> Rungs:
        """Each slot's term of the log-likelihood, of shape (levels, parts, width)."""
        return [rung.log_scale for rung in self.rungs]

    def marginals(self) -> tuple[Rungs, Rungs]:
        """Each node's marginal; and its parent's marginal without this node's message, which `pairs` needs."""

        def step(above: Array, rung: _Rung) -> tuple[Array, tuple[Array, Array]]:
            cavity = above / above.sum(axis=1, keepdims=True) / rung.message
            marginal = _product(rung.T.mT, cavity) * rung.below
            return marginal, (marginal, cavity)

        results = sweep_levels_down(step, self._top, self.parents, self.rungs)
        return [result[0] for result in results], [result[1] for result in results]

    def pairs(self, cavities: Rungs) -> Rungs:
        """p(parent's state, own state), of shape (levels, parts, states * states, width)."""
        rows = zip(self.rungs, cavities, strict=True)
        joint = (rung.T[..., None] * cavity[:, :, :, None] * rung.below[:, :, None] for rung, cavity in rows)
        return [p.reshape(*p.shape[:2], -1, p.shape[-1]) for p in joint]

    def counts(self, cavities: Rungs, weights: Rungs) -> Rungs:
        """The weighted sums of `pairs` over each part, of shape (levels, parts, states, states)."""
        rows = zip(self.rungs, cavities, weights, strict=True)
        return [rung.T * ((cavity * weight[:, :, None]) @ rung.below.mT) for rung, cavity, weight in rows]

    def choose(self, pick: Callable[[Array, Array], Array], uniforms: Rungs) -> Rungs:
        """States from the roots down: `pick(odds, uniform)` chooses each node's, given its parent's."""

        def step(above: Array, rung: _Rung, uniform: Array) -> tuple[Array, Array]:
            state = pick(_product(rung.T.mT, above) * rung.below, uniform)
            return jax.nn.one_hot(state, rung.below.shape[1], dtype=above.dtype, axis=1), state

        return sweep_levels_down(step, self._top, self.parents, self.rungs, uniforms)

    def draw(self, uniforms: Rungs) -> Rungs:
        """One posterior draw of the states, of shape (levels, parts, width), from uniform numbers of that shape."""

        def pick(odds: Array, uniform: Array) -> Array:
            total = jnp.cumsum(odds, axis=1)
            return (total[:, :-1] <= uniform[:, None] * total[:, -1:]).sum(axis=1)

        return self.choose(pick, uniforms)

    @property
    def _top(self) -> Array:
        T = self.rungs[0].T
        return jnp.full(T.shape[-2], 1 / T.shape[-2], T.dtype)


@jax.jit
def floored(T: Array) -> Array:
    """Transitions with no probability so small that a message could be 0, or its inverse overflow in a sum."""
    return jnp.maximum(T, float(jnp.finfo(T.dtype).tiny) ** 0.8)


def _product(T: Array, values: Array) -> Array:
    if T.shape[-1] > _FEW_STATES:
        return T @ values
    return sum(T[..., j, None] * values[:, None, j] for j in range(T.shape[-1]))  # type: ignore[return-value]


class States(eqx.Module):
    """What `sum_product` returns: the posterior of the states. Each result is computed when it is asked for."""

    _parents: Rungs
    _transitions: Rungs
    _log_likelihoods: Rungs
    _slot: Array
    _has_parent: Array

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        """log p(data)."""
        return self._by_node([terms[:, :, None] for terms in self._upward().log_scales()]).sum()

    @property
    def marginals(self) -> Float[Array, "nodes states"]:
        """The probability of each state at each node."""
        return self._by_node(self._upward().marginals()[0])

    @property
    def pair_marginals(self) -> Float[Array, "nodes states states"]:
        """The probability of (the parent's state, the node's own); all 0 at a root."""
        up, states = self._upward(), self._transitions[0].shape[-1]
        return (self._by_node(up.pairs(up.marginals()[1])) * self._has_parent[:, None]).reshape(-1, states, states)

    @property
    def most_probable(self) -> Int[Array, " nodes"]:
        """The states that are jointly the most probable."""
        states = self._upward(best=True).choose(lambda odds, _: odds.argmax(axis=1), self._parents)
        return self._by_node([state[:, :, None] for state in states])[:, 0]

    def sample(self, n: int = 1, seed: int = 0) -> Int[Array, "n nodes"]:
        """Draws of all the states together."""
        up, key = self._upward(), jax.random.key(seed)

        def one(key: Array) -> Array:
            keys = jax.random.split(key, len(up.parents))
            states = up.draw([jax.random.uniform(k, p.shape) for k, p in zip(keys, up.parents, strict=True)])
            return self._by_node([state[:, :, None] for state in states])[:, 0]

        return jax.vmap(one)(jax.random.split(key, whole_number("n", n)))

    def _upward(self, best: bool = False) -> Upward:
        return _upward(self._parents, self._transitions, self._log_likelihoods, best=best)

    def _by_node(self, rungs: Rungs) -> Array:
        return jnp.concatenate([values.mT.reshape(-1, values.shape[2]) for values in rungs])[self._slot]


_upward = jax.jit(Upward.of, static_argnames="best")


def sum_product(tree: Tree, log_likelihood: ArrayLike, transition: ArrayLike, root: ArrayLike) -> States:
    """The exact posterior of a Markov process of discrete states on any tree. JAX can trace and differentiate it.

    Parameters
    ----------
    log_likelihood : (nodes, states)
        log p(a node's data | its state); 0 throughout for a node that is not observed.
    transition : (states, states) or (levels - 1, states, states)
        p(own state | parent's state), with a row for each of the parent's states. A probability under 1e-30 counts
        as that much (1e-246 in float64).
    root : (states,)
        The law of a root's state.

    Examples
    --------
    >>> seen = np.log([[0.5, 0.5], [0.9, 0.1], [0.8, 0.2]])
    >>> states = sum_product(Tree.binary(2), seen, transition=[[0.9, 0.1], [0.1, 0.9]], root=[0.5, 0.5])
    >>> round(states.marginals[0, 0].item(), 3), states.most_probable.tolist()
    (0.928, [0, 0, 0])
    """
    if not isinstance(tree, Tree):
        raise TypeError(f"tree must be a Tree, got {type(tree).__name__}")
    L, T, root = (jnp.asarray(values, float) for values in (log_likelihood, transition, root))
    if L.ndim != 2 or len(L) != tree.size:
        raise ValueError(f"log_likelihood must have shape ({tree.size}, states), got {L.shape}")
    K = L.shape[1]
    if T.shape not in ((K, K), (tree.levels - 1, K, K)) or root.shape != (K,):
        wanted = f"transition must have shape {(K, K)} or {(tree.levels - 1, K, K)}, and root {(K,)}"
        raise ValueError(f"{wanted}; got {T.shape} and {root.shape}")
    for name, p in ("transition", T), ("root", root):
        if not isinstance(p, jax.core.Tracer) and (np.any(np.less(p, 0)) or not np.allclose(np.sum(p, -1), 1, 1e-4)):
            raise ValueError(f"{name} must hold probabilities that sum to 1 along its last axis")

    T = jnp.concatenate([jnp.zeros((1, K, K)), jnp.broadcast_to(T, (tree.levels - 1, K, K))])
    T = floored(jnp.where(tree.is_root_level[:, None, None], root, T))
    ladder = LevelLayout.of(tree)
    nodes = [node[0] for node in ladder.node]
    slot = np.argsort(np.concatenate([node.ravel() for node in nodes]))[-tree.size :].astype(np.int32)
    return States(
        [jnp.asarray(parent[0]) for parent in ladder.parent],
        [T[flight.start : flight.stop, None] for flight in ladder.level_groups],
        [jnp.where(node[..., None] >= 0, L[node], 0).mT for node in nodes],
        jnp.asarray(slot),
        jnp.asarray(tree.parent >= 0),
    )
