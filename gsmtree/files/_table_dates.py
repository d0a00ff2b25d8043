"""Dates as a table's time axis: numbers such as 20260131, and text such as 2026-01-31 10:00."""

import re

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._table_cells import BATCH_CELLS, Cells, Indices, fixed_width

UNEVEN = "has uneven steps, but the rows are taken as even; add a row with an empty value for each missing sample"

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?Z?")
_UP_TO_SECONDS = len("2026-01-31 10:00:00")
_COLUMNS_SEARCHED = 3  # An index and a label may come before the dates.
_LONGEST_STEP = 7  # times the usual one, so that the weekends and holidays of working days pass
_FIRST_YEAR = 1600
_LAST_YEAR = 2400


def as_elapsed(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Count dates such as 20260131 in days, and 202601 in months. Other `times` stay as they are."""
    if (times != np.rint(times)).any():
        return times
    months = _months(times)
    if months is not None:
        return months.astype(float)

    months = _months(times // 100)
    days = times % 100
    if months is None or days.min() < 1 or days.max() > 31:
        return times
    return months.astype("datetime64[D]").astype(float) + days


def _months(numbers: NDArray[np.float64]) -> NDArray[np.datetime64] | None:
    """The months that whole numbers such as 202601 stand for, or None if any is no month."""
    years, months = np.divmod(numbers, 100)
    if years.min() < _FIRST_YEAR or years.max() > _LAST_YEAR or months.min() < 1 or months.max() > 12:
        return None
    since_1970 = 12 * (years - 1970) + months - 1
    return since_1970.astype(int).astype("datetime64[M]")


def check_dates(cells: Cells, rows: Indices, doubts: list[str]) -> None:
    """Doubt `rows` whose ISO dates are out of order, or leave out a long stretch."""
    column = _column_of_dates(cells, rows)
    if column is None:
        return
    steps = np.diff(_seconds(cells, cells.firsts[rows] + column))
    steps = steps[steps != 0]  # A fast logger writes several rows in each second.
    if not len(steps):
        return

    if steps.min() < 0 < steps.max():
        doubts.append(
            f"the dates in column {column + 1} are out of order, but the rows are taken as they stand; "
            "sort them, and give each signal a column of its own"
        )
    elif np.abs(steps).max() > _LONGEST_STEP * np.median(np.abs(steps)):
        doubts.append(f"column {column + 1} {UNEVEN}")


def _column_of_dates(cells: Cells, rows: Indices) -> int | None:
    first = int(cells.firsts[rows[0]])
    for column in range(min(int(cells.widths[rows].min()), _COLUMNS_SEARCHED)):
        if _ISO_DATE.fullmatch(cells.spelling(first + column)):
            return column
    return None


def _seconds(cells: Cells, dates: Indices) -> NDArray[np.int64]:
    """The times in the cells `dates` that are not empty, since 1970. There are none if any is no date."""
    batches = []
    for first in range(0, len(dates), BATCH_CELLS):
        batch = dates[first : first + BATCH_CELLS]
        spellings, _ = fixed_width(cells.text.content, cells.starts[batch], cells.ends[batch])
        bare = np.strings.strip(spellings, b' \t"Z').astype(f"S{_UP_TO_SECONDS}")
        try:
            # From str, since NumPy can crash on a long array of bytes that holds a faulty date.
            times = np.array(bare.astype(str).tolist(), "datetime64[s]")
        except ValueError:
            return np.zeros(0, np.int64)
        batches.append(times[~np.isnat(times)].astype(np.int64))
    return np.concatenate(batches)
