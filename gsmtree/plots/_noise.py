"""One figure of a noise: its level by brightness, its spectrum, and its level by place."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gsmtree.plots._axes import add_legend
from gsmtree.signals import Noise
from gsmtree.signals._noise_parts import curves_of
from gsmtree.signals._spectrum import ring_mean

_PANEL_INCHES = 3.6
_GRID_SIDE = 128
_MOST_CHANNELS = 8
_PHOTONS_SHOWN = 100


def noise(noise: Noise, *, figure: Figure | None = None) -> Figure:
    """Draw a noise's standard deviation by brightness, and its power by frequency, for each channel.

    An image's spectrum is also drawn in two dimensions, where streaks show; and so is any `field`.

    Parameters
    ----------
    noise
        Any `Noise`, such as a posterior's or that of `estimate_noise`.
    figure
        An empty figure to draw on. By default a new one is made.

    Returns
    -------
    Figure
        The figure, with two to four panels.
    """
    if not isinstance(noise, Noise):
        raise TypeError(f"noise must be a Noise, such as a posterior's .noise, got {type(noise).__name__}")
    panels = [_draw_levels, _draw_spectra]
    if _ndim(noise) == 2:
        panels.append(_draw_plane)
    if noise.field is not None:
        panels.append(_draw_field)

    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(_PANEL_INCHES * len(panels), _PANEL_INCHES), layout="constrained")
    for draw, ax in zip(panels, figure.subplots(1, len(panels)), strict=True):
        draw(noise, ax)
    return figure


def _draw_levels(noise: Noise, ax: Axes) -> None:
    for c, curve in enumerate(curves_of(noise, noise.channels or 1)[:_MOST_CHANNELS]):
        if noise.brightness is None:
            ax.axhline(curve.sigma[0], color=f"C{c}", label=_label(noise, c))
            ax.set_xticks([])
            continue
        first, last = curve.brightness[[0, -1]]
        if curve.sigma[0] == 0:  # the knots of photon noise may be one photon apart
            last = max(last, first + _PHOTONS_SHOWN * curve.unit * curve.variances[1] / curve.knots[1])
        brightness = np.linspace(first, last, 200)
        ax.plot(brightness, curve.std(brightness), label=_label(noise, c))
    ax.set(xlabel="brightness", ylabel="standard deviation", ylim=(0, 1.1 * ax.get_ylim()[1]))
    add_legend(ax)


def _draw_spectra(noise: Noise, ax: Axes) -> None:
    frequencies = 2 ** np.arange(-6, -0.9, 0.5)
    for c, weights in enumerate(np.eye(noise.channels or 1)[:_MOST_CHANNELS]):
        power = noise.power((_GRID_SIDE,) * _ndim(noise), weights)
        ax.loglog(frequencies, [ring_mean(power, frequency) for frequency in frequencies], label=_label(noise, c))
    ax.set(xlabel="cycles a sample", ylabel="power over that of white noise")


def _draw_plane(noise: Noise, ax: Axes) -> None:
    power = np.fft.fftshift(noise.power((_GRID_SIDE, _GRID_SIDE)))
    picture = ax.imshow(power, norm="log", extent=(-0.5, 0.5, 0.5, -0.5))
    ax.figure.colorbar(picture, ax=ax, shrink=0.7, label="power")
    ax.set(xlabel="cycles a pixel, across", ylabel="cycles a pixel, down")


def _draw_field(noise: Noise, ax: Axes) -> None:
    assert noise.field is not None
    picture = ax.imshow(np.atleast_2d(noise.field), aspect="auto")
    ax.figure.colorbar(picture, ax=ax, shrink=0.7, label="factor by place")
    ax.set(xticks=[], yticks=[])


def _ndim(noise: Noise) -> int:
    """The number of axes of the spectrum. White noise is drawn as if it had one."""
    return 1 if noise.is_white else noise.spectra[0].ndim


def _label(noise: Noise, c: int) -> str | None:
    if noise.channels is None:
        return None
    return f"{'site' if noise.mosaic else 'channel'} {c}"
