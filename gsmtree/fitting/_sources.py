"""What `signals` may be, and the arrays and files that it stands for."""

from __future__ import annotations

import errno
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.files import files_in
from gsmtree.fitting._layouts import doubt_about_nested_lists, doubt_about_stack
from gsmtree.signals import AmbiguousInputWarning
from gsmtree.trees import Coefficients

Source: TypeAlias = ArrayLike | Coefficients | str | os.PathLike[str]
"""An array, coefficients on a tree, or the path of a file or a folder."""

Signals: TypeAlias = Source | Iterable[Source] | Mapping[str, Source]
"""A collection as `fit` takes it: one source, several, or several by name."""


class _Array(Protocol):
    """An array of NumPy, JAX, pandas or the like."""

    @property
    def ndim(self) -> int: ...

    def __array__(self) -> NDArray: ...

    def __iter__(self) -> Iterator[ArrayLike]: ...


class TableOptions(NamedTuple):
    """What a table's text may leave open, as `read_signal` takes it."""

    columns: tuple[str, ...] = ()
    decimal: str | None = None


NO_TABLE_OPTIONS = TableOptions()


@dataclass(frozen=True)
class PathWithOptions:
    """A file or a folder whose tables are to be read in a given way. It may stand wherever a collection has a path."""

    path: Path
    table: TableOptions

    def __fspath__(self) -> str:
        return os.fspath(self.path)


@dataclass(frozen=True, slots=True)
class Entry:
    """One array, set of coefficients or file of a collection.

    Attributes
    ----------
    source
        A file is given by its absolute path, which means the same to a worker elsewhere.
    name
        What messages call it.
    channel_axis
        The axis that the caller has said holds channels.
    key
        Its key, if the collection is a dict.
    is_listed
        Whether the caller has set it apart as one signal, by putting it in a list or a stack.
    table
        How to read a file that is a table.
    """

    source: ArrayLike | Coefficients | str
    name: str
    channel_axis: int | None = None
    key: str | None = None
    is_listed: bool = True
    table: TableOptions = NO_TABLE_OPTIONS


class Listing:
    """The entries of a collection, listed as they are asked for. No file is opened.

    Attributes
    ----------
    warnings
        Any doubt about how the whole was split into entries. It is complete once the listing has ended.
    """

    def __init__(self, signals: Signals, channel_axis: int | None = None) -> None:
        is_whole_number = isinstance(channel_axis, numbers.Integral) and not isinstance(channel_axis, bool)
        if channel_axis is not None and not is_whole_number:
            raise TypeError(f"channel_axis must be a whole number or None, got {channel_axis!r}")
        self._signals = signals
        self._channel_axis = channel_axis
        self.warnings: list[Warning] = []

    def __iter__(self) -> Iterator[Entry]:
        signals = self._signals
        if isinstance(signals, str | os.PathLike):
            if not Path(signals).exists():
                raise FileNotFoundError(errno.ENOENT, "no such file or folder", os.fspath(signals))
            return self._of_list([signals])
        if isinstance(signals, Coefficients):
            return self._of_list([signals])
        if isinstance(signals, Mapping):
            return self._of_dict(signals)
        if _is_array(signals):
            return self._of_array(signals)
        if not isinstance(signals, Iterable):
            raise TypeError(f"signals must be arrays, files or a folder, got {signals!r}")
        if _is_row_of_numbers(signals):
            return self._of_array(np.array(signals))
        if self._channel_axis is None and _is_table_of_numbers(signals):
            self._doubt(doubt_about_nested_lists(len(signals), len(signals[0])))
        return self._of_list(signals)

    def by_key(self, signals: Mapping[str, Source]) -> Iterator[Entry]:
        """The entries of a dict's values."""
        for key, source in signals.items():
            yield from _entries_of(source, f"signals[{key!r}]", self._channel_axis, str(key))

    def _of_list(self, sources: Iterable[Source]) -> Iterator[Entry]:
        for index, source in enumerate(sources):
            yield from _entries_of(source, f"signals[{index}]", self._channel_axis)

    def _of_dict(self, signals: Mapping[str, Source]) -> Iterator[Entry]:
        """A dict by path, such as one of labels, stands for its files. Any other stands for its values."""
        paths = [key for key in signals if isinstance(key, str | os.PathLike) and os.path.exists(key)]  # noqa: PTH110
        if not paths:
            return self.by_key(signals)
        self._doubt(
            f"signals is a dict with the path {os.fspath(paths[0])!r} among its keys, so its keys were read as files; "
            "pass list(signals.values()) to use its values, or list(signals) to mean the files"
        )
        return self._of_list(signals)

    def _of_array(self, array: _Array) -> Iterator[Entry]:
        """An array is one signal, unless it has more axes than an image."""
        axis = self._channel_axis
        ndim = array.ndim
        image_ndim = 2 if axis is None else 3
        if ndim <= image_ndim:
            yield Entry(array, "signals[0]", axis, is_listed=False)
            return
        if axis is None:
            images = list(array)
            self._doubt(doubt_about_stack(np.shape(array), images))
        else:
            if not -ndim <= axis < ndim:
                raise ValueError(f"channel_axis must be from {-ndim} to {ndim - 1} for {ndim} axes, got {axis}")
            images = list(np.moveaxis(np.asanyarray(array), axis, -1))
            axis = -1
        for index, image in enumerate(images):
            yield Entry(image, f"signals[{index}]", axis)

    def _doubt(self, message: str | None) -> None:
        if message is not None:
            self.warnings.append(AmbiguousInputWarning(message))


def sources_of(signals: Signals) -> Iterator[ArrayLike | Coefficients | str]:
    """What a collection is made of, with its folders opened and its stacks split.

    Parameters
    ----------
    signals
        A collection, given as to `fit`.

    Returns
    -------
    Iterator
        Arrays, coefficients and files' absolute paths, in the order given.
    """
    for entry in Listing(signals):
        yield entry.source


def _entries_of(source: Source, name: str, channel_axis: int | None, key: str | None = None) -> Iterator[Entry]:
    if not isinstance(source, str | os.PathLike):
        yield Entry(source, name, channel_axis, key)
        return
    path = Path(source).absolute()
    table = source.table if isinstance(source, PathWithOptions) else NO_TABLE_OPTIONS
    if not path.is_dir():
        yield Entry(str(path), str(path), channel_axis, key, table=table)
        return
    for file in files_in(path):
        yield Entry(str(file), str(file), channel_axis, table=table)


def _is_array(signals: Signals) -> TypeGuard[_Array]:
    return hasattr(signals, "ndim")


def _is_row_of_numbers(items: Signals) -> TypeGuard[Sequence[float]]:
    if not isinstance(items, list | tuple | range) or not items:
        return False
    return all(isinstance(item, numbers.Real) for item in items)


def _is_table_of_numbers(rows: Signals) -> TypeGuard[Sequence[Sequence[float]]]:
    if not isinstance(rows, list | tuple) or not rows:
        return False
    return all(_is_row_of_numbers(row) and len(row) == len(rows[0]) for row in rows)
