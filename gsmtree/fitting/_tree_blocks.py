"""Cut a signal's coefficients into blocks of neighbouring trees.

A model takes its trees as independent. In real signals neighbours are alike, but large blocks of them hardly are.
"""

import math

import numpy as np
from numpy.typing import NDArray

from gsmtree.trees import Coefficients, Tree


def block_of_each_node(y: Coefficients, count: int) -> NDArray[np.intp]:
    """Number about `count` blocks from 0, or fewer if y has too few trees. Each has inside nodes at every level."""
    tree = y.tree
    inside = tree.split(y.inside)
    root_levels = np.flatnonzero(tree.is_root_level).tolist()

    # A grid's last axes are the signal's. Any before them count shifts, which see the same place.
    axes = min(len(y.shape) or math.inf, *(len(tree.shapes[m]) for m in root_levels))
    spans = {m: _inside_spans(inside[m], int(axes)) for m in root_levels}
    sides = np.min([[len(span) for span in its_spans] for its_spans in spans.values()], axis=0)
    cuts = _cuts_of_each_side(sides, count)

    block = np.zeros(tree.size, np.intp)
    for m in root_levels:
        block[tree.nodes(m)] = _cells(tree.shapes[m], spans[m], cuts).ravel()
    return _with_every_level(block[tree.root], y)


def block_of(y: Coefficients, is_chosen: NDArray[np.bool_]) -> Coefficients:
    """The coefficients of some whole trees. A level keeps its grid if the chosen nodes form a rectangle on it."""
    if is_chosen.all():
        return y
    shapes = []
    for chosen in y.tree.split(is_chosen):
        sides = tuple(int(_is_occupied(chosen, axis).sum()) for axis in range(chosen.ndim))
        size = int(chosen.sum())
        shapes.append(sides if math.prod(sides) == size else (size,))

    nodes = np.flatnonzero(is_chosen)
    parent = y.tree.parent[nodes]
    tree = Tree(tuple(shapes), np.where(parent < 0, -1, np.searchsorted(nodes, parent)))
    return Coefficients(tree, y.values[nodes], y.noise, inside=y.inside[nodes], unit=y.unit)


def _is_occupied(mask: NDArray[np.bool_], axis: int) -> NDArray[np.bool_]:
    """Whether the mask holds anything at each index along one axis."""
    return np.moveaxis(mask, axis, 0).reshape(mask.shape[axis], -1).sum(axis=1) > 0


def _inside_spans(inside: NDArray[np.bool_], axes: int) -> list[range]:
    """The part of a grid that is not padding, along each of its last `axes` axes."""
    spans = []
    for axis in range(-axes, 0):
        occupied = np.flatnonzero(_is_occupied(inside, axis))
        spans.append(range(occupied[0], occupied[-1] + 1) if occupied.size else range(1))
    return spans


def _cuts_of_each_side(sides: NDArray[np.intp], count: int) -> NDArray[np.intp]:
    """Into how many parts to cut each side, for blocks that are nearly square."""
    cuts = np.ones_like(sides)
    while cuts.prod() < count and (cuts < sides).any():
        cuts[np.argmax(sides / cuts)] += 1
    return cuts


def _cells(shape: tuple[int, ...], spans: list[range], cuts: NDArray[np.intp]) -> NDArray[np.intp]:
    """The block of each place on a grid. Padding joins the block beside it."""
    positions = np.indices(shape)[-len(spans) :]
    parts = [
        (position - span.start) * cut // len(span) for position, span, cut in zip(positions, spans, cuts, strict=True)
    ]
    return np.ravel_multi_index(parts, tuple(cuts), mode="clip")


def _with_every_level(block: NDArray[np.intp], y: Coefficients) -> NDArray[np.intp]:
    """Renumber the blocks, so that one that lacks a level is part of the one before it."""
    has_level = np.zeros((block.max() + 1, y.tree.levels), bool)
    has_level[block[y.inside], y.tree.level[y.inside]] = True
    is_complete = (has_level == has_level.any(axis=0)).all(axis=1)
    return np.maximum(np.cumsum(is_complete) - 1, 0)[block]
