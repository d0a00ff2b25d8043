"""Cholesky factors of a small matrix at each node, and the Gaussian loss that is built on them.

The loss, and its differential in terms of K = S^-1 and a = S^-1 y, are

    l = (log det S + y' S^-1 y) / 2
    dl = a' dy + trace((K - a a') dS) / 2,    da = K (dy - dS a),    dK = -K dS K

JAX is given these identities, as it is for its own linear algebra, so that it need not
differentiate each step of the factorisation. That makes a Hessian several times faster.
"""

import functools
import operator
from collections.abc import Mapping, Sequence
from typing import overload

import jax
import jax.numpy as jnp

from gsmtree.nodewise._algebra import Entry, Matrix, Vector, add_all

_ROUNDING_PIVOT = 4  # a pivot under this many epsilons of its diagonal entry is only rounding


class Cholesky:
    """The factors S = L diag(D) L' of a positive definite matrix, with L unit lower triangular.

    Parameters
    ----------
    S
        A symmetric matrix at each node. Only its lower triangle is read.

    Attributes
    ----------
    D : Vector
        The pivots.
    """

    def __init__(self, S: Matrix) -> None:
        d = len(S)
        L: dict[tuple[int, int], Entry] = {}

        # Gaussian elimination turns the lower triangle of S into L diag(D), column by column.
        LD = {(i, j): S[i, j] for i in range(d) for j in range(i + 1)}
        for k in range(d):
            for i in range(k + 1, d):
                L[i, k] = LD[i, k] / LD[k, k]
                for j in range(k + 1, i + 1):
                    LD[i, j] = LD[i, j] - L[i, k] * LD[j, k]

        self._L = L
        self._LD = LD
        self.D = Vector(LD[k, k] for k in range(d))

    def is_definite(self) -> Entry:
        """Test whether S was in fact positive definite.

        Returns
        -------
        Array of bool, shape (*nodes,)
            True where every pivot is positive.
        """
        return functools.reduce(operator.and_, (pivot > 0 for pivot in self.D))

    def logdet(self) -> Entry:
        """The log-determinant.

        Returns
        -------
        Array, shape (*nodes,)
            log det S.
        """
        return self.D.map(jnp.log).sum()

    def quadratic(self, v: Vector) -> Entry:
        """The squared Mahalanobis length of a vector.

        Parameters
        ----------
        v
            A d-vector at each node.

        Returns
        -------
        Array, shape (*nodes,)
            v' S^-1 v.
        """
        z = self._forward_substitute(v)
        return z @ (z / self.D)

    @overload
    def solve(self, b: Vector) -> Vector: ...
    @overload
    def solve(self, b: Matrix) -> Matrix: ...
    def solve(self, b: Vector | Matrix) -> Vector | Matrix:
        """Solve S x = b.

        Parameters
        ----------
        b
            A d-vector, or a d x d matrix, at each node.

        Returns
        -------
        Vector or Matrix
            S^-1 b, of the same kind as b.
        """
        d = len(b)
        if isinstance(b, Matrix):
            columns = [Vector(b[i, j] for i in range(d)) for j in range(d)]
            return Matrix(self.solve(column) for column in columns).T

        x = list(self._forward_substitute(b))
        for k in reversed(range(d)):
            x[k] = self._back_substitute(k, x[k], x)
        return Vector(x)

    def inverse(self) -> Matrix:
        """Invert S, by Takahashi's recurrence.

        Returns
        -------
        Matrix
            S^-1, stored as symmetric.
        """
        d = len(self.D)
        K: list[dict[int, Entry]] = [{} for _ in range(d)]
        for j in reversed(range(d)):
            for i in reversed(range(j, d)):
                identity = 1.0 if i == j else 0.0
                K[i][j] = K[j][i] = self._back_substitute(j, identity, K[i])
        return Matrix.build(d, lambda i, j: K[i][j], symmetric=True)

    def _forward_substitute(self, v: Vector) -> Vector:
        """L^-1 v."""
        z = list(v)
        for i, k in sorted(self._L):
            z[i] = z[i] - self._L[i, k] * z[k]
        return Vector(z)

    def _back_substitute(self, k: int, z_k: Entry | float, x: Sequence[Entry] | Mapping[int, Entry]) -> Entry:
        """Entry k of the x that solves diag(D) L' x = z, from the entries of x after k.

        It ends in a division, which XLA computes once and does not repeat.
        """
        terms = [-self._LD[i, k] * x[i] for i in range(k + 1, len(self.D))]
        return sum(terms, start=z_k) / self.D[k]


def square_root(S: Matrix) -> Matrix:
    """The lower Cholesky factor of a covariance, which turns standard normals into N(0, S).

    Parameters
    ----------
    S
        A positive semi-definite matrix at each node. It may be singular.

    Returns
    -------
    Matrix
        The lower triangular L with L L' = S. A pivot that vanishes leaves a column of zeros.
    """
    L: dict[tuple[int, int], Entry] = {}
    for i in range(len(S)):
        for j in range(i + 1):
            remainder = add_all([S[i, j], *(-L[i, k] * L[j, k] for k in range(j))])
            if i == j:
                positive = remainder > _ROUNDING_PIVOT * jnp.finfo(remainder.dtype).eps * S[i, i]
                pivot = jnp.where(positive, remainder, 1)  # keeps the root's derivative finite
                L[i, i] = jnp.where(positive, jnp.sqrt(pivot), 0)
            else:
                L[i, j] = remainder / jnp.where(L[j, j] > 0, L[j, j], jnp.inf)

    def entry(i: int, j: int) -> Entry:
        return L[i, j] if j <= i else jnp.zeros_like(L[i, i])

    return Matrix.build(len(S), entry)


@jax.custom_jvp
def gaussian_loss(y: Vector, S: Matrix) -> Entry:
    """-log N(y; 0, S), without its constant d log(2 pi) / 2.

    Parameters
    ----------
    y
        A d-vector at each node.
    S
        Its covariance, which must be positive definite.

    Returns
    -------
    Array, shape (*nodes,)
        (log det S + y' S^-1 y) / 2, in nats.
    """
    factors = Cholesky(S)
    return (factors.logdet() + factors.quadratic(y)) / 2


@gaussian_loss.defjvp
def _gaussian_loss_jvp(primals: tuple[Vector, Matrix], tangents: tuple[Vector, Matrix]) -> tuple[Entry, Entry]:
    y, S = primals
    dy, dS = tangents
    a, K = _solve_and_invert(y, S)
    loss = gaussian_loss(y, S)
    d_loss = a @ dy + ((K - a.outer()) * dS).sum() / 2
    return loss, d_loss


@jax.custom_jvp
def _solve_and_invert(y: Vector, S: Matrix) -> tuple[Vector, Matrix]:
    """a = S^-1 y, and K = S^-1."""
    factors = Cholesky(S)
    return factors.solve(y), factors.inverse()


@_solve_and_invert.defjvp
def _solve_and_invert_jvp(
    primals: tuple[Vector, Matrix], tangents: tuple[Vector, Matrix]
) -> tuple[tuple[Vector, Matrix], tuple[Vector, Matrix]]:
    y, S = primals
    dy, dS = tangents
    a, K = _solve_and_invert(y, S)
    da = K @ (dy - dS @ a)
    dK = -(K @ dS @ K).symmetric()
    return (a, K), (da, dK)
