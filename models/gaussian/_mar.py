"""The multiscale autoregressive (MAR) process: x(s) = A x(parent) + B w(s), with w standard normal and Q = B B'."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float
from numpy.typing import NDArray

from gsmtree._checks import MOST_PROCESS_ENTRIES, whole_number
from gsmtree.models._parameters import as_parameter, check_covariance, concrete
from gsmtree.trees import Tree


class Transitions(eqx.Module):
    """The law N(A x(parent), Q) of a node in each level. A level of roots has A = 0, and its own covariance for Q."""

    A: Float[Array, "levels d d"]
    Q: Float[Array, "levels d d"]
    Q_inverse: Float[Array, "levels d d"]


class MAR(eqx.Module):
    """A Gaussian process on a tree, in which each node is a linear function of its parent plus fresh noise.

    Parameters
    ----------
    A, Q
        Each is a number (times the identity), a (d, d) matrix, or one of those for each step from a level to the next,
        coarsest first. A tree with fewer levels takes the finest steps. Q must be positive definite.
    B
        In place of Q, which is then B B'.
    root
        The covariance of the coarsest level. By default it is the stationary one of the first step: P = A P A' + Q.

    Examples
    --------
    >>> process = MAR(0.6, B=0.8)
    >>> round(process.covariance(Tree.binary(3), 3, 4).item(), 2)  # siblings: 0.6^2
    0.36
    """

    A: Any
    Q: Any
    root: Any

    def __init__(
        self, A: ArrayLike, Q: ArrayLike | None = None, *, B: ArrayLike | None = None, root: ArrayLike | None = None
    ) -> None:
        if (Q is None) == (B is None):
            raise TypeError(f"give one of Q and B, got {'neither' if Q is None else 'both'}")
        if B is not None:
            factor = as_parameter("B", B)
            if np.ndim(factor) >= 2:
                whole_number("the number of rows of B", factor.shape[-2], most=MOST_PROCESS_ENTRIES)
            Q = factor**2 if np.ndim(factor) < 2 else factor @ factor.swapaxes(-1, -2)
        self.A, self.Q = as_parameter("A", A), as_parameter("Q", Q)
        self.root = None if root is None else as_parameter("root", root)

    def __check_init__(self) -> None:
        given = {"A": np.shape(self.A), "Q": np.shape(self.Q), "root": np.shape(self.root)}
        sides = {side for shape in given.values() if len(shape) > 1 for side in shape[-2:]}
        steps = {shape[0] for shape in given.values() if len(shape) % 2}
        if len(sides) > 1 or len(steps) > 1 or max(map(len, given.values())) > 3 or len(given["root"]) % 2:
            raise ValueError(
                "A and Q must have shapes (), (steps,), (d, d) or (steps, d, d) that agree, and root () or (d, d); "
                f"got {given}"
            )
        whole_number("the side of A, Q and root", max(sides, default=1), most=MOST_PROCESS_ENTRIES)
        check_covariance("Q", self.Q)
        if self.root is not None:
            check_covariance("root", self.root)
        elif (A := concrete(self.A)) is not None:
            radius = np.abs(np.linalg.eigvals(np.atleast_2d(A[0] if A.ndim % 2 else A))).max()
            if radius >= 1:
                raise ValueError(f"A has an eigenvalue of size {radius:.4g}, so no stationary covariance; pass root")

    @property
    def d(self) -> int | None:
        """The size of x, or None if every parameter is a number and any size will do."""
        return next((np.shape(p)[-1] for p in (self.A, self.Q, self.root) if np.ndim(p) > 1), None)

    def marginals(self, levels: int, d: int | None = None) -> Float[Array, "levels d d"]:
        """The covariance of x at each level."""
        return _by_level(self, *self._fit_to(levels, d))[2]

    def transitions(self, tree: Tree, d: int | None = None) -> Transitions:
        """The law of a node given its parent, for each level of `tree`."""
        return _transitions(self, tree.is_root_level, *self._fit_to(tree.levels, d))

    def covariance(self, tree: Tree, s: int, t: int, d: int | None = None) -> Float[Array, "d d"]:
        """E[x(s) x(t)'] for two nodes: their nearest common ancestor's covariance, carried down to each by A."""
        for name, node in (("s", s), ("t", t)):
            if whole_number(name, node, least=0) >= tree.size:
                raise ValueError(f"{name} must be a node of the tree, below {tree.size}, got {node}")
        A, _, P = _by_level(self, *self._fit_to(tree.levels, d))
        level = tree.level
        to_s = to_t = jnp.eye(P.shape[-1])
        while s != t:
            if s > t:
                to_s, s = to_s @ A[level[s]], int(tree.parent[s])
            else:
                to_t, t = to_t @ A[level[t]], int(tree.parent[t])
            if min(s, t) < 0:
                return jnp.zeros_like(P[0])  # they lie in different trees
        return to_s @ P[level[s]] @ to_t.T

    def draw(self, tree: Tree, d: int, n: int, rng: np.random.Generator) -> NDArray:
        """`n` draws of x, with shape (n, nodes, d)."""
        steps = jax.device_get(self.transitions(tree, d))
        x = rng.standard_normal((n, tree.size, d))
        for m, (A, B) in enumerate(zip(steps.A, np.linalg.cholesky(steps.Q.astype(float)), strict=True)):
            nodes = tree.nodes(m)
            x[:, nodes] = x[:, nodes] @ B.T
            if tree.parent[nodes.start] >= 0:
                x[:, nodes] += (x[:, tree.nodes(m - 1)] @ A.T).take(tree.parent[nodes] - tree.starts[m - 1], axis=1)
        return x

    def suits(self, levels: int, d: int) -> bool:
        """Whether the parameters cover a tree of this depth, with nodes of `d` entries."""
        return self.d in (None, d) and levels <= (self.steps_given or levels) + 1

    def _fit_to(self, levels: int, d: int | None) -> tuple[int, int]:
        if d is not None and self.d not in (None, d):
            raise ValueError(f"the process has {self.d} x {self.d} matrices, but the nodes hold d = {d} entries")
        if self.steps_given is not None and whole_number("levels", levels) > self.steps_given + 1:
            raise ValueError(f"the process has parameters for {self.steps_given + 1} levels, but the tree has {levels}")
        return levels, d or self.d or 1

    @property
    def steps_given(self) -> int | None:
        """The number of steps that have parameters of their own, or None if all steps are alike."""
        return next((len(p) for p in (self.A, self.Q) if np.ndim(p) % 2), None)


def _matrices(parameter: Any, d: int) -> Array:
    parameter = jnp.asarray(parameter, float)
    return parameter if parameter.ndim > 1 else parameter[..., None, None] * jnp.eye(d)


@jax.jit(static_argnames=("levels", "d"))
def _by_level(process: MAR, levels: int, d: int) -> tuple[Array, Array, Array]:
    """A and Q of the step into each level (a placeholder for the first), and each level's covariance."""
    steps = process.steps_given or levels
    A, Q = (jnp.broadcast_to(_matrices(p, d), (steps, d, d)) for p in (process.A, process.Q))
    if process.root is None:
        root = jnp.linalg.solve(jnp.eye(d * d) - jnp.kron(A[0], A[0]), Q[0].ravel()).reshape(d, d)
    else:
        root = _matrices(process.root, d)

    def descend(P: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        P = step[0] @ P @ step[0].T + step[1]
        return P, P

    P = lax.scan(descend, root, (A, Q))[1]
    first = steps + 1 - levels if process.steps_given else 0
    A, Q, P = (jnp.concatenate([root[None], stack])[first : first + levels] for stack in (A, Q, P))
    return A, Q, (P + P.swapaxes(-1, -2)) / 2


@jax.jit(static_argnames=("levels", "d"))
def _transitions(process: MAR, is_root: Array, levels: int, d: int) -> Transitions:
    A, Q, P = _by_level(process, levels, d)
    A, Q = jnp.where(is_root[:, None, None], 0, A), jnp.where(is_root[:, None, None], P, Q)
    inverse = jnp.linalg.inv(Q)
    return Transitions(A, Q, (inverse + inverse.swapaxes(-1, -2)) / 2)
