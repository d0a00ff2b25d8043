"""The breadth-first spanning forest of a networkx graph, as arrays by level."""

from __future__ import annotations

import itertools
import reprlib
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import networkx as nx

# One node's label, or several. A tuple is one label, as in networkx's grids.
Roots: TypeAlias = Hashable | list[Hashable] | set[Hashable]


class SpanningForest(NamedTuple):
    """The first three arguments of a `Tree`, and the graph's edges that the tree leaves out."""

    shapes: tuple[tuple[int], ...]
    parent: NDArray[np.intp]
    labels: tuple[Hashable, ...]
    other_edges: list[tuple[Hashable, Hashable]]


def breadth_first(graph: nx.Graph, root: Roots | None) -> SpanningForest:
    """The shallowest spanning forest from these roots. The direction of edges is ignored."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise TypeError(f"graph must be a networkx graph, got {type(graph).__name__}")
    if graph.is_multigraph() or nx.number_of_selfloops(graph):
        raise ValueError("graph must have no parallel edges, and no edge from a node to itself")
    roots = _listed_roots(graph, root)
    undirected = graph.to_undirected(as_view=True)

    # Number the nodes level by level, and within a level in the graph's own order.
    position = {label: k for k, label in enumerate(graph)}
    levels = [sorted(level, key=position.__getitem__) for level in nx.bfs_layers(undirected, roots)]
    labels = tuple(itertools.chain.from_iterable(levels))
    node_of = {label: node for node, label in enumerate(labels)}
    if len(labels) < len(graph):
        unreached = next(label for label in graph if label not in node_of)
        raise ValueError(f"root must reach every node, but not {unreached!r}; give a list with a root for each part")

    # A node's neighbour with the lowest number lies in the level above it.
    parent = [-1] * len(roots)
    for label in labels[len(roots) :]:
        parent.append(min(node_of[neighbour] for neighbour in undirected[label]))

    def is_tree_edge(s: int, t: int) -> bool:
        return parent[s] == t or parent[t] == s

    other_edges = [(a, b) for a, b in undirected.edges if not is_tree_edge(node_of[a], node_of[b])]
    shapes = tuple((len(level),) for level in levels)
    return SpanningForest(shapes, np.array(parent), labels, other_edges)


def _listed_roots(graph: nx.Graph, root: Roots | None) -> list[Hashable]:
    """The roots that were given, each once, or else a directed graph's nodes that have no parent."""
    if isinstance(root, list | set):
        roots = list(dict.fromkeys(root))
    elif root is not None:
        roots = [root]
    elif graph.is_directed():
        roots = [label for label, in_degree in graph.in_degree if in_degree == 0]
    else:
        roots = []

    if not roots or not all(label in graph for label in roots):
        raise ValueError(f"root must be a node of the graph, or a list of them, got {reprlib.repr(root)}")
    return roots
