"""One subband in units of the noise, and the statistics that rules set their parameters from.

With t = |y| / sigma, and noise that is Gaussian and independent of the clean coefficients b:

    v = mean(t^2) - 1                                 the variance of b
    kurtosis = (mean(t^4) - 6 mean(t^2) + 3) / v^2    the kurtosis of b

The same code serves NumPy's arrays, with which a new size compiles nothing, and JAX's, which can be traced.
"""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from gsmtree.models._parameters import Parameter

Values: TypeAlias = NDArray[np.floating] | jax.Array

LEAST_VARIANCE = 1e-3  # the clean variance under which a subband counts as noise alone
_BINS = 512  # of every histogram, so that one compiled program serves all subbands


def namespace(array: Values) -> ModuleType:
    """JAX's NumPy for a JAX array, and NumPy itself for anything else."""
    return jnp if isinstance(array, jax.Array) else np


@dataclass(frozen=True, eq=False)
class Subband:
    """The sizes t = |y| / sigma of a subband's coefficients.

    Attributes
    ----------
    t
        The sizes, laid out as in the signal.
    axes
        How many of t's last axes are the signal's. Those before them count shifts or separate signals.
    count
        The number of detail coefficients of the whole signal; or of its samples, if those are fewer.
    seen : (n,)
        The entries of t that lie on the signal and not on padding. The statistics come from these.
    weights : (n,) or None
        How many coefficients each of `seen` stands for. None means one each.
    oversampled
        Whether the subband has a coefficient for every sample of the signal.
    clean
        For an oracle: the clean coefficients over sigma, times the sign of y, in the shape of t.
    """

    t: Values
    axes: int
    count: int
    seen: Values
    weights: Values | None = None
    oversampled: bool = False
    clean: Values | None = None

    BIN_WIDTH: ClassVar = 0.01  # of a histogram, in log(1 + t)

    @classmethod
    def of(cls, t: Values, **details: Any) -> "Subband":
        """Make a subband that stands alone, with no padding and no signal around it.

        Parameters
        ----------
        t
            The sizes |y| / sigma, in any shape.
        **details
            The fields `weights`, `oversampled` and `clean`, where they differ from their defaults.

        Returns
        -------
        Subband
            One in which every entry of t is seen and counted.
        """
        return cls(t, axes=t.ndim, count=t.size, seen=t.ravel(), **details)

    @property
    def xp(self) -> ModuleType:
        """The module that works on its arrays: `numpy` or `jax.numpy`."""
        return namespace(self.t)

    @cached_property
    def largest(self) -> Values:
        """The largest t that is seen, and at least 1."""
        return self.xp.maximum(self.seen.max(), 1).astype(float)

    @cached_property
    def power(self) -> Parameter:
        """The mean of t^2."""
        return self._mean(self.seen * self.seen)

    @property
    def variance(self) -> Parameter:
        """The clean coefficients' variance over sigma^2, and at least 0.001."""
        return self.xp.maximum(self.power - 1, LEAST_VARIANCE)

    @property
    def kurtosis(self) -> Parameter:
        """The clean coefficients' kurtosis, which is 3 for a Gaussian."""
        v = self.variance
        squares = (self.seen / self.largest.astype(self.seen.dtype)) ** 2  # scaled, so that t^4 cannot overflow
        with_noise = self._mean(squares * squares) * (self.largest**2 / v) ** 2
        return with_noise - (6 * self.power - 3) / v / v

    @cached_property
    def histogram(self) -> tuple[Values, Values]:
        """Each bin's root mean square of t, and its count. There are always 512 bins, even in log(1 + t)."""
        xp = self.xp
        width = xp.maximum(self.BIN_WIDTH, xp.log1p(self.largest) / (_BINS - 1))
        bins = (xp.log1p(self.seen) / width).astype(int)
        counts = self._sum_by_bin(bins, self.weights).astype(float)

        squares = self.seen**2
        if self.weights is not None:
            squares = self.weights * squares
        mean_squares = self._sum_by_bin(bins, squares) / xp.maximum(counts, 1)
        return xp.sqrt(mean_squares), counts

    def window_sum(self, values: Values, side: int) -> Values:
        """Sum over a square window around each coefficient, mirrored at the edges.

        Parameters
        ----------
        values
            A value for each coefficient, in the shape of t.
        side
            The window's length along each of the signal's axes. It must be odd.

        Returns
        -------
        array
            The sums, with the centre included, in the shape of t.
        """
        for axis in range(values.ndim - self.axes, values.ndim):
            length = values.shape[axis]
            mirrored = np.pad(np.arange(length), side // 2, "symmetric")
            padded = values.take(mirrored, axis)

            earlier_axes = (slice(None),) * axis
            shifts = [padded[*earlier_axes, k : k + length] for k in range(side)]
            values = namespace(padded).asarray(sum(shifts))
        return values

    def _mean(self, values: Values) -> Parameter:
        return self.xp.average(values, weights=self.weights).astype(float)

    def _sum_by_bin(self, bins: NDArray[np.integer] | jax.Array, values: Values | None) -> Values:
        """The sum of the values in each bin, or with None the number of entries there."""
        if self.xp is np:
            return np.bincount(bins, values, minlength=_BINS).astype(float, copy=False)
        return jnp.bincount(bins, values, length=_BINS)
