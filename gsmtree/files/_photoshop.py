"""Photoshop's resources in a JPEG or a TIFF, which hold a resolution of their own beside captions and credits."""

import struct

_SIGNATURE = b"8BIM"
_RESOLUTION = 0x03ED
_RESOLUTION_LAYOUT = struct.Struct(">I4sI4s")  # pixels per inch across, its units, and the same down
_GUIDES = 0x0408
_NO_GUIDES_SIZE = 16
_IN_PIXELS = {_GUIDES: "guides", 0x041A: "slices", 0x0422: "EXIF", 0x0423: "EXIF", 0x0424: "XMP", 0x0438: "counts"}


def upsampled(resources: bytes, factor: int, lost: list[str]) -> bytes | None:
    """The `resources` for a picture with each side times `factor`, or None if they cannot be read or revised.

    Those that give places in pixels are left out, and their names are added to `lost`.
    """
    kept = []
    start = 0
    try:
        while resources[start : start + len(_SIGNATURE)].strip(b"\0"):
            signature, code, name_size = struct.unpack_from(">4sHB", resources, start)
            size_at = start + 6 + _even(1 + name_size)
            (size,) = struct.unpack_from(">I", resources, size_at)
            data_at = size_at + 4
            if signature != _SIGNATURE or data_at + size > len(resources):
                return None
            header = resources[start:data_at]
            start = data_at + _even(size)
            data = resources[data_at:start]

            if code == _RESOLUTION:
                across, across_units, down, down_units = _RESOLUTION_LAYOUT.unpack(data)
                data = _RESOLUTION_LAYOUT.pack(factor * across, across_units, factor * down, down_units)
            if code in _IN_PIXELS and (code, size) != (_GUIDES, _NO_GUIDES_SIZE):
                lost.append(f"Photoshop {_IN_PIXELS[code]}")
            else:
                kept.append(header + data)
    except struct.error:  # cut short, or a resolution too large for its field
        return None
    return b"".join(kept)


def _even(size: int) -> int:
    return size + size % 2
