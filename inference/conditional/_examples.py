"""The nodes that a fit learns from, and those that it is judged on.

A network can learn one texture by heart. So some tiles of each signal are held out: no step is taken on their nodes,
and only they are scored. A signal gives other nodes under every shift of the grid, which multiplies the data.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.inference.conditional._likelihood import Examples
from gsmtree.inference.em._sums import Sums
from gsmtree.models.conditional._contexts import Contexts, Level, split
from gsmtree.models.conditional._whitening import ContextWhitening

_TILE_SIDE = {1: 256, 2: 32}  # at most, by the number of axes
_FEWEST_TILES = 64  # of a signal, unless that makes them smaller than a cell
_CROP_SAMPLES = 512**2  # at most, unless the tree is too deep for that
_FINEST_SHARE = 0.1  # of the finest level's nodes are learned from, in one round over the crops
_COARSE_EMPHASIS = 0.45  # that share grows as this power of a cell's size, since a draw rests on its coarse levels
_LEAST_TAKEN = 0.4  # of a level that is laid out at all; for a smaller share, it is skipped in some rounds
_NODES_TO_WHITEN = 30_000  # of each level
_MOST_ROUNDS_TO_WHITEN = 16  # over all the crops
_FEWEST_TO_WHITEN = 16


class Crop(NamedTuple):
    """A signal or a part of one, in the model's unit, and whether each of its samples is held out."""

    values: NDArray[np.float64]
    held_out: NDArray[np.bool_]

    @classmethod
    def with_tiles_held_out(cls, signal: NDArray, share: float, rng: np.random.Generator) -> "Crop":
        """A crop of which about that share is held out."""
        fitting_side = (signal.size / _FEWEST_TILES) ** (1 / signal.ndim)
        side = int(np.clip(2 ** math.floor(math.log2(fitting_side)), 2, _TILE_SIDE[signal.ndim]))
        grid = [math.ceil(length / side) for length in signal.shape]
        tiles = math.prod(grid)
        count = math.floor(share * tiles + rng.random())
        is_chosen = (rng.permutation(tiles) < count).reshape(grid)
        return cls(signal, is_chosen[np.ix_(*(np.arange(length) // side for length in signal.shape))])

    def dequantised(self, sigma: float, rng: np.random.Generator) -> "Crop":
        """With uniform noise of this deviation, as a density would otherwise pile up on the values' own grid."""
        half_step = math.sqrt(3) * sigma
        return self._replace(values=self.values + rng.uniform(-half_step, half_step, self.values.shape))

    def flipped(self, rng: np.random.Generator) -> "Crop":
        """Under a random symmetry of the square, or of the line."""
        ndim = self.values.ndim
        mirrored_axes = tuple(axis for axis in range(ndim) if rng.integers(2))
        order = rng.permutation(ndim)
        values = np.flip(self.values, mirrored_axes).transpose(order)
        return Crop(values, np.flip(self.held_out, mirrored_axes).transpose(order))

    def shifted_levels(self, levels: int, rng: np.random.Generator) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        """Each level's means, details and held-out nodes, from the finest, under a random shift of the grid."""
        means, held_out = self
        for _ in range(levels):
            if min(means.shape) < 2:
                return
            shifted = tuple(slice(rng.integers(2) if side > 2 else 0, None) for side in means.shape)
            means, details = split(means[shifted])
            held_out = held_out[shifted][tuple(slice(0, 2 * side, 2) for side in means.shape)]
            yield means, details, held_out


def pieces_of(signal: NDArray, levels: int) -> Iterator[NDArray]:
    """The signal cut into parts of a bounded size, which are about equal and hold several trees each."""
    longest = max(round(_CROP_SAMPLES ** (1 / signal.ndim)), 4 << levels)
    cuts = [np.linspace(0, side, math.ceil(side / longest) + 1).astype(int) for side in signal.shape]
    for ends in itertools.product(*map(itertools.pairwise, cuts)):
        yield signal[tuple(itertools.starmap(slice, ends))]


def packed(crops: Sequence[Crop], keys: Sequence[int], ndim: int) -> Sums:
    """Crops as a sample in an E-step's sums. Their keys give them an order that does not depend on their unit."""
    return {
        "sample.keys": np.array(keys, np.int64),
        "sample.shapes": np.array([crop.values.shape for crop in crops], np.int64).reshape(-1, ndim),
        "sample.values": np.concatenate([np.zeros(0), *(crop.values.ravel() for crop in crops)]),
        "sample.held_out": np.concatenate([np.zeros(0, bool), *(crop.held_out.ravel() for crop in crops)]),
    }


def unpacked(sums: Sums) -> list[Crop]:
    """The inverse of `packed`, in the order of the keys."""
    shapes = sums["sample.shapes"]
    ends = np.cumsum(shapes.prod(axis=1))
    values = np.split(sums["sample.values"], ends)
    held_out = np.split(sums["sample.held_out"], ends)
    order = np.argsort(sums["sample.keys"], kind="stable")
    return [Crop(values[k].reshape(shapes[k]), held_out[k].reshape(shapes[k])) for k in order]


def held_out_examples(
    crop: Crop, whitening: ContextWhitening, levels: int, rng: np.random.Generator
) -> Iterator[Examples]:
    """All the held-out nodes of each level, under one shift."""
    for height, (means, details, held_out) in enumerate(crop.shifted_levels(levels, rng)):
        if held_out.any():
            yield _examples(whitening, height, means, details, held_out)


def training_examples(
    crops: Sequence[Crop],
    whitening: ContextWhitening,
    levels: int,
    flips: bool,
    rng: np.random.Generator,
) -> Iterator[Examples]:
    """Nodes that are not held out, without end: some of each level of one crop after another, shifted at random."""
    while True:
        for crop in _shuffled(crops, flips, rng):
            for height, (means, details, held_out) in enumerate(crop.shifted_levels(levels, rng)):
                share = _FINEST_SHARE * 2 ** (_COARSE_EMPHASIS * height * means.ndim)
                if rng.random() < share / _LEAST_TAKEN:
                    is_chosen = ~held_out & (rng.random(means.shape) < max(share, _LEAST_TAKEN))
                    yield _examples(whitening, height, means, details, is_chosen)


def fitted_whitening(
    crops: Sequence[Crop], plain: ContextWhitening, flips: bool, rng: np.random.Generator
) -> ContextWhitening:
    """Each level's whitening by least squares. A level that has next to no nodes keeps the plain one."""
    samples = sum(crop.values.size for crop in crops)
    nodes_of_coarsest = samples / 2 ** (plain.levels * crops[0].values.ndim)
    rounds = min(math.ceil(_NODES_TO_WHITEN / nodes_of_coarsest), _MOST_ROUNDS_TO_WHITEN)

    by_level: list[list[tuple[NDArray, ...]]] = [[] for _ in range(plain.levels)]
    for _ in range(rounds):
        for crop in _shuffled(crops, flips, rng):
            for height, (means, details, held_out) in enumerate(crop.shifted_levels(plain.levels, rng)):
                share = _NODES_TO_WHITEN * 2 ** ((height + 1) * means.ndim) / (rounds * samples)
                level = Level.of(means, details)
                nodes = level.nodes[~held_out.ravel() & (rng.random(means.size) < share)]
                by_level[height].append(tuple(map(np.asarray, (*level.contexts(nodes), level.details[nodes]))))

    fitted = [plain.nearest(height) for height in range(plain.levels)]
    for height, parts in enumerate(by_level):
        if sum(len(part[0]) for part in parts) >= _FEWEST_TO_WHITEN:
            *contexts, details = map(np.concatenate, zip(*parts, strict=True))
            fitted[height] = ContextWhitening.fitted_to(Contexts(*contexts), details)
    return ContextWhitening.stacked(fitted)


def _shuffled(crops: Sequence[Crop], flips: bool, rng: np.random.Generator) -> Iterator[Crop]:
    for k in rng.permutation(len(crops)):
        yield crops[k].flipped(rng) if flips else crops[k]


def _examples(
    whitening: ContextWhitening, height: int, means: NDArray, details: NDArray, is_chosen: NDArray
) -> Examples:
    level = whitening.nearest(height).level(means, details, np.float32)
    return Examples.of(whitening, height, level, level.nodes[is_chosen.ravel()])
