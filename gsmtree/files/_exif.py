"""The few EXIF fields that concern the pixels. An EXIF block is laid out as a TIFF file, and is otherwise only copied.

Pillow's reader loads every field of a directory, and fields may overlap, so a small block could claim gigabytes.
"""

import struct
from collections.abc import Mapping

from PIL import Image

ORIENTATION_FIELD = 274
X_RESOLUTION_FIELD = 282
Y_RESOLUTION_FIELD = 283
RESOLUTION_UNIT_FIELD = 296
EXIF_PREFIX = b"Exif\0\0"

_BYTE_ORDERS = {b"II": "<", b"MM": ">"}
_INTEGER_TYPES = {3: "H", 4: "I", 8: "h", 9: "i"}
_RATIONAL_TYPE = 5
_ENTRY_SIZE = 12


def exif_numbers(block: bytes) -> dict[int, float]:
    """The fields of the first directory that hold one number, by code. Those that are damaged are left out."""
    order = _BYTE_ORDERS.get(block[:2])
    if order is None or len(block) < 8:
        return {}
    (directory,) = struct.unpack_from(f"{order}I", block, 4)
    if directory + 2 > len(block):
        return {}
    (declared_entries,) = struct.unpack_from(f"{order}H", block, directory)
    entries = min(declared_entries, (len(block) - directory - 2) // _ENTRY_SIZE)

    numbers = {}
    for index in range(entries):
        start = directory + 2 + index * _ENTRY_SIZE
        code, field_type, count, offset = struct.unpack_from(f"{order}HHII", block, start)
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
