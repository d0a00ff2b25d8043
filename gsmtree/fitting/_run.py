"""EM over a collection: passes of the E-step on the workers, and the search between them."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._checkpoint import Checkpoint, State
from gsmtree.fitting._collection import Member
from gsmtree.fitting._passes import Recipe, Task, split, statistics_of
from gsmtree.fitting._workers import Workers
from gsmtree.inference import Coordinates, Search, Slope, Statistics

_PILOT_NODES, _PILOT_SIGNALS = 300_000, 8  # at least this many of each
_PILOT_PASSES, _PILOT_TOLERANCE = 40, 1e-6
_CHECKPOINT_SECONDS = 10.0  # between writes within a pass


@dataclass(frozen=True)
class Run:
    """A fit's fixed parts."""

    members: Sequence[Member]
    nodes: Sequence[int]
    recipe: Recipe
    coordinates: Coordinates
    method: str

    @property
    def pilot(self) -> list[Task]:
        """The tasks of a random part of a large collection, or of all of a small one."""
        count = max(int(np.searchsorted(np.cumsum(self.nodes), _PILOT_NODES)) + 1, _PILOT_SIGNALS)
        count = count if 2 * count < len(self.members) else len(self.members)
        return split(self.members[:count], self.nodes[:count])

    def e_step_at(self, point: NDArray) -> Callable[[Task], Statistics]:
        model, levels = self.coordinates.model(point), len(self.coordinates.data.counts)
        return functools.partial(statistics_of, self.recipe, model, self.method, levels)

    def search(self, workers: Workers, checkpoint: Checkpoint | None, tolerance: float, max_passes: int) -> State:
        """Run to the end. The search first learns the objective's shape on the pilot, where passes are cheap."""
        pilot, everything = self.pilot, split(self.members, self.nodes)
        stored = checkpoint.read() if checkpoint else None
        state = stored or State(Search.at_origin(self.coordinates.size), warming_up=len(pilot) < len(everything))
        store = checkpoint.write if checkpoint else lambda _: None
        while True:
            finished = state.search.converged or state.search.stuck
            if state.warming_up and (finished or state.passes >= _PILOT_PASSES):
                state = State(state.search.on_other_data(), warming_up=False)
            elif not state.warming_up and (finished or state.passes >= max_passes):
                return state
            slope = self._pass(state, pilot if state.warming_up else everything, workers, store)
            wanted = max(tolerance, _PILOT_TOLERANCE) if state.warming_up else tolerance
            search = state.search.told(slope, wanted, trust_value=self.method == "variational")
            state = State(search, state.warming_up, state.passes + 1, [*state.history, search.value])
            store(state)

    def _pass(self, state: State, tasks: list[Task], workers: Workers, store: Callable[[State], None]) -> Slope:
        """Finish the pass under way, adding to `state` task by task."""
        point = state.search.trial
        if not self.coordinates.allows(point):
            return Slope(np.inf, np.zeros_like(point), np.zeros((len(point),) * 2), 1)
        label, stored_at = f"{'warm-up' if state.warming_up else 'pass'} {state.passes + 1}", time.monotonic()
        for part in workers.map(self.e_step_at(point), tasks[state.done :], label):
            state.done, state.sums = state.done + 1, part if state.sums is None else state.sums.plus(part)
            if time.monotonic() - stored_at > _CHECKPOINT_SECONDS:
                store(state)
                stored_at = time.monotonic()
        assert state.sums is not None
        return self.coordinates.slope(point, state.sums)
