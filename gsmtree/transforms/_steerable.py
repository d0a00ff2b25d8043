"""The steerable pyramid of Simoncelli and Freeman (1995), built in the Fourier domain.

Each filter is a radial band, one octave from the next, times cos(theta - pi k / K)^(K - 1) for orientation k of K.
Their squares sum to 1 at every frequency, so the transform is a tight frame and its inverse is its transpose.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from gsmtree._checks import MOST_ORIENTATIONS, whole_number
from gsmtree.transforms._pyramid import Grid, Pyramid, Shape


@dataclass(frozen=True)
class Steerable(Pyramid):
    """A steerable pyramid: quadtrees with one entry for each orientation.

    The high-pass residual is split into orientations too, and forms a last level with one child for each node.
    A 1-D signal has no orientations, so it gets the radial bands alone, with d = 1.

    Parameters
    ----------
    orientations
        The number of orientations, d, up to 256. The pyramid holds 7 d / 3 times as many values as the image.
    levels
        The number of octaves; a small signal gets as many as fit. By default it follows the size, up to 5 for images.
    boundary
        "symmetric" mirrors the signal at its edges, and "periodic" wraps it round.
    complex
        Add each filter's Hilbert transform, so that a node holds the real parts of the complex pyramid and then the
        imaginary ones, and d doubles. `Cascade(multipliers=orientations)` gives the two phases one multiplier.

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

    def _analyse(self, signal: NDArray, grid: Grid) -> tuple[list[NDArray], NDArray]:
        spectrum = scipy.fft.rfftn(signal, norm="ortho")
        bank = _bank(grid, self.orientations, self.complex, spectrum.dtype)
        rest, *bands = (_to_space(spectrum[band.window] * band.filters, band.shape) for band in bank)
        return bands, rest[0]

    def _synthesise(self, bands: list[NDArray], rest: NDArray, grid: Grid) -> NDArray:
        bank = _bank(grid, self.orientations, self.complex, np.result_type(rest, np.complex64))
        spectrum = np.zeros_like(bank[-1].filters[0])
        for band, values in zip(bank, [rest[None], *bands], strict=True):
            parts = scipy.fft.rfftn(values, band.shape, norm="ortho", workers=-1)
            spectrum[band.window] += (parts * band.filters.conj()).sum(axis=0)
        return _to_space(spectrum, grid.shape)

    def _unit_noise(self, grid: Grid) -> NDArray:
        return _noise(grid, self.orientations, self.complex)

    def _atoms(self, grid: Grid) -> Iterator[NDArray]:
        bank = _bank(grid, self.orientations, self.complex, np.dtype(np.complex128))
        for band in bank:
            spectra = np.zeros((len(band.filters), *bank[-1].filters.shape[1:]), np.complex128)
            spectra[:, *band.window] = band.filters.conj() / math.sqrt(math.prod(band.shape))
            yield _to_space(spectra, grid.shape)


@dataclass(frozen=True)
class _Band:
    """One level's grid, where its half spectrum lies in the signal's, and its filters there."""

    shape: Shape
    window: tuple[Any, ...]
    filters: NDArray


def _to_space(spectra: NDArray, shape: Shape) -> NDArray:
    return scipy.fft.irfftn(spectra, shape, norm="ortho", workers=-1)


@functools.lru_cache(maxsize=4)
def _bank(grid: Grid, orientations: int, paired: bool, dtype: np.dtype) -> list[_Band]:
    """The low-pass rest, the octaves from the coarsest, and the high-pass residual."""
    if dtype != np.complex128:
        exact = _bank(grid, orientations, paired, np.dtype(np.complex128))
        return [_Band(band.shape, band.window, band.filters.astype(dtype)) for band in exact]
    bank = []
    for octave in range(grid.levels, -2, -1):
        stride = 2 ** max(octave, 0)
        shape = grid.halved(max(octave, 0))
        full = [np.fft.fftfreq(n, 1 / n).round().astype(int) for n in shape[:-1]]
        index = np.ix_(*full, np.arange(shape[-1] // 2 + 1))
        omega = [2 * np.pi * k / n for k, n in zip(index, grid.shape, strict=True)]
        radius = np.sqrt(sum(w**2 for w in omega))
        # Each sample is taken at the centre of its cell, so that children surround their parent.
        filters = functools.reduce(np.multiply, (np.exp(0.5j * (stride - 1) * w) for w in omega))[None]
        if octave >= 0:
            filters = filters * _lowpass(radius * 2**octave)
        if octave < grid.levels:
            highpass = np.sqrt(1 - _lowpass(radius * 2 ** (octave + 1)) ** 2)
            filters = filters * highpass * _angular(omega, orientations, paired)
        bank.append(_Band(shape, index if stride > 1 else (slice(None),) * len(shape), filters))
    return bank


def _lowpass(radius: NDArray) -> NDArray:
    """1 up to pi / 2 and 0 from pi, falling as a cosine in log frequency."""
    return np.sin(-np.pi / 2 * np.log2(np.clip(radius / np.pi, 0.5, 1)))


def _angular(omega: list[NDArray], orientations: int, paired: bool) -> NDArray:
    """Filters of direction alone, with real impulse responses and squares that sum to 1."""
    if len(omega) == 1:
        return (
            _with_hilbert(np.ones((1, len(omega[0]))), 1, np.isclose(omega[0], np.pi, 0, 1e-12))
            if paired
            else np.ones(1)
        )
    down, across = np.broadcast_arrays(*omega)
    # pi and -pi are one frequency. Its sign is chosen to give conjugate points opposite directions; the points that
    # are their own conjugates need a real filter.
    edge_down, edge_across = np.isclose(np.abs(down), np.pi, 0, 1e-12), np.isclose(across, np.pi, 0, 1e-12)
    angle = np.arctan2(down, np.where(edge_across & (down < 0), -across, across))
    own_conjugate = (edge_down | (down == 0)) & (edge_across | (across == 0))

    order = orientations - 1
    gain = math.sqrt(4**order / math.comb(2 * order, order) / orientations)
    turned = angle - np.pi * np.arange(orientations)[:, None, None] / orientations
    cosines = np.cos(turned)
    lobes = gain * math.prod([cosines] * order, start=np.ones_like(cosines))
    filters = np.where(own_conjugate, np.abs(lobes), (-1j) ** order * lobes)
    # The nudge gives opposite sides to opposite directions that lie square to the filter's own.
    return _with_hilbert(filters, np.sign(np.cos(turned + 1e-9)), own_conjugate) if paired else filters


def _with_hilbert(filters: NDArray, side: Any, own_conjugate: NDArray) -> NDArray:
    return np.concatenate([filters, filters * np.where(own_conjugate, 1, -1j * side)]) / math.sqrt(2)


@functools.lru_cache(maxsize=64)
def _noise(grid: Grid, orientations: int, paired: bool) -> NDArray:
    """By Parseval, the mean of F_k conj(F_l) over each level's spectrum."""
    noise = []
    for band in _bank(grid, orientations, paired, np.dtype(np.complex128))[1:]:
        copies = np.full(band.filters.shape[-1], 2.0)  # each column stands for its conjugate too, but for the two ends
        copies[[0, -1]] = 1
        F = (band.filters * np.sqrt(copies)).reshape(len(band.filters), -1)
        noise.append((F @ F.conj().T).real / math.prod(band.shape))
    return np.stack(noise)
