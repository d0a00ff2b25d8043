"""The base class of h, the function that turns the Gaussian premultiplier x into a multiplier.

Its parameters may differ by level. A cascade then gives each level of a tree its own h, and a tree with fewer levels
than h has takes the finest ones.
"""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from gsmtree.models._parameters import Parameter, with_fields
from gsmtree.models.gaussian._coordinates import moved_within
from gsmtree.models.gaussian._matrices import EitherArray, as_array, repeated_by_level

# The trapezoid rule for a standard normal. Unlike Gauss-Hermite, it stays accurate where h has corners.
QUADRATURE_POINTS = np.linspace(-12, 12, 1201)
QUADRATURE_WEIGHTS = np.exp(-(QUADRATURE_POINTS**2) / 2)
QUADRATURE_WEIGHTS /= QUADRATURE_WEIGHTS.sum()

# Of the values in a draw that h is applied to at a time.
_SMALL_BATCH = 2**10
_LARGE_BATCH = 2**15


class Nonlinearity(eqx.Module):
    """The base class of h. A subclass declares its parameters as fields, and its formula as `__call__`.

    A fit moves every float field. A field that is annotated as `float` may instead be given one number for each level,
    coarsest first. A cascade then calls the formula with each level's own number.

    Attributes
    ----------
    bounds
        A class variable: the interval (low, high) in which a fit must keep a field, by its name.
    is_scaled
        A class variable: whether the formula has E[h(x)^2] = 1 already. If not, it may have any scale.
    """

    bounds: ClassVar[dict[str, tuple[float, float]]] = {}
    is_scaled: ClassVar[bool] = False
    _LOWEST_START: ClassVar[float] = 0.5  # of a solver's first guess of x: above 0, where some h are stationary

    @abstractmethod
    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        """Apply h, entry by entry.

        Parameters
        ----------
        x
            Values of the premultiplier, in any shape.

        Returns
        -------
        Array
            The multipliers h(x), in the same shape.
        """

    @property
    def has_unit_power(self) -> bool:
        """Whether h can be scaled to E[h(x)^2] = 1. It cannot for a family of infinite variance."""
        return True

    @property
    def power(self) -> float | Float[Array, "..."]:
        """E[h(x)^2] for a standard normal x, or that of each level. A cascade divides the covariance of u by it."""
        if self.is_scaled:
            return 1.0
        levels = levels_of(self)
        if levels is not None:
            return _power_of_each(stacked_by_level(self, levels))
        return jnp.square(root_mean_square(self))

    def parameters(self) -> dict[str, PyTree[Parameter]]:
        """List the fields that a fit moves.

        Returns
        -------
        dict
            By name, each field that holds numbers and is not static.
        """
        named = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if not field.metadata.get("static") and jax.tree.leaves(value):
                named[field.name] = value
        return named

    def moved(self, steps: dict[str, PyTree[Parameter]]) -> Self:
        """Take a step in the parameters' unconstrained coordinates. JAX can trace it.

        Parameters
        ----------
        steps
            By name, a step in the shape of each parameter that is to move. It is a step in the
            value, its log or its logit, as `bounds` gives the parameter no end, a lower end or two.

        Returns
        -------
        Nonlinearity
            h after the step.
        """
        fields = {}
        for name, step in steps.items():
            low, high = self._interval(name)
            move = partial(moved_within, low=low, high=high)
            fields[name] = jax.tree.map(move, getattr(self, name), step)
        return with_fields(self, **fields)

    def at_level(self, level: int) -> Self:
        """Pick one level's h.

        Parameters
        ----------
        level
            Counted from the coarsest, which is 0. The finest is -1.

        Returns
        -------
        Nonlinearity
            With that level's value of each parameter that differs by level.
        """
        return with_fields(self, **{name: value[level] for name, value in self._parameters_by_level().items()})

    def _parameters_by_level(self) -> dict[str, EitherArray]:
        """The parameters that were given for each level, with the levels on their first axis."""
        number_types = (float, "float", Parameter)
        numbers = [field.name for field in dataclasses.fields(self) if field.type in number_types]
        values = {name: value for name, value in self.parameters().items() if name in numbers}
        return {name: as_array(value) for name, value in values.items() if np.ndim(value) == 1}

    def _interval(self, name: str) -> tuple[float, float]:
        """The interval in which a fit must keep a parameter."""
        return self.bounds.get(name, (-math.inf, math.inf))


def levels_of(h: Nonlinearity) -> int | None:
    """The number of levels that have parameters of their own, or None if h is the same at all levels."""
    counts = {name: len(value) for name, value in h._parameters_by_level().items()}
    if len(set(counts.values())) > 1:
        raise ValueError(f"h's parameters must be given for the same number of levels, got {counts}")
    return max(counts.values(), default=None)


def is_wholly_by_level(h: Nonlinearity) -> bool:
    """Whether every one of h's parameters differs by level."""
    return h._parameters_by_level().keys() == h.parameters().keys()


def stacked_by_level(h: Nonlinearity, levels: int) -> Nonlinearity:
    """h with a first axis over the levels of a tree on every parameter."""
    given = levels_of(h)
    if given is not None and given < levels:
        raise ValueError(f"h has parameters for {given} levels, but the tree has {levels}")
    repeated = jax.tree.map(lambda parameter: repeated_by_level(parameter, levels), h.at_level(-1))
    return with_fields(repeated, **{name: value[-levels:] for name, value in h._parameters_by_level().items()})


def power_by_level(h: Nonlinearity, levels: int) -> float | Float[Array, "..."]:
    """E[h(x)^2]: one number, or one for each level in the shape (levels, 1, 1)."""
    if levels_of(h) is None:
        return h.power
    return _power_of_each(stacked_by_level(h, levels))[:, None, None]


def power_at_median(h: Nonlinearity) -> Float[Array, " levels"]:
    """For an h by level, h(0)^2 / E[h(x)^2]: the share of the variance that a node has at the median of x."""

    def share(h: Nonlinearity) -> Array:
        at_median = h(jnp.zeros(1))[0] ** 2
        return jnp.where(at_median > 0, at_median / h.power, 1)  # an h that is 0 there has no median size

    return jax.vmap(share)(stacked_by_level(h, levels_of(h) or 1))


@jax.jit
@jax.vmap
def _power_of_each(h: Nonlinearity) -> Array:
    return jnp.asarray(h.power)


def apply_in_batches(h: Nonlinearity, x: np.ndarray) -> np.ndarray:
    """h(x) for a NumPy array. The batches have two sizes, so a new shape of x compiles nothing."""
    size = _SMALL_BATCH if x.size < _LARGE_BATCH // 4 else _LARGE_BATCH
    padding = -x.size % size
    batches = np.pad(x.ravel(), (0, padding)).reshape(-1, size).astype(jnp.result_type(float))
    multipliers = np.concatenate([_apply(h, batch) for batch in batches])
    return multipliers[: x.size].reshape(x.shape)


@jax.jit
def _apply(h: Nonlinearity, x: Array) -> Array:
    return h(x)


def root_mean_square(f: Callable[[Array], Array]) -> Float[Array, ""]:
    """The root of E[f(x)^2] for a standard normal x."""
    x = jnp.asarray(QUADRATURE_POINTS, jnp.result_type(float))
    return jnp.linalg.norm(np.sqrt(QUADRATURE_WEIGHTS) * f(x))
