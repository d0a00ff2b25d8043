"""The separable discrete wavelet transform (Mallat, 1989), with PyWavelets' filters.

With a low-pass filter h and a high-pass filter g, scale j splits the last approximation, a:

    a_j = (h * a_(j-1)), at every second sample        a_0 is the signal
    d_j = (g * a_(j-1)), at every second sample

An image is split along both axes, which gives one approximation and three details. The details are
the nodes' entries, and the last approximation is the rest.
"""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pywt
from jaxtyping import Float

from gsmtree._checks import one_of
from gsmtree.transforms._borders import Grid, GridSamples
from gsmtree.transforms._common import central_window
from gsmtree.transforms._exact_filters import exact_wavelet
from gsmtree.transforms._filter_bank import Subbands, merge, split
from gsmtree.transforms._interval import levelled, merge_centred, merge_on_interval, split_centred, split_on_interval
from gsmtree.transforms._pyramid import Atoms, Band, Pyramid, Rest
from gsmtree.transforms._transform import LevelCovariances, NodeCovariances, Samples, Shape, Transform, Window
from gsmtree.transforms._wavelet_atoms import (
    DETAIL_KEYS,
    axis_atoms,
    lag,
    lowpass_key,
    white_noise_covariance,
)
from gsmtree.trees import Coefficients

_Subband = Float[np.ndarray, "*level"]


