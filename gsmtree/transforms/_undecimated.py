"""The undecimated wavelet transform, which is cycle spinning over every shift.

Without decimation, each subband is a circular correlation of the signal with its analysis atom. The
inverse averages over the n_j = 2^(j ndim) decimated transforms that scale j holds. Both run in the
Fourier domain, where X is the spectrum of the signal, and C_k that of subband k:

    C_k = X conj(A_k)                    A_k is the spectrum of the analysis atom
    X = sum over k of C_k F_k / n_j      F_k is that of the synthesis atom
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from jaxtyping import Complex

from gsmtree._checks import MOST_HALVINGS
from gsmtree.transforms._borders import Grid, GridSamples
from gsmtree.transforms._pyramid import Atoms, Band, Pyramid, Rest
from gsmtree.transforms._transform import Shape, Transform, Window
from gsmtree.transforms._wavelet import Wavelet
from gsmtree.transforms._wavelet_atoms import DETAIL_KEYS, axis_atoms, lowpass_key

_Spectra = Complex[np.ndarray, "d *half"]

# The margin is sized for this depth when the depth is left to follow the signal's size.
_ASSUMED_LEVELS = 4


@dataclass(frozen=True)
class Undecimated(Wavelet):
    """A wavelet transform that is exactly invariant to shifts. Its arguments are `Wavelet`'s.

    Every level has a node at every sample, so the trees are chains across scale. Each subband keeps
    the noise level that it has in the decimated transform.

    Examples
    --------
    >>> Undecimated("haar", levels=2, boundary="periodic").forward(np.eye(8)).tree.shapes
    ((8, 8), (8, 8))
    """

    _boundaries = Pyramid._boundaries

    def basis_for(self, shape: Shape) -> tuple[Transform, Window]:
        return Pyramid.basis_for(self, shape)  # which refuses

    def for_fitting(self, shape: Shape) -> tuple[Transform, Window]:
        return Pyramid.for_fitting(self, shape)

    @property
    def _margin(self) -> int:
        levels = min(self.levels or _ASSUMED_LEVELS, MOST_HALVINGS)
        return max(super()._margin, 2**levels)  # once shifted, even Haar's atoms cross the edge

    def _rest_shape(self, grid: Grid) -> Shape:
        return grid.shape

    def _rest_noise(self, grid: Grid, rest_atom: Atoms) -> float:
        # This undoes the scaling in `_synthesis_atoms`.
        return super()._rest_noise(grid, rest_atom) * _redundancy(grid, grid.levels)

    def _analyse(self, signal: GridSamples, grid: Grid) -> tuple[list[Band], Rest]:
        X = scipy.fft.rfftn(signal)
        filters = (A.conj().astype(X.dtype) for A in self._atom_spectra(grid, dual=True))
        outputs = [scipy.fft.irfftn(X * response, grid.shape, workers=-1) for response in filters]
        rest, *bands = outputs
        return bands, rest[0]

    def _synthesise(self, bands: list[Band], rest: Rest, grid: Grid) -> GridSamples:
        spectra = self._atom_spectra(grid, dual=False)
        parts = zip([rest[None], *bands], spectra, _redundancies(grid), strict=True)
        X = sum(_filtered_sum(band, F, grid) / n for band, F, n in parts)
        return scipy.fft.irfftn(X, grid.shape).astype(rest.dtype)

    def _synthesis_atoms(self, grid: Grid) -> Iterator[Atoms]:
        # The n shifts have nearly the same error, so their variances are averaged. An atom enters
        # the variance squared, hence the square root.
        for F, n in zip(self._atom_spectra(grid, dual=False), _redundancies(grid), strict=True):
            yield scipy.fft.irfftn(F, grid.shape) / n**0.5

    def _atom_spectra(self, grid: Grid, dual: bool) -> Iterator[_Spectra]:
        """F, or with `dual` A: for the rest, and then for each level from the coarsest."""

        def spectrum(key: str, scale: int) -> Complex[np.ndarray, "*half"]:
            """The real FFT of one atom, once that is centred on the first sample."""
            half_cell = 2**scale // 2
            atoms = axis_atoms(self.name, key, scale, grid, dual)
            centred = [np.roll(atom, -half_cell) for atom in atoms]
            factors = [scipy.fft.fft(atom) for atom in centred[:-1]]
            factors.append(scipy.fft.rfft(centred[-1]))
            return functools.reduce(np.multiply.outer, factors)

        yield spectrum(lowpass_key(grid.ndim), grid.levels)[None]
        for scale in grid.scales:
            yield np.stack([spectrum(key, scale) for key in DETAIL_KEYS[grid.ndim]])


def _filtered_sum(band: Band, F: _Spectra, grid: Grid) -> Complex[np.ndarray, "*half"]:
    """The sum of C_k F_k over the subbands of one level."""
    return (scipy.fft.rfftn(band, grid.shape, workers=-1) * F).sum(axis=0)


def _redundancy(grid: Grid, scale: int) -> int:
    """n_j, the number of decimated transforms that a scale holds."""
    return 2 ** (scale * grid.ndim)


def _redundancies(grid: Grid) -> list[int]:
    """n_j for the rest, and then for each level from the coarsest."""
    return [_redundancy(grid, scale) for scale in (grid.levels, *grid.scales)]
