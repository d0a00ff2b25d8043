"""Priors that mix Gaussians of mean 0. With the weights P_j and the variances v_j, in units of sigma:

    p(b) = sum_j P_j N(b; 0, v_j)
    m(t) = sum_j P_j N(t; 0, 1 + v_j)
    E[b | t] = t sum_j P(j | t) v_j / (1 + v_j)

Two components are the prior of Chipman, Kolaczyk and McCulloch (1997). Boubchir, Fadili and Bloyet (2004) use eight.
"""

from abc import abstractmethod
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logsumexp
from numpy.typing import NDArray

from gsmtree._checks import MOST_COMPONENTS, whole_number
from gsmtree.models._declared import parameter
from gsmtree.models._parameters import Parameter, plain
from gsmtree.models._spaces import NOT_NEGATIVE, PROBABILITY, TINY, Interval, Simplex, floored_log
from gsmtree.models.pointwise._draws import draw_index
from gsmtree.models.pointwise._mixture_em import fit_by_em, log_joints
from gsmtree.models.pointwise._prior import Prior
from gsmtree.models.pointwise._quadrature import LOG_ROOT_2PI
from gsmtree.models.pointwise._subband import Subband

_VARIANCES = Interval(closed="[", ndim=1)
_INITIAL_WEIGHTS = (0.8, 0.2)  # where EM starts for two components: most coefficients are small


class Mixture(Prior):
    """A mixture of Gaussians of mean 0. A subclass gives the components."""

    by_likelihood: ClassVar = False

    @abstractmethod
    def components(self) -> tuple[Array, Array]:
        """List the Gaussians that are mixed.

        Returns
        -------
        log_P : Array, shape (components,)
            The logs of their weights, which sum to 1.
        log_v : Array, shape (components,)
            The logs of their variances, in the parameters' unit squared.
        """

    def logpdf(self, b: Array) -> Array:
        log_P, log_v = self.components()
        standardised = jnp.asarray(b)[..., None] * jnp.exp(-log_v / 2)
        return logsumexp(log_P - (log_v + jnp.square(standardised)) / 2, axis=-1) - LOG_ROOT_2PI

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray[np.float64]:
        with jax.enable_x64(True):
            P, v = np.exp(jax.device_get(_components(self)))
        v = np.where(v > 2 * TINY, v, 0)  # a variance of 0 was floored for its logarithm

        deviations = np.sqrt(rng.choice(v, size, p=P / P.sum()))
        return deviations * rng.standard_normal(size)

    def log_marginal(self, t: Array) -> Array:
        log_P, log_v = self.components()
        return logsumexp(log_joints(log_P, log_v, t), axis=-1)

    def draw_given(self, t: Array, white: Array, uniform: Array) -> Array:
        log_P, log_v = self.components()
        component = draw_index(log_joints(log_P, log_v, t), uniform)[..., 0]
        gain = jax.nn.sigmoid(log_v[component])  # v / (1 + v), which is also the posterior variance
        return gain * t + jnp.sqrt(gain) * white


class Wiener(Mixture):
    """The posterior mean under a Gaussian prior: the gain variance / (variance + sigma^2).

    Parameters
    ----------
    variance
        The clean coefficients' variance, in the signal's units squared. If unset, it is the subband's less the noise's.
    """

    variance: Parameter = parameter(unit=2)
    tabulated: ClassVar = False

    def guess(self, band: Subband) -> dict[str, Parameter]:
        return {"variance": band.variance}

    def components(self) -> tuple[Array, Array]:
        return jnp.zeros(1), floored_log(jnp.stack([self.variance]))

    def shrink(self, t: Array) -> Array:
        gain = self.variance / (1 + self.variance)
        return t * gain


