"""What all plots share."""

from typing import Any

from matplotlib.axes import Axes

from gsmtree._text import printable


def axes_or_new(ax: Axes | None) -> Axes:
    """pyplot is touched only if the caller brings no axes."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def literal(text: object) -> str:
    """Text that matplotlib shows as it is: not as mathematics, and not hidden from a legend."""
    shown = printable(str(text)).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def add_legend(ax: Axes, place: Any = "best") -> Axes:
    """If anything has a label."""
    if ax.get_legend_handles_labels()[1]:
        ax.legend(loc=place, fontsize="small", frameon=False)
    return ax
