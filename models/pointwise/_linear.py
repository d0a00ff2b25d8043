"""Rules that multiply each coefficient by a gain, which its subband or its neighbourhood sets."""

from typing import Any, ClassVar

import equinox as eqx
from jax import Array

from gsmtree._checks import WIDEST_WINDOW, odd_number
from gsmtree.models._declared import parameter
from gsmtree.models._spaces import Interval
from gsmtree.models.pointwise._rule import Rule
from gsmtree.models.pointwise._subband import Subband


class JamesStein(Rule):
    """The gain max(1 - (n - 2) / sum(t^2), 0) for a subband of n values (James and Stein, 1961)."""

    gain: Any = parameter(Interval(0, 1, "[]"))
    tabulated: ClassVar = False

    def guess(self, band: Subband) -> dict[str, Any]:
        n = band.seen.size
        return {"gain": 1.0 if n < 3 else 1 - (n - 2) / band.xp.maximum(n * band.power, n - 2)}

    def shrink(self, t: Array) -> Array:
        return self.gain * t


class LocalWiener(Rule):
    """Wiener's gain, for the clean variance in a square of side `window` around each coefficient."""

    window: int = eqx.field(static=True, default=5)
    tabulated: ClassVar = False

    def __check_init__(self) -> None:
        odd_number("window", self.window, most=WIDEST_WINDOW)

    def shrink(self, t: Array) -> Array:
        return t

    def adapt(self, e: Array, band: Subband) -> Array:
        power = band.window_sum(band.t * band.t, self.window) / self.window**band.axes
        return e * (1 - 1 / band.xp.maximum(power, 1))
