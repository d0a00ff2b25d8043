"""Record the warnings of one thread, and leave those of the others alone.

Files are read on several threads at once, and `warnings.catch_warnings` changes the state of the whole process. So the
threads that record share one such block, in which a filter and a hook each ask which thread they are running on.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TextIO


class _ThisThread(threading.local):
    recorded: list[Warning] | None = None


_this_thread = _ThisThread()


class _OnRecordingThread(type):
    def __subclasscheck__(cls, subclass: type) -> bool:
        return _this_thread.recorded is not None


class _AnyRecordedWarning(Warning, metaclass=_OnRecordingThread):
    """As the category of a filter, this matches every warning of a thread that records, and none of another thread."""


class _SharedBlock:
    """The first thread to enter sets the filter and the hook, and the last to leave puts back what was there."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._threads = 0
        self._stack = ExitStack()

    def enter(self) -> None:
        with self._lock:
            self._threads += 1
            if self._threads == 1:
                self._stack.enter_context(warnings.catch_warnings(action="always", category=_AnyRecordedWarning))
                _hook_into_showwarning()

    def leave(self) -> None:
        with self._lock:
            self._threads -= 1
            if self._threads == 0:
                self._stack.close()


_shared_block = _SharedBlock()


@contextmanager
def recorded_warnings() -> Iterator[list[Warning]]:
    """A list that takes this thread's warnings, whatever the filters say, until the block ends."""
    recorded: list[Warning] = []
    _shared_block.enter()
    _this_thread.recorded = recorded
    try:
        yield recorded
    finally:
        _this_thread.recorded = None
        _shared_block.leave()


def _hook_into_showwarning() -> None:
    show = warnings.showwarning

    def record_or_show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if _this_thread.recorded is None:
            show(message, category, filename, lineno, file, line)
        elif isinstance(message, Warning):
            _this_thread.recorded.append(message)
        else:
            _this_thread.recorded.append(category(message))

    warnings.showwarning = record_or_show
