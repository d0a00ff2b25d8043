"""The emission of states that are pointwise priors, from tables.

Under the prior of state k, let m_k be the density of t = |y| / sigma. Tweedie's formulas give the clean coefficient's
mean and variance from it. Each value may cost a quadrature, so the three are computed at knots and interpolated by
cubics. The knots are evenly spaced in asinh(|y| / scale), where the scale is within 3% of sigma.

An interpolated value is a weighted sum of the values at four knots. So the expected log-likelihood of all the nodes is

    sum over k and knots of  count_k(knot) log m_k(knot)

where each node adds its probability of state k, times those weights, to the counts. They are all that an M-step needs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import NDArray

from gsmtree.models.discrete._states import ByState, Data, ScalarEmission
from gsmtree.models.pointwise._prior import Prior
from gsmtree.trees import Coefficients

KNOTS = 1024
_SPACING = 1 / 32  # of the knots, which makes log m right to about 1e-6 of its size
_KNOTS_AT_ONCE = 128  # so that one compiled program serves every range of the data
_SCALE_STEP = 0.05  # of log(scale). Signals whose noise differs by less share their knots
_NOISE_FLOOR = 1e-9  # of the largest |y|: the sigma that is assumed if there is less noise than that


class Noise(NamedTuple):
    """Each subband's noise, as arrays of shape (levels, d).

    Attributes
    ----------
    sigma
        The standard deviation, which is never 0.
    scale_index
        The whole number that stands for the scale of the subband's knots.
    is_present
        False where `sigma` is only a floor.
    """

    sigma: NDArray
    scale_index: NDArray
    is_present: NDArray

    @classmethod
    def of(cls, y: Coefficients) -> "Noise":
        sigma = np.sqrt(y.noise.diagonal(0, 1, 2).astype(float))
        largest = float(np.abs(y.values).max()) or 1.0
        floor = _NOISE_FLOOR * 2.0 ** np.ceil(np.log2(largest))  # rounded, so that like signals share it
        floored = np.maximum(sigma, floor)
        scale_index = np.round(np.log(floored) / _SCALE_STEP).astype(int)
        return cls(floored, scale_index, sigma >= floor)


def size_at_knot(knot: NDArray, scale_index: NDArray) -> NDArray:
    """The |y| at which a knot lies."""
    return _scale(scale_index) * np.sinh(knot * _SPACING)


def _scale(scale_index: NDArray) -> NDArray:
    return np.exp(scale_index * _SCALE_STEP)


class TabulatedEmission(ScalarEmission):
    """The emission of one level. Its parts are the orientations, and `priors` holds each state's, in units of sigma."""

    priors: tuple[Prior, ...]
    sigma: Float[Array | np.ndarray, "parts 1 1"]
    scale: Float[Array | np.ndarray, "parts 1 1"]
    has_noise: Bool[Array | np.ndarray, "parts 1 1"]
    log_density: Float[Array, "parts states knots"]
    shrinkage: Float[Array, "parts states knots"]  # |y| less the size of the posterior mean
    posterior_variance: Float[Array, "parts states knots"]

    def log_likelihood(self, y: Data) -> ByState:
        return self._interpolated(self.log_density, y)

    def moments(self, y: Data) -> tuple[ByState, ByState]:
        mean = y - jnp.sign(y) * self._interpolated(self.shrinkage, y)
        variance = jnp.maximum(self._interpolated(self.posterior_variance, y), 0)
        return jnp.where(self.has_noise, mean, y), jnp.where(self.has_noise, variance, 0)

    def draw(self, y: Data, state: Int[Array, "parts nodes"], white: Data) -> Data:
        sign = jnp.where(y < 0, -1, 1)
        t = jnp.abs(y) / self.sigma
        # A prior with a point mass needs a second random number. The low digits of the first are independent of it.
        uniform = (ndtr(-jnp.abs(white)) * 4096) % 1

        c = jnp.zeros_like(y)
        for k, prior in enumerate(self.priors):
            b = jax.vmap(type(prior).draw_given)(prior, t, sign * white, uniform)
            c = jnp.where(state[:, None] == k, sign * self.sigma * b, c)
        return jnp.where(self.has_noise, c, y)

    def statistics(self, y: Data, p: ByState) -> Float[Array, "parts states knots"]:
        """The counts at the knots."""
        first, weights = self._cubic_weights(y)
        parts, states, _ = p.shape
        part = jnp.arange(parts)[:, None, None]
        state = jnp.arange(states)[:, None]

        counts = jnp.zeros((parts, states, KNOTS), p.dtype)
        for offset, weight in enumerate(weights):
            counts = counts.at[part, state, first + offset].add(weight * p)
        return counts

    def _interpolated(self, table: Float[Array, "parts states knots"], y: Data) -> ByState:
        first, weights = self._cubic_weights(y)
        terms = [weight * jnp.take_along_axis(table, first + offset, axis=2) for offset, weight in enumerate(weights)]
        return jnp.sum(jnp.stack(terms), axis=0)

    def _cubic_weights(self, y: Data) -> tuple[Int[Array, "parts 1 nodes"], list[Data]]:
        """The first of the four knots around each |y|, and Lagrange's weight of each."""
        position = jnp.arcsinh(jnp.abs(y) / self.scale) / _SPACING
        first = jnp.clip(jnp.floor(position) - 1, 0, KNOTS - 4)
        u = position - first
        weights = [
            -(u - 1) * (u - 2) * (u - 3) / 6,
            u * (u - 2) * (u - 3) / 2,
            -u * (u - 1) * (u - 3) / 2,
            u * (u - 1) * (u - 2) / 6,
        ]
        return first.astype(int), weights


