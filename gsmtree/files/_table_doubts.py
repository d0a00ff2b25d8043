"""Signs that a table means something other than what it was read as.

Each check leaves the reading as it is, and adds a sentence for a warning to the list `doubts`.
"""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._dialect import WHITE_SPACE
from gsmtree.files._table_cells import Cells, Indices
from gsmtree.files._table_columns import names_of
from gsmtree.files._table_numbers import Kind, is_number, spells_number
from gsmtree.files._table_rows import Layout

_FEWEST_SUMMED = 4
_LONGEST_LINE = 1000  # bytes that are looked at on each side of a quoted cell
_FEWEST_COMPARED = 8  # rows, for their range to say what a sample can be
_FAR = 5  # ranges of the other rows, from their middle
_ENDS_IN_ZERO_DECIMAL = re.compile(r"[0-9][.,]0$")
_MOST_SPELLINGS_CHECKED = 100
_LABEL_NAME = re.compile(r"(.*[ _])?(flag|label|class|id|status|code|marker|trigger)s?", re.I)
_NARROWEST_IMAGE = 16  # columns
_TALLEST_IMAGE = 4  # times its width; a recording has far more samples than channels


def check_broken_cells(cells: Cells, broken_cells: Sequence[tuple[int, int]], doubts: list[str]) -> None:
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
        columns = zip(first_line, second_line, strict=True)
        if any(_spells_number(upper) and _spells_number(lower) for upper, lower in columns):
            doubts.append(
                f"the quote on line {cells.text.line_number(start)} closes on line {cells.text.line_number(end)}, "
                "so what look like rows were read as one cell; remove the quotes if they are rows"
            )
            return


def _spells_number(piece: bytes) -> bool:
    return spells_number(piece.decode("latin-1").strip('"'))


def check_totals(cells: Cells, rows: Indices, chosen: Indices, doubts: list[str]) -> None:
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


def check_split_decimals(cells: Cells, layout: Layout, rows: Indices, doubts: list[str]) -> None:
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


def check_numbered_header(
    cells: Cells, layout: Layout, places: Indices, values: NDArray[np.float64], doubts: list[str]
) -> None:
    """Doubt a first row of whole numbers that may be the columns' names, such as years or wavelengths.

    `places` and `values`, of shape (samples, signals), are the signals' cells and what was read there.
    """
    if len(layout.above) or len(values) <= _FEWEST_COMPARED:
        return
    if (cells.kinds[places[0]] != Kind.WHOLE).any():
        return
    if _is_far_from_the_rest(values) or _is_the_only_whole_row(cells, places):
        row = int(layout.rows[0])
        doubts.append(
            f"line {cells.line(row)} ({cells.row_text(row)[:40]!r}) was read as data, but is unlike the "
            "other rows; if it names the columns, put a letter in each name"
        )


def _is_far_from_the_rest(values: NDArray[np.float64]) -> bool:
    """Whether the first sample of every signal lies far outside the range of its others."""
    lowest = np.fmin.reduce(values[1:], axis=0)
    highest = np.fmax.reduce(values[1:], axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        distances = np.abs(values[0] - (lowest + highest) / 2)
        is_far = distances > _FAR * (highest - lowest)
    return bool((is_far & (highest > lowest)).all())


def _is_the_only_whole_row(cells: Cells, places: Indices) -> bool:
    """Whether the other rows come from a program that would have written 7 as 7.0."""
    others = places[1:].ravel()
    if (cells.kinds[others] == Kind.WHOLE).any():
        return False
    round_numbers = others[cells.values[others] == np.rint(cells.values[others])]
    spellings = map(cells.spelling, round_numbers[:_MOST_SPELLINGS_CHECKED].tolist())
    return any(map(_ENDS_IN_ZERO_DECIMAL.search, spellings))


def check_labels(cells: Cells, layout: Layout, chosen: Indices, places: Indices, doubts: list[str]) -> None:
    """Doubt one of several signals whose name and whole numbers are those of flags or labels."""
    if len(chosen) == 1 or not len(layout.above):
        return
    for column, found in zip(chosen.tolist(), places.T, strict=True):
        if not any(map(_LABEL_NAME.fullmatch, names_of(cells, layout, column))):
            continue
        labels = np.unique(cells.values[found[is_number(cells.kinds[found])]])
        if len(labels) > 1 and (labels == np.rint(labels)).all():
            doubts.append(
                f"column {column + 1} looks like flags or labels, but was read as a signal; "
                "choose the signals with --column"
            )
            return


def check_image(layout: Layout, values: NDArray[np.float64], doubts: list[str]) -> None:
    """Doubt a table with no header whose `values` have the shape of a picture."""
    rows, columns = values.shape
    if not len(layout.above) and columns >= _NARROWEST_IMAGE and rows <= _TALLEST_IMAGE * columns:
        doubts.append(
            f"it was read as {columns} signals of {rows} samples; if it is an image, save it as a .npy "
            "or .tif file; if they are signals, a header says so"
        )
