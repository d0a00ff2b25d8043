"""JPEG. The pixels go through Pillow; the segments around them are kept here.

A segment that would be untrue of the new file, such as a signature or an offset to a further picture, becomes a tag
that no format holds, so that writing names it in a warning.
"""

import io
import re
import struct
import warnings
from collections import defaultdict
from typing import BinaryIO, NamedTuple

import numpy as np
from PIL import Image

from gsmtree.files import _photoshop, _xmp
from gsmtree.files._exif import EXIF_PREFIX, new_exif
from gsmtree.files._jpeg_pixels import check_jpeg_sides, decode
from gsmtree.files._jpeg_segments import (
    APP0,
    COMMENT,
    END_OF_IMAGE,
    LARGEST_SEGMENT,
    START_OF_IMAGE,
    Segment,
    split_segments,
)
from gsmtree.files._orientation import exif_tags, orientation_field
from gsmtree.files._resolution import (
    CENTIMETRE,
    INCH,
    Density,
    Resolution,
    agree,
    exif_resolution,
    nearest_density,
    per_inch,
    resolution_fields,
    warn_if_changed,
)
from gsmtree.files._stored import EXIF, INKS, ORIENTATION, PROFILE, RESOLUTION, Format, Stored

_QUALITY = 95
_MODES = {1: "L", 3: "RGB", 4: "CMYK"}

COPIED_SEGMENTS = "JPEG comments and markers"
_PIXEL_SHAPE = "pixel aspect ratio"
_SAMSUNG_TRAILER = "Samsung trailer"
_FURTHER_PICTURES = "further pictures"


class _Application(NamedTuple):
    """An application's segment is known by its marker's code, and by how its data start."""

    code: int
    prefix: bytes


_JFIF = _Application(APP0, b"JFIF")
_EXIF = _Application(APP0 + 1, EXIF_PREFIX)
_XMP = _Application(APP0 + 1, b"http://ns.adobe.com/xap/1.0/\0")
_ICC = _Application(APP0 + 2, b"ICC_PROFILE\0")
_MULTI_PICTURE = _Application(APP0 + 2, b"MPF\0")
_GAIN_MAP = _Application(APP0 + 2, b"urn:iso:std:iso:ts:21496:-1")
_JUMBF = _Application(APP0 + 11, b"JP")
_PHOTOSHOP = _Application(APP0 + 13, b"Photoshop 3.0\0")
_ADOBE = _Application(APP0 + 14, b"Adobe")
_APPLICATIONS = (_JFIF, _EXIF, _XMP, _ICC, _MULTI_PICTURE, _GAIN_MAP, _JUMBF, _ADOBE)

# XMP properties that point to a gain map, a depth map or a film after the end of the image.
_POINTS_PAST_THE_END = re.compile(rb"hdrgm:Version|Container:Directory|MicroVideoOffset")

_JFIF_LAYOUT = struct.Struct(">5sHBHHBB")  # name, version, unit, density across and down, and a thumbnail's two sides
_JFIF_UNITS = {1: INCH, 2: CENTIMETRE}
_NO_UNIT = 0
_LARGEST_DENSITY = 65535
_PROFILE_PIECE = LARGEST_SEGMENT - len(_ICC.prefix) - 2  # two bytes give a piece's number, and how many there are
_MOST_PROFILE_PIECES = 255

_Tags = dict[str, bytes | int | Resolution | list[tuple[str, bytes]]]


def _read(stream: BinaryIO) -> Stored:
    segments, trailer = split_segments(stream.read())
    metadata = [segment for segment in segments if segment.is_metadata]
    # JFIF's and Adobe's segments tell the decoder which colour space the file is coded in.
    coding = [segment for segment in segments if not segment.is_metadata or _application(segment) in (_JFIF, _ADOBE)]
    samples = decode(coding, has_end_marker=trailer is not None)

    tags = _interpreted_tags(metadata) | _other_tags(metadata, trailer or b"")
    if samples.shape[-1] == 4:
        tags[INKS] = True
    return Stored.of_samples(samples, tags=tags)


def _application(segment: Segment) -> _Application | None:
    for application in _APPLICATIONS:
        if segment.code == application.code and segment.data.startswith(application.prefix):
            return application
    return None


