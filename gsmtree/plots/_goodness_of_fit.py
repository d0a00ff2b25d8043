"""The data's statistics, level by level, in the bands of a model's draws."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gsmtree.plots._axes import add_legend, literal
from gsmtree.studies import GoodnessOfFit, LevelCheck

_FIGURE_SIZE = (13, 3.6)  # in inches
_TITLE_PAD = 16  # in points, which leaves room for the ratios

_TITLES = {
    "variance": "Variance, and draws / data",
    "kurtosis": "Kurtosis, and draws / data",
    "parent": "Correlation with the parent",
    "neighbour": "Correlation with a neighbour",
}
_ON_LOG_SCALE = ("variance", "kurtosis")


def goodness_of_fit(check: GoodnessOfFit, *, figure: Figure | None = None) -> Figure:
    """Draw what `gsmtree.goodness_of_fit` returns.

    Parameters
    ----------
    check
        That result.
    figure
        An empty figure to draw on. By default a new one is made, without pyplot.

    Returns
    -------
    Figure
        A panel for each statistic, with the data, the draws' median and their band. Misses are ringed. Above the
        variance and kurtosis stands each level's ratio of draws over data.
    """
    if not isinstance(check, GoodnessOfFit):
        raise TypeError(f"check must be what gsmtree.goodness_of_fit returns, got {type(check).__name__}")
    if figure is None:
        figure = Figure(figsize=_FIGURE_SIZE, layout="constrained")

    statistics = list(dict.fromkeys(row.statistic for row in check.rows))
    (axes,) = figure.subplots(1, len(statistics), squeeze=False)
    for ax, statistic in zip(axes, statistics, strict=True):
        _draw_statistic(ax, statistic, [row for row in check.rows if row.statistic == statistic])
        ax.set(xlabel="level, from the coarsest", xticks=range(check.levels), xlim=(-0.5, check.levels - 0.5))
    add_legend(axes[0])

    verdict = "ok" if check.ok else f"{len(check.misses)} of {len(check.rows)} statistics miss"
    figure.suptitle(literal(f"{check.model}: {verdict}"))
    return figure


def _draw_statistic(ax: Axes, statistic: str, rows: list[LevelCheck]) -> None:
    levels, data, draws, low, high = np.transpose([(row.level, row.data, row.draws, row.low, row.high) for row in rows])
    ax.vlines(levels, low, high, color="C0", alpha=0.3, linewidth=12, label="band")
    ax.plot(levels, draws, "_-", color="C0", markersize=12, label="draws")
    ax.plot(levels, data, "o-", color="black", markersize=4, linewidth=1, label="data")

    misses = [row for row in rows if not row.ok]
    ax.plot([row.level for row in misses], [row.data for row in misses], "o", color="C3", ms=10, fillstyle="none")
    ax.set_title(_TITLES[statistic], pad=_TITLE_PAD)
    if statistic not in _ON_LOG_SCALE:
        return

    ax.set(yscale="log" if (data > 0).all() else "linear")
    for row in rows:
        ratio = f"{row.ratio:.0f}" if 10 <= row.ratio < 1e4 else f"{row.ratio:.2g}"
        colour = "grey" if row.ok else "C3"
        ax.text(
            row.level,
            1.01,
            ratio,
            color=colour,
            size="small",
            ha="center",
            va="bottom",
            transform=ax.get_xaxis_transform(),
        )
