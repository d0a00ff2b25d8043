"""1-D signals in CSV or text. A result is written into a copy of the text, so that all else in it stays as it was."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._dialect import Dialect, NoTable, bare, decoded, is_comment
from gsmtree.files._stored import Format, Stored, check_size
from gsmtree.files._whole import FileError

_REST = "header, comments and other columns"
_AXIS_NAME = re.compile(
    r"(t|x|n|i|id|index|time|timestamp|date|year|sample|seconds?|frequency|wavelength)(\W|_|$)", re.I
)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
_LONGEST_PREAMBLE, _FEWEST_RISING = 100, 8


@dataclass(frozen=True)
class _Table:
    """The text, and where in it the values (rows, columns) stand."""

    lines: list[str]
    encoding: str
    dialect: Dialect
    rows: list[int]
    columns: list[int]
    values: NDArray


def _read(stream: BinaryIO, columns: Sequence[str] = (), decimal: str | None = None) -> Stored:
    decoded(stream.read(4096))  # a large file that is no text is refused from its start
    check_size((stream.seek(0, 2) // 2,), "as text it may hold")
    stream.seek(0)
    text, encoding = decoded(stream.read())
    lines = re.findall(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text)
    dialect = Dialect.of(lines, decimal)
    cells = {
        k: dialect.cells(line) for k, line in enumerate(lines) if line.strip("\ufeff").strip() and not is_comment(line)
    }
    numbers = {k: [dialect.number(cell) for cell in row] for k, row in cells.items()}
    numeric, width = _numeric_columns(numbers)
    rows = _data_rows(cells, numbers, numeric, width)
    above = [row for k, row in cells.items() if k < rows[0]] or [dialect.cells(lines[rows[0] - 1].lstrip("\ufeff#% "))]
    names = {j: [row[j] for row in above if j < len(row) and rows[0]] for j in range(width)}

    def column(j: int) -> NDArray:
        return np.array([numbers[k][j] if j < len(numbers[k]) else None for k in rows], float)

    chosen = [_named(name, names) for name in columns] or _signals({j: column(j) for j in numeric}, names)
    if len(chosen) < width:
        rows = [k for k in rows if any(cells[k])]
    for k in rows:
        _check_row(k, cells[k], numbers[k], chosen, width)
    if not columns and 1 < len(rows) < len(chosen):
        raise FileError(f"it has {len(chosen)} columns of only {len(rows)} values; put each signal in a column")
    values = np.stack([column(j) for j in chosen], axis=1)
    table = _Table(lines, encoding, dialect, rows, chosen, values)
    tags = {_REST: True} if len(chosen) < width or len(rows) < sum(bool(line.strip()) for line in lines) else {}
    signal = values.ravel() if 1 in values.shape else values
    return Stored(signal, None if signal.ndim == 1 else -1, tags=tags, style={"table": table})


def _numeric_columns(numbers: dict[int, list[float | None]]) -> tuple[list[int], int]:
    """The columns that hold more numbers than words, in the rows of the commonest width; and that width."""
    rows = [row for row in numbers.values() if any(n is not None and n == n for n in row)]
    if not rows:
        raise NoTable
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    counts = [(sum(n is not None and n == n for n in column), column.count(None)) for column in columns]
    if not (numeric := [j for j, (found, words) in enumerate(counts) if found and found >= words]):
        raise NoTable
    return numeric, width


def _data_rows(cells: dict[int, list[str]], numbers: dict[int, list], numeric: list[int], width: int) -> list[int]:
    """The lines from the end of the header to the last that holds anything but a total."""

    def is_blank(k: int) -> bool:
        return not any(cell.strip("-") if width > 1 else cell for cell in cells[k])  # as in a row of no units

    def is_data(k: int) -> bool:
        by_pandas = cells[k] == ["", *map(str, range(max(width - 1, 1)))]  # its names for an array's columns
        found = len(cells[k]) > numeric[-1] and all(numbers[k][j] is not None for j in numeric)
        return found and any(cells[k][j] for j in numeric) and not by_pandas and not is_blank(k)

    def is_heading(k: int) -> bool:
        return len(cells[k]) >= width > 1 and all(numbers[k][j] is None for j in numeric)

    # Details above a table may look like data, but an empty line parts them from its heading.
    headings = [k for k in cells if k < _LONGEST_PREAMBLE and is_heading(k) and not any(cells.get(k - 1, ()))]
    first = next((k for k in cells if k >= max(headings, default=0) and is_data(k)), None)
    if first is None:
        raise NoTable
    # Under a heading, a row with some numbers is data with a fault, and no second heading.
    heading = max((k for k in cells if k < first and is_heading(k)), default=first)
    first = min(k for k in cells if k == first or (heading < k < first and len(cells[k]) == width and not is_blank(k)))
    last = max(k for k, row in cells.items() if k == first or (any(row) and not _SUMMARY.fullmatch(row[0])))
    return [k for k in cells if first <= k <= last]


def _signals(columns: dict[int, NDArray], names: dict[int, list[str]]) -> list[int]:
    """The columns that are no time axis or index."""

    def is_axis(j: int, steps: NDArray) -> bool:
        if not len(steps) or not steps.any() or (steps.min() < 0 < steps.max()):
            return False
        even = np.ptp(steps) <= 0.02 * np.abs(steps).max()
        leads = j == 0 and len(steps) >= _FEWEST_RISING and steps.all()
        return bool(even or leads or any(_AXIS_NAME.match(name) for name in names[j]))

    with np.errstate(over="ignore", invalid="ignore"):
        steps = {j: np.diff(column[np.isfinite(column)]) for j, column in columns.items()}
        axes = [j for j in columns if is_axis(j, steps[j])][: len(columns) - 1]
        for j in axes:
            if np.abs(steps[j]).max() / 1.5 > np.median(np.abs(steps[j])):
                advice = "add a row with an empty value for each missing sample"
                warnings.warn(
                    f"column {j + 1} has uneven steps, but the rows are taken as even; {advice}", stacklevel=2
                )
    return [j for j in columns if j not in axes]


def _named(name: str, names: dict[int, list[str]]) -> int:
    for j, headings in names.items():
        if name.casefold() in map(str.casefold, headings):
            return j
    if name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    known = "".join(f"{headings[0]!r}, " for headings in names.values() if headings)
    raise FileError(f"it has no column {name!r}; give one of {known}or a number from 1 to {len(names)}")


def _check_row(k: int, cells: list[str], numbers: list[float | None], chosen: list[int], width: int) -> None:
    if len(cells) <= max(chosen) or any(cells[width:]):
        raise FileError(f"line {k + 1} has {len(cells)} columns, where most have {width}")
    for j in chosen:
        if (number := numbers[j]) is None or abs(number) == np.inf:
            advice = "write plain digits, or leave the cell empty if it is missing"
            raise FileError(f"line {k + 1}, column {j + 1}: {cells[j][:40]!r} is not a finite number; {advice}")


def _write(stream: BinaryIO, stored: Stored) -> None:
    table = stored.style.get("table")
    if table is None:
        stream.writelines(",".join(map(str, row)).encode() + b"\n" for row in stored.samples())
        return
    lines = list(table.lines)
    for k, old, new in zip(table.rows, table.values.tolist(), stored.values.reshape(table.values.shape), strict=True):
        line = lines[k].rstrip("\r\n")
        pieces = table.dialect.pieces(line)
        for j, before, after in zip(table.columns, old, new, strict=True):
            if after != before:
                pieces[2 * j] = _respelled(pieces[2 * j], str(after).replace(".", table.dialect.decimal), table.dialect)
        lines[k] = "".join(pieces) + lines[k][len(line) :]
    stream.write("".join(lines).encode(table.encoding))


def _respelled(cell: str, number: str, dialect: Dialect) -> str:
    """The cell with another number, and the same quotes and spaces."""
    number = f'"{number}"' if dialect.separator in number and '"' not in cell else number
    return cell.replace(bare(cell), number, 1) if bare(cell) else re.sub(r'(?<=")|$', number, cell, count=1)


TABLE = Format("text", (".csv", ".tsv", ".txt", ".dat"), (), _read, _write, (_REST,), 1, None, None)