def tabulate(priors: Sequence[Prior], y: Coefficients) -> TabulatedEmission:
    """The emission of every level of y, with a leading axis of levels.

    Each of `priors` is one state's, in the signal's units, with every parameter set for every subband.
    """
    noise = Noise.of(y)
    by_level = []
    for level in range(y.tree.levels):
        by_entry = [_tabulate_subband(priors, y, noise, level, entry) for entry in range(y.d)]
        by_level.append(_stacked(by_entry))
    return _stacked(by_level)


def _tabulate_subband(
    priors: Sequence[Prior], y: Coefficients, noise: Noise, level: int, entry: int
) -> TabulatedEmission:
    sigma = noise.sigma[level, entry]
    scale_index = noise.scale_index[level, entry]
    scale = _scale(scale_index)
    largest = np.abs(y.values[y.tree.nodes(level), entry]).max()
    knots_needed = int(np.arcsinh(largest / scale) / _SPACING) + 5
    t = size_at_knot(np.arange(KNOTS), scale_index) / sigma

    in_sigmas = tuple(of_subband(prior, level, entry, unit=y.unit * sigma) for prior in priors)
    tables = np.zeros((3, len(priors), KNOTS))
    with jax.enable_x64(True):
        for k, prior in enumerate(in_sigmas):
            for first in range(0, knots_needed, _KNOTS_AT_ONCE):
                knots = slice(first, first + _KNOTS_AT_ONCE)
                tables[:, k, knots] = _log_density_and_moments(prior, t[knots])

    log_density, mean, variance = tables
    return TabulatedEmission(
        priors=in_sigmas,
        sigma=np.full((1, 1), sigma),
        scale=np.full((1, 1), scale),
        has_noise=np.full((1, 1), noise.is_present[level, entry]),
        log_density=log_density - np.log(sigma),
        shrinkage=sigma * (t - mean),
        posterior_variance=sigma**2 * variance,
    )


def of_subband(prior: Prior, level: int, entry: int, unit: float = 1.0) -> Prior:
    """One subband's prior in a unit, with parameters of one type, so that all subbands share a compiled program."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), prior.at(level, entry).in_units_of(unit))


@jax.jit
def _log_density_and_moments(prior: Prior, t: Array) -> Float[Array, "3 knots"]:
    return jnp.stack([prior.log_marginal(t), prior.mean(t), prior.variance_given(t)])


def _stacked(emissions: Sequence[TabulatedEmission]) -> TabulatedEmission:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *emissions)
