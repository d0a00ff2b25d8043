"""Rules that are given the clean signal. They cannot denoise anything new, but they bound what a kind of rule can do.

With b the clean coefficient in units of sigma:

    OracleWiener       e = t b^2 / (1 + b^2)
    OracleBinary       e = t where |b| > 1, and 0 elsewhere (Donoho and Johnstone, 1994)
    OracleThreshold    e = max(t - T, 0), with the T that minimises the subband's sum of (e - b)^2
"""

from typing import ClassVar, Self

import numpy as np
from jax import Array

from gsmtree.models._parameters import Parameter, ParameterLike, as_parameter
from gsmtree.models.pointwise._rule import Rule
from gsmtree.models.pointwise._subband import Subband, Values
from gsmtree.models.pointwise._thresholds import soft


class Oracle(Rule):
    """A rule that knows the clean coefficients. All its work is in `adapt`.

    Parameters
    ----------
    clean
        The clean signal for `denoise`, and the clean coefficients when the rule is called on an array. It has the shape
        and the units of the noisy one.
    """

    clean: Parameter | None = None
    tabulated: ClassVar = False

    def __post_init__(self) -> None:
        if self.clean is not None:
            self.clean = as_parameter("clean", self.clean)
        super().__post_init__()

    @property
    def reference(self) -> Parameter | None:
        return self.clean

    def given(self, clean: ParameterLike | None) -> Self:
        return self.replace(clean=clean)

    def shrink(self, t: Array) -> Array:
        return t

    def _clean_of(self, band: Subband) -> Values:
        """The subband's clean coefficients over sigma, times the sign of y."""
        if band.clean is None:
            raise ValueError(f"an oracle needs the clean signal: pass {self.label}(clean), or --reference in a command")
        return band.clean


class OracleWiener(Oracle):
    """The best gain for each coefficient: b^2 / (b^2 + sigma^2)."""

    def adapt(self, e: Array, band: Subband) -> Array:
        b = self._clean_of(band)
        return e * (1 - 1 / (1 + b**2))


class OracleBinary(Oracle):
    """Keep exactly the coefficients with |b| > sigma. Its risk is 1 to 2 times `OracleWiener`'s."""

    def adapt(self, e: Array, band: Subband) -> Array:
        is_kept = band.xp.abs(self._clean_of(band)) > 1
        return e * is_kept


class OracleThreshold(Oracle):
    """The soft threshold with the least true squared error in each subband."""

    def adapt(self, e: Array, band: Subband) -> Array:
        xp = band.xp
        largest_first = xp.argsort(-band.t.ravel())
        t = band.t.ravel()[largest_first].astype(float)
        b = self._clean_of(band).ravel()[largest_first].astype(float)

        # While the k largest are kept, the error is a parabola in the threshold, least at their mean noise t - b.
        k = np.arange(1, t.size + 1)
        noise_sums = xp.cumsum(t - b)
        thresholds = xp.clip(noise_sums / k, xp.append(t[1:], 0), t)

        errors_of_kept = xp.cumsum((t - b) ** 2) - 2 * thresholds * noise_sums + k * thresholds**2
        errors_of_zeroed = xp.append(xp.cumsum(b[:0:-1] ** 2)[::-1], 0)  # the sum of b^2 after the first k
        best = xp.argmin(errors_of_kept + errors_of_zeroed)
        return soft(e, thresholds[best].astype(e.dtype))
