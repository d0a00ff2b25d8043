import gc
import os
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
import pywt.data
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _compilations_shared_between_workers(tmp_path_factory, worker_id):
    """One cache for the whole run: the workers, and the commands that they start, compile each kernel once.

    It is a fresh one, unless JAX_COMPILATION_CACHE_DIR names one to keep between runs.
    """
    base = tmp_path_factory.getbasetemp()
    fresh = (base if worker_id == "master" else base.parent) / "compiled"
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", str(fresh))
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", folder)
        yield


@pytest.fixture(autouse=True, scope="module")
def _room_for_compiled_programs():
    """Each compiled kernel takes some of a process's memory maps, and XLA crashes when Linux's 65,530 run out."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True)
def _no_figure_left_open():
    """Some tests count pyplot's figures, so none may pass one on."""
    yield
    plt.close("all")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def photo():
    """A lopsided crop with edges, texture and flat areas."""
    return pywt.data.camera()[90:221, 170:327].astype(float)


@pytest.fixture
def compilations():
    """A list that grows by one for each program that JAX lowers, whether or not a cache then holds it."""
    seen = []

    def listen(event, _, **__):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
