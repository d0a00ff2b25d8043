"""The generalised Laplace, or generalised Gaussian, prior (Simoncelli and Adelson, 1996). With rate a and shape nu:

    p(b) = a nu exp(-|a b|^nu) / (2 Gamma(1 / nu))
    variance = Gamma(3 / nu) / (Gamma(1 / nu) a^2)
    kurtosis = Gamma(1 / nu) Gamma(5 / nu) / Gamma(3 / nu)^2

The posterior mean comes from quadrature. The mode minimises (t - b)^2 / 2 + (a b)^nu, so it is 0 or the largest root of

    b + k b^(nu - 1) = t,    where k = nu a^nu.
"""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
import scipy.special
from jax import Array, lax
from jax.scipy.special import gammaln
from numpy.typing import NDArray

from gsmtree.models._declared import parameter
from gsmtree.models._parameters import Parameter
from gsmtree.models._spaces import Interval
from gsmtree.models.pointwise._prior import Prior
from gsmtree.models.pointwise._subband import Subband

_NEWTON_STEPS = 30
_LEAST_LOG_MODE = -60  # keeps b and its powers inside float32's range
_NEGLIGIBLE_MODE = 1e-20  # a mode under this counts as 0

# The shapes that may be estimated, in order of rising kurtosis, and the log of that kurtosis.
_SHAPES = np.geomspace(2, 0.2, 4096)
_LOG_KURTOSES = (
    scipy.special.gammaln(1 / _SHAPES) + scipy.special.gammaln(5 / _SHAPES) - 2 * scipy.special.gammaln(3 / _SHAPES)
)


class GeneralisedLaplace(Prior):
    """The posterior mean under a density proportional to exp(-|rate b|^shape) (Simoncelli and Adelson, 1996).

    Parameters
    ----------
    rate
        The inverse of the density's scale, per unit of the signal. If unset, it matches the clean variance.
    shape
        The exponent, from 0.1 to 2, where 1 is a Laplace density and 2 a Gaussian. If unset, it matches the clean
        kurtosis, and is at least 0.2.
    """

    rate: Parameter = parameter(unit=-1)
    shape: Parameter = parameter(Interval(0.1, 2, closed="[]"))
    by_likelihood: ClassVar = False

    def guess(self, band: Subband) -> dict[str, Parameter]:
        xp = band.xp
        nu = self.shape
        if nu is None:
            # The tables are copied, as JAX remembers the precision at which it first read an array.
            log_kurtosis = xp.log(xp.maximum(band.kurtosis, 3))
            nu = xp.interp(log_kurtosis, _LOG_KURTOSES.copy(), _SHAPES.copy())

        log_gamma = scipy.special.gammaln if xp is np else gammaln
        variance_at_rate_1 = xp.exp(log_gamma(3 / nu) - log_gamma(1 / nu))
        return {"shape": nu, "rate": (variance_at_rate_1 / band.variance) ** 0.5}

    def logpdf(self, b: Array) -> Array:
        log_constant = jnp.log(self.rate * self.shape / 2) - gammaln(1 / self.shape)
        return log_constant - jnp.abs(self.rate * b) ** self.shape

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray[np.float64]:
        signs = rng.choice([-1, 1], size)
        gamma = rng.gamma(1 / self.shape, size=size)  # the law of |rate b|^shape
        return signs * gamma ** (1 / self.shape) / self.rate

    def mode(self, t: Array) -> Array:
        nu = self.shape
        k = nu * self.rate**nu
        threshold = self._mode_threshold
        is_positive = t > threshold
        t = jnp.where(is_positive, t, 2 * threshold + 1)  # where the mode is 0, any t that has a root will do

        # The equation is convex in log b, so Newton's method there falls to the largest root from any b above it.
        def newton_step(_: Array, log_b: Array) -> Array:
            b = jnp.exp(log_b)
            shrinkage = k * jnp.exp((nu - 1) * log_b)
            return log_b - (b + shrinkage - t) / (b + (nu - 1) * shrinkage)

        # Neither term exceeds t. The second bounds b from above only if nu > 1.
        log_bound = jnp.log(t / k) / jnp.where(nu > 1, nu - 1, 1)
        start = jnp.minimum(jnp.log(t), jnp.where(nu > 1, log_bound, jnp.inf))
        log_b = lax.fori_loop(0, _NEWTON_STEPS, newton_step, jnp.maximum(start, _LEAST_LOG_MODE))
        b = jnp.exp(log_b.clip(_LEAST_LOG_MODE))

        # One more step in b itself restores the digits that the logarithm lost.
        residual = b + k * b ** (nu - 1) - t
        slope = b + (nu - 1) * k * b ** (nu - 1)
        root = b * (1 - residual / slope)
        return jnp.where(is_positive & (b > _NEGLIGIBLE_MODE), root, 0)

    @property
    def _mode_threshold(self) -> Array:
        """The t up to which the mode is 0: where the two peaks are level if nu < 1, a if nu = 1, and 0 if nu > 1."""
        has_two_peaks = self.shape < 1
        nu = jnp.where(has_two_peaks, self.shape, 0.5)
        level_peaks = (2 - nu) / (2 - 2 * nu) * (2 * (1 - nu) * self.rate**nu) ** (1 / (2 - nu))
        one_peak = jnp.where(self.shape == 1, self.rate, 0)
        return jnp.where(has_two_peaks, level_peaks, one_peak)

    def _log_density_ratio(self, b: Array, mode: Array) -> Array:
        """(a mode)^nu - (a b)^nu, in a form that keeps its digits where b is near the mode."""
        near_mode = jnp.log1p(jnp.maximum(b - mode, -mode / 2) / mode)
        log_quotient = jnp.where(b > mode / 2, near_mode, jnp.log(b / mode))
        return -((self.rate * mode) ** self.shape) * jnp.expm1(self.shape * log_quotient)


class GeneralisedLaplaceMAP(GeneralisedLaplace):
    """The posterior mode under `GeneralisedLaplace`'s prior (Cagnazzo, "Wavelet denoising").

    For a shape under 1 it is 0 up to a threshold, and jumps there.
    """

    def shrink(self, t: Array) -> Array:
        return self.mode(t)

    @property
    def cutoff(self) -> Parameter:
        return self._mode_threshold
