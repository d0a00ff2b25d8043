"""An image at several sizes, by way of the discrete cosine transform (DCT) of the whole of it.

A smaller size keeps the low frequencies of the image's DCT. To merge sizes again, from the smallest
up, the DCT X of each takes in that of the one before it:

    X <- X + w (X_smaller - X)

The crossover weight w is 1 at low frequencies, and falls to 0 below the smaller image's highest.
"""

import functools
from collections.abc import Iterable

import numpy as np
import scipy.fft
from jaxtyping import Float

from gsmtree.transforms._block_grids import Image
from gsmtree.transforms._transform import Shape

_Spectrum = Float[np.ndarray, "height width"]

# As fractions of the smaller image's highest frequency: where w starts to fall, and where it is 0.
_CROSSOVER_START = 0.15
_CROSSOVER_END = 0.9


def at_sizes(image: Image, shapes: list[Shape]) -> list[Image]:
    """The image at each of these shapes, the last of which is its own."""
    if len(shapes) == 1:
        return [image]
    spectrum = dct(image)
    smaller = [inverse_dct(spectrum, shape) for shape in shapes[:-1]]
    return [*smaller, image]


def merge_sizes(images: Iterable[Image]) -> Image:
    """One image from estimates of it at several sizes, which come smallest first."""
    spectrum = functools.reduce(_take_low_frequencies, map(dct, images))
    return inverse_dct(spectrum, spectrum.shape)


def dct(image: Image) -> _Spectrum:
    """The DCT of a whole image, scaled so that its values do not depend on the size."""
    return scipy.fft.dctn(image, norm="forward", workers=-1)


def inverse_dct(spectrum: _Spectrum, shape: Shape) -> Image:
    """The image of this shape that has the spectrum's lowest frequencies."""
    height, width = shape
    return scipy.fft.idctn(spectrum[:height, :width], norm="forward", workers=-1)


def _take_low_frequencies(smaller: _Spectrum, spectrum: _Spectrum) -> _Spectrum:
    """Update `spectrum` in place from that of the next smaller size, and return it."""
    height, width = smaller.shape
    shared = spectrum[:height, :width]
    shared += _crossover_weight(height, width) * (smaller - shared)
    return spectrum


def _crossover_weight(height: int, width: int) -> _Spectrum:
    down = np.arange(height, dtype=np.float32) / height
    across = np.arange(width, dtype=np.float32) / width
    radius = np.hypot(down[:, None], across)
    return np.clip((_CROSSOVER_END - radius) / (_CROSSOVER_END - _CROSSOVER_START), 0, 1)
