"""A collection of signals: checked once, then read again whenever it is needed, so that it never sits in memory."""

from __future__ import annotations

import errno
import functools
import hashlib
import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsmtree.files import FileError, files_in, read_signal
from gsmtree.fitting._workers import Workers
from gsmtree.signals import MissingDataWarning, Signal, gapless_windows
from gsmtree.trees import Coefficients

_FILES_IN_A_TASK = 16
_SMALLEST_PIECE = 8  # the side of a part between gaps that is worth using


class SkippedFileWarning(UserWarning):
    """A file of a collection could not be used, and was left out."""

    @classmethod
    def about(cls, path: str, error: Exception) -> SkippedFileWarning:
        """The warning for a file that raised this error."""
        return cls(f"skipped {path}: {error.strerror}" if isinstance(error, OSError) else f"skipped {error}")


@dataclass(frozen=True, slots=True)
class Member:
    """One signal: where it is, and what is known without reading it. Coefficients have the shape (levels, d).

    It is the `window` of the source's signal number `index`, since a file may hold many, and a signal may have gaps.
    """

    source: Any
    digest: bytes
    shape: tuple[int, ...]
    size: int
    spread: float
    index: int = 0
    window: tuple[slice, ...] = ()

    @property
    def is_on_tree(self) -> bool:
        return isinstance(self.source, Coefficients)

    def load(self) -> NDArray:
        """The signal as float64."""
        if not isinstance(self.source, str):
            return _values(self.source, "signal")[self.window]
        status = Path(self.source).stat()
        signals = _read(self.source, status.st_ino, status.st_ctime_ns, status.st_size)
        values = _values(signals[min(self.index, len(signals) - 1)], self.source)[self.window]
        if _digest(values) != self.digest:
            raise FileError(f"{self.source}: the file changed while it was in use")
        return values


def gather(signals: Any, workers: Workers) -> list[Member]:
    """The usable signals, in an order that depends on their content alone and so is as good as random."""
    sources = list(sources_of(signals))
    tasks = [list(enumerate(sources[k : k + _FILES_IN_A_TASK], k)) for k in range(0, len(sources), _FILES_IN_A_TASK)]
    members = []
    for described in workers.map(_describe_all, tasks, "reading"):
        for member in described:
            if isinstance(member, Member):
                members.append(member)
            else:
                warnings.warn(member, stacklevel=3)
    if not members:
        raise ValueError(f"signals must hold at least one readable signal, got none among {len(sources)} files")
    kinds = {f"coefficients with d = {m.shape[1]}" if m.is_on_tree else f"{len(m.shape)}-D signals" for m in members}
    if len(kinds) > 1:
        raise ValueError(f"signals must all be of one kind, got {' and '.join(sorted(kinds))}")
    return sorted(members, key=lambda member: member.digest)


def sources_of(signals: Any) -> Iterator[Any]:
    """Arrays, coefficients and files' absolute paths, which mean the same to a worker elsewhere."""
    if isinstance(signals, str | os.PathLike):
        if not Path(signals).exists():
            raise FileNotFoundError(errno.ENOENT, "no such file or folder", os.fspath(signals))
        signals = [signals]
    elif isinstance(signals, Coefficients) or getattr(signals, "ndim", 3) < 3:
        signals = [signals]
    elif not isinstance(signals, Iterable):
        raise TypeError(f"signals must be arrays, files or a folder, got {signals!r}")
    for item in signals:
        if not isinstance(item, str | os.PathLike):
            yield item
        elif (path := Path(item).absolute()).is_dir():
            yield from map(str, files_in(path))
        else:
            yield str(path)


def _describe_all(sources: list[tuple[int, Any]]) -> list[Member | Warning]:
    """Warnings are handed back, since this may run on another machine."""
    described: list[Member | Warning] = []
    for index, source in sources:
        try:
            described += list(_describe(source, source if isinstance(source, str) else f"signals[{index}]"))
        except (OSError, ValueError, TypeError) as error:
            if not isinstance(source, str):
                raise
            described.append(SkippedFileWarning.about(source, error))
    return described


def _describe(source: Any, name: str) -> Iterator[Member | Warning]:
    if isinstance(source, Coefficients):
        if not np.isfinite(values := source.values.astype(float)[None] * source.unit).all():
            raise ValueError(f"{name} must be finite, got NaN or infinity among its coefficients")
        digest = _digest(values, source.noise, source.tree.parent, source.inside)
        yield Member(source, digest, (source.tree.levels, source.d), values.size, float(values.std()))
        return
    for index, signal in enumerate(read_signal(source).signals() if isinstance(source, str) else [source]):
        values = _values(signal, name)
        if not (missing := np.count_nonzero(np.isnan(values))):
            yield Member(source, _digest(values), values.shape, values.size, float(values.std()), index)
            continue
        pieces = [(values[window], window) for window in gapless_windows(values, _SMALLEST_PIECE)]
        if not pieces:
            raise ValueError(f"{name} must have {_SMALLEST_PIECE} samples a side somewhere between its {missing} gaps")
        used = sum(piece.size for piece, _ in pieces)
        yield MissingDataWarning(f"{name} has {missing} missing samples; {used} between them are used, in pieces")
        for piece, window in pieces:
            # A piece of an array is kept by itself, so that loading it does not copy the whole.
            where = (source, index, window) if isinstance(source, str) else (piece, 0, ())
            yield Member(where[0], _digest(piece), piece.shape, piece.size, float(piece.std()), *where[1:])


@functools.lru_cache(maxsize=1)
def _read(path: str, *version: int) -> list[NDArray]:
    """The last file is kept, so that a stack is not decoded again for each of its pages."""
    return list(read_signal(path).signals())


def _values(signal: Any, name: str) -> NDArray:
    values = Signal.of(signal, name=name).channels[0]
    if values.size < 2:
        raise ValueError(f"{name} must hold at least two samples, got one")
    return values


def _digest(*arrays: NDArray) -> bytes:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.digest()[:16]
