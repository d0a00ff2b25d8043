"""Gaussian scale mixtures c = sqrt(z) u, named for the law of c.

A family is a density, a sampler and a fit to a subband. It is also a cascade's h, by h(x)^2 = F^-1(Phi(x)) with F the
law of z, which gives the cascade's coefficients that very marginal.
"""

import functools
import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float
from numpy.typing import ArrayLike, NDArray
from scipy import special

from gsmtree._checks import generator, shape_of
from gsmtree.models._parameters import as_number
from gsmtree.models.gaussian._mixing import Surface, stable_log_quantiles
from gsmtree.models.gaussian._nonlinearities import Nonlinearity

_X = np.linspace(-9, 9, 1801)  # the normal scores at which a mixture is summed
_LOG_WEIGHTS = -(_X**2) / 2 - special.logsumexp(-(_X**2) / 2)
_BINS = 100  # of |c|, even in log(|c| + its median), so that both the peak and the tail are resolved


class Family(Nonlinearity):
    """A symmetric law with one shape parameter.

    Parameters
    ----------
    shape
        Its meaning and range are the family's own.
    scale
        The standard deviation; or, where that is infinite, the family's usual scale. As a cascade's h the family has
        scale 1, since P_u carries the size.
    """

    shape: float
    scale: float = eqx.field(static=True)
    is_scaled: ClassVar = True
    _RANGE: eqx.AbstractClassVar[tuple[float, float]]

    def __init__(self, shape: float, scale: float = 1.0) -> None:
        self.shape = as_number("shape", shape, *self._RANGE, closed="[]")
        self.scale = as_number("scale", scale, 0)

    @classmethod
    @abstractmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        """log F^-1(Phi(x)), for the family's usual scale."""

    @abstractmethod
    def _log_power(self, xp: Any) -> Any:
        """log E[z] for the usual scale, or 0 if that is infinite. `xp` is NumPy or JAX's twin of it."""

    @abstractmethod
    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        """Draws of c for the usual scale."""

    def _logpdf(self, c: NDArray) -> NDArray:
        """The log-density at c >= 0 for the usual scale; by default, summed over z."""
        log_z = self._log_quantiles(self.shape, _X)
        parts = np.array_split(c.ravel(), c.size // 1000 + 1)
        terms = (_LOG_WEIGHTS - (log_z + math.log(2 * math.pi) + p[:, None] ** 2 * np.exp(-log_z)) / 2 for p in parts)
        return np.concatenate([special.logsumexp(term, axis=1) for term in terms]).reshape(c.shape)

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        return jnp.exp((self.log_variances(self.shape, x) - self._log_power(jnp)) / 2)

    @classmethod
    def log_variances(cls, shape: Any, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        """log F^-1(Phi(x)) for the family's usual scale, from a spline that JAX can differentiate in both."""
        return _surface(cls)(shape, x)

    def logpdf(self, c: ArrayLike) -> NDArray:
        """The log-density."""
        return self._logpdf(np.abs(np.asarray(c, float)) / self._stretch) - math.log(self._stretch)

    def sample(self, size: int | tuple[int, ...], seed: int = 0) -> NDArray:
        """Independent draws."""
        return self._stretch * self._draw(generator(seed), shape_of("size", size))

    @classmethod
    def fit(cls, subband: ArrayLike) -> Self:
        """The member of the family with the least Kullback-Leibler divergence from the subband's histogram."""
        import scipy.optimize

        sizes = np.abs(np.asarray(subband, float)).ravel()
        if not np.isfinite(sizes).all() or np.count_nonzero(sizes) < 2:
            raise ValueError("subband must be finite, with at least two values that are not 0")
        unit = np.median(sizes[sizes > 0])
        counts, edges = np.histogram(np.log1p(sizes / unit), _BINS, (0, np.log1p(sizes.max() / unit)))
        edges = np.expm1(edges[1:-1])

        def profile(shape: float) -> tuple[float, float]:
            """The least cross-entropy at this shape, and the log of the stretch that reaches it."""
            log_z = cls._log_quantiles(shape, _X[::5])
            weights, middle = special.softmax(_LOG_WEIGHTS[::5]), log_z[len(log_z) // 2] / 2

            def cross_entropy(log_stretch: float) -> float:
                beyond = special.erfc(edges[:, None] * np.exp(np.minimum(-log_z / 2 - log_stretch, 300)) / 2**0.5)
                return -counts @ np.log(np.maximum(-np.diff([1, *(beyond @ weights), 0]), 1e-300))

            best = scipy.optimize.minimize_scalar(cross_entropy, bounds=(-middle - 12, -middle + 6))
            return best.fun, best.x

        shape = math.exp(scipy.optimize.minimize_scalar(lambda t: profile(math.exp(t))[0], bounds=np.log(cls._RANGE)).x)
        return cls(shape, unit * math.exp(profile(shape)[1] + cls(shape)._log_power(np) / 2))

    @property
    def _stretch(self) -> float:
        return self.scale * math.exp(-self._log_power(np) / 2)

    def _interval(self, name: str) -> tuple[float, float]:
        return self._RANGE


@functools.cache
def _surface(family: type[Family]) -> Surface:
    return Surface.through(family._log_quantiles, *family._RANGE)


def _gamma_log_quantiles(k: float, x: NDArray) -> NDArray:
    z = np.where(x < 0, special.gammaincinv(k, special.ndtr(x)), special.gammainccinv(k, special.ndtr(-x)))
    near_zero = (special.log_ndtr(x) + special.gammaln(k + 1)) / k  # where z itself underflows
    return np.where(z > 1e-30, np.log(np.maximum(z, 1e-30)), near_zero)


class SymmetrisedGamma(Family):
    """The Bessel K form: z is gamma with index `shape`, from 0.05 to 50. The kurtosis is 3 + 3 / shape.

    Examples
    --------
    >>> fitted = SymmetrisedGamma.fit(np.random.default_rng(0).laplace(size=100_000))
    >>> round(fitted.shape, 1), round(fitted.scale**2, 1)  # the Laplace law has index 1
    (1.0, 2.0)
    """

    _RANGE: ClassVar = (0.05, 50.0)

    @classmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        return _gamma_log_quantiles(shape, x)

    def _log_power(self, xp: Any) -> Any:
        return xp.log(self.shape)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        return np.sqrt(rng.gamma(self.shape, size=size)) * rng.standard_normal(size)

    def _logpdf(self, c: NDArray) -> NDArray:
        order, t = self.shape - 0.5, np.maximum(math.sqrt(2) * c, 1e-300)
        # K overflows near 0, where the density is flat if it is finite; and SciPy gives up on it far out.
        t = np.maximum(t, 2 * 10 ** (-200 / order)) if order > 0.5 else t
        near = np.minimum(t, 1e8)
        log_K = np.log(special.kve(order, near)) - np.log(t / near) / 2 - t
        return order * np.log(t / 2) + log_K - special.gammaln(self.shape) + math.log(2 / math.pi) / 2


class StudentT(Family):
    """Student's t: z is inverse-gamma. `shape` is the degrees of freedom, 0.5 to 100; a variance needs over 2."""

    _RANGE: ClassVar = (0.5, 100.0)

    @property
    def has_unit_power(self) -> bool:
        return self.shape > 2

    @classmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        return math.log(shape / 2) - _gamma_log_quantiles(shape / 2, -x)

    def _log_power(self, xp: Any) -> Any:
        return xp.log(self.shape / xp.where(self.shape > 2, self.shape - 2, self.shape))

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        return rng.standard_t(self.shape, size)

    def _logpdf(self, c: NDArray) -> NDArray:
        nu = self.shape
        return -(nu + 1) * np.log(np.hypot(1, c / math.sqrt(nu))) - special.betaln(nu / 2, 0.5) - math.log(nu) / 2


class AlphaStable(Family):
    """The symmetric stable law, with characteristic function exp(-|scale t|^shape) and `shape` from 0.5 to 1.99.

    z is positive stable of half that index. The variance is infinite, so h cannot be scaled to unit power.
    """

    LARGEST: ClassVar = 1.99
    _RANGE: ClassVar = (0.5, LARGEST)

    @property
    def has_unit_power(self) -> bool:
        return False

    @classmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        return math.log(2) + stable_log_quantiles(shape / 2, x)

    def _log_power(self, xp: Any) -> Any:
        return 0.0

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        import scipy.stats

        return scipy.stats.levy_stable.rvs(self.shape, 0, size=size, random_state=rng)

    def _logpdf(self, c: NDArray) -> NDArray:
        alpha, start = self.shape, 1e5 ** (1 / self.shape)  # from there the power law is right to 1e-5
        constant = special.gammaln(alpha + 1) + math.log(math.sin(math.pi * alpha / 2) / math.pi)
        tail = constant - (alpha + 1) * np.log(np.maximum(c, start))
        return np.where(c < start, super()._logpdf(np.minimum(c, start)), tail)


class GeneralisedGaussian(Family):
    """The density proportional to exp(-|c / s|^shape), with `shape` from 0.2 to 1.99; 1 is Laplace's law.

    1 / z has the density of a positive stable variable v of index shape / 2, divided by sqrt(v).
    """

    _RANGE: ClassVar = (0.2, 1.99)

    @classmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        return -math.log(2) - stable_log_quantiles(shape / 2, -x, tilt=-0.5)

    def _log_power(self, xp: Any) -> Any:
        log_gamma: Any = special.gammaln if xp is np else gammaln
        return log_gamma(3 / self.shape) - log_gamma(1 / self.shape)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        return rng.choice([-1, 1], size) * rng.gamma(1 / self.shape, size=size) ** (1 / self.shape)

    def _logpdf(self, c: NDArray) -> NDArray:
        return math.log(self.shape / 2) - special.gammaln(1 / self.shape) - c**self.shape


class LogNormal(Family):
    """The marginal that `Exp(shape)` gives: log sqrt(z) is normal with standard deviation `shape`, from 0.01 to 3."""

    _RANGE: ClassVar = (0.01, 3.0)

    @classmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        return 2 * shape * x

    def _log_power(self, xp: Any) -> Any:
        return 2 * self.shape**2

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        return rng.lognormal(0, self.shape, size) * rng.standard_normal(size)
