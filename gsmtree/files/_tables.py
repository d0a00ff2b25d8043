"""1-D signals in CSV or text. A result is written into a copy of the text, so that all else in it stays as it was."""

import warnings
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from gsmtree.files._dialect import WHITE_SPACE, NoTable, find_separator
from gsmtree.files._stored import Format, Stored
from gsmtree.files._table_cells import Cells, Indices, split_cells
from gsmtree.files._table_columns import columns_of_single_row, named_columns, signal_columns
from gsmtree.files._table_marks import read_numbers
from gsmtree.files._table_numbers import Kind, is_number, is_text, parse
from gsmtree.files._table_rows import Layout, find_layout
from gsmtree.files._table_text import hide_quoted_separators, read_text
from gsmtree.files._table_writer import Template, write_table
from gsmtree.files._whole import FileError

_REST = "header, comments and other columns"
_FEWEST_SUMMED = 4
_LONGEST_LINE = 1000  # bytes that are looked at on each side of a quoted cell


def _read(stream: BinaryIO, columns: Sequence[str] = (), decimal: str | None = None) -> Stored:
    if decimal not in (None, ".", ","):
        raise FileError(f"the decimal mark must be '.' or ',', got {decimal!r}")
    # The warnings wait until the table has been read, so that a refusal comes alone.
    doubts: list[str] = []
    cells = _read_cells(stream, decimal, doubts)
    layout = find_layout(cells, doubts)
    rows, chosen = _choose(cells, layout, columns, doubts)

    places = cells.at(rows, chosen)
    if not places.size:
        raise NoTable
    _check_numbers(cells, places)
    if 1 in places.shape:
        places = places.reshape(-1, 1)
    wide_enough = rows[cells.widths[rows] > layout.numeric[-1]]
    values, has_comma = read_numbers(cells, places, cells.at(wide_enough, layout.numeric), decimal, doubts)
    if len(rows) > 1:
        _check_totals(cells, rows, chosen, doubts)
        _check_split_decimals(cells, layout, rows, doubts)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)

    template = Template(cells.text, cells.separator, cells.starts[places], cells.ends[places], values, has_comma)
    has_more = len(chosen) < layout.width or len(rows) < len(cells.firsts)
    tags = {_REST: True} if has_more else {}
    # The signal is a copy, so that a change made to it in place still shows against the template.
    if values.shape[1] == 1:
        return Stored(values.flatten(), None, tags=tags, style={"table": template})
    return Stored(values.copy(), -1, tags=tags, style={"table": template})


def _read_cells(stream: BinaryIO, decimal: str | None, doubts: list[str]) -> Cells:
    text = read_text(stream)
    unquoted, broken_cells = hide_quoted_separators(text.content)
    separator = find_separator(unquoted, text.encoding, decimal)
    cells = split_cells(text, unquoted, separator)
    _check_broken_cells(cells, broken_cells, doubts)
    return cells


def _choose(cells: Cells, layout: Layout, wanted: Sequence[str], doubts: list[str]) -> tuple[Indices, Indices]:
    """The rows and the columns of the signals."""
    rows = layout.rows
    if wanted:
        chosen = named_columns(cells, layout, wanted)
    elif len(rows) == 1:
        return rows, columns_of_single_row(cells, layout)
    else:
        _check_widths(cells, rows, int(layout.numeric[-1]) + 1, layout.width)
        chosen = signal_columns(cells, layout, doubts)
    if len(chosen) < layout.width:
        # A row that lacks even its time or label is spacing, and no gap.
        is_filled = cells.count_by_row(cells.kinds != Kind.EMPTY) > 0
        rows = rows[is_filled[rows]]
    _check_widths(cells, rows, int(chosen.max()) + 1, layout.width)
    return rows, chosen


def _check_widths(cells: Cells, rows: Indices, least: int, usual: int) -> None:
    """Refuse a row with fewer than `least` cells, or with anything beyond the `usual` number."""
    is_faulty = cells.widths[rows] < least
    if (cells.widths[rows] > usual).any():
        is_extra = (cells.columns() >= usual) & (cells.kinds != Kind.EMPTY)
        is_faulty |= cells.count_by_row(is_extra)[rows] > 0
    if is_faulty.any():
        row = int(rows[np.argmax(is_faulty)])
        hint = "; it has a quote that is not closed" if cells.row_text(row).count('"') % 2 else ""
        raise FileError(f"line {cells.line(row)} has {cells.widths[row]} columns, where most have {usual}{hint}")


