"""The result of a pointwise rule. Under a prior, the coefficients are independent given the data.

A rule's estimate e need not be the posterior mean. Its expected squared error, in units of sigma^2, is

    Var[b | t] + (E[b | t] - e)^2
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gsmtree.inference._solver import Report, TreePosterior
from gsmtree.inference.pointwise._bands import Band
from gsmtree.inference.pointwise._tables import splined
from gsmtree.models import Prior, Rule
from gsmtree.nodewise import map_batches
from gsmtree.trees import Coefficients

_BATCH_SIZE = 2048  # the coefficients that are drawn at once; every batch has this size, so one program serves all


class FittedBand(NamedTuple):
    """A subband, and its rule with every parameter set, in units of its sigma."""

    band: Band
    rule: Rule


@dataclass(frozen=True, eq=False)
class PointwisePosterior(TreePosterior):
    """The estimate; and under a `Prior`, the posterior of each coefficient given its own noisy value."""

    _y: Coefficients
    _mean: Float[np.ndarray, "nodes d"]
    _fitted: Sequence[FittedBand]
    report: Report

    @property
    def mean(self) -> Float[np.ndarray, "nodes d"]:
        return self._mean

    @cached_property
    def cov(self) -> Float[np.ndarray, "nodes d d"]:
        """The expected squared error of the estimate, whether or not that is the posterior mean."""
        errors = np.empty_like(self._mean.T)
        with jax.enable_x64(True):
            for band, prior in self._priors():
                mean, variance = splined(_moments, prior, band.t.ravel())
                bias = mean - np.abs(self._mean.T[band.place]) / band.sigma
                errors[band.place] = band.sigma**2 * (np.maximum(variance, 0) + bias**2)
        return errors.T[:, :, None] * np.eye(self._y.d, dtype=errors.dtype)

    def draw(self, rng: np.random.Generator, white: Float[np.ndarray, "nodes d"]) -> Float[np.ndarray, "nodes d"]:
        draws = np.empty_like(self._mean.T)
        for band, prior in self._priors():
            t = band.t.ravel()
            sign = np.copysign(1, self._y.values.T[band.place])
            inputs = np.stack([t, sign * white.T[band.place], rng.random(t.size)])
            inputs = np.pad(inputs, [(0, 0), (0, -t.size % _BATCH_SIZE)])

            batches = np.split(inputs, inputs.shape[1] // _BATCH_SIZE, axis=1)
            with jax.enable_x64(True):
                drawn = map_batches(partial(_draw, prior), batches)
            draws[band.place] = band.sigma * sign * np.concatenate(drawn)[: t.size]
        return draws.T

    def _priors(self) -> Iterator[tuple[Band, Prior]]:
        """Each subband with its prior."""
        for band, rule in self._fitted:
            rule.default_method(self._y.d)  # a rule that has no density raises here
            yield band, cast(Prior, rule)


@jax.jit
def _moments(prior: Prior, t: Float[Array, " knots"]) -> Float[Array, "2 knots"]:
    return jnp.stack([prior.mean(t), prior.variance_given(t)])


@jax.jit
def _draw(prior: Prior, inputs: Float[Array, "3 batch"]) -> Float[Array, " batch"]:
    t, white, uniform = inputs
    return prior.draw_given(t, white, uniform)
