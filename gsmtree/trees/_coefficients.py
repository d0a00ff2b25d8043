"""A signal's coefficients on a tree.

Node s of level m holds y(s) = c(s) + v(s): a clean d-vector c, plus noise v with covariance R(m).
"""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.trees._tree import Indices, Shape, Tree

_COVARIANCE_TOLERANCE = 1e-6  # of the largest entry, for a covariance that was computed in float32


class LevelSummary(NamedTuple):
    """The statistics of each level from which a model sets its parameters.

    Attributes
    ----------
    counts : (levels,)
        The number of nodes, without those over padding.
    second_moments : (levels, d, d)
        The mean of y y' over those nodes.
    noise : (levels, d, d)
        The noise covariance R.
    unit
        What y = 1 stands for in the signal's own units.
    """

    counts: NDArray
    second_moments: NDArray
    noise: NDArray
    unit: float


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A d-vector at each node of a tree, with the covariance of the noise in it.

    To JAX it is a pytree whose leaves are `values` and `rest`. So a compiled function serves all coefficients that
    share their tree, noise and unit.

    Attributes
    ----------
    tree
        The tree on whose nodes the vectors sit.
    values : (nodes, d)
        The vectors; for an image, one entry for each orientation. A flat array means d = 1.
    noise : (levels, d, d)
        The noise covariance R of each level. It may be given as one variance, or as one matrix for
        all levels.
    rest
        The transform's low-pass residual, which no model touches.
    shape
        The shape of the signal that the coefficients came from.
    inside : (nodes,)
        False at nodes that lie over a transform's padding. Those are denoised, but count for no
        statistic.
    unit
        What a value of 1 stands for in the signal's own units. Working in units of the noise keeps
        float32 in range.

    Examples
    --------
    >>> y = Coefficients(Tree.binary(2), [3.0, -1.0, 0.5], noise=0.25)
    >>> y.d, y.noise.shape, y.bands[1].shape
    (1, (2, 1, 1), (2, 1))
    """

    tree: Tree
    values: NDArray
    noise: NDArray
    rest: NDArray = field(repr=False)
    shape: Shape
    inside: NDArray[np.bool_] = field(repr=False)
    unit: float

    def __init__(
        self,
        tree: Tree,
        values: ArrayLike,
        noise: ArrayLike = 0.0,
        *,
        rest: ArrayLike = (),
        shape: Shape = (),
        inside: ArrayLike = True,
        unit: float = 1.0,
    ) -> None:
        if not isinstance(tree, Tree):
            raise TypeError(f"tree must be a Tree, got {type(tree).__name__}")
        vectors = _as_vectors(values, tree.size)
        vars(self).update(
            tree=tree,
            values=vectors,
            noise=_noise_by_level(noise, tree.levels, d=vectors.shape[1]),
            rest=_as_array(rest),
            shape=shape,
            inside=np.broadcast_to(np.asarray(inside, dtype=bool), (tree.size,)),
            unit=float(unit),
        )

    @property
    def d(self) -> int:
        """The number of entries at a node."""
        return self.values.shape[1]

    @property
    def bands(self) -> list[NDArray]:
        """Each level as an array of shape (*grid, d), coarsest first."""
        return self.tree.split(self.values)

    def summary(self) -> LevelSummary:
        """Summarise each level, over the nodes that are `inside` the signal.

        Returns
        -------
        LevelSummary
            The counts and second moments, with the noise and the unit.
        """
        xp = jnp if isinstance(self.values, jax.core.Tracer) else np
        values = jax.lax.stop_gradient(self.values) if xp is jnp else self.values  # what is estimated counts as given
        counts = []
        second_moments = []
        for m in range(self.tree.levels):
            nodes = self.tree.nodes(m)
            y = values[nodes].T[:, self.inside[nodes]].astype(float)  # (d, count)
            count = y.shape[1]
            counts.append(count)
            second_moments.append(y @ y.T / max(count, 1))
        return LevelSummary(np.array(counts), xp.stack(second_moments), self.noise, self.unit)

    def without_padding(self) -> Coefficients:
        """Drop the nodes over padding, except for the ancestors of nodes `inside` the signal.

        Returns
        -------
        Coefficients
            The nodes that are left, on an irregular tree. A transform can no longer invert them.
        """
        if self.inside.all():
            return self

        is_kept = _with_ancestors(self.tree, self.inside)
        sizes = np.add.reduceat(is_kept.astype(np.intp), self.tree.starts[:-1])
        parent = _renumbered(self.tree.parent[is_kept], new_numbers=np.cumsum(is_kept) - 1)
        tree = Tree(_flat_shapes(sizes), parent)
        return Coefficients(tree, self.values[is_kept], self.noise, unit=self.unit)

    @staticmethod
    def side_by_side(parts: Sequence[Coefficients]) -> Coefficients:
        """Join several signals' coefficients into one forest.

        Parameters
        ----------
        parts
            Coefficients that have the same number of levels, noise and unit.

        Returns
        -------
        Coefficients
            Each level holds that level's nodes of all the parts, in the parts' order.
        """
        # First number the nodes part after part.
        parents = []
        first_node = 0
        for part in parts:
            parents.append(np.where(part.tree.parent < 0, -1, first_node + part.tree.parent))
            first_node += part.tree.size

        # Then sort them by level, as a tree must have them.
        order = np.argsort(np.concatenate([part.tree.level for part in parts]), kind="stable")
        parent = _renumbered(np.concatenate(parents)[order], new_numbers=np.argsort(order))
        sizes = np.sum([part.tree.sizes for part in parts], axis=0)
        tree = Tree(_flat_shapes(sizes), parent)
        values = np.concatenate([part.values for part in parts])[order]
        return Coefficients(tree, values, parts[0].noise, unit=parts[0].unit)

    @staticmethod
    def forests(signals: Iterable[Coefficients]) -> list[Coefficients]:
        """Join signals, without their padding, into as few forests as possible.

        Parameters
        ----------
        signals
            The coefficients of each signal, all in one unit.

        Returns
        -------
        list of Coefficients
            One forest for each group of signals that have the same levels and noise.
        """
        groups = defaultdict(list)
        for y in signals:
            groups[_levels_and_noise(y)].append(y.without_padding())
        return [Coefficients.side_by_side(group) for group in groups.values()]

    def replace(self, **changes: Any) -> Coefficients:
        """Copy the coefficients, with some attributes changed.

        Parameters
        ----------
        **changes
            New values by attribute, such as ``values=estimate``.

        Returns
        -------
        Coefficients
            The copy, checked as the constructor checks it. It shares the arrays that did not change.
        """
        return dataclasses.replace(self, **changes)


class _Static(NamedTuple):
    """What JAX does not trace of some coefficients, in a form that can be hashed and compared."""

    tree: Tree
    noise: bytes
    d: int
    shape: Shape
    inside: bytes
    unit: float


def _flatten(y: Coefficients) -> tuple[tuple[NDArray, NDArray], _Static]:
    static = _Static(y.tree, y.noise.tobytes(), y.noise.shape[-1], y.shape, y.inside.tobytes(), y.unit)
    return (y.values, y.rest), static


def _unflatten(static: _Static, leaves: Iterable[object]) -> Coefficients:
    """This skips the constructor's checks, since JAX may put anything in the leaves."""
    values, rest = leaves
    y = object.__new__(Coefficients)
    vars(y).update(
        tree=static.tree,
        values=values,
        noise=np.frombuffer(static.noise).reshape(-1, static.d, static.d),
        rest=rest,
        shape=static.shape,
        inside=np.frombuffer(static.inside, bool),
        unit=static.unit,
    )
    return y


