"""Results go to standard output or to a figure, and everything else to standard error."""

import io
import json
import math
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from gsmtree._text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BAD_INPUT = 2  # the exit status
FIGURE_SUFFIXES = (".png", ".pdf", ".svg")
USER_ERRORS = (ValueError, TypeError, OSError, MemoryError, ModuleNotFoundError)

_FIGURE_DPI = 110

# The library's advice on how to call it from Python, and the same advice for the command line. A pattern takes in the
# words around the argument, so that it does not match in a file's name or in other text of the user's.
_ADVICE_AS_FLAGS = {
    r"\S+\[\.\.\., None\] with channel_axis=-1": "a TIFF file",
    r"(?<!\S)channel_axis=(-?\d+)(?=[ ,;)]|$)": r"--channel-axis \1",
    r"(?<=with )channel_axis$|\bchannel_axis(?= must)": "--channel-axis",
    r"(?<= )(pass|or|with) (noise|solver|method)='([\w-]+)'(?=[ ,;]|$)": r"\1 --\2 \3",
    r"(?<= )pass sigma(?= if | or )": "pass --sigma",
    r"(?<=; raise )max_(steps|passes)\b": r"--max-\1",
    r"(?<=hold those with )`fixed`": "--fixed",
    r"(?<=; leave out )boundary='periodic'": "--periodic",
    # No flag does what these advise.
    r"; pass None to estimate it$": "",
    r"; if it is white, pass sigma=None in place of noise, to estimate it in each signal$": "",
    r", or with boundary='periodic'$": "",
}


def show(result: object, lines: Iterable[str], as_json: bool) -> None:
    """Print `result` as JSON for scripts, or `lines` for people."""
    if as_json:
        lines = json.dumps(_for_json(result), indent=2).splitlines()
    show_lines(lines)


def show_lines(lines: Iterable[str]) -> None:
    """Print lines of text, with any control characters made visible."""
    write_out("".join(f"{printable(line)}\n" for line in lines))


def write_out(text: str) -> None:
    """Write to standard output at once, so that a full disk behind it is an error of the command."""
    encoding = sys.stdout.encoding or "utf-8"
    encodable = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        sys.stdout.write(encodable)
        sys.stdout.flush()
    except OSError as error:
        sys.stdout = io.StringIO()  # or Python would try again as it exits, and change the exit status
        raise OSError(error.errno, error.strerror, "standard output") from error


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a figure whole or not at all, in the format of its suffix."""
    from gsmtree.files import whole_file

    with whole_file(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=_FIGURE_DPI)


def say(message: str) -> None:
    """Print one line on standard error, above any progress bar."""
    from tqdm import tqdm

    for in_python, as_flags in _ADVICE_AS_FLAGS.items():
        message = re.sub(in_python, as_flags, message)
    tqdm.write(f"gsmtree: {printable(message)}", file=sys.stderr)


def complain(error: BaseException) -> None:
    """Print one line that names what went wrong."""
    if isinstance(error, OSError) and error.filename:
        say(f"error: {error.filename}: {error.strerror}")
    elif isinstance(error, MemoryError):
        say("error: not enough memory")
    else:
        say(f"error: {error}")


def _for_json(value: object) -> object:
    """Turn arrays into lists, and numbers that are not finite into null, since JSON has neither."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
