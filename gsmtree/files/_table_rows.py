"""Which rows of a table are data, and which are its preamble, header, comments and totals."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._dialect import WHITE_SPACE, NoTable
from gsmtree.files._table_cells import Cells, Indices
from gsmtree.files._table_numbers import Kind, is_number, is_text, spells_number
from gsmtree.files._table_profile import Profile, check_empty_lines, check_preamble, follows_empty_line

_LONGEST_PREAMBLE = 100  # rows
_ROWS_SAMPLED = 8
_SPARSE = 10  # A column is sparse if fewer than one row in this many has a number there.
_MOST_COMMENTS_CHECKED = 1000
_SPREADSHEET_DIGITS = 15  # R and MATLAB also write no more.
_COMMENT_MARKS = "#%/ \t"


@dataclass(frozen=True)
class Layout:
    """Where a table's data stand among its cells.

    Attributes
    ----------
    width
        The commonest number of cells in a row that holds numbers.
    numeric
        The columns that hold numbers, and no more words than numbers.
    numbers, quantities, words, marked_gaps : (width,)
        How many cells of each column are numbers, numbers with a unit, any text, and marks such as NA.
    rows
        The rows of data.
    above
        The rows that may name the columns, the nearest last.
    """

    width: int
    numeric: Indices
    numbers: Indices
    quantities: Indices
    words: Indices
    marked_gaps: Indices
    rows: Indices
    above: Indices


def find_layout(cells: Cells, doubts: list[str]) -> Layout:
    """Find the data among the cells. A row that is left out but may be data adds a message to `doubts`."""
    has_number = cells.count_by_row(is_number(cells.kinds)) > 0
    is_comment = _comments(cells, has_number)
    if not (has_number & ~is_comment).any():
        raise NoTable
    width = _commonest(cells.widths[has_number & ~is_comment])
    is_typical = has_number & ~is_comment & (cells.widths == width)
    kinds = cells.kinds[np.repeat(is_typical, cells.widths)].reshape(-1, width)
    numbers = is_number(kinds).sum(axis=0, dtype=np.int32)
    words = is_text(kinds).sum(axis=0, dtype=np.int32)
    # Some oscilloscopes list their settings in columns beside the first few rows.
    holds_settings = (words > 0) & (_SPARSE * numbers < len(kinds))
    numeric = np.flatnonzero((numbers > 0) & (numbers >= words) & ~holds_settings)
    if not len(numeric):
        raise NoTable

    profile = Profile.of(cells, width, numeric, is_comment)
    rows = _data_rows(cells, profile)
    rows = _with_commented_rows(cells, profile, rows, doubts)
    is_preamble = ~is_comment & ~profile.is_empty
    check_preamble(cells, profile, np.flatnonzero(is_preamble[: rows[0]]), doubts)
    rows = _without_numbered_header(cells, rows, width, doubts)
    above = np.flatnonzero(is_preamble[: rows[0]])
    if width == 1:
        check_empty_lines(cells, rows, len(above) > 0, doubts)
    if not len(above) and rows[0]:
        above = rows[:1] - 1  # NumPy writes the header as a comment.

    quantities = (kinds == Kind.QUANTITY).sum(axis=0, dtype=np.int32)
    marked_gaps = (kinds == Kind.MISSING).sum(axis=0, dtype=np.int32)
    return Layout(width, numeric, numbers, quantities, words, marked_gaps, rows, above[-_LONGEST_PREAMBLE:])


def _comments(cells: Cells, has_number: NDArray[np.bool_]) -> NDArray[np.bool_]:
    is_comment = cells.kinds[cells.firsts] == Kind.COMMENT
    if (has_number & ~is_comment).any() or cells.separator == WHITE_SPACE:
        return is_comment
    return is_comment & ~has_number  # Every row starts with a label such as #1.


def _commonest(widths: Indices) -> int:
    """Of widths that are equally common, the one that comes last, since a preamble comes first."""
    counts = np.bincount(widths)
    is_commonest = counts == counts.max()
    return int(widths[is_commonest[widths]][-1])


def _data_rows(cells: Cells, profile: Profile) -> Indices:
    """The rows from the end of the header to the last that holds anything but a total."""
    candidates = np.flatnonzero(profile.is_data)
    candidates = candidates[candidates >= _start_of_table(cells, profile)]
    if not len(candidates):
        raise NoTable
    first = _first_dated_row(profile, candidates)
    names_array = profile.first_kinds[first] == Kind.EMPTY and _counts_from_zero(cells, first, skip=1)
    if names_array and len(candidates) > 1:
        first = int(candidates[candidates > first][0])  # pandas heads an array's columns with ",0,1".
    elif profile.is_heading[:first].any() and first == candidates[0]:
        # Under a heading, a row with some numbers is data with a fault, and no second heading.
        under_heading = int(np.flatnonzero(profile.is_heading[:first])[-1]) + 1
        is_full = (cells.widths == profile.width) & ~profile.is_blank & ~profile.is_comment
        first = under_heading + int(np.argmax(is_full[under_heading:] | profile.is_data[under_heading:]))

    may_end = ~profile.is_comment & ~profile.is_empty
    if profile.first_kinds[first] != Kind.TOTAL:
        may_end &= profile.first_kinds != Kind.TOTAL
    may_end[first] = True
    last = int(np.flatnonzero(may_end)[-1])
    is_spacing = profile.is_empty & (cells.widths < profile.width)
    is_kept = ~profile.is_comment & ~is_spacing
    return first + np.flatnonzero(is_kept[first : last + 1])


def _start_of_table(cells: Cells, profile: Profile) -> int:
    """Details above a table may look like data, but an empty line or a comment parts them from its heading."""
    last_data = np.flatnonzero(profile.is_data).max(initial=0)
    for row in np.flatnonzero(profile.is_heading[: min(last_data, _LONGEST_PREAMBLE)]).tolist()[::-1]:
        if row == 0 or profile.is_empty[row - 1] or profile.is_comment[row - 1]:
            return row
        if follows_empty_line(cells, row):
            return row
    return 0


def _first_dated_row(profile: Profile, candidates: Indices) -> int:
    """The first of the candidates, but for rows such as "Rate,100" or "date,1,2" above rows that start with dates."""
    is_labelled = profile.first_kinds[candidates] == Kind.LABEL
    labelled = int(is_labelled.sum())
    rest = candidates[labelled:]
    if len(rest) > labelled and (profile.first_kinds[rest] == Kind.OTHER_TEXT).all():
        return int(rest[0])
    return int(candidates[0])


def _counts_from_zero(cells: Cells, row: int, skip: int = 0) -> bool:
    """Whether a row's cells, after the first `skip`, are 0, 1, 2 and so on."""
    span = slice(cells.firsts[row] + skip, cells.firsts[row] + cells.widths[row])
    values = cells.values[span]
    is_whole = cells.kinds[span] == Kind.WHOLE
    return len(values) > 0 and bool(is_whole.all()) and np.array_equal(values, np.arange(len(values)))


