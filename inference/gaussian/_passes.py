"""The upward and downward passes that solve (P_x^-1 + J) mean = b on a packed tree.

With J~ and b~ a node's own terms plus its children's messages, its law given its parent and all the data below it is

    N(G x(parent) + m, M),    M = (Q^-1 + J~)^-1,    m = M b~,    G = M Q^-1 A

and its message to the parent is A' Q^-1 M J~ A and A' Q^-1 m. Written so, the message has no difference of large terms,
which would lose a weak J~ in float32. J is never inverted, so J = 0 is no special case.
"""

from typing import Any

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

ByNode = Float[Array, "rows width"]


class Conditionals(eqx.Module):
    """What the upward pass leaves at each node.

    Attributes
    ----------
    M, m
        The covariance, and the mean if the parent is 0.
    logdet
        The node's term of log det(P_x^-1 + J), which is -log det M.
    quadratic
        The node's term of b' (P_x^-1 + J)^-1 b, which is b~' m.
    """

    M: Matrix
    m: Vector
    logdet: ByNode
    quadratic: ByNode


class TreePrior(eqx.Module):
    """A MAR process on a packed tree, with one transition for each row."""

    layout: Layout
    transitions: Transitions

    @classmethod
    def on(cls, batch: Batch, transitions: Transitions) -> "TreePrior":
        """From the transitions of each level."""
        return cls(batch.layout, batch.by_level(transitions))

    def energy(self, x: Vector) -> ByNode:
        """Each node's term of x' P_x^-1 x / 2."""
        step = jax.tree.map(lambda by_row: by_row[:, None], self.transitions)
        innovation = x - Matrix.of(step.A) @ self.layout.at_parent(x)
        return jnp.where(self.layout.filled, innovation @ (_precision(step) @ innovation) / 2, 0)

    def divergence(self, mean: Vector, M: Matrix, C: Matrix) -> ByNode:
        """Each node's term of KL(q || prior), for the q with these means, conditional and marginal covariances."""

        def node(M: Matrix, parent: Matrix, step: Transitions, pull: Array) -> Array:
            lean = M @ Matrix.of(pull) - Matrix.of(step.A)  # how q's regression on the parent differs from the prior's
            innovation = M + (lean @ parent @ lean.T).symmetric()
            ratio = Cholesky(M).D * Cholesky(_precision(step)).D
            return ((_precision(step) * innovation).sum() - len(M) - ratio.map(jnp.log).sum()) / 2

        spread = map_nodes(node, self.layout, M, self.layout.at_parent(C), self.transitions, self._pull)
        return self.energy(mean) + spread

    def upward(self, J: Matrix, b: Vector, firmness: ByNode | None = None) -> Conditionals:
        """Gather the evidence from the leaves to the roots.

        With `firmness`, between 0 and 1, J may be indefinite. Where Q^-1 + J~ would fall below that share of Q^-1, the
        node's J~ is made positive semi-definite. Elsewhere negative curvature stays, for Newton's quadratic rate.
        """

        def node(
            inbox: tuple[Matrix, Vector], J: Matrix, b: Vector, step: Transitions, pull: Array, firmness: Any
        ) -> tuple[tuple[Matrix, Vector], Conditionals]:
            J, b = J + inbox[0], b + inbox[1]
            if firmness is not None:
                J = _made_safe(J, allowed=_precision(step) * (1 - firmness))
            pivot = Cholesky(_precision(step) + J)
            m, F = pivot.solve(b), Matrix.of(pull)
            message = (F.T @ pivot.solve(J @ Matrix.of(step.A))).symmetric(), F.T @ m
            return message, Conditionals(pivot.inverse(), m, pivot.logdet(), b @ m)

        return sweep_up(node, self.layout, (J, b), J, b, self.transitions, self._pull, firmness)

    def solve(self, J: Matrix, b: Vector, firmness: ByNode | None = None) -> tuple[Vector, ByNode, Array]:
        """(P_x^-1 + J)^-1 b, each node's term of its product with b, and the most that this product may lack."""
        up = self.upward(J, b, firmness)
        return self.means(up.M, up.m), up.quadratic, jnp.zeros((), up.quadratic.dtype)

    def solve_again(self, M: Matrix, b: Vector) -> Vector:
        """(P_x^-1 + J)^-1 b for another b, from the M that `upward` found for this J."""

        def node(inbox: Vector, M: Matrix, b: Vector, pull: Array) -> tuple[Vector, Vector]:
            m = M @ (b + inbox)
            return Matrix.of(pull).T @ m, m

        return self.means(M, sweep_up(node, self.layout, b, M, b, self._pull))

    def means(self, M: Matrix, m: Vector) -> Vector:
        """The downward pass for the means."""

        def node(parent: Vector, M: Matrix, m: Vector, pull: Array) -> tuple[Vector, Vector]:
            mean = M @ (Matrix.of(pull) @ parent) + m
            return mean, mean

        return sweep_down(node, self.layout, m, M, m, self._pull)

    def covariances(self, M: Matrix) -> tuple[Matrix, Matrix]:
        """The downward pass for each node's covariance, and its covariance with its parent."""

        def node(parent: Matrix, M: Matrix, pull: Array) -> tuple[Matrix, tuple[Matrix, Matrix]]:
            G = jax.tree.map(computed_once, M @ Matrix.of(pull))
            with_parent = G @ parent
            C = M + (with_parent @ G.T).symmetric()
            return C, (C, with_parent)

        return sweep_down(node, self.layout, M, M, self._pull)

    def deviations(self, M: Matrix, white: Vector) -> Vector:
        """A posterior draw less the mean: the downward pass with N(0, M) at each node, made from standard normals."""
        return self.means(M, map_nodes(lambda M, z: square_root(M) @ z, self.layout, M, white))

    @property
    def _pull(self) -> Array:
        """F = Q^-1 A."""
        return self.transitions.Q_inverse @ self.transitions.A


def _precision(step: Transitions) -> Matrix:
    return Matrix.of(step.Q_inverse, symmetric=True)


def _made_safe(J: Matrix, allowed: Matrix) -> Matrix:
    """J where J + allowed is positive definite; elsewhere J with its diagonal raised to dominate each row."""
    safe = Cholesky(J + allowed).is_definite()
    d = len(J)
    lack = Vector(sum(abs(J[i, j]) for j in range(d) if j != i) - J[i, i] for i in range(d))
    return J + Matrix.diagonal(lack.map(lambda entry: computed_once(jnp.where(safe, 0, jnp.maximum(entry, 0)))))
