"""The structure of a PNG file: a signature, and then chunks, each with a length, a type, data and a checksum."""

import struct
import zlib
from typing import NamedTuple, Self

from gsmtree.files._whole import FileError

SIGNATURE = b"\x89PNG\r\n\x1a\n"
HEADER_END = 33  # the signature and the IHDR chunk, in bytes

_PALETTE = 3
_SAMPLES_BY_COLOUR_TYPE = {0: 1, 2: 3, _PALETTE: 1, 4: 2, 6: 4}
_MOST_CHUNKS = 1_000_000
_PIECE = 1 << 16  # bytes of compressed data, which unpack to 64 MiB at most

# Each pass over the pixels: its first column and row, and its steps across and down.
_ONE_PASS = [(0, 0, 1, 1)]
_ADAM7_PASSES = [(0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2)]


class Header(NamedTuple):
    """What the IHDR chunk says of the pixels. The depth is in bits."""

    width: int
    height: int
    depth: int
    colour_type: int
    interlaced: bool

    @classmethod
    def parse(cls, start: bytes) -> Self:
        """The header in the first `HEADER_END` bytes of a file."""
        (kind, data), _ = _chunk_at(start, len(SIGNATURE))
        if kind != b"IHDR":
            raise FileError("the file is damaged (it does not start with an IHDR chunk)")
        header = cls(*struct.unpack(">IIBB2x?", data))
        if header.colour_type not in _SAMPLES_BY_COLOUR_TYPE or not header.width or not header.height:
            size = f"{header.height}x{header.width}"
            raise FileError(f"the header is damaged: it gives {size} pixels of colour type {header.colour_type}")
        return header

    @property
    def has_palette(self) -> bool:
        """Whether the pixels are indices into a palette."""
        return self.colour_type == _PALETTE

    @property
    def shape(self) -> tuple[int, int, int]:
        """The rows, columns and channels, once any palette is applied."""
        channels = 3 if self.has_palette else _SAMPLES_BY_COLOUR_TYPE[self.colour_type]
        return self.height, self.width, channels

    @property
    def unpacked_size(self) -> int:
        """The bytes that the image data must unpack to. Each row of each pass starts with one for its filter."""
        bits_per_pixel = self.depth * _SAMPLES_BY_COLOUR_TYPE[self.colour_type]
        passes = _ADAM7_PASSES if self.interlaced else _ONE_PASS
        size = 0
        for left, top, across, down in passes:
            columns = len(range(left, self.width, across))
            rows = len(range(top, self.height, down))
            if columns:
                size += rows * (1 + (columns * bits_per_pixel + 7) // 8)
        return size


Chunk = tuple[bytes, bytes]  # its type and its data


def split_chunks(content: bytes) -> tuple[list[Chunk], bytes]:
    """A file's chunks up to IEND, and whatever follows that."""
    chunks = []
    position = len(SIGNATURE)
    for _ in range(_MOST_CHUNKS):
        (kind, data), position = _chunk_at(content, position)
        chunks.append((kind, data))
        if kind == b"IEND":
            return chunks, content[position:]
    raise FileError(f"it has more chunks than the limit of {_MOST_CHUNKS:,}")


def packed(kind: bytes, data: bytes) -> bytes:
    """A chunk as a file holds it."""
    return len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)


def is_critical(kind: bytes) -> bool:
    """Whether the pixels cannot be read without understanding a chunk of this type."""
    return kind[:1].isupper()


def is_safe_to_copy(kind: bytes) -> bool:
    """Whether a chunk of this type declares that it stays true when the pixels change."""
    return kind[3:].islower()


def check_image_data(header: Header, chunks: list[Chunk]) -> None:
    """Refuse image data that end before the pixels do, with no memory taken for those pixels."""
    compressed = b"".join(data for kind, data in chunks if kind == b"IDAT")
    decompressor = zlib.decompressobj()
    missing = header.unpacked_size
    for start in range(0, len(compressed), _PIECE):
        missing -= len(decompressor.decompress(compressed[start : start + _PIECE]))
        if missing <= 0:
            return
        if decompressor.eof:
            break
    raise FileError(f"the file is cut short: its data end before its {header.height}x{header.width} pixels do")


def _chunk_at(content: bytes, start: int) -> tuple[Chunk, int]:
    """The chunk that starts here, and where it ends."""
    end = start + 12 + int.from_bytes(content[start : start + 4])
    if end > len(content):
        raise FileError("the file is cut short")
    kind = content[start + 4 : start + 8]
    data = content[start + 8 : end - 4]
    if zlib.crc32(data, zlib.crc32(kind)) != int.from_bytes(content[end - 4 : end]):
        raise FileError("the file is damaged (a checksum is wrong)")
    if not kind.isalpha():
        raise FileError(f"the file is damaged (a chunk has the type {kind!r})")
    return (kind, data), end
