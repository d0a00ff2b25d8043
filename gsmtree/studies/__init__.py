"""The front door for setting models beside each other, and beside data.

In reading order:

- `_compare`: `compare`, which denoises signals with several models and measures the results.
- `_comparison`: the `Comparison` that it returns, and its forms as text.
- `_statistics`: `statistics`, the variance, kurtosis and persistence of data and of a model's draws.
- `_goodness_of_fit`: `goodness_of_fit`, which tests such statistics of the data against those of many draws.
- `_replicates`, `_levels`: the draws that it makes, and what it measures at each level.
- `_verdict`: the `GoodnessOfFit` that it returns, and its table.
"""

from gsmtree.studies._compare import compare
from gsmtree.studies._comparison import Comparison, Difference, Outcome
from gsmtree.studies._goodness_of_fit import goodness_of_fit
from gsmtree.studies._statistics import Statistics, statistics
from gsmtree.studies._verdict import GoodnessOfFit, LevelCheck

__all__ = [
    "Comparison",
    "Difference",
    "GoodnessOfFit",
    "LevelCheck",
    "Outcome",
    "Statistics",
    "compare",
    "goodness_of_fit",
    "statistics",
]
