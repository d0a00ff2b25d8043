"""Which columns of a table are signals, and which are times, indices or text."""

import re
from collections.abc import Sequence
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._dialect import WHITE_SPACE
from gsmtree.files._table_cells import Cells, Indices
from gsmtree.files._table_dates import UNEVEN, as_elapsed
from gsmtree.files._table_numbers import Kind, bare, is_gap, is_number, is_text, spells_number
from gsmtree.files._table_rows import Layout, uncommented
from gsmtree.files._whole import FileError

_TIME_NAME = re.compile(
    r"(?-i:t)(\s*[(\[/].*|_[mun]?s)?$|"
    r"(time|timestamp|datetime|date|year|index|seconds?|elapsed|epoch|millis|zeit\w*|temps|tiempo|unnamed: 0)(\W|_|$)",
    re.I,
)
# These may name an axis, but also a signal.
_AXIS_NAME = re.compile(
    r"(t|x|n|i|id|sample|step|frame|sequence|s|ms|sec|days?|hours?|minutes?|"
    r"freq|frequency|wavelength|wavenumber|depth|distance|energy)(\W|_|$)",
    re.I,
)
_CALENDAR_NAME = re.compile(r"year|month|day|hour|minute|second", re.I)
_NOTES_NAME = re.compile(r"note|comment|remark|flag|label|event|marker|annotation|unnamed", re.I)
_OTHER_NAME = re.compile(r"[,;|\t]")
_FEWEST_RISING = 8  # Fewer samples of a noisy signal may well rise by chance.
_EVEN_TO = 0.02
_MOST_NAMES_SHOWN = 20


class _Evidence(IntEnum):
    """How strongly a column shows itself to be a time axis or an index."""

    NONE = 0
    WEAK = 1  # It only rises or only falls, as a signal may too.
    FAIR = 2  # That is enough, unless the table has another axis.
    FIRM = 3


def names_of(cells: Cells, layout: Layout, column: int) -> list[str]:
    """What stands above a column, from the top down."""
    names = []
    for row in layout.above.tolist():
        first = int(cells.firsts[row])
        width = int(cells.widths[row])
        if cells.kinds[first] == Kind.COMMENT:
            names += [bare(name) for name in uncommented(cells, row)[column : column + 1]]
        elif layout.width == 1:
            names += [bare(cells.row_text(row)), cells.spelling(first)]
        elif row == layout.above[-1] and width == layout.width - 1 and _starts_with_row_names(cells, layout):
            names.append(cells.spelling(first + column - 1) if column else "")
        elif column < width:
            names.append(cells.spelling(first + column))
    return names


def _starts_with_row_names(cells: Cells, layout: Layout) -> bool:
    """R writes each row's name in quotes, and gives that column no cell in the header."""
    start = int(cells.starts[cells.firsts[layout.rows[0]]])
    return cells.text.content.startswith(b'"', start)


def named_columns(cells: Cells, layout: Layout, wanted: Sequence[str]) -> Indices:
    """The columns with these names, or these numbers counted from 1."""
    return np.array([_named_column(cells, layout, name) for name in wanted])


def _named_column(cells: Cells, layout: Layout, name: str) -> int:
    if len(layout.above):
        for column in range(layout.width):
            if name.casefold() in map(str.casefold, names_of(cells, layout, column)):
                return column
    if name.isdecimal() and 1 <= int(name) <= layout.width:
        return int(name) - 1
    headings = (names_of(cells, layout, column) for column in range(min(layout.width, _MOST_NAMES_SHOWN)))
    known = "".join(f"{names[0][:40]!r}, " for names in headings if names)
    raise FileError(f"it has no column {name!r}; give one of {known}or a number from 1 to {layout.width}")


def columns_of_single_row(cells: Cells, layout: Layout) -> Indices:
    """All the cells of a signal that is written as one row, but for labels and times before it and notes after it."""
    first = int(cells.firsts[layout.rows[0]])
    kinds = cells.kinds[first : first + cells.widths[layout.rows[0]]]
    is_sample = (kinds != Kind.EMPTY) & (~is_text(kinds) | (kinds == Kind.QUANTITY))
    if not is_sample.any():
        raise FileError("its only row holds no numbers")
    start = int(np.argmax(is_sample))
    end = len(kinds) - int(np.argmax(is_sample[::-1]))
    names = names_of(cells, layout, start)
    if is_number(kinds)[start] and layout.width > 1 and _names_times(names, start):
        if end == start + 1 or is_gap(kinds[start + 1 : end]).all():
            raise _only_times(start)
        start += 1
    columns = np.arange(start, end, dtype=cells.firsts.dtype)
    if len(layout.above) and cells.widths[layout.above[-1]] == len(kinds):
        return columns[~is_text(kinds[start:end])]  # Under a header, any column may be one of text.
    return columns


