"""The steerable pyramid (Simoncelli and Freeman, 1995), run in the Fourier domain.

Let X be the spectrum of the signal, and C_k that of the subband whose filter has the response F_k.
The |F_k|^2 sum to 1 at every frequency. So the transform is a tight frame, and its inverse is its
transpose:

    C_k = F_k X
    X = sum over k of conj(F_k) C_k

A coarse subband has no high frequencies, so it is subsampled by keeping the middle of its spectrum.
The filters themselves are in `_steerable_filters`.
"""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np
import scipy.fft
from jaxtyping import Complex, Float
from numpy.typing import DTypeLike

from gsmtree._checks import MOST_ORIENTATIONS, whole_number
from gsmtree.transforms._borders import Grid, GridSamples
from gsmtree.transforms._pyramid import Atoms, Band, Pyramid, Rest
from gsmtree.transforms._steerable_filters import LevelFilters, filter_bank, white_noise_covariance
from gsmtree.transforms._transform import LevelCovariances, Shape


@dataclass(frozen=True)
class Steerable(Pyramid):
    """A steerable pyramid: quadtrees whose nodes have one entry for each orientation.

    The high-pass residual is split into orientations too. It forms a last level, with one child for
    each node. A 1-D signal has no orientations, so it gets the radial bands alone, with d = 1.

    Parameters
    ----------
    orientations
        The number of orientations, d, up to 256. The pyramid holds 7 d / 3 times as many values as
        the image.
    levels
        The number of octaves. A small signal gets as many as fit. By default the number follows the
        size, up to 5 for images and 8 in 1-D.
    boundary
        "symmetric" mirrors the signal at its edges, and "periodic" wraps it round.
    complex
        Whether to add each filter's Hilbert transform. A node then holds the real parts of the
        complex pyramid followed by the imaginary parts, and d doubles.
        `Cascade(multipliers=orientations)` gives the two phases one multiplier.

    Examples
    --------
    >>> c = Steerable(orientations=6, levels=2, boundary="periodic").forward(np.eye(16))
    >>> c.tree.shapes, c.d
    (((8, 8), (16, 16), (16, 16)), 6)
    """

    orientations: int = 4
    levels: int | None = None
    _: KW_ONLY
    boundary: str = "symmetric"
    complex: bool = False

    _is_tight_frame = True

    def __post_init__(self) -> None:
        orientations = whole_number("orientations", self.orientations, most=MOST_ORIENTATIONS)
        object.__setattr__(self, "orientations", orientations)
        if not isinstance(self.complex, bool):
            raise TypeError(f"complex must be True or False, got {self.complex!r}")
        super().__post_init__()

    @property
    def _margin(self) -> int:
        return 12

    def _analyse(self, signal: GridSamples, grid: Grid) -> tuple[list[Band], Rest]:
        X = scipy.fft.rfftn(signal, norm="ortho")
        bank = self._filter_bank(grid, X.dtype)
        outputs = [_inverse_fft(X[level.frequencies] * level.responses, level.shape) for level in bank]
        rest, *bands = outputs
        return bands, rest[0]

    def _synthesise(self, bands: list[Band], rest: Rest, grid: Grid) -> GridSamples:
        bank = self._filter_bank(grid, np.result_type(rest, np.complex64))
        X = np.zeros_like(bank[-1].responses[0])  # the last level spans the whole spectrum
        for level, band in zip(bank, [rest[None], *bands], strict=True):
            C = scipy.fft.rfftn(band, level.shape, norm="ortho", workers=-1)
            X[level.frequencies] += (C * level.responses.conj()).sum(axis=0)
        return _inverse_fft(X, grid.shape)

    def _white_noise_covariance(self, grid: Grid) -> LevelCovariances:
        return white_noise_covariance(grid, self.orientations, self.complex)

    def _synthesis_atoms(self, grid: Grid) -> Iterator[Atoms]:
        bank = self._filter_bank(grid, np.complex128)
        half_shape = bank[-1].responses.shape[1:]
        for level in bank:
            # A 1 at the first node has the flat spectrum 1 / sqrt(nodes).
            nodes = math.prod(level.shape)
            spectra = np.zeros((len(level.responses), *half_shape), np.complex128)
            spectra[:, *level.frequencies] = level.responses.conj() / math.sqrt(nodes)
            yield _inverse_fft(spectra, grid.shape)

    def _filter_bank(self, grid: Grid, dtype: DTypeLike) -> list[LevelFilters]:
        return filter_bank(grid, self.orientations, self.complex, np.dtype(dtype))


def _inverse_fft(spectra: Complex[np.ndarray, "..."], shape: Shape) -> Float[np.ndarray, "..."]:
    """The unitary inverse of `rfftn` over the last axes, which get this shape."""
    return scipy.fft.irfftn(spectra, shape, norm="ortho", workers=-1)
