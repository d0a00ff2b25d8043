"""Read one entry of a collection, and keep what the user should know about the entries together."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.files import FileError, Stored, read_signal
from gsmtree.fitting._layouts import doubt_about_image
from gsmtree.fitting._outliers import Peak, Peaks, no_data_values
from gsmtree.fitting._recording import recorded_warnings
from gsmtree.fitting._sources import Entry, TableOptions
from gsmtree.fitting._units import Extent, Units
from gsmtree.models import Model
from gsmtree.signals import AmbiguousInputWarning, Signal, layout_doubt
from gsmtree.trees import Coefficients


class SkippedFileWarning(UserWarning):
    """A file of a collection could not be used, and was left out."""

    @classmethod
    def about(cls, path: str, error: Exception) -> SkippedFileWarning:
        """The warning for a file that could not be used.

        Parameters
        ----------
        path
            The file.
        error
            What reading it raised. Any but an OSError must name the file itself.

        Returns
        -------
        SkippedFileWarning
            A warning that names the file and the cause.
        """
        if isinstance(error, OSError):
            return cls(f"skipped {path}: {error.strerror}")
        return cls(f"skipped {error}")


@dataclass
class Notes:
    """What was noticed while one entry was read. It is small, so that a worker can send it back.

    Attributes
    ----------
    warnings
        Those to pass on as they are.
    layout_doubt
        Why its axes may have been misread.
    extents
        Of each of its signals that varies.
    no_data
        For each of its signals, the values that can only stand for no data. The other notes leave them out.
    peaks
        Of each of its signals.
    real_path
        Of a file, with links followed.
    """

    name: str
    warnings: list[Warning] = field(default_factory=list)
    layout_doubt: str | None = None
    extents: list[Extent] = field(default_factory=list)
    no_data: list[NDArray] = field(default_factory=list)
    peaks: list[Peak] = field(default_factory=list)
    real_path: str | None = None


def read_entry(entry: Entry) -> tuple[list[ArrayLike], Notes]:
    """The signals of an array or a file, each checked and in its own dtype, and the notes on them."""
    notes = Notes(entry.name)
    is_file = isinstance(entry.source, str)
    white = None
    array: ArrayLike | None = None  # the values, unless a file's format has said what their axes are
    if isinstance(entry.source, Coefficients):
        raise TypeError(f"{entry.name} must be an array of real numbers, got Coefficients")
    if isinstance(entry.source, str):
        stored, notes.warnings = read_file(entry.source, entry.table)
        notes.real_path = os.path.realpath(entry.source)
        white = stored.white_level
        signals = signals_in_file(stored, entry.source, entry.channel_axis)
        if stored.is_bare_array:
            array = stored.values
    else:
        array = entry.source
        signals = _channels_of(array, entry.channel_axis, entry.name)

    for signal in signals:
        values = Signal.of(signal, name=entry.name).channels[0]
        no_data = no_data_values(values)
        notes.no_data.append(no_data)
        if no_data.size:
            values = np.where(np.isin(values, no_data), np.nan, values)

        notes.peaks.append(Peak.of(values))
        extent = Extent.of(values, np.asarray(signal).dtype, white)
        if extent is not None:
            notes.extents.append(extent)

        if array is not None and entry.channel_axis is None and values.ndim == 2:
            is_listed = entry.is_listed and not is_file
            notes.layout_doubt = doubt_about_image(values, is_listed, is_file, is_table=hasattr(array, "columns"))

    if array is not None and entry.channel_axis is not None:
        notes.layout_doubt = layout_doubt(Signal.of(array, entry.channel_axis, entry.name))
    return signals, notes


def read_file(path: str, table: TableOptions) -> tuple[Stored, list[Warning]]:
    """The file's content; and the reader's warnings, each once and with the file's name."""
    mode = Path(path).stat().st_mode
    if not stat.S_ISREG(mode) and not stat.S_ISDIR(mode):
        raise FileError(f"{path}: it is a pipe, socket or device, and a collection's files are read more than once")
    with recorded_warnings() as recorded:
        stored = read_signal(path, columns=table.columns, decimal=table.decimal)
    by_text = {str(warning): warning for warning in recorded}
    for text, warning in by_text.items():
        if path not in text:
            warning.args = (f"{path}: {text}",)
    return stored, list(by_text.values())


def signals_in_file(stored: Stored, path: str, channel_axis: int | None) -> list[ArrayLike]:
    """Each page and channel of a file. Only a .npy file needs a `channel_axis`, as it does not record one."""
    if channel_axis is not None and stored.is_bare_array:
        return _channels_of(stored.values, channel_axis, path)
    return list(stored.signals())


def _channels_of(array: ArrayLike, channel_axis: int | None, name: str) -> list[ArrayLike]:
    """Split an array as a file's channels are split: a colour image gives its luma, and all else each channel."""
    if channel_axis is None:
        return [array]
    signal = Signal.of(array, channel_axis, name)
    values: NDArray = np.moveaxis(signal.channels, 0, -1).reshape(*signal.sides, -1)
    dtype = np.asarray(array).dtype
    if dtype.kind in "biu" and not signal.missing:
        values = values.astype(dtype)
    return list(Stored(values, channel_axis=-1).signals())


class Review:
    """The notes on all the entries, so that a doubt is raised once for the collection and not for each entry."""

    def __init__(self) -> None:
        self._units = Units()
        self._layout_doubts: list[str] = []
        self._peaks = Peaks()
        self._files: set[str] = set()
        self._repeated: list[str] = []

    def add(self, notes: Notes) -> None:
        """Take in the notes on one more entry."""
        for extent in notes.extents:
            self._units.add(notes.name, extent)
        for peak in notes.peaks:
            self._peaks.add(notes.name, peak)
        if notes.layout_doubt is not None:
            self._layout_doubts.append(f"{notes.name}: {notes.layout_doubt}")
        if notes.real_path is None:
            return
        if notes.real_path in self._files:
            self._repeated.append(notes.name)
        self._files.add(notes.real_path)

    def warnings(self, models: Iterable[Model], earlier: list[Warning]) -> list[Warning]:
        """The warnings about the collection, and about those `models` whose units it must share.

        `earlier` are the doubts about how the whole was split. They explain any odd layout of its parts.
        """
        doubts = [self._doubt_about_repeats(), self._units.doubt_about_mixture(), self._peaks.doubt()]
        doubts += [self._units.doubt_about_model(model) for model in models]
        if not earlier:
            doubts.insert(0, self._doubt_about_layouts())
        distinct = [doubt for doubt in dict.fromkeys(doubts) if doubt is not None]
        return [*earlier, *map(AmbiguousInputWarning, distinct)]

    def _doubt_about_layouts(self) -> str | None:
        if not self._layout_doubts:
            return None
        first, *others = self._layout_doubts
        if not others:
            return first
        return f"{first} (and likewise {len(others)} more)"

    def _doubt_about_repeats(self) -> str | None:
        if not self._repeated:
            return None
        return (
            f"{self._repeated[0]} is listed more than once, by name or through a folder or link, and counts each time "
            f"(repeats in all: {len(self._repeated)}); list each file once, or pass arrays to repeat them on purpose"
        )