def _check_numbers(cells: Cells, places: Indices) -> None:
    is_faulty = is_text(cells.kinds[places]) | np.isinf(cells.values[places])
    if is_faulty.any():
        cell = int(places.flat[np.argmax(is_faulty)])
        advice = "write plain digits, or leave the cell empty if it is missing"
        raise FileError(f"{cells.describe(cell)} is not a finite number; {advice}")


def _check_broken_cells(cells: Cells, broken_cells: Sequence[tuple[int, int]], doubts: list[str]) -> None:
    """Two stray quotes, such as ditto marks, make one cell of all the rows between them."""
    if not broken_cells:
        return
    separator = None if cells.separator == WHITE_SPACE else cells.separator.encode()
    openings = np.array([start for start, _ in broken_cells], cells.starts.dtype)
    rows = np.searchsorted(cells.starts[cells.firsts], openings, side="right") - 1
    content = cells.text.content
    for (start, end), row in zip(broken_cells, rows.tolist(), strict=True):
        if separator and content.find(separator, start, end) < 0:
            continue
        row_start = cells.starts[cells.firsts[row]]
        row_end = cells.ends[cells.firsts[row] + cells.widths[row] - 1]
        lines = content[max(row_start, start - _LONGEST_LINE) : min(row_end, end + _LONGEST_LINE)].splitlines()
        first_line = lines[0].split(separator)
        second_line = lines[1].split(separator)
        if len(first_line) != len(second_line):
            continue
        if any(parse(piece.decode("latin-1"))[0] >= Kind.WHOLE for piece in second_line):
            doubts.append(
                f"the quote on line {cells.text.line_number(start)} closes on line {cells.text.line_number(end)}, "
                "so what look like rows were read as one cell; remove the quotes if they are rows"
            )
            return


def _check_totals(cells: Cells, rows: Indices, chosen: Indices, doubts: list[str]) -> None:
    """Doubt a row among the data that is named as a total, or a last row that has a word for its date or is the sum."""
    first_kinds = cells.kinds[cells.firsts[rows]]
    is_total = first_kinds == Kind.TOTAL
    if is_total[0]:
        return  # With nothing above it to sum, the word is a label.
    is_total[-1] |= first_kinds[-1] == Kind.LABEL and (first_kinds[:-1] == Kind.OTHER_TEXT).all()
    if len(rows) > _FEWEST_SUMMED and not is_number(first_kinds[-1:])[0]:
        values = cells.values[cells.at(rows, chosen[:1])].ravel()
        with np.errstate(over="ignore", invalid="ignore"):
            is_sum = np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-4, atol=0)
        is_total[-1] |= is_sum and abs(values[-1]) > np.nanmax(np.abs(values[:-1]), initial=0)
    if is_total.any():
        line = cells.line(int(rows[np.argmax(is_total)]))
        doubts.append(f"line {line} looks like a total, but was read as data; remove it if it is one")


def _check_split_decimals(cells: Cells, layout: Layout, rows: Indices, doubts: list[str]) -> None:
    """Under the header "t,v", the row "0,1,5" may hold a decimal comma that should have been quoted."""
    if cells.separator != "," or not len(layout.above) or layout.numeric[-1] != layout.width - 1:
        return
    header_width = cells.widths[layout.above[-1]]
    has_row_names = cells.row_text(int(rows[0])).startswith('"')
    full_rows = rows[cells.widths[rows] >= layout.width]
    ends_whole = (cells.kinds[cells.firsts[full_rows] + layout.width - 1] == Kind.WHOLE).all()
    if 1 < header_width < layout.width and ends_whole and not has_row_names:
        doubts.append(
            f"the header names {header_width} columns, but the rows were read as {layout.width}; "
            "if some commas are decimal or thousands marks, save the table with another separator"
        )


TABLE = Format("text", (".csv", ".tsv", ".txt", ".dat"), (), _read, write_table, (_REST,), 1, None, None)
