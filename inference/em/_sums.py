"""An E-step's sufficient statistics, and how those of two sets of signals are joined.

Most are arrays of a fixed shape, which add. A histogram with very many possible bins is a sparse table instead:

    "keys" (bins,)              a whole number for each bin that is not empty
    "totals" (bins, columns)    the sums in that bin

An array whose name starts with "sample." holds some of the data themselves. Two of those are laid end to end.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Sums: TypeAlias = dict[str, NDArray]
"""An E-step's sufficient statistics by name."""


def sparse_names(sums: Sums) -> tuple[str, ...]:
    """The names in `sums` that form a sparse table, if it has one. Their first axes have no fixed length."""
    names = ("keys", "totals")
    return names if all(name in sums for name in names) else ()


def sample_names(sums: Sums) -> tuple[str, ...]:
    """The names in `sums` that hold a sample of the data. Their first axes have no fixed length either."""
    return tuple(name for name in sums if name.startswith("sample."))


def sparse_table(keys: NDArray, totals: NDArray) -> Sums:
    """The table in which the totals of bins with the same key are added up."""
    distinct_keys, position = np.unique(keys, return_inverse=True)
    columns = [np.bincount(position, weights=column) for column in totals.T]
    return {"keys": distinct_keys, "totals": np.stack(columns, axis=1)}


def joined(sums: Sums, more: Sums) -> Sums:
    """The sums of both sets of signals."""
    sparse = sparse_names(sums)
    sample = sample_names(sums)
    total = {name: sums[name] + more[name] for name in sums if name not in sparse + sample}
    for name in sample:
        total[name] = np.concatenate([sums[name], more[name]]) if len(more[name]) else sums[name]
    if sparse:
        keys = np.concatenate([sums["keys"], more["keys"]])
        totals = np.concatenate([sums["totals"], more["totals"]])
        total |= sparse_table(keys, totals)
    return total
