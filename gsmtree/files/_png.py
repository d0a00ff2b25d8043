"""PNG. The pixels go through libpng, since Pillow cuts 16-bit colour to 8; the chunks around them are kept here.

Chunks are copied by the specification's rules for editors. One that may be untrue of the new pixels becomes a tag that
no format holds, so that writing names it in a warning.
"""

import struct
import time
import zlib
from typing import BinaryIO

import numpy as np

from gsmtree.files import _xmp
from gsmtree.files._exif import new_exif
from gsmtree.files._orientation import exif_tags, orientation_field
from gsmtree.files._png_chunks import (
    HEADER_END,
    SIGNATURE,
    Chunk,
    Header,
    check_image_data,
    is_critical,
    is_safe_to_copy,
    packed,
    split_chunks,
)
from gsmtree.files._resolution import METRE, Resolution, nearest_density, per_inch, warn_if_changed
from gsmtree.files._stored import (
    EXIF,
    ORIENTATION,
    PROFILE,
    RESOLUTION,
    Format,
    Stored,
    check_sides,
    check_size,
    without_false_colour,
)
from gsmtree.files._whole import FileError

COPIED_CHUNKS = "PNG text and colour chunks"
_IMAGE_DATA = (b"IDAT", b"")  # stands among the copied chunks, if some of them must follow the pixels

