"""A graph with cycles, held as a spanning tree and the links that the tree leaves out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.trees._networkx import breadth_first
from gsmtree.trees._tree import Indices, Tree

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False, init=False)
class Graph:
    """A process runs down `tree`, and each link (s, t) multiplies its density by exp(-weight |x(s) - x(t)|^2 / 2).

    Attributes
    ----------
    links : (links, 2)
        Pairs of the tree's nodes.
    weights : (links,)
        Each is 0 or more. One number may be given for all.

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
        pairs, sizes = np.array(links) if np.size(links) else np.zeros((0, 2), int), np.asarray(weights, float)
        if pairs.dtype.kind not in "iu" or pairs.shape[1:] != (2,) or ((pairs < 0) | (pairs >= tree.size)).any():
            raise ValueError(f"links must be pairs of nodes from 0 to {tree.size - 1}, got {pairs!r}")
        if sizes.shape not in ((), pairs.shape[:1]) or not (np.isfinite(sizes) & (sizes >= 0)).all():
            raise ValueError(f"weights must be finite and 0 or more, one for all links or for each, got {sizes!r}")
        vars(self).update(tree=tree, links=pairs.astype(np.intp), weights=np.full(len(pairs), sizes))

    @classmethod
    def from_networkx(cls, graph: nx.Graph, root: Any = None, weight: float = 1.0) -> Graph:
        """The breadth-first spanning tree from `root`, and all other edges as links. See `Tree.from_networkx`.

        A link's weight is its edge's attribute "weight", or else `weight`. The tree's edges follow the process; under
        MAR(A=1, Q=1 / weight, root=...) they act just as the links do, and the choice of tree does not matter.
        """
        sizes, labels, parent, others = breadth_first(graph, root)
        index, edges = {label: k for k, label in enumerate(labels)}, graph.to_undirected(as_view=True).edges
        links, weights = [(index[a], index[b]) for a, b in others], [edges[e].get("weight", weight) for e in others]
        return cls(Tree(tuple((n,) for n in sizes), parent, labels), links, weights)

    @classmethod
    def across_blocks(cls, tree: Tree, weight: float = 1.0) -> Graph:
        """A tree over grids, with a link between each two cells that touch in a level but are not siblings."""
        pairs = [np.zeros((0, 2), int)]
        for cells in tree.split(np.arange(tree.size)):
            lines = (np.moveaxis(cells, axis, 0) for axis in tree.branching_axes)
            pairs += [np.stack([line[:-1].ravel(), line[1:].ravel()], axis=1) for line in lines]
        links = np.concatenate(pairs)
        first, second = tree.parent[links.T]
        return cls(tree, links[(first != second) | (first < 0)], weight)

    @cached_property
    def component(self) -> Indices:
        """For each node, the first node of the connected part that it lies in."""
        from scipy.sparse import coo_array, csgraph

        root, size = self.tree.root, self.tree.size
        joins = coo_array((np.ones(len(self.links)), tuple(root[self.links.T])), (size, size))
        part = csgraph.connected_components(joins, directed=False)[1]
        return np.unique(part, return_index=True)[1][part[root]]

    def to_networkx(self) -> nx.Graph:
        """The undirected graph, in which links have the attribute "weight"."""
        graph, labels = self.tree.to_networkx().to_undirected(), self.tree.labels or range(self.tree.size)
        links = zip(self.links.tolist(), self.weights.tolist(), strict=True)
        graph.add_weighted_edges_from((labels[s], labels[t], weight) for (s, t), weight in links)
        return graph

    def __repr__(self) -> str:
        return f"Graph({self.tree!r}, {len(self.links)} links)"
