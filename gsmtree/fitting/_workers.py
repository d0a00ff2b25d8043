"""Where the tasks of a pass run: on this machine's threads, or on a Dask cluster. Results always come in order."""

from __future__ import annotations

import collections
import itertools
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
from tqdm import tqdm

from gsmtree._checks import whole_number
from gsmtree.nodewise import cores

Task = TypeVar("Task")
Result = TypeVar("Result")

_PATIENCE = 30  # seconds to wait for a scheduler


@dataclass(frozen=True)
class Workers:
    """`submit` starts a task, `collect` waits for its result, and `slots` says how many can run at once."""

    submit: Callable[..., Any]
    collect: Callable[[Any], Any]
    slots: Callable[[], int]
    progress: bool | None

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str) -> Iterator[Result]:
        """Each task's result. Only a few tasks are under way at a time, so memory does not grow with their number."""
        waiting, window = iter(tasks), 4 * self.slots()
        running: collections.deque = collections.deque()
        hidden = None if self.progress is None else not self.progress  # None shows the bar on a terminal only
        try:
            for _ in tqdm(range(len(tasks)), label, leave=False, disable=hidden, unit="task"):
                for task in itertools.islice(waiting, window - len(running)):
                    running.append(self.submit(_in_precision, jax.enable_x64.value, function, task))
                yield self.collect(running[0])
                running.popleft()
        finally:
            for future in running:
                future.cancel()


def _in_precision(x64: bool, function: Callable[[Task], Result], task: Task) -> Result:
    with jax.enable_x64(x64):
        return function(task)


@contextmanager
def open_workers(workers: int | None = None, client: Any = None, progress: bool | None = None) -> Iterator[Workers]:
    """This machine's threads; or `workers` new local processes; or a Dask `client`, or a scheduler's address."""
    if workers is not None and client is not None:
        raise ValueError("workers starts a local cluster and client uses another; give one of them, got both")
    with ExitStack() as stack:
        if workers is None and client is None:
            pool = stack.enter_context(ThreadPoolExecutor(cores()))
            yield Workers(pool.submit, lambda future: future.result(), cores, progress)
            return
        processes: list[subprocess.Popen] = []
        if workers is not None:
            client, processes = stack.enter_context(_local_cluster(whole_number("workers", workers)))
        if isinstance(client, str):
            client = stack.enter_context(_distributed().Client(client, timeout=_PATIENCE, set_as_default=False))
        elif not isinstance(client, _distributed().Client):
            raise TypeError(f"client must be a distributed.Client or a scheduler's address, got {client!r}")

        def collect(future: Any) -> Any:
            while True:
                try:
                    return future.result(timeout=1)
                except TimeoutError:
                    if future.done():
                        return future.result()
                    if processes and all(process.poll() is not None for process in processes):
                        raise ConnectionError("every worker of the local cluster has died") from None
                except (_distributed().KilledWorker, _distributed().client.FutureCancelledError) as error:
                    raise ConnectionError(f"the cluster could not finish a task: {error}") from error

        def slots() -> int:
            return max(sum(client.nthreads().values()), len(processes), 1)

        yield Workers(lambda *call: client.submit(*call, pure=False), collect, slots, progress)


@contextmanager
def _local_cluster(count: int) -> Iterator[tuple[str, list[subprocess.Popen]]]:
    """A scheduler on loopback, and workers in new interpreters.

    They are not forked, which is unsafe once JAX has run, and they do not import the caller's script, which therefore
    needs no `__main__` guard. A worker whose scheduler has gone ends by itself.
    """
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    if cache := jax.config.values["jax_compilation_cache_dir"]:
        environment["JAX_COMPILATION_CACHE_DIR"] = cache
    processes: list[subprocess.Popen] = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        _distributed().LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **loopback) as cluster,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0", "--no-dashboard", "--nthreads=1"]
        command += ["--memory-limit=0", f"--death-timeout={_PATIENCE}", f"--local-directory={scratch}"]
        try:
            processes += (subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) for _ in range(count))
            yield cluster.scheduler_address, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise ModuleNotFoundError("a cluster needs Dask; install gsmtree with its [cluster] extra") from error
    return distributed