# The decoder applies these. It turns tRNS, be that a palette's opacities or one transparent colour, into alpha.
_OF_PIXELS = {b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS"}
# These stay true only while the depth and the colour type stay the same.
_OF_ENCODING = {b"bKGD", b"sBIT"}
# These are not marked as safe to copy, but they give colours, scales or a layout that new values leave as they were.
_STILL_TRUE = {b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI", b"sPLT", b"sCAL", b"pCAL", b"sTER", b"orNT"}
# Apple's offsets into the compressed data say nothing of the picture, so nothing is lost with them.
_DECODING_HINT = b"iDOT"
# These give a layout in pixels: a stereo pair's, and ImageMagick's canvas and page.
_OF_GRID = {b"sTER", b"caNv", b"vpAg"}
_TEXTS = {b"tEXt", b"zTXt", b"iTXt"}
_XMP_KEYWORD = b"XML:com.adobe.xmp"
# ImageMagick's copies of other formats' metadata, in hexadecimal.
_RAW_PROFILES = {b"raw profile type " + name for name in (b"exif", b"app1", b"xmp", b"8bim")}

_PER_METRE = 1  # the code of that unit in pHYs
_LARGEST_DENSITY = 2**31 - 1
_LONGEST_SIDE = 1_000_000  # libpng's limit, which imagecodecs has no way to raise
_LARGEST_PROFILE = 64 << 20
_MOST_NAMED_CHUNKS = 8  # in a warning

_Tags = dict[str, bytes | int | Resolution | list[Chunk]]


def _read(stream: BinaryIO) -> Stored:
    import imagecodecs

    start = stream.read(HEADER_END)
    header = Header.parse(start)
    check_size(header.shape)
    _check_sides(header.height, header.width)
    stream.seek(0)
    chunks, trailer = split_chunks(stream.read())
    kinds = {kind for kind, _ in chunks}
    _check_kinds(kinds)
    check_image_data(header, chunks)

    keeps_encoding = header.depth >= 8 and not header.has_palette and b"tRNS" not in kinds
    tags = _interpreted_tags(dict(reversed(chunks)))  # of a repeated chunk, the first counts
    tags |= _other_tags(chunks, keeps_encoding)
    if b"PLTE" in kinds and not header.has_palette:
        tags["suggested palette"] = True
    if trailer.strip(b"\0\r\n"):
        tags["data after the image"] = trailer

    bare_file = bytearray(SIGNATURE)
    for kind, data in chunks:
        if kind in _OF_PIXELS:
            bare_file += packed(kind, data)
    samples = np.atleast_3d(imagecodecs.png_decode(bare_file))
    if header.has_palette and b"iCCP" not in kinds:  # a palette's profile is for colour, and would not suit grey
        samples = without_false_colour(samples)
    return Stored.of_samples(samples, has_alpha=samples.shape[-1] in (2, 4), tags=tags)


def _check_sides(height: int, width: int) -> None:
    check_sides("PNG", height, width, _LONGEST_SIDE, ".tif or .npy")


def _check_kinds(kinds: set[bytes]) -> None:
    if b"acTL" in kinds:
        raise FileError("an animated PNG; save its frames as separate files, or as a TIFF stack")
    for kind in sorted(kinds - _OF_PIXELS):
        if is_critical(kind):
            raise FileError(f"its pixels depend on a chunk of the unknown type {kind.decode()}")


def _interpreted_tags(chunks: dict[bytes, bytes]) -> _Tags:
    """The tags that other formats can hold too."""
    tags: _Tags = {}
    resolution = _resolution_in(chunks.get(b"pHYs", b""))
    if resolution is not None:
        tags[RESOLUTION] = resolution
    if b"iCCP" in chunks:
        profile = _profile_in(chunks[b"iCCP"])
        if profile is None:
            tags["damaged colour profile"] = chunks[b"iCCP"]
        else:
            tags[PROFILE] = profile
    if b"eXIf" in chunks:
        tags |= exif_tags(chunks[b"eXIf"])
    return tags


def _other_tags(chunks: list[Chunk], keeps_encoding: bool) -> _Tags:
    """One tag for the chunks to copy, and one for each type of those that cannot be."""
    copied: list[Chunk] = []
    left_out: dict[bytes, bytes] = {}
    still_true = (_STILL_TRUE | _OF_ENCODING) if keeps_encoding else _STILL_TRUE
    for kind, data in chunks:
        if kind == b"IDAT":
            if copied[-1:] != [_IMAGE_DATA]:
                copied.append(_IMAGE_DATA)
        elif kind in _OF_PIXELS or kind == _DECODING_HINT or _is_interpreted(kind, data):
            continue
        elif is_safe_to_copy(kind) or kind in still_true or kind == b"tIME":
            copied.append((kind, data))
        else:
            left_out[kind] = data

    tags: _Tags = {}
    if copied[-1] == _IMAGE_DATA:
        copied.pop()
    if copied:
        tags[COPIED_CHUNKS] = copied
    if len(left_out) > _MOST_NAMED_CHUNKS:
        tags[f"chunks of {len(left_out)} types"] = list(left_out.items())
    else:
        tags |= {f"{kind.decode()} chunk": data for kind, data in left_out.items()}
    return tags


def _is_interpreted(kind: bytes, data: bytes) -> bool:
    if kind == b"pHYs":
        return _resolution_in(data) is not None
    return kind in (b"iCCP", b"eXIf")


def _resolution_in(physical_size: bytes) -> Resolution | None:
    """What a pHYs chunk gives, unless that is only the shape of a pixel."""
    if len(physical_size) != 9:
        return None
    across, down, unit = struct.unpack(">IIB", physical_size)
    if unit != _PER_METRE or not across or not down:
        return None
    return per_inch(across, down, METRE)


def _profile_in(chunk_data: bytes) -> bytes | None:
    """The profile in an iCCP chunk, or None if it is damaged. It follows a name, a NUL and a byte for the method."""
    _, _, after_name = chunk_data.partition(b"\0")
    decompressor = zlib.decompressobj()
    try:
        profile = decompressor.decompress(after_name[1:], _LARGEST_PROFILE + 1)
    except zlib.error:
        return None
    if len(profile) > _LARGEST_PROFILE:
        raise FileError(f"its colour profile unpacks to more than the limit of {_LARGEST_PROFILE >> 20} MiB")
    return profile if decompressor.eof else None


def _write(stream: BinaryIO, stored: Stored) -> None:
    import imagecodecs

    _check_sides(*stored.values.shape[:2])
    pixels = stored.samples()
    if pixels.shape[-1] == 1:
        pixels = pixels[..., 0]
    encoded = memoryview(imagecodecs.png_encode(pixels.copy()))  # a copy has the strides that the encoder needs
    end = packed(b"IEND", b"")

    before_pixels = _interpreted_chunks(stored)
    after_pixels: list[Chunk] = []
    place = before_pixels
    for kind, data in stored.tags.get(COPIED_CHUNKS, []):
        if kind == b"IDAT":
            place = after_pixels
        elif kind == b"tIME":  # the specification makes this the time of the last change to the pixels
            place.append((kind, struct.pack(">H5B", *time.gmtime()[:6])))
        else:
            place.append((kind, data))

    stream.write(encoded[:HEADER_END])
    stream.writelines(packed(kind, data) for kind, data in before_pixels)
    stream.write(encoded[HEADER_END : -len(end)])
    stream.writelines(packed(kind, data) for kind, data in after_pixels)
    stream.write(end)


def _interpreted_chunks(stored: Stored) -> list[Chunk]:
    """The chunks for the resolution, the colour profile and EXIF."""
    tags = stored.tags
    chunks = []
    if RESOLUTION in tags:
        written = None
        density = nearest_density(tags[RESOLUTION], METRE, _LARGEST_DENSITY)
        if density is not None:
            chunks.append((b"pHYs", struct.pack(">IIB", *density, _PER_METRE)))
            written = per_inch(*density, METRE)
        warn_if_changed("PNG", written, tags[RESOLUTION])
    if PROFILE in tags:
        chunks.append((b"iCCP", b"ICC profile\0\0" + zlib.compress(tags[PROFILE])))
    exif = tags[EXIF] if EXIF in tags else new_exif(orientation_field(stored))
    if exif:
        chunks.append((b"eXIf", exif))
    return chunks


def upsampled_chunks(chunks: list[Chunk], factor: int, lost: list[str]) -> list[Chunk]:
    """The copied `chunks` for each side times `factor`. The names of those that cannot follow are added to `lost`."""
    kept = []
    for kind, data in chunks:
        try:
            revised = _upsampled_chunk(kind, data, factor)
        except (ValueError, struct.error):  # it is damaged, or cannot hold the new value
            revised = None
        if revised is not None:
            kept.append((kind, revised))
        elif kind in _TEXTS:
            keyword, _, _ = data.partition(b"\0")
            lost.append(f"text {keyword[:79].decode('latin-1')!r}")
        else:
            lost.append(f"{kind.decode()} chunk")
    return kept


def _upsampled_chunk(kind: bytes, data: bytes, factor: int) -> bytes | None:
    if kind == b"sCAL":  # a unit, and a pixel's width and height as text
        width, height = map(float, data[1:].split(b"\0"))
        return data[:1] + b"%r\0%r" % (width / factor, height / factor)
    if kind == b"oFFs":  # the place on a page, in pixels if the unit is 0
        across, down, unit = struct.unpack(">iiB", data)
        return data if unit else struct.pack(">iiB", factor * across, factor * down, unit)
    if kind in _TEXTS:
        keyword, _, text = data.partition(b"\0")
        if keyword == _XMP_KEYWORD:
            is_compressed = kind == b"zTXt" or (kind == b"iTXt" and text.startswith(b"\1"))
            return None if is_compressed else _xmp.upsampled(data, factor)
        if keyword.lower() in _RAW_PROFILES or _xmp.counts_pixels(keyword):
            return None
    return None if kind in _OF_GRID else data


PNG = Format(
    name="PNG",
    suffixes=(".png",),
    signatures=(SIGNATURE,),
    read=_read,
    write=_write,
    holds=("alpha", RESOLUTION, PROFILE, EXIF, ORIENTATION, COPIED_CHUNKS),
    check_sides=_check_sides,
)
