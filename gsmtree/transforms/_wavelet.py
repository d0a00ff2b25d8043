"""The separable discrete wavelet transform, on PyWavelets."""

import functools
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pywt
from numpy.typing import NDArray

from gsmtree._checks import one_of
from gsmtree.transforms._filter_bank import MODE, merge, split
from gsmtree.transforms._filters import exact_wavelet
from gsmtree.transforms._pyramid import Grid, Pyramid
from gsmtree.trees import Coefficients

# A subband is named by its filter along each axis: "a" is low-pass and "d" high-pass.
SUBBANDS = {1: ("d",), 2: ("da", "ad", "dd")}


@dataclass(frozen=True)
class Wavelet(Pyramid):
    """A decimated wavelet transform: binary trees with d = 1 for a 1-D signal, quadtrees with d = 3 for an image.

    An image's entries are PyWavelets' horizontal, vertical and diagonal details. Each subband is rolled so that a
    coefficient's energy is centred on its own cell, which puts children under their parents for lopsided filters too.

    Parameters
    ----------
    name
        Any discrete wavelet of `pywt.wavelist(kind="discrete")`.
    levels
        The depth; a small signal gets as many as fit. By default it follows the size, up to 5 for images and 8 in 1-D.
    boundary
        "symmetric" mirrors the signal at its edges. "periodic" wraps it round, and adds no samples if each side is a
        multiple of 2**levels.

    Examples
    --------
    >>> haar = Wavelet("haar", levels=2)
    >>> c = haar.forward(np.arange(35.0).reshape(5, 7), sigma=2.0)
    >>> c.tree.shapes, c.d
    (((2, 2), (4, 4)), 3)
    >>> bool(np.allclose(haar.inverse(c), np.arange(35.0).reshape(5, 7)))
    True
    """

    name: str = "sym8"
    levels: int | None = None
    _: KW_ONLY
    boundary: str = "symmetric"

    _is_tight_frame = False

    def __post_init__(self) -> None:
        one_of("name", self.name, pywt.wavelist(kind="discrete"))
        super().__post_init__()

    def variance(self, coefficients: Coefficients, cov: NDArray, rest: float) -> NDArray:
        variance = super().variance(coefficients, cov, rest)
        if pywt.Wavelet(self.name).orthogonal:
            return variance
        # Biorthogonal coefficients share noise. Correct for that by what white noise of variance 1 would be given.
        white = self._unit_noise(self._grid_of(coefficients))[coefficients.tree.level]
        return variance / super().variance(coefficients, white, 1.0)

    @property
    def _margin(self) -> int:
        taps = exact_wavelet(self.name).dec_len
        return 0 if taps == 2 else taps  # Haar's atoms never leave their cells

    def _analyse(self, signal: NDArray, grid: Grid) -> tuple[list[NDArray], NDArray]:
        bands = []
        for scale in range(1, grid.levels + 1):
            parts = split(signal, self.name)
            signal = parts["a" * signal.ndim]
            bands.append(np.stack([self._centre(parts[key], key, scale, +1) for key in SUBBANDS[signal.ndim]]))
        return bands[::-1], signal

    def _synthesise(self, bands: list[NDArray], rest: NDArray, grid: Grid) -> NDArray:
        keys = SUBBANDS[rest.ndim]
        for scale, band in zip(range(grid.levels, 0, -1), bands, strict=True):
            parts = {key: self._centre(part, key, scale, -1) for key, part in zip(keys, band, strict=True)}
            rest = merge({"a" * rest.ndim: rest, **parts}, self.name)
        return rest

    def _centre(self, subband: NDArray, key: str, scale: int, direction: int) -> NDArray:
        lags = [direction * _lag(self.name, kind, scale) for kind in key]
        return np.roll(subband, lags, range(len(key))) if any(lags) else subband

    def _unit_noise(self, grid: Grid) -> NDArray:
        return _noise(self.name, grid)

    def _analysis_atoms(self, grid: Grid) -> Iterator[NDArray]:
        return self._products(grid, dual=True)

    def _atoms(self, grid: Grid) -> Iterator[NDArray]:
        return self._products(grid, dual=False)

    def _products(self, grid: Grid, dual: bool) -> Iterator[NDArray]:
        def product(key: str, scale: int) -> NDArray:
            factors = (atom(self.name, kind, scale, side, dual) for kind, side in zip(key, grid.shape, strict=True))
            return functools.reduce(np.multiply.outer, factors)

        yield product("a" * len(grid.shape), grid.levels)[None]
        for scale in range(grid.levels, 0, -1):
            yield np.stack([product(key, scale) for key in SUBBANDS[len(grid.shape)]])


def _impulse_response(wavelet: pywt.Wavelet, kind: str, scale: int, cells: int, cell: int) -> NDArray:
    """The 1-D signal that one coefficient of PyWavelets' own layout stands for."""
    signal = (np.arange(cells) == cell % cells).astype(float)
    for step in kind + "a" * (scale - 1):
        signal = pywt.idwtn({step: signal}, wavelet, MODE)
    return signal


@functools.cache
def _lag(name: str, kind: str, scale: int) -> int:
    """How many cells the centre of a coefficient's energy lies from its own cell."""
    wavelet = exact_wavelet(name)
    scale, middle = min(scale, 8), wavelet.dec_len  # the atoms have converged by then
    energy = _impulse_response(wavelet, kind, scale, 2 * middle, middle) ** 2
    centre = np.average(np.arange(len(energy)) + 0.5, weights=energy) / 2**scale - (middle + 0.5)
    return int(np.sign(centre) * np.floor(abs(centre) + 0.49))  # a tie stays put


def atom(name: str, kind: str, scale: int, side: int, dual: bool = False) -> NDArray:
    """The first cell's synthesis function along one axis, or with `dual` its analysis function."""
    wavelet = exact_wavelet(name)
    if dual:
        wavelet = pywt.Wavelet(name, filter_bank=wavelet.inverse_filter_bank)
    return _impulse_response(wavelet, kind, scale, side >> scale, -_lag(name, kind, scale))


@functools.lru_cache(maxsize=64)
def _noise(name: str, grid: Grid) -> NDArray:
    """The inner products of each level's analysis functions, which are products of those along each axis."""
    keys = SUBBANDS[len(grid.shape)]
    noise = np.ones((grid.levels, len(keys), len(keys)))
    for level, scale in enumerate(range(grid.levels, 0, -1)):
        for axis, side in enumerate(grid.shape):
            filters = np.array([atom(name, key[axis], scale, side, dual=True) for key in keys])
            noise[level] *= filters @ filters.T
    return noise
