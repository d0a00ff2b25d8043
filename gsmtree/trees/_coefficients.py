"""A signal's coefficients on a tree."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.trees._tree import Shape, Tree


class LevelSummary(NamedTuple):
    """What a model needs to set its parameters from data: for each level, the nodes' count, mean y y' and noise."""

    counts: NDArray
    second_moments: NDArray
    noise: NDArray
    unit: float


@dataclass(frozen=True, eq=False)
class Coefficients:
    """A d-vector at each node of a tree, with the covariance of the noise in it.

    Attributes
    ----------
    tree
        Where the vectors sit.
    values : (nodes, d)
        The vectors; for an image, one entry for each orientation. A flat array means d = 1.
    noise : (levels, d, d)
        The noise covariance R of each level. It may be given as one variance, or one matrix for all levels.
    rest
        The low-pass part, which no model touches.
    shape
        The shape of the signal that they came from.
    inside : (nodes,)
        False at nodes that lie over a transform's padding. Those are denoised, but count for no statistic.
    unit
        What a value of 1 stands for in the signal's own units. Working in units of the noise keeps float32 in range.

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
        vectors = np.asarray(values)
        if vectors.dtype.kind not in "biuf":
            raise TypeError(f"values must be real numbers, got dtype {vectors.dtype}")
        if vectors.ndim not in (1, 2) or len(vectors) != tree.size or not vectors.size:
            raise ValueError(f"values must have shape ({tree.size}, d), a row for each node, got {vectors.shape}")
        vectors = vectors.reshape(tree.size, -1).astype(np.result_type(vectors, np.float32), copy=False)
        self.__dict__.update(
            tree=tree,
            values=vectors,
            noise=_noise_by_level(noise, tree.levels, vectors.shape[1]),
            rest=np.asarray(rest),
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
        """The counts and second moments of each level, over the signal's own nodes."""
        counts, moments = [], []
        for m in range(self.tree.levels):
            nodes = self.tree.nodes(m)
            y = self.values[nodes].T[:, self.inside[nodes]].astype(np.float64)
            counts.append(y.shape[1])
            moments.append(y @ y.T / max(y.shape[1], 1))
        return LevelSummary(np.array(counts), np.stack(moments), self.noise, self.unit)

    def without_padding(self) -> Coefficients:
        """Only the signal's own nodes and their ancestors, on an irregular tree. They no longer invert."""
        if self.inside.all():
            return self
        keep = np.append(self.inside, False)  # roots point at the extra entry
        for m in reversed(range(self.tree.levels)):
            nodes = self.tree.nodes(m)
            keep[self.tree.parent[nodes][keep[nodes]]] = True
        keep = keep[:-1]
        sizes = np.add.reduceat(keep.astype(np.intp), self.tree.starts[:-1])
        tree = Tree(tuple((n,) for n in sizes.tolist()), np.append(np.cumsum(keep) - 1, -1)[self.tree.parent[keep]])
        return Coefficients(tree, self.values[keep], self.noise, unit=self.unit)

    @staticmethod
    def side_by_side(parts: Sequence[Coefficients]) -> Coefficients:
        """One forest from several that have the same depth, noise and unit."""
        order = np.argsort(np.concatenate([part.tree.level for part in parts]), kind="stable")
        offsets = np.cumsum([0, *(part.tree.size for part in parts[:-1])])
        parents = [np.where(p.tree.parent < 0, -1, p.tree.parent + k) for p, k in zip(parts, offsets, strict=True)]
        sizes = np.sum([part.tree.sizes for part in parts], axis=0)
        tree = Tree(
            tuple((n,) for n in sizes.tolist()), np.append(np.argsort(order), -1)[np.concatenate(parents)[order]]
        )
        values = np.concatenate([part.values for part in parts])[order]
        return Coefficients(tree, values, parts[0].noise, unit=parts[0].unit)

    @staticmethod
    def forests(signals: Iterable[Coefficients]) -> list[Coefficients]:
        """The signals without their padding, as one forest for all those that have the same levels and noise."""
        alike = defaultdict(list)
        for y in map(Coefficients.without_padding, signals):
            size = y.noise.max() or 1.0
            alike[*y.tree.is_root_level, f"{size:.9g}", *(y.noise / size).round(9).flat].append(y)
        return [Coefficients.side_by_side(group) for group in alike.values()]

    def replace(self, **changes: object) -> Coefficients:
        """A copy with some attributes changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]


def _noise_by_level(noise: ArrayLike, levels: int, d: int) -> NDArray[np.float64]:
    R = np.asarray(noise, dtype=np.float64)
    if R.shape not in ((), (d, d), (levels, d, d)):
        raise ValueError(f"noise must be a variance or have shape {(d, d)} or {(levels, d, d)}, got shape {R.shape}")
    if not np.isfinite(R).all():
        raise ValueError("noise must be finite, got NaN or infinity")
    R = R * np.eye(d) if R.ndim == 0 else R
    slack = 1e-6 * np.abs(R).max()  # for a covariance that was computed in float32
    if np.abs(R - R.swapaxes(-1, -2)).max() > slack or np.linalg.eigvalsh(R).min() < -slack:
        raise ValueError("noise must be a covariance: symmetric, with no negative eigenvalue")
    return np.broadcast_to(R, (levels, d, d))
