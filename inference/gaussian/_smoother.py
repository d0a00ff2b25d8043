"""The exact posterior of a MAR process under Gaussian evidence at each node, in O(d^3 N)."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from gsmtree._checks import whole_number
from gsmtree.inference.gaussian._passes import TreePrior
from gsmtree.models import MAR, Transitions
from gsmtree.nodewise import Matrix, Vector, whole_tree
from gsmtree.trees import Tree


class Smoothed(eqx.Module):
    """The Gaussian with precision P_x^-1 + J and mean (P_x^-1 + J)^-1 b.

    Attributes
    ----------
    mean, cov
        Each node's marginal.
    parent_cov
        The covariance of x(s) with x(parent), and zero for a root.
    logdet
        log det(P_x^-1 + J).
    log_evidence
        log E[exp(b' x - x' J x / 2)] under the prior. Add the evidence's own constants to get a log-likelihood.
    """

    mean: Float[Array, "nodes d"]
    cov: Float[Array, "nodes d d"]
    parent_cov: Float[Array, "nodes d d"]
    logdet: Float[Array, ""]
    log_evidence: Float[Array, ""]
    _tree: Tree = eqx.field(repr=False)
    _transitions: Transitions = eqx.field(repr=False)
    _M: Matrix = eqx.field(repr=False)

    def sample(self, key: PRNGKeyArray, n: int = 1) -> Float[Array, "n nodes d"]:
        """Exact joint draws."""
        return _sample(self, key, whole_number("n", n))


def smooth(tree: Tree, prior: MAR, J: ArrayLike, b: ArrayLike) -> Smoothed:
    """Condition a MAR process on the evidence exp(b(s)' x(s) - x(s)' J(s) x(s) / 2) at every node s.

    For data y = C x + N(0, R), J = C' R^-1 C and b = C' R^-1 y; a node without data has J = 0 and b = 0.
    It works under `jit`, `vmap` and `grad`, and compiles once for each tree.

    Parameters
    ----------
    J : (nodes, d, d)
        Positive semi-definite.
    b : (nodes, d)

    Examples
    --------
    >>> J, b = jnp.array([[[1.0]], [[0.0]]]), jnp.array([[2.0], [0.0]])  # x(0) + N(0, 1) was seen to be 2
    >>> smooth(Tree.chain(2), MAR(0.5, Q=0.75), J, b).mean.ravel().round(3)
    Array([1. , 0.5], dtype=float32)
    """
    J, b = checked_evidence(tree, prior, J, b)
    return _smooth(tree, prior.transitions(tree, b.shape[1]), J, b)


def checked_evidence(tree: Tree, prior: MAR, J: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    """J and b in the working precision, with J made symmetric."""
    if not isinstance(tree, Tree) or not isinstance(prior, MAR):
        raise TypeError(f"tree and prior must be a Tree and a MAR, got {type(tree).__name__}, {type(prior).__name__}")
    J, b = jnp.asarray(J, float), jnp.asarray(b, float)
    if b.ndim != 2 or len(b) != tree.size or J.shape != (*b.shape, b.shape[1]):
        raise ValueError(f"J and b must have shapes ({tree.size}, d, d) and ({tree.size}, d), got {J.shape}, {b.shape}")
    return (J + J.swapaxes(1, 2)) / 2, b


def _packed_prior(tree: Tree, transitions: Transitions) -> TreePrior:
    return jax.tree.map(jnp.asarray, TreePrior.on(whole_tree(tree), transitions))


@jax.jit
def _smooth(tree: Tree, transitions: Transitions, J: Array, b: Array) -> Smoothed:
    batch, prior = whole_tree(tree), _packed_prior(tree, transitions)
    up = prior.upward(batch.by_node(Matrix.of(J, symmetric=True)), batch.by_node(Vector.of(b)))
    mean = batch.unpacked(prior.means(up.M, up.m))
    cov, parent_cov = map(batch.unpacked, prior.covariances(up.M))
    logdet_Q = jnp.linalg.slogdet(prior.transitions.Q).logabsdet[:, None]
    log_evidence = prior.layout.total(up.quadratic - up.logdet - logdet_Q) / 2
    return Smoothed(mean, cov, parent_cov, prior.layout.total(up.logdet), log_evidence, tree, transitions, up.M)


@functools.partial(jax.jit, static_argnames="n")
def _sample(posterior: Smoothed, key: PRNGKeyArray, n: int) -> Array:
    batch, prior = whole_tree(posterior._tree), _packed_prior(posterior._tree, posterior._transitions)

    def draw(white: Array) -> Array:
        return posterior.mean + batch.unpacked(prior.deviations(posterior._M, batch.by_node(Vector.of(white))))

    return jax.vmap(draw)(jax.random.normal(key, (n, *posterior.mean.shape)))
