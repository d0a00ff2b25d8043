"""Rules that multiply each coefficient by a gain, which its subband or its neighbourhood sets.

    JamesStein     e = t max(1 - (n - 2) / sum(t^2), 0), over the subband's n values
    LocalWiener    e = t max(1 - 1 / mean(t^2), 0), over a window around the coefficient

The first is from James and Stein (1961). The second is a baseline in Wainwright et al. (2001).
"""

from typing import ClassVar

import equinox as eqx
from jax import Array

from gsmtree._checks import WIDEST_WINDOW, odd_number
from gsmtree.models._declared import parameter
from gsmtree.models._parameters import Parameter, plain
from gsmtree.models._spaces import Interval
from gsmtree.models.pointwise._rule import Rule
from gsmtree.models.pointwise._subband import Subband


class JamesStein(Rule):
    """One gain for a whole subband, chosen with no prior (James and Stein, 1961).

    Parameters
    ----------
    gain
        The factor on every coefficient, from 0 to 1. If unset, it is max(1 - (n - 2) / sum(t^2), 0) for a subband of
        n values, and 1 if n is under 3.
    """

    gain: Parameter = parameter(Interval(0, 1, closed="[]"))
    tabulated: ClassVar = False

    def guess(self, band: Subband) -> dict[str, Parameter]:
        n = band.seen.size
        if n < 3:
            return {"gain": 1.0}
        sum_of_squares = n * band.power
        return {"gain": 1 - (n - 2) / band.xp.maximum(sum_of_squares, n - 2)}

    def shrink(self, t: Array) -> Array:
        return t * self.gain


class LocalWiener(Rule):
    """Wiener's gain v / (1 + v), with the clean variance v estimated around each coefficient.

    Parameters
    ----------
    window
        The side of the square that v comes from, in coefficients. It must be odd.
    """

    window: int = eqx.field(static=True, converter=plain, default=5)
    tabulated: ClassVar = False

    def __check_init__(self) -> None:
        odd_number("window", self.window, most=WIDEST_WINDOW)

    def shrink(self, t: Array) -> Array:
        return t

    def adapt(self, e: Array, band: Subband) -> Array:
        local_power = band.window_sum(band.t * band.t, self.window) / self.window**band.axes
        return e * (1 - 1 / band.xp.maximum(local_power, 1))
