"""The atoms of a separable wavelet transform, and how far they lie from their cells.

Along one axis, the atom at scale j is the scaling function if its `kind` is "a", and the wavelet if
it is "d". Its cell is the 2^j samples that its coefficient stands over. An image's atom is the
outer product of one such function for each axis, so a subband's `key` has one letter for each axis.
"""

import functools

import numpy as np
import pywt
from jaxtyping import Float

from gsmtree.transforms._borders import Grid
from gsmtree.transforms._exact_filters import exact_wavelet
from gsmtree.transforms._filter_bank import MODE
from gsmtree.transforms._transform import LevelCovariances

# By number of axes, the keys of the subbands that make up a node.
DETAIL_KEYS = {1: ("d",), 2: ("da", "ad", "dd")}

# By this scale the atoms have converged to their continuous shape.
_CONVERGED_SCALE = 8


def lowpass_key(ndim: int) -> str:
    """The key of the subband that is low-pass along every axis."""
    return "a" * ndim


def axis_atoms(
    name: str,
    key: str,
    scale: int,
    grid: Grid,
    dual: bool,
) -> list[Float[np.ndarray, "side"]]:
    """The first cell's synthesis atom along each axis, or with `dual` its analysis atom."""
    wavelet = exact_wavelet(name)
    if dual:
        wavelet = pywt.Wavelet(name, filter_bank=wavelet.inverse_filter_bank)

    atoms = []
    for kind, cells in zip(key, grid.halved(scale), strict=True):
        atoms.append(_impulse_response(wavelet, kind, scale, cells, cell=-lag(name, kind, scale)))
    return atoms


@functools.cache
def lag(name: str, kind: str, scale: int) -> int:
    """How many cells the centre of an atom's energy lies from its cell, in PyWavelets' layout."""
    wavelet = exact_wavelet(name)
    scale = min(scale, _CONVERGED_SCALE)
    middle = wavelet.dec_len  # far enough from both ends that the atom does not wrap round
    energy = _impulse_response(wavelet, kind, scale, cells=2 * middle, cell=middle) ** 2

    centre = np.average(np.arange(len(energy)) + 0.5, weights=energy) / 2**scale
    offset = centre - (middle + 0.5)
    return int(np.sign(offset) * np.floor(abs(offset) + 0.49))  # a tie is rounded toward 0


@functools.lru_cache(maxsize=64)
def white_noise_covariance(name: str, grid: Grid) -> LevelCovariances:
    """The inner products of each level's analysis atoms, as products of those along each axis."""
    keys = DETAIL_KEYS[grid.ndim]
    covariance = np.ones((grid.levels, len(keys), len(keys)))
    for level, scale in enumerate(grid.scales):
        by_subband = [axis_atoms(name, key, scale, grid, dual=True) for key in keys]
        for axis in range(grid.ndim):
            atoms = np.array([factors[axis] for factors in by_subband])
            covariance[level] *= atoms @ atoms.T
    return covariance


def _impulse_response(
    wavelet: pywt.Wavelet,
    kind: str,
    scale: int,
    cells: int,
    cell: int,
) -> Float[np.ndarray, "side"]:
    """The 1-D signal that PyWavelets reconstructs from a 1 in one cell, and 0 in all others."""
    impulse = np.zeros(cells)
    impulse[cell % cells] = 1

    signal = pywt.idwtn({kind: impulse}, wavelet, MODE)
    for _ in range(scale - 1):
        signal = pywt.idwtn({"a": signal}, wavelet, MODE)
    return signal
