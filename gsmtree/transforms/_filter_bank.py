"""One level of PyWavelets' periodic transform and its inverse, as `dwtn` and `idwtn` give them.

Filtering along an axis of an image is a product with a banded matrix, in which one block repeats
down the diagonal. So it is done as many small products with that block, which is several times
faster than PyWavelets' loops. The low-pass and high-pass outputs come out interleaved.

A subband is named by its filter along each axis: "a" is low-pass, and "d" is high-pass.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import pywt
from jaxtyping import Float
from numpy.lib.stride_tricks import as_strided

from gsmtree.transforms._exact_filters import exact_wavelet

MODE = "periodization"

Subbands = dict[str, Float[np.ndarray, "*halved"]]
_Image = Float[np.ndarray, "rows columns"]
_Block = Float[np.ndarray, "inputs outputs"]

# The outputs of one product. With more, BLAS starts threads that cost more than they gain.
_OUTPUTS = 8

# Where each subband lies among an image's interleaved outputs.
_INTERLEAVING = {
    "aa": np.s_[::2, ::2],
    "da": np.s_[1::2, ::2],
    "ad": np.s_[::2, 1::2],
    "dd": np.s_[1::2, 1::2],
}


class _FilterBlocks(NamedTuple):
    """The repeating block of each banded matrix: what each nearby input adds to each output."""

    analysis: _Block
    synthesis: _Block


def split(signal: Float[np.ndarray, "*sides"], name: str) -> Subbands:
    """The subbands of a signal with even sides, under the wavelet of this name."""
    if signal.ndim == 1:
        return pywt.dwtn(signal, exact_wavelet(name), MODE)

    interleaved = _filter_both_axes(signal, _filter_blocks(name).analysis)
    return {key: interleaved[place] for key, place in _INTERLEAVING.items()}


def merge(subbands: Subbands, name: str) -> Float[np.ndarray, "*sides"]:
    """The inverse of `split`."""
    is_1d = "a" in subbands
    if is_1d:
        return pywt.idwtn(subbands, exact_wavelet(name), MODE)

    rows, columns = subbands["aa"].shape
    interleaved = np.empty((2 * rows, 2 * columns), subbands["aa"].dtype)
    for key, place in _INTERLEAVING.items():
        interleaved[place] = subbands[key]
    return _filter_both_axes(interleaved, _filter_blocks(name).synthesis)


def _filter_both_axes(image: _Image, block: _Block) -> _Image:
    block = block.astype(image.dtype)
    transposed = _filter_and_transpose(image, block)
    return _filter_and_transpose(transposed, block)


def _filter_and_transpose(image: _Image, block: _Block) -> Float[np.ndarray, "columns rows"]:
    """Filter periodically along the first axis, and write the result transposed."""
    rows, columns = image.shape
    inputs = len(block)
    margin = (inputs - _OUTPUTS) // 2
    products = math.ceil(rows / _OUTPUTS)
    wrapped = image[np.arange(-margin, products * _OUTPUTS + margin) % rows]

    # Each product reads `inputs` rows, and starts `_OUTPUTS` rows below the one before it.
    row_stride, column_stride = wrapped.strides
    windows = as_strided(
        wrapped,
        shape=(products, columns, inputs),
        strides=(_OUTPUTS * row_stride, column_stride, row_stride),
        writeable=False,
    )

    filtered = np.empty((columns, products, _OUTPUTS), image.dtype)
    np.matmul(windows, block, out=filtered.swapaxes(0, 1))
    return filtered.reshape(columns, -1)[:, :rows]


@functools.cache
def _filter_blocks(name: str) -> _FilterBlocks:
    """Read the blocks off PyWavelets' responses to impulses."""
    wavelet = exact_wavelet(name)
    margin = wavelet.dec_len // 4 * 2 + 2  # over half the filter, and even to keep the interleaving
    impulses = np.eye(_OUTPUTS + 2 * margin)

    low_and_high = pywt.dwt(impulses, wavelet, MODE)
    analysis = np.stack(low_and_high, axis=-1).reshape(impulses.shape)
    synthesis = pywt.idwt(impulses[:, ::2], impulses[:, 1::2], wavelet, MODE)
    return _FilterBlocks(
        analysis=analysis[:, margin:-margin].copy(),
        synthesis=synthesis[:, margin:-margin].copy(),
    )
