"""The front door for setting models beside each other, and beside data."""

from gsmtree.studies._compare import compare
from gsmtree.studies._comparison import Comparison, Outcome
from gsmtree.studies._statistics import Statistics, statistics

__all__ = ["Comparison", "Outcome", "Statistics", "compare", "statistics"]
