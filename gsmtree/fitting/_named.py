"""A collection's whole signals one at a time, in the order given and each under a title."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.fitting._reading import Review, SkippedFileWarning, read_entry
from gsmtree.fitting._sources import Entry, Listing, Signals
from gsmtree.models import Model
from gsmtree.signals import Signal


class NamedSignals:
    """An iterable of (title, array), for studies that take each signal as the truth.

    A file that cannot be read or has gaps is skipped with a warning. An array with gaps is refused.

    Parameters
    ----------
    signals, channel_axis
        As for `fit`. A dict's keys are the titles.
    """

    def __init__(self, signals: Signals, channel_axis: int | None = None) -> None:
        self._signals = signals
        self._listing = Listing(signals, channel_axis)
        self._review = Review()

    def __iter__(self) -> Iterator[tuple[str, NDArray]]:
        entries: Iterable[Entry] = self._listing
        if isinstance(self._signals, Mapping):
            entries = self._listing.by_key(self._signals)
        for position, entry in enumerate(entries):
            title = _title(entry, position)
            try:
                signals, notes = read_entry(entry)
                arrays = [_complete(signal, entry, title) for signal in signals]
            except (OSError, ValueError) as error:
                if not isinstance(entry.source, str):
                    raise
                warnings.warn(SkippedFileWarning.about(entry.source, error), stacklevel=4)
                continue
            self._review.add(notes)
            for warning in notes.warnings:
                warnings.warn(warning, stacklevel=4)
            if len(arrays) == 1:
                yield title, arrays[0]
                continue
            for number, array in enumerate(arrays, start=1):
                yield f"{title} #{number}", array

    def doubts(self, models: Iterable[Model] = ()) -> list[Warning]:
        """The doubts about the signals that have been read: their layouts, their units, and files that came twice.

        Parameters
        ----------
        models
            Models that are taken in their own units, so that the signals should share them.

        Returns
        -------
        list[Warning]
            One warning for each doubt, for the caller to raise.
        """
        return self._review.warnings(models, self._listing.warnings)


def _title(entry: Entry, position: int) -> str:
    if entry.key is not None:
        return entry.key
    if isinstance(entry.source, str):
        return entry.source
    return f"signal {position}"


def _complete(signal: ArrayLike, entry: Entry, title: str) -> NDArray:
    name = entry.source if isinstance(entry.source, str) else title
    checked = Signal.of(signal, name=name)
    if checked.missing:
        raise ValueError(f"{name} must be complete to serve as the truth, got {checked.missing} missing samples")
    array = np.asarray(signal)
    if array.dtype == object:  # a table's nullable columns
        return checked.channels.reshape(checked.sides)
    return array
