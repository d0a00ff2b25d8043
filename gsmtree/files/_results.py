"""Writing results like their input: which writer, and what a format cannot hold."""

import dataclasses
import errno
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._depths import as_stored, least_whole_depth
from gsmtree.files._signals import FORMAT_BY_SUFFIX, SUFFIXES, oriented
from gsmtree.files._stored import INKS, ORIENTATION, RESOLUTION, Format, Stored
from gsmtree.files._tiff import TIFF, layout_for_error_bars
from gsmtree.files._tiff_layout import DESCRIPTION, GEOREFERENCING
from gsmtree.files._tiff_write import gives_shape, prepared
from gsmtree.files._whole import FileError, whole_file

_TAGS_OF_ERROR_BARS = (ORIENTATION, RESOLUTION, GEOREFERENCING)


class Output(NamedTuple):
    """A file to be written.

    Attributes
    ----------
    path
        Its suffix tells the format.
    series
        The values for each of `like.series()`.
    like
        The input whose depth, alpha, gaps, tags and layout it takes.
    """

    path: str | os.PathLike
    series: Sequence[NDArray]
    like: Stored


class _Ready(NamedTuple):
    """An output in the form that its writer takes, and the names of what it cannot hold."""

    path: str | os.PathLike
    stored: Stored
    lost: list[str]


def check_writable(path: str | os.PathLike, suffixes: tuple[str, ...] = SUFFIXES, like: Stored | None = None) -> None:
    """Refuse, before any work is done, a path that cannot take a result.

    Parameters
    ----------
    path
        The file to be written.
    suffixes
        Those that its name may end in.
    like
        The input, if the format must be able to hold its shape and values.

    Raises
    ------
    OSError
        If the path is a folder, or its folder is absent or closed.
    FileError
        If it is of another type, or cannot hold `like`.
    """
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
        _check_shape(path, like)
        _check_sides(path, like)
        _depth(path, like)


def write_signal(path: str | os.PathLike, values: NDArray, like: Stored | None = None) -> None:
    """Write a signal, whole or not at all. A warning names whatever the format cannot hold.

    Parameters
    ----------
    path
        The file. Its suffix tells the format.
    values
        The signal. It is rounded and clipped only for a whole-numbered type.
    like
        The input whose depth, alpha, tags and layout the file takes. Its gaps are written back as they were. For one
        with `further_series`, use `write_together`.
    """
    _write([Output(path, [values], Stored(values) if like is None else like)])


def write_together(outputs: Sequence[Output]) -> None:
    """Write several files as `write_signal` does, replacing none until every one has been written.

    Parameters
    ----------
    outputs
        The files. The first is replaced last, so put first any that replaces an input.
    """
    _write(outputs)


def for_error_bars(like: Stored) -> Stored:
    """The layout for a file's error bars.

    Parameters
    ----------
    like
        The input.

    Returns
    -------
    Stored
        Floats with its series, axes, pixel sizes and georeferencing, and with no colour or display range of their
        own. Its declared gaps are NaN.
    """
    tags = {name: like.tags[name] for name in _TAGS_OF_ERROR_BARS if name in like.tags}
    if gives_shape(like.tags.get(DESCRIPTION, "").encode()):  # a caption is no loss to error bars
        tags[DESCRIPTION] = like.tags[DESCRIPTION]

    style = {}
    if "table" in like.style:
        style["table"] = like.style["table"]
    if "TIFF" in like.style:
        has_gaps = any(part.gaps is not None for part in like.series())
        style["TIFF"] = layout_for_error_bars(like.style["TIFF"], has_gaps)
    in_gaps = np.float32(0 if like.gaps is None else np.nan)
    return Stored(
        values=np.broadcast_to(in_gaps, like.values.shape),
        channel_axis=like.channel_axis,
        pages=like.pages,
        tags=tags,
        style=style,
        gaps=like.gaps,
        further_series=tuple(map(for_error_bars, like.further_series)),
    )


def _format_of(path: str | os.PathLike) -> Format:
    return FORMAT_BY_SUFFIX[Path(path).suffix.lower()]


def _write(outputs: Sequence[Output]) -> None:
    files = [_made_ready(output) for output in outputs]
    _write_nested(files)
    for file in files:
        if file.lost:
            warnings.warn(f"{file.path} was written without the input's {', '.join(file.lost)}", stacklevel=3)


