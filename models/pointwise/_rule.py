"""Pointwise rules: models on the trivial tree, which treat each subband of y = b + N(0, sigma^2) by itself.

Every formula is in units of sigma. It maps t = |y| / sigma to e(t), and the estimate is sign(y) sigma e(t).
"""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from numpy.typing import NDArray

from gsmtree._checks import noise_level
from gsmtree.models._declared import Declared
from gsmtree.models.pointwise._subband import WEAKEST, Subband
from gsmtree.trees import Tree


class Rule(Declared):
    """A way to estimate each coefficient from its own size.

    A parameter is in the signal's units, unless its class says otherwise. It may be one value, one for each level
    (coarsest first), or one for each level and orientation. One that is None is estimated from each noisy subband.

    Attributes
    ----------
    tabulated
        Whether `denoise` interpolates `shrink` from a table. If not, `shrink` must work on NumPy's arrays too.
    """

    default_solver: ClassVar[str] = "pointwise"
    default_basis: ClassVar[str] = "sym8"
    tabulated: ClassVar[bool] = True

    if not TYPE_CHECKING:  # Equinox would wrap each method in a pytree, which takes longer than a subband's arithmetic
        __getattribute__ = object.__getattribute__

    @abstractmethod
    def shrink(self, t: Array) -> Array:
        """e(t), for parameters that are all set and in units of sigma."""

    def guess(self, band: Subband) -> dict[str, Any]:
        """An estimate of each parameter that may be unset, in units of sigma."""
        return {}

    def adapt(self, e: Array, band: Subband) -> Array:
        """The estimates of a whole subband, corrected by what else is known of it."""
        return e

    @property
    def cutoff(self) -> Any:
        """The t at which the rule jumps from 0, if it does."""
        return 0.0

    def fitted_to(self, band: Subband) -> Self:
        """The rule with its unset parameters estimated. Like them, it must be in units of sigma."""
        guesses = self.guess(band) if self.unset else {}
        if missing := [name for name in self.unset if name not in guesses]:
            raise ValueError(f"{self.label} cannot estimate {' and '.join(missing)}; give a value")
        return self.replace(**{name: guesses[name] for name in self.unset})

    def is_all_noise(self, band: Subband) -> Any:
        """Whether the whole subband is 0: it holds only noise, and the rule would have taken its scale from there."""
        return bool(self.with_units) and self.with_units.keys() <= {*self.unset} and band.power - 1 < WEAKEST

    def __call__(self, y: ArrayLike, sigma: ArrayLike = 1.0) -> Array:
        """The estimate of each entry of y, which is taken as one subband. It works under `jit`, `vmap` and `grad`.

        Parameters that are estimated from y count as constants to `grad`, which so gives the slope of the rule's curve.

        Examples
        --------
        >>> from gsmtree import models
        >>> models.Soft(1.5)([-7.0, 0.5, 4.0], sigma=2.0)
        Array([-4.,  0.,  1.], dtype=float32)
        """
        if not isinstance(sigma, jax.core.Tracer):
            sigma = noise_level("sigma", sigma)
        for name, value in self.parameters().items():
            if np.ndim(value) > self.axes_of(name):
                raise ValueError(f"{name} differs by subband; call rule.at(level, entry) to choose one")
        return _estimate(self.replace(contrast=None), jnp.asarray(y, float), sigma)

    def at(self, level: int, entry: int = 0) -> Self:
        """The rule of one subband. Negative levels count from the finest."""

        def own(name: str, value: Any) -> Any:
            leading = np.ndim(value) - self.axes_of(name)
            return value[(level, entry)[:leading]] if leading > 0 else value

        return self.replace(**{name: own(name, value) for name, value in self.parameters().items()})

    def by_level(self, levels: int, d: int) -> Self:
        """The rule with leading axes (levels, d) on every parameter that is set."""
        return self.replace(**{n: self.by_subband(n, levels, d) for n in self.parameters() if n not in self.unset})

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> NDArray:
        raise self._no_density()


@jax.jit
def _estimate(rule: Rule, y: Array, sigma: Array) -> Array:
    unit = jnp.where(sigma > 0, sigma, 1) * jnp.ones((), y.dtype)
    sign = jnp.where(y < 0, -1, 1)  # unlike abs and sign, this leaves the right slope at 0
    t, rule = sign * y / unit, rule.in_units_of(unit)
    band = Subband.of(lax.stop_gradient(t), clean=None if rule.reference is None else sign * rule.reference / unit)
    suited = rule.fitted_to(band)
    e = jnp.where(rule.is_all_noise(band), 0, suited.adapt(suited.shrink(t), band))
    return jnp.where(sigma > 0, sign * unit * e, y)
