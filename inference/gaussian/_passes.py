"""The upward and downward passes that solve (P_x^-1 + J) mean = b on a tree, in O(d^3 N).

The prior is a multiscale autoregressive (MAR) process. Node s, with parent p, has

    x(s) = A x(p) + N(0, Q)

where a root has A = 0 and its own covariance for Q. P_x is the covariance of all the x(s) together.
The evidence at a node is exp(b' x - x' J x / 2). J is never inverted, so a node that was not
observed, with J = 0, is no special case.

Upward pass. Let J~ and b~ be a node's own terms plus its children's messages. Given its parent and
the evidence at and below it, the node is N(G x(p) + m, M), with

    M = (Q^-1 + J~)^-1,    m = M b~,    G = M Q^-1 A

and its message adds to the parent's terms

    J += A' Q^-1 M J~ A,    b += A' Q^-1 m

The first equals the usual A' (Q^-1 - Q^-1 M Q^-1) A. That is a difference of large terms, which
would lose a weak J~ in float32.

Downward pass. The posterior means and covariances are

    mean(s) = G mean(p) + m,    C(s) = M + G C(p) G',    cov(s, p) = G C(p)

This is the tree smoother that Wainwright, Simoncelli and Willsky (2001) use, in information form.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from gsmtree.models import Transitions
from gsmtree.nodewise import (
    Batch,
    Cholesky,
    Layout,
    Matrix,
    Vector,
    computed_once,
    map_nodes,
    square_root,
    sweep_down,
    sweep_up,
)

ByNode = Float[Array, "rows width"]  # one number for each node of a batch
Scalar = Float[Array, ""]


class Message(NamedTuple):
    """What the evidence in a subtree says of the parent's x, as the terms J and b."""

    J: Matrix
    b: Vector


class Conditionals(NamedTuple):
    """What the upward pass leaves at each node.

    Attributes
    ----------
    M, m
        The node's covariance given its parent, and its mean if the parent is 0.
    logdet
        The node's term of log det(P_x^-1 + J), which is -log det M.
    quadratic
        The node's term of b' (P_x^-1 + J)^-1 b, which is b~' m.
    added
        What the curvature floor added to the diagonal of the node's J, or None if there was no floor.
    """

    M: Matrix
    m: Vector
    logdet: ByNode
    quadratic: ByNode
    added: Vector | None


class Covariances(NamedTuple):
    """Each node's posterior covariance C(s), and cov(s, p), which is zero at a root."""

    C: Matrix
    with_parent: Matrix


class Solution(NamedTuple):
    """The result of a linear solve.

    Attributes
    ----------
    x
        (P_x^-1 + J)^-1 b.
    quadratic
        Each node's term of b' x.
    quadratic_error
        The most by which an inexact solve leaves b' x too small. It is 0 on a tree.
    """

    x: Vector
    quadratic: ByNode
    quadratic_error: Scalar


