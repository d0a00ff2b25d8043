"""A networkx graph as arrays by level."""

from __future__ import annotations

import reprlib
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import networkx as nx


class Spanning(NamedTuple):
    """A spanning forest: each level's size, the nodes' labels and parents, and the edges that it leaves out."""

    sizes: list[int]
    labels: tuple[Hashable, ...]
    parent: NDArray
    others: list[tuple[Hashable, Hashable]]


def breadth_first(graph: nx.Graph, root: Any) -> Spanning:
    """The shallowest spanning forest from these roots. The direction of edges is ignored."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise TypeError(f"graph must be a networkx graph, got {type(graph).__name__}")
    if graph.is_multigraph() or nx.number_of_selfloops(graph):
        raise ValueError("graph must have no parallel edges, and no edge from a node to itself")
    roots, plain = _roots(graph, root), graph.to_undirected(as_view=True)
    place = {label: k for k, label in enumerate(graph)}
    layers = [sorted(layer, key=place.__getitem__) for layer in nx.bfs_layers(plain, roots)]
    index = {label: k for k, label in enumerate(label for layer in layers for label in layer)}
    if len(index) < len(place):
        stray = next(label for label in graph if label not in index)
        raise ValueError(f"root must reach every node, but not {stray!r}; give a list with a root for each part")
    parent = [-1] * len(roots) + [min(map(index.__getitem__, plain[label])) for label in list(index)[len(roots) :]]
    others = [(a, b) for a, b in plain.edges if parent[index[a]] != index[b] and parent[index[b]] != index[a]]
    return Spanning(list(map(len, layers)), tuple(index), np.array(parent), others)


def _roots(graph: nx.Graph, root: Any) -> list[Hashable]:
    if root is None:
        roots = [node for node, parents in graph.in_degree if not parents] if graph.is_directed() else []
    else:
        roots = list(dict.fromkeys(root)) if isinstance(root, list | set) else [root]
    if not roots or not all(node in graph for node in roots):
        raise ValueError(f"root must be a node of the graph, or a list of them, got {reprlib.repr(root)}")
    return roots
