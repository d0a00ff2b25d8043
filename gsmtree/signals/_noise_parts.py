"""The parts of a `Noise`: how each is checked, laid over a signal, and put in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import scipy.ndimage
from jaxtyping import Float
from numpy.typing import ArrayLike, NDArray

from gsmtree.signals._curve import Curve
from gsmtree.signals._mosaic import to_sites
from gsmtree.signals._signal import Signal

if TYPE_CHECKING:
    from gsmtree.signals._noise import Noise

_Table = Float[np.ndarray, "channels knots"]

_CORRELATION_TOLERANCE = 1e-6
_MOST_SAMPLES = 2**18  # for a mean
_MOST_LISTED = 4  # channels, or knots of a curve, in a summary


def checked_curves(sigma: ArrayLike, brightness: ArrayLike | None) -> tuple[_Table, _Table | None]:
    """`sigma` and `brightness` as tables of one shape."""
    sigmas = _finite("sigma", sigma, axes=(0, 1) if brightness is None else (1, 2))
    if sigmas.min() < 0:
        raise ValueError(f"sigma must be 0 or more, got {sigmas.min():g}")
    if brightness is None:
        return sigmas.reshape(-1, 1), None

    knots = _finite("brightness", brightness, axes=(1, 2))
    if knots.shape[-1] < 2 or (np.diff(knots) <= 0).any():
        raise ValueError(f"brightness must rise through two or more values, got {knots.tolist()}")
    sigmas, knots = np.atleast_2d(sigmas, knots)
    if sigmas.shape[1] != knots.shape[1] or len({len(sigmas), len(knots), 1}) > 2:
        raise ValueError(f"sigma must have a value for each brightness, got shapes {sigmas.shape} and {knots.shape}")
    sigmas, knots = np.broadcast_arrays(sigmas, knots)
    return sigmas.copy(), knots.copy()


def checked_mixing(
    correlation: ArrayLike | None, mixing: ArrayLike | None
) -> Float[np.ndarray, "channels sources"] | None:
    """The mixing matrix, with rows of length 1. That of a correlation is its symmetric root."""
    if correlation is not None and mixing is not None:
        raise ValueError("give correlation or mixing, as each implies the other; got both")
    if correlation is not None:
        mixing = _root_of_correlation(_finite("correlation", correlation, axes=(2,)))
    if mixing is None:
        return None

    matrix = _finite("mixing", mixing, axes=(2,))
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    if not lengths.all():
        raise ValueError("mixing must have no row of zeros; give a channel without noise a sigma of 0")
    return matrix / lengths


def checked_field(field: ArrayLike | None) -> Float[np.ndarray, "*cells"] | None:
    if field is None:
        return None
    factors = _finite("field", field, axes=(1, 2))
    if factors.min() <= 0:
        raise ValueError(f"field must be above 0, got {factors.min():g}")
    return factors


def channels_for(noise: Noise, signal: Signal) -> Float[np.ndarray, "channels *sides"]:
    """A signal's channels as the noise counts them. A signal that it cannot describe is refused."""
    count, *sides = signal.channels.shape
    if noise.mosaic and (count > 1 or len(sides) != 2):
        raise ValueError(f"noise describes a mosaic, which is an image of one channel, got shape {signal.shape}")
    if not noise.mosaic and noise.channels not in (None, count):
        raise ValueError(f"noise describes {noise.channels} channels, got a signal with {count}")
    if noise.field is not None and noise.field.ndim != len(sides):
        raise ValueError(f"field must have {len(sides)} axes as the signal does, got shape {noise.field.shape}")
    return to_sites(signal.channels) if noise.mosaic else signal.channels


def typical_sigmas(noise: Noise, channels: Float[np.ndarray, "channels *sides"]) -> Float[np.ndarray, "channels"]:
    """The root mean square of the noise's level, over each channel."""
    sigmas = []
    for curve, channel in zip(curves_of(noise, len(channels)), channels, strict=True):
        if curve.is_constant:
            sigmas.append(curve.sigma[0])
        else:
            some = channel[~np.isnan(channel)][:: channel.size // _MOST_SAMPLES * 2 + 1]
            sigmas.append(curve.unit * np.sqrt(np.mean((curve.std(some) / curve.unit) ** 2)))
    return np.array(sigmas) * (1.0 if noise.field is None else np.sqrt(np.mean(noise.field**2)))


def curves_of(noise: Noise, count: int) -> list[Curve]:
    """The curve of each of so many channels."""
    sigma = np.broadcast_to(noise.sigma, (count, noise.sigma.shape[1]))
    brightness = np.broadcast_to(0.0 if noise.brightness is None else noise.brightness, sigma.shape)
    return [Curve.of(*rows) for rows in zip(brightness, sigma, strict=True)]


def stretched(field: Float[np.ndarray, "*cells"], shape: tuple[int, ...]) -> Float[np.ndarray, "*shape"]:
    """A field's value at each sample. It is linear between the centres of its cells."""
    return scipy.ndimage.zoom(field, np.divide(shape, field.shape), order=1, mode="nearest", grid_mode=True)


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
    shown = np.unique(np.linspace(0, len(sigma) - 1, _MOST_LISTED).round().astype(int))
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


def _root_of_correlation(R: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "channels channels"]:
    is_symmetric = R.shape == R.T.shape and np.allclose(R, R.T, atol=_CORRELATION_TOLERANCE)
    if not is_symmetric or not np.allclose(R.diagonal(), 1, atol=_CORRELATION_TOLERANCE):
        raise ValueError(f"correlation must be a symmetric matrix with 1 on its diagonal, got {R.tolist()}")
    variances, U = np.linalg.eigh(R)
    if variances[0] < -_CORRELATION_TOLERANCE:
        raise ValueError(f"correlation must have no negative eigenvalue, got {variances[0]:.3g}")
    return (U * np.sqrt(np.maximum(variances, 0))) @ U.T


def _finite(name: str, value: ArrayLike, axes: tuple[int, ...]) -> NDArray[np.float64]:
    """A copy of the value as floats, if it is real and finite and has one of these numbers of axes."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array; its rows differ in length") from error
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be real numbers, got dtype {array.dtype}")
    if array.ndim not in axes or array.size == 0:
        raise ValueError(f"{name} must have {' or '.join(map(str, axes))} axes and not be empty, got {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, got NaN or infinity")
    return array.astype(float)
