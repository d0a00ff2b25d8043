"""Small vectors and matrices, one for each of many nodes.

Each entry is its own array over nodes, and every operation is unrolled over entries. On a CPU, XLA turns that into
vector instructions across nodes, which is ten to a hundred times faster than stacked (nodes, d, d) arrays.
"""

from __future__ import annotations

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self, TypeVar, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

Entry = Any  # an array over nodes, or one number that all nodes share
T = TypeVar("T")


def _sum(terms: Iterable[Entry]) -> Entry:
    return functools.reduce(operator.add, terms)


class _Entrywise(ABC):
    """Arithmetic entry by entry, with a like object or with one number for each node."""

    __array_ufunc__ = None  # makes NumPy's scalars and arrays defer to these operators

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]: ...

    @abstractmethod
    def __getitem__(self, index: Any) -> Entry: ...

    @abstractmethod
    def _combine(self, op: Callable[[Entry, Entry], Entry], other: Any) -> Self: ...

    def items(self) -> list[tuple[Any, Entry]]:
        """Each index with its entry, in row-major order."""
        return [(index, self[index if len(index) > 1 else index[0]]) for index in np.ndindex(self.shape)]

    def array(self) -> Array:
        """As one array, with the nodes on the leading axes."""
        flat = jnp.stack(jnp.broadcast_arrays(*(entry for _, entry in self.items())), axis=-1)
        return flat.reshape(*flat.shape[:-1], *self.shape)

    def __add__(self, other: Any) -> Self:
        return self._combine(operator.add, other)

    def __sub__(self, other: Any) -> Self:
        return self._combine(operator.sub, other)

    def __mul__(self, other: Any) -> Self:
        return self._combine(operator.mul, other)

    def __truediv__(self, other: Any) -> Self:
        return self._combine(operator.truediv, other)

    def __neg__(self) -> Self:
        return jax.tree.map(operator.neg, self)

    __radd__ = __add__
    __rmul__ = __mul__


@jax.tree_util.register_pytree_node_class
class Vector(_Entrywise):
    """A d-vector at each node. `u @ v` is the inner product, and `u * v` multiplies entry by entry.

    Examples
    --------
    >>> v = Vector.of(jnp.array([[3.0, 4.0], [1.0, 0.0], [0.0, 2.0]]))  # three nodes, d = 2
    >>> v @ v
    Array([25.,  1.,  4.], dtype=float32)
    """

    def __init__(self, entries: Iterable[Entry]) -> None:
        self.entries = tuple(entries)

    @classmethod
    def of(cls, array: Any) -> Vector:
        """From an array of shape (..., d)."""
        return cls(array[..., i] for i in range(array.shape[-1]))

    @property
    def shape(self) -> tuple[int, ...]:
        """(d,)."""
        return (len(self),)

    def map(self, function: Callable[[Entry], Entry]) -> Vector:
        """Apply `function` to each entry."""
        return Vector(function(entry) for entry in self)

    def sum(self) -> Entry:
        """The sum of the entries."""
        return _sum(self)

    def outer(self, other: Vector | None = None) -> Matrix:
        """v w', or the symmetric v v'."""
        right = self if other is None else other
        return Matrix.build(len(self), lambda i, j: self[i] * right[j], symmetric=other is None)

    def _combine(self, op: Callable[[Entry, Entry], Entry], other: Any) -> Vector:
        others = other if isinstance(other, Vector) else [other] * len(self)
        return Vector(op(a, b) for a, b in zip(self, others, strict=True))

    def __matmul__(self, other: Vector) -> Entry:
        return (self * other).sum()

    def __getitem__(self, i: int) -> Entry:
        return self.entries[i]

    def __iter__(self) -> Iterator[Entry]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def tree_flatten(self) -> tuple[tuple[Entry, ...], None]:
        return self.entries, None

    @classmethod
    def tree_unflatten(cls, _: None, entries: Iterable[Entry]) -> Vector:
        return cls(entries)