def _interpreted_tags(metadata: list[Segment]) -> _Tags:
    """The tags from the JFIF, EXIF and ICC segments."""
    data_of = defaultdict(list)
    for segment in metadata:
        data_of[_application(segment)].append(segment.data)

    tags: _Tags = {}
    exif = b"".join(data.removeprefix(EXIF_PREFIX) for data in data_of[_EXIF])
    resolution = exif_resolution(exif)
    if data_of[_JFIF] and len(data_of[_JFIF][0]) >= _JFIF_LAYOUT.size:
        _, _, unit, across, down, thumbnail_width, _ = _JFIF_LAYOUT.unpack_from(data_of[_JFIF][0])
        if across and down and unit in _JFIF_UNITS:
            resolution = per_inch(across, down, _JFIF_UNITS[unit])
        elif across and down and across != down:
            tags[_PIXEL_SHAPE] = (across, down)
        if thumbnail_width:
            tags["JFIF thumbnail"] = True
    if resolution is not None:
        tags[RESOLUTION] = resolution

    pieces = sorted(data.removeprefix(_ICC.prefix) for data in data_of[_ICC])
    if pieces:
        numbering = [tuple(piece[:2]) for piece in pieces]
        is_whole = numbering == [(number, len(pieces)) for number in range(1, len(pieces) + 1)]
        name = PROFILE if is_whole else "damaged colour profile"
        tags[name] = b"".join(piece[2:] for piece in pieces)
    if exif:
        tags |= exif_tags(exif)
    return tags


def _other_tags(metadata: list[Segment], trailer: bytes) -> _Tags:
    """One tag for the segments to copy, and one for each kind of thing that cannot be."""
    tags: _Tags = {}
    if any(_application(segment) == _MULTI_PICTURE for segment in metadata):
        tags[_FURTHER_PICTURES] = True
    elif trailer.endswith(b"SEFT"):  # its offsets count from the end of the file, so they stay true
        tags[_SAMSUNG_TRAILER] = trailer
    elif trailer.replace(END_OF_IMAGE, b"").strip(b"\0\xff \r\n"):
        tags["data after the image"] = trailer

    # A JUMBF box may span segments, which share its number. Only the first of them has its label.
    boxes = [segment.data for segment in metadata if _application(segment) == _JUMBF]
    signed_boxes = {data[2:4] for data in boxes if b"jumdc2pa" in data[:40]}

    copied = []
    for segment in metadata:
        application = _application(segment)
        if application in (_JFIF, _EXIF, _ICC, _ADOBE, _MULTI_PICTURE):
            continue
        if application == _JUMBF and segment.data[2:4] in signed_boxes:
            tags["C2PA signature"] = True
        elif application == _GAIN_MAP:
            tags["gain map"] = True
        elif application == _XMP and _SAMSUNG_TRAILER not in tags and _POINTS_PAST_THE_END.search(segment.data):
            tags["XMP (which points to data after the image)"] = segment.data
        elif segment.code == COMMENT:
            copied.append(("COM", segment.data))
        else:
            copied.append((f"APP{segment.code - APP0}", segment.data))
    if copied:
        tags[COPIED_SEGMENTS] = copied
    return tags


def _write(stream: BinaryIO, stored: Stored) -> None:
    height, width = stored.values.shape[:2]
    check_jpeg_sides(height, width)
    image = Image.frombytes(_MODES[stored.channels], (width, height), stored.values.tobytes())
    encoded = io.BytesIO()
    image.save(encoded, "JPEG", quality=_QUALITY, subsampling=0)
    coding, _ = split_segments(encoded.getvalue())

    segments = _jfif_and_exif_segments(stored)
    segments += _profile_segments(stored.tags.get(PROFILE, b""))
    for name, data in stored.tags.get(COPIED_SEGMENTS, []):
        code = COMMENT if name == "COM" else APP0 + int(name.removeprefix("APP"))
        segments.append(Segment(code, data))
    segments += [segment for segment in coding if _application(segment) != _JFIF]

    stream.write(START_OF_IMAGE)
    stream.writelines(segment.packed() for segment in segments)
    stream.write(END_OF_IMAGE)
    stream.write(stored.tags.get(_SAMSUNG_TRAILER, b""))


