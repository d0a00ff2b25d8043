"""A fit over a collection: passes of the E-step on the workers, and the search between them."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._checkpoint import Checkpoint, State
from gsmtree.fitting._collection import Member
from gsmtree.fitting._passes import Recipe, Task, split, sums_of
from gsmtree.fitting._workers import Workers
from gsmtree.inference import Learner, Sums

_PILOT_NODES, _PILOT_SIGNALS = 300_000, 8  # at least this many of each
_PILOT_PASSES, _PILOT_TOLERANCE = 40, 1e-6
_CHECKPOINT_SECONDS = 10.0  # between writes within a pass
_MOST_RESAMPLED = 256  # signals: enough to know the spread among them to about 5%


@dataclass(frozen=True)
class Run:
    """A fit's fixed parts."""

    members: Sequence[Member]
    nodes: Sequence[int]
    recipe: Recipe
    learner: Learner

    @cached_property
    def pilot(self) -> list[Task]:
        """The tasks of a random part of a large collection, or of all of a small one."""
        count = max(int(np.searchsorted(np.cumsum(self.nodes), _PILOT_NODES)) + 1, _PILOT_SIGNALS)
        count = count if 2 * count < len(self.members) else len(self.members)
        return split(self.members[:count], self.nodes[:count])

    def sums_at(self, point: NDArray, tasks: Sequence[Task], workers: Workers, label: str) -> Iterator[Sums]:
        """Each task's sums; none at all if the point is no valid model."""
        if e_step := self.learner.e_step(point):
            yield from workers.map(functools.partial(sums_of, self.recipe, e_step), tasks, label)

    def search(self, workers: Workers, checkpoint: Checkpoint | None, tolerance: float, max_passes: int) -> State:
        """Run to the end. The search first learns the objective's shape on the pilot, where passes are cheap."""
        everything, first = split(self.members, self.nodes), self.learner.first_search()
        stored = checkpoint.read(like=first) if checkpoint else None
        state = stored or State(first, warming_up=len(self.pilot) < len(everything))
        store = checkpoint.write if checkpoint else lambda _: None
        while True:
            finished = state.search.converged or state.search.stuck
            if state.warming_up and (finished or state.passes >= _PILOT_PASSES):
                state = State(state.search.restarted(), warming_up=False)
            elif not state.warming_up and (finished or state.passes >= max_passes):
                return state
            self._pass(state, self.pilot if state.warming_up else everything, workers, store)
            wanted = max(tolerance, _PILOT_TOLERANCE) if state.warming_up else tolerance
            search = self.learner.update(state.search, state.sums, wanted)
            state = State(search, state.warming_up, state.passes + 1, [*state.history, search.value])
            store(state)

    def standard_errors(self, point: NDArray, workers: Workers) -> dict[str, Any]:
        if len(self.members) < 2:
            raise ValueError("standard errors come from resampling signals, which needs at least two; the fit had one")
        return self.learner.standard_errors(point, _Passes(self, workers, len(self.members), sum(self.nodes)))

    def _pass(self, state: State, tasks: list[Task], workers: Workers, store: Callable[[State], None]) -> None:
        """Finish the pass under way, adding to `state` task by task."""
        label, stored_at = f"{'warm-up' if state.warming_up else 'pass'} {state.passes + 1}", time.monotonic()
        for part in self.sums_at(state.search.trial, tasks[state.done :], workers, label):
            state.done, state.sums = state.done + 1, self.learner.plus(state.sums, part) if state.sums else part
            if time.monotonic() - stored_at > _CHECKPOINT_SECONDS:
                store(state)
                stored_at = time.monotonic()


@dataclass(frozen=True)
class _Passes:
    run: Run
    workers: Workers
    signals: int
    nodes: int

    def by_signal(self, point: NDArray) -> Iterator[Sums]:
        tasks = [[member] for member in self.run.members[:_MOST_RESAMPLED]]
        return self.run.sums_at(point, tasks, self.workers, "resampling")

    def on_pilot(self, point: NDArray, label: str) -> Sums:
        return functools.reduce(self.run.learner.plus, self.run.sums_at(point, self.run.pilot, self.workers, label))