def signal_columns(cells: Cells, layout: Layout, doubts: list[str]) -> Indices:
    """The numeric columns that are no time axis or index. What is left out in doubt adds a message to `doubts`."""
    rows = layout.rows
    # A table with far more columns than rows is refused at once, before each of its columns is looked at.
    _check_orientation(len(rows), len(layout.numeric) // 2)
    numeric = layout.numeric.tolist()
    names = {column: names_of(cells, layout, column) for column in numeric}
    evidence = {column: _axis_evidence(_values(cells, rows, column), names[column], column) for column in numeric}

    strongest = max(evidence.values())
    axes = [column for column in numeric if evidence[column] == _Evidence.FIRM]
    if _Evidence.NONE < strongest < _Evidence.FIRM:
        axes = [max(numeric, key=lambda column: evidence[column])]
    calendar = [column for column in numeric if any(_CALENDAR_NAME.fullmatch(name) for name in names[column])]
    if len(calendar) > 1:
        axes = [column for column in axes if column not in calendar]
    else:
        calendar = []

    signals = [column for column in numeric if column not in axes + calendar]
    if not signals or len(numeric) == 1:
        last = numeric[-1]
        if _values_are_absent(cells, layout, last, names[last], evidence[last]):
            raise _only_times(last)
        _check_lone_column(layout, last, names[last], evidence[last], doubts)
        signals = [last]
        axes = [column for column in axes if column != last]
    _check_orientation(len(rows), len(signals))

    for column in axes:
        _check_axis(cells, rows, column, evidence[column], doubts)
    for column in signals:
        if len(signals) > 1 and not axes and _names_times(names[column], column):
            doubts.append(
                f"column {column + 1} is named like a time axis, but is out of order, so it was read as a signal; "
                "sort the rows, or choose the signals with --column"
            )
    _check_other_columns(cells, layout, doubts)
    return np.array(signals)


def _values(cells: Cells, rows: Indices, column: int) -> NDArray[np.float64]:
    """A column's finite values."""
    found = cells.firsts[rows] + column
    values = cells.values[found]
    kinds = cells.kinds[found]
    # An index may run 998, 999, 1.000.
    for grouped, firm in ((Kind.POINT_OR_THOUSANDS, Kind.POINT), (Kind.COMMA_OR_THOUSANDS, Kind.COMMA)):
        if (kinds == Kind.WHOLE).any() and not (kinds == firm).any():
            values[kinds == grouped] *= 1000
    return values[np.isfinite(values)]


def _names_times(names: Sequence[str], column: int) -> bool:
    is_unnamed_index = column == 0 and len(names) > 0 and not any(names)  # pandas and R write such a column.
    return is_unnamed_index or any(_TIME_NAME.match(name) for name in names)


def _steps(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The differences of the values, in units that cannot overflow."""
    return np.diff(values / 4)


def _axis_evidence(values: NDArray[np.float64], names: Sequence[str], column: int) -> _Evidence:
    steps = _steps(values)
    if not steps.any() or steps.min() < 0 < steps.max():
        return _Evidence.NONE
    if _names_times(names, column):
        return _Evidence.FIRM

    sizes = np.abs(steps)
    is_long = len(steps) >= _FEWEST_RISING
    is_even = np.ptp(sizes) <= _EVEN_TO * sizes.max()
    has_axis_name = any(_AXIS_NAME.match(name) for name in names)
    if is_even and (is_long or (has_axis_name and column == 0)):
        return _Evidence.FIRM
    if has_axis_name:
        return _Evidence.FAIR if column == 0 or is_even else _Evidence.NONE
    if is_even and len(steps) > 1:
        return _Evidence.FAIR
    if column != 0 or not steps.all():
        return _Evidence.NONE
    if len(steps) == 1:
        return _Evidence.FAIR if values[0] in (0, 1) else _Evidence.NONE
    if not is_long:
        return _Evidence.NONE
    return _Evidence.FAIR if _is_free_of_noise(values, sizes) else _Evidence.WEAK


def _is_free_of_noise(values: NDArray[np.float64], sizes: NDArray[np.float64]) -> bool:
    """Whether the steps change smoothly, as a spectrum's do, or are those of a rounded or a Unix clock."""
    is_smooth = (np.abs(np.diff(sizes)) <= _EVEN_TO * sizes[1:]).all()
    from_either_size = np.minimum(sizes - sizes.min(), sizes.max() - sizes)
    is_rounded = (from_either_size <= _EVEN_TO * sizes.min()).all()
    is_clock = values.min() > 1e9 and sizes.max() < 1e-3 * values.min()
    return bool(is_smooth or is_rounded or is_clock)


def _values_are_absent(cells: Cells, layout: Layout, column: int, names: Sequence[str], evidence: _Evidence) -> bool:
    """Whether the last numeric column, which looks like an axis, is that of another column that holds no numbers."""
    has_other_name = False
    if len(layout.above):
        header = int(layout.above[-1])
        if cells.separator == WHITE_SPACE:
            has_other_name = layout.width == 1 and _OTHER_NAME.search(cells.row_text(header)) is not None
        else:
            has_other_name = cells.widths[header] > layout.width
    has_empty_column = bool((layout.numbers + layout.words == 0).any())
    if evidence == _Evidence.NONE:
        has_named_column = any(names_of(cells, layout, layout.width - 1))
        return _names_times(names, column) and has_empty_column and has_named_column and column < layout.width - 1
    if _names_times(names, column) or any(_AXIS_NAME.match(name) for name in names):
        return layout.width > column + 1 or has_other_name or has_empty_column
    later = slice(column + 1, None)
    lacks_values = (layout.words[later] == 0) | (layout.quantities[later] + layout.numbers[later] > 0)
    return evidence >= _Evidence.FAIR and bool(lacks_values.any())


def _check_lone_column(
    layout: Layout, column: int, names: Sequence[str], evidence: _Evidence, doubts: list[str]
) -> None:
    """Doubt the only candidate for a signal, if it runs one way under the name of a time or beside an empty column."""
    is_beside_empty_column = bool((layout.numbers + layout.words == 0)[column:].any()) and len(layout.above) > 0
    is_named_as_time = any(_TIME_NAME.match(name) for name in names)
    if evidence > _Evidence.NONE and (is_named_as_time or is_beside_empty_column):
        doubts.append(
            f"column {column + 1} looks like times, but was read as the signal, since no other holds one; "
            f"if it is the signal, --column {column + 1} says so"
        )


def _only_times(column: int) -> FileError:
    return FileError(
        f"its only numbers look like times or an index (column {column + 1}), and the other columns are empty or "
        f"hold text; if that column is the signal, pass --column {column + 1}"
    )


def _check_orientation(rows: int, columns: int) -> None:
    if rows < columns:
        raise FileError(f"it has {columns} or more columns of only {rows} values; put each signal in a column")


def _check_axis(cells: Cells, rows: Indices, column: int, evidence: _Evidence, doubts: list[str]) -> None:
    times = as_elapsed(_values(cells, rows, column))
    sizes = np.abs(_steps(times))
    messages = []
    if sizes.max() / 1.5 > np.median(sizes):
        messages.append(f"column {column + 1} {UNEVEN}")
    if evidence == _Evidence.WEAK:
        advice = "if it is a signal, name every signal with --column"
        messages.append(f"column {column + 1} runs one way, so it was taken for a time axis and left alone; {advice}")
    if messages:
        doubts.append("; and ".join(messages))

    found = cells.firsts[rows] + column
    words = found[is_text(cells.kinds[found])]
    if len(words):
        doubts.append(f"{cells.describe(int(words[0]))} is no time or index, but its row was read as data")


def _check_other_columns(cells: Cells, layout: Layout, doubts: list[str]) -> None:
    """Doubt the first column that was left out though it holds some numbers, and the first that is named but empty."""
    is_other = np.ones(layout.width, bool)
    is_other[layout.numeric] = False
    # A column of notes may hold a number here and there.
    is_partly_numeric = is_other & (10 * (layout.numbers + layout.quantities) >= len(layout.rows))
    for column in np.flatnonzero(is_partly_numeric)[:_MOST_NAMES_SHOWN].tolist():
        found = cells.firsts[layout.rows[cells.widths[layout.rows] > column]] + column
        words = found[is_text(cells.kinds[found])]
        if len(words) and not _names_times(names_of(cells, layout, column), column):
            doubts.append(f"{cells.describe(int(words[0]))} is not a plain number, so its column was left alone")

    is_empty = is_other & (layout.numbers + layout.words == 0)
    for column in np.flatnonzero(is_empty)[:_MOST_NAMES_SHOWN].tolist():
        names = names_of(cells, layout, column)
        holds_setting = any(spells_number(name) for name in names[1:])  # "Increment" stands above 1e-5.
        is_meant = (any(names[-1:]) and not holds_setting) or layout.marked_gaps[column] > 0
        if is_meant and not any(_NOTES_NAME.search(name) for name in names):
            doubts.append(f"column {column + 1} has no values, so it was left alone")