jax.tree_util.register_pytree_node(Coefficients, _flatten, _unflatten)


def _as_array(values: ArrayLike) -> NDArray:
    """The values in NumPy, unless JAX is tracing them."""
    return cast(NDArray, values) if isinstance(values, jax.core.Tracer) else np.asarray(values)


def _as_vectors(values: ArrayLike, nodes: int) -> NDArray:
    """The values as floats of shape (nodes, d), copied only if they must be."""
    array = _as_array(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"values must be real numbers, got dtype {array.dtype}")
    if array.ndim not in (1, 2) or len(array) != nodes or array.size == 0:
        raise ValueError(f"values must have shape ({nodes}, d), a row for each node, got {array.shape}")
    dtype = np.result_type(array.dtype, np.float32)
    return array.reshape(nodes, -1).astype(dtype, copy=False)


def _noise_by_level(noise: ArrayLike, levels: int, d: int) -> NDArray[np.float64]:
    """The noise as covariances of shape (levels, d, d)."""
    R = np.asarray(noise, dtype=np.float64)
    if R.shape not in ((), (d, d), (levels, d, d)):
        raise ValueError(f"noise must be a variance or have shape {(d, d)} or {(levels, d, d)}, got shape {R.shape}")
    if not np.isfinite(R).all():
        raise ValueError("noise must be finite, got NaN or infinity")
    if R.ndim == 0:
        R = R * np.eye(d)

    tolerance = _COVARIANCE_TOLERANCE * np.abs(R).max()
    asymmetry = np.abs(R - R.mT).max()
    if asymmetry > tolerance or np.linalg.eigvalsh(R).min() < -tolerance:
        raise ValueError("noise must be a covariance: symmetric, with no negative eigenvalue")
    return np.broadcast_to(R, (levels, d, d))


def _with_ancestors(tree: Tree, is_chosen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Whether each node is chosen, or is an ancestor of one that is."""
    is_marked = np.append(is_chosen, False)  # a root's parent, -1, is this extra entry
    for m in reversed(range(tree.levels)):
        nodes = tree.nodes(m)
        parents_of_marked = tree.parent[nodes][is_marked[nodes]]
        is_marked[parents_of_marked] = True
    return is_marked[:-1]


def _renumbered(parent: Indices, new_numbers: Indices) -> Indices:
    """The parents under the nodes' new numbers. A root's -1 stays."""
    return np.append(new_numbers, -1)[parent]


def _flat_shapes(sizes: Indices) -> tuple[Shape, ...]:
    """The shapes of levels that are plain rows of nodes, with no grid."""
    return tuple((size,) for size in sizes.tolist())


def _levels_and_noise(y: Coefficients) -> Hashable:
    """A key that is equal for signals that can share a forest. It compares the noise to 9 digits."""
    largest = y.noise.max() or 1.0
    relative_noise = (y.noise / largest).round(9)
    return tuple(y.tree.is_root_level), f"{largest:.9g}", tuple(relative_noise.flat)
