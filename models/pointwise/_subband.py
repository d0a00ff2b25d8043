"""One subband in units of the noise, and the statistics that rules set their parameters from.

The same code serves NumPy's arrays, with which a new size compiles nothing, and JAX's, which can be traced.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

WEAKEST = 1e-3  # the clean variance under which a subband counts as noise alone
_BINS = 512


def namespace(array: Any) -> Any:
    """JAX's NumPy for a JAX array, and NumPy itself for anything else."""
    return jnp if isinstance(array, jax.Array) else np


@dataclass(frozen=True, eq=False)
class Subband:
    """The sizes t = |y| / sigma of a subband's coefficients.

    Attributes
    ----------
    t
        Laid out as in the signal, in its last `axes` axes.
    count
        The number of detail coefficients of the whole signal; or of its samples, if those are fewer.
    seen, weights
        The entries of t that lie on the signal and not on padding, and how many coefficients each stands for.
    oversampled
        Whether it has a coefficient for every sample of the signal.
    clean
        For an oracle: the clean coefficients over sigma, times the sign of y.
    """

    t: Any
    axes: int
    count: int
    seen: Any
    weights: Any = None
    oversampled: bool = False
    clean: Any = None

    BIN_WIDTH: ClassVar = 0.01  # of a histogram, in log(1 + t)

    @classmethod
    def of(cls, t: Any, **details: Any) -> "Subband":
        """A subband that stands alone."""
        return cls(t, t.ndim, t.size, t.ravel(), **details)

    @property
    def xp(self) -> Any:
        """The module that works on its arrays."""
        return namespace(self.t)

    @cached_property
    def largest(self) -> Any:
        """The largest t that is seen, or 1."""
        return self.xp.maximum(self.seen.max(), 1).astype(float)

    @cached_property
    def power(self) -> Any:
        """The mean of t^2."""
        return self._mean(self.seen * self.seen)

    @property
    def variance(self) -> Any:
        """The clean coefficients' variance, at least `WEAKEST`."""
        return self.xp.maximum(self.power - 1, WEAKEST)

    @property
    def kurtosis(self) -> Any:
        """The clean coefficients' kurtosis."""
        squares = (self.seen / self.largest.astype(self.seen.dtype)) ** 2  # so that the fourth power cannot overflow
        v = self.variance
        return self._mean(squares * squares) * (self.largest**2 / v) ** 2 - (6 * self.power - 3) / v / v

    @cached_property
    def histogram(self) -> tuple[Any, Any]:
        """Each bin's root mean square and count. There are always as many bins, even in log(1 + t)."""
        xp, weights = self.xp, 1 if self.weights is None else self.weights
        width = xp.maximum(self.BIN_WIDTH, xp.log1p(self.largest) / (_BINS - 1))
        index, length = (xp.log1p(self.seen) / width).astype(int), {"minlength" if xp is np else "length": _BINS}
        counts = xp.bincount(index, self.weights, **length).astype(float)
        return xp.sqrt(xp.bincount(index, weights * self.seen**2, **length) / xp.maximum(counts, 1)), counts

    def window_sum(self, values: Any, side: int) -> Any:
        """The sum over a square window around each coefficient, mirrored at the edges."""
        for axis in range(values.ndim - self.axes, values.ndim):
            length, before = values.shape[axis], (slice(None),) * axis
            padded = values.take(np.pad(np.arange(length), side // 2, "symmetric"), axis)
            values = sum(padded[*before, k : k + length] for k in range(side))
        return values

    def _mean(self, values: Any) -> Any:
        return self.xp.average(values, weights=self.weights).astype(float)
