"""Signals, pyramids, trees and multipliers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike, NDArray

from gsmtree.denoising import Posterior
from gsmtree.plots._axes import axes_or_new, literal
from gsmtree.trees import Coefficients, Graph, Tree

_LABELLED = 40  # nodes at most


def image(
    signal: ArrayLike, title: str = "", *, limits: tuple[float, float] | None = None, ax: Axes | None = None
) -> Axes:
    """An image in grey, or a 1-D signal as a line. Give panels that are compared the same `limits`."""
    ax, values = axes_or_new(ax), np.asarray(signal)
    if values.ndim == 1:
        ax.plot(values, linewidth=0.7)
        ax.set(ylim=limits, xlim=(0, max(len(values) - 1, 1)))
    else:
        ax.imshow(values, cmap="gray", clim=limits)
        ax.set(xticks=[], yticks=[])
    ax.set_title(literal(title))
    return ax


def pyramid(y: Coefficients, *, ax: Axes | None = None) -> Axes:
    """Every subband, each on its own scale: a row for each level from the coarsest, and a column for each entry."""
    ax, top, centres = axes_or_new(ax), 0.0, []
    for band, inside in zip(y.bands, y.tree.split(y.inside), strict=True):
        first = (0,) * (inside.ndim - (len(y.shape) or min(inside.ndim, 2)))  # of several shifts
        band = band[first][tuple(slice(i.min(), i.max() + 1) for i in inside[first].nonzero())]
        band = band / (np.quantile(np.abs(band), 0.995) or np.abs(band).max() or 1)
        height, width = band.shape[:2] if band.ndim == 3 else (1.0, 1.0)
        for k in range(y.d):
            if band.ndim == 3:
                box = k * width * 1.03, (k * 1.03 + 1) * width, top + height, top
                ax.imshow(band[..., k], cmap="gray", vmin=-1, vmax=1, extent=box)
            else:
                places = k * 1.03 + (np.arange(len(band)) + 0.5) / len(band)
                ax.vlines(places, top + 0.5, top + 0.5 - 0.45 * band[:, k].clip(-1, 1), linewidth=0.8)
        centres.append(top + height / 2)
        top += 1.06 * height
    ax.set(xlim=(0, y.d * 1.03 * width), ylim=(top, 0), xticks=[], ylabel="level", frame_on=False)
    ax.set_yticks(centres, map(str, range(len(centres))), fontsize="x-small")
    return ax


def tree(graph: Tree | Graph, values: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """A tree from its roots down, with one of `values` as each node's colour. A graph's links are dashed."""
    ax, nodes = axes_or_new(ax), graph.tree if isinstance(graph, Graph) else graph
    points = np.stack([_places(nodes), nodes.level], axis=1)
    children = np.flatnonzero(nodes.parent >= 0)
    edges: Any = points[np.stack([children, nodes.parent[children]], axis=1)]
    ax.add_collection(LineCollection(edges, colors="0.6", linewidths=0.8, zorder=1))
    for start, end in points[graph.links] if isinstance(graph, Graph) else ():
        t = np.linspace(0, 1, 16)[:, None]
        ax.plot(*(start + t * (end - start) + t * (1 - t) * [0, 0.8]).T, "C3--", linewidth=0.8, zorder=1)
    if values is not None and np.size(values) != nodes.size:
        raise ValueError(
            f"values must hold one number for each of the {nodes.size} nodes, got shape {np.shape(values)}"
        )
    colours = "C0" if values is None else np.ravel(values)
    dots = ax.scatter(points[:, 0], points[:, 1], c=colours, s=min(60, 4000 / nodes.size), zorder=2)
    if values is not None:
        ax.figure.colorbar(dots, ax=ax)
    for label, point in zip(nodes.labels or () if nodes.size <= _LABELLED else (), points, strict=False):
        ax.annotate(literal(label), tuple(point), (5, 5), textcoords="offset points", fontsize="small")
    ax.set(xticks=[], ylim=(nodes.levels - 0.5, -0.5), ylabel="level", frame_on=False)
    ax.locator_params("y", integer=True)
    return ax


def multipliers(posterior: Posterior, h: Callable, level: int = -1, *, ax: Axes | None = None) -> Axes:
    """A cascade's estimated h(x) over the signal at one level, as the root mean square over a node's entries."""
    if posterior.premultiplier is None:
        raise ValueError("posterior must come from a cascade to have multipliers; pass model='cascade' to infer")
    ax, sizes = axes_or_new(ax), np.sqrt(np.mean(np.square(h(posterior.premultiplier[level])), axis=0))
    if sizes.ndim == 1:
        ax.semilogy(sizes, linewidth=0.8)
        ax.set(ylabel="h(x)")
    elif sizes.ndim == 2:
        shown = ax.imshow(np.maximum(sizes, 1e-3 * sizes.max() or 1e-3), cmap="magma", norm="log")
        ax.figure.colorbar(shown, ax=ax, shrink=0.9, label="h(x)")
        ax.set(xticks=[], yticks=[])
    else:
        raise ValueError(f"posterior must be of one channel to be drawn, got shape {sizes.shape}")
    return ax


def _places(nodes: Tree) -> NDArray:
    """Each node in the middle of its leaves, which lie side by side."""
    leaves, left = np.zeros(nodes.size + 1), np.zeros(nodes.size + 1)  # roots point at the extra entry
    for node in reversed(range(nodes.size)):
        leaves[node] = leaves[node] or 1
        leaves[nodes.parent[node]] += leaves[node]
    free = left.copy()
    for node, parent in enumerate(nodes.parent):
        left[node] = free[node] = free[parent]
        free[parent] += leaves[node]
    return (left + leaves / 2)[:-1]
