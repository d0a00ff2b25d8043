"""The multiscale autoregressive (MAR) process, as in Wainwright, Simoncelli and Willsky (2001).

    x(s) = A x(parent) + B w(s)    with w standard normal, and Q = B B'
    P(m) = A P(m - 1) A' + Q       the covariance of x at level m

The roots have the covariance P(0). By default it is the stationary one, which solves P = A P A' + Q.
A step is the passage from one level to the next, and A and Q may differ from step to step.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from numpy.typing import NDArray

from gsmtree._checks import MOST_PROCESS_ENTRIES, whole_number
from gsmtree.models._parameters import Parameter, ParameterLike, as_parameter, check_covariance, concrete
from gsmtree.models.gaussian._matrices import as_array, as_matrices, levels_given, side_given
from gsmtree.trees import Tree


class Transitions(eqx.Module):
    """The law N(A x(parent), Q) of a node given its parent, in each level.

    Attributes
    ----------
    A : (levels, d, d)
        The matrix that carries the parent's x to the child. It is 0 in a level of roots.
    Q : (levels, d, d)
        The covariance of the child given the parent. In a level of roots it is their covariance P.
    Q_inverse : (levels, d, d)
        The inverse of Q: the precision.
    """

    A: Float[Array, "levels d d"]
    Q: Float[Array, "levels d d"]
    Q_inverse: Float[Array, "levels d d"]


class MAR(eqx.Module):
    """A Gaussian process on a tree, in which a node is a linear function of its parent plus noise.

    That is x(s) = A x(parent) + B w(s), with w standard normal.

    Parameters
    ----------
    A, Q
        Each is a number (times the identity), a (d, d) matrix, or one of those for each step from a
        level to the next, coarsest first. A tree with fewer levels takes the finest steps. Q is the
        covariance of the noise B w, and must be positive definite.
    B
        In place of Q, which is then B B'.
    root
        The covariance of the coarsest level: a number or a (d, d) matrix. By default it is the
        stationary one of the first step: P = A P A' + Q.

    Examples
    --------
    >>> process = MAR(0.6, B=0.8)
    >>> round(process.covariance(Tree.binary(3), 3, 4).item(), 2)  # siblings: 0.6^2
    0.36
    """

    A: Parameter
    Q: Parameter
    root: Parameter | None

    def __init__(
        self,
        A: ParameterLike,
        Q: ParameterLike | None = None,
        *,
        B: ParameterLike | None = None,
        root: ParameterLike | None = None,
    ) -> None:
        if Q is not None and B is not None:
            raise TypeError("give one of Q and B, got both")
        if B is not None:
            Q = _times_its_transpose(as_parameter("B", B))
        if Q is None:
            raise TypeError("give one of Q and B, got neither")

        self.A = as_parameter("A", A)
        self.Q = as_parameter("Q", Q)
        self.root = None if root is None else as_parameter("root", root)

    def __check_init__(self) -> None:
        _check_shapes(self.A, self.Q, self.root)
        check_covariance("Q", self.Q)
        if self.root is None:
            _check_stable(self.A)
        else:
            check_covariance("root", self.root)

    @property
    def d(self) -> int | None:
        """The number of entries of x, or None if every parameter is a number and any will do."""
        root_side = None if self.root is None else side_given(self.root)
        return side_given(self.A) or side_given(self.Q) or root_side

    @property
    def steps_given(self) -> int | None:
        """The number of steps that have parameters of their own, or None if all steps are alike."""
        return levels_given(self.A) or levels_given(self.Q)

    def suits(self, levels: int, d: int) -> bool:
        """Check whether the process can run on a tree.

        Parameters
        ----------
        levels, d
            The number of the tree's levels, and of the entries of x at a node.

        Returns
        -------
        bool
            Whether the parameters have that size, and enough steps.
        """
        has_enough_steps = self.steps_given is None or levels <= self.steps_given + 1
        return self.d in (None, d) and has_enough_steps

    def marginals(self, levels: int, d: int | None = None) -> Float[Array, "levels d d"]:
        """Compute the covariance of x at each level.

        Parameters
        ----------
        levels
            The number of levels.
        d
            The number of entries of x. By default it is the process's own, or else 1.

        Returns
        -------
        Array, shape (levels, d, d)
            P(m), coarsest first.
        """
        d = self._checked_size(levels, d)
        return _by_level(self, levels, d).P

    def transitions(self, tree: Tree, d: int | None = None) -> Transitions:
        """Compute the law of a node given its parent.

        Parameters
        ----------
        tree
            The tree that the process runs on.
        d
            The number of entries of x. By default it is the process's own, or else 1.

        Returns
        -------
        Transitions
            A, Q and Q's inverse as full matrices, for each level of the tree.
        """
        d = self._checked_size(tree.levels, d)
        return _transitions(self, tree.is_root_level, tree.levels, d)

    def covariance(self, tree: Tree, s: int, t: int, d: int | None = None) -> Float[Array, "d d"]:
        """Compute the covariance of x between two nodes.

        It is the covariance at their nearest common ancestor, carried down to each by the A's.

        Parameters
        ----------
        tree
            The tree that the process runs on.
        s, t
            The numbers of the two nodes.
        d
            The number of entries of x. By default it is the process's own, or else 1.

        Returns
        -------
        Array, shape (d, d)
            E[x(s) x(t)'], which is 0 if the nodes lie in different trees of a forest.
        """
        for name, node in (("s", s), ("t", t)):
            if whole_number(name, node, least=0) >= tree.size:
                raise ValueError(f"{name} must be a node of the tree, below {tree.size}, got {node}")
        d = self._checked_size(tree.levels, d)
        A, _, P = _by_level(self, tree.levels, d)
        level = tree.level

        # Move the later node up to its parent until the two meet, and collect the A's on each path.
        gain_to_s = gain_to_t = jnp.eye(d)
        while s != t:
            if s > t:
                gain_to_s = gain_to_s @ A[level[s]]
                s = int(tree.parent[s])
            else:
                gain_to_t = gain_to_t @ A[level[t]]
                t = int(tree.parent[t])
            if min(s, t) < 0:  # it was a root, so there is no common ancestor
                return jnp.zeros_like(P[0])
        return gain_to_s @ P[level[s]] @ gain_to_t.T

    def draw(self, tree: Tree, d: int, n: int, rng: np.random.Generator) -> Float[np.ndarray, "n nodes d"]:
        """Draw x, from the roots down.

        Parameters
        ----------
        tree
            The tree to draw on.
        d
            The number of entries of x.
        n
            The number of independent draws.
        rng
            The source of random numbers.

        Returns
        -------
        ndarray, shape (n, nodes, d)
            The draws.
        """
        transitions = jax.device_get(self.transitions(tree, d))
        A = transitions.A
        B = np.linalg.cholesky(transitions.Q.astype(float))

        x = rng.standard_normal((n, tree.size, d))  # w, which becomes x in place
        for m in range(tree.levels):
            nodes = tree.nodes(m)
            x[:, nodes] = x[:, nodes] @ B[m].T
            if tree.parent[nodes.start] >= 0:
                # A x is computed once for each parent, and then handed to its children.
                predictions = x[:, tree.nodes(m - 1)] @ A[m].T
                x[:, nodes] += predictions.take(tree.parent[nodes] - tree.starts[m - 1], axis=1)
        return x

    def _checked_size(self, levels: int, d: int | None) -> int:
        """The number of entries of x, once the process is known to suit such a tree."""
        if d is not None and self.d not in (None, d):
            raise ValueError(f"the process has {self.d} x {self.d} matrices, but the nodes hold d = {d} entries")
        if self.steps_given is not None and whole_number("levels", levels) > self.steps_given + 1:
            raise ValueError(f"the process has parameters for {self.steps_given + 1} levels, but the tree has {levels}")
        return d or self.d or 1


class _Levels(NamedTuple):
    """A and Q of the step into each level, and the level's covariance P. Level 0's A and Q are unused."""

    A: Float[Array, "levels d d"]
    Q: Float[Array, "levels d d"]
    P: Float[Array, "levels d d"]


@jax.jit(static_argnames=("levels", "d"))
def _by_level(process: MAR, levels: int, d: int) -> _Levels:
    """Run the recursion for P down all the steps, and keep `levels` levels."""

    def matrices(parameter: Parameter) -> Array:
        return jnp.asarray(as_matrices(parameter, d), float)

    steps = process.steps_given or levels
    A = jnp.broadcast_to(matrices(process.A), (steps, d, d))
    Q = jnp.broadcast_to(matrices(process.Q), (steps, d, d))
    root = _stationary_covariance(A[0], Q[0]) if process.root is None else matrices(process.root)

    def step_down(P_parent: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        A, Q = step
        P = A @ P_parent @ A.T + Q
        return P, P

    _, P = lax.scan(step_down, root, (A, Q))

    # A tree with fewer levels than the process takes the finest ones.
    first = steps + 1 - levels if process.steps_given else 0

    def kept_levels(by_step: Array) -> Array:
        by_level = jnp.concatenate([root[None], by_step])  # for A and Q, the root only fills a place
        return by_level[first : first + levels]

    return _Levels(A=kept_levels(A), Q=kept_levels(Q), P=_symmetrised(kept_levels(P)))


@jax.jit(static_argnames=("levels", "d"))
def _transitions(process: MAR, is_root_level: NDArray[np.bool_], levels: int, d: int) -> Transitions:
    A, Q, P = _by_level(process, levels, d)
    is_root = is_root_level[:, None, None]
    A = jnp.where(is_root, 0, A)
    Q = jnp.where(is_root, P, Q)
    return Transitions(A, Q, Q_inverse=_symmetrised(jnp.linalg.inv(Q)))


def _stationary_covariance(A: Float[Array, "d d"], Q: Float[Array, "d d"]) -> Float[Array, "d d"]:
    """Solve the Lyapunov equation P = A P A' + Q, as (I - kron(A, A)) vec P = vec Q."""
    d = len(A)
    system = jnp.eye(d * d) - jnp.kron(A, A)
    return jnp.linalg.solve(system, Q.ravel()).reshape(d, d)


def _symmetrised(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def _times_its_transpose(B: Parameter) -> Parameter:
    """Q = B B', in the same short form as B."""
    if side_given(B) is None:
        return B**2
    matrices = as_array(B)
    whole_number("the number of rows of B", matrices.shape[-2], most=MOST_PROCESS_ENTRIES)
    return matrices @ matrices.mT


def _check_shapes(A: Parameter, Q: Parameter, root: Parameter | None) -> None:
    shapes = {"A": np.shape(A), "Q": np.shape(Q), "root": () if root is None else np.shape(root)}
    sides = {side for shape in shapes.values() if len(shape) >= 2 for side in shape[-2:]}
    step_counts = {levels_given(A), levels_given(Q)} - {None}

    have_known_forms = np.ndim(A) <= 3 and np.ndim(Q) <= 3 and len(shapes["root"]) in (0, 2)
    if not have_known_forms or len(sides) > 1 or len(step_counts) > 1:
        raise ValueError(
            "A and Q must have shapes (), (steps,), (d, d) or (steps, d, d) that agree, and root () or (d, d); "
            f"got {shapes}"
        )
    whole_number("the side of A, Q and root", max(sides, default=1), most=MOST_PROCESS_ENTRIES)


def _check_stable(A: Parameter) -> None:
    """Refuse an A whose first step has no stationary covariance. A traced one passes."""
    known = concrete(A)
    if known is None:
        return
    first_step = known if levels_given(known) is None else known[0]
    spectral_radius = np.abs(np.linalg.eigvals(np.atleast_2d(first_step))).max()
    if spectral_radius >= 1:
        raise ValueError(f"A has an eigenvalue of size {spectral_radius:.4g}, so no stationary covariance; pass root")
