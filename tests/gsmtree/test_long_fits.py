"""Fits that are cut off and resumed, or spread over a cluster, end where a plain one does."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress

import distributed
import jax
import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose

import gsmtree as gt
from gsmtree.fitting import _run, open_workers
from gsmtree.models import Cascade


def assert_same(model, other):
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-6), model, other)


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("signals")
    for k, line in enumerate(gt.sample(Cascade(mu=0.8), 4096, n=20)):
        np.save(path / f"{k}.npy", line)
    return path


@pytest.fixture(scope="module")
def plain(folder):
    return gt.fit(folder)


@pytest.mark.long
def test_a_fit_interrupted_again_and_again_ends_the_same(folder, plain, tmp_path, monkeypatch):
    monkeypatch.setattr(_run, "_PILOT_NODES", 1)  # so that there is a warm-up to be cut off too
    monkeypatch.setattr("gsmtree.fitting._passes._TASK_NODES", 17_000)
    monkeypatch.setattr(_run, "_CHECKPOINT_SECONDS", 0)
    unbroken, write, states = gt.fit(folder), _run.Checkpoint.write, []

    def write_and_stop(self, state):
        write(self, state)
        states.append((state.warming_up, state.done > 0))
        if len(states) % 13 == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(_run.Checkpoint, "write", write_and_stop)
    resumed = None
    while resumed is None:
        with suppress(KeyboardInterrupt):
            resumed = gt.fit(folder, checkpoint=tmp_path)
    assert {(True, True), (False, True)} <= set(states[12::13])
    assert_same(resumed.model, unbroken.model)
    assert_allclose(resumed.history, unbroken.history)
    assert_same(resumed.stderr, unbroken.stderr)
    assert resumed.model.mu == pytest.approx(plain.model.mu, abs=3e-3)


@pytest.mark.long
@pytest.mark.parametrize("cut", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_command_resumes(folder, plain, tmp_path, cut):
    command = [sys.executable, "-m", "gsmtree", "fit", folder, "-o", tmp_path / "m.npz", "--checkpoint", tmp_path / "c"]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass on that it ignores this
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for((tmp_path / "c" / "checkpoint.npz").exists)
        process.send_signal(cut)
        assert process.communicate()[1] == ("gsmtree: interrupted\n" if cut == signal.SIGINT else "")
    assert not (tmp_path / "m.npz").exists()
    assert_same(gt.fit(folder, checkpoint=tmp_path / "c").model, plain.model)


def own_workers():
    return [child for child in psutil.Process().children() if "distributed.cli.dask_worker" in child.cmdline()]


def kill_workers_mid_fit(checkpoint, count):
    def kill():
        wait_for((checkpoint / "checkpoint.npz").exists)
        for worker in own_workers()[:count]:
            os.kill(worker.pid, signal.SIGKILL)
            killed.append(worker.pid)

    killed = []
    threading.Thread(target=kill).start()
    return killed


@pytest.mark.long
def test_a_local_cluster_survives_a_killed_worker(folder, plain, tmp_path):
    killed = kill_workers_mid_fit(tmp_path, 1)
    assert_same(gt.fit(folder, workers=2, checkpoint=tmp_path).model, plain.model)
    assert len(killed) == 1
    assert not own_workers()


@pytest.mark.long
def test_losing_every_worker_is_an_error_not_a_hang(folder, tmp_path):
    kill_workers_mid_fit(tmp_path, 1)
    with pytest.raises(ConnectionError, match="every worker"):
        gt.fit(folder, workers=1, checkpoint=tmp_path)


@pytest.mark.long
def test_the_users_own_cluster_serves_by_client_and_by_address(folder, plain):
    with distributed.Client(
        processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        for given in client, client.scheduler.address:
            assert_same(gt.fit(folder, client=given).model, plain.model)
        for name in "hmt", "spike-laplace":
            spread, serial = (gt.fit(folder, name, tolerance=1e-3, client=given).model for given in (client, None))
            assert_same(spread, serial)
        for signals in folder, folder / "0.npy":  # groups of signals, and blocks of trees
            assert_same(gt.fit(signals, client=client, stderr=True).stderr, gt.fit(signals).stderr)
        assert client.status == "running"


@pytest.fixture
def empty_cluster(monkeypatch):
    monkeypatch.setattr("gsmtree.fitting._cluster._POLL_SECONDS", 0.05)
    monkeypatch.setattr("gsmtree.fitting._cluster._QUIET_SECONDS", 0)
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **loopback) as cluster:
        yield cluster


def test_a_scheduler_with_no_workers_gets_a_warning_and_then_an_error(empty_cluster, monkeypatch):
    monkeypatch.setenv("GSMTREE_WORKER_WAIT", "1")
    with (
        pytest.warns(UserWarning, match="has no workers; waiting up to 1 s") as caught,
        pytest.raises(ConnectionError, match=r"127\.0\.0\.1.* has no workers, and none came in 1 s"),
    ):
        gt.fit(np.arange(64.0), "wiener", client=empty_cluster.scheduler_address)
    assert len(caught) == 1


def test_a_cluster_that_scales_up_from_nothing_is_waited_for(empty_cluster, rng):
    line = rng.normal(size=64)
    with warnings.catch_warnings():
        warnings.filterwarnings("always", ".*has no workers")
        warnings.showwarning = lambda *_: empty_cluster.scale(1)
        spread = gt.fit(line, "wiener", client=empty_cluster.scheduler_address)
    assert_same(spread.model, gt.fit(line, "wiener").model)


def test_a_scheduler_that_loses_its_workers_says_so(empty_cluster, monkeypatch):
    monkeypatch.setenv("GSMTREE_WORKER_WAIT", "1")
    empty_cluster.scale(1)
    empty_cluster.wait_for_workers(1)
    with open_workers(client=empty_cluster.scheduler_address) as workers:
        assert list(workers.map(abs, [-1, -2], "first")) == [1, 2]
        empty_cluster.scale(0)
        wait_for(lambda: not empty_cluster.scheduler.workers)
        with pytest.warns(UserWarning, match="has lost all its workers"), pytest.raises(ConnectionError, match="lost"):
            list(workers.map(abs, [-3], "second"))


def test_a_wait_that_is_no_number_is_refused(empty_cluster, monkeypatch):
    monkeypatch.setenv("GSMTREE_WORKER_WAIT", "soon")
    with pytest.raises(ValueError, match="GSMTREE_WORKER_WAIT must be a number of seconds"):
        gt.fit(np.arange(64.0), "wiener", client=empty_cluster.scheduler_address)
