"""Priors that mix Gaussians of mean 0. With weights P_j and variances v_j, m(t) = sum_j P_j N(t; 0, 1 + v_j)."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.nn import sigmoid, softplus
from jax.scipy.special import gammaln, log_ndtr, logsumexp
from numpy.typing import NDArray

from gsmtree._checks import MOST_COMPONENTS, whole_number
from gsmtree.models._declared import parameter
from gsmtree.models._spaces import Interval, Simplex
from gsmtree.models.gaussian._families import AlphaStable
from gsmtree.models.pointwise._prior import LOG_ROOT_2PI, Prior, choose
from gsmtree.models.pointwise._subband import Subband

_EM_STEPS = 100
_TINY = 1e-30  # stands for a weight or a variance of 0
_VARIANCES = Interval(closed="[", ndim=1)
_SCORES, _LAST_SPLINED = np.linspace(-7, 12, 768), 8.0  # the normal scores of the stable law's components


class Mixture(Prior):
    """A subclass gives the components."""

    by_likelihood: ClassVar = False

    @abstractmethod
    def components(self) -> tuple[Array, Array]:
        """The logs of the weights, and of the variances."""

    def logpdf(self, b: Array) -> Array:
        log_P, log_v = self.components()
        squares = jnp.square(jnp.asarray(b)[..., None] * jnp.exp(-log_v / 2))
        return logsumexp(log_P - (log_v + squares) / 2, axis=-1) - LOG_ROOT_2PI

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        with jax.enable_x64(True):
            P, v = np.exp(jax.device_get(_components(self)))
        return np.sqrt(rng.choice(v * (v > 2 * _TINY), size, p=P / P.sum())) * rng.standard_normal(size)

    def log_marginal(self, t: Array) -> Array:
        return logsumexp(_terms(*self.components(), t), axis=-1)

    def draw_given(self, t: Array, white: Array, uniform: Array) -> Array:
        log_P, log_v = self.components()
        gain = sigmoid(log_v[choose(_terms(log_P, log_v, t), uniform)[..., 0]])
        return gain * t + jnp.sqrt(gain) * white


class Wiener(Mixture):
    """The posterior mean under a Gaussian prior: the gain variance / (variance + sigma^2)."""

    variance: Any = parameter(unit=2)
    tabulated: ClassVar = False

    def guess(self, band: Subband) -> dict[str, Any]:
        return {"variance": band.variance}

    def components(self) -> tuple[Array, Array]:
        return jnp.zeros(1), _log(jnp.stack([self.variance]))

    def shrink(self, t: Array) -> Array:
        return t * (self.variance / (1 + self.variance))


class GaussianMixture(Mixture):
    """Any mixture. Unset, it is `size` components fitted by EM, which Boubchir et al. (2004) put for a stable law."""

    weights: Any = parameter(Simplex())
    variances: Any = parameter(_VARIANCES, unit=2)
    size: int = eqx.field(static=True, default=8, kw_only=True)

    def __check_init__(self) -> None:
        whole_number("size", self.size, most=MOST_COMPONENTS)
        for name, value in ("weights", self.weights), ("variances", self.variances):
            if value is not None:
                whole_number(f"the number of {name}", np.shape(value)[-1], most=MOST_COMPONENTS)
        if not self.unset and np.shape(self.weights)[-1] != np.shape(self.variances)[-1]:
            shapes = f"{np.shape(self.weights)} and {np.shape(self.variances)}"
            raise ValueError(f"weights and variances must have one entry for each component, got shapes {shapes}")

    def guess(self, band: Subband) -> dict[str, Any]:
        xp, size = band.xp, next((len(p) for p in (self.weights, self.variances) if p is not None), self.size)
        v = xp.geomspace(xp.maximum(band.variance, 1) / 100, band.largest**2, size)
        P, v = _em(band, (self.weights, np.full(size, 1 / size)), (self.variances, v))
        return {"weights": P, "variances": v}

    def components(self) -> tuple[Array, Array]:
        return _log(self.weights), _log(self.variances)


class BernoulliGauss(Mixture):
    """Two Gaussians, of which the second has the weight `p` (Chipman et al., 1997). Unset, they are fitted by EM."""

    p: Any = parameter(Interval(0, 1, "[]"))
    variances: Any = parameter(_VARIANCES, unit=2)

    def __check_init__(self) -> None:
        if self.variances is not None and np.shape(self.variances)[-1] != 2:
            raise ValueError(f"variances must be two numbers, got shape {np.shape(self.variances)}")

    def guess(self, band: Subband) -> dict[str, Any]:
        P, v = _em(band, (_pair(self.p), np.array([0.8, 0.2])), (self.variances, band.variance * np.array([0.1, 5])))
        return {"p": P[1], "variances": v}

    def components(self) -> tuple[Array, Array]:
        return _log(_pair(self.p)), _log(self.variances)


class BernoulliGaussMAP(Mixture):
    """b is Gaussian with probability `p`, and otherwise 0. The rule takes the likelier state, and then its mean."""

    p: Any = parameter(Interval(0, 1, "[]"))
    variance: Any = parameter(Interval(closed="["), unit=2)

    def guess(self, band: Subband) -> dict[str, Any]:
        given = None if self.variance is None else self.variance * np.array([0, 1])
        start = band.variance * np.array([0, 5])
        P, v = _em(band, (_pair(self.p), np.array([0.8, 0.2])), (given, start), spike=True)
        return {"p": P[1], "variance": v[1]}

    def components(self) -> tuple[Array, Array]:
        return _log(_pair(self.p)), _log(self.variance * np.array([0, 1]))

    def shrink(self, t: Array) -> Array:
        return t * self.variance / (1 + self.variance) * (t > self.cutoff)

    @property
    def cutoff(self) -> Any:
        v = jnp.maximum(self.variance, 1e-12)
        return jnp.sqrt(2 * (1 + 1 / v) * jnp.maximum(jnp.log1p(v) / 2 + _log(1 - self.p) - _log(self.p), _TINY))


class BesselK(Mixture):
    """The Bessel K form: the variance is gamma with this `shape` and `scale`. Unset, they match the clean moments."""

    shape: Any = parameter(Interval(0.01, 100, "[]"))
    scale: Any = parameter(unit=2)

    def guess(self, band: Subband) -> dict[str, Any]:
        shape = 3 / band.xp.clip(band.kurtosis - 3, 0.03, 300) if self.shape is None else self.shape
        return {"shape": shape, "scale": band.variance / shape}

    def components(self) -> tuple[Array, Array]:
        # The trapezoid rule in log v, from far under the noise and the scale to far over both. All that lies lower is
        # one more component.
        k, log_scale = self.shape, jnp.log(self.scale)
        ends = jnp.minimum(-14, log_scale - 10), jnp.maximum(14, log_scale + 14)
        log_v = lax.stop_gradient(jnp.linspace(*ends, 767))
        h, log_z = (log_v[-1] - log_v[0]) / (len(log_v) - 1), log_v - log_scale
        lower = k * log_z[0] + jnp.log(h / jnp.expm1(k * h))
        log_P = jnp.append(lower, k * log_z - jnp.exp(jnp.minimum(log_z, 60)) + jnp.log(h)) - gammaln(k)
        return log_P, jnp.append(log_v[0] - 1 / k, log_v)


class Stable(Mixture):
    """The symmetric stable law, with the characteristic function exp(-|scale w|^alpha) and alpha from 0.5 to 2.

    Its variances are positive stable, and are summed over their quantiles. Unset parameters are the likeliest.
    """

    alpha: Any = parameter(Interval(0.5, 2, "[]"))
    scale: Any = parameter(unit=1)
    by_likelihood: ClassVar = True

    def guess(self, band: Subband) -> dict[str, Any]:
        t, counts = band.histogram
        median = t[band.xp.argmax(band.xp.cumsum(counts) >= counts.sum() / 2)]
        return {"alpha": 1.2, "scale": band.xp.minimum(band.variance**0.5 / 2.7, median + 0.1)}

    def components(self) -> tuple[Array, Array]:
        # Near 2 the tails' weight is proportional to 2 - alpha, so there the law is a blend with the Gaussian.
        alpha = jnp.minimum(self.alpha, AlphaStable.LARGEST)
        share = jnp.minimum((2 - self.alpha) / (2 - AlphaStable.LARGEST), 1)
        x, inner = jnp.asarray(_SCORES, float), jnp.asarray(np.minimum(_SCORES, _LAST_SPLINED), float)
        log_z = AlphaStable.log_variances(alpha, inner) + (log_ndtr(-inner) - log_ndtr(-x)) * 2 / alpha
        log_P = jnp.append(jax.nn.log_softmax(-(x**2) / 2) + _log(share), _log(1 - share))
        return log_P, jnp.append(log_z, math.log(2)) + 2 * jnp.log(self.scale)


_components = jax.jit(lambda mixture: mixture.components())


def _terms(log_P: Array, log_v: Array, t: Array) -> Array:
    """log(P_j N(t; 0, 1 + v_j)), along a new last axis."""
    return log_P - softplus(log_v) / 2 - t[..., None] ** 2 * sigmoid(-log_v) / 2 - LOG_ROOT_2PI


def _log(values: Any) -> Array:
    return jnp.log(jnp.maximum(values, _TINY))


def _pair(p: Any) -> Any:
    return None if p is None else p * np.array([-1, 1]) + np.array([1, 0])


def _em(band: Subband, weights: tuple[Any, Any], variances: tuple[Any, Any], spike: bool = False) -> tuple[Any, Any]:
    """Weights and variances by EM. Each comes as a pair: its value if it is held, and otherwise its start."""
    P, v = (start if held is None else held for held, start in (weights, variances))
    free = (variances[0] is None) & (np.arange(len(v)) >= spike)
    return _em_steps(*band.histogram, P, v, weights[0] is None, free)


@jax.jit
def _em_steps(t: Array, counts: Array, P: Array, v: Array, free_P: Array, free_v: Array) -> tuple[Array, Array]:
    def step(_: Array, mixture: tuple[Array, Array]) -> tuple[Array, Array]:
        P, v = mixture
        shares = jax.nn.softmax(_terms(_log(P), _log(v), t)) * (counts / counts.sum())[:, None]
        mass = jnp.maximum(shares.sum(axis=0), 1e-12)
        # The noise is taken off. Boubchir et al. leave it in, and so count it twice.
        return jnp.where(free_P, mass, P), jnp.where(free_v, jnp.maximum(t**2 @ shares / mass - 1, 0), v)

    return lax.fori_loop(0, _EM_STEPS, step, (P.astype(float), v.astype(float)))
