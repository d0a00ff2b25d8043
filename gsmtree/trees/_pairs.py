"""Pairs of coefficients, gathered over signals, for statistics and plots. Those over padding are left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import whole_number
from gsmtree.trees._coefficients import Coefficients

Signals = Coefficients | Sequence[Coefficients]


def pairs_with_parents(signals: Signals, level: int = -1, entry: int | None = 0) -> tuple[NDArray, NDArray]:
    """A level's coefficients and their parents', which are 0 for roots. An `entry` of None pools them all."""
    pairs = []
    for y in _listed(signals, level, entry):
        nodes = np.arange(y.tree.size)[y.tree.nodes(level)]
        nodes, entries = nodes[y.inside[nodes]], slice(None) if entry is None else [entry]
        parents = y.tree.parent[nodes]
        pairs.append(
            np.reshape([y.values[nodes], y.values[parents] * (parents >= 0)[:, None]], (2, -1, y.d))[..., entries]
        )
    children, parents = np.concatenate(pairs, axis=1, dtype=float).reshape(2, -1)
    return children, parents


def pairs_apart(signals: Signals, distance: int, level: int = -1, entry: int = 0) -> tuple[NDArray, NDArray]:
    """Coefficients that lie `distance` apart along a level's last axis.

    At 0 the second is the entry half a node further on, which in a complex pyramid is the other phase.
    """
    pairs, distance = [], whole_number("distance", distance, least=0)
    for y in _listed(signals, level, entry):
        if distance == 0 and y.d % 2:
            raise ValueError(f"distance 0 needs two phases at a node, as Steerable(complex=True) gives; got d = {y.d}")
        band, inside = y.bands[level], y.tree.split(y.inside)[level]
        first, second = slice(0, max(inside.shape[-1] - distance, 0)), slice(distance, None)
        both, other = inside[..., first] & inside[..., second], entry if distance else (entry + y.d // 2) % y.d
        pairs.append([band[..., first, entry][both], band[..., second, other][both]])
    near, far = np.concatenate(pairs, axis=1, dtype=float)
    if not near.size:
        raise ValueError(f"distance must be less than the level's width, got {distance}")
    return near, far


def _listed(signals: Signals, level: int, entry: int | None) -> Sequence[Coefficients]:
    listed: Any = signals if isinstance(signals, list | tuple) else [signals]
    if not listed or not all(isinstance(y, Coefficients) for y in listed):
        raise TypeError(
            f"y must be Coefficients, as from a transform's forward(), or a list of them; got {type(signals)}"
        )
    for y in listed:
        if level not in range(-y.tree.levels, y.tree.levels) or (entry or 0) not in range(-y.d, y.d):
            raise ValueError(f"level and entry must be among {y.tree.levels} and {y.d}, got {level} and {entry}")
    return listed
