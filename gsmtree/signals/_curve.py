"""The noise's variance as a function of brightness, and the transform that makes it 1 everywhere.

The variance v is linear between knots. The stabilising transform is f(y) = integral of dy / sqrt(v).
From a knot at y0, with the variance v0 and the slope s after it, both ways have a closed form:

    f(y) - f(y0) = 2 (y - y0) / (sqrt(v0) + sqrt(v(y)))
    y - y0       = sqrt(v0) t + s t^2 / 4                    with t = f(y) - f(y0)

Anscombe's 3/8 of a photon becomes v + (3/8) s^2, as the slope is the gain.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

_Values = Float[np.ndarray, "..."]

# As a fraction of the largest variance, so that the transform is finite where the noise vanishes.
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Curve:
    """One channel's noise level. Brightness is kept in units of the largest sigma, so that no square overflows.

    Attributes
    ----------
    origin, unit
        The first knot, and the largest sigma. A brightness y is kept as (y - origin) / unit.
    knots, variances
        In those units.
    """

    origin: float
    unit: float
    knots: Float[np.ndarray, "knots"]
    variances: Float[np.ndarray, "knots"]

    @classmethod
    def of(cls, brightness: Float[np.ndarray, "knots"], sigma: Float[np.ndarray, "knots"]) -> Curve:
        """The curve through these standard deviations."""
        unit = float(sigma.max()) or 1.0
        return cls(float(brightness[0]), unit, (brightness - brightness[0]) / unit, np.square(sigma / unit))

    @classmethod
    def constant(cls, sigma: float) -> Curve:
        return cls.of(np.zeros(1), np.array([sigma]))

    @property
    def brightness(self) -> Float[np.ndarray, "knots"]:
        """The knots, in the signal's units."""
        return self.origin + self.unit * self.knots

    @property
    def sigma(self) -> Float[np.ndarray, "knots"]:
        """The standard deviation at each knot, in the signal's units."""
        return self.unit * np.sqrt(self.variances)

    @property
    def is_constant(self) -> bool:
        return bool((self.variances == self.variances[0]).all())

    def times(self, factor: float) -> Curve:
        """The curve of noise that is so many times as large."""
        return Curve.of(self.brightness, factor * self.sigma)

    @property
    def is_noiseless(self) -> bool:
        return not self.variances.any()

    def std(self, clean: _Values) -> _Values:
        """The noise's standard deviation at these clean values."""
        _, distance, variance, slope = self._pieces((clean - self.origin) / self.unit, self.knots)
        return self.unit * np.sqrt(np.maximum(variance + slope * distance, 0))

    def for_stabilising(self) -> Curve:
        """The curve with Anscombe's term, and with no variance of 0."""
        after = self._slopes()
        before = np.concatenate([after[:1], after[:-1]])
        gains = np.minimum(np.abs(before), np.abs(after))
        variances = np.maximum(self.variances + 3 / 8 * gains**2, _LEAST_VARIANCE)
        return Curve(self.origin, self.unit, self.knots, variances)

    def stabilised(self, y: _Values) -> _Values:
        """f(y), which is 0 at the first knot."""
        piece, distance, variance, slope = self._pieces((y - self.origin) / self.unit, self.knots)
        mean_std = (np.sqrt(variance) + np.sqrt(variance + slope * distance)) / 2
        return self._stabilised_knots()[piece] + distance / mean_std

    def unstabilised(self, z: _Values) -> _Values:
        """The y for which f(y) = z."""
        piece, t, variance, slope = self._pieces(z, self._stabilised_knots())
        y = self.knots[piece] + np.sqrt(variance) * t + slope * t**2 / 4
        return self.origin + self.unit * y

    def _slopes(self) -> Float[np.ndarray, "knots"]:
        """After each knot. Beyond the last, the variance goes on rising if it rose, and never falls."""
        between = np.diff(self.variances) / np.diff(self.knots)
        return np.append(between, between[-1:].max(initial=0))

    def _stabilised_knots(self) -> Float[np.ndarray, "knots"]:
        stds = np.sqrt(self.variances)
        steps = 2 * np.diff(self.knots) / (stds[:-1] + stds[1:])
        return np.concatenate([[0], np.cumsum(steps)])

    def _pieces(self, values: _Values, starts: Float[np.ndarray, "knots"]) -> tuple[np.ndarray, ...]:
        """For each value: its piece, how far into it the value lies, and the piece's first variance and slope."""
        piece = np.maximum(np.searchsorted(starts, values, side="right") - 1, 0)
        distance = values - starts[piece]
        slope = np.where(distance < 0, 0, self._slopes()[piece])
        return piece, distance, self.variances[piece], slope