def _write_nested(files: Sequence[_Ready]) -> None:
    """Each file takes its name only after all the later ones have."""
    if not files:
        return
    first = files[0]
    later_error = None
    try:
        with whole_file(first.path) as stream:
            _format_of(first.path).write(stream, first.stored)
            stream.flush()
            try:
                _write_nested(files[1:])
            except OSError as error:
                later_error = error
                raise
    except OSError:
        if later_error is None:
            raise
        raise later_error from None  # `whole_file` has put the first file's name on it


def _made_ready(output: Output) -> _Ready:
    path, all_values, like = output
    check_writable(path)
    _check_shape(path, like)
    all_series = like.series()
    if len(all_values) != len(all_series):
        raise FileError(f"{path}: the input has {len(all_series)} series, but there are values for {len(all_values)}")

    kind = _format_of(path)
    parts = [_series_in_format(path, values, part) for values, part in zip(all_values, all_series, strict=True)]
    stored = dataclasses.replace(parts[0], further_series=tuple(parts[1:]))
    if ORIENTATION in kind.holds:  # a format without that tag gets the pixels upright
        stored = oriented(stored, back=True)

    names = list(like.tags) if like.alpha is None else ["alpha", *like.tags]
    lost = [name for name in names if name not in kind.holds and name != ORIENTATION]
    if kind is TIFF:
        stored, outdated = prepared(stored, Path(path).name)
        lost += outdated
    return _Ready(path, stored, lost)


def _series_in_format(path: str | os.PathLike, values: NDArray, like: Stored) -> Stored:
    """One series, in the dtype and with the axes that the format of `path` takes."""
    kind = _format_of(path)
    if like.gaps is not None and values.shape != like.gaps.shape:
        raise FileError(f"{path}: the values must have shape {like.gaps.shape} to keep the gaps, got {values.shape}")
    stored = dataclasses.replace(like, values=as_stored(values, like, _depth(path, like)))
    if "alpha" not in kind.holds:
        stored = dataclasses.replace(stored, alpha=None)
    if kind.ndim == 2 and stored.channel_axis is not None:
        channels_last = np.moveaxis(stored.values, stored.channel_axis, -1)
        stored = dataclasses.replace(stored, values=channels_last, channel_axis=-1)
    return stored


def _check_shape(path: str | os.PathLike, like: Stored) -> None:
    """Refuse a format that cannot hold the series, pages, axes or channels of `like`."""
    kind = _format_of(path)
    if like.further_series and kind is not TIFF:
        raise FileError(f"{path}: {kind.name} cannot hold series that differ in size or depth; write a .tif file")
    holds_inks = INKS in like.tags and INKS in kind.holds
    holds_channels = kind.channels is None or like.channels in kind.channels or holds_inks
    holds_pages = not like.pages or "pages" in kind.holds
    if not (kind.ndim in (None, like.ndim) and holds_pages and holds_channels):
        other = "a .tif or .npy" if like.ndim == 2 else "a .csv or .npy"
        raise FileError(f"{path}: {kind.name} cannot hold shape {like.values.shape}; write {other} file")


def _check_sides(path: str | os.PathLike, like: Stored) -> None:
    """Refuse a picture that is too high or wide for the format."""
    check = _format_of(path).check_sides
    if check is None:
        return
    sides = list(like.values.shape)
    if like.channel_axis is not None:
        del sides[like.channel_axis]
    try:
        check(*sides)
    except FileError as error:
        raise FileError(f"{path}: {error}") from None


def _depth(path: str | os.PathLike, like: Stored) -> np.dtype | None:
    """The dtype to write in, or None for the result's own."""
    kind = _format_of(path)
    source = like.values
    if kind is TIFF and source.dtype != bool:
        return source.dtype.newbyteorder("=")
    if kind.depths is None:
        return None
    depth = least_whole_depth(like)
    if depth is None or depth.type not in kind.depths:
        least = np.fmin.reduce(source, axis=None)
        most = np.fmax.reduce(source, axis=None)
        span = f"{source.dtype} values from {least:.4g} to {most:.4g}"
        if like.gaps is not None:
            span += ", or those that stand for no data"
        raise FileError(f"{path}: {kind.name} would lose {span}; write a .tif or .npy file")
    return depth
