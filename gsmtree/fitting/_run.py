"""The loop of a fit: a pass of the E-step over the collection, then the learner's update, until the search ends.

A large collection is first fitted on its pilot, a random part of itself where passes are cheap. The passes over the
whole then start from the point that this warm-up reached, and with the curvature that it measured.
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._checkpoint import Checkpoint
from gsmtree.fitting._collection import Member
from gsmtree.fitting._passes import Task, split_into_tasks
from gsmtree.fitting._preprocessing import Preprocessing
from gsmtree.fitting._state import State, StoredSearch
from gsmtree.fitting._workers import Workers
from gsmtree.inference import Learner, Sums
from gsmtree.trees import Coefficients

_PILOT_NODES = 300_000  # the pilot has at least this many nodes
_PILOT_SIGNALS = 8  # and at least this many signals
_WARM_UP_PASSES = 40  # at most
_WARM_UP_TOLERANCE = 1e-6  # nats for each node; the pilot's own optimum is not worth finding more closely
_CHECKPOINT_SECONDS = 10.0  # between writes within a pass


@dataclass(frozen=True)
class Run:
    """The parts of a fit that do not change from pass to pass.

    Attributes
    ----------
    members
        The signals, in an order that is as good as random.
    nodes
        Each member's count of nodes.
    preprocessing
        How a member becomes coefficients.
    learner
        The E-step and the update.
    """

    members: Sequence[Member]
    nodes: Sequence[int]
    preprocessing: Preprocessing
    learner: Learner[StoredSearch]

    @cached_property
    def all_tasks(self) -> list[Task]:
        """The tasks of a pass over the whole collection."""
        return split_into_tasks(self.members, self.nodes)

    @cached_property
    def pilot(self) -> list[Task]:
        """The tasks of a random part of a large collection, or of all of a small one."""
        enough_for_nodes = int(np.searchsorted(np.cumsum(self.nodes), _PILOT_NODES)) + 1
        count = max(enough_for_nodes, _PILOT_SIGNALS)
        if 2 * count >= len(self.members):
            return self.all_tasks  # a pilot would save too little
        return split_into_tasks(self.members[:count], self.nodes[:count])

    def tasks(self, warming_up: bool) -> list[Task]:
        """The tasks of a pass, during the warm-up or after it."""
        return self.pilot if warming_up else self.all_tasks

    def search(self, workers: Workers, checkpoint: Checkpoint | None, tolerance: float, max_passes: int) -> State:
        """Run to the end, from the checkpoint's state if it has one."""
        state = self._first_state(checkpoint)

        if state.warming_up:
            warm_up_tolerance = max(tolerance, _WARM_UP_TOLERANCE)
            state = self._iterate(state, workers, checkpoint, warm_up_tolerance, _WARM_UP_PASSES)
            state = State(state.search.restarted(), warming_up=False)

        return self._iterate(state, workers, checkpoint, tolerance, max_passes)

    def sums_at(self, point: NDArray, tasks: Sequence[Task], workers: Workers, label: str) -> Iterator[Sums]:
        """The E-step's sums for each task; none at all if the point is not a valid model."""
        e_step = self.learner.e_step(point)
        if e_step is not None:
            e_step_of_task = functools.partial(_e_step_of_task, self.preprocessing, e_step)
            yield from workers.map(e_step_of_task, tasks, label)

    def _first_state(self, checkpoint: Checkpoint | None) -> State:
        search = self.learner.first_search()
        if checkpoint is not None:
            stored = checkpoint.read(like=search)
            if stored is not None:
                return stored
        return State(search, warming_up=self.learner.warms_up and len(self.pilot) < len(self.all_tasks))

    def _iterate(
        self, state: State, workers: Workers, checkpoint: Checkpoint | None, tolerance: float, max_passes: int
    ) -> State:
        """Repeat the E-step and the update, until the search ends or has made `max_passes` in all."""
        while not (state.search.converged or state.search.stuck) and state.passes < max_passes:
            self._finish_pass(state, workers, checkpoint)
            progress = functools.partial(workers.counted, label=f"update {state.passes + 1}", unit="step")
            search = self.learner.update_with_progress(state.search, state.sums, tolerance, progress)
            state = state.after_this_pass(search)
            if checkpoint is not None:
                checkpoint.write(state)
        return state

    def _finish_pass(self, state: State, workers: Workers, checkpoint: Checkpoint | None) -> None:
        """Run the E-step on the tasks that this pass has left, and add each one's sums to `state`."""
        stage = "warm-up" if state.warming_up else "pass"
        label = f"{stage} {state.passes + 1}"
        remaining = self.tasks(state.warming_up)[state.done :]

        last_written = time.monotonic()
        for sums in self.sums_at(state.search.trial, remaining, workers, label):
            if state.sums:
                sums = self.learner.plus(state.sums, sums)
            state.sums = sums
            state.done += 1

            if checkpoint is not None and time.monotonic() - last_written > _CHECKPOINT_SECONDS:
                checkpoint.write(state)
                last_written = time.monotonic()


def _e_step_of_task(preprocessing: Preprocessing, e_step: Callable[[list[Coefficients]], Sums], task: Task) -> Sums:
    """What a worker does: read the task's signals, transform them, and take their E-step."""
    signals = [preprocessing.coefficients(member) for member in task]
    return e_step(signals)
