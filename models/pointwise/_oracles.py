"""Rules that are told the clean signal. They cannot denoise anything new, but they bound what a kind of rule can do."""

from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from gsmtree.models._parameters import as_parameter
from gsmtree.models.pointwise._rule import Rule
from gsmtree.models.pointwise._subband import Subband
from gsmtree.models.pointwise._thresholds import soft


class Oracle(Rule):
    """`clean` is the clean signal for `denoise`, and the clean coefficients when the rule is called on an array."""

    clean: Any = None
    tabulated: ClassVar = False

    def __post_init__(self) -> None:
        self.clean = None if self.clean is None else as_parameter("clean", self.clean)
        super().__post_init__()

    @property
    def reference(self) -> Any:
        return self.clean

    def given(self, clean: Any) -> Self:
        return self.replace(clean=clean)

    def shrink(self, t: Array) -> Array:
        return t

    def _truth(self, band: Subband) -> Any:
        if band.clean is None:
            raise ValueError(f"an oracle needs the clean signal: pass {self.label}(clean), or --reference in a command")
        return band.clean


class OracleWiener(Oracle):
    """The best gain for each coefficient: b^2 / (b^2 + sigma^2)."""

    def adapt(self, e: Array, band: Subband) -> Array:
        return e * (1 - 1 / (1 + self._truth(band) ** 2))


class OracleBinary(Oracle):
    """Keep exactly the coefficients with |b| > sigma. Its risk is 1 to 2 times `OracleWiener`'s."""

    def adapt(self, e: Array, band: Subband) -> Array:
        return e * (abs(self._truth(band)) > 1)


class OracleThreshold(Oracle):
    """The soft threshold with the least true squared error in each subband."""

    def adapt(self, e: Array, band: Subband) -> Array:
        xp = band.xp
        order = xp.argsort(-band.t.ravel())
        t, b = (values.ravel()[order].astype(float) for values in (band.t, self._truth(band)))
        # While the k largest are kept, the error is a parabola in the threshold.
        k, noise = np.arange(1, t.size + 1), xp.cumsum(t - b)
        best = xp.clip(noise / k, xp.append(t[1:], 0), t)
        zeroed = xp.append(xp.cumsum(b[:0:-1] ** 2)[::-1], 0)
        errors = xp.cumsum((t - b) ** 2) - 2 * best * noise + k * best**2 + zeroed
        return soft(e, best[xp.argmin(errors)].astype(e.dtype))
