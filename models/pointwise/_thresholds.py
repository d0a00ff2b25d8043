"""Hard and soft thresholds, and the ways to choose them. Every threshold T here is in units of sigma.

    soft    e = max(t - T, 0)
    hard    e = t where t > T, and 0 elsewhere

The universal and minimax thresholds are from Donoho and Johnstone (1994), SURE from Donoho and Johnstone (1995), and
BayesShrink from Chang, Yu and Vetterli (2000).
"""

import functools
import math
from typing import ClassVar

import equinox as eqx
import scipy.special
from jax import Array

from gsmtree._checks import LARGEST_COUNT, whole_number
from gsmtree.models._declared import parameter
from gsmtree.models._parameters import Parameter, plain
from gsmtree.models._spaces import NOT_NEGATIVE
from gsmtree.models.pointwise._rule import Rule
from gsmtree.models.pointwise._subband import Subband, namespace


def soft(t: Array, threshold: Parameter) -> Array:
    """max(t - threshold, 0), on NumPy's arrays or JAX's."""
    return namespace(t).maximum(t, threshold) - threshold


def universal_threshold(count: int) -> float:
    """sqrt(2 log count), which the largest of so many standard normals seldom exceeds."""
    return math.sqrt(2 * math.log(count))


class Soft(Rule):
    """The soft threshold, e = max(t - threshold, 0).

    Parameters
    ----------
    threshold
        What is taken off the size of every coefficient, in units of sigma.
    """

    threshold: Parameter = parameter(NOT_NEGATIVE, default=1.5)
    tabulated: ClassVar = False

    def shrink(self, t: Array) -> Array:
        return soft(t, self.threshold)


class Hard(Rule):
    """The hard threshold, which keeps a coefficient whole or sets it to 0.

    Parameters
    ----------
    threshold
        The size that a coefficient must exceed to be kept, in units of sigma.
    """

    threshold: Parameter = parameter(NOT_NEGATIVE, default=3.0)
    tabulated: ClassVar = False

    def shrink(self, t: Array) -> Array:
        is_kept = t > self.threshold
        return t * is_kept


class _ByCount(Rule):
    """A threshold that depends on the number of coefficients alone.

    Parameters
    ----------
    count
        The number of coefficients that the threshold is chosen for. By default it is the whole signal's.
    """

    count: int | None = eqx.field(static=True, converter=plain, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.count is not None:
            whole_number("count", self.count, most=LARGEST_COUNT)

    def guess(self, band: Subband) -> dict[str, Parameter]:
        count = band.count if self.count is None else self.count
        return {"threshold": self.threshold_for(count)}

    @staticmethod
    def threshold_for(count: int) -> float:
        """The threshold that the rule chooses for a signal of some size.

        Parameters
        ----------
        count
            The number of coefficients.

        Returns
        -------
        float
            The threshold, in units of sigma.
        """
        return universal_threshold(count)


class Universal(_ByCount, Soft):
    """VisuShrink: the soft threshold that pure noise seldom exceeds (Donoho and Johnstone, 1994).

    Parameters
    ----------
    threshold
        In units of sigma. If unset, it is sqrt(2 log count).
    """

    threshold: Parameter = parameter(NOT_NEGATIVE)


class UniversalHard(_ByCount, Hard):
    """The hard threshold that pure noise seldom exceeds (Donoho and Johnstone, 1994).

    Parameters
    ----------
    threshold
        In units of sigma. If unset, it is sqrt(2 log count).
    """

    threshold: Parameter = parameter(NOT_NEGATIVE)


class Minimax(_ByCount, Soft):
    """The soft threshold whose worst risk is the least multiple of an oracle's (Donoho and Johnstone, 1994).

    Parameters
    ----------
    threshold
        In units of sigma. If unset, it is the root T of 2 (count + 1) (Phi(-T) - T phi(T) / (1 + T^2)) = 1, where phi
        and Phi are the standard normal density and distribution function.

    Examples
    --------
    >>> round(Minimax.threshold_for(1024), 4)
    2.2262
    """

    threshold: Parameter = parameter(NOT_NEGATIVE)

    @staticmethod
    @functools.lru_cache(maxsize=64)
    def threshold_for(count: int) -> float:
        from scipy.optimize import brentq

        def residual(T: float) -> float:
            phi = math.exp(-(T**2) / 2) / math.sqrt(2 * math.pi)
            return 2 * (count + 1) * (scipy.special.ndtr(-T) - T * phi / (1 + T**2)) - 1

        return brentq(residual, 0, 10, xtol=1e-14)


class Sure(Soft):
    """The soft threshold that minimises Stein's unbiased risk estimate in each subband (Donoho and Johnstone, 1995).

    Parameters
    ----------
    threshold
        In units of sigma. If unset, it is the T with the least sum of min(t, T)^2, less twice the number of t up to T.
    """

    threshold: Parameter = parameter(NOT_NEGATIVE)

    def guess(self, band: Subband) -> dict[str, Parameter]:
        xp = band.xp
        n = band.seen.size

        # The risk is least at 0 or at one of the sizes. Candidate k sets the k smallest to 0.
        candidates = xp.append(0, xp.sort(band.seen))
        k = xp.arange(n + 1)
        squares = candidates * candidates
        risks = xp.cumsum(squares) + (n - k) * squares - 2 * k
        return {"threshold": candidates[xp.argmin(risks)]}


class HybridSure(Sure):
    """SureShrink: `Sure`, except in a subband that is too sparse for it (Donoho and Johnstone, 1995).

    Parameters
    ----------
    threshold
        In units of sigma. If unset, it is `Sure`'s for a subband of n values whose mean(t^2) - 1 exceeds
        log(n)^1.5 / sqrt(n), and sqrt(2 log n) for any other.
    """

    def guess(self, band: Subband) -> dict[str, Parameter]:
        n = band.seen.size
        is_dense = band.power - 1 > math.log(n) ** 1.5 / math.sqrt(n)
        sure_threshold = super().guess(band)["threshold"]
        return {"threshold": band.xp.where(is_dense, sure_threshold, universal_threshold(n))}


class BayesShrink(Rule):
    """The soft threshold sigma^2 / sqrt(variance), in the signal's units (Chang, Yu and Vetterli, 2000).

    Parameters
    ----------
    variance
        The clean coefficients' variance, in the signal's units squared. If unset, it is the subband's less the noise's.
    """

    variance: Parameter = parameter(unit=2)
    tabulated: ClassVar = False

    def guess(self, band: Subband) -> dict[str, Parameter]:
        return {"variance": band.variance}

    def shrink(self, t: Array) -> Array:
        return soft(t, self.variance**-0.5)
