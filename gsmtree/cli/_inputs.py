"""Reading a signal as the flags describe it, and saying which file a warning or an error is about."""

import dataclasses
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gsmtree.files import Stored, read_signal
from gsmtree.signals import Signal


def read_input(path: Path, arguments: Namespace) -> Stored:
    """Read a signal.

    Parameters
    ----------
    path
        The file.
    arguments
        The parsed command line, with --column, --decimal and --channel-axis.

    Returns
    -------
    Stored
        Only a .npy array takes its channel axis from the flag. Other formats say where their channels are.
    """
    with naming(path, errors=()):  # the reader's own errors name the file
        stored = read_signal(path, columns=arguments.column, decimal=arguments.decimal)
    axis = arguments.channel_axis
    if axis is None:
        if stored.ndim == 3:
            raise ValueError(f"{path}: an array of shape {stored.values.shape} needs --channel-axis")
        return stored

    if stored.is_bare_array:
        with naming(path):
            Signal.of(stored.values, axis)  # to refuse an axis that the array does not have
        return dataclasses.replace(stored, channel_axis=axis)

    names_the_files_own = stored.channel_axis is not None and axis in (-1, stored.values.ndim - 1)
    if not names_the_files_own:
        message = f"--channel-axis is for .npy arrays and was not used; the file has {_layout(stored)}"
        warnings.warn(f"{path}: {message}", stacklevel=1)
    return stored


@contextmanager
def naming(path: Path, errors: tuple[type[Exception], ...] = (ValueError, TypeError)) -> Iterator[None]:
    """Put a file's name before the warnings and errors of a block.

    Parameters
    ----------
    path
        The file.
    errors
        The kinds of error to name it in. They are raised again as ValueError.
    """
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except errors as error:
        raise ValueError(f"{path}: {error}") from error
    category_by_text = {str(warning.message): warning.category for warning in caught}  # pages repeat one another
    for text, category in category_by_text.items():
        warnings.warn(f"{path}: {text}", category, stacklevel=1)


def _layout(stored: Stored) -> str:
    channels = "1 channel" if stored.channels == 1 else f"{stored.channels} channels"
    if not stored.pages:
        return channels
    pages = "x".join(map(str, stored.pages))
    return f"{pages} pages of {channels}"
