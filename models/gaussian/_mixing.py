"""Numerics for mixing laws: positive stable quantiles, and a table of quantiles that JAX can differentiate."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray
from scipy import special

_RESOLVED = 6.0  # normal scores beyond this are probabilities under 1e-9, which an FFT's rounding blurs
_X_KNOTS, _X_END, _SHAPE_KNOTS = 161, 8.0, 96


def stable_log_quantiles(index: float, x: NDArray, tilt: float = 0.0) -> NDArray:
    """log F^-1(Phi(x)) for the positive stable v with E[exp(-t v)] = exp(-t^index), its density weighted by v^tilt.

    The moments are E[v^s] = Gamma(1 - s / index) / Gamma(1 - s). At imaginary s that is the characteristic function
    of log v, so one FFT gives its distribution function.
    """
    import scipy.interpolate

    step, low = (1 - index) / 16 / index, -6 * (1 - index) / index - 3 / index * (tilt < 0) - 1
    size = 1 << math.ceil(math.log2((36 / (index - tilt) - low) / step))
    w = 2 * np.pi * np.fft.fftfreq(size, step)
    s = tilt + 1j * w
    log_moments = special.loggamma(1 - s / index) - special.loggamma(1 - s)
    mass = np.fft.fft(np.exp(log_moments - log_moments[0] - 1j * w * low) * np.sinc(w * step / 2 / np.pi)).real / size
    below, above = np.cumsum(mass)[:-1], np.cumsum(mass[::-1])[::-1][1:]
    scores = np.where(below < 0.5, special.ndtri(np.clip(below, 1e-13, 1)), -special.ndtri(np.clip(above, 1e-13, 1)))
    kept = np.abs(scores) < _RESOLVED + 0.5
    quantile = scipy.interpolate.CubicSpline(scores[kept], (low + step * (np.arange(size - 1) + 0.5))[kept])
    inner = np.clip(x, -_RESOLVED, _RESOLVED)
    power_tail = (special.log_ndtr(-_RESOLVED) - special.log_ndtr(-x)) / (index - tilt)
    return quantile(inner) + np.where(x > _RESOLVED, power_tail, quantile(inner, 1) * (x - inner))


@dataclass(frozen=True, eq=False)
class Surface:
    """A function of a shape and of x, as a cubic spline in both. In x it goes on as a straight line past its knots."""

    coefficients: NDArray
    low: float
    high: float

    @classmethod
    def through(cls, function: Callable[[float, NDArray], NDArray], low: float, high: float) -> Surface:
        import scipy.ndimage

        # The spline mirrors its table. Spare knots keep that from the ends of x, and for shapes that are spaced like
        # Chebyshev points the mirror image is the true continuation.
        spare = 12
        x = _X_END * (2 * np.arange(-spare, _X_KNOTS + spare) / (_X_KNOTS - 1) - 1)
        shapes = low * (high / low) ** ((1 - np.cos(np.linspace(0, np.pi, _SHAPE_KNOTS))) / 2)
        table = scipy.ndimage.spline_filter(np.array([function(shape, x) for shape in shapes]), mode="mirror")
        return cls(np.pad(table, ((1, 1), (0, 0)), "reflect")[:, spare - 1 : 1 - spare], low, high)

    def __call__(self, shape: Any, x: Array) -> Array:
        cosine = 1 - 2 * jnp.log(shape / self.low) / math.log(self.high / self.low)
        row, by_shape = _basis(jnp.arccos(jnp.clip(cosine, -1 + 1e-7, 1 - 1e-7)) / np.pi, _SHAPE_KNOTS)
        column, by_x = _basis((x + _X_END) / (2 * _X_END), _X_KNOTS)
        table = jnp.asarray(self.coefficients, jnp.result_type(float))
        return sum(u * sum(v * table[row + i][column + j] for j, v in enumerate(by_x)) for i, u in enumerate(by_shape))  # type: ignore[return-value]


def _basis(position: Array, knots: int) -> tuple[Array, list[Array]]:
    """The first of the four B-splines that cover a position in [0, 1], and their values, extended linearly outside."""
    place = position * (knots - 1)
    first = jnp.clip(jnp.floor(place), 0, knots - 2)
    offset = place - first
    t = jnp.where(offset < 0, 0, jnp.where(offset > 1, 1, offset))
    values = (1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, -3 * t**3 + 3 * t**2 + 3 * t + 1, t**3
    slopes = -3 * (1 - t) ** 2, 9 * t**2 - 12 * t, -9 * t**2 + 6 * t + 3, 3 * t**2
    return first.astype(jnp.int32), [(v + s * (offset - t)) / 6 for v, s in zip(values, slopes, strict=True)]
