"""What one cell of a table holds: a number in any usual spelling, a gap, or text."""

import math
import re
import unicodedata
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

# Spreadsheets' errors, such as #DIV/0!, are cells and not comments.
COMMENT = re.compile(r"\s*(?:%|//|```|#(?!N/A|[A-Z/0-9]+[!?]))")
PADDING = " \t\v\f\x1a"  # The last of these ends a DOS text file.

_MISSING = {"nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "missing", "?"}
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|mean|average):?")
_NUMBER = re.compile(r"[+-]?(?:[0-9]++(?P<mark>[.,])?[0-9]*+|(?P<first_mark>[.,])[0-9]++)(?:[ed][+-]?[0-9]++)?")
_FORTRAN_EXPONENT = re.compile(r"[.,][0-9]*d[+-]?[0-9]+$")
_AMBIGUOUS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<group>[ '\u2019,.])(?:[0-9]{2,3}(?P=group))*[0-9]{3}"
    r"(?:(?!(?P=group))(?P<mark>[.,])[0-9]+)?"
)
_QUANTITY = re.compile(
    r"[-+$\u20ac\x80\xa3\xa5<>\u2264\u2265~(\[='\"]{0,3} ?[0-9][0-9.,]*+(?<![.,][0-9]{2}[.,][0-9]{2})"
    r"(?<![.,][0-9]{2}[.,][0-9]{4})(?:e[+-]?[0-9]+)?"
    r"(?:-| ?(?!st|nd|rd|th|[ap]m|jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[^0-9:_ -]{0,5})"
)


class Kind(IntEnum):
    """The kinds of cell. Gaps come first, then text, then numbers."""

    EMPTY = 0
    DASH = 1
    MISSING = 2  # NA, NaN
    COMMENT = 3
    LABEL = 4  # It starts with a letter.
    TOTAL = 5  # Sum, Mean
    QUANTITY = 6  # 1.5 V, 12%, <0.1
    OTHER_TEXT = 7  # 2026-01-01, 10:00
    WHOLE = 8  # 1460
    POINT = 9  # 1.46 and 1,460.5 have a decimal point.
    COMMA = 10  # 1,46 and 1.460,5 have a decimal comma.
    POINT_OR_THOUSANDS = 11  # 1.460
    COMMA_OR_THOUSANDS = 12  # 1,460


def is_gap(kinds: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Which of these kinds stand for a missing value."""
    return kinds <= Kind.MISSING.value


def is_number(kinds: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Which of these kinds are numbers."""
    return kinds >= Kind.WHOLE.value


def is_text(kinds: NDArray[np.uint8]) -> NDArray[np.bool_]:
    """Which of these kinds are neither gaps nor numbers."""
    return ~is_gap(kinds) & ~is_number(kinds)


def bare(cell: str) -> str:
    """A cell without its quotes and the space around it."""
    text = cell.strip().strip(PADDING)
    if len(text) > 1 and text[0] == text[-1] == '"':
        return text[1:-1].strip()
    return text


def parse(cell: str) -> tuple[Kind, float]:
    """A cell's kind, and its value or NaN. A mark that may be a decimal or a thousands mark is read as decimal."""
    if COMMENT.match(cell):
        return Kind.COMMENT, math.nan
    text = bare(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    text = text.lower()

    plain = _NUMBER.fullmatch(text)
    if plain and ("d" not in text or _FORTRAN_EXPONENT.search(text)):
        value = float(text.replace(",", ".").replace("d", "e"))
        return _kind_of_number(text, plain["mark"] or plain["first_mark"]), value
    grouped = _GROUPED.fullmatch(text)
    if grouped:
        value = float(text.replace(grouped["group"], "").replace(",", "."))
        implied_mark = {",": ".", ".": ","}.get(grouped["group"])
        return _kind_of_number(text, grouped["mark"] or implied_mark), value
    if re.fullmatch(r"[+-]?inf(inity)?", text):
        return Kind.WHOLE, float(text)
    return _kind_of_text(text), math.nan


def spells_number(cell: str) -> bool:
    """Whether a cell's text is a number."""
    kind, _ = parse(cell)
    return kind >= Kind.WHOLE


def _kind_of_number(text: str, decimal_mark: str | None) -> Kind:
    if decimal_mark is None:
        return Kind.WHOLE
    if _AMBIGUOUS.fullmatch(text):
        return Kind.POINT_OR_THOUSANDS if decimal_mark == "." else Kind.COMMA_OR_THOUSANDS
    return Kind.POINT if decimal_mark == "." else Kind.COMMA


def _kind_of_text(text: str) -> Kind:
    if not text:
        return Kind.EMPTY
    if text in ("-", "--"):
        return Kind.DASH
    if text in _MISSING:
        return Kind.MISSING
    if _TOTAL.fullmatch(text):
        return Kind.TOTAL
    if text[0].isalpha():
        return Kind.LABEL
    if _QUANTITY.fullmatch(text):
        return Kind.QUANTITY
    return Kind.OTHER_TEXT
