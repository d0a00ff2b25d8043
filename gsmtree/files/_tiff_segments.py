"""Checking a page's strips or tiles against the size that it declares, before they are decoded."""

import math
import struct
from typing import TYPE_CHECKING

from gsmtree.files._stored import check_size
from gsmtree.files._tiff_layout import UNCOMPRESSED
from gsmtree.files._tiff_tags import Code, check_held
from gsmtree.files._whole import FileError

if TYPE_CHECKING:
    from tifffile import FileHandle, TiffPage

JPEG_COMPRESSIONS = (6, 7)
_PNG_COMPRESSION = 34933
_JPEG_FRAME_MARKERS = frozenset(range(0xFFC0, 0xFFD0)) - {0xFFC4, 0xFFC8, 0xFFCC}
_MOST_JPEG_MARKERS = 64
_MOST_PADDING = 4  # a JPEG is padded to whole blocks, and some writers give every strip the page's size


def bits_of(page: "TiffPage") -> int:
    """The bits of one of the `page`'s samples. Colours of unequal depth, as in RGB 565, are decoded to bytes."""
    return page.bitspersample if isinstance(page.bitspersample, int) else 8


def check_segments(page: "TiffPage", offsets: tuple[int, ...], lengths: tuple[int, ...]) -> None:
    """Refuse a page whose strips or tiles cannot hold its pixels, or claim to hold far more.

    Parameters
    ----------
    page
        The page.
    offsets, lengths
        Those of its strips or tiles, in bytes. A length of 0 marks one that a sparse file leaves out.
    """
    file = page.parent.filehandle
    if page.dtype is None or page.dtype.kind not in "biuf":
        raise FileError(f"the pixels must be real numbers, got dtype {page.dtype}")
    if page.size == 0:
        raise FileError("it has a page with no pixels")
    check_size(page.chunks, "its tiles declare")
    if page.is_tiled:
        needed = math.prod(page.chunked)
        check_held(needed * math.prod(page.chunks) * bits_of(page) // 8, file.size)
        if min(len(offsets), len(lengths)) < needed:
            raise FileError(f"the file is damaged: a page needs {needed:,} tiles, but has {len(offsets):,}")

    segments = [(offset, length) for offset, length in zip(offsets, lengths, strict=False) if offset and length]
    if any(offset + length > file.size for offset, length in segments):
        raise FileError("the file is cut short")
    if not segments and Code.GDAL_NODATA not in page.tags and not page.is_mask:
        raise FileError(f"a page declares {page.size:,} samples, but holds none")
    is_sparse = len(segments) < len(offsets)
    stored_bits = bits_of(page) if isinstance(page.bitspersample, int) else min(page.bitspersample)
    if page.compression == UNCOMPRESSED and not is_sparse and 8 * sum(lengths) < page.size * stored_bits:
        raise FileError(f"a page declares {page.size:,} samples, but holds only {sum(lengths):,} bytes")

    # A JPEG or a PNG has a size of its own, for which its decoder takes memory.
    if page.compression in (*JPEG_COMPRESSIONS, _PNG_COMPRESSION):
        most_pixels = _MOST_PADDING * max(page.size, math.prod(page.chunks), 16 * (page.imagewidth + page.imagelength))
        pixels_in = _png_pixels if page.compression == _PNG_COMPRESSION else _jpeg_pixels
        if any(pixels_in(file, offset) > most_pixels for offset, _ in segments):
            raise FileError("the file is damaged: a strip or tile declares more pixels than its page")


def _png_pixels(file: "FileHandle", offset: int) -> int:
    file.seek(offset + 16)  # past the signature, and the length and name of the first chunk
    return math.prod(struct.unpack(">II", file.read(8)))


def _jpeg_pixels(file: "FileHandle", offset: int) -> int:
    """The pixels in the frame of the JPEG at `offset`, or 0 if it has none, as the old style of TIFF allows."""
    offset += 2  # past the marker that starts an image
    for _ in range(_MOST_JPEG_MARKERS):
        file.seek(offset)
        marker, length, _, rows, columns = struct.unpack(">HHBHH", file.read(9).ljust(9, b"\0"))
        if marker in _JPEG_FRAME_MARKERS:
            return int(rows * columns)
        if marker < 0xFF00:
            break
        offset += 2 + length
    return 0
