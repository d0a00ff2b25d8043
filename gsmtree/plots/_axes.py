"""The handling of axes, text and legends that all plots share."""

from collections.abc import Hashable
from typing import Literal

from matplotlib.axes import Axes

from gsmtree._text import printable


def axes_or_new(ax: Axes | None) -> Axes:
    """The caller's axes, or else new ones. Only new ones need pyplot and its global state."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    _, new_axes = pyplot.subplots(layout="constrained")
    return new_axes


def literal(text: Hashable) -> str:
    """A name or label, escaped so that matplotlib shows it as it is."""
    escaped = printable(str(text)).replace("$", r"\$")  # dollars would start mathematics
    if escaped.startswith("_"):  # a legend would leave it out
        return f" {escaped}"
    return escaped


def legend_label(label: str | None) -> str | None:
    """A curve's label as `literal` text, or None to keep the curve out of the legend."""
    return literal(label) if label else None


def add_legend(ax: Axes, location: Literal["best", "lower center"] = "best") -> None:
    """Add a legend, if anything on the axes has a label."""
    _, labels = ax.get_legend_handles_labels()
    if labels:
        ax.legend(loc=location, fontsize="small", frameon=False)
