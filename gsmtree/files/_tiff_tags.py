"""A TIFF's tags as raw bytes, and the limits on what its directories may declare.

tifffile takes a file at its word: it follows a chain of directories that loops, and makes room for whatever is
declared. So the chain is walked here first, at a cost that the limits bound.
"""

import io
import struct
from collections.abc import Container, Iterable
from enum import IntEnum
from typing import BinaryIO, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._stored import check_size
from gsmtree.files._whole import FileError

MOST_PAGES = 250_000
_MOST_TAGS = 8_000_000
_MOST_SEGMENTS = 5_000_000  # strips and tiles

# Deflate packs a blank image 1,000 to 1. Only files of next to no content pass this ratio, and small ones are let be.
_MOST_COMPRESSION = 2_000
_SMALL_BYTES = 2**25

ASCII = 2
SHORT = 3
LONG = 4
UNDEFINED = 7
DOUBLE = 12
_BYTES_BY_DATATYPE = np.array([0, 1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 0, 0, 8, 8, 8, 0])


class Code(IntEnum):
    """The tags that are looked into."""

    WIDTH = 256
    LENGTH = 257
    DESCRIPTION = 270
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    SAMPLES_PER_PIXEL = 277
    MAX_SAMPLE_VALUE = 281
    X_RESOLUTION = 282
    Y_RESOLUTION = 283
    SOFTWARE = 305
    COLOUR_MAP = 320
    TILE_OFFSETS = 324
    XMP = 700
    DEPTH = 32997
    PHOTOSHOP = 34377
    PROFILE = 34675
    GDAL_METADATA = 42112
    GDAL_NODATA = 42113
    IMAGEJ_LENGTHS = 50838
    IMAGEJ_METADATA = 50839
    MICRO_MANAGER = 51123


class Tag(NamedTuple):
    """One entry of a directory. `value` is in the file's byte order."""

    code: int
    datatype: int
    value: bytes

    @classmethod
    def of_text(cls, code: int, text: bytes) -> "Tag":
        """An ASCII tag that holds `text`."""
        return cls(code, ASCII, text + b"\0")

    @classmethod
    def of_short(cls, code: int, number: int, byteorder: str) -> "Tag":
        """A tag that holds one 16-bit `number`, for a file whose `byteorder` is "<" or ">"."""
        return cls(code, SHORT, struct.pack(byteorder + "H", number))

    @property
    def text(self) -> bytes:
        """The value of an ASCII tag, without its terminator."""
        return self.value.rstrip(b"\0")

    @property
    def length(self) -> int:
        """The number of items in the value."""
        return len(self.value) // int(_BYTES_BY_DATATYPE[self.datatype])


def find(tags: Iterable[Tag], code: int) -> Tag | None:
    """The first of `tags` that has this `code`, or None."""
    return next((tag for tag in tags if tag.code == code), None)


def check_page_count(count: int) -> None:
    """Refuse a `count` of pages that is over the limit."""
    if count > MOST_PAGES:
        raise FileError(f"it declares more pages than the limit of {MOST_PAGES:,}; save it as several files")


def check_held(declared_bytes: int, file_bytes: int) -> None:
    """Refuse a file of `file_bytes` that is far too small for the `declared_bytes` of its pixels."""
    if declared_bytes > max(_SMALL_BYTES, _MOST_COMPRESSION * file_bytes):
        raise FileError(f"it declares {declared_bytes:,} bytes of pixels, far more than its {file_bytes:,} can hold")


