"""A table's text cut into cells, as flat arrays: a table may have tens of millions of them."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gsmtree.files._dialect import WHITE_SPACE, NoTable
from gsmtree.files._table_numbers import PADDING, Kind, bare, is_number, parse
from gsmtree.files._table_text import BLOCK_BYTES, Text

Indices = NDArray[np.signedinteger]

BATCH_CELLS = 1 << 16
_SHORT_CELL = 40  # Cells of up to this many bytes are parsed in bulk.
_LONGEST_NUMBER = 2000  # A float written out in full has up to 1,077 characters.
_DIGITS_TO_NINES = bytes.maketrans(b"012345678", b"999999999")
_TO_PYTHON_FLOAT = bytes.maketrans(b',"', b". ")
_PLAIN_NUMBER = re.compile(rb'[ \t"]*[+-]?9*[.,]?9*([eE][+-]?9+)?[ \t"]*')


@dataclass(frozen=True)
class Cells:
    """Every cell of a text, in its order. Empty lines have no cells and are not rows.

    Attributes
    ----------
    text
    separator
    starts, ends : (cells,)
        Where each cell stands in the text's content, with its quotes and padding.
    kinds : (cells,)
        The `Kind` of each cell.
    values : (cells,)
        The value of each number, and NaN for other cells.
    firsts, widths : (rows,)
        Each row's first cell, and how many cells it has.
    """

    text: Text
    separator: str
    starts: Indices
    ends: Indices
    kinds: NDArray[np.uint8]
    values: NDArray[np.float64]
    firsts: Indices
    widths: Indices

    def at(self, rows: Indices, columns: Indices) -> Indices:
        """The cells (rows, columns) at which these rows and columns cross. Every row must be wide enough."""
        return self.firsts[rows][:, None] + columns.astype(self.firsts.dtype)

    def columns(self) -> Indices:
        """The column of each cell."""
        return np.arange(len(self.kinds), dtype=self.firsts.dtype) - np.repeat(self.firsts, self.widths)

    def count_by_row(self, counted: NDArray[np.bool_]) -> Indices:
        """How many of the `counted` cells each row has."""
        return np.add.reduceat(counted, self.firsts, dtype=self.firsts.dtype)

    def spelling(self, cell: int) -> str:
        """A cell's text, without its quotes. Of a very long cell, only the start."""
        start = int(self.starts[cell])
        end = min(int(self.ends[cell]), start + _LONGEST_NUMBER)
        return bare(self.text.content[start:end].decode(self.text.encoding, "replace"))

    def row_text(self, row: int) -> str:
        """The start of a row's text."""
        start = int(self.starts[self.firsts[row]])
        end = int(self.ends[self.firsts[row] + self.widths[row] - 1])
        return self.text.content[start : min(end, start + _LONGEST_NUMBER)].decode(self.text.encoding, "replace")

    def line(self, row: int) -> int:
        """The line, counted from 1, on which a row starts."""
        return self.text.line_number(int(self.starts[self.firsts[row]]))

    def describe(self, cell: int) -> str:
        """A cell's place and text, to start a message with."""
        row = int(np.searchsorted(self.firsts, cell, side="right")) - 1
        return f"line {self.line(row)}, column {cell - self.firsts[row] + 1}: {self.spelling(cell)[:40]!r}"


def split_cells(text: Text, unquoted: bytes | bytearray, separator: str) -> Cells:
    """Cut `text` wherever `unquoted`, its copy with no separators in quoted cells, has a separator or a line break."""
    if not any(digit in text.content for digit in b"0123456789") and text.content.isascii():
        raise NoTable
    starts, ends, opens_row = _boundaries(unquoted, separator)
    if not len(starts):
        raise NoTable
    firsts = np.flatnonzero(opens_row).astype(starts.dtype)
    widths = np.diff(firsts, append=starts.dtype.type(len(starts)))

    kinds = np.empty(len(starts), np.uint8)
    values = np.empty(len(starts))
    for first in range(0, len(starts), BATCH_CELLS):
        batch = slice(first, first + BATCH_CELLS)
        kinds[batch], values[batch] = _parse_batch(text, starts[batch], ends[batch])
    return Cells(text, separator, starts, ends, kinds, values, firsts, widths)