@jax.tree_util.register_pytree_node_class
class Matrix(_Entrywise):
    """A d x d matrix at each node. A symmetric one holds only its lower triangle."""

    def __init__(self, rows: Iterable[Iterable[Entry]], symmetric: bool = False) -> None:
        self.rows = tuple(map(tuple, rows))
        self.is_symmetric = symmetric

    @classmethod
    def build(cls, d: int, entry: Callable[[int, int], Entry], symmetric: bool = False) -> Matrix:
        """From a function of row and column."""
        return cls(([entry(i, j) for j in range(i + 1 if symmetric else d)] for i in range(d)), symmetric)

    @classmethod
    def of(cls, array: Any, symmetric: bool = False) -> Matrix:
        """From an array of shape (..., d, d)."""
        return cls.build(array.shape[-1], lambda i, j: array[..., i, j], symmetric)

    @classmethod
    def diagonal(cls, v: Vector) -> Matrix:
        """diag(v)."""
        return cls.build(len(v), lambda i, j: v[i] if i == j else jnp.zeros_like(v[i]), symmetric=True)

    @property
    def shape(self) -> tuple[int, ...]:
        """(d, d)."""
        return (len(self), len(self))

    @property
    def T(self) -> Matrix:
        """The transpose."""
        return self if self.is_symmetric else Matrix.build(len(self), lambda i, j: self[j, i])

    def diag(self) -> Vector:
        """The diagonal."""
        return Vector(self[i, i] for i in range(len(self)))

    def sum(self) -> Entry:
        """The sum of the entries."""
        entries = ((i, j, entry) for i, row in enumerate(self.rows) for j, entry in enumerate(row))
        return _sum(2 * entry if self.is_symmetric and i != j else entry for i, j, entry in entries)

    def symmetric(self) -> Matrix:
        """The same matrix, for one that the mathematics makes symmetric: only its lower triangle gets computed."""
        return Matrix.build(len(self), lambda i, j: self[i, j], symmetric=True)

    def _combine(self, op: Callable[[Entry, Entry], Entry], other: Any) -> Matrix:
        if not isinstance(other, Matrix):
            return Matrix.build(len(self), lambda i, j: op(self[i, j], other), self.is_symmetric)
        return Matrix.build(len(self), lambda i, j: op(self[i, j], other[i, j]), self.is_symmetric & other.is_symmetric)

    @overload
    def __matmul__(self, other: Vector) -> Vector: ...
    @overload
    def __matmul__(self, other: Matrix) -> Matrix: ...
    def __matmul__(self, other: Vector | Matrix) -> Vector | Matrix:
        span = range(len(self))
        if isinstance(other, Vector):
            return Vector(_sum(self[i, k] * other[k] for k in span) for i in span)
        return Matrix.build(len(self), lambda i, j: _sum(self[i, k] * other[k, j] for k in span))

    def __getitem__(self, index: tuple[int, int]) -> Entry:
        i, j = sorted(index, reverse=True) if self.is_symmetric else index
        return self.rows[i][j]

    def __len__(self) -> int:
        return len(self.rows)

    def tree_flatten(self) -> tuple[tuple[tuple[Entry, ...], ...], bool]:
        return self.rows, self.is_symmetric

    @classmethod
    def tree_unflatten(cls, symmetric: bool, rows: Iterable[Iterable[Entry]]) -> Matrix:
        return cls(rows, symmetric)


class Cholesky:
    """The factors S = L diag(D) L' of a positive definite matrix, with L unit lower triangular."""

    def __init__(self, S: Matrix) -> None:
        d = len(S)
        self._U = U = {(i, j): S[i, j] for i in range(d) for j in range(i + 1)}  # becomes L diag(D)
        self._L: dict[tuple[int, int], Entry] = {}
        for k in range(d):
            for i in range(k + 1, d):
                self._L[i, k] = U[i, k] / U[k, k]
                for j in range(k + 1, i + 1):
                    U[i, j] = U[i, j] - self._L[i, k] * U[j, k]
        self.D = Vector(U[k, k] for k in range(d))

    def is_definite(self) -> Entry:
        """Whether S was in fact positive definite."""
        return functools.reduce(operator.and_, (pivot > 0 for pivot in self.D))

    def _forward(self, v: Vector) -> Vector:
        """L^-1 v."""
        z = list(v)
        for i, k in sorted(self._L):
            z[i] = z[i] - self._L[i, k] * z[k]
        return Vector(z)

    def _back(self, k: int, start: Entry, later: Callable[[int], Entry]) -> Entry:
        """Entry k of a back substitution. It ends in a division, which XLA computes once and does not repeat."""
        return _sum([start, *(-self._U[i, k] * later(i) for i in range(k + 1, len(self.D)))]) / self.D[k]

    def logdet(self) -> Entry:
        """log det S."""
        return self.D.map(jnp.log).sum()

    def quadratic(self, v: Vector) -> Entry:
        """v' S^-1 v."""
        z = self._forward(v)
        return z @ (z / self.D)

    @overload
    def solve(self, b: Vector) -> Vector: ...
    @overload
    def solve(self, b: Matrix) -> Matrix: ...
    def solve(self, b: Vector | Matrix) -> Vector | Matrix:
        """S^-1 b."""
        if isinstance(b, Matrix):
            span = range(len(b))
            return Matrix(self.solve(Vector(b[i, j] for i in span)) for j in span).T
        x = list(self._forward(b))
        for k in reversed(range(len(x))):
            x[k] = self._back(k, x[k], x.__getitem__)
        return Vector(x)

    def inverse(self) -> Matrix:
        """S^-1, by Takahashi's recurrence."""
        d = len(self.D)
        K: dict[int, dict[int, Entry]] = {i: {} for i in range(d)}
        for j in reversed(range(d)):
            for i in reversed(range(j, d)):
                K[i][j] = K[j][i] = self._back(j, float(i == j), K[i].__getitem__)
        return Matrix.build(d, lambda i, j: K[i][j], symmetric=True)


