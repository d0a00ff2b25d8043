"""A tile's results at high effort, where `_repeats` corrects the model's estimate.

The draws move with the mean. They and the error bars narrow by the variance that the correction explains.
"""

from collections.abc import Iterator

import numpy as np

from gsmtree.denoising._estimate import Channels, Generators, Method, PerChannel
from gsmtree.denoising._repeats import changes_from_repeats, explained_variance
from gsmtree.denoising._tile_solver import TileDraws, TileSamples, TileSolver
from gsmtree.denoising._tiles import Tile

# The second stage is no true posterior mean, so it is trusted to explain at most this share of the tree's variance.
_MOST_EXPLAINED = 0.5


def has_second_stage(method: Method, channels: Channels, sigmas: PerChannel, clean: Channels | None) -> bool:
    """An oracle's estimate is a bound to compare with, so it is left as it is."""
    is_noisy_image = channels.ndim == 3 and bool(sigmas.any())
    return method.effort == "high" and is_noisy_image and clean is None


class TwoStageSolver(TileSolver):
    """The model's results, corrected by the repeats that are found in each tile."""

    def __init__(self, method: Method, channels: Channels, sigmas: PerChannel, clean: Channels | None) -> None:
        super().__init__(method, channels, sigmas, clean)
        self._explained: dict[tuple[int, Tile], TileSamples] = {}

    def noises(self, tile: Tile) -> Iterator[TileSamples]:
        components = range(len(self._channels))
        noisy = [self.components.component(k, self._channels[:, *tile.window]) for k in components]
        noises = list(super().noises(tile))
        first = [z - noise for z, noise in zip(noisy, noises, strict=True)]
        powers = None if self.method.noise.is_white else [self._power(k) for k in components]

        for k, change in enumerate(changes_from_repeats(noisy, first, powers)):
            self._explained[k, tile] = explained_variance(change)
            yield noises[k] - change

    def variance(self, k: int, tile: Tile) -> TileSamples:
        variance = super().variance(k, tile)
        return variance * _share_left(variance, self._explained[k, tile])

    def errors(self, k: int, tile: Tile, generators: Generators) -> TileDraws:
        solution = self._solution(k, tile)
        share = _share_left(self._variance(solution), self._explained[k, tile])
        return self._errors(k, solution, generators) * np.sqrt(share)


def _share_left(variance: TileSamples, explained: TileSamples) -> TileSamples:
    """The share of the tree's variance that is left after the second stage."""
    share: TileSamples = np.divide(explained, variance, out=np.zeros_like(variance), where=variance > 0)
    return 1 - np.minimum(share, _MOST_EXPLAINED)
