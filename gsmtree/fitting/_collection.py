"""A collection of signals: checked once, then read again whenever it is needed, so that it never sits in memory."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.files import FileError, read_signal
from gsmtree.fitting._outliers import Peak, no_data_values
from gsmtree.fitting._reading import Notes, Review, SkippedFileWarning, read_entry, read_file, signals_in_file
from gsmtree.fitting._sources import NO_TABLE_OPTIONS, Entry, Listing, Signals, TableOptions
from gsmtree.fitting._workers import Workers
from gsmtree.models import Model
from gsmtree.signals import AmbiguousInputWarning, MissingDataWarning, Signal, gapless_windows
from gsmtree.trees import Coefficients

_ENTRIES_IN_A_TASK = 16  # so that a cluster's cost for each task is small beside the reading
_SMALLEST_PIECE = 8  # the side of a part between gaps that is worth using
_DIGEST_BYTES = 16


@dataclass(frozen=True, slots=True)
class Member:
    """One signal: where it is, and what is known without reading it.

    Attributes
    ----------
    source
        An array, coefficients, or a file's absolute path.
    digest
        A hash of the values.
    shape
        The signal's sides, or (levels, d) for coefficients.
    size, spread
        The count of the values, and their standard deviation.
    index
        Which of a file's signals this is, since a file may have many pages and channels.
    window
        Which part of that signal, if it has gaps or values that stand for no data.
    channel_axis
        Of a .npy file.
    reader_warns
        Whether reading the file gives warnings. The user has had them once, so later reads hold them back.
    table
        How to read a file that is a table.
    """

    source: ArrayLike | Coefficients | str
    digest: bytes
    shape: tuple[int, ...]
    size: int
    spread: float
    index: int = 0
    window: tuple[slice, ...] = ()
    channel_axis: int | None = None
    reader_warns: bool = False
    table: TableOptions = NO_TABLE_OPTIONS

    @property
    def is_on_tree(self) -> bool:
        """Whether the member is coefficients, which need no transform."""
        return isinstance(self.source, Coefficients)

    def load(self) -> NDArray[np.float64]:
        """Read the signal.

        Returns
        -------
        NDArray
            Its values, of shape `shape` and in its own units.
        """
        if isinstance(self.source, Coefficients):
            raise TypeError("this member is coefficients on a tree, and has no signal to load")
        if not isinstance(self.source, str):
            return _values(self.source, "signal")[self.window]

        status = Path(self.source).stat()
        version = (status.st_ino, status.st_ctime_ns, status.st_size)
        signals = _last_file(self.source, version, self.channel_axis, self.table, self.reader_warns)
        if self.index < len(signals):
            values = _values(signals[self.index], self.source)
            if values.ndim == len(self.shape) and _digest(values[self.window]) == self.digest:
                return values[self.window]
        raise FileError(f"{self.source}: the file changed while it was in use")


def gather(
    signals: Signals, workers: Workers, *, channel_axis: int | None = None, model: Model | None = None
) -> list[Member]:
    """Read and check every signal of a collection, and warn of what was left out or may have been misread.

    Parameters
    ----------
    signals, channel_axis
        As for `fit`.
    workers
        Where the reading is done.
    model
        A model that will be taken in its own units, so that the signals should share them.

    Returns
    -------
    list[Member]
        The usable signals, in an order that depends on their content alone and so is as good as random.
    """
    listing = Listing(signals, channel_axis)
    entries = list(listing)
    starts = range(0, len(entries), _ENTRIES_IN_A_TASK)
    tasks = [entries[start : start + _ENTRIES_IN_A_TASK] for start in starts]

    members: list[Member] = []
    review = Review()
    for described in workers.map(_describe_all, tasks, "reading"):
        for its_members, notes in described:
            members += its_members
            review.add(notes)
            for warning in notes.warnings:
                warnings.warn(warning, stacklevel=3)

    if not members:
        raise ValueError(f"signals must hold at least one readable signal, got none among {len(entries)} files")
    models = [] if model is None else [model]
    for warning in review.warnings(models, listing.warnings):
        warnings.warn(warning, stacklevel=3)

    kinds = {_kind(member) for member in members}
    if len(kinds) > 1:
        raise ValueError(f"signals must all be of one kind, got {' and '.join(sorted(kinds))}")
    return sorted(members, key=lambda member: member.digest)


def _kind(member: Member) -> str:
    if member.is_on_tree:
        return f"coefficients with d = {member.shape[1]}"
    return f"{len(member.shape)}-D signals"


def _describe_all(entries: Sequence[Entry]) -> list[tuple[list[Member], Notes]]:
    """Each entry's members. Warnings are handed back in the notes, since this may run on another machine."""
    described = []
    for entry in entries:
        try:
            described.append(_describe(entry))
        except (OSError, ValueError, TypeError) as error:
            if not isinstance(entry.source, str):
                raise
            skipped = SkippedFileWarning.about(entry.source, error)
            described.append(([], Notes(entry.name, [skipped])))
    return described


