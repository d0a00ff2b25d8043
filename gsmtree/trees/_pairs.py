"""Pairs of coefficients, gathered over signals, for statistics and plots.

Coefficients that lie over a transform's padding are left out.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import whole_number
from gsmtree.trees._coefficients import Coefficients


def pairs_with_parents(
    signals: Coefficients | Sequence[Coefficients], level: int = -1, entry: int | None = 0
) -> tuple[NDArray, NDArray]:
    """Pair each coefficient of a level with the same entry of its parent.

    Parameters
    ----------
    signals
        The coefficients of one signal, or a list of several that are pooled.
    level
        The children's level: 0 is the coarsest, and -1 the finest.
    entry
        Which of a node's d entries to take, such as an orientation. None pools them all.

    Returns
    -------
    children, parents : (pairs,)
        The coefficients, and their parents'. A root's parent counts as 0.
    """
    entries = slice(None) if entry is None else [entry]
    children = []
    parents = []
    for y in _as_list(signals, level, entry):
        nodes = np.arange(y.tree.size)[y.tree.nodes(level)]
        nodes = nodes[y.inside[nodes]]
        parent_nodes = y.tree.parent[nodes]
        parent_values = np.where(parent_nodes[:, None] >= 0, y.values[parent_nodes], 0)
        children.append(y.values[nodes][:, entries])
        parents.append(parent_values[:, entries])
    return _pooled(children), _pooled(parents)


def pairs_apart(
    signals: Coefficients | Sequence[Coefficients], distance: int, level: int = -1, entry: int = 0
) -> tuple[NDArray, NDArray]:
    """Pair the coefficients of a subband that lie `distance` apart along its last axis.

    Parameters
    ----------
    signals
        The coefficients of one signal, or a list of several that are pooled.
    distance
        In cells of the level's grid. At 0 the pair is two entries of one node, d / 2 apart, which
        in a complex pyramid are the even and the odd phase.
    level
        0 is the coarsest level, and -1 the finest.
    entry
        Which of a node's d entries to take, such as an orientation.

    Returns
    -------
    first, second : (pairs,)
        The two coefficients of each pair.
    """
    distance = whole_number("distance", distance, least=0)
    firsts = []
    seconds = []
    for y in _as_list(signals, level, entry):
        second_entry = _other_phase(entry, y.d) if distance == 0 else entry
        band = y.bands[level]
        inside = y.tree.split(y.inside)[level]

        left = slice(0, max(inside.shape[-1] - distance, 0))
        right = slice(distance, None)
        both_inside = inside[..., left] & inside[..., right]
        firsts.append(band[..., left, entry][both_inside])
        seconds.append(band[..., right, second_entry][both_inside])

    if not any(part.size for part in firsts):
        raise ValueError(f"distance must be less than the level's width, got {distance}")
    return _pooled(firsts), _pooled(seconds)


def _other_phase(entry: int, d: int) -> int:
    if d % 2:
        raise ValueError(f"distance 0 needs two phases at a node, as Steerable(complex=True) gives; got d = {d}")
    return (entry + d // 2) % d


def _pooled(parts: list[NDArray]) -> NDArray[np.float64]:
    return np.concatenate(parts, axis=None, dtype=float)


def _as_list(signals: Coefficients | Sequence[Coefficients], level: int, entry: int | None) -> Sequence[Coefficients]:
    """The signals as a list, once each is known to have that level and that entry."""
    if isinstance(signals, Coefficients):
        signals = [signals]
    is_list = isinstance(signals, list | tuple) and len(signals) > 0
    if not is_list or not all(isinstance(y, Coefficients) for y in signals):
        raise TypeError(
            f"y must be Coefficients, as from a transform's forward(), or a list of them; got {type(signals)}"
        )

    for y in signals:
        has_level = level in range(-y.tree.levels, y.tree.levels)
        has_entry = entry is None or entry in range(-y.d, y.d)
        if not (has_level and has_entry):
            raise ValueError(f"level and entry must be among {y.tree.levels} and {y.d}, got {level} and {entry}")
    return signals
