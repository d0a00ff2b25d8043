"""The emission of states that are pointwise priors, computed at each coefficient.

The tables of `_tabulated` are laid out in NumPy, from the sizes of the data. This emission is slower, but its priors
and its data may be traced. Without noise it is the priors' own density, which leaves out any point mass at 0.
"""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from gsmtree.models.discrete._states import ByState, Data, ScalarEmission
from gsmtree.models.pointwise._prior import Prior
from gsmtree.trees import Coefficients


class UntabulatedEmission(ScalarEmission):
    """The emission of one level. Its parts are the orientations, and `priors` holds each state's, in units of sigma."""

    priors: tuple[Prior, ...]
    sigma: Float[Array | np.ndarray, "parts 1 1"]  # 1 where there is no noise
    has_noise: Bool[Array | np.ndarray, "parts 1 1"]
    all_have_noise: bool = eqx.field(static=True)

    @classmethod
    def of(cls, priors: Sequence[Prior], y: Coefficients) -> "UntabulatedEmission":
        """The emission of every level of y, from priors in the signal's units that are set for every subband."""
        variance = y.noise.diagonal(0, 1, 2)
        has_noise = variance > 0
        sigma = np.sqrt(np.where(has_noise, variance, 1))
        in_sigmas = tuple(_in_units_of(prior, y.unit * sigma) for prior in priors)
        return cls(in_sigmas, sigma[..., None, None], has_noise[..., None, None], bool(has_noise.all()))

    def log_likelihood(self, y: Data) -> ByState:
        noisy = self._by_state(lambda prior, t: prior.log_marginal(t), y) - jnp.log(self.sigma)
        if self.all_have_noise:
            return noisy
        return jnp.where(self.has_noise, noisy, self._by_state(lambda prior, b: prior.logpdf(b), y))

    def moments(self, y: Data) -> tuple[ByState, ByState]:
        mean = jnp.sign(y) * self.sigma * self._by_state(lambda prior, t: prior.mean(t), y)
        variance = self.sigma**2 * self._by_state(lambda prior, t: prior.variance_given(t), y)
        return jnp.where(self.has_noise, mean, y), jnp.where(self.has_noise, variance, 0)

    def statistics(self, y: Data, p: ByState) -> Array:
        raise TypeError("model must hold numbers to be fitted by EM, and not values that JAX is tracing")

    def _by_state(self, function: Callable[[Prior, Array], Array], y: Data) -> ByState:
        """`function(prior, |y| / sigma)` for each state's prior."""
        t = jnp.abs(y) / self.sigma
        return jnp.concatenate([jax.vmap(function)(prior, t) for prior in self.priors], axis=1)


def _in_units_of(prior: Prior, unit: Float[np.ndarray, "levels d"]) -> Prior:
    """The prior with each subband in its own unit."""
    over_subbands = jax.vmap(jax.vmap(type(prior).in_units_of))
    return over_subbands(prior, unit)
