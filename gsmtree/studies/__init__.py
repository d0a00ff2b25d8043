"""The front door for setting models beside each other, and beside data.

In reading order:

- `_compare`: `compare`, which denoises signals with several models and measures the results.
- `_comparison`: the `Comparison` that it returns, and its forms as text.
- `_statistics`: `statistics`, the variance, kurtosis and persistence of data and of a model's draws.
"""

from gsmtree.studies._compare import compare
from gsmtree.studies._comparison import Comparison, Outcome
from gsmtree.studies._statistics import Statistics, statistics

__all__ = ["Comparison", "Outcome", "Statistics", "compare", "statistics"]
