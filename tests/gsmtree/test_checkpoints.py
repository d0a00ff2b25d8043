"""A checkpoint is resumed by its own fit, from where it stood, and by no other."""

import dataclasses
import json
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree import models
from gsmtree.fitting import _run
from gsmtree.models import Cascade, Exp

DATA = Path(__file__).parents[1] / "data"
SIGNALS = [np.arange(512) ** k % 251 // (1 + np.arange(512) // 64) for k in (2, 3)]

# The fits whose first passes tests/data holds.
STORED = {
    "checkpoint-v1.npz": {"model": Cascade(Exp(0.5), 0.5, correlation=0.5), "method": "variational"},
    "checkpoint-hmt-v1.npz": {"model": "hmt"},
    "checkpoint-spike-laplace-v1.npz": {"model": "spike-laplace"},
    "checkpoint-fingerprint-v1.npz": {"model": "hmt"},
}


def fit(folder, model="hmt", **changes):
    with warnings.catch_warnings(action="ignore", category=gt.ConvergenceWarning):
        return gt.fit(**{"signals": SIGNALS, "model": model, "transform": "haar", **changes}, checkpoint=folder)


def rewrite(folder, change):
    """Let `change` edit the header and the arrays of a checkpoint in place."""
    with np.load(folder / "checkpoint.npz") as stored:
        arrays = dict(stored)
    header = json.loads(arrays.pop("header").item())
    change(header, arrays)
    np.savez(folder / "checkpoint.npz", header=json.dumps(header), **arrays)


def assert_refused(folder, cause, model="hmt", **changes):
    before = (folder / "checkpoint.npz").read_bytes()
    with pytest.raises(ValueError, match=cause):
        fit(folder, model, **changes)
    assert (folder / "checkpoint.npz").read_bytes() == before


@pytest.fixture
def tasks_run(monkeypatch):
    """A list that grows by one with each task of a pass."""
    seen = []
    sums_at = _run.Run.sums_at

    def counting(self, point, tasks, workers, label):
        for sums in sums_at(self, point, tasks, workers, label):
            if label.startswith("pass"):
                seen.append(label)
            yield sums

    monkeypatch.setattr(_run.Run, "sums_at", counting)
    return seen


@pytest.mark.long
@pytest.mark.parametrize("name", STORED)
def test_a_version_1_checkpoint_of_each_kind_resumes_where_it_stood(name, tmp_path, tasks_run):
    shutil.copy(DATA / name, tmp_path / "checkpoint.npz")
    with np.load(DATA / name) as stored:
        passes_stored = len(stored["history"])
    resumed = fit(tmp_path, **STORED[name])
    assert tasks_run[0] == f"pass {passes_stored + 1}"

    fresh = fit(None, **STORED[name])
    assert resumed.converged == fresh.converged
    assert_allclose(resumed.history[: passes_stored + 2], fresh.history[: passes_stored + 2], atol=1e-4)
    assert resumed.history[-1] == pytest.approx(fresh.history[-1], abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "what"),
    [
        ({"signals": [np.arange(512)]}, "data"),
        ({"sigma": 2}, "sigma"),
        ({"model": Cascade()}, "model"),
        ({"transform": "db2"}, "transform"),
        ({"fixed": "mu"}, "fixed"),
        ({"method": "grid"}, "method"),
        ({"tolerance": 1e-3}, "tolerance"),
    ],
)
def test_a_checkpoint_of_other_settings_is_refused_and_kept(tmp_path, changes, what):
    shutil.copy(DATA / "checkpoint-v1.npz", tmp_path / "checkpoint.npz")
    assert_refused(tmp_path, f"with other {what};", **STORED["checkpoint-v1.npz"] | changes)


