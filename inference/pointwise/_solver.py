"""The trivial tree's solver: each subband is estimated by itself, by its rule."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from gsmtree.inference._solver import Report, Solver, TreePosterior
from gsmtree.models import Prior, Rule, Subband
from gsmtree.nodewise import map_batches
from gsmtree.trees import Coefficients

_KNOTS = 512
_DRAWS_AT_ONCE = 2048
_FAINTEST = 1e-12  # of a subband's largest value: the noise assumed for a density, if there is none
_PROBE = 0.1  # the step in a parameter's coordinate that tests whether a fit is at a maximum
_SHORTFALL_NATS, _SHORTFALL_EACH = 1.0, 1e-3  # a gain from that step counts if it is over both: in all, and for each


class Band(NamedTuple):
    """A subband: where it lies in `y.values.T`, its noise level, and its sizes."""

    level: int
    place: tuple[int, slice]
    sigma: float
    sizes: Subband


def bands(y: Coefficients, clean: NDArray | None = None) -> Iterator[Band]:
    """Every subband of y. Noise that is shared between a node's entries is treated as independent."""
    count = min(int(np.count_nonzero(y.inside)) * y.d, np.prod(y.shape, dtype=int) if y.shape else np.inf)
    for level, shape in enumerate(y.tree.shapes):
        nodes, axes = y.tree.nodes(level), min(len(y.shape) or len(shape), len(shape))
        inside = y.inside[nodes] if y.inside[nodes].any() and not y.inside[nodes].all() else slice(None)
        oversampled = bool(y.shape) and all(a >= b for a, b in zip(shape[::-1], y.shape[::-1], strict=False))
        for entry in range(y.d):
            values = y.values[nodes, entry]
            sigma = float(y.noise[level, entry, entry]) ** 0.5 or _FAINTEST * (float(np.abs(values).max()) or 1)
            t = np.abs(values)
            t /= sigma
            truth = None if clean is None else (np.copysign(1, values) * clean[nodes, entry] / sigma).reshape(shape)
            sizes = Subband(t.reshape(shape), axes, int(count), t[inside], None, oversampled, truth)
            yield Band(level, (entry, nodes), sigma, sizes)


@dataclass(frozen=True)
class Pointwise(Solver):
    """Apply a `Rule` to each subband, with its unset parameters estimated there.

    Sizes go through NumPy, so a new shape compiles nothing. A costly rule is computed in float64 at 512 sizes and
    interpolated, which is right to about 1e-4 of sigma or of |y|, whichever is larger.
    """

    needs: ClassVar = Rule

    def _solve(self, model: Rule, y: Coefficients) -> "PointwisePosterior":
        if model.reference is not None and np.shape(model.reference) != y.values.shape:
            raise ValueError(
                f"clean must have the shape {y.values.shape} of y's values, got {np.shape(model.reference)}"
            )
        mean = np.empty(y.values.shape[::-1], y.values.dtype)

        def shrink(band: Band, rule: Rule) -> tuple[Band, Rule]:
            t, values, suited = band.sizes.t, y.values.T[band.place], _suited(rule, band.sizes)
            e = suited.adapt(_interpolated(suited, t) if suited.tabulated else suited.shrink(t), band.sizes)
            e = np.multiply(e.ravel(), 0.0 if rule.is_all_noise(band.sizes) else band.sigma, out=mean[band.place])
            noisy = y.noise[band.level, band.place[0], band.place[0]] > 0
            np.copysign(e if noisy else values, values, out=e)
            return band, suited

        with jax.enable_x64(True):
            solved = [shrink(*pair) for pair in _with_rules(model, y)]
            report = Report.of_one_pass(np.nan, mean)
            if report.converged and not all(_is_fitted(model, rule, band.sizes) for band, rule in solved):
                report = report.failed(short_of_maximum(model))
        return PointwisePosterior(y, mean.T, solved, report)

    def with_estimated_parameters(self, model: Rule, sample: Coefficients, samples: int) -> Rule:
        with jax.enable_x64(True):
            rules = [
                _suited(rule, replace(band.sizes, count=samples)).in_units_of(1 / (sample.unit * band.sigma))
                for band, rule in _with_rules(model.given(None), sample)
            ]
        found = {name: np.array([getattr(rule, name) for rule in rules]) for name in model.unset}
        return model.replace(**{n: v.reshape(sample.tree.levels, sample.d, *v.shape[1:]) for n, v in found.items()})

    def log_likelihood(self, model: Prior, y: Coefficients) -> float:
        """log p(y), in nats."""
        with jax.enable_x64(True):
            terms = (
                _splined(_log_marginal, _suited(prior, band.sizes), band.sizes.t) - np.log(band.sigma)
                for band, prior in _with_rules(model, y)
            )
            return float(sum(term.sum() for term in terms))


