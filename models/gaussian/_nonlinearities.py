"""The function h that turns the Gaussian premultiplier x into a multiplier.

The power of h is E[h(x)^2] for a standard normal x. These have a power of 1:

    Exp(a)          exp(a x - a^2)
    Power(alpha)    max(x, 0)^alpha / sqrt(2^(alpha - 1) Gamma(alpha + 1/2) / sqrt(pi))
    Abs()           |x|
    Scaled(f)       f(x) / sqrt(E[f(x)^2])

The first three are from Wainwright, Simoncelli and Willsky (2001), whose exp(x / alpha) is Exp with
a = 1 / alpha. Any other h, such as `Capped` or a `Spline`, may have any power, and a cascade divides P_u by it.
"""

import math
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float, PyTree

from gsmtree._checks import MOST_KNOTS, whole_number
from gsmtree.models._parameters import Parameter, ParameterLike, as_number, as_parameter, concrete
from gsmtree.models.gaussian._matrices import EitherArray, as_array, as_number_by_level
from gsmtree.models.gaussian._nonlinearity_base import (
    QUADRATURE_POINTS,
    QUADRATURE_WEIGHTS,
    Nonlinearity,
    root_mean_square,
)

_POWER_CUTOFF = 1e-6  # `Power` is 0 below this x, where a small power's derivatives overflow float32
_KNEE_SHARPNESS = 3  # `Capped` bends over about a third of a deviation of x
_LAST_KNOT = 3  # a `Spline` has its knots from minus this x to this x


class Exp(Nonlinearity):
    """The log-normal multiplier h(x) = exp(a x - a^2).

    Parameters
    ----------
    a
        The standard deviation of log h: 0 or more, or one such number for each level, coarsest first. The coefficients
        get a kurtosis of 3 exp(4 a^2).

    Examples
    --------
    >>> Exp(0.5)(jnp.array([0.5, 2.5])).round(2)
    Array([1.  , 2.72], dtype=float32)
    """

    a: Parameter
    bounds: ClassVar = {"a": (0, math.inf)}
    is_scaled: ClassVar = True

    def __init__(self, a: ParameterLike = 0.65) -> None:
        self.a = as_number_by_level("a", a, 0, closed="[")

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        return jnp.exp(self.a * x - self.a**2)


class Capped(Nonlinearity):
    """A log-normal multiplier that levels off, h(x) = exp(-a softplus(3 (knee - x)) / 3).

    It is `Exp` below the knee, and flat above it. Real signals have a largest contrast, which the likelihood hardly
    feels. So `Exp` fits the bulk of their coefficients, but draws some that are far larger than any in the data.

    Parameters
    ----------
    a
        The slope of log h below the knee: 0 or more, or one such number for each level, coarsest first.
    knee
        The x at which h levels off, or one for each level. A standard normal x lies above 1 at a sixth of the nodes.
    tail
        A slope of log h that remains above the knee: h is multiplied by exp(tail x). A fit holds it, since the
        likelihood would trade the far tails for the bulk, and make it too steep.

    Examples
    --------
    >>> jnp.log(Capped(1.0, knee=1.0)(jnp.array([-3.0, -2.0, 4.0, 5.0]))).round(2)
    Array([-4., -3., -0., -0.], dtype=float32)
    """

    a: Parameter
    knee: Parameter
    tail: float = eqx.field(static=True)
    bounds: ClassVar = {"a": (0, math.inf)}
    _LOWEST_START: ClassVar = -3.0  # steps from the knee, where the loss curves down, would overshoot

    def __init__(self, a: ParameterLike = 1.0, knee: ParameterLike = 1.0, tail: float = 0.0) -> None:
        self.a = as_number_by_level("a", a, 0, closed="[")
        self.knee = as_number_by_level("knee", knee)
        self.tail = float(as_number("tail", tail, 0, closed="["))

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        below_knee = jax.nn.softplus(_KNEE_SHARPNESS * (self.knee - x)) / _KNEE_SHARPNESS
        return jnp.exp(self.tail * x - self.a * below_knee)


class Power(Nonlinearity):
    """The sparse multiplier, proportional to max(x, 0)^alpha. Half the coefficients are exactly 0.

    Parameters
    ----------
    alpha
        The exponent, above 0, or one for each level. A larger one gives the other coefficients heavier tails.
    """

    alpha: Parameter
    bounds: ClassVar = {"alpha": (0, math.inf)}
    is_scaled: ClassVar = True

    def __init__(self, alpha: ParameterLike = 2.0) -> None:
        self.alpha = as_number_by_level("alpha", alpha, 0)

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        # The log of E[max(x, 0)^(2 alpha)], whose root scales h.
        log_moment = (self.alpha - 1) * math.log(2) + gammaln(self.alpha + 0.5) - math.log(math.pi) / 2

        is_positive = x > _POWER_CUTOFF
        log_x = jnp.log(jnp.where(is_positive, x, 1))  # the 1 keeps NaN out of the derivatives
        h = jnp.exp(self.alpha * log_x - log_moment / 2)
        return jnp.where(is_positive, h, 0)


