"""Users' text, such as a file's name, made to stay text wherever it is written."""

_MARKDOWN = "\\`*_[]<>&|~$"
_FORMULA_STARTS = ("=", "+", "-", "@")


def printable(text: str) -> str:
    """The text with its line breaks and terminal codes shown, so that they are not obeyed."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def for_markdown(text: str) -> str:
    """The text as a cell of a Markdown table, with none of its marks live."""
    return printable("".join(f"\\{c}" if c in _MARKDOWN else c for c in text))


def for_csv(text: str) -> str:
    """The text as a cell of a CSV file. If a spreadsheet would run it as a formula, it gets a leading apostrophe."""
    is_formula = text.lstrip().startswith(_FORMULA_STARTS)
    cell = f"'{text}" if is_formula else text
    return "\n".join(map(printable, cell.split("\n")))  # a quoted cell may hold a line break
