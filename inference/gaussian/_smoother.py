"""The exact posterior of a MAR process under Gaussian evidence at each node.

A prior N(0, P_x) times the evidence exp(b' x - x' J x / 2) gives

    posterior = N((P_x^-1 + J)^-1 b, (P_x^-1 + J)^-1)
    log evidence = (b' mean - log det(P_x^-1 + J) - log det P_x) / 2

where log det P_x is the sum of log det Q over the nodes. `_passes.py` derives the recursions. This
file runs them on plain arrays, in the order of the tree's nodes.
"""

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
    """The Gaussian with precision P_x^-1 + J and mean (P_x^-1 + J)^-1 b, as `smooth` returns it.

    Attributes
    ----------
    mean : (nodes, d)
        Each node's posterior mean.
    cov : (nodes, d, d)
        Each node's posterior covariance.
    parent_cov : (nodes, d, d)
        The covariance of x(s) with x(parent), and zero for a root.
    logdet
        log det(P_x^-1 + J).
    log_evidence
        log E[exp(b' x - x' J x / 2)] under the prior, in nats. Add the evidence's own constants to
        get a log-likelihood.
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
        """Draw x from the joint posterior of all nodes, exactly.

        Parameters
        ----------
        key
            A JAX random key.
        n
            The number of draws.

        Returns
        -------
        Array, shape (n, nodes, d)
            Independent draws.
        """
        return _sample(self, key, whole_number("n", n))


def smooth(tree: Tree, prior: MAR, J: ArrayLike, b: ArrayLike) -> Smoothed:
    """Condition a MAR process on the evidence exp(b' x - x' J x / 2) at every node.

    For data y = C x + N(0, R), the evidence is J = C' R^-1 C and b = C' R^-1 y. A node without data
    has J = 0 and b = 0. The cost is O(d^3) for each node. It works under `jit`, `vmap` and `grad`,
    and compiles once for each tree.

    Parameters
    ----------
    tree
        The tree or forest that the process runs down.
    prior
        The process x(s) = A x(parent) + N(0, Q).
    J : (nodes, d, d)
        The precision of each node's evidence, which must be positive semi-definite.
    b : (nodes, d)
        The linear term of each node's evidence.

    Returns
    -------
    Smoothed
        The posterior means and covariances, the log-evidence, and a way to draw from the posterior.

    Examples
    --------
    >>> J = jnp.array([[[1.0]], [[0.0]]])
    >>> b = jnp.array([[2.0], [0.0]])  # x(0) + N(0, 1) was seen to be 2
    >>> smooth(Tree.chain(2), MAR(0.5, Q=0.75), J, b).mean.ravel().round(3)
    Array([1. , 0.5], dtype=float32)
    """
    J, b = checked_evidence(tree, prior, J, b)
    transitions = prior.transitions(tree, b.shape[1])
    return _smooth(tree, transitions, J, b)


def checked_evidence(tree: Tree, prior: MAR, J: ArrayLike, b: ArrayLike) -> tuple[Array, Array]:
    """J and b in the working precision, with J made symmetric. Wrong types or shapes are refused."""
    if not isinstance(tree, Tree) or not isinstance(prior, MAR):
        got = f"{type(tree).__name__}, {type(prior).__name__}"
        raise TypeError(f"tree and prior must be a Tree and a MAR, got {got}")

    J = jnp.asarray(J, float)
    b = jnp.asarray(b, float)
    if b.ndim != 2 or len(b) != tree.size or J.shape != (*b.shape, b.shape[1]):
        wanted = f"({tree.size}, d, d) and ({tree.size}, d)"
        raise ValueError(f"J and b must have shapes {wanted}, got {J.shape}, {b.shape}")

    return (J + J.swapaxes(1, 2)) / 2, b


@jax.jit
def _smooth(tree: Tree, transitions: Transitions, J: Array, b: Array) -> Smoothed:
    batch = whole_tree(tree)
    prior = _packed_prior(tree, transitions)

    up = prior.upward(batch.by_node(Matrix.of(J, symmetric=True)), batch.by_node(Vector.of(b)))
    mean = prior.means(up.M, up.m)
    covariances = prior.covariances(up.M)

    logdet_Q = jnp.linalg.slogdet(prior.transitions.Q).logabsdet[:, None]
    return Smoothed(
        mean=batch.unpacked(mean),
        cov=batch.unpacked(covariances.C),
        parent_cov=batch.unpacked(covariances.with_parent),
        logdet=prior.layout.total(up.logdet),
        log_evidence=prior.layout.total(up.quadratic - up.logdet - logdet_Q) / 2,
        _tree=tree,
        _transitions=transitions,
        _M=up.M,
    )


@jax.jit(static_argnames="n")
def _sample(posterior: Smoothed, key: PRNGKeyArray, n: int) -> Float[Array, "n nodes d"]:
    batch = whole_tree(posterior._tree)
    prior = _packed_prior(posterior._tree, posterior._transitions)

    def draw(white: Array) -> Array:
        deviations = prior.deviations(posterior._M, batch.by_node(Vector.of(white)))
        return posterior.mean + batch.unpacked(deviations)

    return jax.vmap(draw)(jax.random.normal(key, (n, *posterior.mean.shape)))


def _packed_prior(tree: Tree, transitions: Transitions) -> TreePrior:
    """The prior on the whole tree as one batch, in JAX arrays."""
    return jax.tree.map(jnp.asarray, TreePrior.on(whole_tree(tree), transitions))
