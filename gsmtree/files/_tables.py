"""1-D signals in CSV or text.

Reading goes from the text to its separator, its cells, its rows of data, its columns of signals, and
last their numbers. A result is written into a copy of the text, so that all else in it stays as it was.
"""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import BinaryIO

import numpy as np

from gsmtree.files._dialect import NoTable, find_separator
from gsmtree.files._stored import Format, Stored
from gsmtree.files._table_cells import Cells, Indices, split_cells
from gsmtree.files._table_columns import columns_of_single_row, named_columns, signal_columns
from gsmtree.files._table_dates import check_dates
from gsmtree.files._table_doubts import (
    check_broken_cells,
    check_image,
    check_labels,
    check_numbered_header,
    check_split_decimals,
    check_totals,
)
from gsmtree.files._table_marks import read_numbers
from gsmtree.files._table_numbers import Kind, is_text
from gsmtree.files._table_rows import Layout, find_layout
from gsmtree.files._table_text import hide_quoted_separators, read_text
from gsmtree.files._table_writer import Template, write_table
from gsmtree.files._whole import FileError

_REST = "header, comments and other columns"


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
        check_totals(cells, rows, chosen, doubts)
        check_split_decimals(cells, layout, rows, doubts)
        check_numbered_header(cells, layout, places, values, doubts)
        check_dates(cells, rows, doubts)
        if not columns:
            check_labels(cells, layout, chosen, places, doubts)
            check_image(layout, values, doubts)
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)

    starts = cells.starts[places]
    ends = cells.ends[places]
    template = Template(cells.text, cells.separator, starts, ends, values, has_comma, decimal)
    has_more = len(chosen) < layout.width or len(rows) < len(cells.firsts)
    tags = {_REST: True} if has_more else {}
    # The signal is a copy, so that a change made to it in place still shows against the template.
    if values.shape[1] == 1:
        return Stored(values.flatten(), None, tags=tags, style={"table": template})
    return Stored(values.copy(), -1, tags=tags, style={"table": template})


def read_matrix(stream: BinaryIO, decimal: str | None) -> Stored:
    """Several rows and columns with no header, as one picture. Any other table is read as signals."""
    doubts: list[str] = []
    cells = _read_cells(stream, decimal, doubts)
    is_comment = cells.kinds[cells.firsts] == Kind.COMMENT
    rows = np.flatnonzero(~is_comment & (cells.count_by_row(cells.kinds != Kind.EMPTY) > 0))
    has_header = len(rows) > 0 and cells.count_by_row(is_text(cells.kinds))[rows[0]] > 0
    if len(rows) < 2 or has_header or cells.widths[rows].max() < 2:
        stream.seek(0)
        return _read(stream, decimal=decimal)

    rows = rows[0] + np.flatnonzero(~is_comment[rows[0] : rows[-1] + 1])  # a row of empty cells among them is a gap
    width = int(cells.columns()[np.repeat(~is_comment, cells.widths) & (cells.kinds != Kind.EMPTY)].max()) + 1
    _check_widths(cells, rows, width, int(np.median(cells.widths[rows])))
    places = cells.at(rows, np.arange(width))
    _check_numbers(cells, places)
    values, _ = read_numbers(cells, places, places, decimal, doubts)
    if np.array_equal(values[0], np.arange(width)):  # as pandas heads its columns
        doubts.append("its first row counts from 0, but was read as data; remove it if it is a header")
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)
    return Stored(values)


def _read_cells(stream: BinaryIO, decimal: str | None, doubts: list[str]) -> Cells:
    text = read_text(stream)
    unquoted, broken_cells = hide_quoted_separators(text.content)
    separator = find_separator(unquoted, text.encoding, decimal)
    cells = split_cells(text, unquoted, separator)
    check_broken_cells(cells, broken_cells, doubts)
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


TABLE = Format(
    name="text",
    suffixes=(".csv", ".txt", ".dat"),
    signatures=(),
    read=_read,
    write=write_table,
    holds=(_REST,),
    ndim=1,
    channels=None,
    depths=None,
)
TAB_SEPARATED = TABLE._replace(suffixes=(".tsv",), write=partial(write_table, separator=b"\t"))