@dataclass(frozen=True, eq=False)
class PointwisePosterior(TreePosterior):
    """The estimate; and under a `Prior`, the posterior of each coefficient given its own noisy value."""

    _y: Coefficients
    _mean: NDArray
    _solved: list[tuple[Band, Any]]
    report: Report

    @property
    def mean(self) -> NDArray:
        return self._mean

    @cached_property
    def cov(self) -> NDArray:
        """The expected squared error of the estimate, whether or not that is the posterior mean."""
        errors = np.empty_like(self._mean.T)
        with jax.enable_x64(True):
            for band, prior in self._priors():
                mean, variance = _splined(_moments, prior, band.sizes.t.ravel())
                bias = mean - np.abs(self._mean.T[band.place]) / band.sigma
                errors[band.place] = band.sigma**2 * (np.maximum(variance, 0) + bias**2)
        return errors.T[:, :, None] * np.eye(self._y.d, dtype=errors.dtype)

    def draw(self, rng: np.random.Generator, white: NDArray) -> NDArray:
        draws = np.empty_like(self._mean.T)
        for band, prior in self._priors():
            t, sign = band.sizes.t.ravel(), np.copysign(1, self._y.values.T[band.place])
            given = np.pad([t, sign * white.T[band.place], rng.random(t.size)], [(0, 0), (0, -t.size % _DRAWS_AT_ONCE)])
            with jax.enable_x64(True):
                parts = map_batches(partial(_draw, prior), np.split(given, given.shape[1] // _DRAWS_AT_ONCE, axis=1))
            draws[band.place] = band.sigma * sign * np.concatenate(parts)[: t.size]
        return draws.T

    def _priors(self) -> list[tuple[Band, Prior]]:
        self._solved[0][1].default_method(self._y.d)  # a rule that has no density says so
        return self._solved


def _with_rules(model: Rule, y: Coefficients) -> Iterator[tuple[Band, Any]]:
    """Each subband, and its rule in units of its noise."""
    rules = model.replace(contrast=None).given(None).by_level(y.tree.levels, y.d)
    for band in bands(y, model.reference):
        yield band, rules.at(band.level, band.place[0]).in_units_of(y.unit * band.sigma)


def _suited(rule: Rule, sizes: Subband) -> Any:
    """Single numbers become Python's, which keep float32 arrays as they are and compile to one program."""
    suited = rule.fitted_to(sizes)
    return suited.replace(
        **{n: np.asarray(v, float) if np.ndim(v) else float(v) for n, v in suited.parameters().items()}
    )


def is_likeliest(prior: Prior, names: tuple[str, ...], t: NDArray, counts: NDArray, sigma: float | NDArray) -> bool:
    """Whether a histogram has a finite likelihood that no small step in one of these parameters clearly raises.

    It takes no derivatives, so it does not share the faults of the search that it checks.
    """
    gain = float(_best_gain(prior, names, t, counts, sigma))
    return gain <= max(_SHORTFALL_NATS, _SHORTFALL_EACH * float(counts.sum()))


def short_of_maximum(model: Rule) -> str:
    """The cause to report when `is_likeliest` fails."""
    return (
        f"the search for the likeliest parameters of {model.label} ended short of a maximum; its density or that "
        "density's slope may be wrong or not finite, so give the parameters, or try gsmtree.testing.check_model"
    )


def _is_fitted(model: Rule, suited: Rule, sizes: Subband) -> bool:
    """False if the parameters should be the likeliest for this subband, and are not."""
    if not (isinstance(suited, Prior) and suited.by_likelihood and model.unset):
        return True
    t, counts = sizes.histogram
    return is_likeliest(suited, tuple(model.unset), t, counts, 1.0)


@jax.jit(static_argnames="names")
def _best_gain(prior: Prior, names: tuple[str, ...], t: Array, counts: Array, sigma: Array) -> Array:
    """The most that a step along one coordinate adds to the log-likelihood; NaN if that is not finite here."""
    point, unflatten = ravel_pytree(prior.encoded(names))

    def log_likelihood(step: Array) -> Array:
        terms = prior.decoded(unflatten(point + step)).log_marginals(t, sigma)
        return jnp.where(counts > 0, counts * terms, 0).sum()

    axes = _PROBE * jnp.eye(len(point))
    values = lax.map(log_likelihood, jnp.concatenate([jnp.zeros((1, len(point))), axes, -axes]))
    return jnp.nanmax(values) - values[0]


def _stretched(t: Any) -> Any:
    """The scale on which knots are even: fine where rules bend, and still reaching any size."""
    return np.log1p(np.log1p(t))


def _knots(largest: float) -> tuple[NDArray, NDArray]:
    even = np.linspace(0, _stretched(max(largest, 1.0)), _KNOTS)
    return even, np.expm1(np.expm1(even))


def _interpolated(rule: Rule, t: NDArray) -> NDArray:
    """`rule.shrink(t)`, from straight lines through its gain."""
    even, offsets = _knots(float(t.max()))
    cutoff, gains = jax.device_get(_gains(rule, offsets))
    place = _stretched(np.maximum(t - float(cutoff), 0)) * float(1 / even[1])
    index = place.astype(np.intp)
    slopes = np.diff(gains, append=gains[-1])
    gain = gains.astype(t.dtype).take(index) + slopes.astype(t.dtype).take(index) * (place - np.floor(place))
    return t * gain * (t > float(cutoff))


def _splined(function: Callable[[Prior, NDArray], Array], prior: Prior, t: NDArray) -> NDArray:
    """A smooth function of t, from a cubic spline."""
    from scipy.interpolate import CubicSpline

    even, knots = _knots(float(t.max()))
    return CubicSpline(even, function(prior, knots), axis=-1)(_stretched(t.astype(float)))


@jax.jit
def _gains(rule: Rule, offsets: Array) -> tuple[Array, Array]:
    t = (rule.cutoff + offsets.at[0].set(1e-6)) * (1 + 1e-12)
    return rule.cutoff, rule.shrink(t) / t


_log_marginal = jax.jit(lambda prior, t: prior.log_marginal(t))
_moments = jax.jit(lambda prior, t: jax.numpy.stack([prior.mean(t), prior.variance_given(t)]))
_draw = jax.jit(lambda prior, arguments: prior.draw_given(*arguments))
