"""A drawing of a tree or graph: its nodes, edges and links."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike, NDArray

from gsmtree.plots._axes import axes_or_new, literal
from gsmtree.trees import Graph, Tree

_MOST_LABELLED_NODES = 40  # the labels of more would overlap
_LARGEST_DOT_AREA = 60  # in square points
_TOTAL_DOT_AREA = 4000  # of all the nodes, so that a large tree gets small dots
_LINK_SAG = 0.2  # in levels: a straight link would run through the nodes between its ends


def tree(graph: Tree | Graph, values: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw a tree from its roots down, with no edges crossing.

    Parameters
    ----------
    graph
        A tree, or a graph, whose links are dashed. A small one is drawn with its `labels`.
    values : (nodes,)
        A number for each node, shown as its colour.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with a row of nodes for each level.
    """
    topology = graph.tree if isinstance(graph, Graph) else graph
    if values is not None and np.size(values) != topology.size:
        raise ValueError(
            f"values must hold one number for each of the {topology.size} nodes, got shape {np.shape(values)}"
        )
    points = np.stack([_horizontal_positions(topology), topology.level], axis=1)

    ax = axes_or_new(ax)
    _draw_edges(ax, points, topology)
    if isinstance(graph, Graph):
        _draw_links(ax, points, graph)
    _draw_nodes(ax, points, values)
    if topology.labels and topology.size <= _MOST_LABELLED_NODES:
        for label, (x, y) in zip(topology.labels, points, strict=True):
            ax.annotate(literal(label), (x, y), xytext=(5, 5), textcoords="offset points", fontsize="small")

    ax.set(xticks=[], ylim=(topology.levels - 0.5, -0.5), ylabel="level", frame_on=False)
    ax.locator_params("y", integer=True)
    return ax


def _horizontal_positions(topology: Tree) -> NDArray:
    """Put the leaves side by side, one unit apart, and each node over the middle of its leaves."""
    # Each array has an extra last entry for the parent, -1, that the roots share.
    leaf_counts = np.zeros(topology.size + 1)
    for node in reversed(range(topology.size)):
        leaf_counts[node] = max(leaf_counts[node], 1)  # a leaf counts itself
        leaf_counts[topology.parent[node]] += leaf_counts[node]

    # A node spans as many units as it has leaves, and its children fill that span from the left.
    left_edge = np.zeros(topology.size + 1)
    filled_up_to = np.zeros(topology.size + 1)
    for node, parent in enumerate(topology.parent):
        left_edge[node] = filled_up_to[parent]
        filled_up_to[node] = left_edge[node]
        filled_up_to[parent] += leaf_counts[node]
    return (left_edge + leaf_counts / 2)[:-1]


def _draw_edges(ax: Axes, points: NDArray, topology: Tree) -> None:
    children = np.flatnonzero(topology.parent >= 0)
    segments = np.stack([points[children], points[topology.parent[children]]], axis=1)
    ax.add_collection(LineCollection(list(segments), colors="0.6", linewidths=0.8, zorder=1))


def _draw_links(ax: Axes, points: NDArray, graph: Graph) -> None:
    """Draw each link as a dashed parabola."""
    t = np.linspace(0, 1, 16)[:, None]
    sag = t * (1 - t) * [0, 4 * _LINK_SAG]
    for start, end in points[graph.links]:
        x, y = (start + t * (end - start) + sag).T
        ax.plot(x, y, "C3--", linewidth=0.8, zorder=1)


def _draw_nodes(ax: Axes, points: NDArray, values: ArrayLike | None) -> None:
    x, y = points.T
    area = min(_LARGEST_DOT_AREA, _TOTAL_DOT_AREA / len(points))
    if values is None:
        ax.scatter(x, y, c="C0", s=area, zorder=2)
    else:
        dots = ax.scatter(x, y, c=np.ravel(values), s=area, zorder=2)
        ax.figure.colorbar(dots, ax=ax)
