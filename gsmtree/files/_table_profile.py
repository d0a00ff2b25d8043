"""What the rows of a table look like, and whether those that are left out may be data."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._table_cells import Cells, Indices
from gsmtree.files._table_numbers import Kind, is_gap, is_number, is_text

_FEWEST_SPACED = 8
_EMPTY_LINE = re.compile(rb"(?:\n|\r(?!\n))[ \t]*+[\r\n]")
_ENDS_IN_DECIMALS = re.compile(r"[0-9][.,][0-9]+$")


@dataclass(frozen=True)
class Profile:
    """What each row looks like, given the table's width and its numeric columns. The other fields are (rows,)."""

    width: int
    numeric: Indices
    first_kinds: NDArray[np.uint8]
    numbers: Indices  # in the numeric columns
    is_comment: NDArray[np.bool_]
    is_empty: NDArray[np.bool_]
    is_blank: NDArray[np.bool_]  # It is empty or has only dashes, as a row of no units has.
    is_data: NDArray[np.bool_]
    is_heading: NDArray[np.bool_]

    @classmethod
    def of(cls, cells: Cells, width: int, numeric: Indices, is_comment: NDArray[np.bool_]) -> "Profile":
        """Look at every row of `cells`."""
        is_numeric_column = np.zeros(int(cells.widths.max()), bool)
        is_numeric_column[numeric] = True
        in_numeric = is_numeric_column[cells.columns()]
        numbers = cells.count_by_row(in_numeric & is_number(cells.kinds))
        words = cells.count_by_row(in_numeric & is_text(cells.kinds))
        has_entry = cells.count_by_row(in_numeric & (cells.kinds != Kind.EMPTY)) > 0
        first_kinds = cells.kinds[cells.firsts]

        # In a single column, a row can be empty only as "", which is how pandas writes a gap.
        is_empty = np.zeros(len(cells.firsts), bool)
        is_blank = is_empty
        if width > 1:
            is_empty = cells.count_by_row(cells.kinds != Kind.EMPTY) == 0
            is_blank = cells.count_by_row(cells.kinds > Kind.DASH) == 0
            is_dated_gap = (first_kinds == Kind.OTHER_TEXT) & (cells.widths == width)
            has_entry |= is_dated_gap
        else:
            # Under a title and above the header, such a row is spacing.
            titles = np.flatnonzero((first_kinds == Kind.LABEL)[: np.argmax(numbers > 0)])
            has_entry[titles.max(initial=0) :] = True
        is_data = (cells.widths > numeric[-1]) & (words == 0) & has_entry & ~is_blank & ~is_comment
        is_heading = (cells.widths >= width) & (words == len(numeric)) & ~is_comment & (width > 1)
        return cls(width, numeric, first_kinds, numbers, is_comment, is_empty, is_blank, is_data, is_heading)


def follows_empty_line(cells: Cells, row: int) -> bool:
    """Whether an empty line lies between a row and the one before it."""
    first = cells.firsts[row]
    return _EMPTY_LINE.search(cells.text.content, cells.ends[first - 1], cells.starts[first]) is not None


def check_preamble(cells: Cells, profile: Profile, above: Indices, doubts: list[str]) -> None:
    """Doubt a row above the data that holds numbers, unless it starts with a name, as "Rate,100" does."""
    if not len(above):
        return
    first_kinds = profile.first_kinds[above]
    has_numbers = profile.numbers[above] > 0
    is_unnamed = (first_kinds != Kind.LABEL) & (first_kinds != Kind.TOTAL) & ~is_gap(first_kinds)
    is_short = cells.widths[above] <= profile.width
    may_be_data = has_numbers & is_unnamed & (is_short | profile.is_data[above])
    if profile.width == 1:
        may_be_data |= (first_kinds == Kind.QUANTITY) & is_short
    # Rows between two copies of a heading are an earlier table.
    headings = above[profile.is_heading[above]].tolist()
    if len(headings) > 1 and cells.row_text(headings[0]) == cells.row_text(headings[-1]):
        may_be_data |= profile.is_data[above]
    may_be_data[-1] |= _is_faulty_row(cells, profile, above)
    if may_be_data.any():
        row = int(above[may_be_data][0])
        doubts.append(
            f"line {cells.line(row)} ({cells.row_text(row)[:40]!r}) may be data, but all up to line "
            f"{cells.line(int(above[-1]))} was taken for a header; mend it, or put each table in a file of its own"
        )


def _is_faulty_row(cells: Cells, profile: Profile, above: Indices) -> bool:
    """Whether the last row of the header may be the first of the data, with #DIV/0! or "about 1.5" for a number."""
    row = int(above[-1])
    first = int(cells.firsts[row])
    if profile.width == 1:
        entry = cells.row_text(row).strip()
    elif cells.widths[row] == profile.width and profile.first_kinds[row] == profile.first_kinds[row + 1]:
        if cells.spelling(first)[:1].isdigit():
            return True  # It starts with a date, as the next row does.
        entry = cells.spelling(first + int(profile.numeric[0]))
    else:
        return False
    is_under_header = len(above) > 1
    return entry.startswith("#") or (is_under_header and _ENDS_IN_DECIMALS.search(entry) is not None)


def check_empty_lines(cells: Cells, rows: Indices, has_header: bool, doubts: list[str]) -> None:
    """A spreadsheet saves an empty cell of a single column as an empty line. A few typed values have no such cells."""
    if len(rows) < 2 or (len(rows) < _FEWEST_SPACED and not has_header):
        return
    is_double_spaced = all(follows_empty_line(cells, row) for row in rows[1:_FEWEST_SPACED].tolist())
    start, end = cells.starts[cells.firsts[rows[[0, -1]]]]
    empty_line = _EMPTY_LINE.search(cells.text.content, start, end)
    if empty_line and not is_double_spaced:
        advice = "write NaN on an empty line that stands for a missing sample"
        doubts.append(f"line {cells.text.line_number(empty_line.end() - 1)} is empty and was left out; {advice}")
