"""Ending when asked to, with no partial file left behind."""

import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130  # the exit status
_GRACE = 3.0  # seconds for the command to end by itself


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Take SIGTERM as an interrupt, and end the process if either is not heeded in time.

    Python acts on a signal only between its own steps, so a long compilation or kernel would put it off. A second
    thread hears of the signal at once, through a socket.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    listener, sender = socket.socketpair()
    sender.setblocking(False)
    finished = threading.Event()
    watchdog = threading.Thread(target=_end_if_unheeded, args=(listener, finished), daemon=True)
    watchdog.start()
    former_descriptor = signal.set_wakeup_fd(sender.fileno())
    former_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        finished.set()
        signal.signal(signal.SIGTERM, former_handler)
        signal.set_wakeup_fd(former_descriptor)
        sender.close()


def _end_if_unheeded(listener: socket.socket, finished: threading.Event) -> None:
    """Listen for signals, whose numbers arrive as one byte each, until the socket is closed."""
    with listener:
        while received := listener.recv(1):
            asks_to_stop = received[0] in (signal.SIGINT, signal.SIGTERM)
            if asks_to_stop and not finished.wait(_GRACE):
                _end_at_once()


def _end_at_once() -> None:
    writer = sys.modules.get("gsmtree.files._whole")  # importing it here could wait on the main thread
    if writer is not None:
        writer.remove_unfinished()
    os.write(2, b"gsmtree: interrupted\n")
    os._exit(INTERRUPTED)