class Abs(Nonlinearity):
    """h(x) = |x|, which gives the coefficients a symmetrised gamma law of index 1/2."""

    is_scaled: ClassVar = True

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        return jnp.abs(x)


class Spline(Nonlinearity):
    """A rising h of any shape, to be learned.

    log h is a quadratic spline that is 0 at x = 0, and is straight beyond x = -3 and 3.

    Parameters
    ----------
    slopes : (knots,) or (levels, knots)
        The slope of log h at evenly spaced knots from -3 to 3. Each is above 0. Equal slopes give
        `Exp`, as the default does.

    Examples
    --------
    >>> jnp.log(Spline([1.0, 0.4])(jnp.array([-4.0, -3.0, 3.0]))).round(2)
    Array([-3.55, -2.55,  1.65], dtype=float32)
    """

    slopes: EitherArray
    bounds: ClassVar = {"slopes": (0, math.inf)}

    def __init__(self, slopes: ParameterLike = (0.65,) * 5) -> None:
        self.slopes = as_array(as_parameter("slopes", slopes))
        known = concrete(self.slopes)
        is_rising = known is None or known.min() > 0
        if self.slopes.ndim not in (1, 2) or self.slopes.shape[-1] < 2 or not is_rising:
            raise ValueError(f"slopes must be two or more numbers above 0, or such a row a level, got {slopes!r}")
        whole_number("the number of slopes", self.slopes.shape[-1], most=MOST_KNOTS)

    def _parameters_by_level(self) -> dict[str, EitherArray]:
        return {"slopes": self.slopes} if self.slopes.ndim == 2 else {}

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        intervals = self.slopes.shape[-1] - 1
        spacing = 2 * _LAST_KNOT / intervals

        def smooth_ramp(t: Array | float) -> Array:
            """The integral up to t of a slope that rises from 0 at t = 0 to 1 at t = spacing."""
            return jnp.clip(t, 0, spacing) ** 2 / (2 * spacing) + jnp.maximum(t - spacing, 0)

        # log h is a straight line with the first slope, plus a bend from each knot to the next.
        line = self.slopes[..., 0] * x
        bends = []
        for k in range(intervals):
            knot = k * spacing - _LAST_KNOT
            slope_change = self.slopes[..., k + 1] - self.slopes[..., k]
            bends.append(slope_change * (smooth_ramp(x - knot) - smooth_ramp(-knot)))
        return jnp.exp(line + sum(bends))


class Scaled(Nonlinearity):
    """Any JAX function f as h, divided by the root of E[f(x)^2].

    `Cascade` wraps a plain function in this by itself.

    Parameters
    ----------
    function
        f, written with `jax.numpy`, entry by entry. It may be a pytree, such as a neural network.

    Attributes
    ----------
    weights
        The floats that the function holds, if it is a pytree. A fit moves them.
    structure
        The rest of the function, which is static.

    Examples
    --------
    >>> round(Scaled(lambda x: 5 * x**2)(jnp.array(1.0)).item() ** 2, 4)  # E[x^4] = 3
    0.3333
    """

    weights: PyTree[Parameter]
    structure: PyTree = eqx.field(static=True)
    is_scaled: ClassVar = True

    def __init__(self, function: Callable[[Array], Array]) -> None:
        _check_function(function)
        self.weights, self.structure = eqx.partition(function, eqx.is_inexact_array_like)

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        f = eqx.combine(self.weights, self.structure)
        return f(x) / root_mean_square(f)


def as_nonlinearity(h: Callable[[Array], Array] | None) -> Nonlinearity:
    """A cascade's argument `h` as a Nonlinearity."""
    if h is None:
        return Exp()
    if isinstance(h, Nonlinearity):
        return h
    return Scaled(h)


def _check_function(function: Callable[[Array], Array]) -> None:
    """Refuse a function that JAX cannot trace, that changes shapes, or that cannot be scaled."""
    if not callable(function) or isinstance(function, type):
        raise TypeError(f"h must be a function or a Nonlinearity such as Exp(0.8), got {function!r}")

    x = jnp.asarray(QUADRATURE_POINTS, jnp.result_type(float))
    try:
        values = function(x)
        shape = jax.eval_shape(lambda x: function(x), x).shape
    except (TypeError, AttributeError) as error:
        raise TypeError(f"h must be written with jax.numpy, entry by entry; {function!r} fails in JAX") from error
    if shape != x.shape:
        raise ValueError(f"h must keep the shape of its input, got {shape} from {x.shape}")

    if isinstance(values, jax.core.Tracer):
        return
    power = QUADRATURE_WEIGHTS @ np.square(values, dtype=float)
    if not 0 < power < np.inf:
        raise ValueError(f"h must be finite for x from -12 to 12 and not always 0, unlike {function!r}")
