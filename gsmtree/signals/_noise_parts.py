"""The parts of a `Noise`: how each is checked, and laid over a signal."""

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
        R = _checked_correlation(_finite("correlation", correlation, axes=(2,)))
        mixing = symmetric_root(R, least_eigenvalue=0)
    if mixing is None:
        return None

    matrix = _finite("mixing", mixing, axes=(2,))
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    if not lengths.all():
        raise ValueError("mixing must have no row of zeros; give a channel without noise a sigma of 0")
    return matrix / lengths


def symmetric_root(
    R: Float[np.ndarray, "channels channels"], least_eigenvalue: float
) -> Float[np.ndarray, "channels channels"]:
    """R^(1/2), once R's eigenvalues have been raised to the least."""
    variances, U = np.linalg.eigh(R)
    return (U * np.sqrt(np.maximum(variances, least_eigenvalue))) @ U.T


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
            stride = channel.size // _MOST_SAMPLES * 2 + 1  # odd, so that it meets more than a few columns
            some = channel[~np.isnan(channel)][::stride]
            sigmas.append(curve.unit * np.sqrt(np.mean((curve.std(some) / curve.unit) ** 2)))
    return np.array(sigmas) * rms_of_field(noise)


def rms_of_field(noise: Noise) -> float:
    """The root mean square of the factor by place."""
    return 1.0 if noise.field is None else float(np.sqrt(np.mean(noise.field**2)))


def curves_of(noise: Noise, count: int) -> list[Curve]:
    """The curve of each of so many channels."""
    sigma = np.broadcast_to(noise.sigma, (count, noise.sigma.shape[1]))
    brightness = np.broadcast_to(0.0 if noise.brightness is None else noise.brightness, sigma.shape)
    return [Curve.of(*rows) for rows in zip(brightness, sigma, strict=True)]


def stretched(field: Float[np.ndarray, "*cells"], shape: tuple[int, ...]) -> Float[np.ndarray, "*shape"]:
    """A field's value at each sample. It is linear between the centres of its cells."""
    return scipy.ndimage.zoom(field, np.divide(shape, field.shape), order=1, mode="nearest", grid_mode=True)


def _checked_correlation(R: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "channels channels"]:
    is_symmetric = R.shape == R.T.shape and np.allclose(R, R.T, atol=_CORRELATION_TOLERANCE)
    if not is_symmetric or not np.allclose(R.diagonal(), 1, atol=_CORRELATION_TOLERANCE):
        raise ValueError(f"correlation must be a symmetric matrix with 1 on its diagonal, got {R.tolist()}")
    least = np.linalg.eigvalsh(R)[0]
    if least < -_CORRELATION_TOLERANCE:
        raise ValueError(f"correlation must have no negative eigenvalue, got {least:.3g}")
    return R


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
