"""Pointwise priors: rules that follow from a symmetric density p(b) of the clean coefficients.

In units of sigma, with phi the standard normal density, a noisy coefficient has the marginal density m, and Tweedie's
formulas (Efron, 2011) give the posterior moments from it:

    m(t) = integral of p(b) phi(t - b) db
    E[b | t] = t + (log m)'(t)
    Var[b | t] = 1 + (log m)''(t)

m comes from quadrature, unless a prior supplies a closed form. Either way the derivatives come from JAX.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jax.scipy.special import logsumexp, ndtr
from jaxtyping import Float
from numpy.typing import NDArray

from gsmtree._checks import generator, shape_of
from gsmtree.models._contrast import clean_covariance
from gsmtree.models._parameters import Parameter
from gsmtree.models.pointwise._draws import draw_index, draw_sizes
from gsmtree.models.pointwise._fisher_scoring import fisher_scoring
from gsmtree.models.pointwise._quadrature import LOG_ROOT_2PI, panels, search_for_mode
from gsmtree.models.pointwise._rule import Rule
from gsmtree.models.pointwise._subband import Subband
from gsmtree.trees import LevelSummary, Tree

# A typical subband, which sets parameters where there are no data: the quantiles of |b| for a Laplace b of variance 1.
_TYPICAL_SIZES = -np.log((np.arange(1000) + 0.5) / 1000) / 2**0.5
_TYPICAL_SIGNAL_TO_NOISE = 100  # its standard deviation over sigma, so that the noise hardly counts


class Prior(Rule):
    """A symmetric density of the clean coefficients b. Its rule is the posterior mean, unless a subclass picks another.

    A subclass needs only its parameters, of which one must have a unit, and `logpdf`. It may add `log_marginal`, `draw`
    and `guess` where it knows better than the numerical ones here. Methods that take the sizes t = |y| / sigma need the
    parameters to be set, and in units of sigma.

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
        """The log-density of the clean coefficients, not counting a point mass at 0.

        Parameters
        ----------
        b
            Clean coefficients, in any shape and in the parameters' unit.

        Returns
        -------
        Array
            log p(b), in b's shape.
        """

    def default_method(self, d: int) -> str:
        return "histogram"

    # The posterior of one coefficient

    def log_marginal(self, t: Array) -> Array:
        """The log-density of a noisy coefficient, in units of sigma.

        Parameters
        ----------
        t
            Sizes |y| / sigma, in any shape.

        Returns
        -------
        Array
            log m(t), in t's shape. It is the density of the signed y / sigma.
        """
        _, log_terms, log_factor = self.quadrature(t)
        return logsumexp(log_terms, axis=-1) + log_factor

    def mean(self, t: Array) -> Array:
        """The posterior mean.

        Parameters
        ----------
        t
            Sizes |y| / sigma, in any shape.

        Returns
        -------
        Array
            E[b | t], in t's shape and in units of sigma.
        """
        return t + _derivative(self.log_marginal, t)

    def variance_given(self, t: Array) -> Array:
        """The posterior variance, which is the slope of the posterior mean.

        Parameters
        ----------
        t
            Sizes |y| / sigma, in any shape.

        Returns
        -------
        Array
            Var[b | t], in t's shape and in units of sigma^2.
        """
        return jnp.maximum(_derivative(self.mean, t), 0)

    def mode(self, t: Array) -> Array:
        """The posterior mode, by default from a search between 0 and t.

        Parameters
        ----------
        t
            Sizes |y| / sigma, in any shape.

        Returns
        -------
        Array
            The b at which the posterior density peaks, in t's shape and in units of sigma.
        """
        return search_for_mode(self.logpdf, t)

    def shrink(self, t: Array) -> Array:
        e = self.mean(t)
        return e - lax.stop_gradient(jnp.where(t == 0, e, 0))  # exactly 0 at 0, whatever the rounding

    def draw_given(self, t: Array, white: Array, uniform: Array) -> Array:
        """Draw from the posterior. By default each draw is one of the quadrature's nodes, or its negative.

        Parameters
        ----------
        t
            Sizes |y| / sigma, in any shape.
        white
            Standard normal numbers, in t's shape. A draw rises with its number.
        uniform
            Numbers uniform on [0, 1), in t's shape, for a prior that has components to choose among.

        Returns
        -------
        Array
            One draw of b for each t, in units of sigma. It is positive where b has the sign of y.
        """
        b, log_terms, _ = self.quadrature(t)

        # Each term stands for both -b and b, and is shared between them.
        log_odds_of_negative = -2 * t[..., None] * b
        log_negative = log_terms + jax.nn.log_sigmoid(log_odds_of_negative)
        log_positive = log_terms - jax.nn.softplus(log_odds_of_negative)

        signed_b = jnp.concatenate([-b[..., ::-1], b], axis=-1)
        log_weights = jnp.concatenate([log_negative[..., ::-1], log_positive], axis=-1)
        chosen = draw_index(log_weights, ndtr(white))
        return jnp.take_along_axis(signed_b, chosen, -1)[..., 0]

    def quadrature(self, t: Array, edge: Parameter | None = None) -> tuple[Array, Array, Array]:
        """The terms of the sum m(t) = exp(log_factor) sum(exp(log_terms)), over three panels of 48 nodes.

        Parameters
        ----------
        t
            Sizes |y| / sigma, in any shape.
        edge
            The b at which the first panel ends, in units of sigma. By default it is 1, or where the density jumps.

        Returns
        -------
        b : Array, shape (*t.shape, nodes)
            The nodes, which are positive and rise.
        log_terms : Array, shape (*t.shape, nodes)
            The log of the term of each, which counts both b and -b.
        log_factor : Array, shape t.shape
            The log of the factor that the terms have in common.
        """
        t = t[..., None]
        if edge is None:
            edge = self._edge
        mode = self.mode(lax.stop_gradient(t))
        mode = lax.stop_gradient(jnp.maximum(mode, 1))
        b, db = panels(edge, mode)

        # All is relative to the mode, where float32 would otherwise subtract numbers as large as t^2.
        log_prior_ratio = self._log_density_ratio(b, mode)
        log_likelihood_ratio = (b - mode) * (t - (b + mode) / 2)
        log_both_signs = jax.nn.softplus(-2 * t * b)
        log_terms = jnp.log(db) + log_prior_ratio + log_likelihood_ratio + log_both_signs
        log_factor = self.logpdf(mode) - (t - mode) ** 2 / 2 - LOG_ROOT_2PI
        return b, log_terms, log_factor[..., 0]

    @property
    def _edge(self) -> Parameter:
        """The b at which the density may jump."""
        return 1.0

    def _log_density_ratio(self, b: Array, mode: Array) -> Array:
        """log(p(b) / p(mode))."""
        return self.logpdf(b) - self.logpdf(mode)

    # Estimating the parameters

    def guess(self, band: Subband) -> dict[str, Parameter]:
        """Each parameter at 1 in units of the clean coefficients' deviation, or in the middle of its range."""
        origin = {name: jnp.zeros(()) for name in self.parameters()}
        guessed = self.decoded(origin).in_units_of(band.variance**-0.5)
        return {name: getattr(guessed, name) for name in origin}

    def fitted_to(self, band: Subband) -> Self:
        guessed = super().fitted_to(band)
        if not (self.unset and self.by_likelihood):
            return guessed
        t, counts = band.histogram
        return guessed.most_likely(tuple(self.unset), t, counts, 1.0)

    @jax.jit(static_argnames="names")
    def most_likely(self, names: tuple[str, ...], t: Array, counts: Array, sigma: Array) -> Self:
        """Maximise the likelihood of a histogram by Fisher scoring, starting from the present parameters.

        Parameters
        ----------
        names
            The parameters to move.
        t, counts : (bins,)
            Each bin's size |y| / sigma, and its number of coefficients.
        sigma : () or (bins,)
            The noise's standard deviation, in the parameters' unit.

        Returns
        -------
        Prior
            A copy with the likeliest values of those parameters.
        """
        start, unflatten = ravel_pytree(self.encoded(names))

        def log_densities(point: Array) -> Array:
            return self.decoded(unflatten(point)).log_marginals(t, sigma)

        best = fisher_scoring(log_densities, counts, start)
        return self.decoded(unflatten(best))

    def log_marginals(self, t: Array, sigma: Array) -> Array:
        """The log-density of noisy coefficients, in the parameters' unit and not in sigma's.

        Parameters
        ----------
        t : (n,)
            Sizes |y| / sigma.
        sigma : () or (n,)
            The noise's standard deviation, in the parameters' unit: one for all, or one for each.

        Returns
        -------
        Array, shape (n,)
            log p(y) at y = t sigma.
        """

        def under_one_sigma(t: Array, sigma: Array) -> Array:
            return self.in_units_of(sigma).log_marginal(t) - jnp.log(sigma)

        if jnp.ndim(sigma) == 0:
            return under_one_sigma(t, sigma)
        return jax.vmap(under_one_sigma)(t, sigma)

    def initialised(self, data: LevelSummary) -> Self:
        """The prior that a fit starts from.

        Parameters
        ----------
        data
            The noise and second moments of each level of the signals to be fitted.

        Returns
        -------
        Prior
            A copy with every parameter set for every subband, in the signals' units.
        """
        variances = clean_covariance(data).diagonal(axis1=1, axis2=2) * data.unit**2
        levels, d = variances.shape
        prior = self.by_level(levels, d)
        subbands = [prior.at(m, k)._with_typical_parameters(variances[m, k]) for m, k in np.ndindex(levels, d)]

        stacked = {}
        for name in self.parameters():
            values = np.array([getattr(subband, name) for subband in subbands])
            stacked[name] = values.reshape(levels, d, *values.shape[1:])
        return self.replace(contrast=variances.mean(axis=1), **stacked)

    def _with_typical_parameters(self, variance: float) -> Self:
        """The prior with its unset parameters guessed from a Laplace subband of this variance, in faint noise."""
        sigma = variance**0.5 / _TYPICAL_SIGNAL_TO_NOISE
        prior = self.in_units_of(sigma)
        if self.unset:
            with jax.enable_x64(True):
                guesses = prior.guess(Subband.of(_TYPICAL_SIGNAL_TO_NOISE * _TYPICAL_SIZES))
            prior = prior.replace(**{name: np.asarray(guesses[name]) for name in self.unset})
        return prior.in_units_of(1 / sigma)

    # Draws from the prior

    def sample(self, size: int | tuple[int, ...], seed: int = 0) -> NDArray[np.float64]:
        """Draw independent clean coefficients. Every parameter must be set.

        Parameters
        ----------
        size
            The number of draws, or the shape of their array.
        seed
            The same seed gives the same draws.

        Returns
        -------
        ndarray
            The draws, in the parameters' unit.
        """
        if self.unset:
            raise ValueError(f"{self.label} needs a value for {' and '.join(self.unset)} to be drawn from")
        return self.draw(generator(seed), shape_of("size", size))

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> NDArray[np.float64]:
        """Make the draws of `sample`, by default by inverting the distribution function on a fine grid.

        Parameters
        ----------
        rng
            The source of random numbers.
        size
            The shape of the result.

        Returns
        -------
        ndarray
            Independent clean coefficients, in the parameters' unit.
        """
        # The grid is centred on the prior's own scale, which its first parameter with a unit gives.
        name, power = next(iter(self.with_units.items()))
        scale = float(np.max(getattr(self, name))) ** (1 / power)
        standard = self.in_units_of(scale)

        signed_scales = rng.choice([-scale, scale], size)
        return signed_scales * draw_sizes(partial(_logpdf, standard), rng.random(size))

    @property
    def is_defined_at_every_scale(self) -> bool:
        return not self._is_given_by_level

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> Float[np.ndarray, "nodes d"]:
        """Draw each subband by itself. Unset parameters are those of a Laplace-like subband of variance 1."""
        prior = self.by_level(tree.levels, d)
        levels = []
        for level, nodes in enumerate(tree.sizes.tolist()):
            subbands = [prior.at(level, entry)._with_typical_parameters(1) for entry in range(d)]
            draws = [subband.draw(rng, (nodes,)) for subband in subbands]
            levels.append(np.stack(draws, axis=1))
        return np.concatenate(levels)


@jax.jit
def _logpdf(prior: Prior, b: Array) -> Array:
    return prior.logpdf(b)


def _derivative(function: Callable[[Array], Array], t: Array) -> Array:
    """The derivative of a function that acts on each entry of t by itself."""
    _, slope = jax.jvp(function, (t,), (jnp.ones_like(t),))
    return slope