def _jfif_and_exif_segments(stored: Stored) -> list[Segment]:
    """The two segments that can hold the resolution: JFIF's in whole numbers of 16 bits, and EXIF's in fractions."""
    resolution = stored.tags.get(RESOLUTION)
    exif = _exif_block(stored)
    unit = _NO_UNIT
    density = stored.tags.get(_PIXEL_SHAPE, (1, 1))
    if resolution is not None:
        written = exif_resolution(exif)
        nearest = _nearest_jfif_density(resolution)
        if nearest is not None and (_jfif_holds(resolution) or not agree(written, resolution)):
            unit, density = nearest
            written = per_inch(*density, _JFIF_UNITS[unit])
        warn_if_changed("JPEG", written, resolution)

    segments = []
    if stored.channels != 4 or unit != _NO_UNIT:  # JFIF is not meant for CMYK, but readers take a density from it
        segments.append(Segment(APP0, _JFIF_LAYOUT.pack(b"JFIF", 0x0101, unit, *density, 0, 0)))
    if exif:
        segments.append(Segment(_EXIF.code, EXIF_PREFIX + exif))
    return segments


def _exif_block(stored: Stored) -> bytes:
    """The input's own block, which is never rebuilt since makers' notes hold offsets into it; or a new one."""
    if EXIF in stored.tags:
        exif = stored.tags[EXIF]
        if len(EXIF_PREFIX) + len(exif) <= LARGEST_SEGMENT:
            return exif
        _warn_of_size(EXIF, len(exif), LARGEST_SEGMENT - len(EXIF_PREFIX))
    fields = orientation_field(stored)
    if RESOLUTION in stored.tags and not _jfif_holds(stored.tags[RESOLUTION]):
        fields |= resolution_fields(stored.tags[RESOLUTION])
    return new_exif(fields)


def _nearest_jfif_density(resolution: Resolution) -> tuple[int, Density] | None:
    """The code of JFIF's unit that comes nearest to this resolution, and the density in it; None if out of range."""
    candidates = []
    for code, unit in _JFIF_UNITS.items():
        density = nearest_density(resolution, unit, _LARGEST_DENSITY)
        if density is not None:
            across, down = per_inch(*density, unit)
            error = abs(across / resolution[0] - 1) + abs(down / resolution[1] - 1)
            candidates.append((round(error, 9), code, density))  # inches win a tie
    if not candidates:
        return None
    _, code, density = min(candidates)
    return code, density


def _jfif_holds(resolution: Resolution) -> bool:
    nearest = _nearest_jfif_density(resolution)
    if nearest is None:
        return False
    code, density = nearest
    return agree(per_inch(*density, _JFIF_UNITS[code]), resolution)


def _profile_segments(profile: bytes) -> list[Segment]:
    pieces = [profile[start : start + _PROFILE_PIECE] for start in range(0, len(profile), _PROFILE_PIECE)]
    if len(pieces) > _MOST_PROFILE_PIECES:
        _warn_of_size(PROFILE, len(profile), _MOST_PROFILE_PIECES * _PROFILE_PIECE)
        return []
    code, prefix = _ICC
    return [Segment(code, prefix + bytes([number, len(pieces)]) + piece) for number, piece in enumerate(pieces, 1)]


def _warn_of_size(name: str, size: int, limit: int) -> None:
    warnings.warn(
        f"the JPEG file was written without the input's {name}, whose {size:,} bytes are over JPEG's limit of "
        f"{limit:,}; write a .png file to keep it",
        stacklevel=2,
    )


def upsampled_segments(segments: list[tuple[str, bytes]], factor: int, lost: list[str]) -> list[tuple[str, bytes]]:
    """The copied `segments` for each side times `factor`. The names of those that cannot follow are added to `lost`."""
    kept = []
    for marker, data in segments:
        revised: bytes | None = data
        name = "XMP"
        if marker == "APP1" and data.startswith(_XMP.prefix):
            revised = _xmp.upsampled(data, factor)
        elif marker == "APP13" and data.startswith(_PHOTOSHOP.prefix):
            resources = _photoshop.upsampled(data.removeprefix(_PHOTOSHOP.prefix), factor, lost)
            revised = None if resources is None else _PHOTOSHOP.prefix + resources
            name = "Photoshop resources"

        if revised is None or len(revised) > LARGEST_SEGMENT:
            lost.append(name)
        else:
            kept.append((marker, revised))
    return kept


JPEG = Format(
    name="JPEG",
    suffixes=(".jpg", ".jpeg"),
    signatures=(START_OF_IMAGE + b"\xff",),
    read=_read,
    write=_write,
    holds=(RESOLUTION, PROFILE, EXIF, ORIENTATION, INKS, COPIED_SEGMENTS, _PIXEL_SHAPE, _SAMSUNG_TRAILER),
    depths=(np.uint8,),
    check_sides=check_jpeg_sides,
)
