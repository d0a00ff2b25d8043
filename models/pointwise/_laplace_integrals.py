"""The closed forms of a Laplace prior of rate a under standard normal noise (Pizurica and Philips, 2004).

With phi and Phi the standard normal density and distribution function, all follows from two integrals of
exp(-a b) phi(t - b):

    upper(t) = the integral over b > T = exp(a^2 / 2 - a t) Phi(t - a - T)
    lower(t) = the integral over 0 < b < T

    p(t, |b| > T) = (a / 2) (upper(t) + upper(-t))
    p(t, |b| < T) = (a / 2) (lower(t) + lower(-t))

They are kept as logarithms, through Mills' ratio Phi(-x) / phi(x), since the printed forms overflow float32 from about
t = 14. Each branch of a `where` gets an argument inside its own range, so that no gradient is NaN.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr, ndtri

from gsmtree.models._parameters import Parameter
from gsmtree.models.pointwise._quadrature import LOG_ROOT_2PI

_LOG_ZERO = -1e30  # finite, so that its derivatives are too
_FRACTION_FROM = 3.0  # from here a continued fraction gives Mills' ratio, and its derivatives, with no cancellation
_FRACTION_TERMS = 48
_LEAST_LOG_PROBABILITY = -80  # a smaller probability is near to underflow in float32
_NEWTON_STEPS = 3


def log_joint_of_tails(t: Array, a: Parameter, T: Parameter) -> Array:
    """log p(t, |b| > T)."""
    positive, negative = log_upper_integral(jnp.stack([t, -t]), a, T)
    return jnp.log(a / 2) + log_add(positive, negative)


def log_joint_of_centre(t: Array, a: Parameter, T: Parameter) -> Array:
    """log p(t, |b| < T)."""
    has_centre = T > 0
    positive, negative = _log_lower_integral(jnp.stack([t, -t]), a, jnp.where(has_centre, T, 1))
    return jnp.where(has_centre, jnp.log(a / 2) + log_add(positive, negative), _LOG_ZERO)


def log_upper_integral(t: Array, a: Parameter, T: Parameter) -> Array:
    """The log of the integral of exp(-a b) phi(t - b) over b > T."""
    x = a + T - t
    direct = log_ndtr(-jnp.minimum(x, _FRACTION_FROM)) - a * (t - a / 2)
    by_mills_ratio = _log_mills_ratio(x) - a * T - (t - T) ** 2 / 2 - LOG_ROOT_2PI
    return jnp.where(x < _FRACTION_FROM, direct, by_mills_ratio)


def _log_lower_integral(t: Array, a: Parameter, T: Array) -> Array:
    """The log of the integral of exp(-a b) phi(t - b) over 0 < b < T.

    It is the integral that starts at the end where the integrand is higher, less the part beyond the other end.
    """
    is_higher_at_0 = a - t > -T / 2
    x = jnp.where(is_higher_at_0, a - t, t - a - T)
    log_height = jnp.where(is_higher_at_0, -(t**2) / 2, -a * T - (t - T) ** 2 / 2) - LOG_ROOT_2PI

    log_mills_higher, log_mills_lower = _log_mills_ratio(jnp.stack([x, x + T]))
    log_share_beyond = log_mills_lower - log_mills_higher - T * (x + T / 2)
    return log_height + log_mills_higher + jnp.log(-jnp.expm1(log_share_beyond))


def _log_mills_ratio(x: Array) -> Array:
    """log(Phi(-x) / phi(x))."""
    is_small = x < _FRACTION_FROM
    small = jnp.where(is_small, x, 0)
    large = jnp.where(is_small, _FRACTION_FROM, x)

    def add_term(k: Array, tail: Array) -> Array:
        return large + (_FRACTION_TERMS - k) / tail

    fraction = lax.fori_loop(0, _FRACTION_TERMS, add_term, large)  # x + 1 / (x + 2 / (x + ...)), from the inside
    direct = log_ndtr(-small) + small**2 / 2 + LOG_ROOT_2PI
    return jnp.where(is_small, direct, -jnp.log(fraction))


def normal_quantile(log_p: Array) -> Array:
    """The x with log Phi(x) = log_p. Newton's method goes on where the probability itself underflows."""
    direct = ndtri(jnp.exp(jnp.maximum(log_p, _LEAST_LOG_PROBABILITY)))
    asymptotic = -jnp.sqrt(-2 * jnp.minimum(log_p, _LEAST_LOG_PROBABILITY))
    start = jnp.where(log_p > _LEAST_LOG_PROBABILITY, direct, asymptotic)

    def newton_step(_: Array, x: Array) -> Array:
        return x - (log_ndtr(x) - log_p) * jnp.exp(_log_mills_ratio(-x))

    return lax.fori_loop(0, _NEWTON_STEPS, newton_step, start)


def log_add(a: Array, b: Array) -> Array:
    """log(exp(a) + exp(b)). Unlike those of `logaddexp`, its derivatives' weights sum to 1 when the terms are huge."""
    return jax.nn.logsumexp(jnp.stack(jnp.broadcast_arrays(a, b)), axis=0)


def log_probability(p: Parameter) -> Array:
    """log p, with a finite value and derivative at 0."""
    is_possible = p > 0
    return jnp.where(is_possible, jnp.log(jnp.where(is_possible, p, 1)), _LOG_ZERO)
