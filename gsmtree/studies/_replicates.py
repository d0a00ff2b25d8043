"""A bounded part of a collection, and replicates of that part which are drawn from a model.

Only a signal's whole trees are measured, and only the middle of a large one. A replicate of that part can be drawn in
two ways. Drawn at the part's own size, its coefficients have just the law that a fit describes. Cut out of a larger
draw, it has the law of that part of what `sample` returns. The two differ in the coarse coefficients along the cut.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._collection import Member
from gsmtree.fitting._preprocessing import Preprocessing
from gsmtree.fitting._sample import unchecked_draws
from gsmtree.models import Model
from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients

_MOST_SAMPLES = 4_000_000  # in one replicate
_SAMPLES_PER_CALL = 15_000  # a draw costs as much as this many samples more, however small it is

# By number of axes. A crop starts at a multiple of its margin, so that it keeps the whole signal's tree.
_MARGIN = {1: 128**2, 2: 128}
_SHORTEST_CROP = {1: 512**2, 2: 512}

# Of the collection's deviation. Under it lies float32's rounding, which is no part of the data or of the model.
NEGLIGIBLE = 1e-5


class _Piece(NamedTuple):
    """A signal or its middle, with all that is needed to draw its like."""

    y: Coefficients
    sigma: float = 0.0
    drawn_shape: tuple[int, ...] = ()
    window: tuple[slice, ...] = ()  # the part of a draw that is kept


@dataclass(frozen=True)
class Replicator:
    """Draws from a model that have the sizes and the noise of some signals, and are transformed as those were."""

    model: Model
    preprocessing: Preprocessing
    pieces: Sequence[_Piece]
    is_whole: bool  # whether the pieces are all of the collection

    @classmethod
    def of(cls, members: Sequence[Member], model: Model, preprocessing: Preprocessing) -> Replicator:
        """Take the first members, or their middles, until there are enough samples. Their order is a random one."""
        share = _MOST_SAMPLES // len(members)
        is_large = sum(member.size for member in members) > _MOST_SAMPLES

        pieces = []
        cost = 0
        for member in members:
            pieces.append(_piece_of(member, preprocessing, share if is_large else member.size))
            cost += _cost(pieces[-1])
            if cost >= _MOST_SAMPLES:
                break

        is_cropped = any(part != slice(None) for piece in pieces for part in piece.window)
        return cls(model, preprocessing, pieces, is_whole=len(pieces) == len(members) and not is_cropped)

    @property
    def data(self) -> list[Coefficients]:
        """The signals' own coefficients, in the collection's unit."""
        return [piece.y for piece in self.pieces]

    @property
    def is_cut(self) -> bool:
        """Whether any signal is measured on a part of it, so that the two ways of drawing differ."""
        return any(piece.y.shape != piece.drawn_shape for piece in self.pieces if piece.drawn_shape)

    @property
    def cost(self) -> int:
        """About the work of one replicate of each kind, in samples."""
        return (2 if self.is_cut else 1) * sum(map(_cost, self.pieces))

    def draw(self, seed: np.random.SeedSequence, cut_out: bool) -> list[NDArray]:
        """One replicate: values to set beside those of each of `data`. With `cut_out` they come from larger draws."""
        rng = np.random.default_rng(seed)
        if self.preprocessing.transform is None:
            return [self._draw_on_tree(piece.y, rng) for piece in self.pieces]

        pieces = self.pieces
        if not cut_out:
            pieces = [piece._replace(drawn_shape=piece.y.shape, window=()) for piece in pieces]
        return [self._draw_signal(piece, self.preprocessing.transform, rng) for piece in pieces]

    def _draw_signal(self, piece: _Piece, transform: Transform, rng: np.random.Generator) -> NDArray:
        seed = int(rng.integers(2**31))
        (whole,) = unchecked_draws(self.model, piece.drawn_shape, seed, 1, transform)
        signal = whole[piece.window]
        self._check_finite(signal)

        signal = signal.astype(float)
        if piece.sigma > NEGLIGIBLE * self.preprocessing.unit and not self.model.holds_noise:
            signal += piece.sigma * rng.standard_normal(signal.shape)
        return self.preprocessing.transformed(signal, piece.sigma, transform).values

    def _draw_on_tree(self, y: Coefficients, rng: np.random.Generator) -> NDArray:
        values = self.model.draw_coefficients(y.tree, y.d, rng) / y.unit
        self._check_finite(values)
        if self.model.holds_noise:
            return values

        variances, U = np.linalg.eigh(y.noise)
        noise_roots = U * np.sqrt(np.maximum(variances, 0))[:, None]
        white = rng.standard_normal(values.shape)
        for level, root in enumerate(noise_roots):
            nodes = y.tree.nodes(level)
            values[nodes] += white[nodes] @ root.T
        return values

    def _check_finite(self, draw: NDArray) -> None:
        if not np.isfinite(draw).all():
            raise ValueError(f"model must have finite draws to be checked; one of {self.model.label} overflowed")


def _piece_of(member: Member, preprocessing: Preprocessing, share: int) -> _Piece:
    """The member, or its middle if it has far more than its `share` of samples."""
    if preprocessing.transform is None:
        return _Piece(preprocessing.coefficients(member))

    signal = member.load()
    cuts = [_cut(side, signal.ndim, share / signal.size) for side in signal.shape]
    middle = signal[tuple(cut.of_signal for cut in cuts)]
    sigma = preprocessing.sigma_of(middle)
    return _Piece(
        y=preprocessing.transformed(middle, sigma, preprocessing.transform),
        sigma=sigma,
        drawn_shape=tuple(cut.drawn_side for cut in cuts),
        window=tuple(cut.of_draw for cut in cuts),
    )


class _Cut(NamedTuple):
    """What is kept along one axis."""

    of_signal: slice
    drawn_side: int
    of_draw: slice


def _cut(side: int, ndim: int, fraction: float) -> _Cut:
    """Keep about `fraction` of a signal. A draw that is to be cut likewise has a margin on each side."""
    margin = _MARGIN[ndim]
    wanted = max(int(side * fraction ** (1 / ndim)), _SHORTEST_CROP[ndim])
    kept = wanted // margin * margin
    if side <= kept + 2 * margin:
        return _Cut(slice(None), side, slice(None))

    start = (side - kept) // 2 // margin * margin
    return _Cut(slice(start, start + kept), kept + 2 * margin, slice(margin, margin + kept))


def _cost(piece: _Piece) -> int:
    return max(piece.y.values.size, math.prod(piece.drawn_shape)) + _SAMPLES_PER_CALL
