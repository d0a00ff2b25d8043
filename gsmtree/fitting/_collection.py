"""A collection of signals: checked once, then read again whenever it is needed, so that it never sits in memory."""

from __future__ import annotations

import errno
import hashlib
import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from gsmtree.files import FileError, read_signal
from gsmtree.fitting._workers import Workers
from gsmtree.signals import Signal
from gsmtree.trees import Coefficients

_FILES_IN_A_TASK = 16


class SkippedFileWarning(UserWarning):
    """A file of a collection could not be used, and was left out."""


@dataclass(frozen=True, slots=True)
class Member:
    """One signal: where it is, and what is known without reading it. Coefficients have the shape (levels, d)."""

    source: Any
    digest: bytes
    shape: tuple[int, ...]
    size: int
    spread: float

    @property
    def is_on_tree(self) -> bool:
        return isinstance(self.source, Coefficients)

    def load(self) -> NDArray:
        """The signal as float64."""
        values = _values(self.source, "signal")
        if isinstance(self.source, str) and _digest(values) != self.digest:
            raise FileError(f"{self.source}: the file changed while it was in use")
        return values


def gather(signals: Any, workers: Workers) -> list[Member]:
    """The usable signals, in an order that depends on their content alone and so is as good as random."""
    sources = list(_sources(signals))
    tasks = [list(enumerate(sources[k : k + _FILES_IN_A_TASK], k)) for k in range(0, len(sources), _FILES_IN_A_TASK)]
    members = []
    for described in workers.map(_describe_all, tasks, "reading"):
        for member in described:
            if isinstance(member, Member):
                members.append(member)
            else:
                warnings.warn(f"skipped {member}", SkippedFileWarning, stacklevel=3)
    if not members:
        raise ValueError(f"signals must hold at least one readable signal, got none among {len(sources)} files")
    kinds = {f"coefficients with d = {m.shape[1]}" if m.is_on_tree else f"{len(m.shape)}-D signals" for m in members}
    if len(kinds) > 1:
        raise ValueError(f"signals must all be of one kind, got {' and '.join(sorted(kinds))}")
    return sorted(members, key=lambda member: member.digest)


def _sources(signals: Any) -> Iterator[Any]:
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
            found = (p for p in path.rglob("*") if not any(part.startswith(".") for part in p.relative_to(path).parts))
            yield from sorted(str(p) for p in found if not p.is_dir())
        else:
            yield str(path)


def _describe_all(sources: list[tuple[int, Any]]) -> list[Member | str]:
    described: list[Member | str] = []
    for index, source in sources:
        try:
            described.append(_describe(source, f"signals[{index}]"))
        except (OSError, ValueError, TypeError) as error:
            if not isinstance(source, str):
                raise
            described.append(f"{source}: {error.strerror}" if isinstance(error, OSError) else str(error))
    return described


def _describe(source: Any, name: str) -> Member:
    if isinstance(source, Coefficients):
        values = Signal.of(source.values, name=name).channels * source.unit
        digest = _digest(values, source.noise, source.tree.parent, source.inside)
        return Member(source, digest, (source.tree.levels, source.d), values.size, float(values.std()))
    values = _values(source, name)
    return Member(source, _digest(values), values.shape, values.size, float(values.std()))


def _values(source: Any, name: str) -> NDArray:
    if isinstance(source, str):
        source, name = read_signal(source).values, source
    values = Signal.of(source, name=name).channels[0]
    if values.size < 2:
        raise ValueError(f"{name} must hold at least two samples, got one")
    return values


def _digest(*arrays: NDArray) -> bytes:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.digest()[:16]
