"""Laplace priors, with the density (rate / 2) exp(-rate |b|), after Pizurica and Philips and Johnstone and Silverman.

Everything follows from two integrals of exp(-a b) phi(t - b): over b > T, and over 0 < b < T. They are kept as
logarithms, through Mills' ratio, since the printed forms overflow float32 from about t = 14.
"""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr, ndtri
from numpy.typing import NDArray

from gsmtree.models._declared import parameter
from gsmtree.models._spaces import NOT_NEGATIVE, Interval
from gsmtree.models.pointwise._prior import LOG_ROOT_2PI, Prior
from gsmtree.models.pointwise._subband import Subband
from gsmtree.models.pointwise._thresholds import soft

_FAR = 3.0  # from here a continued fraction gives Mills' ratio, and its derivatives too, with no cancellation
_TERMS = 48
_NEVER = -1e30  # the log of 0, but with a slope


class Laplace(Prior):
    """The posterior mean under a Laplace prior. It tends to the soft threshold at `rate` sigma^2."""

    rate: Any = parameter(unit=-1)
    by_likelihood: ClassVar = False

    def guess(self, band: Subband) -> dict[str, Any]:
        return {"rate": (2 / band.variance) ** 0.5}

    def logpdf(self, b: Array) -> Array:
        return _laplace(b, self.rate)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        return rng.laplace(0, 1 / self.rate, size)

    def log_marginal(self, t: Array) -> Array:
        return _tails(t, self.rate, 0.0)

    def mode(self, t: Array) -> Array:
        return soft(t, self.rate)


class LaplaceMAP(Laplace):
    """The posterior mode under a Laplace prior: the soft threshold at `rate` sigma^2."""

    tabulated: ClassVar = False

    def shrink(self, t: Array) -> Array:
        return self.mode(t)


class LaplaceProbShrink(Laplace):
    """y times the probability that |b| is over `threshold` times sigma, under a Laplace prior."""

    threshold: Any = parameter(NOT_NEGATIVE, default=1.0)

    def shrink(self, t: Array) -> Array:
        return t * jax.nn.sigmoid(_tails(t, self.rate, self.threshold) - _centre(t, self.rate, self.threshold))


class BernoulliLaplace(Laplace):
    """A Laplace prior whose tails beyond `threshold` are rescaled to the mass `p`, and its centre to 1 - p.

    By default the threshold is sigma, and p is the tails' own mass, which makes the rule `Laplace`'s.
    """

    p: Any = parameter(Interval(0, 1, "[]"))
    threshold: Any = parameter(NOT_NEGATIVE, unit=1)

    def guess(self, band: Subband) -> dict[str, Any]:
        rate = super().guess(band)["rate"] if self.rate is None else self.rate
        threshold = 1.0 if self.threshold is None else self.threshold
        return {"rate": rate, "threshold": threshold, "p": band.xp.exp(-rate * threshold)}

    def logpdf(self, b: Array) -> Array:
        return _laplace(b, self.rate) + jnp.where(abs(b) > self.threshold, *self._log_factors)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        u, a, T = rng.random(size), self.rate, self.threshold
        in_tail = (rng.random(size) < self.p) | (T == 0)
        return rng.choice([-1, 1], size) * np.where(in_tail, T - np.log1p(-u) / a, -np.log1p(u * np.expm1(-a * T)) / a)

    def log_marginal(self, t: Array) -> Array:
        (tails, centre), a, T = self._log_factors, self.rate, self.threshold
        return _log_add(tails + _tails(t, a, T), centre + _centre(t, a, T))

    @property
    def _log_factors(self) -> tuple[Array, Array]:
        """Of the tails and of the centre."""
        cut, rest = self.threshold > 0, 1 - self.p
        aT = jnp.where(cut, self.rate * self.threshold, 1)
        # With the default p the factors are both 1, which rounding must not spoil when p is near 0 or 1.
        unchanged = abs(self.p - jnp.exp(-aT)) <= 4 * jnp.finfo(aT.dtype).eps * self.p
        factors = _log(self.p) + aT, _log(rest) - jnp.log(-jnp.expm1(-aT))
        tails, centre = (jnp.where(cut, f - lax.stop_gradient(jnp.where(unchanged, f, 0)), 0) for f in factors)
        return tails, centre

    @property
    def _edge(self) -> Any:
        return jnp.where(self.threshold > 0, self.threshold, 1.0)


