"""What `goodness_of_fit` returns, and its form as text."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import one_of
from gsmtree.studies._levels import CORRELATIONS, STATISTICS

FAR_OFF = 10  # a ratio beyond this, either way, is named even if it is no miss
_IN_WORDS = {"parent": "correlation with the parent", "neighbour": "correlation with a neighbour"}


@dataclass(frozen=True)
class LevelCheck:
    """One statistic of one level, in the data and in a model's draws.

    Attributes
    ----------
    statistic
        "variance", in the signals' units squared; "kurtosis", which is 3 for a Gaussian; or "parent" or "neighbour",
        the rank correlation of a coefficient's size with that of its parent, or of the next one in its subband.
    level
        0 is the coarsest.
    data, draws
        The data's value, and the median of the replicates'.
    low, high
        The band. Data that come from the model lie within the bands of all statistics and levels 19 times in 20.
    """

    statistic: str
    level: int
    data: float
    draws: float
    low: float
    high: float

    @property
    def ok(self) -> bool:
        """Whether the data's value lies in the band."""
        return self.low <= self.data <= self.high

    @property
    def ratio(self) -> float:
        """Draws over data, for which 1 is right. It says little of a correlation that is near 0."""
        return self.draws / self.data if self.data else math.nan

    def __str__(self) -> str:
        name = f"the {_IN_WORDS.get(self.statistic, self.statistic)} at level {self.level}"
        if self.statistic in CORRELATIONS:
            return f"{name} is {self.draws:z.2f} in the draws and {self.data:z.2f} in the data"
        if not self.data:
            return f"{name} is {self.draws:.3g} in the draws and 0 in the data"
        return f"{name} is {self.ratio:.3g} times as large in the draws as in the data"


@dataclass(frozen=True, repr=False)
class GoodnessOfFit:
    """How a model's draws compare with some signals. It prints as a table, and `plots.goodness_of_fit` draws it.

    Attributes
    ----------
    rows
        A `LevelCheck` for each statistic and level, coarsest first. Undefined ones are left out, such as "parent" in a
        level of roots.
    p_value
        The share of all the collections, the data and their replicates, whose worst statistic lies as far out as the
        data's. It is never under 1 / (replicates + 1). Where replicates were drawn in two ways, it is the larger.
    replicates
        How many collections were drawn.
    signals, coefficients
        How many of each the statistics were measured on.
    is_whole
        False if the collection was so large that only a part of it was used.
    model, transform
        The model's `label` and the transform's `repr`; the latter is None for `Coefficients`.
    notes
        What a reader should know of this model or these signals, as sentences.
    """

    rows: tuple[LevelCheck, ...]
    p_value: float
    replicates: int
    signals: int
    coefficients: int
    is_whole: bool
    model: str
    transform: str | None
    notes: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether every statistic lies in its band. Enough real data rejects any model, so read the ratios too."""
        return not self.misses

    @property
    def misses(self) -> list[LevelCheck]:
        """The rows that lie outside their bands."""
        return [row for row in self.rows if not row.ok]

    @property
    def levels(self) -> int:
        """The number of levels."""
        return max(row.level for row in self.rows) + 1

    def ratios(self, statistic: str) -> NDArray[np.float64]:
        """Give one statistic's ratio of draws over data, by level.

        Parameters
        ----------
        statistic
            "variance", "kurtosis", "parent" or "neighbour".

        Returns
        -------
        ndarray, shape (levels,)
            Coarsest first, with NaN where the statistic is undefined.
        """
        one_of("statistic", statistic, STATISTICS)
        ratios = np.full(self.levels, np.nan)
        for row in self.rows:
            if row.statistic == statistic:
                ratios[row.level] = row.ratio
        return ratios

    def __repr__(self) -> str:
        return "\n".join([*self._heading(), "", *self._table(), "", *self._verdict(), *self.notes])

    def _heading(self) -> Iterator[str]:
        basis = "" if self.transform is None else f" on {self.transform}"
        signals = "1 signal" if self.signals == 1 else f"{self.signals} signals"
        part = "" if self.is_whole else ", a part of the collection,"
        yield f"Goodness of fit of {self.model}{basis}"
        yield f"{self.coefficients} coefficients of {signals}{part} against {self.replicates} replicates"
        yield "Level 0 is the coarsest. parent and neighbour are rank correlations of the coefficients' sizes."

    def _table(self) -> Iterator[str]:
        yield f"{'statistic':10}{'level':>5}{'data':>11}{'draws':>11}{'band':>15}{'':10}{'draws/data':>11}"
        for row in self.rows:
            is_correlation = row.statistic in CORRELATIONS
            form = "z.3f" if is_correlation else ".4g"
            data, draws, low, high = (format(value, form) for value in (row.data, row.draws, row.low, row.high))
            ratio = format(row.ratio, "z.2f" if is_correlation else ".3g")
            mark = "" if row.ok else "  miss"
            yield f"{row.statistic:10}{row.level:5}{data:>11}{draws:>11}{low:>11} to {high:10}{ratio:>11}{mark}"

    def _verdict(self) -> Iterator[str]:
        if self.ok:
            yield f"ok: every statistic lies in its band (p = {self.p_value:.2g})."
        else:
            yield f"not ok: {len(self.misses)} of {len(self.rows)} statistics miss their bands. At worst,"
            yield from _worst_of_each_statistic(self.misses)

        # Draws with very heavy tails have bands so wide that almost any data lie in them.
        missed = {row.statistic for row in self.misses}
        others = [row for row in self.rows if row.statistic not in (*missed, *CORRELATIONS)]
        far_off = [row for row in others if _size_of_miss(row) > math.log(FAR_OFF)]
        if far_off:
            yield "Far off, though within bands that are too wide to tell:"
            yield from _worst_of_each_statistic(far_off)


def _worst_of_each_statistic(rows: list[LevelCheck]) -> Iterator[str]:
    for statistic in STATISTICS:
        its_rows = [row for row in rows if row.statistic == statistic]
        if its_rows:
            yield f"  {max(its_rows, key=_size_of_miss)}"


def _size_of_miss(row: LevelCheck) -> float:
    if row.statistic in CORRELATIONS:
        return abs(row.draws - row.data)
    if row.draws == row.data:
        return 0.0
    return abs(math.log(row.ratio)) if row.ratio > 0 else math.inf
