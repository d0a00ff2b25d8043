"""ImageJ's TIFF: a description in lines of key=value, and two tags of binary metadata."""

import itertools
import math
import re
import struct
from collections.abc import Container

import numpy as np

from gsmtree.files._tiff_tags import LONG, Code, Tag, find
from gsmtree.files._whole import FileError

# The display range, and the function that calibrates intensities: its kind, coefficients, unit and clipping.
_OF_INTENSITIES = re.compile(rb"^(?:min|max|cf|c\d|vunit|zeroclip)=.*\n?", re.MULTILINE)
_RANGES = int.from_bytes(b"rang")
_TABLES = int.from_bytes(b"luts")
_SELECTIONS = (int.from_bytes(b"roi "), int.from_bytes(b"over"))
_ORIGIN = re.compile(rb"^([xy]origin=)([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)", re.MULTILINE)  # in pixels
_UNIT = re.compile(rb"^unit=(?!pixels?\s*$)\S", re.MULTILINE)
_KEY_OF_AXIS = {"T": b"frames", "Z": b"slices", "C": b"channels"}


def is_imagej(description: bytes) -> bool:
    """Whether a page's `description` is ImageJ's."""
    return description.startswith((b"ImageJ=", b"SCIFIO="))


def stack(description: bytes, samples: int) -> tuple[tuple[int, ...], str]:
    """Find the stack of pages that ImageJ declares.

    Parameters
    ----------
    description
        That of the first page.
    samples
        The number of samples in a pixel of that page.

    Returns
    -------
    shape, axes
        Those of the stack, without the axes of a page.
    """
    settings = dict(line.strip().split(b"=", 1) for line in description.splitlines() if b"=" in line)
    images = int(settings.get(b"images", 1))
    sizes = {axis: int(settings.get(key, 1)) for axis, key in _KEY_OF_AXIS.items()}
    if min(images, *sizes.values()) < 1:
        raise FileError("the file is damaged: its ImageJ description declares a size below 1")
    if sizes["C"] == samples and images != math.prod(sizes.values()):
        sizes["C"] = 1  # the channels are the samples of each pixel
    if math.prod(sizes.values()) == 1:
        return (images,), "I"
    axes = settings.get(b"order", b"czt").decode("latin-1").upper()[::-1]
    if sorted(axes) != sorted("TZC"):
        axes = "TZC"
    shape = tuple(sizes[axis] for axis in axes)
    if images > math.prod(shape):
        return (images,), "I"  # as ImageJ opens it
    return shape, axes


def description_for_error_bars(description: bytes) -> bytes:
    """The `description` without the display range and the calibration of intensities."""
    return _OF_INTENSITIES.sub(b"", description)


def metadata_for_error_bars(tags: tuple[Tag, ...], byteorder: str) -> tuple[Tag, ...]:
    """A page's `tags`, in a file of this `byteorder`, without ImageJ's display ranges and tables."""
    return _without_blocks(tags, byteorder, (_RANGES, _TABLES))


def is_calibrated(description: bytes) -> bool:
    """Whether a `description` is ImageJ's and names a unit of length. The resolution is then in pixels per unit."""
    return is_imagej(description) and _UNIT.search(description) is not None


def upsampled_description(description: bytes, factor: int) -> bytes:
    """The `description` for each side times `factor`, with its origin at the same place in the picture."""
    return _ORIGIN.sub(lambda found: b"%s%r" % (found[1], factor * float(found[2])), description)


def without_selections(tags: tuple[Tag, ...], byteorder: str, lost: list[str]) -> tuple[Tag, ...]:
    """A page's `tags` without ImageJ's selections and overlays, which are in pixels. `lost` is told of any."""
    kept = _without_blocks(tags, byteorder, _SELECTIONS)
    if kept == _without_blocks(tags, byteorder, ()):
        return tags
    lost.append("ImageJ selections and overlays")
    return kept


def _without_blocks(tags: tuple[Tag, ...], byteorder: str, kinds: Container[int]) -> tuple[Tag, ...]:
    """A page's tags without these kinds of block in ImageJ's binary metadata."""
    lengths_tag = find(tags, Code.IMAGEJ_LENGTHS)
    metadata = find(tags, Code.IMAGEJ_METADATA)
    if lengths_tag is None or metadata is None:
        return tags
    others = tuple(tag for tag in tags if tag.code not in (Code.IMAGEJ_LENGTHS, Code.IMAGEJ_METADATA))

    # The first block is a header: a signature, and then the kind and number of the blocks that follow.
    lengths = np.frombuffer(lengths_tag.value, byteorder + "u4", count=len(lengths_tag.value) // 4)
    ends = np.cumsum(lengths, dtype=np.int64).tolist()
    pieces = [metadata.value[start:end] for start, end in itertools.pairwise([0, *ends])]
    header, *blocks = pieces
    kept_header = header[:4]
    kept_blocks = []
    position = 0
    for place in range(4, len(header) - 7, 8):
        kind, count = struct.unpack_from(byteorder + "II", header, place)
        if kind not in kinds:
            kept_header += header[place : place + 8]
            kept_blocks += blocks[position : position + count]
        position += count
    if not kept_blocks:
        return others

    kept = [kept_header, *kept_blocks]
    kept_lengths = np.array([len(block) for block in kept], byteorder + "u4")
    return (
        *others,
        Tag(Code.IMAGEJ_LENGTHS, LONG, kept_lengths.tobytes()),
        metadata._replace(value=b"".join(kept)),
    )
