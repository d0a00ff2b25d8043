"""A table's text with several rows in place of each: times are spread over them, and other cells are repeated."""

import dataclasses
import math
import re
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._stored import check_size
from gsmtree.files._table_cells import Cells, Indices, split_cells
from gsmtree.files._table_dates import as_elapsed
from gsmtree.files._table_marks import read_numbers
from gsmtree.files._table_numbers import Kind, is_number
from gsmtree.files._table_text import Text, hide_quoted_separators
from gsmtree.files._table_writer import Template, respelled
from gsmtree.files._whole import FileError

_LINE_BREAK = re.compile(rb"\r\n|\r|\n")
_NUMBER = re.compile(rb"(?<![\w.^/-])\d")  # as in a sampling rate or a total, but not in a name such as ch1
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d(?P<separator>[ T])\d\d:\d\d(:\d\d(\.\d{1,6})?)?(?P<zone>Z?)")
_DIGITS_OF_STEP = 7  # to which new times are rounded
_MOST_COLUMNS_NAMED = 8


class _Times(NamedTuple):
    """A column's new cells, with decimal points, and whether those are to be written as commas."""

    spellings: list[bytes]
    has_decimal_comma: bool


def upsampled_table(template: Template, factor: int, lost: list[str]) -> Template:
    """The text into which an upsampled signal is written.

    Parameters
    ----------
    template
        The input's.
    factor
        How many rows each row of data becomes.
    lost
        The names of what cannot follow are added to it.

    Returns
    -------
    Template
        A sample is the mean of those that replace it, so their times are centred on its own. A warning names the
        columns that are only repeated.
    """
    size = factor * len(template.text.content)
    check_size((size // 2,), f"upsampling by {factor} would give text of {size:,} bytes, which counts as")
    cells = _cells_of(template.text, template.separator)
    places = np.searchsorted(cells.starts, template.starts)
    rows = np.searchsorted(cells.firsts, places[:, 0], side="right") - 1
    if len(rows) > 1 and rows[0] == rows[-1]:
        return _upsampled_row(template, cells, factor, lost)
    signal_columns = places[0] - cells.firsts[rows[0]]

    times_by_column = _new_times(template, cells, rows, signal_columns, factor)
    _warn_of_copies(cells, rows, [*signal_columns, *times_by_column], factor)

    new_cells = _cells_of(_with_rows_repeated(cells, rows, factor), template.separator)
    if len(new_cells.firsts) != len(cells.firsts) + (factor - 1) * len(rows):
        raise FileError("its rows cannot be repeated, as they have quotes that are not closed")
    first_copies = rows + (factor - 1) * np.arange(len(rows))
    new_rows = np.add.outer(first_copies, np.arange(factor)).ravel()

    for column, times in times_by_column.items():
        text = _with_times(new_cells, new_cells.firsts[new_rows] + column, times)
        new_cells = _cells_of(text, template.separator)
    return _template_at(template, new_cells, new_cells.at(new_rows, signal_columns), factor)


def _cells_of(text: Text, separator: str) -> Cells:
    unquoted, _ = hide_quoted_separators(text.content)
    return split_cells(text, unquoted, separator)


def _template_at(old: Template, cells: Cells, places: Indices, factor: int) -> Template:
    values = np.repeat(old.values, factor, axis=0)
    return dataclasses.replace(
        old, text=cells.text, starts=cells.starts[places], ends=cells.ends[places], values=values
    )


def _line_break(content: bytes) -> bytes:
    found = _LINE_BREAK.search(content)
    return b"\n" if found is None else found[0]


def _upsampled_row(template: Template, cells: Cells, factor: int, lost: list[str]) -> Template:
    """A signal in one row stays in one row. Whatever stood above or beside its cells would no longer line up."""
    content = template.text.content
    if template.starts.size < len(cells.starts):
        lost.append("text around the row")
    samples = [content[start:end] for start, end in zip(template.starts.flat, template.ends.flat, strict=True)]
    line = template.separator.encode().join(sample for sample in samples for _ in range(factor))
    text = dataclasses.replace(template.text, content=line + _line_break(content))
    new_cells = _cells_of(text, template.separator)
    return _template_at(template, new_cells, np.arange(factor * len(samples))[:, None], factor)


def _new_times(
    template: Template, cells: Cells, rows: Indices, signal_columns: Indices, factor: int
) -> dict[int, _Times]:
    """The new times for each column that is no signal, and holds numbers or timestamps that only rise or only fall."""
    times_by_column: dict[int, _Times] = {}
    if len(rows) < 2:
        return times_by_column
    signals = cells.at(rows, signal_columns)
    for column in np.setdiff1d(np.arange(cells.widths[rows].min()), signal_columns).tolist():
        places = cells.firsts[rows] + column
        if is_number(cells.kinds[places]).all():
            values, has_comma = read_numbers(cells, places[:, None], signals, template.decimal, doubts=[])
            takes_comma = bool(has_comma[0] or template.has_decimal_comma.all())
            times = _Times(_spread_numbers(values[:, 0], factor), takes_comma)
        else:
            times = _Times(_spread_timestamps(cells, places, factor), has_decimal_comma=False)
        if times.spellings:
            times_by_column[column] = times
    return times_by_column


def _spread_numbers(times: NDArray[np.float64], factor: int) -> list[bytes]:
    """The new times, or none if these numbers cannot be spread."""
    if not _runs_one_way(times):
        return []
    if not np.array_equal(as_elapsed(times), times):  # dates such as 20260131, which have no halves
        return []
    new_times = _centred(times, factor)
    if not _runs_one_way(new_times):  # a float has too few digits to part them
        return []
    decimals = _DIGITS_OF_STEP - math.floor(math.log10(np.abs(np.diff(new_times)).min()))
    return [b"%r" % round(time, decimals) for time in new_times.tolist()]


def _spread_timestamps(cells: Cells, places: Indices, factor: int) -> list[bytes]:
    """The new times in the style of the first cell, or none unless the cells are ISO dates with a time of day."""
    first = _TIMESTAMP.fullmatch(cells.spelling(int(places[0])))
    if first is None:
        return []
    spellings = [cells.spelling(place) for place in places.tolist()]
    if not all(map(_TIMESTAMP.fullmatch, spellings)):
        return []
    try:
        stamps = np.array([spelling.removesuffix("Z") for spelling in spellings], "datetime64[us]")
    except ValueError:  # such as a 30th of February
        return []
    elapsed = (stamps - stamps[0]).astype(float)
    new_elapsed = np.rint(_centred(elapsed, factor))
    if not (_runs_one_way(elapsed) and _runs_one_way(new_elapsed)):
        return []

    new_stamps = stamps[0] + new_elapsed.astype("timedelta64[us]")
    for dtype in "datetime64[ms]", "datetime64[s]":  # no more decimals than are needed
        if (new_stamps.astype(dtype) == new_stamps).all():
            new_stamps = new_stamps.astype(dtype)
    texts = new_stamps.astype(str).tolist()
    return [(text.replace("T", first["separator"]) + first["zone"]).encode() for text in texts]


def _runs_one_way(times: NDArray[np.float64]) -> bool:
    rises = (times[1:] > times[:-1]).all()
    falls = (times[1:] < times[:-1]).all()
    return bool(np.isfinite(times).all() and (rises or falls))


def _centred(times: NDArray[np.float64], factor: int) -> NDArray[np.float64]:
    """`factor` times around each of these, spaced by its shorter step, so that none falls in a break in the record."""
    steps = np.diff(times)
    before = np.abs(np.append(steps[0], steps))
    after = np.abs(np.append(steps, steps[-1]))
    new_steps = np.sign(steps[0]) * np.minimum(before, after) / factor
    offsets = np.arange(factor) - (factor - 1) / 2
    return (times[:, None] + new_steps[:, None] * offsets).ravel()


def _row_spans(cells: Cells, rows: Indices) -> list[tuple[int, int]]:
    """Where each of the rows starts and ends in the text."""
    starts = cells.starts[cells.firsts[rows]]
    ends = cells.ends[cells.firsts[rows] + cells.widths[rows] - 1]
    return list(zip(starts.tolist(), ends.tolist(), strict=True))


def _with_rows_repeated(cells: Cells, rows: Indices, factor: int) -> Text:
    content = cells.text.content
    line_break = _line_break(content)
    pieces = []
    position = 0
    for start, end in _row_spans(cells, rows):
        before = content[position:start]
        indent = before[len(before.rstrip(b" \t")) :]
        pieces.append(before)
        pieces.append((line_break + indent).join([content[start:end]] * factor))
        position = end
    pieces.append(content[position:])
    return dataclasses.replace(cells.text, content=b"".join(pieces))


def _with_times(cells: Cells, places: Indices, times: _Times) -> Text:
    """The text with these times in the cells at `places`."""
    content = cells.text.content
    starts = cells.starts[places].tolist()
    ends = cells.ends[places].tolist()
    pieces = []
    position = 0
    for start, end, spelling in zip(starts, ends, times.spellings, strict=True):
        pieces.append(content[position:start])
        pieces.append(respelled(content[start:end], spelling, times.has_decimal_comma, cells.separator))
        position = end
    pieces.append(content[position:])
    return dataclasses.replace(cells.text, content=b"".join(pieces))


def _warn_of_copies(cells: Cells, rows: Indices, revised_columns: list[int], factor: int) -> None:
    is_data = np.zeros(len(cells.firsts), bool)
    is_data[rows] = True
    is_filled = np.repeat(is_data, cells.widths) & (cells.kinds != Kind.EMPTY)
    repeated = np.setdiff1d(cells.columns()[is_filled], revised_columns)
    if len(repeated):
        names = ", ".join(str(column + 1) for column in repeated[:_MOST_COLUMNS_NAMED])
        more = " and more" if len(repeated) > _MOST_COLUMNS_NAMED else ""
        warnings.warn(f"each cell of column {names}{more} is repeated in {factor} rows, as it stands", stacklevel=2)

    for start, end in _row_spans(cells, np.flatnonzero(~is_data)):
        if _NUMBER.search(cells.text.content, start, end):
            line = cells.text.line_number(start)
            warnings.warn(
                f"line {line} and any other header or comment is copied as it stands; a rate, a count or a total "
                "there is that of the input",
                stacklevel=2,
            )
            return
