"""Overlapping tiles of a large signal, and the weights that blend them."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

DEFAULT_SIDE, SMALLEST_SIDE = 1792, 256

# By number of axes. Tiles also start at multiples of it, so that their trees are those of the whole signal.
_OVERLAP = {1: 8192, 2: 128}


class Tile(NamedTuple):
    """Where a tile lies, and along each axis whether another lies before it and after it."""

    window: tuple[slice, ...]
    neighbours: tuple[tuple[bool, bool], ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.window)

    def core(self) -> "Tile":
        """The tile without what the next ones cover."""
        overlap, axes = _OVERLAP[len(self.window)], zip(self.window, self.neighbours, strict=True)
        return self._replace(window=tuple(slice(part.start, part.stop - overlap * after) for part, (_, after) in axes))

    def weights(self) -> NDArray:
        """They sum to 1 over the tiles. The outer quarter of an overlap, which feels the cut, has none."""
        overlap = _OVERLAP[len(self.window)]
        ramps = []
        for n, (before, after) in zip(self.shape, self.neighbours, strict=True):
            rising = np.clip((np.arange(n, dtype=np.float32) + 0.5) * 2 / overlap - 0.5, 0, 1)
            ramps.append(rising ** int(before) * rising[::-1] ** int(after))
        return functools.reduce(np.multiply.outer, ramps)


def tiles(shape: tuple[int, ...], side: int) -> list[Tile]:
    """One tile for a signal of up to side^2 samples; otherwise about equal ones of at most that many."""
    overlap, whole = _OVERLAP[len(shape)], math.prod(shape) <= side**2
    longest = max(side**2 // min(side, min(shape) if len(shape) > 1 else 1), 2 * overlap)
    axes = []
    for n in shape:
        steps = n // overlap - 1
        count = 1 if whole or n <= longest else min(-(-(steps + 1) // (longest // overlap - 1)), steps)
        starts = [overlap * (steps * k // count) for k in range(count)]
        stops = [start + overlap for start in starts[1:]] + [n]
        axes.append([(slice(a, b), (a > 0, b < n)) for a, b in zip(starts, stops, strict=True)])
    return [Tile(*zip(*parts, strict=True)) for parts in itertools.product(*axes)]
