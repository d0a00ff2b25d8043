"""Results go to standard output or to a figure, and everything else to standard error."""

import io
import json
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gsmtree._text import printable

BAD_INPUT = 2
FIGURE_SUFFIXES = ".png", ".pdf", ".svg"
USER_ERRORS = (ValueError, TypeError, OSError, MemoryError, ModuleNotFoundError)


def show(result: Any, lines: Iterable[str], as_json: bool) -> None:
    """Print `result` for scripts, or `lines` for people."""
    if as_json:
        lines = json.dumps(_finite(result), indent=2).splitlines()
    write_out("".join(f"{printable(line)}\n" for line in lines))


def write_out(text: str) -> None:
    """Write to standard output at once, so that a full disk behind it is an error of the command."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        sys.stdout = io.StringIO()  # or Python would try again as it exits, and change the exit status
        raise OSError(error.errno, error.strerror, "standard output") from error


def save_figure(figure: Any, path: Path) -> None:
    """Whole or not at all."""
    from gsmtree.files import whole_file

    with whole_file(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=110)


def say(message: str) -> None:
    """One line on standard error."""
    from tqdm import tqdm

    tqdm.write(f"gsmtree: {printable(message)}", file=sys.stderr)  # above any progress bar


def complain(error: BaseException) -> None:
    """One line that names what went wrong."""
    if isinstance(error, OSError) and error.filename:
        say(f"error: {error.filename}: {error.strerror}")
    else:
        say(f"error: {'not enough memory' if isinstance(error, MemoryError) else error}")


def _finite(value: Any) -> Any:
    """Arrays become lists. JSON has no infinity, so it becomes null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
