"""The eight orientations of TIFF and EXIF, which tell a viewer how to turn the stored pixels."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from gsmtree.files._stored import EXIF, ORIENTATION, Stored

CODE = 274
_FLIPPED = {2: (1,), 3: (0, 1), 4: (0,), 5: (), 6: (1,), 7: (0, 1), 8: (0,)}  # axes, after transposing from 5 up
_UNDONE_BY = {6: 8, 8: 6}


def turned(stored: Stored, back: bool = False) -> Stored:
    """As it is shown, or with `back` as it was stored."""
    if (orientation := stored.tags.get(ORIENTATION)) not in _FLIPPED:
        return stored
    orientation, first = _UNDONE_BY.get(orientation, orientation) if back else orientation, len(stored.pages)

    def turn(a: NDArray) -> NDArray:
        return np.flip(
            a.swapaxes(first, first + 1) if orientation >= 5 else a, tuple(first + k for k in _FLIPPED[orientation])
        )

    alpha = None if stored.alpha is None else turn(stored.alpha)
    return dataclasses.replace(stored, values=turn(stored.values), alpha=alpha)


def orientation_tag(value: Any) -> dict[str, int]:
    """The tag, unless the pixels are stored upright."""
    return {ORIENTATION: int(value)} if value in _FLIPPED else {}


def exif_tags(block: bytes) -> dict[str, Any]:
    """An EXIF block, and the orientation in it."""
    exif, block = Image.Exif(), block.removeprefix(b"Exif\0\0")
    try:
        with warnings.catch_warnings(action="ignore"):
            exif.load(block)
            return {EXIF: block} | orientation_tag(exif.get(CODE))
    except Exception:  # Pillow raises many types. A viewer shows such a picture unturned, and the block is kept.
        return {EXIF: block}


def exif_block(tags: dict[str, Any]) -> bytes:
    """The tags' own block, or one for their orientation alone, or nothing."""
    if EXIF in tags or ORIENTATION not in tags:
        return tags.get(EXIF, b"")
    exif = Image.Exif()
    exif[CODE] = tags[ORIENTATION]
    return exif.tobytes().removeprefix(b"Exif\0\0")
