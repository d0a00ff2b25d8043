"""Where a fit stands. A fit is a function of this state, so one that resumes ends where it would have."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from gsmtree.inference import SearchState, Sums
from gsmtree.inference.em._sums import sample_names, sparse_names


class DamageError(Exception):
    """The file holds what no fit would have written."""


class StoredSearch(SearchState, Protocol):
    """A learner's search, with the members of a named tuple by which a checkpoint stores and restores it."""

    _field_defaults: ClassVar[dict[str, float]]

    def _asdict(self) -> dict[str, NDArray | float]: ...

    def _replace(self, **fields: NDArray | float) -> Self: ...


@dataclass
class State:
    """Where a fit stands.

    Attributes
    ----------
    search
        The search after the last whole pass.
    warming_up
        Whether passes are still over the pilot, a random part of a large collection.
    passes, history
        How many passes have been made, and the objective after each.
    done, sums
        How many tasks of the pass under way are finished, and the total of their sums.
    """

    search: StoredSearch
    warming_up: bool
    passes: int = 0
    history: list[float] = field(default_factory=list)
    done: int = 0
    sums: Sums | None = None

    def before_this_pass(self) -> State:
        """The state without the work of the pass under way."""
        return dataclasses.replace(self, done=0, sums=None)

    def after_this_pass(self, search: StoredSearch) -> State:
        """The state once the pass under way has ended, and has led to this search."""
        return State(search, self.warming_up, self.passes + 1, [*self.history, search.value])


def state_from(counters: Mapping[str, int], arrays: Mapping[str, NDArray], like: StoredSearch) -> State:
    """The state that a file's counters and arrays hold, with a search of the same kind as `like`."""
    if not isinstance(counters, dict):
        raise DamageError("it has no counters")
    warming_up = counters["warming_up"]
    if not isinstance(warming_up, bool):
        raise DamageError(f"warming_up must be true or false, got {warming_up!r}")
    for name in "passes", "done":
        if type(counters[name]) is not int or counters[name] < 0:
            raise DamageError(f"{name} must be a whole number of 0 or more, got {counters[name]!r}")
    _check_shape("history", arrays["history"], (counters["passes"],))
    _check_no_nan("history", arrays["history"])

    sums = {name.removeprefix("sums."): array for name, array in arrays.items() if name.startswith("sums.")}
    return State(
        search=_search_from(arrays, like),
        warming_up=warming_up,
        passes=counters["passes"],
        history=arrays["history"].tolist(),
        done=counters["done"],
        sums=sums or None,
    )


def check_sums(sums: Sums, example: Sums) -> None:
    """Check stored sums against an example of them."""
    growing = sparse_names(example) + sample_names(example)
    for name, value in example.items():
        _check_shape(f"sums.{name}", sums[name], np.shape(value), may_grow=name in growing)
        _check_no_nan(f"sums.{name}", sums[name])


def _search_from(arrays: Mapping[str, NDArray], like: StoredSearch) -> StoredSearch:
    """The stored search, with each field checked against the first search `like`.

    A field that starts with no rows is a memory, as in L-BFGS, and may have grown. An older file may lack a field that
    has a default.
    """
    fields = {}
    memory_lengths = set()
    for name, first in like._asdict().items():
        entry = f"search.{name}"
        if entry not in arrays and name in like._field_defaults:
            continue
        array = arrays[entry]
        is_memory = np.ndim(first) == 2 and np.shape(first)[0] == 0
        _check_shape(entry, array, np.shape(first), is_memory)
        if is_memory:
            memory_lengths.add(len(array))
        fields[name] = array[()]  # a number, if the array has no axes
    if len(memory_lengths) > 1:
        raise DamageError("the parts of the search's memory differ in length")
    search = like._replace(**fields)
    _check_values(search, like)
    return search


def _check_values(search: StoredSearch, like: StoredSearch) -> None:
    """A field may be infinite only if it starts so. A search that is stuck may hold the bad step that stopped it."""
    for name, first in like._asdict().items():
        if search.stuck and name not in ("best", "value"):
            continue
        value = getattr(search, name)
        _check_no_nan(f"search.{name}", value)
        starts_finite = np.isfinite(first).all()
        if np.isneginf(value).any() or (starts_finite and np.isinf(value).any()):
            raise DamageError(f"search.{name} holds an infinity")


def _check_no_nan(name: str, array: NDArray) -> None:
    if np.isnan(array).any():
        raise DamageError(f"{name} holds NaN")


def _check_shape(name: str, array: NDArray, shape: tuple[int, ...], may_grow: bool = False) -> None:
    """Check that an array holds numbers in this shape. If it `may_grow`, its first axis can have any length."""
    if array.dtype.kind not in "biuf":
        raise DamageError(f"{name} must hold numbers, got dtype {array.dtype}")
    if may_grow and array.ndim == len(shape):
        shape = array.shape[:1] + shape[1:]
    if array.shape != shape:
        raise DamageError(f"{name} must have shape {shape}, got {array.shape}")
