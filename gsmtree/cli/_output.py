"""Results go to standard output or to a figure, and everything else to standard error."""

import json
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

BAD_INPUT = 2
FIGURE_SUFFIXES = ".png", ".pdf", ".svg"
USER_ERRORS = (ValueError, TypeError, OSError, MemoryError, ModuleNotFoundError)


def show(result: Any, lines: Iterable[str], as_json: bool) -> None:
    """Print `result` for scripts, or `lines` for people."""
    for line in [json.dumps(_finite(result), indent=2)] if as_json else map(_plain, lines):
        print(line)


def save_figure(figure: Any, path: Path) -> None:
    """Whole or not at all."""
    from gsmtree.files import whole_file

    with whole_file(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=110)


def say(message: str) -> None:
    """One line on standard error."""
    from tqdm import tqdm

    tqdm.write(f"gsmtree: {_plain(message)}", file=sys.stderr)  # above any progress bar


def complain(error: BaseException) -> None:
    """One line that names what went wrong."""
    if isinstance(error, OSError) and error.filename:
        say(f"error: {error.filename}: {error.strerror}")
    else:
        say(f"error: {'not enough memory' if isinstance(error, MemoryError) else error}")


def _plain(text: str) -> str:
    """A file's name may hold line breaks or terminal codes; they are shown, not obeyed."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _finite(value: Any) -> Any:
    """Arrays become lists. JSON has no infinity, so it becomes null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
