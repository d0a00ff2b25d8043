"""The container of model files and checkpoints: a .npz of plain arrays, and a JSON header with a format and version."""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray

from gsmtree.files._npy import NpyHeader
from gsmtree.files._whole import FileError, whole_file

_HEADER = "header"
_STRAY_ENTRY = "allow_pickle"  # before NumPy 2.2, `savez` stored this keyword as if it were an array

_LARGEST = 1 << 30  # bytes, unpacked
_MOST_SAVED_BY_COMPRESSION = 32 << 20  # bytes; archives are written uncompressed, but a user may pack one again
_MOST_ARRAYS = 10_000
_LONGEST_HEADER = 1_000_000  # characters

_DIRECTORY_RECORD = b"PK\x01\x02"  # starts each entry's record in a zip file's directory
_BLOCK = 1 << 24


def write_archive(
    path: str | os.PathLike, kind: str, version: int, header: dict, arrays: Mapping[str, ArrayLike]
) -> None:
    """Write an archive whole or not at all, with no pickle.

    Parameters
    ----------
    path
        The file's exact name; no suffix is added.
    kind
        What the file holds, such as "model" or "checkpoint".
    version
        The version of that kind's format, from 1.
    header
        JSON values by name. Their numbers must be finite.
    arrays
        Arrays by name, of any shape and of any dtype but `object`.
    """
    if _HEADER in arrays or _STRAY_ENTRY in arrays:
        raise TypeError(f"arrays must not use the names {_HEADER!r} and {_STRAY_ENTRY!r}, which are reserved")
    text = json.dumps({"format": f"gsmtree {kind}", "version": version, **header}, allow_nan=False)
    _check_header_length(len(text))
    _check_array_count(len(arrays))
    entries = {_HEADER: text, **arrays}
    with whole_file(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, value in entries.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                npy.write_array(entry, np.asarray(value), allow_pickle=False)


def read_archive(path: str | os.PathLike, kind: str, newest: int) -> tuple[dict, dict[str, NDArray[np.generic]]]:
    """Read an archive that `write_archive` wrote.

    Parameters
    ----------
    path
        The file to read.
    kind
        What the file must hold, such as "model" or "checkpoint".
    newest
        The last version of that kind's format that the caller can read.

    Returns
    -------
    header : dict
        The JSON values by name, with "format" and "version" among them.
    arrays : dict
        The arrays by name.

    Raises
    ------
    FileError
        If the file is damaged, over a limit on size, of another kind, or of a later version.
    """
    with Path(path).open("rb") as stream:
        if stream.read(2) != b"PK":
            raise FileError(f"{path}: not a gsmtree {kind} file, or a damaged one")
        try:
            header, arrays = _read_entries(stream)
            found_format = header.get("format")
            version = header.get("version")
        except FileError as error:
            raise FileError(f"{path}: {error}") from error
        except Exception as error:  # zipfile, NumPy and json raise many types
            raise FileError(f"{path}: the file is damaged ({error})") from error
    if found_format != f"gsmtree {kind}" or type(version) is not int or version < 1:
        raise FileError(f"{path}: not a gsmtree {kind} file")
    if version > newest:
        raise FileError(
            f"{path}: format version {version} is newer than {newest}, the last that this gsmtree reads; upgrade it"
        )
    return header, arrays


def holds(path: str | os.PathLike, kind: str) -> bool:
    """Whether a file's header names this kind. Whatever else is wrong with it is for `read_archive` to say."""
    try:
        with Path(path).open("rb") as stream:
            header, _ = _read_entries(stream)
            return bool(header.get("format") == f"gsmtree {kind}")
    except Exception:  # zipfile, NumPy and json raise many types
        return False


def _read_entries(stream: BinaryIO) -> tuple[dict, dict[str, NDArray[np.generic]]]:
    """The header and the arrays. Both are empty for a zip file that has no header."""
    file_size = stream.seek(0, os.SEEK_END)
    _check_size(file_size)
    _check_array_count(_count_entries(stream) - 1)
    with zipfile.ZipFile(stream) as archive:
        entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        if _HEADER not in entries:
            return {}, {}
        unpacked_size = sum(entry.file_size for entry in entries.values())
        _check_size(unpacked_size)
        if unpacked_size > file_size + _MOST_SAVED_BY_COMPRESSION:
            raise FileError(
                f"its {file_size:,} bytes unpack to {unpacked_size:,}, a gain over the limit of "
                f"{_MOST_SAVED_BY_COMPRESSION >> 20} MiB; store it uncompressed"
            )
        entries.pop(_STRAY_ENTRY, None)
        arrays = {name: _read_array(archive, entry) for name, entry in entries.items()}

    text = arrays.pop(_HEADER).item()
    _check_header_length(len(text))
    try:
        return json.loads(text), arrays
    except RecursionError as error:
        raise FileError("the file is damaged (its header is nested too deeply to be read)") from error


def _count_entries(stream: BinaryIO) -> int:
    """About how many entries a zip file has. `zipfile` would take seconds and gigabytes to list millions."""
    stream.seek(0)
    blocks = iter(lambda: stream.read(_BLOCK), b"")
    return sum(block.count(_DIRECTORY_RECORD) for block in blocks)


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> NDArray[np.generic]:
    # `zipfile` unpacks the other methods with no regard to the size that an entry declares.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise FileError(f"{entry.filename!r} is compressed by a method other than deflate; store it uncompressed")
    with archive.open(entry) as stream:
        try:
            NpyHeader.read(stream).check_fits(entry.file_size)
        except FileError as error:
            raise FileError(f"the file is damaged in {entry.filename!r} ({error})") from error
    with archive.open(entry) as stream:
        array = npy.read_array(stream, allow_pickle=False)
        if stream.read(1):  # reaching the end is also what makes `zipfile` compare the checksum
            raise FileError(f"the file is damaged ({entry.filename!r} holds more than its shape needs)")
    return array


def _check_size(size: int) -> None:
    if size > _LARGEST:
        raise FileError(f"it declares {size:,} bytes, over the limit of {_LARGEST >> 30} GiB")


def _check_array_count(count: int) -> None:
    if count > _MOST_ARRAYS:
        raise FileError(f"it has {count:,} arrays, over the limit of {_MOST_ARRAYS:,}")


def _check_header_length(length: int) -> None:
    if length > _LONGEST_HEADER:
        raise FileError(f"its header has {length:,} characters, over the limit of {_LONGEST_HEADER:,}")