@pytest.mark.long
def test_another_function_as_h_is_refused_with_or_without_a_fingerprint(tmp_path):
    fit(tmp_path, Cascade(jax.nn.softplus), max_passes=1)
    assert_refused(tmp_path, r"with other model\.h;", Cascade(jnp.exp))
    rewrite(tmp_path, lambda header, _: header.pop("fingerprint"))
    assert_refused(tmp_path, "with other formulas", Cascade(jnp.exp))
    assert len(fit(tmp_path, Cascade(jax.nn.softplus), max_passes=2).history) == 2


@pytest.mark.long
def test_a_closure_is_known_by_what_it_computes_even_in_a_new_process(written_elsewhere, tmp_path):
    def exponential(a):
        return Cascade(lambda x: jnp.exp(a * x))

    shutil.copy(written_elsewhere, tmp_path)
    assert_refused(tmp_path, r"with other model\.h;", exponential(0.501))
    assert len(fit(tmp_path, exponential(0.5), max_passes=1).history) == 2


@pytest.mark.long
def test_plug_ins_of_one_name_that_agree_only_at_the_start_are_told_apart(tmp_path):
    def plug_in(term):
        class Bent(models.Nonlinearity):
            b: float = 0.0

            def __call__(self, x):
                return jnp.exp(x / 2 + self.b * term(x))

        return Cascade(Bent())

    fit(tmp_path, plug_in(jnp.tanh), max_passes=1)
    assert_refused(tmp_path, "with other formulas", plug_in(jnp.cos))


def test_an_option_that_is_no_parameter_counts(tmp_path):
    class Patient(models.HiddenMarkovTree):
        patience: int = eqx.field(static=True, default=1)

    fit(tmp_path, Patient(), max_passes=1)
    assert_refused(tmp_path, r"with other model\.patience;", Patient(patience=2))


def test_a_transform_is_known_by_what_it_computes_and_not_by_its_address(tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Amplified(gt.Wavelet):
        gain: float = 1.0
        __repr__ = object.__repr__

        def forward(self, signal, sigma=0.0):
            return super().forward(self.gain * signal, self.gain * sigma)

    fit(tmp_path, transform=Amplified("haar"), max_passes=1)
    rewrite(
        tmp_path, lambda header, _: header["identity"].update(transform=header["identity"]["transform"][:-3] + "f>")
    )
    assert_refused(tmp_path, r"with other coefficients\.power", transform=Amplified("haar", gain=1.01))
    assert len(fit(tmp_path, transform=Amplified("haar"), max_passes=2).history) == 2


def test_the_unit_of_the_noise_in_coefficients_counts(tmp_path, rng):
    y = gt.Coefficients(gt.Tree.binary(6), rng.normal(size=63), noise=0.01)
    fit(tmp_path, "wiener", signals=y, max_passes=1)
    assert_refused(tmp_path, r"coefficients\.noise", "wiener", signals=y.replace(values=y.values / 2, unit=2.0))


@pytest.fixture
def written_elsewhere(tmp_path_factory):
    """The checkpoint of two passes with a lambda as h, from another process."""
    folder = tmp_path_factory.mktemp("elsewhere")
    script = """
import sys, jax.numpy as jnp, numpy as np, gsmtree as gt
signals = [np.arange(512) ** k % 251 // (1 + np.arange(512) // 64) for k in (2, 3)]
gt.fit(signals, gt.models.Cascade(lambda x: jnp.exp(x / 2)), transform="haar", max_passes=2, checkpoint=sys.argv[1])
"""
    subprocess.run([sys.executable, "-W", "ignore", "-c", script, folder], check=True)
    return folder / "checkpoint.npz"


@pytest.fixture(scope="module")
def cut_mid_pass(tmp_path_factory):
    """A cascade's checkpoint, written after the first task of the fourth pass."""
    folder = tmp_path_factory.mktemp("cut")
    write = _run.Checkpoint.write

    def write_and_stop(self, state):
        write(self, state)
        if (state.passes, state.done) == (3, 1):
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_run, "_CHECKPOINT_SECONDS", 0)
        patch.setattr(_run.Checkpoint, "write", write_and_stop)
        with pytest.raises(KeyboardInterrupt):
            fit(folder, "cascade")
    return folder / "checkpoint.npz"


