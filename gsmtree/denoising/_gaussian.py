"""The estimate of a complete signal in Gaussian noise.

Each principal component z of the channels has noise of variance 1, and is denoised tile by tile.
With the transform W, the noisy coefficients y = W z, and the solver's estimate c of the clean ones,

    estimated noise = W^-1 (y - c)
    mean = signal - estimated noise

Only the estimated noise goes back through the transform. So the signal keeps every digit that it
came with, even when the work is done in float32.

At high effort a second stage, `_repeats`, then corrects each tile's estimated noise. The draws move
with the mean, and they and the error bars narrow by the variance that the correction explains.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from gsmtree.denoising._components import Components
from gsmtree.denoising._estimate import (
    Channels,
    Draws,
    Estimate,
    Generators,
    Maps,
    Method,
    PerChannel,
    over_samples,
)
from gsmtree.denoising._repeats import Power, changes_from_repeats, explained_variance
from gsmtree.denoising._tiles import Tile, tiles
from gsmtree.inference import Report, TreePosterior
from gsmtree.models import Model
from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients

_TileSamples = Float[np.ndarray, "*tile"]

# In sigmas. For values beyond it, a float32 transform's rounding would show beside the noise.
_FLOAT32_RANGE = 1e3

# A tiled signal's parameters are estimated from the trees over about this many samples, by number of axes.
_SAMPLES_FOR_PARAMETERS = {1: 2**19, 2: 2**22}

_PHASES = 16  # the shifts of the default transform in 1-D

_COST_OF_A_NODE = 3  # of a redundant 1-D transform, in samples of a tile
_PROBE_LENGTH = 16384  # of the signal on which a transform's redundancy is measured

# A redundant transform's noise covariance can be singular, and must still be whitened.
_LEAST_NOISE_VARIANCE = 1e-12

# The second stage is no true posterior mean, so it is trusted to explain at most this share of the tree's variance.
_MOST_EXPLAINED = 0.5


class _Transformed(NamedTuple):
    """One tile of one component, in units of its noise.

    The low-pass rest is as noisy as white noise of variance `rest_noise` would make it.
    """

    y: Coefficients
    rest_noise: float


class _Solution(NamedTuple):
    """A `_Transformed` tile, and the posterior of its clean coefficients."""

    y: Coefficients
    rest_noise: float
    posterior: TreePosterior


class _SharedPrior(NamedTuple):
    """The model that all tiles of a component share, and how its fit went, if it took steps."""

    model: Model
    fit_report: Report | None


class GaussianEstimate(Estimate):
    """The innermost layer.

    A small signal's solutions are kept. A large signal's would take too much memory, so its tiles
    are solved again for each further result.

    Parameters
    ----------
    method
        How to denoise.
    channels : (channels, *sides)
        The noisy signal, with no gaps.
    sigmas : (channels,)
        The standard deviation of each channel's noise.
    clean : (channels, *sides)
        The clean signal, if the model is an oracle.
    """

    def __init__(
        self,
        method: Method,
        channels: Channels,
        sigmas: PerChannel,
        clean: Channels | None = None,
    ) -> None:
        self._channels = channels
        self._clean = clean
        self._components = Components.of(channels, sigmas, method.noise)

        tile_side = _tile_side_for(method, channels.shape[1:])
        self._tiles = tiles(channels.shape[1:], tile_side)
        self._is_tiled = len(self._tiles) > 1
        self._method = _with_one_depth(method, self._tiles) if self._is_tiled else method

        self._keeps_solutions = channels.size <= tile_side**2
        self._solutions: dict[tuple[int, Tile], _Solution] = {}
        self._explained: dict[tuple[int, Tile], _TileSamples] = {}
        self._shared_priors: list[_SharedPrior] = []
        if self._is_tiled:
            self._shared_priors = [self._fit_shared_prior(k) for k in range(len(channels))]

        self.mean = channels.copy()
        reports_by_tile = [self._subtract_noise(tile) for tile in self._tiles]
        self.reports = [self._report(k, [reports[k] for reports in reports_by_tile]) for k in range(len(channels))]

    def std(self) -> Channels:
        def error_variance(k: int, tile: Tile) -> _TileSamples:
            variance = self._tree_variance(self._solution(k, tile))
            if self._explained:
                variance = variance * _share_left(variance, self._explained[k, tile])
            return variance

        # sigma^2 itself may overflow, so each channel's scale is taken out until after the root.
        mixing = self._components.mixing
        scales = np.abs(mixing).max(axis=1)
        divisors = np.where(scales > 0, scales, 1)
        squared_mixing = np.square(mixing / divisors[:, None])

        variance = np.zeros_like(self._channels)
        for k in range(len(self._channels)):
            self._add_to_channels(variance, k, error_variance, squared_mixing[:, k])

        std = np.sqrt(variance, out=variance)
        std *= over_samples(scales, std)
        return std

    def errors(self, generators: Generators) -> Draws:
        def draw_errors(k: int, tile: Tile) -> Float[np.ndarray, "draws *tile"]:
            solution = self._solution(k, tile)
            errors = np.stack([self._draw_error(k, solution, rng) for rng in generators])
            if self._explained:
                errors *= np.sqrt(_share_left(self._tree_variance(solution), self._explained[k, tile]))
            return errors

        count, *sides = self._channels.shape
        errors = np.zeros((count, len(generators), *sides))
        for k in range(count):
            # Two tiles' draws are independent, so the squares of their weights must sum to 1.
            gains = self._components.mixing[:, k]
            self._add_to_channels(errors, k, draw_errors, gains, blend_power=0.5)
        return errors.swapaxes(0, 1)

    @property
    def transform(self) -> Transform:
        """The transform of every tile."""
        return self._method.transform

    @property
    def mixing(self) -> Float[np.ndarray, "channels components"]:
        """What takes noise in the components to noise in the channels."""
        return self._components.mixing

    def variance_ratios(self, k: int, tile: Tile) -> Float[np.ndarray, "nodes d"]:
        """For one tile of component k, each coefficient's posterior variance over that of its noise."""
        y, _, posterior = self._solution(k, tile)
        noise_variances = np.maximum(y.noise.diagonal(axis1=1, axis2=2), _LEAST_NOISE_VARIANCE)
        ratios = posterior.variance_along(np.eye(y.d)) / noise_variances.repeat(y.tree.sizes, axis=0)
        return ratios.astype(y.values.dtype)

    @property
    def tiles(self) -> list[Tile]:
        return self._tiles

    def premultiplier(self) -> Maps | None:
        maps: Maps | None = None
        for k in range(len(self._channels)):
            for tile in self._tiles:
                y, _, posterior = self._solution(k, tile)
                if posterior.premultiplier is None:
                    return None

                tile_maps = self._method.transform.maps(y, posterior.premultiplier)
                if maps is None:
                    levels, d = tile_maps.shape[:2]
                    maps = np.zeros((levels, d, *self._channels.shape), tile_maps.dtype)
                window: tuple[slice | int, ...] = (slice(None), slice(None), k, *tile.window)
                maps[window] += tile_maps * tile.weights()
        return maps

    def _subtract_noise(self, tile: Tile) -> list[Report]:
        """Take one tile's estimated noise off `mean`, and report how each component's solve went."""
        reports = []

        def estimated_noise(k: int) -> _TileSamples:
            y, _, posterior = self._solution(k, tile)
            reports.append(posterior.report)
            noise = y.replace(values=y.values - posterior.mean, rest=np.zeros_like(y.rest))
            return self._method.transform.inverse(noise)

        noises: Iterable[_TileSamples] = map(estimated_noise, range(len(self._channels)))
        if self._looks_for_repeats():
            noises = self._noises_after_repeats(tile, list(noises))
        for k, noise in enumerate(noises):
            self._add_tile(self.mean, tile, noise, -self._components.mixing[:, k])
        return reports

    def _looks_for_repeats(self) -> bool:
        """An oracle's estimate is a bound to compare with, so it is left as it is."""
        is_noisy_image = self._channels.ndim == 3 and bool(self._components.mixing.any())
        return self._method.effort == "high" and is_noisy_image and self._clean is None

    def _noises_after_repeats(self, tile: Tile, noises: list[_TileSamples]) -> list[_TileSamples]:
        """Each component's estimated noise in a tile, after the second stage."""
        components = range(len(noises))
        noisy = [self._components.component(k, self._channels[:, *tile.window]) for k in components]
        first = [z - noise for z, noise in zip(noisy, noises, strict=True)]
        powers = None if self._method.noise.is_white else [self._power(k) for k in components]
        changes = changes_from_repeats(noisy, first, powers)
        for k, change in enumerate(changes):
            self._explained[k, tile] = explained_variance(change)
        return [noise - change for noise, change in zip(noises, changes, strict=True)]

    def _tree_variance(self, solution: _Solution) -> _TileSamples:
        y, rest_noise, posterior = solution
        return self._method.transform.error_variance(y, posterior, rest_noise)

    def _power(self, k: int) -> Power:
        """The spectrum of component k's noise."""
        return functools.partial(self._method.noise.power, weights=self._components.axes[:, k])

    def _report(self, k: int, reports: list[Report]) -> Report:
        """One report for component k, from those of its tiles."""
        if not self._is_tiled:
            return reports[0]

        report = Report.of_parts(reports)
        fit_report = self._shared_priors[k].fit_report
        if fit_report is not None and not fit_report.converged:
            return report.failed(fit_report.cause)
        return report

    def _add_to_channels(
        self,
        channels: Float[np.ndarray, "channels ..."],
        k: int,
        result_of: Callable[[int, Tile], Float[np.ndarray, "..."]],
        gains: PerChannel,
        blend_power: float = 1,
    ) -> None:
        """Add a result of component k to each channel, times that channel's gain.

        The result is made tile by tile, and blended by the tiles' weights to `blend_power`.
        """
        for tile in self._tiles:
            self._add_tile(channels, tile, result_of(k, tile), gains, blend_power)

    def _add_tile(
        self,
        channels: Float[np.ndarray, "channels ..."],
        tile: Tile,
        result: Float[np.ndarray, "..."],
        gains: PerChannel,
        blend_power: float = 1,
    ) -> None:
        if self._is_tiled:
            result = result * tile.weights() ** blend_power
        for channel, gain in zip(channels, gains, strict=True):
            channel[..., *tile.window] += gain * result

    def _solution(self, k: int, tile: Tile) -> _Solution:
        """The solution for one tile of component k, which is solved now unless it was kept."""
        if not self._keeps_solutions:
            return self._solve(k, tile)
        if (k, tile) not in self._solutions:
            self._solutions[k, tile] = self._solve(k, tile)
        return self._solutions[k, tile]

    def _solve(self, k: int, tile: Tile) -> _Solution:
        transform = self._method.transform
        y, rest_noise = self._transformed(self._channels, k, tile, transform)

        prior = self._shared_priors[k].model if self._is_tiled else self._method.model.for_signal(y)
        if self._clean is not None:
            prior = prior.given(self._transformed(self._clean, k, tile, transform).y.values)
        return _Solution(y, rest_noise, self._method.solver.solve(prior, y))

    def _transformed(
        self,
        channels: Channels,
        k: int,
        tile: Tile,
        transform: Transform,
    ) -> _Transformed:
        """The coefficients of one tile of component k, in the dtype that JAX works in."""
        z = self._components.component(k, channels[:, *tile.window])
        working_dtype = jnp.result_type(float)
        largest = max(z.max(), -z.min())
        transform_dtype = working_dtype if largest < _FLOAT32_RANGE else np.float64
        y = transform.forward(z.astype(transform_dtype, copy=False), sigma=1.0)

        if self._method.noise.is_white:
            noise = y.noise
            rest_noise = 1.0
        else:
            noise, rest_noise = transform.coloured_noise(y, self._power(k))

        values = y.values.astype(working_dtype, copy=False)
        y = y.replace(values=values, noise=noise, unit=self._components.units.mean())
        return _Transformed(y, rest_noise)

    def _fit_shared_prior(self, k: int) -> _SharedPrior:
        """Set all the model's parameters, from trees drawn evenly from the whole of component k."""
        rng = np.random.default_rng(0)
        signal_size = math.prod(self._channels.shape[1:])
        fraction = _SAMPLES_FOR_PARAMETERS[self._channels.ndim - 1] / signal_size
        unshifted = self._method.transform.unshifted()

        parts = []
        for number, tile in enumerate(self._tiles):
            # The cores of a 1-D signal start at different phases, as its shifts do.
            core = tile.core(skipped=number % _PHASES if len(tile.spans) == 1 else 0)
            y = self._transformed(self._channels, k, core, unshifted).y
            parts.append(_some_trees(y, fraction, rng))
        sample = Coefficients.side_by_side(parts)

        solver = self._method.solver
        model, fit_report = solver.fit_unset(self._method.model.for_signal(sample), sample)
        model = solver.with_estimated_parameters(model, sample, signal_size)
        return _SharedPrior(model, fit_report)

    def _draw_error(self, k: int, solution: _Solution, rng: np.random.Generator) -> _TileSamples:
        """A posterior draw less its mean.

        It is driven by noise that has been through the transform. So in a redundant transform, the
        draw is correlated between nodes as the signal's own noise is.
        """
        y, _, posterior = solution
        transform = self._method.transform
        noise = transform.forward(self._method.noise.draw(rng, y.shape, self._components.axes[:, k]))
        white = _whitened(noise.values, y)

        error = noise.replace(values=posterior.draw(rng, white) - posterior.mean)
        return transform.inverse_of_draw(error, rng)


