"""Small vectors and matrices, one for each of many nodes.

Each entry is its own array over nodes, and every operation is unrolled over entries. On a CPU,
XLA turns that into vector instructions across nodes, which is ten to a hundred times faster than
stacked (nodes, d, d) arrays.
"""

from __future__ import annotations

import functools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import Self, cast, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Shaped

# One entry of a vector or matrix, at every node. A NumPy array, or one number that all nodes
# share, may stand in for it.
Entry = Shaped[Array, "*nodes"]
Operation = Callable[[ArrayLike, ArrayLike], ArrayLike]


def add_all(terms: Iterable[Entry]) -> Entry:
    """The sum of the terms. Unlike `sum`, it does not start by adding to 0."""
    return functools.reduce(operator.add, terms)


class _Entrywise(ABC):
    """Arithmetic entry by entry, with a like object or with one number for each node."""

    __array_ufunc__ = None  # makes NumPy's scalars and arrays defer to these operators

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape at one node: (d,) for a vector, and (d, d) for a matrix."""

    @abstractmethod
    def items(self) -> list[tuple[tuple[int, ...], Entry]]:
        """List the entries in row-major order.

        Returns
        -------
        list of (index, entry)
            The index is (i,) in a vector, and (i, j) in a matrix.
        """

    @abstractmethod
    def _combine(self, op: Operation, other: Self | ArrayLike) -> Self:
        """Apply `op` to each entry and its counterpart in `other`."""

    def array(self) -> Array:
        """Stack the entries into one array.

        Returns
        -------
        Array, shape (*nodes, d) or (*nodes, d, d)
            The vector or the matrix of each node.
        """
        entries = jnp.broadcast_arrays(*(entry for _, entry in self.items()))
        flat = jnp.stack(entries, axis=-1)
        return flat.reshape(*flat.shape[:-1], *self.shape)

    def __add__(self, other: Self | ArrayLike) -> Self:
        return self._combine(operator.add, other)

    def __sub__(self, other: Self | ArrayLike) -> Self:
        return self._combine(operator.sub, other)

    def __mul__(self, other: Self | ArrayLike) -> Self:
        return self._combine(operator.mul, other)

    def __truediv__(self, other: Self | ArrayLike) -> Self:
        return self._combine(operator.truediv, other)

    def __neg__(self) -> Self:
        return jax.tree.map(operator.neg, self)

    __radd__ = __add__
    __rmul__ = __mul__


@jax.tree_util.register_pytree_node_class
class Vector(_Entrywise):
    """A d-vector at each node. `u @ v` is the inner product, and `u * v` multiplies entry by entry.

    Parameters
    ----------
    entries
        The d entries. Each is an array over nodes, or one number that all nodes share.

    Examples
    --------
    >>> v = Vector.of(jnp.array([[3.0, 4.0], [1.0, 0.0], [0.0, 2.0]]))  # three nodes, d = 2
    >>> v @ v
    Array([25.,  1.,  4.], dtype=float32)
    """

    def __init__(self, entries: Iterable[ArrayLike]) -> None:
        self.entries = cast("tuple[Entry, ...]", tuple(entries))

    @classmethod
    def of(cls, array: Array | np.ndarray) -> Vector:
        """Split an array into its entries.

        Parameters
        ----------
        array : (*nodes, d)
            A vector for each node.

        Returns
        -------
        Vector
            Its entry i is `array[..., i]`.
        """
        return cls(array[..., i] for i in range(array.shape[-1]))

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self),)

    def items(self) -> list[tuple[tuple[int, ...], Entry]]:
        return [((i,), entry) for i, entry in enumerate(self)]

    def map(self, function: Callable[[Entry], ArrayLike]) -> Vector:
        """Apply a function to each entry.

        Parameters
        ----------
        function
            It takes one entry, as an array over nodes.

        Returns
        -------
        Vector
            The d results.
        """
        return Vector(function(entry) for entry in self)

    def sum(self) -> Entry:
        """Add up the entries.

        Returns
        -------
        Array, shape (*nodes,)
            Each node's own sum.
        """
        return add_all(self)

    def outer(self, other: Vector | None = None) -> Matrix:
        """The outer product v w' of this vector v.

        Parameters
        ----------
        other
            w, of the same length. By default it is v.

        Returns
        -------
        Matrix
            It is stored as symmetric if `other` was left out.
        """
        if other is None:
            return Matrix.build(len(self), lambda i, j: self[i] * self[j], symmetric=True)
        return Matrix.build(len(self), lambda i, j: self[i] * other[j])

    def _combine(self, op: Operation, other: Vector | ArrayLike) -> Vector:
        if isinstance(other, Vector):
            return Vector(op(a, b) for a, b in zip(self, other, strict=True))
        return Vector(op(entry, other) for entry in self)

    def __matmul__(self, other: Vector) -> Entry:
        return (self * other).sum()

    def __getitem__(self, i: int) -> Entry:
        return self.entries[i]

    def __iter__(self) -> Iterator[Entry]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    def tree_flatten(self) -> tuple[tuple[Entry, ...], None]:
        """Take the vector apart, for JAX.

        Returns
        -------
        tuple
            The entries, and None for the static data.
        """
        return self.entries, None

    @classmethod
    def tree_unflatten(cls, _: None, entries: Iterable[Entry]) -> Vector:
        """Undo `tree_flatten`.

        Parameters
        ----------
        entries
            The d entries.

        Returns
        -------
        Vector
            The vector that holds them.
        """
        return cls(entries)


@jax.tree_util.register_pytree_node_class
class Matrix(_Entrywise):
    """A d x d matrix at each node. `A @ B` is the matrix product, and `A * B` is entry by entry.

    Parameters
    ----------
    rows
        The d rows of entries. Each entry is an array over nodes, or one number that all share.
    symmetric
        Whether only the lower triangle is given and stored, so that row i has i + 1 entries.
    """

    def __init__(self, rows: Iterable[Iterable[ArrayLike]], symmetric: bool = False) -> None:
        self.rows = cast("tuple[tuple[Entry, ...], ...]", tuple(map(tuple, rows)))
        self.is_symmetric = symmetric

    @classmethod
    def build(cls, d: int, entry: Callable[[int, int], ArrayLike], symmetric: bool = False) -> Matrix:
        """Make a matrix from a formula for its entries.

        Parameters
        ----------
        d
            The number of rows, and of columns.
        entry
            `entry(i, j)` gives the entry in row i and column j.
        symmetric
            Whether to compute and store the lower triangle alone.

        Returns
        -------
        Matrix
            The d x d matrix.
        """

        def row(i: int) -> list[ArrayLike]:
            columns = i + 1 if symmetric else d
            return [entry(i, j) for j in range(columns)]

        return cls(map(row, range(d)), symmetric)

    @classmethod
    def of(cls, array: Array | np.ndarray, symmetric: bool = False) -> Matrix:
        """Split an array into its entries.

        Parameters
        ----------
        array : (*nodes, d, d)
            A matrix for each node.
        symmetric
            Whether to read and store the lower triangle alone.

        Returns
        -------
        Matrix
            Its entry (i, j) is `array[..., i, j]`.
        """
        return cls.build(array.shape[-1], lambda i, j: array[..., i, j], symmetric)

    @classmethod
    def diagonal(cls, v: Vector) -> Matrix:
        """Make a diagonal matrix.

        Parameters
        ----------
        v
            The d entries of the diagonal.

        Returns
        -------
        Matrix
            diag(v), stored as symmetric.
        """

        def entry(i: int, j: int) -> Entry:
            return v[i] if i == j else jnp.zeros_like(v[i])

        return cls.build(len(v), entry, symmetric=True)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), len(self))

    @property
    def T(self) -> Matrix:
        """The transpose."""
        if self.is_symmetric:
            return self
        return Matrix.build(len(self), lambda i, j: self[j, i])

    def items(self) -> list[tuple[tuple[int, ...], Entry]]:
        return [((i, j), self[i, j]) for i, j in np.ndindex(self.shape)]

    def diag(self) -> Vector:
        """Take the diagonal.

        Returns
        -------
        Vector
            The entries (i, i).
        """
        return Vector(self[i, i] for i in range(len(self)))

    def sum(self) -> Entry:
        """Add up all d^2 entries. So `(A * B).sum()` is the trace of A' B.

        Returns
        -------
        Array, shape (*nodes,)
            Each node's own sum.
        """

        def terms() -> Iterator[Entry]:
            for i, row in enumerate(self.rows):
                for j, entry in enumerate(row):
                    is_mirrored = self.is_symmetric and i != j
                    yield 2 * entry if is_mirrored else entry

        return add_all(terms())

    def symmetric(self) -> Matrix:
        """Declare that the mathematics makes this matrix symmetric.

        Returns
        -------
        Matrix
            The lower triangle, mirrored. Under `jit` the upper one is then never computed.
        """
        return Matrix.build(len(self), lambda i, j: self[i, j], symmetric=True)

    def _combine(self, op: Operation, other: Matrix | ArrayLike) -> Matrix:
        d = len(self)
        if isinstance(other, Matrix):
            symmetric = self.is_symmetric and other.is_symmetric
            return Matrix.build(d, lambda i, j: op(self[i, j], other[i, j]), symmetric)
        return Matrix.build(d, lambda i, j: op(self[i, j], other), self.is_symmetric)

    @overload
    def __matmul__(self, other: Vector) -> Vector: ...
    @overload
    def __matmul__(self, other: Matrix) -> Matrix: ...
    def __matmul__(self, other: Vector | Matrix) -> Vector | Matrix:
        d = len(self)
        if isinstance(other, Vector):
            return Vector(add_all(self[i, k] * other[k] for k in range(d)) for i in range(d))
        return Matrix.build(d, lambda i, j: add_all(self[i, k] * other[k, j] for k in range(d)))

    def __getitem__(self, index: tuple[int, int]) -> Entry:
        i, j = sorted(index, reverse=True) if self.is_symmetric else index
        return self.rows[i][j]

    def __len__(self) -> int:
        return len(self.rows)

    def tree_flatten(self) -> tuple[tuple[tuple[Entry, ...], ...], bool]:
        """Take the matrix apart, for JAX.

        Returns
        -------
        tuple
            The stored rows, and whether they are the lower triangle of a symmetric matrix.
        """
        return self.rows, self.is_symmetric

    @classmethod
    def tree_unflatten(cls, symmetric: bool, rows: Iterable[Iterable[Entry]]) -> Matrix:
        """Undo `tree_flatten`.

        Parameters
        ----------
        symmetric, rows
            As for the constructor.

        Returns
        -------
        Matrix
            The matrix that holds those rows.
        """
        return cls(rows, symmetric)
