"""Run a command, and turn whatever stops it into one line and an exit status."""

import importlib
import os
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gsmtree.cli._output import BAD_INPUT, USER_ERRORS, complain, say
from gsmtree.cli._parser import build_parser

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run `gsmtree` with these arguments, and return its exit status."""
    try:
        arguments = build_parser().parse_args(argv)
        with _stopping_cleanly(), warnings.catch_warnings(action="default", category=UserWarning):
            _cache_compilations()
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            return importlib.import_module(f"gsmtree.cli._{arguments.command}").run(arguments)
    except USER_ERRORS as error:
        complain(error)
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """A request to end is taken as an interrupt, so that it too leaves no partial file and no worker."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _cache_compilations() -> None:
    """Keep compiled code between runs, unless the user has a JAX cache already or has set GSMTREE_CACHE to nothing."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"] or os.environ.get("GSMTREE_CACHE") == "":
        return
    try:
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("GSMTREE_CACHE") or home / "gsmtree")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return  # no home to write to: only the start is slower
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
