"""Run a command, and turn whatever stops it into one line and an exit status."""

import functools
import importlib
import warnings
from collections.abc import Sequence

from gsmtree.cli._cache import cache_compilations, is_about_the_cache
from gsmtree.cli._output import BAD_INPUT, USER_ERRORS, complain, say
from gsmtree.cli._parser import build_parser
from gsmtree.cli._stopping import INTERRUPTED, stopping_cleanly


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `gsmtree` command.

    Parameters
    ----------
    argv
        Its arguments, without the program's name. By default, those of this process.

    Returns
    -------
    int
        The exit status: 0 if all went well, 2 for bad input or a failed write, and 130 after an interrupt.
    """
    try:
        arguments = build_parser().parse_args(argv)
        with stopping_cleanly(), warnings.catch_warnings(action="default", category=UserWarning):
            cache_compilations()
            warnings.showwarning = functools.partial(_show_warning, set())
            command = importlib.import_module(f"gsmtree.cli._{arguments.command}")
            return command.run(arguments)
    except USER_ERRORS as error:
        complain(error)
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED


def _show_warning(shown: set[str], message: Warning | str, *_where: object, **_options: object) -> None:
    """Print a warning once, though a command may read its inputs several times."""
    text = str(message)
    if text not in shown and not is_about_the_cache(text):
        shown.add(text)
        say(f"warning: {text}")
