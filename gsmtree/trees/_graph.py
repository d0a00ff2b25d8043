"""A graph with cycles, held as a spanning tree and the links that the tree leaves out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.trees._networkx import Roots, breadth_first
from gsmtree.trees._tree import Indices, Tree

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False, init=False)
class Graph:
    """A tree with further links between its nodes.

    A Gaussian process x runs down the tree, and each link (s, t) multiplies its density by
    exp(-weight |x(s) - x(t)|^2 / 2).

    Attributes
    ----------
    tree
        The spanning tree.
    links : (links, 2)
        Pairs of the tree's nodes.
    weights : (links,)
        The precision that each link puts on x(s) - x(t): 0 or more. One number may be given for all.

    Examples
    --------
    >>> Graph.across_blocks(Tree.binary(3), 0.5).links  # the two cousins that touch
    array([[4, 5]])
    """

    tree: Tree
    links: Indices
    weights: NDArray[np.float64]

    def __init__(self, tree: Tree, links: ArrayLike = (), weights: ArrayLike = 1.0) -> None:
        if not isinstance(tree, Tree):
            raise TypeError(f"tree must be a Tree, got {type(tree).__name__}")
        pairs = _as_links(links, tree.size)
        vars(self).update(tree=tree, links=pairs, weights=_as_weights(weights, len(pairs)))

    @classmethod
    def from_networkx(cls, graph: nx.Graph, root: Roots | None = None, weight: float = 1.0) -> Graph:
        """Split a networkx graph into its breadth-first spanning tree and links.

        The tree's edges follow the process. Under MAR(A=1, Q=1 / weight, root=...) they act just
        as the links do, and the choice of tree does not matter.

        Parameters
        ----------
        graph
            A graph with any node labels, and with no parallel edges or self-loops.
        root
            Where the spanning tree starts, as for `Tree.from_networkx`.
        weight
            The weight of a link whose edge has no attribute "weight".

        Returns
        -------
        Graph
            Every edge that is not in the spanning tree is a link.
        """
        forest = breadth_first(graph, root)
        tree = Tree(forest.shapes, forest.parent, forest.labels)

        node_of = {label: node for node, label in enumerate(forest.labels)}
        links = [(node_of[a], node_of[b]) for a, b in forest.other_edges]
        attributes = graph.to_undirected(as_view=True).edges
        weights = [attributes[edge].get("weight", weight) for edge in forest.other_edges]
        return cls(tree, links, weights)

    @classmethod
    def across_blocks(cls, tree: Tree, weight: float = 1.0) -> Graph:
        """Link each two cells that touch in a level but are not siblings.

        Parameters
        ----------
        tree
            A regular tree over grids, as a transform gives.
        weight
            The weight of every link.

        Returns
        -------
        Graph
            The tree with those links, which run along its `branching_axes`.
        """
        pairs = [np.zeros((0, 2), int)]
        for grid in tree.split(np.arange(tree.size)):
            for axis in tree.branching_axes:
                nodes = np.moveaxis(grid, axis, 0)
                pairs.append(np.stack([nodes[:-1].ravel(), nodes[1:].ravel()], axis=1))
        neighbours = np.concatenate(pairs)

        first_parent, second_parent = tree.parent[neighbours.T]
        are_siblings = (first_parent == second_parent) & (first_parent >= 0)
        return cls(tree, neighbours[~are_siblings], weight)

    @cached_property
    def component(self) -> Indices:
        """For each node, the first node of the connected component that it lies in."""
        from scipy.sparse import coo_array, csgraph

        # Each tree is connected, so it is enough to join the roots of linked nodes.
        root = self.tree.root
        linked_roots = tuple(root[self.links.T])
        adjacency = coo_array((np.ones(len(self.links)), linked_roots), (len(root), len(root)))
        _, component_of = csgraph.connected_components(adjacency, directed=False)

        _, first_nodes = np.unique(component_of, return_index=True)
        return first_nodes[component_of[root]]

    def to_networkx(self) -> nx.Graph:
        """Convert the tree and its links to a networkx graph.

        Returns
        -------
        networkx.Graph
            An undirected graph, in which the links have the attribute "weight".
        """
        graph = self.tree.to_networkx().to_undirected()
        labels = self.tree.labels or range(self.tree.size)
        for (s, t), weight in zip(self.links.tolist(), self.weights.tolist(), strict=True):
            graph.add_edge(labels[s], labels[t], weight=weight)
        return graph

    def __repr__(self) -> str:
        return f"Graph({self.tree!r}, {len(self.links)} links)"


def _as_links(links: ArrayLike, nodes: int) -> Indices:
    if np.size(links) == 0:
        return np.zeros((0, 2), np.intp)
    pairs = np.array(links)
    are_pairs = pairs.dtype.kind in "iu" and pairs.shape[1:] == (2,)
    if not are_pairs or pairs.min() < 0 or pairs.max() >= nodes:
        raise ValueError(f"links must be pairs of nodes from 0 to {nodes - 1}, got {pairs!r}")
    return pairs.astype(np.intp)


def _as_weights(weights: ArrayLike, links: int) -> NDArray[np.float64]:
    given = np.asarray(weights, float)
    is_valid = np.isfinite(given) & (given >= 0)
    if given.shape not in ((), (links,)) or not is_valid.all():
        raise ValueError(f"weights must be finite and 0 or more, one for all links or for each, got {given!r}")
    return np.full(links, given)
