"""Pictures of signals, of their subbands, and of a cascade's multipliers."""

from collections.abc import Callable

import numpy as np
from jax import Array
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from gsmtree.denoising import Posterior
from gsmtree.plots._axes import axes_or_new, literal
from gsmtree.trees import Coefficients

_COLUMN_PITCH = 1.03  # from one subband to the next, in subband widths
_ROW_PITCH = 1.06  # from one level to the next, in subband heights
_FULL_SCALE_QUANTILE = 0.995  # of a level's magnitudes; larger ones are clipped
_LONGEST_STEM = 0.45  # of a row's height, so that rows do not touch
_SMALLEST_MULTIPLIER = 1e-3  # of the largest, since a log scale has no place for 0


def image(
    signal: ArrayLike, title: str = "", *, limits: tuple[float, float] | None = None, ax: Axes | None = None
) -> Axes:
    """Show an image in grey, or a 1-D signal as a line.

    Parameters
    ----------
    signal : (samples,) or (rows, columns)
        The signal.
    title
        The text above it.
    limits
        The values of black and white, or the ends of a line's vertical axis. By default they follow
        the signal, so give the same limits to panels that are compared.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    ax = axes_or_new(ax)
    values = np.asarray(signal)
    if values.ndim == 1:
        ax.plot(values, linewidth=0.7)
        ax.set(ylim=limits, xlim=(0, max(len(values) - 1, 1)))
    else:
        ax.imshow(values, cmap="gray", clim=limits)
        ax.set(xticks=[], yticks=[])
    ax.set_title(literal(title))
    return ax


def pyramid(y: Coefficients, *, ax: Axes | None = None) -> Axes:
    """Show every subband, with each level on its own scale.

    Parameters
    ----------
    y
        The coefficients. Their padding is left out, and of several shifts only the first is shown.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with a row for each level from the coarsest, and a column for each entry.
    """
    ax = axes_or_new(ax)
    top = 0.0
    row_centres = []
    for level in range(y.tree.levels):
        band = _normalised(_visible_band(y, level))
        if band.ndim == 3:
            height, width, _ = band.shape
            _draw_images(ax, band, top)
        else:
            height = width = 1
            _draw_stems(ax, band, top)
        row_centres.append(top + height / 2)
        top += _ROW_PITCH * height

    ax.set(xlim=(0, y.d * _COLUMN_PITCH * width), ylim=(top, 0), xticks=[], ylabel="level", frame_on=False)
    ax.set_yticks(row_centres, map(str, range(y.tree.levels)), fontsize="x-small")
    return ax


def _visible_band(y: Coefficients, level: int) -> NDArray:
    """A level's first shift without its padding, with shape (samples, d) or (rows, columns, d)."""
    band = y.bands[level]
    inside = y.tree.split(y.inside)[level]

    # The axes before the signal's own, if there are any, run over shifts.
    signal_axes = len(y.shape) or min(inside.ndim, 2)
    first_shift = (0,) * (inside.ndim - signal_axes)
    bounding_box = tuple(slice(cells.min(), cells.max() + 1) for cells in inside[first_shift].nonzero())
    return band[first_shift][bounding_box]


def _normalised(band: NDArray) -> NDArray:
    """The band, scaled so that nearly all of it lies from -1 to 1."""
    magnitudes = np.abs(band)
    full_scale = np.quantile(magnitudes, _FULL_SCALE_QUANTILE) or magnitudes.max() or 1
    return band / full_scale


def _draw_images(ax: Axes, band: NDArray, top: float) -> None:
    """Draw a level's 2-D subbands in a row, with a coefficient to each unit square."""
    height, width, d = band.shape
    for entry in range(d):
        left = entry * _COLUMN_PITCH * width
        extent = (left, left + width, top + height, top)
        ax.imshow(band[..., entry], cmap="gray", vmin=-1, vmax=1, extent=extent)


def _draw_stems(ax: Axes, band: NDArray, top: float) -> None:
    """Draw a level's 1-D subbands in a row, with a subband to each unit square."""
    baseline = top + 0.5
    positions = (np.arange(len(band)) + 0.5) / len(band)
    for entry in range(band.shape[-1]):
        tips = baseline - _LONGEST_STEM * band[:, entry].clip(-1, 1)  # the vertical axis points down
        ax.vlines(entry * _COLUMN_PITCH + positions, baseline, tips, linewidth=0.8)


def multipliers(
    posterior: Posterior, h: Callable[[Array], ArrayLike], level: int = -1, *, ax: Axes | None = None
) -> Axes:
    """Show a cascade's estimated multipliers h(x) over the signal, on a log scale.

    Parameters
    ----------
    posterior
        What `infer` returned for a cascade and a signal of one channel.
    h
        The cascade's nonlinearity.
    level
        0 is the coarsest level, and -1 the finest.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, with the root mean square of h(x) over a node's entries as a line or an image.
    """
    if posterior.premultiplier is None:
        raise ValueError("posterior must come from a cascade to have multipliers; pass model='cascade' to infer")
    x = posterior.premultiplier[level]
    magnitudes = np.sqrt(np.mean(np.square(h(x)), axis=0))
    if magnitudes.ndim not in (1, 2):
        raise ValueError(f"posterior must be of one channel to be drawn, got shape {magnitudes.shape}")

    ax = axes_or_new(ax)
    if magnitudes.ndim == 1:
        ax.semilogy(magnitudes, linewidth=0.8)
        ax.set(ylabel="h(x)")
    else:
        floor = _SMALLEST_MULTIPLIER * (magnitudes.max() or 1)
        picture = ax.imshow(np.maximum(magnitudes, floor), cmap="magma", norm="log")
        ax.figure.colorbar(picture, ax=ax, shrink=0.9, label="h(x)")
        ax.set(xticks=[], yticks=[])
    return ax
