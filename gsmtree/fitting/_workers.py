"""Where the tasks of a pass run: on this machine's threads, or on a Dask cluster. Results always come in order."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeVar

import jax
from tqdm import tqdm

from gsmtree._checks import whole_number
from gsmtree.fitting._cluster import Arguments, Future, connected_cluster, local_cluster
from gsmtree.nodewise import cores

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")

_TASKS_FOR_EACH_SLOT = 4  # under way at a time: enough that no worker waits for the next


class Submit(Protocol):
    """Start a call of a function, and return at once."""

    def __call__(self, function: Callable[[*Arguments], Result], /, *arguments: *Arguments) -> Future[Result]: ...


class Collect(Protocol):
    """Wait for a task's result."""

    def __call__(self, future: Future[Result], /) -> Result: ...


@dataclass(frozen=True)
class Workers:
    """Threads or processes that run tasks.

    Attributes
    ----------
    submit, collect
        Start a task, and wait for its result.
    slots
        How many tasks can run at once.
    progress
        Whether to show a progress bar; None shows it on a terminal only.
    """

    submit: Submit
    collect: Collect
    slots: Callable[[], int]
    progress: bool | None

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str) -> Iterator[Result]:
        """Apply a function to each task. Only a few are under way at a time, so memory does not grow with their number.

        Parameters
        ----------
        function
            It runs with the caller's setting of JAX's x64.
        tasks
            Its arguments.
        label
            The title of the progress bar.

        Returns
        -------
        Iterator
            The results, in the order of the tasks.
        """
        waiting = iter(tasks)
        running: collections.deque[Future[Result]] = collections.deque()
        most_running = _TASKS_FOR_EACH_SLOT * self.slots()
        try:
            for _ in self.counted(range(len(tasks)), label, unit="task"):
                for task in itertools.islice(waiting, most_running - len(running)):
                    running.append(self.submit(_in_precision, jax.enable_x64.value, function, task))
                yield self.collect(running[0])
                running.popleft()
        finally:
            for future in running:
                future.cancel()

    def counted(self, steps: range, label: str, unit: str) -> Iterable[int]:
        """Go through a range, with a progress bar of this title and unit if one is to be shown."""
        is_hidden = None if self.progress is None else not self.progress
        return tqdm(steps, label, leave=False, disable=is_hidden, unit=unit)


@contextmanager
def open_workers(
    workers: int | None = None, client: Client | str | None = None, progress: bool | None = None
) -> Iterator[Workers]:
    """Open this machine's threads or a cluster, for the length of a `with` block.

    Parameters
    ----------
    workers
        Start this many local processes.
    client
        Use this Dask `Client`, or the scheduler at this address. With neither argument, threads are used.
    progress
        Whether to show progress bars; by default, on a terminal.

    Returns
    -------
    Workers
        As the value of the block. Whatever was started here is stopped when the block ends.
    """
    if workers is not None and client is not None:
        raise ValueError("workers starts a local cluster and client uses another; give one of them, got both")
    if workers is not None:
        opening = local_cluster(whole_number("workers", workers))
    elif client is not None:
        opening = connected_cluster(client)
    else:
        with ThreadPoolExecutor(cores()) as pool:
            yield Workers(pool.submit, _result_of, cores, progress)
        return
    with opening as cluster:
        yield Workers(cluster.submit, cluster.collect, cluster.slots, progress)


def _result_of(future: Future[Result]) -> Result:
    return future.result()


def _in_precision(x64: bool, function: Callable[[Task], Result], task: Task) -> Result:
    with jax.enable_x64(x64):
        return function(task)
