"""The Gaussian scale mixtures c = sqrt(z) u of Wainwright, Simoncelli and Willsky (2001).

    law of c               mixing law of z, in the standard form
    SymmetrisedGamma       gamma of index `shape`
    StudentT               shape / 2, over a gamma variable of index shape / 2
    AlphaStable            2 v, where v is positive stable of index shape / 2
    GeneralisedGaussian    1 / (2 v), where the density of that v is weighted by v^(-1/2)
    LogNormal              exp(2 shape x), where x is standard normal

`Family` says what each method computes.
"""

import math
from types import ModuleType
from typing import ClassVar

import jax.scipy.special
import numpy as np
from numpy.typing import NDArray
from scipy import special

from gsmtree.models._parameters import Parameter, concrete
from gsmtree.models.gaussian._family_base import Family
from gsmtree.models.gaussian._mixing import gamma_log_quantiles, stable_log_quantiles

_SMALLEST_BESSEL_ARGUMENT = 1e-300  # K is infinite at 0
_LARGEST_BESSEL_ARGUMENT = 1e8  # SciPy gives up on K far out
_POWER_LAW_START = 1e5  # from this |c|^shape on, a stable density is a power law to within 1e-5


class SymmetrisedGamma(Family):
    """The Bessel K form, in which z is gamma.

    Parameters
    ----------
    shape
        The index of the gamma law, from 0.05 to 50. The kurtosis is 3 + 3 / shape.
    scale
        The standard deviation.

    Examples
    --------
    >>> fitted = SymmetrisedGamma.fit(np.random.default_rng(0).laplace(size=100_000))
    >>> round(fitted.shape, 1), round(fitted.scale**2, 1)  # the Laplace law has index 1
    (1.0, 2.0)
    """

    _RANGE: ClassVar = (0.05, 50.0)

    @classmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        return gamma_log_quantiles(shape, x)

    def _log_power(self, xp: ModuleType) -> Parameter:
        return xp.log(self.shape)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        return np.sqrt(rng.gamma(self.shape, size=size)) * rng.standard_normal(size)

    def _logpdf(self, c: NDArray) -> NDArray:
        """p(c) = sqrt(2 / pi) (t / 2)^order K_order(t) / Gamma(shape), where t = sqrt(2) c."""
        order = float(self.shape) - 0.5
        t = np.maximum(math.sqrt(2) * c, _SMALLEST_BESSEL_ARGUMENT)
        if order > 0.5:
            # K grows as (2 / t)^order near 0. The density is flat there, so stop before K overflows.
            t = np.maximum(t, 2 * 10 ** (-200 / order))

        # kve is K(t) exp(t), which far out falls as 1 / sqrt(t).
        capped = np.minimum(t, _LARGEST_BESSEL_ARGUMENT)
        log_K = np.log(special.kve(order, capped)) - np.log(t / capped) / 2 - t
        return order * np.log(t / 2) + log_K - special.gammaln(self.shape) + math.log(2 / math.pi) / 2


class StudentT(Family):
    """Student's t, in which z is inverse-gamma.

    Parameters
    ----------
    shape
        The degrees of freedom, from 0.5 to 100. The variance is finite only above 2.
    scale
        The standard deviation; or, where that is infinite, the factor on the standard t variable.
    """

    _RANGE: ClassVar = (0.5, 100.0)

    @property
    def has_unit_power(self) -> bool:
        shape = concrete(self.shape)
        return shape is None or bool(np.all(shape > 2))

    @classmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        return math.log(shape / 2) - gamma_log_quantiles(shape / 2, -x)

    def _log_power(self, xp: ModuleType) -> Parameter:
        nu = self.shape
        denominator = xp.where(nu > 2, nu - 2, nu)  # the variance is nu / (nu - 2), if it is finite
        return xp.log(nu / denominator)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        return rng.standard_t(self.shape, size)

    def _logpdf(self, c: NDArray) -> NDArray:
        """p(c) = (1 + c^2 / nu)^(-(nu + 1) / 2) / (sqrt(nu) Beta(nu / 2, 1 / 2))."""
        nu = float(self.shape)
        log_kernel = -(nu + 1) * np.log(np.hypot(1, c / math.sqrt(nu)))
        return log_kernel - special.betaln(nu / 2, 0.5) - math.log(nu) / 2


class AlphaStable(Family):
    """The symmetric stable law, whose characteristic function is exp(-|scale t|^shape).

    z is positive stable of half that index. The variance is infinite, so h cannot be scaled to
    E[h(x)^2] = 1.

    Parameters
    ----------
    shape
        The index alpha, from 0.5 to `LARGEST`, which is 1.99. 1 gives Cauchy's law.
    scale
        The scale in the characteristic function.
    """

    LARGEST: ClassVar = 1.99
    _RANGE: ClassVar = (0.5, LARGEST)

    @property
    def has_unit_power(self) -> bool:
        return False

    @classmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        return math.log(2) + stable_log_quantiles(shape / 2, x)

    def _log_power(self, xp: ModuleType) -> Parameter:
        return 0.0

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        import scipy.stats

        return scipy.stats.levy_stable.rvs(self.shape, 0, size=size, random_state=rng)

    def _logpdf(self, c: NDArray) -> NDArray:
        """The sum over z, and far out p(c) = Gamma(alpha + 1) sin(pi alpha / 2) / (pi c^(alpha + 1))."""
        alpha = float(self.shape)
        tail_start = _POWER_LAW_START ** (1 / alpha)
        body = super()._logpdf(np.minimum(c, tail_start))

        log_constant = special.gammaln(alpha + 1) + math.log(math.sin(math.pi * alpha / 2) / math.pi)
        tail = log_constant - (alpha + 1) * np.log(np.maximum(c, tail_start))
        return np.where(c < tail_start, body, tail)


class GeneralisedGaussian(Family):
    """The law whose density is proportional to exp(-|c / s|^shape), for some s.

    1 / z has the density of a positive stable variable v of index shape / 2, divided by sqrt(v).

    Parameters
    ----------
    shape
        The exponent, from 0.2 to 1.99. 1 gives Laplace's law.
    scale
        The standard deviation, which sets s.
    """

    _RANGE: ClassVar = (0.2, 1.99)

    @classmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        return -math.log(2) - stable_log_quantiles(shape / 2, -x, tilt=-0.5)

    def _log_power(self, xp: ModuleType) -> Parameter:
        gammaln = special.gammaln if xp is np else jax.scipy.special.gammaln
        return gammaln(3 / self.shape) - gammaln(1 / self.shape)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        exponent = 1 / float(self.shape)  # |c|^shape is gamma with this index
        return rng.choice([-1, 1], size) * rng.gamma(exponent, size=size) ** exponent

    def _logpdf(self, c: NDArray) -> NDArray:
        return math.log(self.shape / 2) - special.gammaln(1 / self.shape) - c**self.shape


class LogNormal(Family):
    """The marginal that a cascade with `Exp(shape)` has, in which z is log-normal.

    Parameters
    ----------
    shape
        The standard deviation of log sqrt(z), from 0.01 to 3.
    scale
        The standard deviation of c.
    """

    _RANGE: ClassVar = (0.01, 3.0)

    @classmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        return 2 * shape * x

    def _log_power(self, xp: ModuleType) -> Parameter:
        return 2 * self.shape**2

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        return rng.lognormal(0, self.shape, size) * rng.standard_normal(size)
