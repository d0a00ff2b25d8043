"""Decoding a JPEG's pixels, and refusing a file whose data end before they do.

When a scan ends early, libjpeg makes up the rest, and Pillow does not pass its warning on. Two checks find such a file.
The first takes no decoding: the scans must cover every coefficient, and be long enough for their blocks. The second
decodes the file again with other bytes after each scan. The decoder never reads those if the scans are whole, and so
the pixels change only if one is not.
"""

import io
import math
import re
import struct
import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from PIL import Image, JpegImagePlugin

from gsmtree.files._jpeg_segments import END_OF_IMAGE, START_OF_IMAGE, START_OF_SCAN, Segment
from gsmtree.files._stored import check_sides, check_size
from gsmtree.files._whole import FileError

_LONGEST_SIDE = 65500  # libjpeg's limit
_MOST_SCANS = 256  # each is a pass over the whole image, however few bytes it has; encoders write about 10

# The codes of the markers that start a frame, by how the frame is coded.
_SEQUENTIAL = {0xC0, 0xC1, 0xC9}
_PROGRESSIVE = {0xC2, 0xCA}
_LOSSLESS = {0xC3, 0xCB}
_ARITHMETIC = {0xC9, 0xCA, 0xCB}

_RESTART_INTERVAL = 0xDD
_RESTART_MARKER = re.compile(rb"\xff[\xd0-\xd7]")
_COEFFICIENTS = 64
_STRIP_ROWS = 64
# The decoder takes missing bits as zeros, so the filler starts with ones. Scrambled bytes follow, with no marker.
_FILLER = b"\xff\x00" + bytes(pow(7, power, 257) % 255 for power in range(1024))


@dataclass(frozen=True)
class _Frame:
    """A frame's header. `sampling` gives each component's sampling factors, across and down, by its identifier."""

    code: int
    height: int
    width: int
    sampling: dict[int, tuple[int, int]]

    @classmethod
    def among(cls, segments: list[Segment]) -> Self:
        headers = [segment for segment in segments if segment.code in _SEQUENTIAL | _PROGRESSIVE | _LOSSLESS]
        if len(headers) != 1:
            raise FileError(f"the file is damaged or cut short (it has {len(headers)} frames that can be read, not 1)")
        code, data, _ = headers[0]
        depth, height, width = struct.unpack_from(">BHH", data)
        if depth != 8:
            raise FileError(f"a JPEG of {depth} bits cannot be read, only one of 8; convert it to a TIFF")
        sampling = {identifier: divmod(factors, 16) for identifier, factors, _ in struct.iter_unpack("BBB", data[6:])}
        return cls(code, height, width, sampling)

    def coded_units(self, components: bytes) -> int:
        """The number of minimum coded units in a scan of these components."""
        block_side = 1 if self.code in _LOSSLESS else 8
        unit_width = block_side * max(across for across, _ in self.sampling.values())
        unit_height = block_side * max(down for _, down in self.sampling.values())
        across = down = 1
        if len(components) == 1:  # each block is then a unit by itself
            across, down = self.sampling[components[0]]
        return math.ceil(self.width * across / unit_width) * math.ceil(self.height * down / unit_height)

    def cut_short(self) -> FileError:
        return FileError(f"the file is cut short: its data end before its {self.height}x{self.width} pixels do")


def check_jpeg_sides(height: int, width: int) -> None:
    """Refuse an image that is too large for a JPEG."""
    check_sides("JPEG", height, width, _LONGEST_SIDE, ".png or .tif")


def decode(segments: list[Segment], has_end_marker: bool) -> NDArray[np.uint8]:
    """The samples, of shape (rows, columns, channels), that these segments code in full."""
    frame = _Frame.among(segments)
    check_size((frame.height, frame.width, len(frame.sampling)))
    check_jpeg_sides(frame.height, frame.width)
    _check_scans(frame, segments)

    plain = _joined(segments, after_scans=b"")
    if has_end_marker:
        plain += END_OF_IMAGE
    elif frame.code in _PROGRESSIVE:  # the decoder would wait for a further scan
        raise frame.cut_short()
    if frame.code in _ARITHMETIC:  # an arithmetic coder may leave out its last zeros, so an early end is no fault
        return np.atleast_3d(np.asarray(_opened(plain)))

    filled = _joined(segments, after_scans=_FILLER) + END_OF_IMAGE
    # At an eighth of the size, all but the slightest cuts show, and a sequential file needs hardly any memory.
    if frame.code in _SEQUENTIAL and _checksum(_reduced(plain)) != _checksum(_reduced(filled)):
        raise frame.cut_short()
    filled_checksum = _checksum(_opened(filled))
    image = _opened(plain)
    if _checksum(image) != filled_checksum:
        raise frame.cut_short()
    return np.atleast_3d(np.asarray(image))


def _check_scans(frame: _Frame, segments: list[Segment]) -> None:
    """Refuse scans that leave coefficients unfinished, or that are too short for their blocks."""
    scans = sum(segment.code == START_OF_SCAN for segment in segments)
    if scans > _MOST_SCANS:
        raise FileError(f"it has {scans:,} scans, over the limit of {_MOST_SCANS}")

    unfinished = {component: set(range(_COEFFICIENTS)) for component in frame.sampling}
    restart_interval = 0
    for code, data, coded in segments:
        if code == _RESTART_INTERVAL:
            restart_interval = int.from_bytes(data)
        if code != START_OF_SCAN:
            continue
        components = data[1:-3:2]
        first = 0
        last = _COEFFICIENTS - 1
        lowest_bit = 0
        if frame.code in _PROGRESSIVE:
            first, last, bit_positions = data[-3:]
            lowest_bit = bit_positions % 16
        if lowest_bit == 0:
            for component in components:
                unfinished[component] -= set(range(first, last + 1))

        units = frame.coded_units(components)
        # A Huffman code spends a bit or more on each block's mean. The other coefficients can cost next to nothing.
        if first == 0 and frame.code not in _ARITHMETIC and 8 * len(coded) < units:
            raise frame.cut_short()
        if restart_interval:
            intervals = 1 + sum(1 for _ in _RESTART_MARKER.finditer(coded))
            if intervals * restart_interval < units:
                raise frame.cut_short()
    if any(unfinished.values()):
        raise frame.cut_short()


def _joined(segments: list[Segment], after_scans: bytes) -> bytes:
    """A file of these segments, with no end marker."""
    parts = [START_OF_IMAGE]
    for segment in segments:
        parts.append(segment.packed())
        if segment.code == START_OF_SCAN:
            parts.append(after_scans)
    return b"".join(parts)


def _opened(content: bytes) -> Image.Image:
    return JpegImagePlugin.JpegImageFile(io.BytesIO(content))  # unlike Image.open, this leaves the limit on size to us


def _reduced(content: bytes) -> Image.Image:
    image = _opened(content)
    image.draft(None, (1, 1))
    return image


def _checksum(image: Image.Image) -> int:
    """Of the pixels, taken in strips so that no second copy of them is made."""
    checksum = 0
    for top in range(0, image.height, _STRIP_ROWS):
        strip = image.crop((0, top, image.width, min(top + _STRIP_ROWS, image.height)))
        checksum = zlib.crc32(strip.tobytes(), checksum)
    return checksum
