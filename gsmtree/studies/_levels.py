"""The statistics of each level that `goodness_of_fit` compares, for many sets of values on the same trees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.studies._statistics import kurtosis, rank_correlation
from gsmtree.trees import Coefficients

STATISTICS = ("variance", "kurtosis", "parent", "neighbour")
CORRELATIONS = ("parent", "neighbour")

_MOST_LEVELS = 32  # no transform gives more; a deeper tree, such as a chain, has its levels pooled
_MOST_PAIRS = 50_000  # of a level, which fix a rank correlation to 0.005; sorting is the slow part
_FEWEST = 4  # values or pairs that are worth a kurtosis or a correlation

Indices = NDArray[np.intp]


class _Places(NamedTuple):
    """Where a level's coefficients lie among all the values, and its pairs of them."""

    coefficients: Indices  # (n,)
    with_parent: Indices  # (2, pairs)
    with_neighbour: Indices  # (2, pairs)


@dataclass(frozen=True)
class Levels:
    """The levels of a collection, coarsest first. Its trees are matched at their finest level, as in a fit."""

    places: Sequence[_Places]

    @classmethod
    def of(cls, signals: Sequence[Coefficients]) -> Levels:
        """Find each level's coefficients and pairs, without those that lie over padding."""
        depth = max(y.tree.levels for y in signals)
        by_level: list[list[_Places]] = [[] for _ in range(depth)]
        first = 0
        for y in signals:
            for level in range(-y.tree.levels, 0):
                by_level[level].append(_places_in(y, level, first))
            first += y.values.size

        if depth > _MOST_LEVELS:
            by_level = [[places for level in by_level for places in level]]
        return cls([_pooled(level) for level in by_level])

    def measure(self, values: Sequence[NDArray], negligible: float) -> NDArray[np.float64]:
        """The `STATISTICS` of each signal's `values`, with shape (statistics, levels), and NaN where one is undefined.

        Sizes under `negligible` are ranked as equal.
        """
        flat = np.concatenate(values, axis=None, dtype=float)

        def correlation(pairs: Indices) -> float:
            if pairs.shape[1] < _FEWEST:
                return np.nan
            first, second = np.maximum(abs(flat[pairs]), negligible)
            return rank_correlation(first, second)

        figures = np.full((len(STATISTICS), len(self.places)), np.nan)
        for level, places in enumerate(self.places):
            c = flat[places.coefficients]
            if c.size:
                figures[:, level] = (
                    np.mean(c**2),
                    kurtosis(c) if c.size >= _FEWEST else np.nan,
                    correlation(places.with_parent),
                    correlation(places.with_neighbour),
                )
        return figures


def _places_in(y: Coefficients, level: int, first: int) -> _Places:
    """The places of one signal's level, if its values start at `first`."""
    nodes = y.tree.nodes(level)
    grid = np.arange(nodes.start, nodes.stop).reshape(y.tree.shapes[level])

    children = grid[y.tree.parent[grid] >= 0]
    with_parent = np.stack([children, y.tree.parent[children]])

    # A neighbour is the next node along a row or, in an image, down a column.
    along_axes = []
    for axis in range(grid.ndim)[-2:]:
        lines = np.moveaxis(grid, axis, -1)
        along_axes.append(np.stack([lines[..., :-1].ravel(), lines[..., 1:].ravel()]))
    with_neighbour = np.concatenate(along_axes, axis=1)

    def of_entries(groups: Indices) -> Indices:
        """From columns of nodes to columns of their like entries."""
        kept = groups[:, y.inside[groups].all(axis=0)]
        return first + (kept[..., None] * y.d + np.arange(y.d)).reshape(len(groups), -1)

    (coefficients,) = of_entries(grid.reshape(1, -1))
    return _Places(coefficients, of_entries(with_parent), of_entries(with_neighbour))


def _pooled(parts: Sequence[_Places]) -> _Places:
    coefficients, with_parent, with_neighbour = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    return _Places(coefficients, _thinned(with_parent), _thinned(with_neighbour))


def _thinned(pairs: Indices) -> Indices:
    count = pairs.shape[1]
    if count <= _MOST_PAIRS:
        return pairs
    chosen = np.random.default_rng(0).choice(count, _MOST_PAIRS, replace=False)
    return pairs[:, np.sort(chosen)]
