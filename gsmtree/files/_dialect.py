"""How a table of numbers is spelled: its encoding, its separator and its decimal mark."""

import codecs
import itertools
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from gsmtree.files._whole import FileError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "missing", "-", "--", "?"}
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:e[+-]?[0-9]++)?|inf|infinity)")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([ ',])[0-9]{3}(?:\1[0-9]{3})*(?:\.[0-9]+)?")
_SWAP_MARKS = str.maketrans(".,", ",.")
_SEPARATORS = "\t", ";", "|", ",", " "  # of two that read a file equally well, the earlier wins
_COMMENTS = "#", "%", "//", "```"


class NoTable(FileError):
    """The content is no text, or holds no numbers."""


def decoded(content: bytes) -> tuple[str, str]:
    """The text, with any byte-order mark, and an encoding that gives the same bytes back."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        # Numbers are the same in every code page, and this one carries all other bytes through.
        text, encoding = content.decode("latin-1"), "latin-1"
    if re.search(r"[\0-\x08\x0e-\x19]", text):
        raise NoTable
    return text, encoding


def is_comment(line: str) -> bool:
    start = line.lstrip("\ufeff \t")
    return start.startswith(_COMMENTS) and not re.match(r"#(N/A|[A-Z/0]+[!?])", start)  # spreadsheets' errors are cells


def bare(cell: str) -> str:
    """A cell without its quotes and the space around it."""
    return cell.lstrip("\ufeff").strip().strip('"').strip()


class Dialect(NamedTuple):
    """A space as the separator stands for any run of white space."""

    separator: str
    decimal: str

    @classmethod
    def of(cls, lines: Sequence[str], decimal: str | None) -> "Dialect":
        """The one under which most cells are numbers. A comma that may mean two things needs `decimal`."""
        worded = [line.strip() for line in lines if line.strip() and not is_comment(line)]
        rows = [line for line in worded if re.search(r"\d", line)]
        sample = rows[len(rows) // 8 :: len(rows) // 400 + 1]
        separators = [s for s in _SEPARATORS if s == " " or 2 * sum(s in line for line in sample) > len(sample)]
        shares = {d: d._share_of_numbers(sample) for d in (cls(s, m) for s in separators for m in decimal or ".,")}
        if not max(shares.values()):
            raise NoTable
        best = max(shares, key=lambda dialect: shares[dialect])
        if best == (",", ".") and shares.get(lone := cls(" ", ",")) == shares[best]:
            best = best if _has_two_columns(worded, lone) else lone
        if best == (",", ",") and decimal and shares[cls(" ", ",")] == shares[best]:
            best = cls(" ", ",")
        if best.decimal == "," and not decimal:
            commas = [cell for row in rows for cell in best.cells(row) if "," in cell and best.number(cell) is not None]
            if commas and all(_THOUSANDS.fullmatch(cell) for cell in commas):
                raise FileError(f"the comma in {commas[0]!r} may mark thousands; remove it, or pass --decimal ,")
        return best

    def pieces(self, line: str) -> list[str]:
        """The line's cells, with the separators between them, so that they join up to the line again."""
        pattern = r"(?<=\S)(?<!\ufeff)\s++(?=\S)" if self.separator == " " else re.escape(self.separator)
        if '"' not in line:
            return re.split(f"({pattern})", line)
        pieces, start = [], 0
        for found in re.finditer(f'"[^"]*+"|({pattern})', line):
            if found[1]:
                pieces += [line[start : found.start()], found[1]]
                start = found.end()
        return [*pieces, line[start:]]

    def cells(self, line: str) -> list[str]:
        return [bare(cell) for cell in self.pieces(line)[::2]]

    def number(self, cell: str) -> float | None:
        """A bare cell's value: NaN if it is marked as missing, infinite if it is in doubt, and None if it is text."""
        text = (cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-")).lower()
        if text in _MISSING:
            return math.nan
        text = text.translate(_SWAP_MARKS) if self.decimal == "," else text
        if _NUMBER.fullmatch(text):
            return float(text)
        if _THOUSANDS.fullmatch(text):
            return math.inf
        grouped = _GROUPED.fullmatch(text)
        return float(text.replace(grouped[1], "")) if grouped else None

    def _share_of_numbers(self, lines: Sequence[str]) -> float:
        numbers = [self.number(cell) for line in lines for cell in self.cells(line) if cell.lower() not in _MISSING]
        return sum(number not in (None, math.inf) for number in numbers) / max(len(numbers), 1)


def _has_two_columns(lines: Sequence[str], lone: Dialect) -> bool:
    """Whether lines such as 12,5 are two whole numbers, and not one with a decimal comma."""
    numeric = [all(lone.number(cell) is not None for cell in lone.cells(line)) for line in lines]
    rows = [bare(line) for line, is_row in zip(lines, numeric, strict=True) if is_row]
    if first := numeric.index(True) if True in numeric else 0:
        return "," in lines[first - 1]  # the header tells
    if any(re.fullmatch(r"[^,]*|-0,.*|.*,0\d+", row) for row in rows):
        return False
    firsts = [lone.number(row.split(",")[0]) or 0.0 for row in rows]
    if len(rows) < len(lines) or (len(rows) > 2 and all(a < b for a, b in itertools.pairwise(firsts))):
        return True
    raise FileError(f"{rows[0]!r} may be one number or two; pass --decimal , for one, or --decimal . for two")
