"""The file in which a fit keeps its state, and the checks that let only the same fit resume from it."""

from __future__ import annotations

import errno
import math
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gsmtree.files import FileError, read_archive, write_archive
from gsmtree.fitting._identity import Feature, Identity, Setting
from gsmtree.fitting._state import DamageError, State, StoredSearch, check_sums, state_from

_VERSION = 2
_FILE_NAME = "checkpoint.npz"


def prepare_folder(folder: str | os.PathLike[str]) -> None:
    """Make the folder, and refuse one that cannot take a new checkpoint, before any work is done."""
    if Path(folder).exists() and not Path(folder).is_dir():
        raise NotADirectoryError(errno.ENOTDIR, "checkpoint must be a folder, and this is a file", os.fspath(folder))
    path = Path(folder) / _FILE_NAME
    if not path.exists():
        _check_writable(Path(folder))
    elif not path.is_file():
        raise FileError(f"{path}: not a gsmtree checkpoint file")


def _check_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
            trial.write(b"0")
    except OSError as error:
        cause = f"the checkpoint's folder cannot be written to ({error.strerror})"
        raise OSError(error.errno, cause, os.fspath(folder)) from error


def former_settings(folder: str | os.PathLike[str]) -> Mapping[str, Setting] | None:
    """The settings of the fit in this folder, if there is one and it began under version 1 of the format."""
    path = Path(folder) / _FILE_NAME
    if not path.exists():
        return None
    header, _ = read_archive(path, "checkpoint", _VERSION)
    is_former = header["version"] == 1 or header.get("first_version") == 1
    settings = header.get("identity")
    return settings if is_former and isinstance(settings, dict) else None


class Checkpoint:
    """The file that holds the state of the fit with this `identity`, in a folder that `prepare_folder` has made.

    If the fit `is_former`, it began under version 1, and the file goes on saying so.
    """

    def __init__(self, folder: str | os.PathLike[str], identity: Identity, is_former: bool = False) -> None:
        self._path = Path(folder) / _FILE_NAME
        self._identity = identity
        self._first_version = 1 if is_former else _VERSION

    def write(self, state: State) -> None:
        """Replace the stored state, whole or not at all."""
        if state.sums is not None and any(np.isnan(value).any() for value in state.sums.values()):
            state = state.before_this_pass()  # a trial far from the data can overflow, and NaN would read as damage
        header = {
            "first_version": self._first_version,
            "identity": self._identity.settings,
            "fingerprint": self._identity.fingerprint,
            "counters": {"warming_up": state.warming_up, "passes": state.passes, "done": state.done},
        }
        arrays = {f"search.{name}": value for name, value in state.search._asdict().items()}
        arrays["history"] = np.array(state.history)
        if state.sums is not None:
            arrays |= {f"sums.{name}": value for name, value in state.sums.items()}
        write_archive(self._path, "checkpoint", _VERSION, header, arrays)

    def read(self, like: StoredSearch) -> State | None:
        """The stored state, with a search of the same kind as `like`; or None if there is none yet."""
        if not self._path.exists():
            return None
        header, arrays = read_archive(self._path, "checkpoint", _VERSION)
        fingerprint = header.get("fingerprint")
        try:
            differences = self._differences(header["identity"], fingerprint)
            if not differences:
                state = state_from(header["counters"], arrays, like)
                self._check_pass_under_way(state)
        except KeyError as error:
            raise FileError(f"{self._path}: the file is damaged (it lacks {error}); use another folder") from error
        except DamageError as error:
            raise FileError(f"{self._path}: the file is damaged ({error}); use another folder") from error
        if differences:
            raise self._of_another_fit(differences)

        if not state.search.converged:
            _check_writable(self._path.parent)
        if fingerprint is None:
            return self._verified(state)
        return state

    def _differences(self, settings: Mapping[str, Setting], fingerprint: Mapping[str, Feature] | None) -> list[str]:
        """The names of the stored settings that are not this fit's; or, if all are, those of such features."""
        if not isinstance(settings, dict) or not (fingerprint is None or _is_fingerprint(fingerprint)):
            raise DamageError("its header does not say which fit it is of")
        differences = self._identity.differing_settings(settings)
        if differences or fingerprint is None:
            return differences
        return self._identity.differing_features(fingerprint)

    def _verified(self, state: State) -> State:
        """Check a state that has no fingerprint, by computing its objective again.

        Nothing vouches for the sums of a pass under way, so they are dropped. Before the first pass has ended there is
        no objective to check, but then the search holds no more than a place to start from.
        """
        search = state.search
        has_ended_a_pass = math.isfinite(search.value)
        if has_ended_a_pass and not self._identity.has_objective(search.value, search.best, state.warming_up):
            raise self._of_another_fit(["objective"])
        return state.before_this_pass()

    def _check_pass_under_way(self, state: State) -> None:
        """Check that the count of finished tasks, and their sums, could have come from this fit."""
        tasks = len(self._identity.run.tasks(state.warming_up))
        if state.done > tasks:
            raise DamageError(f"it counts {state.done} finished tasks in a pass of {tasks}")
        if (state.done == 0) != (state.sums is None):
            raise DamageError(f"its sums do not go with its count of {state.done} finished tasks")
        if state.sums is None or self._identity.probe.sums is None:
            return
        check_sums(state.sums, self._identity.probe.sums)

    def _of_another_fit(self, differences: list[str]) -> FileError:
        names = " and ".join(differences)
        if differences == ["objective"]:
            names = "formulas, for the same parameters give it another objective"
        return FileError(f"{self._path}: this checkpoint is of a fit with other {names}; use another folder")


def _is_fingerprint(features: Mapping[str, Feature]) -> bool:
    """Whether a value from a file's header has the form of a fingerprint."""
    if not isinstance(features, dict) or "objective" not in features:
        return False
    for feature in features.values():
        is_numbers = isinstance(feature, list) and all(isinstance(number, float | None) for number in feature)
        if not is_numbers and not isinstance(feature, str):
            return False
    return True