def _describe(entry: Entry) -> tuple[list[Member], Notes]:
    """Read an entry, and make a member of each of its signals, or of each piece between a signal's gaps."""
    if isinstance(entry.source, Coefficients):
        return _describe_coefficients(entry.source, entry.name)

    signals, notes = read_entry(entry)
    reader_warns = bool(notes.warnings)
    members = []
    for index, signal in enumerate(signals):
        values = _values(signal, entry.name)
        for window in _usable_windows(values, notes.no_data[index], notes):
            piece = values[window]
            member = Member(signal, _digest(piece), piece.shape, piece.size, spread=float(piece.std()))
            if isinstance(entry.source, str):
                member = dataclasses.replace(
                    member,
                    source=entry.source,
                    index=index,
                    window=window,
                    channel_axis=entry.channel_axis,
                    reader_warns=reader_warns,
                    table=entry.table,
                )
            elif window:
                # A piece of an array is kept by itself, so that loading it does not copy the whole.
                member = dataclasses.replace(member, source=piece)
            members.append(member)
    return members, notes


def _describe_coefficients(y: Coefficients, name: str) -> tuple[list[Member], Notes]:
    values = y.values.astype(float)[None] * y.unit
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite, got NaN or infinity among its coefficients")
    digest = _digest(values, y.noise, y.tree.parent, y.inside)
    member = Member(y, digest, (y.tree.levels, y.d), values.size, float(values.std()))

    # A tree cannot be cut around a value as an image can, so this is only a warning.
    notes = Notes(name, peaks=[Peak.of(values)])
    no_data = no_data_values(values)
    if no_data.size:
        message = (
            f"{name} holds {no_data[0]:g}, which lies so far from its other coefficients that it will dominate the "
            "result; if it stands for no data, remove those nodes"
        )
        notes.warnings.append(AmbiguousInputWarning(message))
    return [member], notes


def _usable_windows(values: NDArray, no_data: NDArray, notes: Notes) -> list[tuple[slice, ...]]:
    """The whole signal, as the empty window; or else the parts between its gaps, with warnings added to the notes.

    A sample that has one of the values `no_data` is a gap too.
    """
    is_missing = np.isnan(values)
    is_no_data = np.isin(values, no_data)
    is_gap = is_missing | is_no_data
    if not is_gap.any():
        return [()]

    windows = list(gapless_windows(np.where(is_gap, np.nan, values), _SMALLEST_PIECE))
    if not windows:
        gaps = f"{is_gap.sum()} gaps"
        if no_data.size:
            gaps += f", where {no_data[0]:g} was taken for no data"
        raise ValueError(f"{notes.name} must have {_SMALLEST_PIECE} samples a side somewhere between its {gaps}")

    used = sum(values[window].size for window in windows)
    if is_missing.any():
        message = f"{notes.name} has {is_missing.sum()} missing samples; {used} between them are used, in pieces"
        notes.warnings.append(MissingDataWarning(message))
    if no_data.size:
        message = (
            f"{notes.name}: {is_no_data.sum()} of {values.size} samples, such as {no_data[0]:g}, lie so far from all "
            f"others that they were taken for no data; {used} between them are used, in pieces; make them NaN to say so"
        )
        notes.warnings.append(AmbiguousInputWarning(message))
    return windows


@functools.lru_cache(maxsize=1)
def _last_file(
    path: str, version: tuple[int, ...], channel_axis: int | None, table: TableOptions, reader_warns: bool
) -> list[ArrayLike]:
    """A file's signals. They are kept while its `version` stands, so that a stack is not decoded for each page."""
    if reader_warns or not Path(path).is_file():
        stored, _ = read_file(path, table)
    else:
        # Recording would make Python forget which other warnings it has shown.
        stored = read_signal(path, columns=table.columns, decimal=table.decimal)
    return signals_in_file(stored, path, channel_axis)


def _values(signal: ArrayLike, name: str) -> NDArray[np.float64]:
    """One signal, checked and as float64, with NaN in its gaps."""
    values = Signal.of(signal, name=name).channels[0]
    if values.size < 2:
        raise ValueError(f"{name} must hold at least two samples, got one")
    return values


def _digest(*arrays: NDArray) -> bytes:
    """A hash of the arrays' shapes and values."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.digest()[:_DIGEST_BYTES]
