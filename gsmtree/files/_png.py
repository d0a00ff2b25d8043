"""PNG. The pixels go through libpng, since Pillow cuts 16-bit colour to 8; the chunks around them are kept here."""

import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from gsmtree.files._orientation import exif_block, exif_tags
from gsmtree.files._stored import (
    EXIF,
    ORIENTATION,
    PROFILE,
    RESOLUTION,
    Format,
    Stored,
    check_size,
    without_false_colour,
)
from gsmtree.files._whole import FileError

_SIGNATURE, _HEADER_END = b"\x89PNG\r\n\x1a\n", 33
_OF_PIXELS = {b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS"}
_OF_ENCODING = {b"bKGD", b"hIST", b"sBIT"}  # their meaning depends on the depth and the colour type
_CHANNELS, _PALETTE = {0: 1, 2: 3, 3: 3, 4: 2, 6: 4}, 3
_CHUNKS, _INCH, _LARGEST_PROFILE = "PNG text and colour chunks", 0.0254, 1 << 26


def _read(stream: BinaryIO) -> Stored:
    import imagecodecs

    width, height, depth, colour = struct.unpack(">16xIIBB", stream.read(26))
    check_size((height, width, _CHANNELS.get(colour, 1)))
    stream.seek(0)
    content = stream.read()
    chunks = list(_chunks(content))
    kinds = {kind for kind, _ in chunks}
    if b"acTL" in kinds:
        raise FileError("an animated PNG; save its frames as separate files, or as a TIFF stack")
    pixels = _SIGNATURE + b"".join(_chunk(kind, data) for kind, data in chunks if kind in _OF_PIXELS)
    samples = np.atleast_3d(imagecodecs.png_decode(pixels))
    samples = without_false_colour(samples) if colour == _PALETTE and b"iCCP" not in kinds else samples

    tags: dict[str, Any] = {}
    for kind, data in chunks:
        if kind == b"pHYs" and data[8:] == b"\1":
            tags[RESOLUTION] = tuple(n * _INCH for n in struct.unpack(">II", data[:8]))
        elif kind == b"iCCP":
            tags[PROFILE] = zlib.decompressobj().decompress(data.partition(b"\0")[2][1:], _LARGEST_PROFILE)
        elif kind == b"eXIf":
            tags |= exif_tags(data)
        elif kind in _OF_ENCODING and (depth < 8 or colour == _PALETTE or b"tRNS" in kinds or kind == b"hIST"):
            tags[f"{kind.decode()} chunk"] = data
        elif kind not in _OF_PIXELS:
            tags.setdefault(_CHUNKS, []).append((kind, data))
    return Stored.of_samples(samples, has_alpha=samples.shape[-1] % 2 == 0, tags=tags)


def _write(stream: BinaryIO, stored: Stored) -> None:
    import imagecodecs

    pixels = stored.values if stored.channel_axis is None and stored.alpha is None else stored.samples()
    tags, content = stored.tags, bytes(imagecodecs.png_encode(pixels.copy()))  # a copy has the strides that it needs
    chunks = list(tags.get(_CHUNKS, []))
    if RESOLUTION in tags:
        chunks.append((b"pHYs", struct.pack(">IIB", *(min(round(n / _INCH), 2**31 - 1) for n in tags[RESOLUTION]), 1)))
    if PROFILE in tags:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(tags[PROFILE])))
    if exif := exif_block(tags):
        chunks.append((b"eXIf", exif))
    stream.writelines([content[:_HEADER_END], *(_chunk(*chunk) for chunk in chunks), content[_HEADER_END:]])


def _chunks(content: bytes) -> Iterator[tuple[bytes, bytes]]:
    start, kind = len(_SIGNATURE), b""
    while kind != b"IEND":
        end = start + 12 + int.from_bytes(content[start : start + 4])
        if end > len(content):
            raise FileError("the file is cut short")
        kind, data = content[start + 4 : start + 8], content[start + 8 : end - 4]
        if zlib.crc32(kind + data) != int.from_bytes(content[end - 4 : end]):
            raise FileError("the file is damaged (a checksum is wrong)")
        yield kind, data
        start = end


def _chunk(kind: bytes, data: bytes) -> bytes:
    return len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)


PNG = Format("PNG", (".png",), (_SIGNATURE,), _read, _write, ("alpha", RESOLUTION, PROFILE, EXIF, ORIENTATION, _CHUNKS))
