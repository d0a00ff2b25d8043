"""Whether the points and commas in a table's numbers mark decimals or thousands.

A cell such as 1.460 can be read in two ways. The user's word settles it, or else the other cells of its column, or else
the other columns.
"""

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._table_cells import Cells, Indices
from gsmtree.files._table_numbers import Kind
from gsmtree.files._whole import FileError

_ADVICE = "pass --decimal , or --decimal . to say which is the decimal mark"


def read_numbers(
    cells: Cells, chosen: Indices, numeric: Indices, decimal: str | None, doubts: list[str]
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """The values of the `chosen` cells (samples, signals), and which signals have a decimal comma.

    The `numeric` cells are all that bear on the file's decimal mark. What stays in doubt adds a message to `doubts`.
    """
    kinds = cells.kinds[chosen]
    file_marks = _firm_marks(cells.kinds[numeric]) | _firm_marks(kinds)
    values = cells.values[chosen]
    marks = []
    for signal in range(chosen.shape[1]):
        mark = decimal or _decimal_mark(cells, chosen[:, signal], file_marks, doubts)
        contrary = Kind.COMMA if mark == "." else Kind.POINT
        is_contrary = kinds[:, signal] == contrary
        if is_contrary.any():
            cell = int(chosen[np.argmax(is_contrary), signal])
            raise FileError(f"{cells.describe(cell)} does not go with the decimal mark {mark!r} of its column")
        grouped = Kind.COMMA_OR_THOUSANDS if mark == "." else Kind.POINT_OR_THOUSANDS
        is_grouped = kinds[:, signal] == grouped
        values[is_grouped, signal] = np.rint(1000 * values[is_grouped, signal])
        marks.append(mark)
    if len(set(marks)) > 1:
        doubts.append("some columns were read with decimal commas and others with decimal points")
    return values, np.array(marks) == ","


def _firm_marks(kinds: NDArray[np.uint8]) -> set[str]:
    """The decimal marks of those cells that can be read in only one way."""
    return {mark for mark, kind in ((".", Kind.POINT), (",", Kind.COMMA)) if (kinds == kind).any()}


def _decimal_mark(cells: Cells, column: Indices, file_marks: set[str], doubts: list[str]) -> str:
    kinds = cells.kinds[column]
    if _firm_marks(kinds):
        return "." if (kinds == Kind.POINT).sum() >= (kinds == Kind.COMMA).sum() else ","

    commas = column[kinds == Kind.COMMA_OR_THOUSANDS]
    points = column[kinds == Kind.POINT_OR_THOUSANDS]
    wholes = column[kinds == Kind.WHOLE]
    if file_marks == {","}:
        return ","
    if len(commas):
        # Where other columns have decimal points, 987 beside 1,004 shows that the comma marks thousands.
        if file_marks == {"."} and len(wholes):
            return "."
        raise _may_mark_thousands(cells, commas, "comma")
    if not len(points) or file_marks == {"."}:
        return "."

    if file_marks or _suit_thousands(cells.values[points], cells.values[wholes]):
        raise _may_mark_thousands(cells, points, "point")
    if cells.separator == ";":
        # Spreadsheets part cells with semicolons in the countries whose points mark thousands.
        doubts.append(
            f"{cells.describe(int(points[0]))} was read with a decimal point, but it may mark thousands; {_ADVICE}"
        )
    return "."


def _suit_thousands(doubtful: NDArray[np.float64], wholes: NDArray[np.float64]) -> bool:
    """Whether whole numbers such as 987 lie nearer, in ratio, to 1004 than to 1.004."""
    largest = np.abs(wholes).max(initial=0)
    sizes = np.abs(doubtful)
    return bool(max(np.sqrt(1000) * sizes.min(), sizes.max()) < largest < 1000)


def _may_mark_thousands(cells: Cells, doubtful: Indices, mark_name: str) -> FileError:
    return FileError(f"{cells.describe(int(doubtful[0]))} has a {mark_name} that may mark thousands; {_ADVICE}")
