"""The container of model files and checkpoints: a .npz of plain arrays, and a JSON header with a format and version."""

import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._whole import FileError, whole_file

_LARGEST = 1 << 30  # bytes, unpacked; far above any model, and it stops a file from claiming all memory


def write_archive(path: str | os.PathLike, kind: str, version: int, header: dict, arrays: Mapping[str, Any]) -> None:
    """Write the file whole or not at all, under exactly the name given."""
    text = json.dumps({"format": f"gsmtree {kind}", "version": version, **header}, allow_nan=False)
    with whole_file(path) as stream:
        np.savez(stream, header=np.array(text), allow_pickle=False, **arrays)


def read_archive(path: str | os.PathLike, kind: str, newest: int) -> tuple[dict, dict[str, NDArray]]:
    """The header and the arrays, if the file is of this kind and of a version up to `newest`."""
    with Path(path).open("rb") as stream:
        if stream.read(2) != b"PK":
            raise FileError(f"{path}: not a gsmtree {kind} file, or a damaged one")
        try:
            with zipfile.ZipFile(stream) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > _LARGEST:
                    raise ValueError("it declares over 1 GiB")
                if archive.testzip():
                    raise ValueError("a checksum is wrong")
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as stored:
                arrays = dict(stored) if "header" in stored else {"header": np.array("{}")}
            header = json.loads(arrays.pop("header").item())
            found, version = header.get("format"), header.get("version")
        except Exception as error:  # zipfile, NumPy and json raise many types
            raise FileError(f"{path}: the file is damaged ({error})") from error
    if found != f"gsmtree {kind}" or type(version) is not int or version < 1:
        raise FileError(f"{path}: not a gsmtree {kind} file")
    if version > newest:
        raise FileError(
            f"{path}: format version {version} is newer than {newest}, the last that this gsmtree reads; upgrade it"
        )
    return header, arrays
