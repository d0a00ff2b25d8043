"""Writing signals as text: into the cells that they were read from, or else as plain columns."""

from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._stored import Stored
from gsmtree.files._table_cells import BATCH_CELLS, Indices
from gsmtree.files._table_numbers import PADDING
from gsmtree.files._table_text import Text

_AROUND_NUMBER = f'{PADDING}"'.encode()


@dataclass(frozen=True)
class Template:
    """A table's text, and where in it the signals stand.

    Attributes
    ----------
    text, separator
        The whole table, and what parts its cells.
    starts, ends : (samples, signals)
        Where each sample's cell stands in the text's content.
    values : (samples, signals)
        What was read there.
    has_decimal_comma : (signals,)
        Whether a signal's numbers are written as 1,5.
    decimal
        The decimal mark that the reader was told, if any.
    """

    text: Text
    separator: str
    starts: Indices
    ends: Indices
    values: NDArray[np.float64]
    has_decimal_comma: NDArray[np.bool_]
    decimal: str | None = None


def write_table(stream: BinaryIO, stored: Stored, separator: bytes = b",") -> None:
    """Write the values into a copy of the table that they came from, or as columns parted by `separator`."""
    values = stored.values
    if values.dtype == bool:
        values = values.astype(np.uint8)
    template = stored.style.get("table")
    if isinstance(template, Template):
        _write_into(stream, template, values.reshape(template.values.shape))
    elif stored.channel_axis is None:
        _write_columns(stream, values[:, None], separator)
    else:
        _write_columns(stream, np.moveaxis(values, stored.channel_axis, -1), separator)


def _spelled(values: NDArray[np.number]) -> list[bytes]:
    """The shortest digits that give each value back in its own dtype."""
    if values.dtype == np.float64:
        return [b"%r" % value for value in values.tolist()]  # This is twice as quick as NumPy's conversion.
    spellings: list[bytes] = values.astype(np.bytes_).tolist()
    return spellings


def _write_columns(stream: BinaryIO, values: NDArray[np.number], separator: bytes) -> None:
    for first in range(0, len(values), BATCH_CELLS):
        columns = [_spelled(column) for column in values[first : first + BATCH_CELLS].T]
        lines = map(separator.join, zip(*columns, strict=True))
        stream.write(b"\n".join(lines) + b"\n")


def _write_into(stream: BinaryIO, template: Template, values: NDArray[np.number]) -> None:
    text = template.text
    stream.write(text.byte_order_mark)
    # The signals may have been asked for in any order, and more than once.
    _, in_file_order = np.unique(template.starts[0], return_index=True)
    position = 0
    batch_rows = BATCH_CELLS // len(in_file_order) + 1
    for first in range(0, len(values), batch_rows):
        batch = slice(first, first + batch_rows), in_file_order
        is_changed = _differ(template.values[batch], values[batch])
        starts = template.starts[batch][is_changed].tolist()
        ends = template.ends[batch][is_changed].tolist()
        numbers = _spelled(values[batch][is_changed])
        has_comma = np.broadcast_to(template.has_decimal_comma[in_file_order], is_changed.shape)[is_changed].tolist()

        pieces = []
        for start, end, number, comma in zip(starts, ends, numbers, has_comma, strict=True):
            pieces.append(text.content[position:start])
            pieces.append(respelled(text.content[start:end], number, comma, template.separator))
            position = end
        stream.write(text.as_in_file(b"".join(pieces)))
    stream.write(text.as_in_file(text.content[position:]))


def _differ(old: NDArray[np.float64], new: NDArray[np.number]) -> NDArray[np.bool_]:
    """Which values have changed by more than their rounding to the new dtype. A gap that stays is no change."""
    if new.dtype.kind != "f":
        return np.not_equal(old, new)
    with np.errstate(over="ignore"):
        rounded = old.astype(new.dtype)
    return np.not_equal(rounded, new) & ~(np.isnan(old) & np.isnan(new))


def respelled(cell: bytes, number: bytes, has_decimal_comma: bool, separator: str) -> bytes:
    """The cell with another number, and the same quotes and spaces."""
    if has_decimal_comma:
        number = number.replace(b".", b",")
        if separator == "," and b'"' not in cell:
            number = b'"' + number + b'"'
    old_number = cell.strip(_AROUND_NUMBER)
    if old_number:
        return cell.replace(old_number, number, 1)
    if b'"' in cell:
        return cell.replace(b'"', b'"' + number, 1)
    return cell + number
