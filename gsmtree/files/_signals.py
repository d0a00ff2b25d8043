"""Signals in files of any format: which reader or writer, and what a format cannot hold."""

import dataclasses
import errno
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._dialect import NoTable
from gsmtree.files._jpeg import JPEG
from gsmtree.files._netpbm import NETPBM
from gsmtree.files._npy import NPY
from gsmtree.files._orientation import turned
from gsmtree.files._png import PNG
from gsmtree.files._stored import INKS, ORIENTATION, RESOLUTION, Format, Stored
from gsmtree.files._tables import TABLE
from gsmtree.files._tiff import TIFF
from gsmtree.files._whole import FileError, whole_file

_FORMATS = PNG, JPEG, TIFF, NETPBM, NPY, TABLE
_BY_SUFFIX = {suffix: kind for kind in _FORMATS for suffix in kind.suffixes}

SUFFIXES = tuple(_BY_SUFFIX)


def read_signal(path: str | os.PathLike, *, columns: Sequence[str] = (), decimal: str | None = None) -> Stored:
    """Read an image, an array or a table. The content, not the name, tells the format.

    Of a table, `columns` are the names or numbers (from 1) to read, and `decimal` is "." or ",". Both have defaults.
    """
    with Path(path).open("rb") as stream:
        start, named = stream.read(8), _BY_SUFFIX.get(Path(path).suffix.lower())
        stream.seek(0)
        kind = next((kind for kind in _FORMATS if start.startswith(kind.signatures)), TABLE)
        try:
            if not start:
                raise FileError("the file is empty")
            if kind is TABLE or (kind is NETPBM and named is TABLE):  # a heading may well start with P2
                return TABLE.read(stream, columns, decimal)
            return turned(kind.read(stream))
        except NoTable as error:
            images = "" if named is TABLE else "not a PNG, JPEG, TIFF, PGM or .npy file, and "
            raise FileError(f"{path}: {images}no column of numbers was found in it") from error
        except FileError as error:
            raise FileError(f"{path}: {error}") from error
        except MemoryError:
            raise
        except Exception as error:  # the decoders raise many types for a damaged file
            raise FileError(f"{path}: the {kind.name} file is damaged or cut short ({error})") from error


def check_writable(path: str | os.PathLike, suffixes: tuple[str, ...] = SUFFIXES, like: Stored | None = None) -> None:
    """Refuse, before any work is done, a path that has no folder, is of another type, or cannot hold `like`."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "is a folder, not a file", os.fspath(path))
    if target.suffix.lower() not in suffixes:
        raise FileError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", os.fspath(path))
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(errno.EACCES, "its folder cannot be written to", os.fspath(path))
    if like is not None:
        _depth(path, like)


def write_signal(path: str | os.PathLike, values: NDArray, like: Stored | None = None) -> None:
    """Write `values` with the depth, alpha, tags and layout of `like`. Only whole-numbered types round and clip."""
    like = like or Stored(values)
    check_writable(path)
    kind, depth = _BY_SUFFIX[Path(path).suffix.lower()], _depth(path, like)
    stored = dataclasses.replace(like, values=values if depth is None else _converted(values, depth))
    if "alpha" not in kind.holds:
        stored = dataclasses.replace(stored, alpha=None)
    if kind.ndim == 2 and stored.channel_axis is not None:
        stored = dataclasses.replace(
            stored, values=np.moveaxis(stored.values, stored.channel_axis, -1), channel_axis=-1
        )
    with whole_file(path) as stream:
        kind.write(stream, turned(stored, back=True) if ORIENTATION in kind.holds else stored)
    held = {*kind.holds, ORIENTATION}  # a format without that tag gets the pixels upright
    if lost := [name for name in [*["alpha"] * (like.alpha is not None), *like.tags] if name not in held]:
        warnings.warn(f"{path} was written without the input's {', '.join(lost)}", stacklevel=2)


def for_error_bars(like: Stored) -> Stored:
    """The layout for error bars of such a file: floats, with no colour of their own."""
    tags = {name: like.tags[name] for name in (ORIENTATION, RESOLUTION) if name in like.tags}
    style = {"table": like.style["table"]} if "table" in like.style else {}
    return Stored(np.broadcast_to(np.float32(0), like.values.shape), like.channel_axis, like.pages, None, tags, style)


def _depth(path: str | os.PathLike, like: Stored) -> Any:
    """The dtype to write in, or None for the result's own."""
    kind = _BY_SUFFIX[Path(path).suffix.lower()]
    suits = kind.channels is None or like.channels in kind.channels or INKS in {*like.tags} & {*kind.holds}
    if kind.ndim not in (None, like.ndim) or (like.pages and "pages" not in kind.holds) or not suits:
        other = "a .tif or .npy" if like.ndim == 2 else "a .csv or .npy"
        raise FileError(f"{path}: {kind.name} cannot hold shape {like.values.shape}; write {other} file")
    if kind.depths is None:
        return like.values.dtype.newbyteorder("=") if kind is TIFF and like.values.dtype != bool else None
    if (depth := _whole_depth(like.values, kind)) is None:
        span = f"{like.values.dtype} values from {np.nanmin(like.values):.4g} to {np.nanmax(like.values):.4g}"
        raise FileError(f"{path}: {kind.name} would lose {span}; write a .tif or .npy file")
    return depth


def _whole_depth(source: NDArray, kind: Format) -> Any:
    """The source's own depth; or for other dtypes the least that holds its bulk, which noise may overshoot."""
    depth: Any = source.dtype.newbyteorder("=")
    if depth not in (np.uint8, np.uint16):
        least, low, high, most = np.nanpercentile(source.astype(float), [0, 2, 98, 100])
        fits = most - least >= 16 and low >= -high / 2 and high <= 65535
        depth = None if not fits else np.uint8 if high < 1.5 * 255 else np.uint16
    return depth if depth in (kind.depths or ()) else None


def _converted(values: NDArray, depth: Any) -> NDArray:
    if np.dtype(depth).kind == "f":
        return np.clip(values, np.finfo(depth).min, np.finfo(depth).max).astype(depth, copy=False)
    limits, values = np.iinfo(depth), np.rint(values, dtype=np.float32 if np.dtype(depth).itemsize < 4 else float)
    highest = min(limits.max, int(np.nextafter(float(limits.max + 1), 0)))  # 64 bits' own would round up, and wrap
    return np.clip(values, limits.min, highest, out=values).astype(depth)