def _without_numbered_header(cells: Cells, rows: Indices, width: int, doubts: list[str]) -> Indices:
    """With no index, pandas heads an array's columns with "0,1", and writes every float with a decimal mark."""
    if rows[0] != 0 or len(rows) < 2 or not _counts_from_zero(cells, 0):
        return rows
    body = slice(cells.firsts[1], None)
    if (cells.kinds[body] == Kind.WHOLE).any():
        return rows
    if width > 1:
        starts_times = (np.diff(cells.values[cells.firsts[rows]]) > 0).all()
        return rows if starts_times else rows[1:]
    # Programs that write a zero as 0 seldom write other numbers in full, as pandas does.
    digits = (_significant_digits(cells.spelling(cell)) for cell in cells.firsts[rows[1:_ROWS_SAMPLED]].tolist())
    if max(digits) > _SPREADSHEET_DIGITS:
        doubts.append("the 0 on line 1 was read as a sample; if it names the column, put a word in its place")
    return rows


def _significant_digits(number: str) -> int:
    mantissa = number.lower().partition("e")[0]
    return len(re.sub(r"[^0-9]", "", mantissa).lstrip("0"))


def _with_commented_rows(cells: Cells, profile: Profile, rows: Indices, doubts: list[str]) -> Indices:
    """A row such as "#3,1.5" is data where the first column holds labels. Elsewhere it was commented out."""
    headings = np.flatnonzero(profile.is_heading[: rows[0]])
    start = headings[-1] if len(headings) else rows[0]
    comments = np.flatnonzero(profile.is_comment)
    if profile.numeric[0] > 0 and cells.separator != WHITE_SPACE:
        is_row = (cells.widths[comments] == profile.width) & (profile.numbers[comments] == len(profile.numeric))
        has_labels = (profile.first_kinds[rows] != Kind.OTHER_TEXT).any()
        if has_labels:
            labelled = comments[is_row & (comments > start)]
            comments = np.setdiff1d(comments, labelled)
            rows = np.union1d(rows, labelled) if len(labelled) else rows

    if profile.width == 1 or len(headings):
        comments = comments[comments > start]
    may_fit = cells.widths[comments] >= profile.width
    for row in comments[may_fit][:_MOST_COMMENTS_CHECKED].tolist():
        pieces = uncommented(cells, row)
        if len(pieces) == profile.width and all(spells_number(pieces[column]) for column in profile.numeric):
            doubts.append(f"line {cells.line(row)} looks like a row of data, but was left out as a comment")
            break
    return rows


def uncommented(cells: Cells, row: int) -> list[str]:
    """The cells of a comment, without its mark."""
    line = cells.row_text(row).lstrip(_COMMENT_MARKS)
    if cells.separator == WHITE_SPACE:
        return line.split()
    return line.split(cells.separator)
