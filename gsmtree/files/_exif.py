"""The few EXIF fields that concern the pixels. An EXIF block is laid out as a TIFF file, and is otherwise only copied.

Pillow's reader loads every field of a directory, and fields may overlap, so a small block could claim gigabytes.
"""

import math
import struct
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

from PIL import Image

ORIENTATION_FIELD = 274
X_RESOLUTION_FIELD = 282
Y_RESOLUTION_FIELD = 283
RESOLUTION_UNIT_FIELD = 296
EXIF_PREFIX = b"Exif\0\0"

# The fields that count pixels, or pixels in a unit of length: the picture's sides as TIFF and as EXIF give them, its
# resolution, the focal plane's as TIFF/EP and as EXIF give it, and the subject's area and place.
FIELDS_IN_PIXELS = frozenset(
    {256, 257, 40962, 40963, X_RESOLUTION_FIELD, Y_RESOLUTION_FIELD, 37390, 37391, 41486, 41487, 37396, 41492}
)

_CAMERA_DIRECTORY_FIELD = 34665
_BYTE_ORDERS = {b"II": "<", b"MM": ">"}
_INTEGER_TYPES = {3: "H", 4: "I", 8: "h", 9: "i"}
_RATIONAL_TYPE = 5
_SHORT_TYPE = 3
_LONG_TYPE = 4
_LARGEST_LONG = 2**32 - 1
_ENTRY_SIZE = 12


class _Entry(NamedTuple):
    """A field of a directory, and where its entry starts. The value is at `offset` unless it fits in the entry."""

    start: int
    code: int
    field_type: int
    length: int
    offset: int


def exif_numbers(block: bytes) -> dict[int, float]:
    """The fields of the first directory that hold one number, by code. Those that are damaged are left out."""
    order = _BYTE_ORDERS.get(block[:2])
    if order is None or len(block) < 8:
        return {}
    (directory,) = struct.unpack_from(f"{order}I", block, 4)

    numbers = {}
    for start, code, field_type, count, offset in _entries(block, order, directory):
        if count != 1:
            continue
        if field_type in _INTEGER_TYPES:
            (numbers[code],) = struct.unpack_from(order + _INTEGER_TYPES[field_type], block, start + 8)
        elif field_type == _RATIONAL_TYPE and offset + 8 <= len(block):
            numerator, denominator = struct.unpack_from(f"{order}II", block, offset)
            if denominator:
                numbers[code] = numerator / denominator
    return numbers


def new_exif(numbers: Mapping[int, float]) -> bytes:
    """A block that holds these fields alone; with no fields, no block."""
    if not numbers:
        return b""
    exif = Image.Exif()
    exif.update(numbers)
    return exif.tobytes().removeprefix(EXIF_PREFIX)


def upsampled(block: bytes, factor: int) -> bytes | None:
    """The `block` for a picture with each side times `factor`, or None if a field cannot hold its new value.

    Each value is changed where it stands, since makers' notes hold offsets into the block.
    """
    order = _BYTE_ORDERS.get(block[:2])
    if order is None or len(block) < 8:
        return block
    (directory,) = struct.unpack_from(f"{order}I", block, 4)
    entries = list(_entries(block, order, directory))
    pointer = next((entry for entry in entries if entry.code == _CAMERA_DIRECTORY_FIELD), None)
    if pointer is not None:
        entries += _entries(block, order, pointer.offset)

    revised = bytearray(block)
    for start, code, field_type, length, offset in entries:
        if code not in FIELDS_IN_PIXELS:
            continue
        size = length * _item_size(field_type)
        place = start + 8 if size <= 4 else offset
        if place + size > len(block):
            return None
        old = block[place : place + size]
        new = scaled_value(old, field_type, factor, order)
        if new is None and (field_type, length) == (_SHORT_TYPE, 1):  # its entry has room for 32 bits
            struct.pack_into(f"{order}H", revised, start + 2, _LONG_TYPE)
            widened = struct.pack(f"{order}I", *struct.unpack(f"{order}H", old))
            new = scaled_value(widened, _LONG_TYPE, factor, order)
        if new is None:
            return None
        revised[place : place + len(new)] = new
    return bytes(revised)


def scaled_value(value: bytes, field_type: int, factor: int, order: str) -> bytes | None:
    """A field's `value`, in the byte `order` "<" or ">", times `factor`; None if its `field_type` cannot hold that."""
    try:
        if field_type in _INTEGER_TYPES:
            layout = struct.Struct(order + _INTEGER_TYPES[field_type])
            return b"".join(layout.pack(factor * number) for (number,) in layout.iter_unpack(value))
        if field_type == _RATIONAL_TYPE:
            layout = struct.Struct(f"{order}II")
            ratios = [_scaled_ratio(above, below, factor) for above, below in layout.iter_unpack(value)]
            return b"".join(layout.pack(*ratio) for ratio in ratios)
    except struct.error:
        return None
    return None


def _scaled_ratio(numerator: int, denominator: int, factor: int) -> tuple[int, int]:
    """The ratio times `factor`, in numbers of 32 bits if any come near it."""
    numerator *= factor
    if numerator <= _LARGEST_LONG or numerator > denominator * _LARGEST_LONG:
        return numerator, denominator
    ratio = Fraction(numerator, denominator)
    return ratio.limit_denominator(_LARGEST_LONG // math.ceil(ratio)).as_integer_ratio()


def _item_size(field_type: int) -> int:
    if field_type == _RATIONAL_TYPE:
        return 8
    return struct.calcsize(_INTEGER_TYPES.get(field_type, "B"))


def _entries(block: bytes, order: str, directory: int) -> Iterator[_Entry]:
    """Those entries of the directory at this offset that lie within the block."""
    if directory + 2 > len(block):
        return
    (declared,) = struct.unpack_from(f"{order}H", block, directory)
    for index in range(min(declared, (len(block) - directory - 2) // _ENTRY_SIZE)):
        start = directory + 2 + index * _ENTRY_SIZE
        yield _Entry(start, *struct.unpack_from(f"{order}HHII", block, start))