def _share_left(variance: _TileSamples, explained: _TileSamples) -> _TileSamples:
    """The share of the tree's variance that is left after the second stage."""
    share: _TileSamples = np.divide(explained, variance, out=np.zeros_like(variance), where=variance > 0)
    return 1 - np.minimum(share, _MOST_EXPLAINED)


def _tile_side_for(method: Method, sides: tuple[int, ...]) -> int:
    """A node of a 1-D signal holds few numbers and much bookkeeping, so a redundant transform's tiles are shorter."""
    if len(sides) > 1 or sides[0] <= _PROBE_LENGTH:
        return method.tile_side
    nodes_per_sample = method.transform.forward(np.zeros(_PROBE_LENGTH, np.float32)).tree.size // _PROBE_LENGTH
    if nodes_per_sample < 2:
        return method.tile_side
    return int(method.tile_side / math.sqrt(_COST_OF_A_NODE * nodes_per_sample))


def _with_one_depth(method: Method, all_tiles: list[Tile]) -> Method:
    """Give every tile the depth that suits the smallest, so that all can share parameters."""
    core_shapes = [tile.core().shape for tile in all_tiles]
    smallest = tuple(np.min(core_shapes, axis=0).tolist())
    return dataclasses.replace(method, transform=method.transform.with_fixed_levels(smallest))


def _some_trees(y: Coefficients, fraction: float, rng: np.random.Generator) -> Coefficients:
    """A random fraction of the trees, without padding. A tree is chosen if its root is."""
    chosen = rng.random(y.tree.size) < fraction
    chosen[y.tree.starts[:-1]] = True  # each level's first node, so that no level is left empty
    return y.replace(inside=y.inside & chosen[y.tree.root]).without_padding()


def _whitened(values: Float[np.ndarray, "nodes d"], y: Coefficients) -> Float[np.ndarray, "nodes d"]:
    """Each node's values times R^(-1/2), where R is the noise covariance of its level in `y`."""
    variances, U = np.linalg.eigh(y.noise)
    deviations = np.sqrt(np.maximum(variances, _LEAST_NOISE_VARIANCE))
    whiteners = (U / deviations[:, None]) @ U.swapaxes(1, 2)
    return np.concatenate([values[y.tree.nodes(m)] @ whiteners[m] for m in range(y.tree.levels)])
