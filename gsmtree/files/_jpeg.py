"""JPEG, through Pillow."""

import io
import warnings
from typing import Any, BinaryIO

import numpy as np
from PIL import Image, JpegImagePlugin

from gsmtree.files._orientation import exif_block, exif_tags
from gsmtree.files._stored import EXIF, INKS, ORIENTATION, PROFILE, RESOLUTION, Format, Stored, check_size

_QUALITY, _X_RESOLUTION, _MARKERS = 95, 282, "JPEG comments and markers"
_REWRITTEN = b"JFIF", b"Exif\0", b"ICC_PROFILE", b"Adobe", b"MPF\0"


def _read(stream: BinaryIO) -> Stored:
    with warnings.catch_warnings(action="ignore"):  # of odd EXIF, which is only copied
        image = JpegImagePlugin.JpegImageFile(stream)  # unlike Image.open, this leaves the limit on size to us
        has_resolution = image.info.get("jfif_unit") in (1, 2) or _X_RESOLUTION in image.getexif()
    check_size((image.height, image.width, len(image.getbands())))
    info = image.info
    found = {
        RESOLUTION: has_resolution and tuple(map(float, info["dpi"])),
        PROFILE: info.get("icc_profile"),
        INKS: image.mode == "CMYK",
        _MARKERS: [(name, data) for name, data in image.applist if not data.startswith(_REWRITTEN)],
        "further pictures": "mp" in info,
    }
    tags: dict[str, Any] = {name: value for name, value in found.items() if value}
    tags |= exif_tags(info["exif"]) if "exif" in info else {}
    return Stored.of_samples(np.atleast_3d(np.asarray(image)), tags=tags)


def _write(stream: BinaryIO, stored: Stored) -> None:
    tags, mode = stored.tags, {1: "L", 3: "RGB", 4: "CMYK"}[stored.channels]
    markers = (
        bytes([0xFF, 0xFE if name == "COM" else 0xE0 + int(name[3:])]) + (len(data) + 2).to_bytes(2) + data
        for name, data in tags.get(_MARKERS, [])
    )
    options = {"dpi": tags.get(RESOLUTION, (0, 0)), "icc_profile": tags.get(PROFILE), "extra": b"".join(markers)}
    options |= {"exif": b"Exif\0\0" + exif} if (exif := exif_block(tags)) else {}
    image = Image.frombytes(mode, stored.values.shape[1::-1], stored.values.tobytes())
    # Given a real file, Pillow would not notice that a full disk cut its last write short.
    image.save(encoded := io.BytesIO(), "JPEG", quality=_QUALITY, subsampling=0, **options)
    stream.write(encoded.getbuffer())


_HOLDS = RESOLUTION, PROFILE, EXIF, ORIENTATION, INKS, _MARKERS
JPEG = Format("JPEG", (".jpg", ".jpeg"), (b"\xff\xd8\xff",), _read, _write, _HOLDS, depths=(np.uint8,))