class Directories:
    """The chain of a TIFF's directories, one for each page. A chain that is damaged or past a limit is refused.

    Parameters
    ----------
    stream
        The file, which must stay open while `tags` is called.
    """

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self.file_bytes = stream.seek(0, io.SEEK_END)
        header = self._read(0, 4)
        self.byteorder: Literal["<", ">"] = "<" if header.startswith(b"II") else ">"
        self.is_bigtiff = b"+" in header
        self._word = np.dtype(self.byteorder + ("u8" if self.is_bigtiff else "u4"))
        short = self.byteorder + "u2"
        field = f"V{self._word.itemsize}"  # the value if it fits, or else its offset
        self._entry = np.dtype([("code", short), ("datatype", short), ("count", self._word), ("field", field)])
        self._tables = self._walk()
        self._values: dict[tuple[int, int], bytes] = {}
        self._check_tags()

    def __len__(self) -> int:
        return len(self._tables)

    def tags(self, page: int, but: Container[int] = ()) -> tuple[Tag, ...]:
        """The tags of the `page` with this index, `but` for those with the given codes."""
        tags = []
        for code, datatype, count, field in np.frombuffer(self._tables[page], self._entry).tolist():
            if code in but or count == 0:
                continue
            size = count * int(_BYTES_BY_DATATYPE[datatype])
            if size <= len(field):
                tags.append(Tag(code, datatype, field[:size]))
                continue
            place = (self._integer(field), size)
            if place not in self._values:  # the pages of a stack often share one value
                self._values[place] = self._read(*place)
            tags.append(Tag(code, datatype, self._values[place]))
        return tuple(tags)

    def _read(self, offset: int, size: int) -> bytes:
        if offset + size > self.file_bytes:
            raise FileError("the file is damaged or cut short")
        self._stream.seek(offset)
        return self._stream.read(size)

    def _integer(self, content: bytes) -> int:
        return int.from_bytes(content, "little" if self.byteorder == "<" else "big")

    def _walk(self) -> list[bytes]:
        """Each directory's table of entries."""
        word_size = self._word.itemsize
        count_size = 8 if self.is_bigtiff else 2
        tables: dict[int, bytes] = {}
        tag_count = 0
        offset = self._integer(self._read(word_size, word_size))
        while offset:
            if offset in tables:
                raise FileError("the file is damaged: its chain of pages loops")
            check_page_count(len(tables) + 1)
            count = self._integer(self._read(offset, count_size))
            tag_count += count
            if tag_count > _MOST_TAGS:
                raise FileError(f"it declares more tags than the limit of {_MOST_TAGS:,}")
            content = self._read(offset + count_size, count * self._entry.itemsize + word_size)
            tables[offset] = content[:-word_size]
            offset = self._integer(content[-word_size:])
        if not tables:
            raise FileError("it holds no image")
        return list(tables.values())

    def _check_tags(self) -> None:
        """Refuse the sizes that the entries declare, for all pages at once."""
        entries = np.frombuffer(b"".join(self._tables), self._entry)
        item_bytes = _BYTES_BY_DATATYPE.take(entries["datatype"], mode="clip")
        if not item_bytes.all():
            raise FileError("the file is damaged: a tag is of no known type")
        counts = entries["count"].astype(float)
        is_segments = np.isin(entries["code"], [Code.STRIP_OFFSETS, Code.TILE_OFFSETS])
        if counts[is_segments].sum() > _MOST_SEGMENTS:
            raise FileError(f"it declares more strips or tiles than the limit of {_MOST_SEGMENTS:,}")

        sizes = counts * item_bytes
        is_table = np.isin(entries["code"], [Code.COLOUR_MAP, Code.PROFILE])
        distinct_tables = np.unique(entries[is_table], return_index=True)[1]
        tag_bytes = sizes[~is_table].sum() + sizes[is_table][distinct_tables].sum()
        if tag_bytes > max(_SMALL_BYTES, 2 * self.file_bytes):
            raise FileError(f"its tags declare {tag_bytes:,.0f} bytes, far more than the file holds")

        shapes = self._page_shapes(entries)
        samples = shapes.prod(axis=1, dtype=float)
        largest = shapes[samples.argmax()].tolist()
        check_size(tuple(side for side in largest if side != 1))
        check_size((int(samples.sum()),), "its pages declare")

    def _page_shapes(self, entries: NDArray[np.void]) -> NDArray[np.uint64]:
        """The depth, length, width and samples per pixel of each page, shape (pages, 4)."""
        lengths = [len(table) // self._entry.itemsize for table in self._tables]
        page_of_entry = np.repeat(np.arange(len(self), dtype=np.int32), lengths)
        shapes = np.ones((len(self), 4), np.uint64)
        for axis, code in enumerate([Code.DEPTH, Code.LENGTH, Code.WIDTH, Code.SAMPLES_PER_PIXEL]):
            found = np.flatnonzero(entries["code"] == code)
            sides = [self._first_item(datatype, field) for _, datatype, _, field in entries[found].tolist()]
            np.maximum.at(shapes[:, axis], page_of_entry[found], np.array(sides, np.uint64))
        return shapes

    def _first_item(self, datatype: int, field: bytes) -> int:
        return self._integer(field[: _BYTES_BY_DATATYPE[datatype]])