@pytest.mark.long
def test_a_pass_that_was_cut_off_keeps_its_finished_tasks(cut_mid_pass, tmp_path, tasks_run):
    shutil.copy(cut_mid_pass, tmp_path)
    resumed = fit(tmp_path, "cascade", max_passes=5)
    assert tasks_run == ["pass 4", "pass 5", "pass 5"]
    assert_array_equal(resumed.history, fit(None, "cascade", max_passes=5).history)


@pytest.mark.long
def test_without_a_fingerprint_the_sums_of_a_pass_under_way_are_not_trusted(cut_mid_pass, tmp_path, tasks_run):
    shutil.copy(cut_mid_pass, tmp_path)
    rewrite(tmp_path, lambda header, _: header.pop("fingerprint"))
    fit(tmp_path, "cascade", max_passes=4)
    assert tasks_run == ["pass 4", "pass 4"]


@pytest.mark.parametrize(
    ("entry", "spoil", "cause"),
    [
        ("search.trial", lambda a: a[:-1], "search.trial must have shape"),
        ("search.trial", lambda a: a.astype(str), "search.trial must hold numbers"),
        ("search.best", lambda a: a * np.nan, "search.best holds NaN"),
        ("search.step", lambda a: a + np.inf, "search.step holds an infinity"),
        ("search.value", lambda a: a - np.inf, "search.value holds an infinity"),
        ("search.moves", lambda a: a[:, 1:], "search.moves must have shape"),
        ("search.moves", lambda a: np.vstack([a, np.ones(a.shape[1])]), "the parts of the search's memory differ"),
        ("history", lambda a: a[1:], "history must have shape"),
        ("history", lambda a: a * np.nan, "history holds NaN"),
        ("sums.", lambda a: a * np.nan, r"sums\.\w+ holds NaN"),
        ("sums.", lambda a: a[:1] if a.ndim else a, r"sums\.\w+ must have shape"),
    ],
)
def test_damaged_arrays_are_named(cut_mid_pass, tmp_path, entry, spoil, cause):
    def change(_, arrays):
        arrays.update({name: spoil(array) for name, array in arrays.items() if name.startswith(entry)})

    shutil.copy(cut_mid_pass, tmp_path)
    rewrite(tmp_path, change)
    assert_refused(tmp_path, rf"checkpoint\.npz: the file is damaged \({cause}", "cascade")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda header, _: header["counters"].update(passes=-3), "passes must be a whole number"),
        (lambda header, _: header["counters"].update(done=0.5), "done must be a whole number"),
        (lambda header, _: header["counters"].update(done=3), "it counts 3 finished tasks in a pass of 2"),
        (lambda header, _: header["counters"].update(done=0), "its sums do not go with"),
        (lambda header, _: header["counters"].update(warming_up="no"), "warming_up must be true or false"),
        (lambda header, _: header.update(fingerprint={}), "its header does not say"),
        (lambda _, arrays: arrays.pop("search.gains"), "it lacks 'search.gains'"),
    ],
)
def test_a_damaged_header_is_named(cut_mid_pass, tmp_path, change, cause):
    shutil.copy(cut_mid_pass, tmp_path)
    rewrite(tmp_path, change)
    assert_refused(tmp_path, rf"the file is damaged \({cause}", "cascade")


@pytest.mark.parametrize("folder", ["file", "file/below"])
def test_a_folder_that_cannot_be_written_is_refused_before_any_signal_is_read(tmp_path, folder):
    (tmp_path / "file").write_text("kept")
    signals = iter(SIGNALS)
    with pytest.raises(OSError, match="checkpoint"):
        fit(tmp_path / folder, signals=signals)
    assert len(list(signals)) == len(SIGNALS)
