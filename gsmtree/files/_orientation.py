"""The eight orientations of TIFF and EXIF, which tell a viewer how to turn the stored pixels."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._exif import EXIF_PREFIX, ORIENTATION_FIELD, exif_numbers
from gsmtree.files._stored import EXIF, ORIENTATION, Stored

# Orientations 5 to 8 first swap rows and columns. Each then flips these axes, of which 0 runs down and 1 across.
_TRANSPOSED = (5, 6, 7, 8)
_FLIPPED_AXES = {2: (1,), 3: (0, 1), 4: (0,), 5: (), 6: (1,), 7: (0, 1), 8: (0,)}
# The two quarter turns undo each other. Every other orientation undoes itself.
_INVERSES = {6: 8, 8: 6}


def turned(stored: Stored, back: bool = False) -> Stored:
    """The image as it is shown, or with `back` as it was stored."""
    orientation = stored.tags.get(ORIENTATION)
    if orientation not in _FLIPPED_AXES:
        return stored
    if back:
        orientation = _INVERSES.get(orientation, orientation)
    row_axis = len(stored.pages)
    values = _turn(stored.values, orientation, row_axis)
    alpha = None if stored.alpha is None else _turn(stored.alpha, orientation, row_axis)
    return dataclasses.replace(stored, values=values, alpha=alpha)


def orientation_tag(value: float | None) -> dict[str, int]:
    """The tag for this value of the orientation field, unless the pixels are stored upright."""
    if value is None or value not in _FLIPPED_AXES:
        return {}
    return {ORIENTATION: int(value)}


def exif_tags(block: bytes) -> dict[str, bytes | int]:
    """The tags for an EXIF block, and for the orientation in it."""
    block = block.removeprefix(EXIF_PREFIX)
    orientation = exif_numbers(block).get(ORIENTATION_FIELD)
    return {EXIF: block, **orientation_tag(orientation)}


def orientation_field(stored: Stored) -> dict[int, float]:
    """The EXIF field that gives an image's orientation, unless its pixels are stored upright."""
    if ORIENTATION not in stored.tags:
        return {}
    return {ORIENTATION_FIELD: stored.tags[ORIENTATION]}


def _turn(pixels: NDArray[np.generic], orientation: int, row_axis: int) -> NDArray[np.generic]:
    if orientation in _TRANSPOSED:
        pixels = pixels.swapaxes(row_axis, row_axis + 1)
    axes = tuple(row_axis + axis for axis in _FLIPPED_AXES[orientation])
    return np.flip(pixels, axes)
