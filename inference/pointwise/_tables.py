"""Tables of costly functions of the size t. JAX computes a function at a fixed number of knots, and NumPy interpolates.

So a new shape compiles nothing. The knots are even in s = log(1 + log(1 + t)), which is fine where rules bend, and
still reaches any size.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from gsmtree.models import Prior, Rule

_KNOTS = 512
_FIRST_OFFSET = 1e-6  # stands for 0, where the gain e / t has only a limit
_PAST_CUTOFF = 1 + 1e-12  # puts the first knot above a jump, however large the cutoff


def interpolated_shrink(rule: Rule, t: NDArray[np.floating]) -> NDArray[np.floating]:
    """`rule.shrink(t)`, from straight lines through its gain e / t. The table starts at the rule's cutoff."""
    s, offsets = _knots(float(t.max()))
    cutoff, gains = jax.device_get(_cutoff_and_gains(rule, offsets))
    cutoff = float(cutoff)  # a Python number keeps float32 sizes as they are
    slopes = np.diff(gains, append=gains[-1]).astype(t.dtype)
    gains = gains.astype(t.dtype)

    position = _to_s(np.maximum(t - cutoff, 0)) * float(1 / s[1])  # counted in knots
    knot = position.astype(np.intp)
    gain = gains.take(knot) + slopes.take(knot) * (position - np.floor(position))
    is_kept = t > cutoff
    return t * gain * is_kept


def splined(
    function: Callable[[Prior, NDArray[np.float64]], Array], prior: Prior, t: NDArray[np.floating]
) -> NDArray[np.float64]:
    """`function(prior, t)`, from a cubic spline. The function must be smooth, and may add leading axes."""
    from scipy.interpolate import CubicSpline

    s, knots = _knots(float(t.max()))
    spline = CubicSpline(s, function(prior, knots), axis=-1)
    return spline(_to_s(t.astype(float)))


def _knots(largest: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The knots from 0 to the largest size, or to 1: as values of s, and as values of t."""
    last = _to_s(np.array(max(largest, 1.0)))
    s = np.linspace(0, float(last), _KNOTS)
    return s, np.expm1(np.expm1(s))


def _to_s(t: NDArray[np.floating]) -> NDArray[np.floating]:
    return np.log1p(np.log1p(t))


@jax.jit
def _cutoff_and_gains(rule: Rule, offsets: Float[Array, " knots"]) -> tuple[Float[Array, ""], Float[Array, " knots"]]:
    """The rule's cutoff, and its gain at these distances above it."""
    cutoff = jnp.asarray(rule.cutoff)
    t = (cutoff + offsets.at[0].set(_FIRST_OFFSET)) * _PAST_CUTOFF
    return cutoff, rule.shrink(t) / t
