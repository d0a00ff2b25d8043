"""A `Noise` in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    from gsmtree.signals._noise import Noise

_MOST_LISTED = 4  # channels, or knots of a curve, in a summary


def outline(noise: Noise) -> str:
    """A noise in one line."""
    low = noise.sigma.min()
    high = noise.sigma.max()
    words = [f"sigma {low:.4g}" if low == high else f"sigma {low:.4g} to {high:.4g}"]
    if noise.brightness is not None:
        words.append("by brightness")
    if noise.field is not None:
        words.append("by place")
    words.append("white" if noise.is_white else "correlated")
    if _is_shared(noise):
        words.append("shared by channels")
    if noise.mosaic:
        words.append("in a mosaic")
    return ", ".join(words)


def summary(noise: Noise) -> str:
    """The outline, and a line for each part."""
    lines = [f"Noise: {outline(noise)}"]
    word = "site" if noise.mosaic else "channel"
    for c, sigma in enumerate(noise.sigma[:_MOST_LISTED]):
        name = "sigma" if len(noise.sigma) == 1 else f"sigma of {word} {c}"
        if noise.brightness is not None:
            lines.append(f"{name}: {_curve_in_words(noise.brightness[c], sigma)}")
        elif len(noise.sigma) > 1:
            lines.append(f"{name}: {sigma[0]:.4g}")
    if len(noise.sigma) > _MOST_LISTED:
        lines.append(f"and {len(noise.sigma) - _MOST_LISTED} more channels")

    if noise.field is not None:
        lines.append(f"factor by place: {noise.field.min():.2f} to {noise.field.max():.2f}")
    if not noise.is_white:
        lines.append(f"correlation of neighbours: {_neighbours_in_words(noise)}")
    if _is_shared(noise):
        pairs = noise.correlation[np.triu_indices(len(noise.correlation), 1)]
        span = dict.fromkeys(f"{value:.2f}" for value in (pairs.min(), pairs.max()))
        lines.append(f"correlation of {word}s: {' to '.join(span)}")
    return "\n  ".join(lines)


def _curve_in_words(brightness: Float[np.ndarray, "knots"], sigma: Float[np.ndarray, "knots"]) -> str:
    evenly_spaced = np.linspace(0, len(sigma) - 1, _MOST_LISTED).round().astype(int)
    shown = np.unique([*evenly_spaced, sigma.argmin(), sigma.argmax()])
    text = ", ".join(f"{sigma[k]:.3g} at {brightness[k]:.4g}" for k in shown)

    # The slope of the variance, factored so that no square overflows.
    gains = np.diff(sigma) / np.diff(brightness) * (sigma[:-1] + sigma[1:])
    if gains[0] > 0 and np.allclose(gains, gains[0], atol=0):
        text += f"; a gain of {gains[0]:.3g}"
    return text


def _neighbours_in_words(noise: Noise) -> str:
    if noise.spectra[0].ndim == 1:
        return f"{np.fft.ifft(noise.power((256,)))[1].real:.2f}"
    covariance = np.fft.ifft2(noise.power((64, 64))).real
    return f"{covariance[1, 0]:.2f} down, {covariance[0, 1]:.2f} across"


def _is_shared(noise: Noise) -> bool:
    return bool(np.triu(noise.correlation, 1).any())
