"""The function h that turns the Gaussian premultiplier x into a multiplier, scaled so that E[h(x)^2] = 1."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from gsmtree._checks import MOST_KNOTS, whole_number
from gsmtree.models._parameters import as_number, as_parameter, concrete, with_fields
from gsmtree.models.gaussian._coordinates import within

# The trapezoid rule for a standard normal. Unlike Gauss-Hermite it stays accurate for functions with corners.
_NODES = np.linspace(-12, 12, 1201)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()


class Nonlinearity(eqx.Module):
    """The base class of h. A subclass declares its parameters as fields, and its formula as `__call__`.

    A fit moves every float field. To keep one inside an interval, name it in `bounds`. The formula may have any
    scale; `is_scaled` says that it has E[h(x)^2] = 1 already.
    """

    bounds: ClassVar[dict[str, tuple[float, float]]] = {}
    is_scaled: ClassVar[bool] = False

    @abstractmethod
    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        """h(x), entry by entry."""

    @property
    def has_unit_power(self) -> bool:
        """Whether h can be scaled to E[h(x)^2] = 1. It cannot be for a family whose variance is infinite."""
        return True

    @property
    def power(self) -> Any:
        """The E[h(x)^2] that a cascade divides the covariance of u by."""
        return 1.0 if self.is_scaled else jnp.square(_root_mean_square(self))

    def parameters(self) -> dict[str, Any]:
        """The fields that a fit moves, by name."""
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        static = {field.name for field in dataclasses.fields(self) if field.metadata.get("static")}
        return {name: value for name, value in fields.items() if name not in static and jax.tree.leaves(value)}

    def moved(self, steps: dict[str, Any]) -> Self:
        """h after a step in each parameter's unconstrained coordinate."""

        def move(name: str) -> Any:
            low, high = self._interval(name)
            return jax.tree.map(lambda value, step: within(value, step, low, high), getattr(self, name), steps[name])

        return with_fields(self, **{name: move(name) for name in steps})

    def _interval(self, name: str) -> tuple[float, float]:
        return self.bounds.get(name, (-math.inf, math.inf))


class Exp(Nonlinearity):
    """The log-normal multiplier h(x) = exp(a x - a^2), which gives the coefficients a kurtosis of 3 exp(4 a^2).

    Examples
    --------
    >>> Exp(0.5)(jnp.array([0.5, 2.5])).round(2)
    Array([1.  , 2.72], dtype=float32)
    """

    a: float
    bounds: ClassVar = {"a": (0, math.inf)}
    is_scaled: ClassVar = True

    def __init__(self, a: float = 0.65) -> None:
        self.a = as_number("a", a, 0, closed="[")

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        return jnp.exp(self.a * x - self.a**2)


class Power(Nonlinearity):
    """The sparse multiplier h(x) proportional to max(x, 0)^alpha, under which half the coefficients are exactly 0."""

    alpha: float
    bounds: ClassVar = {"alpha": (0, math.inf)}
    is_scaled: ClassVar = True

    def __init__(self, alpha: float = 2.0) -> None:
        self.alpha = as_number("alpha", alpha, 0)

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        log_power = (self.alpha - 1) * math.log(2) + gammaln(self.alpha + 0.5) - math.log(math.pi) / 2
        positive = x > 1e-6  # the derivatives of a small power overflow float32 nearer to 0
        return jnp.where(positive, jnp.exp(self.alpha * jnp.log(jnp.where(positive, x, 1)) - log_power / 2), 0)


class Abs(Nonlinearity):
    """h(x) = |x|, which gives the coefficients a symmetrised gamma law of index 1/2."""

    is_scaled: ClassVar = True

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        return jnp.abs(x)


class Spline(Nonlinearity):
    """A rising h of any shape, to be learned. log h is a quadratic spline, and straight beyond x = -3 and 3.

    Parameters
    ----------
    slopes
        Of log h, at evenly spaced knots from -3 to 3; each is above 0. Equal ones give `Exp`, as the default does.

    Examples
    --------
    >>> jnp.log(Spline([1.0, 0.4])(jnp.array([-4.0, -3.0, 3.0]))).round(2)
    Array([-3.55, -2.55,  1.65], dtype=float32)
    """

    slopes: Any
    bounds: ClassVar = {"slopes": (0, math.inf)}

    def __init__(self, slopes: ArrayLike = (0.65,) * 5) -> None:
        self.slopes = as_parameter("slopes", slopes)
        rising = concrete(self.slopes) is None or np.min(self.slopes) > 0
        if np.ndim(self.slopes) != 1 or len(self.slopes) < 2 or not rising:
            raise ValueError(f"slopes must be two or more numbers above 0, got {slopes!r}")
        whole_number("the number of slopes", len(self.slopes), most=MOST_KNOTS)

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        width = 6 / (len(self.slopes) - 1)

        def ramp(t: Any) -> Array:
            """The integral of a slope that rises from 0 to 1 between two knots."""
            return jnp.clip(t, 0, width) ** 2 / (2 * width) + jnp.maximum(t - width, 0)

        bends = ((self.slopes[k + 1] - self.slopes[k], k * width - 3) for k in range(len(self.slopes) - 1))
        return jnp.exp(self.slopes[0] * x + sum(bend * (ramp(x - knot) - ramp(-knot)) for bend, knot in bends))


class Scaled(Nonlinearity):
    """Any JAX function as h, divided by the root of E[f(x)^2]. `Cascade` wraps a plain function in this by itself.

    Examples
    --------
    >>> round(Scaled(lambda x: 5 * x**2)(jnp.array(1.0)).item() ** 2, 4)  # E[x^4] = 3
    0.3333
    """

    weights: Any
    structure: Any = eqx.field(static=True)
    is_scaled: ClassVar = True

    def __init__(self, function: Callable[[Array], Array]) -> None:
        if not callable(function) or isinstance(function, type):
            raise TypeError(f"h must be a function or a Nonlinearity such as Exp(0.8), got {function!r}")
        self.weights, self.structure = eqx.partition(function, eqx.is_inexact_array_like)
        try:
            values = function(jnp.asarray(_NODES, jnp.result_type(float)))
            shape = jax.eval_shape(lambda x: function(x), jnp.asarray(_NODES, jnp.result_type(float))).shape
        except (TypeError, AttributeError) as error:
            raise TypeError(f"h must be written with jax.numpy, entry by entry; {function!r} fails in JAX") from error
        if shape != _NODES.shape:
            raise ValueError(f"h must keep the shape of its input, got {shape} from {_NODES.shape}")
        if not isinstance(values, jax.core.Tracer) and not 0 < _WEIGHTS @ np.square(values, dtype=float) < np.inf:
            raise ValueError(f"h must be finite for x from -12 to 12 and not always 0, unlike {function!r}")

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        f = eqx.combine(self.weights, self.structure)
        return f(x) / _root_mean_square(f)


def _root_mean_square(f: Callable[[Array], Array]) -> Array:
    return jnp.linalg.norm(np.sqrt(_WEIGHTS) * f(jnp.asarray(_NODES, jnp.result_type(float))))
