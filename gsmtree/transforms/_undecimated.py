"""The undecimated wavelet transform, which is cycle spinning over every shift. It runs in the Fourier domain."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from gsmtree._checks import MOST_HALVINGS
from gsmtree.transforms._pyramid import Grid, Shape
from gsmtree.transforms._wavelet import SUBBANDS, Wavelet, atom


@dataclass(frozen=True)
class Undecimated(Wavelet):
    """Every level has a node at every sample, so the trees are chains across scale. The arguments are `Wavelet`'s.

    Each subband keeps the noise level that it has in the decimated transform.

    Examples
    --------
    >>> Undecimated("haar", levels=2, boundary="periodic").forward(np.eye(8)).tree.shapes
    ((8, 8), (8, 8))
    """

    def basis_for(self, shape: Shape) -> Any:
        raise self._redundant()

    @property
    def _margin(self) -> int:
        levels = min(self.levels or 4, MOST_HALVINGS)
        return max(super()._margin, 2**levels)  # even Haar's atoms now cross the edge

    def _rest_shape(self, grid: Grid) -> Shape:
        return grid.shape

    def _analyse(self, signal: NDArray, grid: Grid) -> tuple[list[NDArray], NDArray]:
        spectrum = scipy.fft.rfftn(signal)
        filters = (F.conj().astype(spectrum.dtype) for F in self._spectra(grid, dual=True))
        rest, *bands = (scipy.fft.irfftn(spectrum * F, grid.shape, workers=-1) for F in filters)
        return bands, rest[0]

    def _synthesise(self, bands: list[NDArray], rest: NDArray, grid: Grid) -> NDArray:
        parts = zip([rest[None], *bands], self._spectra(grid), self._shifts(grid), strict=True)
        spectrum = sum((scipy.fft.rfftn(band, grid.shape, workers=-1) * F).sum(axis=0) / n for band, F, n in parts)
        return scipy.fft.irfftn(spectrum, grid.shape).astype(rest.dtype)

    def _atoms(self, grid: Grid) -> Iterator[NDArray]:
        for F, shifts in zip(self._spectra(grid), self._shifts(grid), strict=True):
            yield scipy.fft.irfftn(F, grid.shape) / shifts**0.5

    def _rest_noise(self, grid: Grid, atoms: NDArray) -> float:
        return super()._rest_noise(grid, atoms) * self._shifts(grid)[0]

    def _spectra(self, grid: Grid, dual: bool = False) -> Iterator[NDArray]:
        """Of the rest's function and then each level's, centred on the first sample."""

        def of(key: str, scale: int) -> NDArray:
            axes = zip(key, grid.shape, strict=True)
            *others, last = (np.roll(atom(self.name, kind, scale, n, dual), -(2**scale // 2)) for kind, n in axes)
            return functools.reduce(np.multiply.outer, [*map(scipy.fft.fft, others), scipy.fft.rfft(last)])

        yield of("a" * len(grid.shape), grid.levels)[None]
        for scale in range(grid.levels, 0, -1):
            yield np.stack([of(key, scale) for key in SUBBANDS[len(grid.shape)]])

    @staticmethod
    def _shifts(grid: Grid) -> list[int]:
        """How many decimated transforms the rest holds, and then each level."""
        return [2 ** (scale * len(grid.shape)) for scale in (grid.levels, *range(grid.levels, 0, -1))]
