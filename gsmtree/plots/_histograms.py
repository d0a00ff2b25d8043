"""The laws of coefficients, alone and in pairs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.ndimage
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from gsmtree.plots._axes import add_legend, axes_or_new, literal
from gsmtree.trees import pairs_apart, pairs_with_parents


def log_histogram(
    subband: ArrayLike,
    families: Iterable[Any] = (),
    *,
    label: str | None = "data",
    limit: float | None = None,
    gaussian: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """The density of some coefficients from -limit to limit, on a log scale, with a Gaussian of their variance.

    Each of `families` is a class such as `models.StudentT`, which is fitted, or anything that has a `logpdf`.
    """
    values = np.asarray(subband, float).ravel()
    if not values.size or not np.isfinite(values).all():
        raise ValueError("subband must hold finite values, at least one")
    ax, edges = axes_or_new(ax), _edges(values, 0.999, limit)
    centres, fine = (edges[1:] + edges[:-1]) / 2, np.linspace(edges[0], edges[-1], 400)
    density = np.histogram(values, edges)[0] / values.size / np.diff(edges)
    ax.semilogy(centres, np.where(density > 0, density, np.nan), ".-", label=label and literal(label))
    for family in families:
        law = family.fit(values) if isinstance(family, type) else family  # type: ignore[attr-defined]
        ax.semilogy(fine, np.exp(law.logpdf(fine)), linewidth=1, label=type(law).__name__)
    if gaussian and (variance := np.mean(values**2)):
        ax.semilogy(fine, np.exp(-(fine**2) / 2 / variance) / np.sqrt(2 * np.pi * variance), "k:", label="Gaussian")
    seen = density[density > 0] if density.any() else np.ones(1)
    ax.set(xlabel="coefficient", ylabel="density", ylim=(seen.min() / 3, seen.max() * 5))
    return add_legend(ax, "lower center")  # under the peak, where no curve runs


def bow_tie(y: Any, level: int = -1, entry: int = 0, *, limit: float | None = None, ax: Axes | None = None) -> Axes:
    """The histogram of child given parent, with each column scaled to its own peak.

    `y` is `Coefficients` or a list of them, `level` is the children's, and `limit` is the largest parent shown.
    """
    children, parents = pairs_with_parents(y, level, entry)
    ax, across = axes_or_new(ax), _edges(parents, 0.99, limit, 31)
    up = np.linspace(-1, 1, 42) * across[-1] / 2
    counts = np.histogram2d(children, parents, [up, across])[0]
    ax.pcolormesh(across, up, counts / np.maximum(counts.max(axis=0), 1), cmap="gray", rasterized=True)
    ax.set(xlabel="parent", ylabel="child")
    return ax


def joint_contours(y: Any, distance: int, level: int = -1, entry: int = 0, *, ax: Axes | None = None) -> Axes:
    """Contours of the joint density of two coefficients `distance` apart, each a factor of 3 below the last.

    A shared multiplier makes them circles, and independent ones make a star. See `trees.pairs_apart` for distance 0.
    """
    near, far = pairs_apart(y, distance, level, entry)
    ax, edges = axes_or_new(ax), _edges(near, 0.97, None)
    counts = scipy.ndimage.gaussian_filter(np.histogram2d(far, near, [edges, edges])[0], 1.0)
    centres, heights = (edges[1:] + edges[:-1]) / 2, counts.max() / 3.0 ** np.arange(9, 0, -1)
    ax.contour(centres, centres, counts, heights[heights >= min(3, heights[-1])], colors="C0", linewidths=0.9)
    ax.set(aspect="equal", title=f"{distance} apart")
    return ax


def _edges(values: NDArray, share: float, limit: float | None, bins: int = 61) -> NDArray:
    return np.linspace(-1, 1, bins + 1) * (limit or np.quantile(np.abs(values), share) or np.abs(values).max() or 1)
