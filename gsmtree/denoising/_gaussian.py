"""The estimate of a complete signal in Gaussian noise: each component, tile by tile, through transform and solver."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from gsmtree.denoising._components import Components
from gsmtree.denoising._estimate import Estimate, Generators
from gsmtree.denoising._tiles import Tile, tiles
from gsmtree.inference import Report, Solver, TreePosterior
from gsmtree.models import Model
from gsmtree.signals import Correlated
from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients

_FLOAT32_RANGE = 1e3  # in sigmas: beyond it, a float32 transform's rounding would show beside the noise
_SURVEYED = 1 << 22  # samples' worth of trees that a tiled signal's parameters are estimated from


@dataclass(frozen=True)
class Method:
    """How to denoise. `colour` is the noise's spectrum, if it is not white; `tile` is a side."""

    model: Model
    transform: Transform
    solver: Solver
    colour: Correlated | None
    tile: int


class _Solved(NamedTuple):
    """One tile of one component, in units of its noise. `rest` is the noise in the low-pass part."""

    y: Coefficients
    rest: float
    posterior: TreePosterior


class GaussianEstimate(Estimate):
    """A small signal's posteriors are kept. A large one's are let go, and solved again for each further result."""

    def __init__(self, method: Method, channels: NDArray, sigma: NDArray, clean: NDArray | None = None) -> None:
        self._channels, self._clean, self._components = channels, clean, Components.of(channels, sigma)
        self._tiles = tiles(channels.shape[1:], method.tile)
        if len(self._tiles) > 1:
            smallest = tuple(np.min([tile.core().shape for tile in self._tiles], axis=0).tolist())
            method = dataclasses.replace(method, transform=method.transform.with_fixed_levels(smallest))
        self._method, self._keep = method, channels.size <= method.tile**2
        self._settling: dict[int, Report | None] = {}
        self._priors = [self._settled(k) for k in range(len(channels))] if len(self._tiles) > 1 else None
        self._kept: dict[tuple[int, int], _Solved] = {}
        self.reports: list[Report] = []
        # Only the estimated noise goes back through the transform, so the signal keeps every digit that it came with.
        self.mean = channels.copy()
        for k in range(len(channels)):
            reports: list[Report] = []
            self._add(self.mean, k, partial(self._noise, reports), -self._components.mixing[:, k])
            report = reports[0] if len(reports) == 1 else Report.of_parts(reports)
            settling = self._settling.get(k)
            if settling is not None and not settling.converged:
                report = report.failed(settling.cause)
            self.reports.append(report)

    def std(self) -> NDArray:
        variance, mixing = np.zeros_like(self._channels), self._components.mixing
        scale = np.abs(mixing).max(axis=1, keepdims=True)  # sigma^2 itself may overflow
        for k, shares in enumerate(np.square(mixing / np.where(scale, scale, 1)).T):
            self._add(variance, k, lambda s: self._method.transform.error_variance(s.y, s.posterior, s.rest), shares)
        np.sqrt(variance, out=variance)
        variance.T[...] *= scale.ravel()
        return variance

    def errors(self, generators: Generators) -> NDArray:
        errors = np.zeros((len(self._channels), len(generators), *self._channels.shape[1:]))
        for k, shares in enumerate(self._components.mixing.T):
            # Two tiles' draws are independent, so the squares of their weights must sum to 1.
            self._add(errors, k, lambda s: np.stack([self._error(rng, s) for rng in generators]), shares, power=0.5)
        return errors.swapaxes(0, 1)

    def premultiplier(self) -> NDArray | None:
        maps: Any = None
        for k in range(len(self._channels)):
            for tile, solved in self._each(k):
                if solved.posterior.premultiplier is None:
                    return None
                part = self._method.transform.maps(solved.y, solved.posterior.premultiplier)
                maps = np.zeros((*part.shape[:2], *self._channels.shape), part.dtype) if maps is None else maps
                maps[:, :, k, *tile.window] += part * tile.weights()
        return maps

    def _add(self, out: NDArray, k: int, result: Callable[[_Solved], NDArray], shares: Any, power: float = 1) -> None:
        """Add a result of component k to each channel of `out`, by its share."""
        for tile, solved in self._each(k):
            part = result(solved)
            del solved  # before the next is made
            part = part if len(self._tiles) == 1 else part * tile.weights() ** power
            for channel, share in zip(out, shares, strict=True):
                channel[..., *tile.window] += share * part

    def _each(self, k: int) -> Iterator[tuple[Tile, _Solved]]:
        for index, tile in enumerate(self._tiles):
            if self._keep and (k, index) not in self._kept:
                self._kept[k, index] = self._solve(k, tile)
            yield tile, self._kept.get((k, index)) or self._solve(k, tile)

    def _solve(self, k: int, tile: Tile) -> _Solved:
        y, rest = self._analyse(self._channels, k, tile, self._method.transform)
        prior = self._priors[k] if self._priors else self._method.model.for_signal(y)
        if self._clean is not None:
            prior = prior.given(self._analyse(self._clean, k, tile, self._method.transform)[0].values)
        return _Solved(y, rest, self._method.solver.solve(prior, y))

    def _analyse(self, channels: NDArray, k: int, tile: Tile, transform: Transform) -> tuple[Coefficients, float]:
        signal, working = self._components.one(k, channels[:, *tile.window]), jnp.result_type(float)
        precision = working if max(signal.max(), -signal.min()) < _FLOAT32_RANGE else np.float64
        y, colour = transform.forward(signal.astype(precision, copy=False), sigma=1.0), self._method.colour
        noise, rest = (y.noise, 1.0) if colour is None else transform.coloured_noise(y, colour.power)
        values = y.values.astype(working, copy=False)
        return y.replace(values=values, noise=noise, unit=self._components.units.mean()), rest

    def _settled(self, k: int) -> Model:
        """The model with every parameter set, from trees that are drawn evenly from the whole component."""
        rng, samples, parts = np.random.default_rng(0), math.prod(self._channels.shape[1:]), []
        for tile in map(Tile.core, self._tiles):
            y = self._analyse(self._channels, k, tile, self._method.transform.unshifted())[0]
            chosen = rng.random(y.tree.size) < _SURVEYED / samples
            chosen[y.tree.starts[:-1]] = True
            parts.append(y.replace(inside=y.inside & chosen[y.tree.root]).without_padding())
        sample = Coefficients.side_by_side(parts)
        model, self._settling[k] = self._method.solver.fit_unset(self._method.model.for_signal(sample), sample)
        return self._method.solver.with_estimated_parameters(model, sample, samples)

    def _noise(self, reports: list[Report], solved: _Solved) -> NDArray:
        y, _, posterior = solved
        reports.append(posterior.report)
        return self._method.transform.inverse(y.replace(values=y.values - posterior.mean, rest=np.zeros_like(y.rest)))

    def _error(self, rng: np.random.Generator, solved: _Solved) -> NDArray:
        """A draw less its mean, driven by noise that has been through the transform."""
        (y, _, posterior), transform, colour = solved, self._method.transform, self._method.colour
        noise = transform.forward(rng.standard_normal(y.shape) if colour is None else colour.draw(rng, y.shape))
        variances, U = np.linalg.eigh(y.noise)
        whiteners = (U / np.sqrt(np.maximum(variances, 1e-12))[:, None]) @ U.swapaxes(1, 2)
        white = np.concatenate([noise.values[y.tree.nodes(m)] @ W for m, W in enumerate(whiteners)])
        return transform.inverse_of_draw(noise.replace(values=posterior.draw(rng, white) - posterior.mean), rng)