class GaussianMixture(Mixture):
    """The posterior mean under any mixture of Gaussians. Boubchir et al. (2004) put one in place of a stable law.

    Parameters
    ----------
    weights : (components,)
        The probability of each component. If unset, they are fitted by EM.
    variances : (components,)
        The variance of each, which may be 0, in the signal's units squared. If unset, they are fitted by EM.
    size
        The number of components, if neither their weights nor their variances are given.
    """

    weights: Parameter = parameter(Simplex())
    variances: Parameter = parameter(_VARIANCES, unit=2)
    size: int = eqx.field(static=True, converter=plain, default=8, kw_only=True)

    def __check_init__(self) -> None:
        whole_number("size", self.size, most=MOST_COMPONENTS)
        for name, value in ("weights", self.weights), ("variances", self.variances):
            if value is not None:
                whole_number(f"the number of {name}", np.shape(value)[-1], most=MOST_COMPONENTS)
        if not self.unset and np.shape(self.weights)[-1] != np.shape(self.variances)[-1]:
            shapes = f"{np.shape(self.weights)} and {np.shape(self.variances)}"
            raise ValueError(f"weights and variances must have one entry for each component, got shapes {shapes}")

    def guess(self, band: Subband) -> dict[str, Parameter]:
        xp = band.xp
        size = self._number_of_components()
        least_variance = xp.maximum(band.variance, 1) / 100
        P, v = fit_by_em(
            band,
            given_P=self.weights,
            given_v=self.variances,
            initial_P=np.full(size, 1 / size),
            initial_v=xp.geomspace(least_variance, band.largest**2, size),
        )
        return {"weights": P, "variances": v}

    def components(self) -> tuple[Array, Array]:
        return floored_log(self.weights), floored_log(self.variances)

    def _number_of_components(self) -> int:
        for value in self.weights, self.variances:
            if value is not None:
                return np.shape(value)[-1]
        return self.size


class BernoulliGauss(Mixture):
    """The posterior mean under a mixture of two Gaussians (Chipman, Kolaczyk and McCulloch, 1997).

    Parameters
    ----------
    p
        The probability of the second, from 0 to 1. If unset, it is fitted by EM.
    variances : (2,)
        The variance of each, in the signal's units squared. If unset, they are fitted by EM, with the second starting
        as the larger.
    """

    p: Parameter = parameter(PROBABILITY)
    variances: Parameter = parameter(_VARIANCES, unit=2)

    def __check_init__(self) -> None:
        if self.variances is not None and np.shape(self.variances)[-1] != 2:
            raise ValueError(f"variances must be two numbers, got shape {np.shape(self.variances)}")

    def guess(self, band: Subband) -> dict[str, Parameter]:
        given_P = None if self.p is None else _two_weights(self.p)
        P, v = fit_by_em(
            band,
            given_P=given_P,
            given_v=self.variances,
            initial_P=np.array(_INITIAL_WEIGHTS),
            initial_v=band.variance * np.array([0.1, 5]),
        )
        return {"p": P[1], "variances": v}

    def components(self) -> tuple[Array, Array]:
        return floored_log(_two_weights(self.p)), floored_log(self.variances)


class BernoulliGaussMAP(Mixture):
    """b is either Gaussian or 0. The rule takes the likelier state, and then its mean (Cagnazzo, "Wavelet denoising").

    Parameters
    ----------
    p
        The probability that b is not 0. If unset, it is fitted by EM.
    variance
        The Gaussian's variance, in the signal's units squared. If unset, it is fitted by EM.
    """

    p: Parameter = parameter(PROBABILITY)
    variance: Parameter = parameter(NOT_NEGATIVE, unit=2)

    def guess(self, band: Subband) -> dict[str, Parameter]:
        given_P = None if self.p is None else _two_weights(self.p)
        given_v = None if self.variance is None else _after_spike(self.variance)
        P, v = fit_by_em(
            band,
            given_P=given_P,
            given_v=given_v,
            initial_P=np.array(_INITIAL_WEIGHTS),
            initial_v=_after_spike(5 * band.variance),
            first_is_spike=True,
        )
        return {"p": P[1], "variance": v[1]}

    def components(self) -> tuple[Array, Array]:
        return floored_log(_two_weights(self.p)), floored_log(_after_spike(self.variance))

    def shrink(self, t: Array) -> Array:
        is_gaussian = t > self.cutoff
        return t * self.variance / (1 + self.variance) * is_gaussian

    @property
    def cutoff(self) -> Parameter:
        """The t at which both states are as likely: t^2 = 2 (1 + 1 / v) log(sqrt(1 + v) (1 - p) / p)."""
        v = jnp.maximum(self.variance, 1e-12)
        log_odds_at_0 = jnp.log1p(v) / 2 + floored_log(1 - self.p) - floored_log(self.p)
        return jnp.sqrt(2 * (1 + 1 / v) * jnp.maximum(log_odds_at_0, TINY))


@jax.jit
def _components(mixture: Mixture) -> tuple[Array, Array]:
    return mixture.components()


def _two_weights(p: Parameter) -> Parameter:
    """The array [1 - p, p], which is JAX's only if p is."""
    return p * np.array([-1, 1]) + np.array([1, 0])


def _after_spike(variance: Parameter) -> Parameter:
    """The array [0, variance], which is JAX's only if the variance is."""
    return variance * np.array([0, 1])
