"""The trivial tree's solver. Each subband of y = b + N(0, sigma^2) is estimated by itself, by the rule's curve e:

    t = |y| / sigma
    estimate = sign(y) sigma e(t)

The rule's unset parameters are first estimated from that subband.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar, cast

import jax
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from gsmtree.inference._solver import Report, Solver
from gsmtree.inference.pointwise._bands import Band, bands
from gsmtree.inference.pointwise._maximum import is_likeliest, short_of_maximum
from gsmtree.inference.pointwise._posterior import FittedBand, PointwisePosterior
from gsmtree.inference.pointwise._tables import interpolated_shrink, splined
from gsmtree.models import Prior, Rule, Subband
from gsmtree.trees import Coefficients

_Rule = TypeVar("_Rule", bound=Rule)


@dataclass(frozen=True)
class Pointwise(Solver):
    """Apply a `Rule` to each subband, with its unset parameters estimated there.

    Sizes go through NumPy, so a new shape compiles nothing. A costly rule is computed in float64 at 512 sizes and
    interpolated, which is right to about 1e-4 of sigma or of |y|, whichever is larger.
    """

    needs: ClassVar = Rule

    def _solve(self, model: Rule, y: Coefficients) -> PointwisePosterior:
        clean = model.reference
        if clean is not None and np.shape(clean) != y.values.shape:
            raise ValueError(f"clean must have the shape {y.values.shape} of y's values, got {np.shape(clean)}")

        mean = np.empty((y.d, y.tree.size), y.values.dtype)  # transposed, so that each subband is contiguous
        fitted_bands = []
        with jax.enable_x64(True):
            for band, rule in _bands_with_rules(model, y):
                fitted = _denoise_band(rule, band, y, out=mean[band.place])
                fitted_bands.append(FittedBand(band, fitted))

            report = Report.of_one_pass(np.nan, mean)
            if report.converged and any(_is_short_of_maximum(model, fitted) for fitted in fitted_bands):
                report = report.failed(short_of_maximum(model))
        return PointwisePosterior(y, mean.T, fitted_bands, report)

    def with_estimated_parameters(self, model: Rule, sample: Coefficients, samples: int) -> Rule:
        rules = []
        with jax.enable_x64(True):
            for band, rule in _bands_with_rules(model.given(None), sample):
                fitted = _fitted(rule, replace(band.sizes, count=samples))
                rules.append(fitted.in_units_of(1 / (sample.unit * band.sigma)))

        estimates = {}
        for name in model.unset:
            values = np.array([getattr(rule, name) for rule in rules])
            estimates[name] = values.reshape(sample.tree.levels, sample.d, *values.shape[1:])
        return model.replace(**estimates)

    def log_likelihood(self, model: Prior, y: Coefficients) -> float:
        """The log-density of noisy coefficients under a prior.

        Parameters
        ----------
        model
            The prior. Its unset parameters are estimated from each subband of y.
        y
            The coefficients, with the covariance of their noise.

        Returns
        -------
        float
            log p(y.values), summed over all nodes and entries, in nats.
        """
        total = 0.0
        with jax.enable_x64(True):
            for band, prior in _bands_with_rules(model, y):
                fitted = _fitted(prior, band.sizes)
                log_densities = splined(_log_marginal, fitted, band.t) - np.log(band.sigma)
                total += log_densities.sum()
        return float(total)


def _bands_with_rules(model: _Rule, y: Coefficients) -> Iterator[tuple[Band, _Rule]]:
    """Each subband, and its rule in units of its noise."""
    clean = None if model.reference is None else np.asarray(model.reference)
    rules = model.replace(contrast=None).given(None).by_level(y.tree.levels, y.d)
    for band in bands(y, clean):
        rule = rules.at(band.level, band.entry)
        yield band, rule.in_units_of(y.unit * band.sigma)


def _denoise_band(rule: Rule, band: Band, y: Coefficients, out: Float[np.ndarray, " nodes"]) -> Rule:
    """Write a subband's estimate into `out`, and return the rule as it was fitted there."""
    fitted = _fitted(rule, band.sizes)
    e = _shrunk(fitted, band.t)
    e = fitted.adapt(e, band.sizes)

    scale = 0.0 if rule.is_all_noise(band.sizes) else band.sigma
    np.multiply(e.ravel(), scale, out=out)

    values = y.values.T[band.place]
    if y.noise[band.level, band.entry, band.entry] > 0:
        np.copysign(out, values, out=out)
    else:
        out[:] = values
    return fitted


def _shrunk(rule: Rule, t: NDArray[np.floating]) -> Array:
    """e(t). It stays a NumPy array, which a rule's methods take in place of JAX's."""
    if rule.tabulated:
        return cast(Array, interpolated_shrink(rule, t))
    return rule.shrink(cast(Array, t))


def _fitted(rule: _Rule, sizes: Subband) -> _Rule:
    """The rule with its unset parameters estimated.

    Single numbers become Python's, which keep float32 arrays as they are and compile to one program.
    """
    fitted = rule.fitted_to(sizes)
    plain = {}
    for name, value in fitted.parameters().items():
        array = np.asarray(value, float)
        plain[name] = array if array.ndim > 0 else float(array)
    return fitted.replace(**plain)


def _is_short_of_maximum(model: Rule, fitted: FittedBand) -> bool:
    """Whether the parameters should be the likeliest for this subband, and are not."""
    band, rule = fitted
    if not (isinstance(rule, Prior) and rule.by_likelihood and model.unset):
        return False
    t, counts = band.sizes.histogram
    return not is_likeliest(rule, tuple(model.unset), t, counts, 1.0)


@jax.jit
def _log_marginal(prior: Prior, t: Float[Array, " knots"]) -> Float[Array, " knots"]:
    return prior.log_marginal(t)
