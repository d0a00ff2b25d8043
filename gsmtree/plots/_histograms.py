"""Histograms of coefficients, alone and in pairs, as in Wainwright, Simoncelli and Willsky (2001)."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from gsmtree.models import Family
from gsmtree.plots._axes import add_legend, axes_or_new, legend_label
from gsmtree.trees import Coefficients, pairs_apart, pairs_with_parents

# By default a histogram reaches to this quantile of the magnitudes.
MARGINAL_QUANTILE = 0.999
PARENT_QUANTILE = 0.99
_JOINT_QUANTILE = 0.97

# The numbers of bins are odd, so that 0 is the centre of one.
_BINS = 61
_PARENT_BINS = 31
_CHILD_BINS = 41

_CURVE_POINTS = 400
_CONTOURS = 9
_CONTOUR_RATIO = 3.0  # of the density at one contour to that at the next
_LEAST_CONTOUR_COUNT = 3  # contours through emptier bins would show only noise


class Density(Protocol):
    """A law of one variable, such as a `Family` or a frozen distribution of SciPy's."""

    def logpdf(self, c: NDArray, /) -> ArrayLike: ...


def log_histogram(
    subband: ArrayLike,
    families: Iterable[type[Family] | Density] = (),
    *,
    label: str | None = "data",
    limit: float | None = None,
    gaussian: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Plot the density of some coefficients on a log scale, with laws to compare it to.

    Parameters
    ----------
    subband
        The coefficients, in any shape.
    families
        The laws to draw. Each is a class such as `models.StudentT`, which is fitted to the
        coefficients, or anything that has a `logpdf`.
    label
        The histogram's name in the legend.
    limit
        The histogram runs from -limit to limit. By default it covers 99.9% of the coefficients.
    gaussian
        Whether to draw the Gaussian that has the coefficients' variance.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, whose lines are the histogram, the families and the Gaussian, in that order.
    """
    values = np.asarray(subband, float).ravel()
    if values.size == 0 or not np.isfinite(values).all():
        raise ValueError("subband must hold finite values, at least one")
    edges = _bin_edges(limit or _default_limit(values, MARGINAL_QUANTILE), _BINS)
    counts, _ = np.histogram(values, edges)
    density = counts / values.size / np.diff(edges)

    ax = axes_or_new(ax)
    ax.semilogy(_bin_centres(edges), np.where(density > 0, density, np.nan), ".-", label=legend_label(label))

    c = np.linspace(edges[0], edges[-1], _CURVE_POINTS)
    for family in families:
        law = family.fit(values) if isinstance(family, type) else family
        ax.semilogy(c, np.exp(law.logpdf(c)), linewidth=1, label=type(law).__name__)

    variance = np.mean(values**2)
    if gaussian and variance > 0:
        normal_density = np.exp(-(c**2) / 2 / variance) / np.sqrt(2 * np.pi * variance)
        ax.semilogy(c, normal_density, "k:", label="Gaussian")

    shown = density[density > 0] if density.any() else np.ones(1)
    ax.set(xlabel="coefficient", ylabel="density", ylim=(shown.min() / 3, shown.max() * 5))
    add_legend(ax, "lower center")  # under the peak, where no curve runs
    return ax


def bow_tie(
    y: Coefficients | Sequence[Coefficients],
    level: int = -1,
    entry: int = 0,
    *,
    limit: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Show the histogram of a child given its parent, with each column scaled to its own peak.

    It has the shape of a bow tie if a child's variance grows with the magnitude of its parent.

    Parameters
    ----------
    y
        The coefficients of one signal, or a list of several that are pooled.
    level, entry
        The children's subband: its level, of which -1 is the finest, and which of a node's d
        entries it is.
    limit
        The largest parent shown; children are shown up to half of it. By default it covers 99% of
        the parents.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with the parent across and the child upward.
    """
    children, parents = pairs_with_parents(y, level, entry)
    limit = limit or _default_limit(parents, PARENT_QUANTILE)
    parent_edges = _bin_edges(limit, _PARENT_BINS)
    child_edges = _bin_edges(limit / 2, _CHILD_BINS)
    counts, _, _ = np.histogram2d(children, parents, [child_edges, parent_edges])
    column_peaks = np.maximum(counts.max(axis=0), 1)

    ax = axes_or_new(ax)
    ax.pcolormesh(parent_edges, child_edges, counts / column_peaks, cmap="gray", rasterized=True)
    ax.set(xlabel="parent", ylabel="child")
    return ax


def joint_contours(
    y: Coefficients | Sequence[Coefficients],
    distance: int,
    level: int = -1,
    entry: int = 0,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw contours of the joint density of two coefficients that lie `distance` apart.

    A shared multiplier makes the contours circles, and independent multipliers make them a star.

    Parameters
    ----------
    y
        The coefficients of one signal, or a list of several that are pooled.
    distance
        In cells along the subband's last axis. See `trees.pairs_apart` for distance 0.
    level, entry
        The subband: its level, of which -1 is the finest, and which of a node's d entries it is.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, on which each contour is a factor of 3 below the one inside it.
    """
    first, second = pairs_apart(y, distance, level, entry)
    edges = _bin_edges(_default_limit(first, _JOINT_QUANTILE), _BINS)
    counts, _, _ = np.histogram2d(second, first, [edges, edges])
    smoothed = scipy.ndimage.gaussian_filter(counts, sigma=1.0)

    heights = smoothed.max() / _CONTOUR_RATIO ** np.arange(_CONTOURS, 0, -1)
    lowest = min(_LEAST_CONTOUR_COUNT, heights[-1])  # the highest contour is always drawn

    ax = axes_or_new(ax)
    centres = _bin_centres(edges)
    ax.contour(centres, centres, smoothed, heights[heights >= lowest], colors="C0", linewidths=0.9)
    ax.set(aspect="equal", title=f"{distance} apart")
    return ax


def _default_limit(values: NDArray, quantile: float) -> float:
    """A quantile of the magnitudes; or, so as not to be 0, the largest of them, or else 1."""
    magnitudes = np.abs(values)
    return float(np.quantile(magnitudes, quantile) or magnitudes.max() or 1)


def _bin_edges(limit: float, bins: int) -> NDArray:
    return np.linspace(-1, 1, bins + 1) * limit


def _bin_centres(edges: NDArray) -> NDArray:
    return (edges[1:] + edges[:-1]) / 2
