"""The topology of a tree or forest, held as arrays.

Nodes are numbered level by level from the coarsest. A level is either all roots, or all children of the level before.
"""

from __future__ import annotations

import hashlib
import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import shape_of, whole_number
from gsmtree.trees._networkx import breadth_first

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
    parent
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
        in_level_above = (parent >= self.starts[level - 1]) & (parent < self.starts[level])
        if not np.where(self.is_root_level[level], parent == -1, in_level_above).all():
            raise ValueError("parent must make each level all roots (-1), or all children of the level before it")

    @classmethod
    def from_shapes(cls, shapes: Sequence[int | Shape]) -> Tree:
        """The tree over grids, coarsest first, in which a node's children are the cells that it covers.

        Each side must be a whole multiple of the side above it, so every level has its own branching.
        """
        grids = tuple(shape_of("shapes", shape) for shape in shapes)
        if not grids:
            raise ValueError("shapes must hold at least one level, got none")
        parents, start = [np.full(np.prod(grids[0]), -1)], 0
        for above, below in itertools.pairwise(grids):
            if len(above) != len(below) or any(b % a for a, b in zip(above, below, strict=True)):
                raise ValueError(f"shapes must grow by whole factors on each axis, got {above} above {below}")
            nodes = start + np.arange(np.prod(above)).reshape(above)
            start += nodes.size
            for axis, (a, b) in enumerate(zip(above, below, strict=True)):
                nodes = nodes.repeat(b // a, axis)
            parents.append(nodes.ravel())
        return cls(grids, np.concatenate(parents))

    @classmethod
    def binary(cls, levels: int, roots: int = 1) -> Tree:
        """`roots` binary trees side by side."""
        roots = whole_number("roots", roots)
        return cls.from_shapes([roots << m for m in range(whole_number("levels", levels))])

    @classmethod
    def quad(cls, levels: int, roots: tuple[int, int] = (1, 1)) -> Tree:
        """A grid of quadtrees, with `roots` rows and columns."""
        grid = shape_of("roots", roots)
        if len(grid) != 2:
            raise ValueError(f"roots must be (rows, columns), got {roots!r}")
        return cls.from_shapes([(grid[0] << m, grid[1] << m) for m in range(whole_number("levels", levels))])

    @classmethod
    def chain(cls, length: int, roots: int = 1) -> Tree:
        """`roots` Markov chains side by side, with one level for each step."""
        length, roots = whole_number("length", length), whole_number("roots", roots)
        return cls(((roots,),) * length, np.maximum(np.arange(length * roots) - roots, -1))

    @classmethod
    def trivial(cls, size: int) -> Tree:
        """`size` nodes and no edges."""
        return cls.from_shapes([whole_number("size", size)])

    @classmethod
    def from_networkx(cls, graph: nx.Graph, root: Any = None) -> Tree:
        """Any tree or forest, with any node labels. `labels` gives the order that arrays over its nodes must have.

        A node's level is its distance from `root`: one node, or a list with one in each tree. By default those are a
        directed graph's nodes that have no parent. Within a level, nodes keep the graph's order.

        Examples
        --------
        >>> import networkx as nx
        >>> tree = Tree.from_networkx(nx.Graph([("leaf", "stem"), ("stem", "bud")]), root="stem")
        >>> tree.labels, tree.parent.tolist()
        (('stem', 'leaf', 'bud'), [-1, 0, 0])
        """
        sizes, labels, parent, others = breadth_first(graph, root)
        if others:
            raise ValueError(
                f"graph must have no cycle and one root in each tree, but {others[0]} is an edge too many; "
                "Graph.from_networkx takes cycles"
            )
        return cls(tuple((n,) for n in sizes), parent, labels)

    def without_edges(self) -> Tree:
        """The trivial tree with the same levels."""
        return Tree(self.shapes, np.full(self.size, -1), self.labels)

    def shifted(self, offset: Shape) -> Tree:
        """The same grids with the families moved: a child takes the parent of the cell `offset` further on.

        The offset counts along the `branching_axes`, and wraps round.
        """
        parents, axes = self.split(self.parent), self.branching_axes
        for m in range(1, self.levels):
            steps = [-k * (self.shapes[m][a] > self.shapes[m - 1][a]) for k, a in zip(offset, axes, strict=True)]
            parents[m] = np.roll(parents[m], steps, axes) if axes else parents[m]
        return Tree(self.shapes, np.concatenate(parents, axis=None))

    def to_networkx(self) -> nx.DiGraph:
        """The graph with an edge from each parent to its child, and each node's `level` as an attribute."""
        import networkx as nx

        graph = nx.DiGraph()
        graph.add_nodes_from((node, {"level": level}) for node, level in enumerate(self.level.tolist()))
        graph.add_edges_from((parent, node) for node, parent in enumerate(self.parent.tolist()) if parent >= 0)
        return graph if self.labels is None else nx.relabel_nodes(graph, dict(enumerate(self.labels)))

    @cached_property
    def branching_axes(self) -> tuple[int, ...]:
        """The axes along which the grids grow. Only a tree with equal families in each level has them."""
        children = np.bincount(self.parent + 1, minlength=self.size + 1)[1:]
        if self.labels or len(set(map(len, self.shapes))) > 1 or any(map(np.ptp, self.split(children))):
            raise ValueError(f"tree must be a regular one over grids, as a transform gives, got {self!r}")
        return tuple(np.flatnonzero(np.greater(self.shapes[-1], self.shapes[0])).tolist())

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
        """The number of nodes in each level."""
        return np.array([math.prod(shape) for shape in self.shapes], dtype=np.intp)

    @cached_property
    def starts(self) -> Indices:
        """The first node of each level, and then the number of nodes."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @property
    def level(self) -> Indices:
        """Each node's level."""
        return np.repeat(np.arange(self.levels), self.sizes)

    @property
    def is_root_level(self) -> NDArray[np.bool_]:
        """Whether each level's nodes have no parents."""
        return self.parent[self.starts[:-1]] < 0

    @cached_property
    def root(self) -> Indices:
        """The root above each node."""
        above = np.where(self.parent < 0, np.arange(self.size), self.parent)
        for _ in range((self.levels - 1).bit_length()):
            above = above[above]  # each round doubles the reach
        return above

    def nodes(self, level: int) -> slice:
        """The nodes of one level; negative levels count from the finest."""
        level = range(self.levels)[level]
        return slice(int(self.starts[level]), int(self.starts[level + 1]))

    def split(self, values: NDArray) -> list[NDArray]:
        """Values by node as one array for each level, shaped like its grid."""
        return [values[self.nodes(m)].reshape(*shape, *values.shape[1:]) for m, shape in enumerate(self.shapes)]

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.sha1(repr(self.shapes).encode() + self.parent.tobytes(), usedforsecurity=False).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tree) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"Tree({self.size} nodes, {self.levels} levels, {self.sizes[self.is_root_level].sum()} roots)"
