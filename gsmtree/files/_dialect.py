"""Which separator parts a table's cells, judged from a sample of its lines."""

import itertools
import re
from collections.abc import Sequence

from gsmtree.files._table_numbers import COMMENT, Kind, parse, spells_number
from gsmtree.files._whole import FileError

WHITE_SPACE = " "  # As a separator, it stands for any run of spaces and tabs.

_SEPARATORS = "\t", ";", "|", ","  # Of two that read a file equally well, the earlier wins.
_WINDOWS = 64
_WINDOW_BYTES = 2048
_MOST_LINES = 400
_FEWEST_COUNTED = 8
_DIGIT = re.compile(r"[0-9]")
_DECIMAL_COMMA = re.compile(r"[+-]?[0-9.]*,[0-9]+(e[+-]?[0-9]+)?", re.I)
_SHOWS_GROUPING = re.compile(r"[+-]?([0-9]+ 0[0-9]{2}|[0-9]{3}([.,]|$))")
_PADDED_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},0[0-9]{2}\.[0-9]+")


class NoTable(FileError):
    """The content is no text, or holds no numbers."""


def find_separator(content: bytes | bytearray, encoding: str, decimal: str | None) -> str:
    """The separator of a text in which no quoted cell holds one. A comma that may mean two things needs `decimal`."""
    sample = _sample_lines(content, encoding)
    lines = [line for line in sample if not COMMENT.match(line)]
    if not any(_DIGIT.search(line) for line in lines):
        lines = sample  # Every row may start with a label such as #1.
    rows = [line for line in lines if _DIGIT.search(line)]
    # The first lines are passed over, as they may be a preamble of another form.
    rows = rows[len(rows) // 8 :: len(rows) // _MOST_LINES + 1]

    if _is_one_grouped_column(rows):
        return ";"  # No number holds one, so each line is one cell.
    usual = [separator for separator in _SEPARATORS if 2 * sum(separator in row for row in rows) > len(rows)]
    digits = {separator: _digits_in_numbers(rows, separator) for separator in usual}
    if not any(digits.values()):
        return WHITE_SPACE
    best = max(digits, key=lambda separator: digits[separator])
    if best == ",":
        return "," if _commas_part_cells(lines, rows, decimal) else WHITE_SPACE
    if best == "\t" and all(_holds_only_numbers(row) for row in rows) and _tabs_mix_with_spaces(rows):
        return WHITE_SPACE
    return best


def _sample_lines(content: bytes | bytearray, encoding: str) -> list[str]:
    """The lines that are not empty: all of a small text, and some from every part of a large one."""
    if len(content) <= _WINDOWS * _WINDOW_BYTES:
        lines = bytes(content).splitlines()
    else:
        lines = []
        for start in range(0, len(content), len(content) // _WINDOWS):
            window = bytes(content[start : start + _WINDOW_BYTES]).splitlines()
            if len(window) > 2:
                # The window cuts its outer lines short. Of very long lines, such pieces have to do.
                window = window[1:-1] if start else window[:-1]
            lines += window
    stripped = (line.decode(encoding, "replace").strip(" ") for line in lines)
    return [line for line in stripped if line.strip()]


def _holds_only_numbers(line: str) -> bool:
    """Whether white space parts the line into numbers and gaps."""
    kinds = (parse(cell)[0] for cell in line.split())
    return all(kind >= Kind.WHOLE or kind <= Kind.MISSING for kind in kinds)


def _is_one_grouped_column(rows: Sequence[str]) -> bool:
    """Whether lines such as 1 210,5 are one number each, as 1 004,5 or 987,5 among them shows."""
    body = [row for row in rows if not row[0].isalpha()]
    grouped = [row for row in body if " " in row]
    if not grouped or not all(spells_number(row) for row in body):
        return False
    is_counted = len({row.split()[0] for row in grouped}) == len(body)
    return not is_counted and any(_SHOWS_GROUPING.match(row) for row in body)


def _digits_in_numbers(rows: Sequence[str], separator: str) -> int:
    cells = (cell for row in rows for cell in row.split(separator))
    return sum(len(_DIGIT.findall(cell)) for cell in cells if spells_number(cell))


def _tabs_mix_with_spaces(rows: Sequence[str]) -> bool:
    cells = (cell for row in rows for cell in row.split("\t"))
    return any(len(cell.split()) > 1 and not spells_number(cell) for cell in cells)


def _commas_part_cells(lines: Sequence[str], rows: Sequence[str], decimal: str | None) -> bool:
    """Whether a line such as 12,5 is two numbers, and not one with a decimal comma."""
    words = [word for row in rows for word in row.split() if "," in word]
    if all(spells_number(row) for row in rows) and any(_PADDED_THOUSANDS.fullmatch(word) for word in words):
        return False
    in_numbers = [word for word in words if _DECIMAL_COMMA.fullmatch(word) and spells_number(word)]
    # One line with digits may be the header of a short table.
    if len(in_numbers) < len(words) and not _only_header_differs(lines, rows):
        return True
    if decimal is not None:
        return decimal == "."

    first = next(k for k, line in enumerate(lines) if _has_decimal_comma(line) or _holds_only_numbers(line))
    body = lines[first:]
    if all(len(line.split()) > 1 and _holds_only_numbers(line) for line in body):
        return False
    if first:
        return _header_names_two_columns(lines[first - 1], body)
    if _shows_decimal_commas(body):
        return False
    if not all(_has_decimal_comma(line) for line in body) or (len(body) > 2 and _first_parts_rise(body)):
        return True
    raise _one_or_two(body[0])


def _has_decimal_comma(line: str) -> bool:
    return any(_DECIMAL_COMMA.fullmatch(word) for word in line.split())


def _only_header_differs(lines: Sequence[str], rows: Sequence[str]) -> bool:
    """Whether the commas of every row but the file's first line may be decimal commas."""
    body = [row for row in rows if row is not lines[0]]
    words = [word for row in body for word in row.split() if "," in word]
    has_header = lines[0].lstrip('"')[:1].isalpha()
    return has_header and bool(words) and all(_DECIMAL_COMMA.fullmatch(word) for word in words)


def _header_names_two_columns(header: str, body: Sequence[str]) -> bool:
    if "," in header:
        # A single column may be headed by a name and its unit, as in "Voltage, mV".
        if ", " in header and _shows_decimal_commas(body):
            raise _one_or_two(body[0])
        return True
    # A title is no header, and the rows under it may be counted.
    counters = [line.partition(",")[0] for line in body[:_FEWEST_COUNTED]]
    for start in (0, 1):
        if counters == [str(start + k) for k in range(_FEWEST_COUNTED)]:
            raise _one_or_two(body[0])
    return False


def _shows_decimal_commas(body: Sequence[str]) -> bool:
    """Whether some line cannot well be two whole numbers, as 7 and -0,5 and 3,05 cannot."""
    numeric = (line for line in body if _holds_only_numbers(line))
    return any(re.fullmatch(r"[^,]*|-0,.*|.*,0[0-9]+", line) for line in numeric)


def _first_parts_rise(body: Sequence[str]) -> bool:
    firsts = [parse(line.partition(",")[0])[1] for line in body]
    return all(earlier < later for earlier, later in itertools.pairwise(firsts))


def _one_or_two(line: str) -> FileError:
    return FileError(f"{line[:40]!r} may be one number or two; pass --decimal , for one, or --decimal . for two")