class SpikeLaplace(Laplace):
    """The posterior mean, when b is Laplace with probability `p` and otherwise 0 (Johnstone and Silverman, 2005)."""

    p: Any = parameter(Interval(0, 1, "]"))
    by_likelihood: ClassVar = True

    def guess(self, band: Subband) -> dict[str, Any]:
        p = band.xp.clip(6 / band.xp.maximum(band.kurtosis, 6), 1e-6, 0.9) if self.p is None else self.p
        return {"rate": (2 * p / band.variance) ** 0.5, "p": p}

    def logpdf(self, b: Array) -> Array:
        return jnp.log(self.p) + _laplace(b, self.rate)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        return super().draw(rng, size) * (rng.random(size) < self.p)

    def log_marginal(self, t: Array) -> Array:
        return _log_add(jnp.log(self.p) + _tails(t, self.rate, 0.0), self._spike(t))

    def draw_given(self, t: Array, white: Array, uniform: Array) -> Array:
        return super().draw_given(t, white, uniform) * (uniform >= jnp.exp(self._spike(t) - self.log_marginal(t)))

    def _spike(self, t: Array) -> Array:
        return _log(1 - self.p) - t**2 / 2 - LOG_ROOT_2PI


class SpikeLaplaceMedian(SpikeLaplace):
    """The posterior median under `SpikeLaplace`'s prior, which is a threshold rule."""

    def shrink(self, t: Array) -> Array:
        a = self.rate
        log_twice_positive = jnp.log(self.p * a) + _beyond(t, a, 0.0) - self.log_marginal(t)
        kept = (log_twice_positive > 0) & (t > 0)
        level = jnp.where(kept, log_ndtr(t - a) - log_twice_positive, -1)
        return jnp.where(kept, jnp.maximum(t - a - _normal_quantile(level), 0), 0)


def _laplace(b: Array, rate: Any) -> Array:
    return jnp.log(rate / 2) - rate * abs(b)


def _tails(t: Array, a: Any, T: Any) -> Array:
    """log p(t, |b| > T)."""
    return jnp.log(a / 2) + _log_add(*_beyond(jnp.stack([t, -t]), a, T))


def _centre(t: Array, a: Any, T: Any) -> Array:
    """log p(t, |b| < T)."""
    return jnp.where(T > 0, jnp.log(a / 2) + _log_add(*_within(jnp.stack([t, -t]), a, jnp.where(T > 0, T, 1))), _NEVER)


def _beyond(t: Array, a: Any, T: Any) -> Array:
    x = a + T - t
    near = log_ndtr(-jnp.minimum(x, _FAR)) - a * (t - a / 2)
    return jnp.where(x < _FAR, near, _log_mills(x) - a * T - (t - T) ** 2 / 2 - LOG_ROOT_2PI)


def _within(t: Array, a: Any, T: Any) -> Array:
    """The integral from the heavier end onward, less the part past the lighter end."""
    falling = a - t > -T / 2
    x = jnp.where(falling, a - t, t - a - T)
    first, last = _log_mills(jnp.stack([x, x + T]))
    heavier_end = jnp.where(falling, -(t**2) / 2, -a * T - (t - T) ** 2 / 2) - LOG_ROOT_2PI
    return heavier_end + first + jnp.log(-jnp.expm1(last - first - T * (x + T / 2)))


def _log_mills(x: Array) -> Array:
    """log(Phi(-x) / phi(x))."""
    near, far = jnp.where(x < _FAR, x, 0), jnp.where(x < _FAR, _FAR, x)
    fraction = lax.fori_loop(0, _TERMS, lambda k, tail: far + (_TERMS - k) / tail, far)
    return jnp.where(x < _FAR, log_ndtr(-near) + near**2 / 2 + LOG_ROOT_2PI, -jnp.log(fraction))


def _normal_quantile(log_p: Array) -> Array:
    """The x with log Phi(x) = log_p. Newton's method goes on where the probability itself underflows."""
    x = jnp.where(log_p > -80, ndtri(jnp.exp(jnp.maximum(log_p, -80))), -jnp.sqrt(-2 * jnp.minimum(log_p, -80)))
    return lax.fori_loop(0, 3, lambda _, x: x - (log_ndtr(x) - log_p) * jnp.exp(_log_mills(-x)), x)


def _log_add(a: Array, b: Array) -> Array:
    """Unlike those of `logaddexp`, its derivatives' weights sum to 1 when the terms are huge."""
    return jax.nn.logsumexp(jnp.stack(jnp.broadcast_arrays(a, b)), axis=0)


def _log(p: Any) -> Array:
    return jnp.where(p > 0, jnp.log(jnp.where(p > 0, p, 1)), _NEVER)
