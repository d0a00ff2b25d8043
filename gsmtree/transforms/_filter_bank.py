"""One level of PyWavelets' periodic transform and its inverse, as `dwtn` and `idwtn` give them.

For an image, the filtering along an axis is a banded matrix that repeats down its diagonal. So it is done as small
matrix products, which is several times faster than PyWavelets' loops.
"""

import functools

import numpy as np
import pywt
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from gsmtree.transforms._filters import exact_wavelet

MODE = "periodization"
_BLOCK = 8  # outputs of one product; with more, BLAS starts threads that cost more than they gain
_PLACES = {"aa": np.s_[::2, ::2], "da": np.s_[1::2, ::2], "ad": np.s_[::2, 1::2], "dd": np.s_[1::2, 1::2]}


def split(signal: NDArray, name: str) -> dict[str, NDArray]:
    """The subbands of a signal with even sides. A key has "a" for low-pass or "d" for high-pass along each axis."""
    if signal.ndim == 1:
        return pywt.dwtn(signal, exact_wavelet(name), MODE)
    woven = _filtered(signal, _blocks(name)[0])
    return {key: woven[place] for key, place in _PLACES.items()}


def merge(parts: dict[str, NDArray], name: str) -> NDArray:
    """The inverse of `split`."""
    if "a" in parts:
        return pywt.idwtn(parts, exact_wavelet(name), MODE)
    woven = np.empty(np.multiply(2, parts["aa"].shape), parts["aa"].dtype)
    for key, place in _PLACES.items():
        woven[place] = parts[key]
    return _filtered(woven, _blocks(name)[1])


def _filtered(x: NDArray, block: NDArray) -> NDArray:
    """Along the first axis, with the result transposed; and so again."""
    block, reach = block.astype(x.dtype), (len(block) - _BLOCK) // 2
    for _ in range(2):
        (n, m), count = x.shape, -(-len(x) // _BLOCK)
        padded = x[np.arange(-reach, count * _BLOCK + reach) % n]
        down, across = padded.strides
        out = np.empty((m, count, _BLOCK), x.dtype)
        windows = as_strided(padded, (count, m, len(block)), (_BLOCK * down, across, down), writeable=False)
        np.matmul(windows, block, out=out.swapaxes(0, 1))
        x = out.reshape(m, -1)[:, :n]
    return x


@functools.cache
def _blocks(name: str) -> list[NDArray]:
    """What each input near a block adds to its outputs, in analysis and in synthesis. The subbands alternate."""
    wavelet = exact_wavelet(name)
    reach = wavelet.dec_len // 4 * 2 + 2
    impulses = np.eye(_BLOCK + 2 * reach)
    analysis = np.stack(pywt.dwt(impulses, wavelet, MODE), axis=-1).reshape(impulses.shape)
    synthesis = pywt.idwt(impulses[:, ::2], impulses[:, 1::2], wavelet, MODE)
    return [responses[:, reach:-reach].copy() for responses in (analysis, synthesis)]
