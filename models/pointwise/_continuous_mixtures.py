"""Gaussian scale mixtures b = sqrt(v) N(0, 1) whose variance v has a density (Boubchir, Fadili and Bloyet, 2004).

    BesselK    v = scale z,      where z is gamma, with the density z^(k - 1) exp(-z) / Gamma(k) for the shape k
    Stable     v = scale^2 z,    where z is positive stable, of index alpha / 2

A fine grid of v turns each into a finite mixture.
"""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, log_ndtr

from gsmtree.models._declared import parameter
from gsmtree.models._parameters import Parameter
from gsmtree.models._spaces import Interval, floored_log
from gsmtree.models.gaussian._families import AlphaStable
from gsmtree.models.pointwise._gaussian_mixtures import Mixture
from gsmtree.models.pointwise._subband import Subband

_COMPONENTS = 768
_LARGEST_LOG_Z = 60  # keeps z inside float32's range; the weight of a larger one is 0 anyway

# The stable law's components lie at the quantiles Phi(x) of z, for these normal scores x.
_SCORES = np.linspace(-7, 12, _COMPONENTS)
_LAST_SPLINED_SCORE = 8.0  # beyond it the quantiles follow the tail's power law


class BesselK(Mixture):
    """The posterior mean under the Bessel K form, a Gaussian whose variance is gamma (Boubchir et al., 2004).

    Parameters
    ----------
    shape
        The gamma law's shape, from 0.01 to 100. If unset, it matches the clean kurtosis, which is 3 + 3 / shape.
    scale
        The gamma law's scale, in the signal's units squared. If unset, it matches the clean variance, which is
        shape times scale.
    """

    shape: Parameter = parameter(Interval(0.01, 100, closed="[]"))
    scale: Parameter = parameter(unit=2)

    def guess(self, band: Subband) -> dict[str, Parameter]:
        shape = self.shape
        if shape is None:
            excess_kurtosis = band.xp.clip(band.kurtosis - 3, 0.03, 300)  # which keeps the shape in its range
            shape = 3 / excess_kurtosis
        return {"shape": shape, "scale": band.variance / shape}

    def components(self) -> tuple[Array, Array]:
        k = self.shape
        log_scale = jnp.log(self.scale)

        # The trapezoid rule in log v, from far under the noise and the scale to far over both.
        lowest = jnp.minimum(-14, log_scale - 10)
        highest = jnp.maximum(14, log_scale + 14)
        log_v = lax.stop_gradient(jnp.linspace(lowest, highest, _COMPONENTS - 1))
        spacing = (log_v[-1] - log_v[0]) / (len(log_v) - 1)
        log_z = log_v - log_scale
        log_P = k * log_z - jnp.exp(jnp.minimum(log_z, _LARGEST_LOG_Z)) + jnp.log(spacing)

        # Below the grid the rule's terms are a geometric series. They become one more component, at their mean log v.
        log_P_below = k * log_z[0] + jnp.log(spacing / jnp.expm1(k * spacing))
        log_v_below = log_v[0] - 1 / k
        return jnp.append(log_P_below, log_P) - gammaln(k), jnp.append(log_v_below, log_v)


class Stable(Mixture):
    """The posterior mean under a symmetric stable law (Boubchir et al., 2004).

    Parameters
    ----------
    alpha
        The exponent of the characteristic function exp(-|scale w|^alpha), from 0.5 to 2, where 1 is a Cauchy law and
        2 a Gaussian. If unset, it is the likeliest.
    scale
        The scale in that function, in the signal's units. If unset, it is the likeliest.
    """

    alpha: Parameter = parameter(Interval(0.5, 2, closed="[]"))
    scale: Parameter = parameter(unit=1)
    by_likelihood: ClassVar = True

    def guess(self, band: Subband) -> dict[str, Parameter]:
        xp = band.xp
        t, counts = band.histogram
        median = t[xp.argmax(xp.cumsum(counts) >= counts.sum() / 2)]

        # A few huge coefficients inflate the variance, so the median bounds the scale.
        scale = xp.minimum(band.variance**0.5 / 2.7, median + 0.1)
        return {"alpha": 1.2, "scale": scale}

    def components(self) -> tuple[Array, Array]:
        # Near 2 the tails' weight is proportional to 2 - alpha, so there the law is a blend with the Gaussian.
        alpha = jnp.minimum(self.alpha, AlphaStable.LARGEST)
        stable_share = jnp.minimum((2 - self.alpha) / (2 - AlphaStable.LARGEST), 1)

        # In the tail, the probability of exceeding z falls as z^(-alpha / 2).
        x = jnp.asarray(_SCORES, float)
        splined_x = jnp.asarray(np.minimum(_SCORES, _LAST_SPLINED_SCORE), float)
        beyond_spline = (log_ndtr(-splined_x) - log_ndtr(-x)) * 2 / alpha
        log_z = AlphaStable.log_variances(alpha, splined_x) + beyond_spline
        log_P = jax.nn.log_softmax(-(x**2) / 2) + floored_log(stable_share)

        # The Gaussian is the last component, with z = 2.
        log_P = jnp.append(log_P, floored_log(1 - stable_share))
        log_z = jnp.append(log_z, math.log(2))
        return log_P, log_z + 2 * jnp.log(self.scale)