class TreePrior(eqx.Module):
    """A MAR process on one batch of trees, with the A and Q of each row.

    Each pass is written as a function of one node. A sweep runs that function over the batch, given
    an example of its message and then its inputs.
    """

    layout: Layout
    transitions: Transitions

    @classmethod
    def on(cls, batch: Batch, transitions: Transitions) -> "TreePrior":
        """The prior on a batch, from the transitions of each level."""
        return cls(batch.layout, batch.by_level(transitions))

    def upward(self, J: Matrix, b: Vector, curvature_floor: ByNode | None = None) -> Conditionals:
        """The upward pass, which gathers the evidence from the leaves to the roots.

        With a `curvature_floor` between 0 and 1, J may be indefinite. Where Q^-1 + J~ would fall
        below that share of Q^-1, the node's J~ is made positive semi-definite. Elsewhere negative
        curvature stays, as Newton's quadratic rate needs it.
        """

        def node(
            from_children: Message,
            own: Message,
            transition: Transitions,
            Q_inverse_A: Array,
            floor: Array | None,
        ) -> tuple[Message, Conditionals]:
            A = Matrix.of(transition.A)
            Q_inverse = _innovation_precision(transition)
            At_Q_inverse = Matrix.of(Q_inverse_A).T

            J = own.J + from_children.J  # J~
            b = own.b + from_children.b  # b~
            added = None
            if floor is not None:
                added = convexifying_diagonal(J, allowed=Q_inverse * (1 - floor))
                J = J + Matrix.diagonal(added)

            precision = Cholesky(Q_inverse + J)  # M^-1
            m = precision.solve(b)
            to_parent = Message(
                J=(At_Q_inverse @ precision.solve(J @ A)).symmetric(),
                b=At_Q_inverse @ m,
            )
            M = precision.inverse()
            return to_parent, Conditionals(M, m, logdet=precision.logdet(), quadratic=b @ m, added=added)

        evidence = Message(J, b)
        inputs = (evidence, self.transitions, self._Q_inverse_A, curvature_floor)
        return sweep_up(node, self.layout, evidence, *inputs)

    def means(self, M: Matrix, m: Vector) -> Vector:
        """The downward pass for the means."""

        def node(parent_mean: Vector, M: Matrix, m: Vector, Q_inverse_A: Array) -> tuple[Vector, Vector]:
            mean = M @ (Matrix.of(Q_inverse_A) @ parent_mean) + m  # G mean(p) + m
            return mean, mean

        inputs = (M, m, self._Q_inverse_A)
        return sweep_down(node, self.layout, m, *inputs)

    def covariances(self, M: Matrix) -> Covariances:
        """The downward pass for the covariances."""

        def node(parent_C: Matrix, M: Matrix, Q_inverse_A: Array) -> tuple[Matrix, Covariances]:
            G = jax.tree.map(computed_once, M @ Matrix.of(Q_inverse_A))
            with_parent = G @ parent_C
            C = M + (with_parent @ G.T).symmetric()
            return C, Covariances(C, with_parent)

        inputs = (M, self._Q_inverse_A)
        return sweep_down(node, self.layout, M, *inputs)

    def deviations(self, M: Matrix, white: Vector) -> Vector:
        """A posterior draw less its mean, made from the standard normals `white`.

        It is the downward pass for the means, with a draw of N(0, M) in place of each m.
        """
        noise = map_nodes(lambda M, z: square_root(M) @ z, self.layout, M, white)
        return self.means(M, noise)

    def solve(self, J: Matrix, b: Vector, curvature_floor: ByNode | None = None) -> Solution:
        """Solve (P_x^-1 + J) x = b, by one pass up and one down."""
        up = self.upward(J, b, curvature_floor)
        x = self.means(up.M, up.m)
        return Solution(x, up.quadratic, quadratic_error=jnp.zeros((), up.quadratic.dtype))

    def solve_again(self, M: Matrix, b: Vector) -> Vector:
        """(P_x^-1 + J)^-1 b for another b, from the M that `upward` found for this J."""

        def node(from_children: Vector, M: Matrix, b: Vector, Q_inverse_A: Array) -> tuple[Vector, Vector]:
            m = M @ (b + from_children)
            to_parent = Matrix.of(Q_inverse_A).T @ m
            return to_parent, m

        inputs = (M, b, self._Q_inverse_A)
        m = sweep_up(node, self.layout, b, *inputs)
        return self.means(M, m)

    def energy(self, x: Vector) -> ByNode:
        """Each node's term of x' P_x^-1 x / 2, which is w' Q^-1 w / 2 for w = x(s) - A x(p)."""
        transition = jax.tree.map(lambda by_row: by_row[:, None], self.transitions)
        innovation = x - Matrix.of(transition.A) @ self.layout.at_parent(x)
        energy = innovation @ (_innovation_precision(transition) @ innovation) / 2
        return jnp.where(self.layout.filled, energy, 0)

    def divergence(self, mean: Vector, M: Matrix, C: Matrix) -> ByNode:
        """Each node's term of KL(q || prior), for the Gaussian q with this mean, M and C.

        Under q, the innovation x(s) - A x(p) has the covariance V = M + (G - A) C(p) (G - A)'. The
        term is the energy of the mean, plus (trace(Q^-1 V) - d - log det(Q^-1 M)) / 2.
        """

        def node(M: Matrix, parent_C: Matrix, transition: Transitions, Q_inverse_A: Array) -> Array:
            Q_inverse = _innovation_precision(transition)
            G_minus_A = M @ Matrix.of(Q_inverse_A) - Matrix.of(transition.A)
            V = M + (G_minus_A @ parent_C @ G_minus_A.T).symmetric()
            trace = (Q_inverse * V).sum()
            logdet = (Cholesky(M).D * Cholesky(Q_inverse).D).map(jnp.log).sum()
            return (trace - len(M) - logdet) / 2

        inputs = (M, self.layout.at_parent(C), self.transitions, self._Q_inverse_A)
        from_covariance = map_nodes(node, self.layout, *inputs)
        return self.energy(mean) + from_covariance

    @property
    def _Q_inverse_A(self) -> Float[Array, "rows d d"]:
        """Q^-1 A, which is computed once for each row and not at every node."""
        return self.transitions.Q_inverse @ self.transitions.A


def _innovation_precision(transition: Transitions) -> Matrix:
    """Q^-1."""
    return Matrix.of(transition.Q_inverse, symmetric=True)


def convexifying_diagonal(J: Matrix, allowed: Matrix) -> Vector:
    """Zero where J + allowed is positive definite, and elsewhere a diagonal that makes J positive semi-definite.

    There each diagonal entry is raised until it dominates its row, which is enough by Gershgorin's
    theorem and needs no eigenvalues.
    """
    is_safe = Cholesky(J + allowed).is_definite()
    d = len(J)

    def increase(i: int) -> Array:
        off_diagonal = sum(abs(J[i, j]) for j in range(d) if j != i)
        shortfall = jnp.maximum(off_diagonal - J[i, i], 0)
        return computed_once(jnp.where(is_safe, 0, shortfall))

    return Vector(increase(i) for i in range(d))