@dataclass(frozen=True)
class Wavelet(Pyramid):
    """A decimated wavelet transform.

    A 1-D signal gives binary trees with d = 1. An image gives quadtrees with d = 3, whose entries
    are PyWavelets' horizontal, vertical and diagonal details. Each subband is rolled so that a
    coefficient's energy is centred on its own cell. That puts children under their parents, even
    if the filters are lopsided.

    Parameters
    ----------
    name
        Any discrete wavelet of `pywt.wavelist(kind="discrete")`.
    levels
        The depth. A small signal gets as many levels as fit. By default the depth follows the size,
        up to 5 for images and 8 in 1-D.
    boundary
        "symmetric" mirrors the signal at its edges. "periodic" wraps it round, and adds no samples
        if each side is a multiple of 2**levels. Nor does "interval", which corrects an orthogonal
        wavelet's filters at the edges: the basis is orthonormal, and keeps the vanishing moments (up
        to 10). Fits, scores and draws take it in place of "symmetric". It gives no error bars.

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
    _boundaries: ClassVar[tuple[str, ...]] = ("symmetric", "periodic", "interval")

    def __post_init__(self) -> None:
        one_of("name", self.name, pywt.wavelist(kind="discrete"))
        super().__post_init__()
        if self.boundary == "interval" and not self._is_orthogonal:
            raise ValueError(f"boundary='interval' needs an orthogonal wavelet, such as 'sym4', got {self.name!r}")

    def basis_for(self, shape: Shape) -> tuple[Transform, Window]:
        levels = self._levels_for(shape)
        if not self._has_interval_form:
            return dataclasses.replace(self, levels=levels, boundary="periodic"), central_window(shape, 2**levels)
        # The window keeps the origin, so that its cells are those on which the signal is drawn and denoised.
        window = tuple(slice(side - side % 2**levels) for side in shape)
        return dataclasses.replace(self, levels=levels, boundary="interval"), window

    def for_fitting(self, shape: Shape) -> tuple[Transform, Window]:
        # Haar's atoms need no correction, and a side of 1 holds no whole cell.
        if self._has_interval_form and self._margin > 0 and min(shape) > 1:
            return self.basis_for(shape)
        return super().for_fitting(shape)

    def periodic(self) -> "Wavelet":
        if type(self) is Wavelet and self._has_interval_form:
            return _WrappedInterval(self.name, self.levels, boundary="periodic")
        return super().periodic()

    def variance(self, coefficients: Coefficients, cov: NodeCovariances, rest: float) -> Samples:
        if self.boundary == "interval":
            raise ValueError("boundary must be 'symmetric' or 'periodic' for error bars, got 'interval'")
        variance = super().variance(coefficients, cov, rest)
        if self._is_orthogonal:
            return variance

        # Biorthogonal coefficients share noise between nodes, which the formula leaves out. So it
        # is rescaled to give 1 for white noise of variance 1.
        grid = self._grid_of(coefficients)
        white_cov = self._white_noise_covariance(grid)[coefficients.tree.level]
        return variance / super().variance(coefficients, white_cov, 1.0)

    @property
    def _is_orthogonal(self) -> bool:
        return pywt.Wavelet(self.name).orthogonal

    @property
    def _has_interval_form(self) -> bool:
        return self._is_orthogonal and self.boundary != "periodic"

    @property
    def _margin(self) -> int:
        taps = exact_wavelet(self.name).dec_len
        return 0 if taps == 2 else taps  # Haar's atoms never leave their cells

    def _analyse(self, signal: GridSamples, grid: Grid) -> tuple[list[Band], Rest]:
        bands = []
        for scale in reversed(grid.scales):
            subbands = self._split(signal, scale)
            signal = subbands[lowpass_key(grid.ndim)]
            bands.append(np.stack([subbands[key] for key in DETAIL_KEYS[grid.ndim]]))
        if self.boundary == "interval":
            signal = levelled(signal, self.name, grid.levels, +1)
        return bands[::-1], signal

    def _synthesise(self, bands: list[Band], rest: Rest, grid: Grid) -> GridSamples:
        signal = rest
        if self.boundary == "interval":
            signal = levelled(rest, self.name, grid.levels, -1)
        for scale, band in zip(grid.scales, bands, strict=True):
            details = dict(zip(DETAIL_KEYS[grid.ndim], band, strict=True))
            signal = self._merge({lowpass_key(grid.ndim): signal, **details}, scale)
        return signal

    def _split(self, signal: _Subband, scale: int) -> Subbands:
        """One level's subbands, with each detail over its own cell."""
        if self.boundary == "interval":
            return split_on_interval(signal, self.name, scale)
        return {key: self._rolled(subband, key, scale, +1) for key, subband in split(signal, self.name).items()}

    def _merge(self, subbands: Subbands, scale: int) -> _Subband:
        """The inverse of `_split`."""
        if self.boundary == "interval":
            return merge_on_interval(subbands, self.name, scale)
        return merge({key: self._rolled(subband, key, scale, -1) for key, subband in subbands.items()}, self.name)

    def _rolled(self, subband: _Subband, key: str, scale: int, direction: int) -> _Subband:
        """Roll a subband of details to centre its atoms on their cells (+1), or roll it back (-1)."""
        lags = [direction * lag(self.name, kind, scale) for kind in key]
        if "d" not in key or not any(lags):
            return subband
        return np.roll(subband, lags, axis=range(subband.ndim))

    def _white_noise_covariance(self, grid: Grid) -> LevelCovariances:
        return white_noise_covariance(self.name, grid)

    def _analysis_atoms(self, grid: Grid) -> Iterator[Atoms]:
        return self._separable_atoms(grid, dual=True)

    def _synthesis_atoms(self, grid: Grid) -> Iterator[Atoms]:
        return self._separable_atoms(grid, dual=False)

    def _separable_atoms(self, grid: Grid, dual: bool) -> Iterator[Atoms]:
        """The synthesis atoms, or with `dual` the analysis atoms."""

        def atom(key: str, scale: int) -> GridSamples:
            factors = axis_atoms(self.name, key, scale, grid, dual)
            return functools.reduce(np.multiply.outer, factors)

        yield atom(lowpass_key(grid.ndim), grid.levels)[None]
        for scale in grid.scales:
            yield np.stack([atom(key, scale) for key in DETAIL_KEYS[grid.ndim]])


class _WrappedInterval(Wavelet):
    """A periodic basis with the atoms that the interval has away from its ends, so a fit sees what was drawn on it."""

    def _split(self, signal: _Subband, scale: int) -> Subbands:
        return split_centred(signal, self.name)

    def _merge(self, subbands: Subbands, scale: int) -> _Subband:
        return merge_centred(subbands, self.name)
