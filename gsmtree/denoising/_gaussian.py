"""The estimate of a complete signal in Gaussian noise.

Each principal component of the channels has noise of variance 1, and is denoised tile by tile. The tiles' results are
blended, and the components' are mixed back into the channels:

    mean = signal - mixing (estimated noise)
"""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from gsmtree.denoising._estimate import Channels, Draws, Estimate, Generators, Maps, Method, PerChannel, over_samples
from gsmtree.denoising._second_stage import TwoStageSolver, has_second_stage
from gsmtree.denoising._tile_solver import TileSolver
from gsmtree.denoising._tiles import Tile


class GaussianEstimate(Estimate):
    """The innermost layer.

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

    Attributes
    ----------
    solver
        What gives each tile's results.
    """

    def __init__(
        self,
        method: Method,
        channels: Channels,
        sigmas: PerChannel,
        clean: Channels | None = None,
    ) -> None:
        kind = TwoStageSolver if has_second_stage(method, channels, sigmas, clean) else TileSolver
        self.solver = kind(method, channels, sigmas, clean)
        self._mixing = self.solver.components.mixing
        self._shape = channels.shape

        self.mean = channels.copy()
        for tile in self.solver.tiles:
            for k, noise in enumerate(self.solver.noises(tile)):
                self._add_tile(self.mean, tile, noise, -self._mixing[:, k])
        self.reports = [self.solver.report(k) for k in range(len(channels))]

    def std(self) -> Channels:
        # sigma^2 itself may overflow, so each channel's scale is taken out until after the root.
        scales = np.abs(self._mixing).max(axis=1)
        divisors = np.where(scales > 0, scales, 1)
        squared_mixing = np.square(self._mixing / divisors[:, None])

        variance = np.zeros(self._shape)
        for k, tile in self.parts():
            self._add_tile(variance, tile, self.solver.variance(k, tile), squared_mixing[:, k])

        std = np.sqrt(variance, out=variance)
        std *= over_samples(scales, std)
        return std

    def errors(self, generators: Generators) -> Draws:
        count, *sides = self._shape
        errors = np.zeros((count, len(generators), *sides))
        for k, tile in self.parts():
            # Two tiles' draws are independent, so the squares of their weights must sum to 1.
            self._add_tile(errors, tile, self.solver.errors(k, tile, generators), self._mixing[:, k], blend_power=0.5)
        return errors.swapaxes(0, 1)

    def premultiplier(self) -> Maps | None:
        maps: Maps | None = None
        for k, tile in self.parts():
            tile_maps = self.solver.premultiplier(k, tile)
            if tile_maps is None:
                return None

            if maps is None:
                levels, d = tile_maps.shape[:2]
                maps = np.zeros((levels, d, *self._shape), tile_maps.dtype)
            window: tuple[slice | int, ...] = (slice(None), slice(None), k, *tile.window)
            maps[window] += tile_maps * tile.weights()
        return maps

    def parts(self) -> Iterator[tuple[int, Tile]]:
        """Every component's number, with every tile."""
        return itertools.product(range(self._shape[0]), self.solver.tiles)

    def _add_tile(
        self,
        channels: Float[np.ndarray, "channels ..."],
        tile: Tile,
        result: Float[np.ndarray, "..."],
        gains: PerChannel,
        blend_power: float = 1,
    ) -> None:
        """Add a tile's result to each channel, times that channel's gain and the tile's weights to `blend_power`."""
        if len(self.solver.tiles) > 1:
            result = result * tile.weights() ** blend_power
        for channel, gain in zip(channels, gains, strict=True):
            channel[..., *tile.window] += gain * result
