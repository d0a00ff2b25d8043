"""A collection's statistics beside a model's, on one sheet."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from gsmtree.plots._axes import add_legend, literal
from gsmtree.plots._histograms import bow_tie, joint_contours, log_histogram
from gsmtree.plots._pictures import image
from gsmtree.studies import Statistics
from gsmtree.trees import pairs_with_parents

_TITLES = {"variance": "Variance", "kurtosis": "Kurtosis", "persistence": "Rank correlation with |parent|"}


def sheet(groups: Mapping[str, Statistics], *, figure: Figure | None = None) -> Figure:
    """Draw what `gsmtree.statistics` returns: a row for each group, and one that sets them side by side.

    The histograms are of the first entry of the second finest level.
    """
    figure = figure or Figure(figsize=(14, 3.3 * (len(groups) + 1)), layout="constrained")
    *rows, last = figure.subplots(len(groups) + 1, 4)
    first = next(iter(groups.values()))
    level = -min(2, *(y.tree.levels for group in groups.values() for y in group.coefficients))
    child, parent = (
        float(np.quantile(abs(v), q))
        for v, q in zip(pairs_with_parents(first.coefficients, level), (0.999, 0.99), strict=True)
    )
    limits = (first.example.min(), first.example.max()) if np.ptp(first.example) else None
    width = max(int(y.tree.split(y.inside)[level].sum(axis=-1).max()) for y in first.coefficients)
    for (name, group), row in zip(groups.items(), rows, strict=True):
        image(group.example, f"{name}: one of {len(group.coefficients)}", limits=limits, ax=row[0])
        bow_tie(group.coefficients, level, limit=parent, ax=row[1]).set_title("Child given parent")
        for distance, ax in zip((1, max(min(32, width // 2), 1)), row[2:], strict=True):
            if distance < width:
                joint_contours(group.coefficients, distance, level, ax=ax)
        subband = pairs_with_parents(group.coefficients, level)[0]
        log_histogram(subband, label=name, limit=child, gaussian=group is first, ax=last[0]).set_title(
            "Marginal density"
        )
        for (key, values), ax in zip(group.figures().items(), last[1:], strict=True):
            ax.plot(values, "o-", label=literal(name))
            scale = "log" if key != "persistence" and (values > 0).all() else "linear"
            ax.set(title=_TITLES[key], xlabel="level, from the coarsest", xticks=range(len(values)), yscale=scale)
            add_legend(ax)
    return figure
