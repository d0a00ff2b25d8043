"""The posterior of one tile of one principal component z of the channels, whose noise has variance 1.

With the transform W, the noisy coefficients y = W z, and the solver's estimate c of the clean ones,

    estimated noise = W^-1 (y - c)

Only the estimated noise goes back through the transform. So the signal keeps every digit that it
came with, even when the work is done in float32.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from gsmtree.denoising._components import Components
from gsmtree.denoising._estimate import Channels, Generators, Maps, Method, PerChannel
from gsmtree.denoising._tiles import Tile, tiles
from gsmtree.inference import Report, TreePosterior
from gsmtree.models import Model
from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients

TileSamples = Float[np.ndarray, "*tile"]
TileDraws = Float[np.ndarray, "draws *tile"]

# In sigmas. For values beyond it, a float32 transform's rounding would show beside the noise.
_FLOAT32_RANGE = 1e3

# A tiled signal's parameters are estimated from the trees over about this many samples, by number of axes.
_SAMPLES_FOR_PARAMETERS = {1: 2**19, 2: 2**22}

_PHASES = 16  # the shifts of the default transform in 1-D

_COST_OF_A_NODE = 3  # of a redundant 1-D transform, in samples of a tile
_PROBE_LENGTH = 16384  # of the signal on which a transform's redundancy is measured

# A redundant transform's noise covariance can be singular, and must still be whitened.
_LEAST_NOISE_VARIANCE = 1e-12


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


class TileSolver:
    """The model's results for each tile of each component k.

    A small signal's solutions are kept. A large signal's would take too much memory, so its tiles
    are solved again for each further result. The arguments are those of `GaussianEstimate`.

    Attributes
    ----------
    components, tiles
        How the signal is divided.
    method
        How each tile is denoised.
    """

    def __init__(self, method: Method, channels: Channels, sigmas: PerChannel, clean: Channels | None) -> None:
        self._channels = channels
        self._clean = clean
        self.components = Components.of(channels, sigmas, method.noise)

        tile_side = _tile_side_for(method, channels.shape[1:])
        self.tiles = tiles(channels.shape[1:], tile_side)
        self._is_tiled = len(self.tiles) > 1
        self.method = _with_one_depth(method, self.tiles) if self._is_tiled else method

        self._keeps_solutions = channels.size <= tile_side**2
        self._solutions: dict[tuple[int, Tile], _Solution] = {}
        self._reports: dict[tuple[int, Tile], Report] = {}
        self._shared_priors: list[_SharedPrior] = []
        if self._is_tiled:
            self._shared_priors = [self._fit_shared_prior(k) for k in range(len(channels))]

    def noises(self, tile: Tile) -> Iterator[TileSamples]:
        """Each component's estimated noise."""
        return (self._noise(k, tile) for k in range(len(self._channels)))

    def variance(self, k: int, tile: Tile) -> TileSamples:
        """The estimate's expected squared error."""
        return self._variance(self._solution(k, tile))

    def errors(self, k: int, tile: Tile, generators: Generators) -> TileDraws:
        """For each generator, a posterior draw less its mean."""
        return self._errors(k, self._solution(k, tile), generators)

    def variance_ratios(self, k: int, tile: Tile) -> Float[np.ndarray, "nodes d"]:
        """Each coefficient's posterior variance over that of its noise."""
        y, _, posterior = self._solution(k, tile)
        noise_variances = np.maximum(y.noise.diagonal(axis1=1, axis2=2), _LEAST_NOISE_VARIANCE)
        ratios = posterior.variance_along(np.eye(y.d)) / noise_variances.repeat(y.tree.sizes, axis=0)
        return ratios.astype(y.values.dtype)

    def premultiplier(self, k: int, tile: Tile) -> Maps | None:
        """A cascade's x laid over the tile, or None for another model."""
        y, _, posterior = self._solution(k, tile)
        if posterior.premultiplier is None:
            return None
        return self.method.transform.maps(y, posterior.premultiplier)

    def report(self, k: int) -> Report:
        """One report for a component, once all its tiles have been solved."""
        reports = [self._reports[k, tile] for tile in self.tiles]
        if not self._is_tiled:
            return reports[0]

        report = Report.of_parts(reports)
        fit_report = self._shared_priors[k].fit_report
        if fit_report is not None and not fit_report.converged:
            return report.failed(fit_report.cause)
        return report

    def _noise(self, k: int, tile: Tile) -> TileSamples:
        y, _, posterior = self._solution(k, tile)
        self._reports[k, tile] = posterior.report
        noise = y.replace(values=y.values - posterior.mean, rest=np.zeros_like(y.rest))
        return self.method.transform.inverse(noise)

    def _variance(self, solution: _Solution) -> TileSamples:
        y, rest_noise, posterior = solution
        return self.method.transform.error_variance(y, posterior, rest_noise)

    def _errors(self, k: int, solution: _Solution, generators: Generators) -> TileDraws:
        return np.stack([self._draw_error(k, solution, rng) for rng in generators])

    def _power(self, k: int) -> Callable[[tuple[int, ...]], np.ndarray]:
        """The spectrum of component k's noise."""
        return functools.partial(self.method.noise.power, weights=self.components.axes[:, k])

    def _solution(self, k: int, tile: Tile) -> _Solution:
        """The solution for one tile of component k, which is solved now unless it was kept."""
        if not self._keeps_solutions:
            return self._solve(k, tile)
        if (k, tile) not in self._solutions:
            self._solutions[k, tile] = self._solve(k, tile)
        return self._solutions[k, tile]

    def _solve(self, k: int, tile: Tile) -> _Solution:
        transform = self.method.transform
        y, rest_noise = self._transformed(self._channels, k, tile, transform)

        prior = self._shared_priors[k].model if self._is_tiled else self.method.model.for_signal(y)
        if self._clean is not None:
            prior = prior.given(self._transformed(self._clean, k, tile, transform).y.values)
        return _Solution(y, rest_noise, self.method.solver.solve(prior, y))

    def _transformed(
        self,
        channels: Channels,
        k: int,
        tile: Tile,
        transform: Transform,
    ) -> _Transformed:
        """The coefficients of one tile of component k, in the dtype that JAX works in."""
        z = self.components.component(k, channels[:, *tile.window])
        working_dtype = jnp.result_type(float)
        largest = max(z.max(), -z.min())
        transform_dtype = working_dtype if largest < _FLOAT32_RANGE else np.float64
        y = transform.forward(z.astype(transform_dtype, copy=False), sigma=1.0)

        if self.method.noise.is_white:
            noise = y.noise
            rest_noise = 1.0
        else:
            noise, rest_noise = transform.coloured_noise(y, self._power(k))

        values = y.values.astype(working_dtype, copy=False)
        y = y.replace(values=values, noise=noise, unit=self.components.units.mean())
        return _Transformed(y, rest_noise)

    def _fit_shared_prior(self, k: int) -> _SharedPrior:
        """Set all the model's parameters, from trees drawn evenly from the whole of component k."""
        rng = np.random.default_rng(0)
        signal_size = math.prod(self._channels.shape[1:])
        fraction = _SAMPLES_FOR_PARAMETERS[self._channels.ndim - 1] / signal_size
        unshifted = self.method.transform.unshifted()

        parts = []
        for number, tile in enumerate(self.tiles):
            # The cores of a 1-D signal start at different phases, as its shifts do.
            core = tile.core(skipped=number % _PHASES if len(tile.spans) == 1 else 0)
            y = self._transformed(self._channels, k, core, unshifted).y
            parts.append(_some_trees(y, fraction, rng))
        sample = Coefficients.side_by_side(parts)

        solver = self.method.solver
        model, fit_report = solver.fit_unset(self.method.model.for_signal(sample), sample)
        model = solver.with_estimated_parameters(model, sample, signal_size)
        return _SharedPrior(model, fit_report)

    def _draw_error(self, k: int, solution: _Solution, rng: np.random.Generator) -> TileSamples:
        """A posterior draw less its mean.

        It is driven by noise that has been through the transform. So in a redundant transform, the
        draw is correlated between nodes as the signal's own noise is.
        """
        y, _, posterior = solution
        transform = self.method.transform
        noise = transform.forward(self.method.noise.draw(rng, y.shape, self.components.axes[:, k]))
        white = _whitened(noise.values, y)

        error = noise.replace(values=posterior.draw(rng, white) - posterior.mean)
        return transform.inverse_of_draw(error, rng)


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
