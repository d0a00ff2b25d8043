"""A table's text: how large it may be, its encoding, and its quoted cells."""

import codecs
import re
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._dialect import NoTable
from gsmtree.files._stored import check_size
from gsmtree.files._whole import FileError

BLOCK_BYTES = 1 << 20

_MOST_CELLS = 100_000_000
_MOST_CELLS_IN_A_LINE = 5_000_000
_HEAD_BYTES = 4096
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(rb"[\0-\x08\x0e-\x19]")
_HIDE_SEPARATORS = bytes.maketrans(b"\t\r\n ,;|", b"_______")
# Two quotes that each fill a cell, on different lines, are ditto marks.
_DITTO_MARKS = re.compile(rb'[\t\r\n,;|].*[\t,;|]"', re.DOTALL)
# The quote in 5" pipe does not close one that was left open on an earlier line.
_MORE_WORDS = re.compile(rb" [a-z]")
_QUOTED_CELL = re.compile(
    rb"""
    "(?<![^\s,;|]")                     # A quote opens only at the start of a cell, so 5" is plain text.
    (?: [^"\s,;|]*+"                    # Most cells hold nothing that could part them.
      | ( (?:[^"\\\r\n]++|\\.)*+"       # Others write their own quotes after a backslash, as R does,
        | (?:[^"]++|"")*+" )            # or twice. These may hold line breaks.
    )(?![^\s,;|])
    """,
    re.VERBOSE,
)


@dataclass(frozen=True)
class Text:
    """A text in an encoding that keeps ASCII as it is, and the way back to the file's own.

    Attributes
    ----------
    content
        The text, without its byte-order mark.
    encoding
        That of `content`: UTF-8, or else Latin-1, which carries the bytes of any code page through.
    file_encoding
        UTF-16 or UTF-32, if the file was in one of them.
    byte_order_mark
        The file's, or no bytes.
    """

    content: bytes
    encoding: str
    file_encoding: str | None
    byte_order_mark: bytes

    def as_in_file(self, content: bytes) -> bytes:
        """A part of the content, in the file's encoding."""
        if self.file_encoding is None:
            return content
        return content.decode(self.encoding).encode(self.file_encoding)

    def line_number(self, offset: int) -> int:
        """The line, counted from 1, on which this byte of the content stands."""
        feeds = self.content.count(b"\n", 0, offset)
        lone_returns = self.content.count(b"\r", 0, offset) - self.content.count(b"\r\n", 0, offset)
        return 1 + feeds + lone_returns


def read_text(stream: BinaryIO) -> Text:
    """The stream's text. What is no text, or too large, is refused before memory is taken for it."""
    head = stream.read(_HEAD_BYTES)
    mark = next((mark for mark in _BYTE_ORDER_MARKS if head.startswith(mark)), b"")
    encoding = _BYTE_ORDER_MARKS.get(mark) or _unmarked_encoding(head)
    size = stream.seek(0, 2)
    check_size((size // 2,), f"as text of {size:,} bytes it may hold")
    stream.seek(0)
    _check_cell_count(stream)

    stream.seek(len(mark))
    content = stream.read(size)
    if encoding == "utf-8":
        return Text(content, "utf-8" if _is_utf8(content) else "latin-1", None, mark)
    try:
        return Text(content.decode(encoding).encode(), "utf-8", encoding, mark)
    except UnicodeDecodeError as error:
        raise FileError(f"its {encoding.upper()} text is damaged or cut short at byte {error.start}") from None


def hide_quoted_separators(content: bytes) -> tuple[bytes | bytearray, list[tuple[int, int]]]:
    """A text of the same length with no separator or line break in a quoted cell; and the cells that had a break.

    A quote that is never closed is plain text, so it takes no rows with it.
    """
    if b'"' not in content:
        return content, []
    hidden = bytearray(content)
    broken_cells = []
    for cell in _QUOTED_CELL.finditer(content):
        inside = cell[1]
        if inside is None:
            continue
        if b"\n" in inside or b"\r" in inside:
            if _DITTO_MARKS.fullmatch(inside) or _MORE_WORDS.match(content, cell.end()):
                continue
            broken_cells.append(cell.span())
        hidden[cell.start(1) : cell.end(1)] = inside.translate(_HIDE_SEPARATORS)
    return hidden, broken_cells


def _unmarked_encoding(head: bytes) -> str:
    """UTF-16 if every other byte is zero, and otherwise UTF-8. Binary data are refused."""
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    if odd_zeros > 0.45 * len(head) and not even_zeros:
        return "utf-16-le"
    if even_zeros > 0.45 * len(head) and not odd_zeros:
        return "utf-16-be"
    # Text may hold a stray control character. Random bytes hold 8 in 100, and are not UTF-8.
    controls = len(_CONTROL.findall(head))
    if controls > 0.9 * len(head) or (controls > max(3, 0.03 * len(head)) and not _is_utf8(head)):
        raise NoTable
    return "utf-8"


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), BLOCK_BYTES):
            decoder.decode(content[start : start + BLOCK_BYTES])
    except UnicodeDecodeError:
        return False
    return True


def _check_cell_count(stream: BinaryIO) -> None:
    """Count lines and separators. The separator is not yet known, so the commonest stands for it."""
    line_breaks = np.zeros(2, int)
    separators = _count_separators(b"")
    separators_in_line = _count_separators(b"")
    advice = "save the signal as a .npy file"
    while block := stream.read(BLOCK_BYTES):
        codes = np.frombuffer(block, np.uint8)
        line_breaks += [np.count_nonzero(codes == code) for code in b"\r\n"]
        separators += _count_separators(block)
        if line_breaks.max() + separators.max() > _MOST_CELLS:
            raise FileError(f"it is over the limit of {_MOST_CELLS:,} cells in a table; {advice}")

        # A line that lies within one block is short, so only the lines that cross its ends are counted.
        separators_in_line += _count_separators(block.partition(b"\n")[0].partition(b"\r")[0])
        if separators_in_line.max() >= _MOST_CELLS_IN_A_LINE:
            raise FileError(f"it is over the limit of {_MOST_CELLS_IN_A_LINE:,} cells in a line; {advice}")
        last_break = max(block.rfind(b"\n"), block.rfind(b"\r"))
        if last_break >= 0:
            separators_in_line = _count_separators(block[last_break + 1 :])


def _count_separators(block: bytes) -> NDArray[np.int64]:
    """How many tabs, semicolons, bars, commas and runs of spaces there are."""
    codes = np.frombuffer(block, np.uint8)
    counts = [np.count_nonzero(codes == code) for code in b"\t;|,"]
    starts_run = (codes[1:] == ord(" ")) & (codes[:-1] > ord(" "))
    return np.array([*counts, np.count_nonzero(starts_run)], np.int64)
