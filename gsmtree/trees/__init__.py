"""Trees, and coefficients that sit on them."""

from gsmtree.trees._coefficients import Coefficients, LevelSummary
from gsmtree.trees._graph import Graph
from gsmtree.trees._pairs import pairs_apart, pairs_with_parents
from gsmtree.trees._tree import Tree

__all__ = ["Coefficients", "Graph", "LevelSummary", "Tree", "pairs_apart", "pairs_with_parents"]
