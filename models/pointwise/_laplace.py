"""Laplace priors, with the density (a / 2) exp(-a |b|) for the rate a. Their variance is 2 / a^2.

    Laplace               e = E[b | t]
    LaplaceMAP            e = max(t - a, 0), the posterior mode
    LaplaceProbShrink     e = t P(|b| > T | t)
    BernoulliLaplace      e = E[b | t], with the tails |b| > T rescaled to the mass p
    SpikeLaplace          e = E[b | t], where b is 0 with the probability 1 - p
    SpikeLaplaceMedian    the posterior median under that prior

The first four follow Pizurica and Philips (2004, and "On least squares estimators under Bernoulli-Laplacian mixture
priors"), and the last two Johnstone and Silverman (2005).
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr
from numpy.typing import NDArray

from gsmtree.models._declared import parameter
from gsmtree.models._parameters import Parameter
from gsmtree.models._spaces import NOT_NEGATIVE, PROBABILITY, Interval
from gsmtree.models.pointwise._laplace_integrals import (
    log_add,
    log_joint_of_centre,
    log_joint_of_tails,
    log_probability,
    log_upper_integral,
    normal_quantile,
)
from gsmtree.models.pointwise._prior import Prior
from gsmtree.models.pointwise._quadrature import LOG_ROOT_2PI
from gsmtree.models.pointwise._subband import Subband
from gsmtree.models.pointwise._thresholds import soft

_LAPLACE_KURTOSIS = 6


class Laplace(Prior):
    """The posterior mean under a Laplace prior. It tends to the soft threshold at `rate` sigma^2.

    Parameters
    ----------
    rate
        The a of the density (a / 2) exp(-a |b|), per unit of the signal. If unset, it matches the clean variance.
    """

    rate: Parameter = parameter(unit=-1)
    by_likelihood: ClassVar = False

    def guess(self, band: Subband) -> dict[str, Parameter]:
        return {"rate": (2 / band.variance) ** 0.5}

    def logpdf(self, b: Array) -> Array:
        return jnp.log(self.rate / 2) - self.rate * abs(b)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray[np.float64]:
        return rng.laplace(0, 1 / self.rate, size)

    def log_marginal(self, t: Array) -> Array:
        return log_joint_of_tails(t, self.rate, T=0.0)

    def mode(self, t: Array) -> Array:
        return soft(t, self.rate)


class LaplaceMAP(Laplace):
    """The posterior mode under a Laplace prior: the soft threshold at `rate` sigma^2."""

    tabulated: ClassVar = False

    def shrink(self, t: Array) -> Array:
        return self.mode(t)


class LaplaceProbShrink(Laplace):
    """y times the probability that b is significant, under a Laplace prior (Pizurica and Philips, 2004).

    Parameters
    ----------
    threshold
        The size above which a clean coefficient is significant, in units of sigma.
    """

    threshold: Parameter = parameter(NOT_NEGATIVE, default=1.0)

    def shrink(self, t: Array) -> Array:
        log_large = log_joint_of_tails(t, self.rate, self.threshold)
        log_small = log_joint_of_centre(t, self.rate, self.threshold)
        return t * jax.nn.sigmoid(log_large - log_small)


class BernoulliLaplace(Laplace):
    """The posterior mean under a Laplace prior whose tails and centre are weighted anew (Pizurica and Philips).

    Parameters
    ----------
    p
        The mass of the tails, from 0 to 1; the centre has the rest. If unset, it is the mass that they have anyway,
        exp(-rate threshold), which makes the rule `Laplace`'s.
    threshold
        The |b| at which the tails start, in the signal's units. If unset, it is sigma.
    """

    p: Parameter = parameter(PROBABILITY)
    threshold: Parameter = parameter(NOT_NEGATIVE, unit=1)

    def guess(self, band: Subband) -> dict[str, Parameter]:
        rate = self.rate
        if rate is None:
            rate = super().guess(band)["rate"]
        threshold = 1.0 if self.threshold is None else self.threshold
        return {"rate": rate, "threshold": threshold, "p": band.xp.exp(-rate * threshold)}

    def logpdf(self, b: Array) -> Array:
        log_tail_factor, log_centre_factor = self._log_factors
        return super().logpdf(b) + jnp.where(abs(b) > self.threshold, log_tail_factor, log_centre_factor)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray[np.float64]:
        a = self.rate
        T = self.threshold
        u = rng.random(size)
        is_in_tail = (rng.random(size) < self.p) | (T == 0)
        signs = rng.choice([-1, 1], size)

        # Each part's distribution function, inverted at u.
        in_tail = T - np.log1p(-u) / a
        in_centre = -np.log1p(u * np.expm1(-a * T)) / a
        return signs * np.where(is_in_tail, in_tail, in_centre)

    def log_marginal(self, t: Array) -> Array:
        log_tail_factor, log_centre_factor = self._log_factors
        log_tails = log_tail_factor + log_joint_of_tails(t, self.rate, self.threshold)
        log_centre = log_centre_factor + log_joint_of_centre(t, self.rate, self.threshold)
        return log_add(log_tails, log_centre)

    @property
    def _log_factors(self) -> tuple[Array, Array]:
        """The logs of what the Laplace density is multiplied by: in the tails, and in the centre."""
        has_centre = self.threshold > 0
        aT = jnp.where(has_centre, self.rate * self.threshold, 1)
        log_tail_factor = log_probability(self.p) + aT
        log_centre_factor = log_probability(1 - self.p) - jnp.log(-jnp.expm1(-aT))

        # With the default p the factors are both 1, which rounding must not spoil when p is near 0 or 1.
        is_default = abs(self.p - jnp.exp(-aT)) <= 4 * jnp.finfo(aT.dtype).eps * self.p

        def without_rounding(log_factor: Array) -> Array:
            rounding_error = lax.stop_gradient(jnp.where(is_default, log_factor, 0))
            return jnp.where(has_centre, log_factor - rounding_error, 0)

        return without_rounding(log_tail_factor), without_rounding(log_centre_factor)

    @property
    def _edge(self) -> Parameter:
        return jnp.where(self.threshold > 0, self.threshold, 1.0)


class SpikeLaplace(Laplace):
    """The posterior mean, when b is either Laplace or exactly 0 (Johnstone and Silverman, 2005).

    Parameters
    ----------
    rate
        The Laplace part's rate, per unit of the signal. If unset, it is the likeliest.
    p
        The probability that b is not 0, above 0 and at most 1. If unset, it is the likeliest.
    """

    p: Parameter = parameter(Interval(0, 1, closed="]"))
    by_likelihood: ClassVar = True

    def guess(self, band: Subband) -> dict[str, Parameter]:
        # The prior has the kurtosis 6 / p and the variance 2 p / rate^2. The search must not start at an end of p.
        p = self.p
        if p is None:
            kurtosis = band.xp.maximum(band.kurtosis, _LAPLACE_KURTOSIS)
            p = band.xp.clip(_LAPLACE_KURTOSIS / kurtosis, 1e-6, 0.9)
        return {"rate": (2 * p / band.variance) ** 0.5, "p": p}

    def logpdf(self, b: Array) -> Array:
        return jnp.log(self.p) + super().logpdf(b)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray[np.float64]:
        laplace = super().draw(rng, size)
        is_laplace = rng.random(size) < self.p
        return laplace * is_laplace

    def log_marginal(self, t: Array) -> Array:
        log_joint_of_laplace = jnp.log(self.p) + super().log_marginal(t)
        return log_add(log_joint_of_laplace, self._log_joint_of_spike(t))

    def draw_given(self, t: Array, white: Array, uniform: Array) -> Array:
        laplace = super().draw_given(t, white, uniform)
        probability_of_spike = jnp.exp(self._log_joint_of_spike(t) - self.log_marginal(t))
        is_laplace = uniform >= probability_of_spike
        return laplace * is_laplace

    def _log_joint_of_spike(self, t: Array) -> Array:
        """log p(t, b = 0)."""
        return log_probability(1 - self.p) - t**2 / 2 - LOG_ROOT_2PI


class SpikeLaplaceMedian(SpikeLaplace):
    """The posterior median under `SpikeLaplace`'s prior, which is a threshold rule (Johnstone and Silverman, 2005).

    With w = P(b > 0 | t), it is 0 unless w > 1/2. Then it is the e with Phi(t - rate - e) = Phi(t - rate) / (2 w).
    """

    def shrink(self, t: Array) -> Array:
        a = self.rate
        log_2w = jnp.log(self.p * a) + log_upper_integral(t, a, T=0.0) - self.log_marginal(t)
        is_kept = (log_2w > 0) & (t > 0)

        log_Phi = jnp.where(is_kept, log_ndtr(t - a) - log_2w, -1)
        median = jnp.maximum(t - a - normal_quantile(log_Phi), 0)
        return jnp.where(is_kept, median, 0)
