"""Trees, and coefficients that sit on them."""

from gsmtree.trees._coefficients import Coefficients, LevelSummary
from gsmtree.trees._tree import Tree

__all__ = ["Coefficients", "LevelSummary", "Tree"]
