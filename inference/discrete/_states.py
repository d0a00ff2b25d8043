"""`sum_product`: the recursions of `_sum_product` for any tree, with arrays in the order of its nodes."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, Shaped

from gsmtree._checks import whole_number
from gsmtree.inference.discrete._sum_product import ByState, Parents, Transitions, Upward, floored, upward_pass
from gsmtree.nodewise import LevelLayout
from gsmtree.trees import Tree

_SUM_TOLERANCE = 1e-4  # how far from 1 the probabilities that a caller gives may sum

_compiled_upward_pass = jax.jit(upward_pass, static_argnames="max_product")


class States(eqx.Module):
    """What `sum_product` returns: the posterior of the states. Each result is computed when it is asked for."""

    _parents: Parents
    _transitions: Transitions
    _log_likelihoods: ByState
    _slot: Int[Array, " nodes"]  # each node's place among all the slots, laid end to end
    _has_parent: Bool[Array, " nodes"]

    @property
    def log_likelihood(self) -> Float[Array, ""]:
        """log p(data), in nats."""
        log_scales = [group.log_scale for group in self._upward().groups]
        return self._by_node(log_scales).sum()

    @property
    def marginals(self) -> Float[Array, "nodes states"]:
        """The probability of each state at each node, of shape (nodes, states)."""
        return self._by_node(self._upward().downward().marginals)

    @property
    def pair_marginals(self) -> Float[Array, "nodes states states"]:
        """The probability of (the parent's state, the node's own), of shape (nodes, states, states); 0 at a root."""
        up = self._upward()
        pairs = self._by_node(up.pair_marginals(up.downward()))
        return pairs * self._has_parent[:, None, None]

    @property
    def most_probable(self) -> Int[Array, " nodes"]:
        """The states that are jointly the most probable, of shape (nodes,)."""
        return self._by_node(self._upward(max_product=True).backtrack())

    def sample(self, n: int = 1, seed: int = 0) -> Int[Array, "n nodes"]:
        """Draw all the states together from their posterior.

        Parameters
        ----------
        n
            The number of draws.
        seed
            The same seed gives the same draws.

        Returns
        -------
        (n, nodes)
            Each node's state in each draw, counted from 0.
        """
        up = self._upward()

        def draw(key: PRNGKeyArray) -> Int[Array, " nodes"]:
            group_keys = jax.random.split(key, len(up.parents))
            uniforms = [
                jax.random.uniform(group_key, parent.shape)
                for group_key, parent in zip(group_keys, up.parents, strict=True)
            ]
            return self._by_node(up.draw(uniforms))

        keys = jax.random.split(jax.random.key(seed), whole_number("n", n))
        return jax.vmap(draw)(keys)

    def _upward(self, max_product: bool = False) -> Upward:
        return _compiled_upward_pass(self._parents, self._transitions, self._log_likelihoods, max_product=max_product)

    def _by_node(self, groups: Sequence[Shaped[Array, "levels parts *value width"]]) -> Shaped[Array, "nodes *value"]:
        """Packed values in the order of the nodes."""
        by_slot = []
        for values in groups:
            value_shape = values.shape[2:-1]
            by_slot.append(jnp.moveaxis(values, -1, 2).reshape(-1, *value_shape))
        return jnp.concatenate(by_slot)[self._slot]


def sum_product(tree: Tree, log_likelihood: ArrayLike, transition: ArrayLike, root: ArrayLike) -> States:
    """The exact posterior of a Markov process of discrete states on any tree. JAX can trace and differentiate it.

    Parameters
    ----------
    tree
        The tree, chain or forest that the process runs down.
    log_likelihood : (nodes, states)
        log p(a node's data | its state); 0 throughout for a node that is not observed.
    transition : (states, states) or (levels - 1, states, states)
        p(own state | parent's state), with a row for each of the parent's states. A probability under 1e-30 counts
        as that much (1e-246 in float64).
    root : (states,)
        The probability of each state at a root.

    Returns
    -------
    States
        It gives the marginals, the log-likelihood, the most probable states and draws.

    Examples
    --------
    >>> seen = np.log([[0.5, 0.5], [0.9, 0.1], [0.8, 0.2]])
    >>> states = sum_product(Tree.binary(2), seen, transition=[[0.9, 0.1], [0.1, 0.9]], root=[0.5, 0.5])
    >>> round(states.marginals[0, 0].item(), 3), states.most_probable.tolist()
    (0.928, [0, 0, 0])
    """
    if not isinstance(tree, Tree):
        raise TypeError(f"tree must be a Tree, got {type(tree).__name__}")
    log_L = jnp.asarray(log_likelihood, float)
    transition = jnp.asarray(transition, float)
    root = jnp.asarray(root, float)
    _check_shapes(tree, log_L, transition, root)
    _check_probabilities("transition", transition)
    _check_probabilities("root", root)

    T = floored(_transitions_into_levels(tree, transition, root))

    # The whole tree is one batch, and each level is one part.
    layout = LevelLayout.of(tree)
    nodes = [node[0] for node in layout.node]
    node_in_slot = np.concatenate([node.ravel() for node in nodes])
    slot = np.argsort(node_in_slot)[-tree.size :]  # empty slots hold -1, and so sort first
    return States(
        _parents=[jnp.asarray(parent[0]) for parent in layout.parent],
        _transitions=[T[group.start : group.stop, None] for group in layout.level_groups],
        _log_likelihoods=[jnp.where(node[..., None] >= 0, log_L[node], 0).mT for node in nodes],
        _slot=jnp.asarray(slot.astype(np.int32)),
        _has_parent=jnp.asarray(tree.parent >= 0),
    )


def _transitions_into_levels(tree: Tree, transition: Array, root: Array) -> Float[Array, "levels states states"]:
    """Each level's T. In a level of roots, every row is `root`."""
    states = len(root)
    into_first_level = jnp.zeros((1, states, states))
    into_other_levels = jnp.broadcast_to(transition, (tree.levels - 1, states, states))
    T = jnp.concatenate([into_first_level, into_other_levels])
    return jnp.where(tree.is_root_level[:, None, None], root, T)


def _check_shapes(tree: Tree, log_L: Array, transition: Array, root: Array) -> None:
    if log_L.ndim != 2 or len(log_L) != tree.size:
        raise ValueError(f"log_likelihood must have shape ({tree.size}, states), got {log_L.shape}")

    states = log_L.shape[1]
    shared = (states, states)
    by_level = (tree.levels - 1, states, states)
    if transition.shape not in (shared, by_level) or root.shape != (states,):
        raise ValueError(
            f"transition must have shape {shared} or {by_level}, and root {(states,)}; "
            f"got {transition.shape} and {root.shape}"
        )


def _check_probabilities(name: str, p: Array) -> None:
    if isinstance(p, jax.core.Tracer):  # it has no numbers to check
        return
    if np.any(np.less(p, 0)) or not np.allclose(np.sum(p, -1), 1, rtol=_SUM_TOLERANCE):
        raise ValueError(f"{name} must hold probabilities that sum to 1 along its last axis")