def _boundaries(content: bytes | bytearray, separator: str) -> tuple[Indices, Indices, NDArray[np.bool_]]:
    """Where each cell starts and ends, and whether it is the first of its row."""
    index_type = np.int32 if len(content) < 2**31 - 1 else np.int64
    separators = PADDING if separator == WHITE_SPACE else separator
    is_boundary = np.zeros(256, bool)
    is_boundary[list(f"{separators}\r\n".encode())] = True

    all_starts = []
    all_ends = []
    all_openers = []
    next_start = 0
    next_line = 0
    last_line_with_cells = -1
    for offset in range(0, len(content) + 1, BLOCK_BYTES):
        block = content[offset : offset + BLOCK_BYTES]
        if len(block) < BLOCK_BYTES:
            block += b"\n"  # The last line may have no line break of its own.
        codes = np.frombuffer(block, np.uint8)
        found = np.flatnonzero(is_boundary.take(codes))
        if not len(found):
            continue
        ends = found + offset
        starts = np.concatenate([[next_start], ends[:-1] + 1])
        ends_line = (codes[found] == ord("\n")) | (codes[found] == ord("\r"))
        lines = next_line + np.cumsum(ends_line) - ends_line
        next_start = int(ends[-1]) + 1
        next_line += int(ends_line.sum())

        is_cell = ends > starts
        if separator != WHITE_SPACE:
            # Beside a separator, an empty stretch is a cell too.
            follows_cell = np.diff(lines, prepend=last_line_with_cells) == 0
            is_cell |= follows_cell | ~ends_line
        lines = lines[is_cell]
        all_starts.append(starts[is_cell].astype(index_type))
        all_ends.append(ends[is_cell].astype(index_type))
        all_openers.append(np.diff(lines, prepend=last_line_with_cells) > 0)
        if len(lines):
            last_line_with_cells = int(lines[-1])
    return np.concatenate(all_starts), np.concatenate(all_ends), np.concatenate(all_openers)


def _parse_batch(text: Text, starts: Indices, ends: Indices) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    """The kinds and values of neighbouring cells.

    A cell's kind follows from its pattern, which is its text with a 9 for every digit. Many cells share few patterns,
    so each pattern is parsed once, and NumPy converts the plain numbers together.
    """
    spellings, is_complete = fixed_width(text.content, starts, ends)
    cell_patterns = _translated(spellings, _DIGITS_TO_NINES).tolist()
    patterns = {pattern: index for index, pattern in enumerate(set(cell_patterns))}
    pattern_of_cell = np.fromiter(map(patterns.__getitem__, cell_patterns), np.intp, len(starts))
    pattern_kinds = np.array([parse(pattern.decode(text.encoding, "replace"))[0] for pattern in patterns], np.uint8)
    pattern_is_plain = np.array([_PLAIN_NUMBER.fullmatch(pattern) is not None for pattern in patterns])

    kinds = pattern_kinds[pattern_of_cell]
    is_plain = is_number(kinds) & pattern_is_plain[pattern_of_cell] & is_complete
    values = np.full(len(starts), np.nan)
    with np.errstate(over="ignore"):
        values[is_plain] = _translated(spellings[is_plain], _TO_PYTHON_FLOAT).astype(float)
    # The pattern does not show the zero of 0.125, which no thousands mark can follow.
    below_one = np.abs(values) < 1
    kinds[below_one & (kinds == Kind.POINT_OR_THOUSANDS)] = Kind.POINT
    kinds[below_one & (kinds == Kind.COMMA_OR_THOUSANDS)] = Kind.COMMA

    for cell in np.flatnonzero(~is_complete | (is_number(kinds) & ~is_plain)).tolist():
        kinds[cell], values[cell] = _parse_one(text, int(starts[cell]), int(ends[cell]))
    return kinds, values


def fixed_width(content: bytes, starts: Indices, ends: Indices) -> tuple[NDArray[np.bytes_], NDArray[np.bool_]]:
    """The cells padded with spaces to one width, and which of them fit in it. The others are left blank."""
    lengths = ends - starts
    fits = lengths <= _SHORT_CELL
    lengths = np.where(fits, lengths, 0)
    # One more space ends every cell, since NumPy would drop a NUL from its end.
    width = int(lengths.max()) + 1
    span = np.frombuffer(content[starts[0] : int(starts[-1]) + width] + b" " * width, np.uint8)
    codes = sliding_window_view(span, width)[starts - starts[0]]
    codes[np.arange(width, dtype=lengths.dtype) >= lengths[:, None]] = ord(" ")
    return codes.view(f"S{width}").ravel(), fits


def _translated(spellings: NDArray[np.bytes_], table: bytes) -> NDArray[np.bytes_]:
    return np.frombuffer(spellings.tobytes().translate(table), spellings.dtype)


def _parse_one(text: Text, start: int, end: int) -> tuple[Kind, float]:
    cell = text.content[start:end].strip()
    if len(cell) > _LONGEST_NUMBER:
        cell = cell[:_SHORT_CELL] + b" and more"
    return parse(cell.decode(text.encoding, "replace"))
