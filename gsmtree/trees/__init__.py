"""Trees, and coefficients that sit on them.

In reading order:

- `_tree`: `Tree`, the topology of a tree or forest as an array of parents.
- `_coefficients`: `Coefficients`, a vector at each node with the covariance of its noise.
- `_graph`: `Graph`, a tree with further links that close cycles.
- `_networkx`: the spanning forest of a networkx graph, from which both can be built.
- `_pairs`: pairs of related coefficients, for statistics and plots.
"""

from gsmtree.trees._coefficients import Coefficients, LevelSummary
from gsmtree.trees._graph import Graph
from gsmtree.trees._pairs import pairs_apart, pairs_with_parents
from gsmtree.trees._tree import Tree

__all__ = ["Coefficients", "Graph", "LevelSummary", "Tree", "pairs_apart", "pairs_with_parents"]
