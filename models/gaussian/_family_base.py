"""What all families of Gaussian scale mixtures share (Wainwright, Simoncelli and Willsky, 2001).

    c = sqrt(z) u                  with u standard normal, and z drawn from a mixing law F
    z = F^-1(Phi(x))               the same z, from a standard normal x
    p(c) = E[N(c; 0, z)]           the density, which is a sum over a grid of x
    h(x) = sqrt(z / E[z])          the multiplier that gives a cascade's coefficients this marginal

So a family is a density, a sampler and a fit to a subband, and it is also a cascade's h. A subclass
gives its formulas in a standard form, of whatever scale makes them simplest. This class rescales them.
"""

import functools
import math
from abc import abstractmethod
from types import ModuleType
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike, NDArray
from scipy import special

from gsmtree._checks import generator, shape_of
from gsmtree.models._parameters import Parameter, ParameterLike, as_number
from gsmtree.models.gaussian._matrices import as_number_by_level
from gsmtree.models.gaussian._nonlinearity_base import Nonlinearity
from gsmtree.models.gaussian._spline_table import SplineTable

# The grid of x over which a mixture is summed, and the log of each point's normal probability.
_X = np.linspace(-9, 9, 1801)
_LOG_WEIGHTS = -(_X**2) / 2 - special.logsumexp(-(_X**2) / 2)
_BATCH_SIZE = 1000  # of the values of c that are summed over that grid at a time, to bound memory

_FIT_STRIDE = 5  # a fit uses every fifth point of the grid
_FIT_BINS = 100

# These keep exp and log finite in float64.
_LARGEST_EXPONENT = 300
_SMALLEST_PROBABILITY = 1e-300


