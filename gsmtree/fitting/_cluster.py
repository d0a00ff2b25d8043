"""Tasks on a Dask cluster, either the user's or one that is started here. Dask is imported only when it is needed."""

from __future__ import annotations

import importlib
import logging
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Protocol, TypeVar, TypeVarTuple

import jax

if TYPE_CHECKING:
    from distributed import Client

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

_SCHEDULER_SECONDS = 30  # to wait for a scheduler to answer
_POLL_SECONDS = 1.0  # between looks at the workers, while a result is awaited
_QUIET_SECONDS = 2.0  # a cluster may have no workers for this long before the user is warned
_WAIT_SETTING = "GSMTREE_WORKER_WAIT"
_WAIT_SECONDS = 300.0  # for a cluster that scales up from no workers


class Future(Protocol[Result_co]):
    """A task that has been started, on a thread or on a cluster."""

    def result(self, timeout: float | None = None) -> Result_co: ...

    def done(self) -> bool: ...

    def cancel(self) -> bool | None: ...


class Cluster:
    """A Dask client, and the workers' processes if they were started here."""

    def __init__(self, client: Client, processes: Sequence[subprocess.Popen[bytes]] = ()) -> None:
        self._client = client
        self._processes = processes
        self._longest_wait = _longest_wait()
        self._has_had_workers = False

    def submit(self, function: Callable[[*Arguments], Result], /, *arguments: *Arguments) -> Future[Result]:
        """Start a task."""
        return self._client.submit(function, *arguments, pure=False)

    def slots(self) -> int:
        """How many tasks can run at once, counting local workers that are still starting."""
        return max(self._threads(), len(self._processes), 1)

    def collect(self, future: Future[Result]) -> Result:
        """Wait for a task's result, for as long as there are workers to compute it."""
        from distributed import KilledWorker
        from distributed.client import FutureCancelledError

        try:
            while True:
                try:
                    return future.result(timeout=_POLL_SECONDS)
                except TimeoutError:
                    if future.done():
                        return future.result()  # it has just finished, or the task itself raised this
                self._wait_for_workers(future)
        except (KilledWorker, FutureCancelledError) as error:
            raise ConnectionError(f"the cluster could not finish a task: {error}") from error

    def _wait_for_workers(self, future: Future[Result]) -> None:
        """Return once there is a worker. Say so if there is none, and give up in the end."""
        if self._processes:
            if all(process.poll() is not None for process in self._processes):
                raise ConnectionError("every worker of the local cluster has died")
            return

        start = time.monotonic()
        has_warned = False
        while not future.done() and not self._threads():
            waited = time.monotonic() - start
            if waited > self._longest_wait:
                raise ConnectionError(
                    f"{self._absence()}, and none came in {self._longest_wait:g} s; start some, set {_WAIT_SETTING} to "
                    "wait for more seconds, or fit without a cluster"
                )
            if waited >= _QUIET_SECONDS and not has_warned:
                plan = f"waiting up to {self._longest_wait:g} s for one ({_WAIT_SETTING} sets that)"
                warnings.warn(f"{self._absence()}; {plan}", stacklevel=2)
                has_warned = True
            time.sleep(_POLL_SECONDS / 4)

    def _absence(self) -> str:
        state = "has lost all its workers" if self._has_had_workers else "has no workers"
        return f"the scheduler at {self._address()} {state}"

    def _address(self) -> str:
        scheduler = self._client.scheduler
        if scheduler is None:
            raise ConnectionError("the connection to the scheduler is closed")
        return scheduler.address

    def _threads(self) -> int:
        address = self._address()
        try:
            threads = sum(self._client.nthreads().values())
        except OSError as error:
            raise ConnectionError(f"the scheduler at {address} does not answer: {error}") from error
        if threads:
            self._has_had_workers = True
        return threads


@contextmanager
def connected_cluster(client: Client | str) -> Iterator[Cluster]:
    """The user's cluster, by its client or its scheduler's address. A client of the user's is left open."""
    _require_dask()
    from distributed import Client

    if isinstance(client, Client):
        yield Cluster(client)
    elif isinstance(client, str):
        with Client(client, timeout=_SCHEDULER_SECONDS, set_as_default=False) as connection:
            yield Cluster(connection)
    else:
        raise TypeError(f"client must be a distributed.Client or a scheduler's address, got {client!r}")


@contextmanager
def local_cluster(count: int) -> Iterator[Cluster]:
    """A scheduler on loopback, and `count` workers in new interpreters."""
    _require_dask()
    from distributed import Client, LocalCluster

    processes: list[subprocess.Popen[bytes]] = []
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as scheduler,
    ):
        try:
            for _ in range(count):
                processes.append(_start_worker(scheduler.scheduler_address, scratch))
            with Client(scheduler.scheduler_address, timeout=_SCHEDULER_SECONDS, set_as_default=False) as client:
                yield Cluster(client, processes)
        finally:
            for process in processes:
                process.kill()
                process.wait()


def _start_worker(address: str, scratch: str) -> subprocess.Popen[bytes]:
    """Start a worker, which ends by itself if its scheduler goes.

    It is not forked, which is unsafe once JAX has run. Nor does it import the caller's script, which therefore needs no
    `__main__` guard.
    """
    environment = dict(os.environ)
    environment["PYTHONPATH"] = os.pathsep.join(folder for folder in sys.path if folder)
    cache = jax.config.values["jax_compilation_cache_dir"]
    if cache:
        environment["JAX_COMPILATION_CACHE_DIR"] = cache
    options = [
        "--no-nanny",
        "--no-dashboard",
        "--host=127.0.0.1",
        "--dashboard-address=127.0.0.1:0",
        "--nthreads=1",
        "--memory-limit=0",
        f"--death-timeout={_SCHEDULER_SECONDS}",
        f"--local-directory={scratch}",
    ]
    command = [sys.executable, "-m", "distributed.cli.dask_worker", address, *options]
    return subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)


def _longest_wait() -> float:
    setting = os.environ.get(_WAIT_SETTING)
    if not setting:
        return _WAIT_SECONDS
    try:
        seconds = float(setting)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise ValueError(f"{_WAIT_SETTING} must be a number of seconds, 0 or more, or inf; got {setting!r}")
    return seconds


def _require_dask() -> None:
    try:
        importlib.import_module("distributed")
    except ImportError as error:
        raise ModuleNotFoundError("a cluster needs Dask; install gsmtree with its [cluster] extra") from error
