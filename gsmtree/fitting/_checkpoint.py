"""Where a fit stands, and its file. A fit is a function of this state, so one that resumes ends where it would have."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gsmtree.files import FileError, read_archive, write_archive
from gsmtree.fitting._collection import Member
from gsmtree.inference import Sums

_VERSION = 1


@dataclass
class State:
    """The search, the passes made, and the sums of the `done` first tasks of the pass under way."""

    search: Any
    warming_up: bool
    passes: int = 0
    history: list[float] = field(default_factory=list)
    done: int = 0
    sums: Sums | None = None


class Checkpoint:
    """A folder that holds one fit's state. `settings` are all that the result depends on, as JSON values."""

    def __init__(self, folder: str | os.PathLike, members: Sequence[Member], settings: dict[str, Any]) -> None:
        data = hashlib.sha256(b"".join(member.digest for member in members)).hexdigest()
        self._path, self._identity = Path(folder) / "checkpoint.npz", {"data": data, **settings}
        self._path.parent.mkdir(parents=True, exist_ok=True)

    def write(self, state: State) -> None:
        counters = {"warming_up": state.warming_up, "passes": state.passes, "done": state.done}
        arrays = {f"search.{name}": value for name, value in state.search._asdict().items()}
        arrays |= {f"sums.{name}": value for name, value in (state.sums or {}).items()}
        header = {"identity": self._identity, "counters": counters}
        write_archive(self._path, "checkpoint", _VERSION, header, {**arrays, "history": np.array(state.history)})

    def read(self, like: Any) -> State | None:
        """The stored state, with a search of the same kind as `like`; or None if there is none yet."""
        if not self._path.exists():
            return None
        header, arrays = read_archive(self._path, "checkpoint", _VERSION)
        try:
            if others := [name for name, value in self._identity.items() if header["identity"][name] != value]:
                raise FileError(
                    f"{self._path}: this checkpoint is of a fit with other {' and '.join(others)}; use another folder"
                )
            search = like._make(arrays[f"search.{name}"][()] for name in like._fields)
            sums = {name.removeprefix("sums."): arrays[name] for name in arrays if name.startswith("sums.")}
            return State(search, history=arrays["history"].tolist(), sums=sums or None, **header["counters"])
        except (KeyError, TypeError) as error:
            raise FileError(f"{self._path}: the file is damaged ({error})") from error
