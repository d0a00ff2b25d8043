"""Pointwise priors. Given the density of b, quadrature gives the density m of t, and m gives the posterior moments:

    E[b | t] = t + (log m)'(t)        Var[b | t] = 1 + (log m)''(t)        (Tweedie's formulas)

A prior with a closed form for m supplies that, and the derivatives still come from JAX.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.special import logsumexp, ndtr
from numpy.typing import NDArray

from gsmtree._checks import generator, shape_of
from gsmtree.models._contrast import clean_covariance
from gsmtree.models.pointwise._rule import Rule
from gsmtree.models.pointwise._subband import Subband
from gsmtree.trees import LevelSummary, Tree

LOG_ROOT_2PI = math.log(2 * math.pi) / 2
PANEL = 48  # Gauss-Legendre nodes in each of three panels

# Kept as a list: JAX remembers the precision at which it first read an array, and this is read at both.
_GAUSS_LEGENDRE = ((np.polynomial.legendre.leggauss(PANEL) + np.array([[1], [0]])) / 2).tolist()
_LAPLACE_SIZES = -np.log((np.arange(1000) + 0.5) / 1000) / 2**0.5  # quantiles, for a variance of 1
_LOG_SIZES, _CELL = np.linspace(-30, 30, 30_001, retstep=True)  # of the grid that draws come from
_LEASH = 10.0  # the deviation of a weak prior around a fit's start, which keeps undetermined parameters finite
_NEGLIGIBLE, _MOST_STEPS = 1e-4, 200  # nats in all, and steps of a fit


class Prior(Rule):
    """A symmetric density of the clean coefficients. Its rule is the posterior mean, unless a subclass picks another.

    A subclass needs only its parameters, of which one must have a unit, and `logpdf`. It may add `log_marginal`, `draw`
    and `guess` where it knows better than the numerical ones here.

    Attributes
    ----------
    by_likelihood
        Whether `guess` only starts a search for the likeliest parameters.
    """

    by_likelihood: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if not self.with_units:
            raise TypeError(f"{self.label} needs a parameter that sets its scale, such as parameter(unit=1)")

    @abstractmethod
    def logpdf(self, b: Array) -> Array:
        """The log-density of the clean coefficients, not counting a point mass at 0."""

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray:
        """Independent draws of them, by inverting their distribution on a fine grid of log |b|."""
        name, power = next(iter(self.with_units.items()))
        unit = float(np.max(getattr(self, name))) ** (1 / power)
        with jax.enable_x64(True):
            log_mass = np.asarray(_logpdf(self.in_units_of(unit), np.exp(_LOG_SIZES))) + _LOG_SIZES
        edges = np.append(_LOG_SIZES, _LOG_SIZES[-1] + _CELL) - _CELL / 2
        below = np.append(0, np.cumsum(np.exp(log_mass - log_mass.max())))
        return rng.choice([-unit, unit], size) * np.exp(np.interp(rng.random(size) * below[-1], below, edges))

    def guess(self, band: Subband) -> dict[str, Any]:
        """Each parameter at 1 in units of the clean coefficients' deviation, or in the middle of its range."""
        origin = {name: jnp.zeros(()) for name in self.parameters()}
        return self.decoded(origin).in_units_of(band.variance**-0.5).parameters()

    def default_method(self, d: int) -> str:
        return "histogram"

    def sample(self, size: int | tuple[int, ...], seed: int = 0) -> NDArray:
        """Independent draws of the clean coefficients."""
        if self.unset:
            raise ValueError(f"{self.label} needs a value for {' and '.join(self.unset)} to be drawn from")
        return self.draw(generator(seed), shape_of("size", size))

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> NDArray:
        """Unset parameters are those of a Laplace-like subband of variance 1."""
        prior, levels = self.by_level(tree.levels, d), enumerate(tree.sizes.tolist())
        return np.concatenate(
            [np.stack([prior.at(m, k)._typical(1).draw(rng, (n,)) for k in range(d)], 1) for m, n in levels]
        )

    def initialised(self, data: LevelSummary) -> Self:
        """The prior that a fit starts from, with every parameter set for every subband."""
        variances = clean_covariance(data).diagonal(0, 1, 2) * data.unit**2
        prior = self.by_level(*variances.shape)
        parts = [prior.at(*index)._typical(variances[index]).parameters() for index in np.ndindex(variances.shape)]
        stacked = jax.tree.map(lambda *values: np.reshape(values, (*variances.shape, *np.shape(values[0]))), *parts)
        return self.replace(contrast=variances.mean(axis=1), **stacked)

    def _typical(self, variance: float) -> Self:
        """With its unset parameters guessed from a Laplace subband of this variance, in faint noise."""
        sigma = variance**0.5 / 100
        prior = self.in_units_of(sigma)
        with jax.enable_x64(True):
            guesses = prior.guess(Subband.of(100 * _LAPLACE_SIZES)) if self.unset else {}
        return prior.replace(**{name: np.asarray(guesses[name]) for name in self.unset}).in_units_of(1 / sigma)

    def log_marginal(self, t: Array) -> Array:
        """log m(t): the log-density of a noisy coefficient, in units of sigma."""
        _, terms, common = self.quadrature(t)
        return logsumexp(terms, axis=-1) + common

    def mean(self, t: Array) -> Array:
        """E[b | t]."""
        return t + _slope(self.log_marginal, t)

    def variance_given(self, t: Array) -> Array:
        """Var[b | t]."""
        return jnp.maximum(_slope(self.mean, t), 0)

    def shrink(self, t: Array) -> Array:
        e = self.mean(t)
        return e - lax.stop_gradient(jnp.where(t == 0, e, 0))  # exactly 0 at 0, whatever the rounding

    def draw_given(self, t: Array, white: Array, uniform: Array) -> Array:
        """Draws of b given t, from standard normals and uniform numbers. These are among the quadrature's nodes."""
        b, terms, _ = self.quadrature(t)
        mirrored = -2 * t[..., None] * b
        b = jnp.concatenate([-b[..., ::-1], b], axis=-1)
        terms = jnp.concatenate(
            [(terms + jax.nn.log_sigmoid(mirrored))[..., ::-1], terms - jax.nn.softplus(mirrored)], -1
        )
        return jnp.take_along_axis(b, choose(terms, ndtr(white)), -1)[..., 0]

    def quadrature(self, t: Array, edge: Any = None) -> tuple[Array, Array, Array]:
        """Nodes b > 0, the log of each one's share of m(t), and a term that all have in common.

        The first panel ends at `edge` and crowds toward the peak at 0. The last follows the posterior's mode.
        """
        t, T = t[..., None], self._edge if edge is None else edge
        m = lax.stop_gradient(jnp.maximum(self.mode(lax.stop_gradient(t)), 1))
        u, w = np.array(_GAUSS_LEGENDRE)
        panels = T * u**3, T + 6 * u**2, jnp.maximum(T + 6, m - 6) + 12 * u
        b = jnp.concatenate(jnp.broadcast_arrays(*panels), axis=-1)
        widths = jnp.concatenate([3 * T * u**2 * w, 12 * u * w, 12 * w])
        # All is relative to the mode, where float32 would otherwise subtract numbers as large as t^2.
        terms = jnp.log(widths) + self._log_ratio(b, m) + (b - m) * (t - (b + m) / 2) + jax.nn.softplus(-2 * t * b)
        return b, terms, (self.logpdf(m) - (t - m) ** 2 / 2 - LOG_ROOT_2PI)[..., 0]

    def mode(self, t: Array) -> Array:
        """About where the posterior peaks, by ever finer searches between 0 and t."""

        def refine(k: Array, centre: Array) -> Array:
            b = jnp.clip(centre[..., None] + t[..., None] * np.linspace(-1, 1, 17) / 8.0**k, 0, t[..., None])
            best = jnp.argmax(self.logpdf(b) - (t[..., None] - b) ** 2 / 2, axis=-1, keepdims=True)
            return jnp.take_along_axis(b, best, -1)[..., 0]

        return lax.fori_loop(0, 12, refine, t)

    def fitted_to(self, band: Subband) -> Self:
        start = super().fitted_to(band)
        if not (self.unset and self.by_likelihood):
            return start
        t, counts = band.histogram
        return start.most_likely(tuple(self.unset), t, counts, 1.0)

    @jax.jit(static_argnames="names")
    def most_likely(self, names: tuple[str, ...], t: Array, counts: Array, sigma: Array) -> Self:
        """The prior with those parameters moved to where this histogram is likeliest, by Fisher scoring."""
        start, unflatten = ravel_pytree(self.encoded(names))

        def terms(point: Array) -> Array:
            return self.decoded(unflatten(point)).log_marginals(t, sigma)

        def step(state: tuple) -> tuple:
            k, point, value, direction, length, _ = state
            trial = point + length * direction
            slopes, values = jax.jacfwd(lambda point: (terms(point),) * 2, has_aux=True)(trial)
            pull = (trial - start) / _LEASH**2
            new, gradient = counts @ values - pull @ (trial - start) / 2, counts @ slopes - pull
            onward = jnp.linalg.solve((slopes.T * counts) @ slopes + jnp.eye(len(start)) / _LEASH**2, gradient)
            better = (new > value) & jnp.isfinite(onward).all()
            accepted = (
                trial,
                new,
                onward / jnp.maximum(1, abs(onward).max()),
                jnp.minimum(1.5 * length, 4),
                onward @ gradient,
            )
            rejected = point, value, direction, 0.3 * length, state[-1] * 0.3
            return k + 1, *(jnp.where(better, a, b) for a, b in zip(accepted, rejected, strict=True))

        first = 0, start, -jnp.inf, 0 * start, 2 / 3, 1.0
        end = lax.while_loop(lambda state: (state[0] < _MOST_STEPS) & (state[-1] > _NEGLIGIBLE), step, first)
        return self.decoded(unflatten(end[1]))

    def log_marginals(self, t: Array, sigma: Array) -> Array:
        """The log-density of coefficients of size t sigma, under one noise level or one for each."""
        one = lambda t, sigma: self.in_units_of(sigma).log_marginal(t) - jnp.log(sigma)  # noqa: E731
        return jax.vmap(one)(t, sigma) if jnp.ndim(sigma) else one(t, sigma)

    @property
    def _edge(self) -> Any:
        """Where the density may jump."""
        return 1.0

    def _log_ratio(self, b: Array, m: Array) -> Array:
        return self.logpdf(b) - self.logpdf(m)


def choose(log_odds: Array, uniform: Array) -> Array:
    """An index along the last axis, drawn with these odds; that axis is kept."""
    total = jnp.cumsum(jax.nn.softmax(log_odds), axis=-1)
    return (total[..., :-1] <= uniform[..., None] * total[..., -1:]).sum(axis=-1, keepdims=True)


_logpdf = jax.jit(lambda prior, b: prior.logpdf(b))


def _slope(function: Callable[[Array], Array], t: Array) -> Array:
    return jax.jvp(function, (t,), (jnp.ones_like(t),))[1]
