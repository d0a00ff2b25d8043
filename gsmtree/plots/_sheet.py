"""A collection's statistics beside a model's, on one sheet."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gsmtree.plots._axes import add_legend, literal
from gsmtree.plots._histograms import MARGINAL_QUANTILE, PARENT_QUANTILE, bow_tie, joint_contours, log_histogram
from gsmtree.plots._pictures import image
from gsmtree.studies import Statistics
from gsmtree.trees import pairs_with_parents

_SHEET_WIDTH = 14  # in inches
_ROW_HEIGHT = 3.3  # in inches
_FAR_DISTANCE = 32  # of the second panel of contours, in cells, if the subband is wide enough

_TITLES = {
    "variance": "Variance",
    "kurtosis": "Kurtosis",
    "persistence": "Rank correlation with |parent|",
}


class _SharedSettings(NamedTuple):
    """What all groups are drawn with, so that their panels can be compared."""

    level: int  # of the subband in the histograms
    subband_width: int
    child_limit: float
    parent_limit: float
    image_limits: tuple[float, float] | None


def sheet(groups: Mapping[str, Statistics], *, figure: Figure | None = None) -> Figure:
    """Draw what `gsmtree.statistics` returns.

    The histograms are of the first entry of the second finest level.

    Parameters
    ----------
    groups
        The statistics by name, such as "data" and "model". The first group sets the scales.
    figure
        An empty figure to draw on. By default a new one is made, without pyplot.

    Returns
    -------
    Figure
        A row for each group, with an example, a bow tie and two panels of joint contours. A last
        row sets the groups' marginal densities and statistics side by side.
    """
    rows = len(groups) + 1
    if figure is None:
        figure = Figure(figsize=(_SHEET_WIDTH, _ROW_HEIGHT * rows), layout="constrained")
    *group_rows, last_row = figure.subplots(rows, 4)
    marginal_ax, *statistic_axes = last_row
    settings = _shared_settings(list(groups.values()))

    for index, (name, group) in enumerate(groups.items()):
        _draw_group(group_rows[index], name, group, settings)
        subband, _ = pairs_with_parents(group.coefficients, settings.level)
        log_histogram(subband, label=name, limit=settings.child_limit, gaussian=index == 0, ax=marginal_ax)
        _draw_statistics(statistic_axes, name, group)
    marginal_ax.set_title("Marginal density")
    return figure


def _shared_settings(groups: list[Statistics]) -> _SharedSettings:
    first = groups[0]
    depth = min(y.tree.levels for group in groups for y in group.coefficients)
    level = -2 if depth >= 2 else -1

    masks = [y.tree.split(y.inside)[level] for y in first.coefficients]
    children, parents = pairs_with_parents(first.coefficients, level)
    is_flat = np.ptp(first.example) == 0
    return _SharedSettings(
        level=level,
        subband_width=max(int(inside.sum(axis=-1).max()) for inside in masks),
        child_limit=float(np.quantile(abs(children), MARGINAL_QUANTILE)),
        parent_limit=float(np.quantile(abs(parents), PARENT_QUANTILE)),
        image_limits=None if is_flat else (first.example.min(), first.example.max()),
    )


def _draw_group(row: Sequence[Axes], name: str, group: Statistics, settings: _SharedSettings) -> None:
    """Fill a group's own row: an example, the bow tie, and the contours of near and far pairs."""
    example_ax, bow_tie_ax, near_ax, far_ax = row
    title = f"{name}: one of {len(group.coefficients)}"
    image(group.example, title, limits=settings.image_limits, ax=example_ax)

    bow_tie(group.coefficients, settings.level, limit=settings.parent_limit, ax=bow_tie_ax)
    bow_tie_ax.set_title("Child given parent")

    if settings.subband_width > 1:
        far = min(_FAR_DISTANCE, settings.subband_width // 2)
        joint_contours(group.coefficients, 1, settings.level, ax=near_ax)
        joint_contours(group.coefficients, far, settings.level, ax=far_ax)


def _draw_statistics(axes: Sequence[Axes], name: str, group: Statistics) -> None:
    """Add a group's curve to the panel of each statistic."""
    for ax, (statistic, values) in zip(axes, group.figures().items(), strict=True):
        ax.plot(values, "o-", label=literal(name))
        suits_log_scale = statistic != "persistence" and (values > 0).all()
        ax.set(
            title=_TITLES[statistic],
            xlabel="level, from the coarsest",
            xticks=range(len(values)),
            yscale="log" if suits_log_scale else "linear",
        )
        add_legend(ax)
