"""The structure of a JPEG file (ITU-T T.81, annex B): segments that each start with a marker, FF and then a code."""

import re
from typing import NamedTuple

from gsmtree.files._whole import FileError

START_OF_IMAGE = b"\xff\xd8"
END_OF_IMAGE = b"\xff\xd9"
START_OF_SCAN = 0xDA
APP0 = 0xE0
COMMENT = 0xFE
LARGEST_SEGMENT = 65533  # bytes of data

_MOST_SEGMENTS = 100_000
# FF 00 stands for the byte FF in coded data, and FF FF is padding. Codes 01 and D0 to D8 have no segment.
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")


class Segment(NamedTuple):
    """A marker's code and its data. The header of a scan is followed by that scan's entropy-coded data."""

    code: int
    data: bytes
    coded: bytes = b""

    @property
    def is_metadata(self) -> bool:
        """Whether it is a comment, or one of APP0 to APP15."""
        return APP0 <= self.code < APP0 + 16 or self.code == COMMENT

    def packed(self) -> bytes:
        """The segment as a file holds it."""
        return bytes([0xFF, self.code]) + (len(self.data) + 2).to_bytes(2) + self.data + self.coded


def split_segments(content: bytes) -> tuple[list[Segment], bytes | None]:
    """The first image's segments, and whatever follows its end marker; that is None if it has no end marker."""
    segments: list[Segment] = []
    marker = _MARKER.search(content)
    while marker is not None:
        if marker[0] == END_OF_IMAGE:
            return segments, content[marker.end() :]
        if len(segments) == _MOST_SEGMENTS:
            raise FileError(f"it has more segments than the limit of {_MOST_SEGMENTS:,}")
        code = marker[0][1]
        start = marker.end() + 2
        length = int.from_bytes(content[marker.end() : start])  # counts its own two bytes
        end = start + max(length - 2, 0)
        if end > len(content):
            raise FileError("the file is cut short")
        marker = _MARKER.search(content, end)
        coded = b""
        if code == START_OF_SCAN:
            coded_end = len(content) if marker is None else marker.start()
            coded = content[end:coded_end].rstrip(b"\xff")
        segments.append(Segment(code, content[start:end], coded))
    return segments, None