class Family(Nonlinearity):
    """A Gaussian scale mixture with one shape parameter, named for the law of the coefficient c.

    Parameters
    ----------
    shape
        The shape parameter. Its meaning and range are the family's own. A cascade's h may have one for each level.
    scale
        The standard deviation; or, where that is infinite, the family's usual scale. As a cascade's
        h the family has scale 1, since P_u carries the size.
    """

    shape: Parameter
    scale: float = eqx.field(static=True)
    is_scaled: ClassVar = True
    _RANGE: eqx.AbstractClassVar[tuple[float, float]]  # of the shape, ends included

    def __init__(self, shape: ParameterLike, scale: float = 1.0) -> None:
        self.shape = as_number_by_level("shape", shape, *self._RANGE, closed="[]")
        self.scale = float(as_number("scale", scale, 0))

    def __call__(self, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        log_z = self.log_variances(self.shape, x)
        return jnp.exp((log_z - self._log_power(jnp)) / 2)

    @classmethod
    def log_variances(cls, shape: Parameter, x: Float[Array, "*nodes"]) -> Float[Array, "*nodes"]:
        """Look up the mixing law's quantiles, in a spline that JAX can differentiate in both arguments.

        Parameters
        ----------
        shape
            One value of the shape parameter, within the family's range.
        x
            Normal scores, in any shape.

        Returns
        -------
        Array
            log z = log F^-1(Phi(x)) for each x, in the family's usual scale.
        """
        return _log_quantile_table(cls)(shape, x)

    def logpdf(self, c: ArrayLike) -> NDArray:
        """Compute the log-density.

        Parameters
        ----------
        c
            Coefficients in any shape, in the units of `scale`.

        Returns
        -------
        ndarray
            log p(c) in nats, in the same shape.
        """
        magnitudes = np.abs(np.asarray(c, float))
        return self._logpdf(magnitudes / self._factor) - math.log(self._factor)

    def sample(self, size: int | tuple[int, ...], seed: int = 0) -> NDArray:
        """Draw independent coefficients.

        Parameters
        ----------
        size
            The number of draws, or the shape of an array of them.
        seed
            The seed of the random numbers.

        Returns
        -------
        ndarray
            The draws, in the units of `scale`.
        """
        return self._factor * self._draw(generator(seed), shape_of("size", size))

    @classmethod
    def fit(cls, subband: ArrayLike) -> Self:
        """Fit the shape and the scale to a subband's histogram.

        Parameters
        ----------
        subband
            Coefficients in any shape. They must be finite, and at least two must not be 0.

        Returns
        -------
        Family
            The member with the least Kullback-Leibler divergence from the histogram.
        """
        import scipy.optimize

        histogram = _Histogram.of(subband)

        def best_at(shape: float) -> _ScaleFit:
            return _fit_scale(histogram, log_z=cls._log_quantiles(shape, _X[::_FIT_STRIDE]))

        def cross_entropy(log_shape: float) -> float:
            return best_at(math.exp(log_shape)).cross_entropy

        search = scipy.optimize.minimize_scalar(cross_entropy, bounds=np.log(cls._RANGE))
        shape = math.exp(search.x)
        log_scale = best_at(shape).log_factor + cls(shape)._log_power(np) / 2
        return cls(shape, histogram.unit * math.exp(log_scale))

    @property
    def _factor(self) -> float:
        """What c in the standard form is multiplied by, to have this `scale`."""
        if np.ndim(self.shape) > 0:
            raise TypeError("a family with a shape for each level has no one law; pick a level with `at_level`")
        return self.scale * math.exp(-self._log_power(np) / 2)

    def _interval(self, name: str) -> tuple[float, float]:
        return self._RANGE

    # A subclass gives these, for the standard form.

    @classmethod
    @abstractmethod
    def _log_quantiles(cls, shape: float, x: NDArray) -> NDArray:
        """log z = log F^-1(Phi(x))."""

    @abstractmethod
    def _log_power(self, xp: ModuleType) -> Parameter:
        """log E[z], or 0 if that is infinite. `xp` is `numpy` or `jax.numpy`."""

    @abstractmethod
    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        """Independent draws of c."""

    def _logpdf(self, c: NDArray) -> NDArray:
        """The log-density at c >= 0. If a subclass has no closed form, it is summed over z."""
        log_z = self._log_quantiles(float(self.shape), _X)
        log_densities = []
        for batch in np.array_split(c.ravel(), c.size // _BATCH_SIZE + 1):
            log_normals = -(log_z + math.log(2 * math.pi) + batch[:, None] ** 2 * np.exp(-log_z)) / 2
            log_densities.append(special.logsumexp(_LOG_WEIGHTS + log_normals, axis=1))
        return np.concatenate(log_densities).reshape(c.shape)


@functools.cache
def _log_quantile_table(family: type[Family]) -> SplineTable:
    return SplineTable.of(family._log_quantiles, *family._RANGE)


class _Histogram(NamedTuple):
    """The counts of |c| / unit in bins from 0 to infinity, and the edges between the bins."""

    counts: NDArray
    edges: NDArray
    unit: float

    @classmethod
    def of(cls, subband: ArrayLike) -> "_Histogram":
        """The bins are even in log(|c| + its median), so that both the peak and the tail are resolved."""
        magnitudes = np.abs(np.asarray(subband, float)).ravel()
        if not np.isfinite(magnitudes).all() or np.count_nonzero(magnitudes) < 2:
            raise ValueError("subband must be finite, with at least two values that are not 0")

        unit = float(np.median(magnitudes[magnitudes > 0]))
        top = np.log1p(magnitudes.max() / unit)
        counts, log_edges = np.histogram(np.log1p(magnitudes / unit), _FIT_BINS, (0, top))
        return cls(counts, np.expm1(log_edges[1:-1]), unit)


class _ScaleFit(NamedTuple):
    """The log of the factor that best scales a mixture to a histogram, and the cross-entropy there."""

    log_factor: float
    cross_entropy: float


def _fit_scale(histogram: _Histogram, log_z: NDArray) -> _ScaleFit:
    """Minimise the cross-entropy, which differs from the Kullback-Leibler divergence by a constant."""
    import scipy.optimize

    weights = special.softmax(_LOG_WEIGHTS[::_FIT_STRIDE])

    def cross_entropy(log_factor: float) -> float:
        inverse_deviations = np.exp(np.minimum(-log_z / 2 - log_factor, _LARGEST_EXPONENT))
        tails_given_z = special.erfc(histogram.edges[:, None] * inverse_deviations / 2**0.5)
        tails = tails_given_z @ weights  # the probability that |c| lies beyond each edge
        bin_probabilities = -np.diff([1, *tails, 0])
        return -histogram.counts @ np.log(np.maximum(bin_probabilities, _SMALLEST_PROBABILITY))

    # The search is around the factor that makes the median of sqrt(z) the histogram's unit.
    guess = -log_z[len(log_z) // 2] / 2
    search = scipy.optimize.minimize_scalar(cross_entropy, bounds=(guess - 12, guess + 6))
    return _ScaleFit(log_factor=search.x, cross_entropy=search.fun)
