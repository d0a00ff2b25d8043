"""Overlapping tiles of a large signal, and the weights that blend their results."""

import functools
import itertools
import math
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

DEFAULT_TILE_SIDE = 1792
SMALLEST_TILE_SIDE = 256

# By number of axes, how many samples two neighbouring tiles share. Tiles also start at multiples of
# it, so that their trees are those of the whole signal.
_OVERLAP = {1: 8192, 2: 128}


class Span(NamedTuple):
    """A tile's extent along one axis, and how many samples it shares with the tile at each end."""

    start: int
    stop: int
    overlap_before: int
    overlap_after: int

    @property
    def length(self) -> int:
        return self.stop - self.start

    def core(self, skipped: int = 0) -> Self:
        """The span without the samples that the next one covers, or its first `skipped`."""
        return self._replace(start=self.start + skipped, stop=self.stop - self.overlap_after, overlap_after=0)

    def weights(self) -> Float[np.ndarray, "length"]:
        """1, but for a ramp across each overlap."""
        weights = np.ones(self.length, np.float32)
        if self.overlap_before:
            weights *= _rising_ramp(self.length, self.overlap_before)
        if self.overlap_after:
            weights *= _rising_ramp(self.length, self.overlap_after)[::-1]
        return weights


class Tile(NamedTuple):
    """A part of a signal, given by its span along each axis."""

    spans: tuple[Span, ...]

    @property
    def window(self) -> tuple[slice, ...]:
        """The tile's index in the signal."""
        return tuple(slice(span.start, span.stop) for span in self.spans)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(span.length for span in self.spans)

    def core(self, skipped: int = 0) -> "Tile":
        """The tile without what the next ones cover. The cores hold every sample exactly once."""
        return Tile(tuple(span.core(skipped) for span in self.spans))

    def weights(self) -> Float[np.ndarray, "*shape"]:
        """The tile's weight at each of its samples. At any sample, the tiles' weights sum to 1."""
        return functools.reduce(np.multiply.outer, [span.weights() for span in self.spans])


def tiles(shape: tuple[int, ...], side: int) -> list[Tile]:
    """One tile for a signal of up to side^2 samples; otherwise several, each of about that many."""
    if math.prod(shape) <= side**2:
        return [Tile(tuple(_whole_span(length) for length in shape))]

    # A 1-D signal or a narrow image gets tiles that are longer than `side`.
    overlap = _OVERLAP[len(shape)]
    width = 1 if len(shape) == 1 else min(side, *shape)
    longest = max(side**2 // width, 2 * overlap)

    spans_by_axis = [_spans(length, longest, overlap) for length in shape]
    return [Tile(spans) for spans in itertools.product(*spans_by_axis)]


def _whole_span(length: int) -> Span:
    return Span(start=0, stop=length, overlap_before=0, overlap_after=0)


def _spans(length: int, longest: int, overlap: int) -> list[Span]:
    """Cover an axis with spans that are about equal, and about `longest` samples at most."""
    if length <= longest:
        return [_whole_span(length)]

    # The axis is counted in cells of `overlap` samples. A span shares its last cell with the next.
    cells = length // overlap
    own_cells = longest // overlap - 1
    count = min(math.ceil(cells / own_cells), cells - 1)
    starts = [overlap * ((cells - 1) * k // count) for k in range(count)]
    stops = [start + overlap for start in starts[1:]] + [length]

    spans = []
    for start, stop in zip(starts, stops, strict=True):
        overlap_before = overlap if start > 0 else 0
        overlap_after = overlap if stop < length else 0
        spans.append(Span(start, stop, overlap_before, overlap_after))
    return spans


def _rising_ramp(length: int, overlap: int) -> Float[np.ndarray, "length"]:
    """0 in the overlap's first quarter, which the cut disturbs, and 1 from its last quarter."""
    centres = np.arange(length, dtype=np.float32) + 0.5
    return np.clip(centres * 2 / overlap - 0.5, 0, 1)
