"""Hard and soft thresholds, and the ways to choose them. Every threshold here is in units of sigma."""

import functools
import math
from typing import Any, ClassVar

import equinox as eqx
import scipy.special
from jax import Array

from gsmtree._checks import LARGEST_COUNT, whole_number
from gsmtree.models._declared import parameter
from gsmtree.models._spaces import NOT_NEGATIVE
from gsmtree.models.pointwise._rule import Rule
from gsmtree.models.pointwise._subband import Subband, namespace


def soft(t: Array, threshold: Any) -> Array:
    """max(t - threshold, 0), on NumPy's arrays or JAX's."""
    return namespace(t).maximum(t, threshold) - threshold


class Soft(Rule):
    """Take `threshold` times sigma off every size."""

    threshold: Any = parameter(NOT_NEGATIVE, default=1.5)
    tabulated: ClassVar = False

    def shrink(self, t: Array) -> Array:
        return soft(t, self.threshold)


class Hard(Rule):
    """Keep a coefficient whole if it is over `threshold` times sigma."""

    threshold: Any = parameter(NOT_NEGATIVE, default=3.0)
    tabulated: ClassVar = False

    def shrink(self, t: Array) -> Array:
        return t * (t > self.threshold)


class _ByCount(Rule):
    """A threshold that depends on the number of coefficients alone: `count`, or by default the signal's."""

    count: int | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.count is not None:
            whole_number("count", self.count, most=LARGEST_COUNT)

    def guess(self, band: Subband) -> dict[str, Any]:
        return {"threshold": self.threshold_for(self.count or band.count)}

    @staticmethod
    def threshold_for(count: int) -> float:
        """sqrt(2 log count), which pure noise seldom exceeds."""
        return math.sqrt(2 * math.log(count))


class Universal(_ByCount, Soft):
    """VisuShrink: the soft threshold sqrt(2 log count) (Donoho and Johnstone, 1994)."""

    threshold: Any = parameter(NOT_NEGATIVE)


class UniversalHard(_ByCount, Hard):
    """The hard threshold sqrt(2 log count)."""

    threshold: Any = parameter(NOT_NEGATIVE)


class Minimax(_ByCount, Soft):
    """The soft threshold whose worst risk is the least multiple of an oracle's (Donoho and Johnstone, 1994).

    Examples
    --------
    >>> round(Minimax.threshold_for(1024), 4)
    2.2262
    """

    threshold: Any = parameter(NOT_NEGATIVE)

    @staticmethod
    @functools.lru_cache(maxsize=64)
    def threshold_for(count: int) -> float:
        """The root of 2 (count + 1) (Phi(-x) - x phi(x) / (1 + x^2)) = 1."""
        from scipy.optimize import brentq

        def excess(x: float) -> float:
            density = math.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
            return 2 * (count + 1) * (scipy.special.ndtr(-x) - x * density / (1 + x**2)) - 1

        return brentq(excess, 0, 10, xtol=1e-14)


class Sure(Soft):
    """The soft threshold with the least unbiased estimate of its risk in each subband (Donoho and Johnstone, 1995)."""

    threshold: Any = parameter(NOT_NEGATIVE)

    def guess(self, band: Subband) -> dict[str, Any]:
        xp, n = band.xp, band.seen.size
        t = xp.append(0, xp.sort(band.seen))
        k, squares = xp.arange(n + 1), t * t
        return {"threshold": t[xp.argmin(xp.cumsum(squares) + (n - k) * squares - 2 * k)]}


class HybridSure(Sure):
    """SureShrink: `Sure`, but the threshold sqrt(2 log n) for a subband of n values that is too sparse for it."""

    def guess(self, band: Subband) -> dict[str, Any]:
        n = band.seen.size
        dense = band.power - 1 > math.log(n) ** 1.5 / math.sqrt(n)
        return {"threshold": band.xp.where(dense, super().guess(band)["threshold"], _ByCount.threshold_for(n))}


class BayesShrink(Rule):
    """The soft threshold sigma^2 / sqrt(variance), for clean coefficients of that variance (Chang et al., 2000)."""

    variance: Any = parameter(unit=2)
    tabulated: ClassVar = False

    def guess(self, band: Subband) -> dict[str, Any]:
        return {"variance": band.variance}

    def shrink(self, t: Array) -> Array:
        return soft(t, self.variance**-0.5)
