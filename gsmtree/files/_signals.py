"""Reading signals from files of any format."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

from gsmtree.files._dialect import NoTable
from gsmtree.files._jpeg import JPEG
from gsmtree.files._netpbm import NETPBM
from gsmtree.files._npy import NPY
from gsmtree.files._orientation import turned
from gsmtree.files._png import PNG
from gsmtree.files._stored import Format, Stored
from gsmtree.files._tables import TAB_SEPARATED, TABLE, read_matrix
from gsmtree.files._tiff import TIFF
from gsmtree.files._whole import FileError

_FORMATS = (PNG, JPEG, TIFF, NETPBM, NPY, TABLE, TAB_SEPARATED)
_SIGNATURE_BYTES = 8

FORMAT_BY_SUFFIX = {suffix: kind for kind in _FORMATS for suffix in kind.suffixes}
SUFFIXES = tuple(FORMAT_BY_SUFFIX)


def read_signal(path: str | os.PathLike, *, columns: Sequence[str] = (), decimal: str | None = None) -> Stored:
    """Read an image, an array or a table. The content, not the name, tells the format.

    Parameters
    ----------
    path
        The file.
    columns
        Of a table, the names or numbers (from 1) of the columns to read. By default, those that hold signals.
    decimal
        Of a table, "." or ",". By default it is worked out from the text.

    Returns
    -------
    Stored
        The values in the file's own dtype and units, and all that is needed to write a result like it.

    Raises
    ------
    FileError
        If the file is damaged, of no known format, or past a limit. The message names it.
    """
    return _read(path, lambda stream: TABLE.read(stream, columns, decimal))


def read_as_matrix(path: str | os.PathLike, decimal: str | None) -> Stored:
    """As `read_signal`, but a table that is all numbers is one picture, and none of its columns is taken for times."""
    return _read(path, lambda stream: read_matrix(stream, decimal))


def _read(path: str | os.PathLike, read_table: Callable[[BinaryIO], Stored]) -> Stored:
    named = FORMAT_BY_SUFFIX.get(Path(path).suffix.lower())
    is_named_as_table = named in (TABLE, TAB_SEPARATED)
    if Path(path).is_fifo():  # opening it would wait for a writer
        raise FileError(f"{path}: it is a pipe, which cannot be read twice; save its content to a file")
    with Path(path).open("rb") as stream:
        start = stream.read(_SIGNATURE_BYTES)
        stream.seek(0)
        kind = _format_of(start, is_named_as_table)
        try:
            if not start:
                raise FileError("the file is empty")
            if kind is TABLE:
                return read_table(stream)
            return oriented(kind.read(stream))
        except NoTable as error:
            images = "" if is_named_as_table else "not a PNG, JPEG, TIFF, PGM or .npy file, and "
            raise FileError(f"{path}: {images}no column of numbers was found in it") from error
        except FileError as error:
            raise FileError(f"{path}: {error}") from error
        except (MemoryError, Warning):  # the caller may have made warnings errors
            raise
        except Exception as error:  # the decoders raise many types for a damaged file
            raise FileError(f"{path}: the {kind.name} file is damaged or cut short ({error})") from error


def oriented(stored: Stored, back: bool = False) -> Stored:
    """Every series of `stored`, with its gaps, turned as it is shown; or with `back`, as it was stored."""
    gaps = stored.gaps
    if gaps is not None:
        gaps = turned(dataclasses.replace(stored, values=gaps, alpha=None), back).values
    further_series = tuple(oriented(part, back) for part in stored.further_series)
    return dataclasses.replace(turned(stored, back), gaps=gaps, further_series=further_series)


def _format_of(start: bytes, is_named_as_table: bool) -> Format:
    """The format of a file that begins with `start`."""
    kind = next((kind for kind in _FORMATS if start.startswith(kind.signatures)), TABLE)
    if kind is NETPBM and is_named_as_table:  # a heading may well start with P2
        return TABLE
    return kind