def square_root(S: Matrix) -> Matrix:
    """The lower Cholesky factor of S, which turns standard normals into N(0, S). S may be singular."""
    L: dict[tuple[int, int], Entry] = {}
    for i in range(len(S)):
        for j in range(i + 1):
            rest = _sum([S[i, j], *(-L[i, k] * L[j, k] for k in range(j))])
            if i == j:
                kept = rest > 4 * jnp.finfo(rest.dtype).eps * S[i, i]  # anything less is rounding
                L[i, i] = jnp.where(kept, jnp.sqrt(jnp.where(kept, rest, 1)), 0)
            else:
                L[i, j] = rest / jnp.where(L[j, j] > 0, L[j, j], jnp.inf)
    return Matrix.build(len(S), lambda i, j: L[i, j] if j <= i else jnp.zeros_like(L[i, i]))


@jax.custom_jvp
def gaussian_loss(y: Vector, S: Matrix) -> Entry:
    """-log N(y; 0, S) without its constant: (log det S + y' S^-1 y) / 2."""
    factors = Cholesky(S)
    return (factors.logdet() + factors.quadratic(y)) / 2


@jax.custom_jvp
def _solve_and_invert(y: Vector, S: Matrix) -> tuple[Vector, Matrix]:
    factors = Cholesky(S)
    return factors.solve(y), factors.inverse()


# As for its own linear algebra, JAX is given the matrix identities, so that it need not differentiate each step of
# the factorisation. That makes a Hessian several times faster.
@gaussian_loss.defjvp
def _(primals: tuple[Vector, Matrix], tangents: tuple[Vector, Matrix]) -> tuple[Entry, Entry]:
    (y, S), (dy, dS) = primals, tangents
    a, K = _solve_and_invert(y, S)
    return gaussian_loss(y, S), a @ dy + ((K - a.outer()) * dS).sum() / 2


@_solve_and_invert.defjvp
def _(primals: tuple[Vector, Matrix], tangents: tuple[Vector, Matrix]) -> tuple[Any, Any]:
    (y, S), (dy, dS) = primals, tangents
    a, K = _solve_and_invert(y, S)
    return (a, K), (K @ (dy - dS @ a), -(K @ dS @ K).symmetric())


def computed_once(entry: Entry) -> Entry:
    """The same finite values. XLA repeats cheap arithmetic for every result that uses it, but never a division."""
    return entry / jnp.where(jnp.isnan(entry), entry, 1)


def where(condition: Entry, a: T, b: T) -> T:
    """Node by node, `a` where the condition holds and `b` elsewhere."""
    return jax.tree.map(lambda u, v: jnp.where(condition, u, v), a, b)


def gradient(loss: Callable[[Vector], Entry], x: Vector) -> Vector:
    """Each node's gradient of its own loss, by autodiff."""
    return jax.grad(lambda x: loss(x).sum())(x)


def gradient_and_hessian(loss: Callable[[Vector], Entry], x: Vector) -> tuple[Vector, Matrix]:
    """Each node's gradient and Hessian of its own loss, by autodiff."""
    slope = jax.jit(lambda x: gradient(loss, x), inline=True)  # traced once for all columns

    def column(j: int) -> tuple[Vector, Vector]:
        # Varying one entry alone, in place of a one-hot tangent, lets JAX drop the terms that are zero.
        along = lambda t: slope(Vector(t if i == j else entry for i, entry in enumerate(x)))  # noqa: E731
        return jax.jvp(along, (x[j],), (jnp.ones_like(x[j]),))

    gradients, columns = zip(*map(column, range(len(x))), strict=True)
    return gradients[0], Matrix.build(len(x), lambda i, j: columns[i][j], symmetric=True)
