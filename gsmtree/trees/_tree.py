"""The topology of a tree or forest, held as arrays.

Nodes are numbered level by level, from the coarsest level, 0. A level is either all roots, or all
children of the level before it.
"""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import shape_of, whole_number
from gsmtree.trees._networkx import Roots, breadth_first

if TYPE_CHECKING:
    import networkx as nx

Shape = tuple[int, ...]
Indices = NDArray[np.intp]


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """A quadtree, binary tree, chain, forest or trivial tree. Build one with the class methods.

    A tree is static to JAX, so it can be an argument of a compiled function.

    Attributes
    ----------
    shapes
        The grid of each level, coarsest first. Within a level, nodes are numbered in row-major order.
    parent : (nodes,)
        Each node's parent, or -1 for a root.
    labels
        Each node's label in the graph that the tree came from, if it came from one.

    Examples
    --------
    >>> Tree.binary(3).parent
    array([-1,  0,  0,  1,  1,  2,  2])
    >>> Tree.quad(3, roots=(2, 3))
    Tree(126 nodes, 3 levels, 6 roots)
    """

    shapes: tuple[Shape, ...]
    parent: Indices
    labels: tuple[Hashable, ...] | None = None

    def __post_init__(self) -> None:
        parent = np.array(self.parent, dtype=np.intp)
        parent.flags.writeable = False
        object.__setattr__(self, "parent", parent)
        object.__setattr__(self, "shapes", tuple(map(tuple, self.shapes)))

        if not self.shapes or self.sizes.min() < 1 or parent.shape != (self.size,):
            raise ValueError(
                f"parent must have one entry for each node of the levels {self.shapes}, got {parent.shape}"
            )
        if self.labels is not None and len(self.labels) != self.size:
            raise ValueError(f"labels must name each of the {self.size} nodes, got {len(self.labels)}")

        level = self.level
        is_in_level_above = (parent >= self.starts[level - 1]) & (parent < self.starts[level])
        is_valid = np.where(self.is_root_level[level], parent == -1, is_in_level_above)
        if not is_valid.all():
            raise ValueError("parent must make each level all roots (-1), or all children of the level before it")

    @classmethod
    def from_shapes(cls, shapes: Sequence[int | Shape]) -> Tree:
        """Build the tree over grids in which a node's children are the cells that it covers.

        Parameters
        ----------
        shapes
            The length or shape of each level's grid, coarsest first. Each side must be a whole
            multiple of the side above it, so every level has its own branching.

        Returns
        -------
        Tree
            A forest with a root in each cell of the first grid.
        """
        grids = tuple(shape_of("shapes", shape) for shape in shapes)
        if not grids:
            raise ValueError("shapes must hold at least one level, got none")

        parents = [np.full(math.prod(grids[0]), -1)]
        first_node = 0
        for above, below in itertools.pairwise(grids):
            parents.append(first_node + _covering_cells(above, below))
            first_node += math.prod(above)
        return cls(grids, np.concatenate(parents))

    @classmethod
    def binary(cls, levels: int, roots: int = 1) -> Tree:
        """Build binary trees side by side, as a 1-D wavelet transform has them.

        Parameters
        ----------
        levels, roots
            The depth of each tree, counting its root, and the number of trees.

        Returns
        -------
        Tree
            Level m holds roots * 2^m nodes.
        """
        roots = whole_number("roots", roots)
        levels = whole_number("levels", levels)
        return cls.from_shapes([roots * 2**m for m in range(levels)])

    @classmethod
    def quad(cls, levels: int, roots: tuple[int, int] = (1, 1)) -> Tree:
        """Build a grid of quadtrees, as a 2-D wavelet transform has them.

        Parameters
        ----------
        levels, roots
            The depth of each tree, counting its root, and the (rows, columns) of the grid of roots.

        Returns
        -------
        Tree
            Level m is a grid of shape (rows * 2^m, columns * 2^m).
        """
        grid = shape_of("roots", roots)
        if len(grid) != 2:
            raise ValueError(f"roots must be (rows, columns), got {roots!r}")
        rows, columns = grid
        levels = whole_number("levels", levels)
        return cls.from_shapes([(rows * 2**m, columns * 2**m) for m in range(levels)])

    @classmethod
    def chain(cls, length: int, roots: int = 1) -> Tree:
        """Build Markov chains side by side.

        Parameters
        ----------
        length, roots
            The number of nodes in each chain, and the number of chains.

        Returns
        -------
        Tree
            Level m holds the node at step m of every chain.
        """
        length = whole_number("length", length)
        roots = whole_number("roots", roots)
        parent = np.maximum(np.arange(length * roots) - roots, -1)
        return cls(((roots,),) * length, parent)

    @classmethod
    def trivial(cls, size: int) -> Tree:
        """Build the tree that has no edges, on which every model's nodes are independent.

        Parameters
        ----------
        size
            The number of nodes.

        Returns
        -------
        Tree
            One level of roots.
        """
        return cls.from_shapes([whole_number("size", size)])

    @classmethod
    def from_networkx(cls, graph: nx.Graph, root: Roots | None = None) -> Tree:
        """Build any tree or forest from a networkx graph.

        Parameters
        ----------
        graph
            A graph without cycles, with any node labels.
        root
            One node, or a list with one in each tree. By default the roots are a directed graph's
            nodes that have no parent.

        Returns
        -------
        Tree
            A node's level is its distance from its root. Within a level, nodes keep the graph's
            order. `labels` gives the order that arrays over the nodes must have.

        Examples
        --------
        >>> import networkx as nx
        >>> tree = Tree.from_networkx(nx.Graph([("leaf", "stem"), ("stem", "bud")]), root="stem")
        >>> tree.labels, tree.parent.tolist()
        (('stem', 'leaf', 'bud'), [-1, 0, 0])
        """
        forest = breadth_first(graph, root)
        if forest.other_edges:
            raise ValueError(
                "graph must have no cycle and one root in each tree, "
                f"but {forest.other_edges[0]} is an edge too many; Graph.from_networkx takes cycles"
            )
        return cls(forest.shapes, forest.parent, forest.labels)

    def without_edges(self) -> Tree:
        """Cut every edge.

        Returns
        -------
        Tree
            The same levels and labels, with every node a root.
        """
        return Tree(self.shapes, np.full(self.size, -1), self.labels)

    def shifted(self, offset: Shape) -> Tree:
        """Regroup the siblings: each child takes the parent of the cell `offset` further on.

        Parameters
        ----------
        offset
            A number of cells along each of the `branching_axes`. It wraps round at a grid's edge.

        Returns
        -------
        Tree
            The same grids and nodes, with other parents.
        """
        parents = self.split(self.parent)
        axes = self.branching_axes
        for m in range(1, self.levels):
            for cells, axis in zip(offset, axes, strict=True):
                if self.shapes[m][axis] > self.shapes[m - 1][axis]:
                    parents[m] = np.roll(parents[m], -cells, axis)
        return Tree(self.shapes, np.concatenate(parents, axis=None))

    def to_networkx(self) -> nx.DiGraph:
        """Convert the tree to a networkx graph.

        Returns
        -------
        networkx.DiGraph
            It has an edge from each parent to its child, and each node has the attribute "level".
            Nodes go by their `labels`, or else by their numbers.
        """
        import networkx as nx

        graph = nx.DiGraph()
        for node, level in enumerate(self.level.tolist()):
            graph.add_node(node, level=level)
        for node, parent in enumerate(self.parent.tolist()):
            if parent >= 0:
                graph.add_edge(parent, node)

        if self.labels is None:
            return graph
        return nx.relabel_nodes(graph, dict(enumerate(self.labels)))

    @cached_property
    def branching_axes(self) -> tuple[int, ...]:
        """The axes along which the grids grow. All nodes of a level must have equally many children."""
        child_counts = np.bincount(self.parent + 1, minlength=self.size + 1)[1:]
        branches_evenly = all(np.ptp(counts) == 0 for counts in self.split(child_counts))
        grids_are_alike = len({len(shape) for shape in self.shapes}) == 1
        if self.labels or not grids_are_alike or not branches_evenly:
            raise ValueError(f"tree must be a regular one over grids, as a transform gives, got {self!r}")

        grows = np.greater(self.shapes[-1], self.shapes[0])
        return tuple(np.flatnonzero(grows).tolist())

    @property
    def levels(self) -> int:
        """The number of levels."""
        return len(self.shapes)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return int(self.starts[-1])

    @cached_property
    def sizes(self) -> Indices:
        """The number of nodes in each level, with shape (levels,)."""
        return np.array([math.prod(shape) for shape in self.shapes], dtype=np.intp)

    @cached_property
    def starts(self) -> Indices:
        """The first node of each level, and then the number of nodes, with shape (levels + 1,)."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @property
    def level(self) -> Indices:
        """Each node's level, with shape (nodes,)."""
        return np.repeat(np.arange(self.levels), self.sizes)

    @property
    def is_root_level(self) -> NDArray[np.bool_]:
        """Whether each level's nodes have no parents, with shape (levels,)."""
        return self.parent[self.starts[:-1]] < 0

    @cached_property
    def root(self) -> Indices:
        """The root above each node, with shape (nodes,)."""
        ancestor = np.where(self.parent < 0, np.arange(self.size), self.parent)
        for _ in range((self.levels - 1).bit_length()):
            ancestor = ancestor[ancestor]  # pointer jumping: each round doubles the distance
        return ancestor

    def nodes(self, level: int) -> slice:
        """Find the nodes of one level.

        Parameters
        ----------
        level
            0 is the coarsest level, and -1 the finest.

        Returns
        -------
        slice
            The level's rows in any array over the nodes.
        """
        level = range(self.levels)[level]
        return slice(int(self.starts[level]), int(self.starts[level + 1]))

    def split(self, values: NDArray) -> list[NDArray]:
        """Split an array over the nodes into its levels.

        Parameters
        ----------
        values : (nodes, ...)
            A row for each node.

        Returns
        -------
        list of arrays
            An array of shape (*grid, ...) for each level, coarsest first.
        """
        row_shape = values.shape[1:]
        return [values[self.nodes(m)].reshape(*grid, *row_shape) for m, grid in enumerate(self.shapes)]

    @cached_property
    def _digest(self) -> bytes:
        """A hash of the topology, kept because JAX compares static arguments at every call."""
        topology = repr(self.shapes).encode() + self.parent.tobytes()
        return hashlib.sha1(topology, usedforsecurity=False).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        roots = self.sizes[self.is_root_level].sum()
        return f"Tree({self.size} nodes, {self.levels} levels, {roots} roots)"


def _covering_cells(above: Shape, below: Shape) -> Indices:
    """For each cell of the grid `below`, the number of the cell of `above` that covers it."""
    if len(above) != len(below) or np.remainder(below, above).any():
        raise ValueError(f"shapes must grow by whole factors on each axis, got {above} above {below}")

    cells = np.arange(math.prod(above)).reshape(above)
    for axis in range(len(above)):
        cells = cells.repeat(below[axis] // above[axis], axis)
    return cells.ravel()
