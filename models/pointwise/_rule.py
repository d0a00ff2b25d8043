"""Pointwise rules: models on the trivial tree, which treat each subband of y = b + N(0, sigma^2) by itself.

Every formula is in units of sigma. A rule is a curve e, which acts on the size of a coefficient and keeps its sign:

    t = |y| / sigma
    estimate = sign(y) sigma e(t)

A subband goes through `fitted_to`, which sets the parameters; `shrink`, which is e; and `adapt`, which may then correct
each estimate by the coefficient's neighbours.
"""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float

from gsmtree._checks import noise_level
from gsmtree.models._declared import Declared
from gsmtree.models._parameters import Parameter
from gsmtree.models.pointwise._subband import LEAST_VARIANCE, Subband
from gsmtree.trees import Tree


class Rule(Declared):
    """A way to estimate each coefficient from its own size t = |y| / sigma.

    A parameter is in the signal's units, unless its class says otherwise. It may be one value, one for each level
    (coarsest first), or one for each level and orientation. One that is None is estimated from each noisy subband.

    Attributes
    ----------
    tabulated
        Whether `denoise` interpolates `shrink` from a table. If not, `shrink` must work on NumPy's arrays too.
    """

    default_solver: ClassVar[str] = "pointwise"
    tabulated: ClassVar[bool] = True

    # Equinox would wrap each method in a pytree, which takes longer than a subband's arithmetic.
    if not TYPE_CHECKING:
        __getattribute__ = object.__getattribute__

    @abstractmethod
    def shrink(self, t: Array) -> Array:
        """The rule's curve. When it is called, the parameters are all set and in units of sigma.

        Parameters
        ----------
        t
            The sizes |y| / sigma of noisy coefficients, in any shape.

        Returns
        -------
        Array
            e(t): the size of each estimate, in units of sigma.
        """

    def guess(self, band: Subband) -> dict[str, Parameter]:
        """Estimate the parameters from a noisy subband.

        Parameters
        ----------
        band
            The subband's sizes and their statistics.

        Returns
        -------
        dict
            A value for each parameter that may be unset, by name, in units of sigma.
        """
        return {}

    def adapt(self, e: Array, band: Subband) -> Array:
        """Correct a subband's estimates by what else is known of it, such as each coefficient's neighbours.

        Parameters
        ----------
        e
            The result of `shrink` for the whole subband, in the shape of `band.t`.
        band
            The subband.

        Returns
        -------
        Array
            The corrected estimates, in the same shape and in units of sigma. By default they are e.
        """
        return e

    @property
    def cutoff(self) -> Parameter:
        """The t at which the rule jumps from 0, if it does. A table of the rule starts there."""
        return 0.0

    def fitted_to(self, band: Subband) -> Self:
        """Estimate the parameters that are unset. Those that are set must be in units of sigma.

        Parameters
        ----------
        band
            The noisy subband.

        Returns
        -------
        Rule
            A copy with every parameter set, in units of sigma.
        """
        unset = self.unset
        guesses = self.guess(band) if unset else {}
        missing = [name for name in unset if name not in guesses]
        if missing:
            raise ValueError(f"{self.label} cannot estimate {' and '.join(missing)}; give a value")
        return self.replace(**{name: guesses[name] for name in unset})

    def is_all_noise(self, band: Subband) -> bool | np.bool_ | Array:
        """Decide whether the estimate of a whole subband is 0.

        Parameters
        ----------
        band
            The noisy subband.

        Returns
        -------
        bool
            True if the subband holds only noise, and the rule would have taken its scale from there.
        """
        scales = set(self.with_units)
        if not scales or not scales.issubset(self.unset):
            return False
        return band.xp.less(band.power - 1, LEAST_VARIANCE)

    def __call__(self, y: ArrayLike, sigma: ArrayLike = 1.0) -> Array:
        """Apply the rule to an array, which is taken as one subband. It works under `jit`, `vmap` and `grad`.

        Parameters that are estimated from y count as constants to `grad`, which so gives the slope of the rule's curve.

        Parameters
        ----------
        y
            Noisy coefficients, in any shape.
        sigma
            The standard deviation of their noise, in y's units. With 0, y comes back unchanged.

        Returns
        -------
        Array
            The estimate of each clean coefficient, in y's shape and units.

        Examples
        --------
        >>> from gsmtree import models
        >>> models.Soft(1.5)([-7.0, 0.5, 4.0], sigma=2.0)
        Array([-4.,  0.,  1.], dtype=float32)
        """
        if not isinstance(sigma, jax.core.Tracer):
            sigma = noise_level("sigma", sigma)
        for name in self.parameters():
            if self._subband_axes(name) > 0:
                raise ValueError(f"{name} differs by subband; call rule.at(level, entry) to choose one")
        return _estimate(self.replace(contrast=None), jnp.asarray(y, float), sigma)

    def at(self, level: int, entry: int = 0) -> Self:
        """Pick out the rule of one subband.

        Parameters
        ----------
        level
            Its level, where 0 is the coarsest. Negative levels count from the finest.
        entry
            Its entry at a node: for an image, its orientation.

        Returns
        -------
        Rule
            A copy with that subband's value of each parameter that differs by subband.
        """
        chosen = {}
        for name in self.parameters():
            subband_axes = self._subband_axes(name)
            if subband_axes > 0:
                index = (level, entry)[:subband_axes]
                chosen[name] = getattr(self, name)[index]
        return self.replace(**chosen)

    def by_level(self, levels: int, d: int) -> Self:
        """Give every parameter that is set one value for each subband.

        Parameters
        ----------
        levels
            The number of levels. If a parameter has more, its finest are taken.
        d
            The number of entries at a node.

        Returns
        -------
        Rule
            A copy in which those parameters have the leading axes (levels, d).
        """
        given = [name for name, value in self.parameters().items() if value is not None]
        return self.replace(**{name: self.by_subband(name, levels, d) for name in given})

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> Float[np.ndarray, "nodes d"]:
        raise self._no_density()

    def _subband_axes(self, name: str) -> int:
        """The number of a parameter's leading axes: 1 if it is given by level, and 2 if by entry too."""
        return np.ndim(getattr(self, name)) - self.axes_of(name)


@jax.jit
def _estimate(rule: Rule, y: Array, sigma: Array) -> Array:
    """The rule's estimate of one subband, with no table."""
    unit = jnp.where(sigma > 0, sigma, 1) * jnp.ones((), y.dtype)
    sign = jnp.where(y < 0, -1, 1)  # unlike abs and sign, this leaves the right slope at 0
    t = sign * y / unit
    rule = rule.in_units_of(unit)

    clean = None if rule.reference is None else sign * rule.reference / unit
    band = Subband.of(lax.stop_gradient(t), clean=clean)
    fitted = rule.fitted_to(band)

    e = fitted.adapt(fitted.shrink(t), band)
    e = jnp.where(rule.is_all_noise(band), 0, e)
    return jnp.where(sigma > 0, sign * unit * e, y)
