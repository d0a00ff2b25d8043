"""A function f(shape, x) that only SciPy can compute, as a table that JAX can differentiate.

    f(shape, x) = sum over i and j of coefficients[i, j] B_i(shape) B_j(x)

The B are cubic B-splines, of which four are not 0 at any point. The knots are evenly spaced in x,
and spaced like Chebyshev points in log shape.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmtree.models._parameters import Parameter

_SHAPE_KNOTS = 96
_X_KNOTS = 161
_LAST_X = 8.0  # the knots run from minus this x to this x
_SPARE_X_KNOTS = 12  # beyond each end, while the coefficients are found
_COSINE_MARGIN = 1e-7  # keeps clear of -1 and 1, where the slope of arccos is infinite


@dataclass(frozen=True, eq=False)
class SplineTable:
    """A cubic spline in a shape from `low` to `high`, and in x. Past its knots it is straight in x."""

    coefficients: NDArray  # a row for each knot in shape, a column for each in x, and one more all round
    low: float
    high: float

    @classmethod
    def of(cls, function: Callable[[float, NDArray], NDArray], low: float, high: float) -> SplineTable:
        """The spline that interpolates `function(shape, x)` at the knots."""
        import scipy.ndimage

        angles = np.linspace(0, np.pi, _SHAPE_KNOTS)
        shapes = low * (high / low) ** ((1 - np.cos(angles)) / 2)
        x_knots = np.arange(-_SPARE_X_KNOTS, _X_KNOTS + _SPARE_X_KNOTS)
        x = _LAST_X * (2 * x_knots / (_X_KNOTS - 1) - 1)
        values = np.array([function(shape, x) for shape in shapes])

        # The filter mirrors the table at its edges. In the angle, the mirror image is the true
        # continuation. In x it is not, so the spare knots keep it away from the part that is used.
        coefficients = scipy.ndimage.spline_filter(values, mode="mirror")
        coefficients = np.pad(coefficients, ((1, 1), (0, 0)), "reflect")
        unused = _SPARE_X_KNOTS - 1
        return cls(coefficients[:, unused:-unused], low, high)

    def __call__(self, shape: Parameter, x: Array) -> Array:
        cosine = 1 - 2 * jnp.log(shape / self.low) / math.log(self.high / self.low)
        angle = jnp.arccos(jnp.clip(cosine, -1 + _COSINE_MARGIN, 1 - _COSINE_MARGIN))
        first_row, row_weights = _b_splines(angle / np.pi, _SHAPE_KNOTS)
        first_column, column_weights = _b_splines((x + _LAST_X) / (2 * _LAST_X), _X_KNOTS)
        table = jnp.asarray(self.coefficients, jnp.result_type(float))

        total = jnp.zeros(())
        for i, row_weight in enumerate(row_weights):
            row = table[first_row + i]
            along_x = sum(weight * row[first_column + j] for j, weight in enumerate(column_weights))
            total = total + row_weight * along_x
        return total


def _b_splines(position: Array, knots: int) -> tuple[Array, list[Array]]:
    """The number of the first B-spline that covers a position in [0, 1], and the values of all four.

    Outside [0, 1] the values go on along their tangents.
    """
    in_knots = position * (knots - 1)
    first = jnp.clip(jnp.floor(in_knots), 0, knots - 2)
    offset = in_knots - first

    # jnp.clip would give a wrong second derivative exactly on a knot.
    t = jnp.where(offset < 0, 0, jnp.where(offset > 1, 1, offset))

    # Six times the B-splines at t, and their slopes.
    values = [
        (1 - t) ** 3,
        3 * t**3 - 6 * t**2 + 4,
        -3 * t**3 + 3 * t**2 + 3 * t + 1,
        t**3,
    ]
    slopes = [
        -3 * (1 - t) ** 2,
        9 * t**2 - 12 * t,
        -9 * t**2 + 6 * t + 3,
        3 * t**2,
    ]
    overshoot = offset - t
    weights = [(value + slope * overshoot) / 6 for value, slope in zip(values, slopes, strict=True)]
    return first.astype(jnp.int32), weights
