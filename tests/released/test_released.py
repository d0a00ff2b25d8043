"""What release 0.1.0 offered still works, and what it stored still opens. tests/data/0.1.0 was written by it."""

import dataclasses
import json
import pkgutil
import shutil
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree import inference, models, nodewise
from tests.released import programs, surface

DATA = Path(__file__).parents[1] / "data" / "0.1.0"
RELEASED = json.loads((DATA / "surface.json").read_text())
RESULTS_ONLY = {"Fit", "Posterior", "Smoothed", "States"}  # their constructors take private values

RENAMED_KEYWORDS = {"flights": "level_groups", "room": "batch_size"}  # called by their former names in a test below


def assert_takes_every_call(now, then):
    """Arguments keep their names, places and defaults, and a new one is optional."""
    then = [RENAMED_KEYWORDS.get(name, name) + is_ + default for name, is_, default in (a.partition("=") for a in then)]
    positional = then[: then.index("*")] if "*" in then else then
    for old, new in zip(positional, now[: len(positional)], strict=True):
        assert new == old or ("=" not in old and new.startswith(f"{old}="))
    names = {argument.partition("=")[0] for argument in then}
    for old in then[len(positional) + 1 :]:
        assert old in now or ("=" not in old and any(new.startswith(f"{old}=") for new in now))
    for new in now:
        assert "=" in new or new.startswith("*") or new in names


@pytest.mark.parametrize(
    ("now", "then"),
    [
        (["y", "sigma"], ["x", "sigma"]),
        (["y", "*", "sigma=1"], ["y", "sigma=1"]),
        (["y", "sigma=2"], ["y", "sigma=1"]),
        (["y", "sigma"], ["y"]),
        (["y", "*"], ["y", "*", "seed=0"]),
    ],
)
def test_the_check_of_arguments_sees_a_break(now, then):
    with pytest.raises(AssertionError):
        assert_takes_every_call(now, then)


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_name_keeps_its_arguments_members_and_hooks(name):
    module, _, short = name.rpartition(".")
    assert short in pkgutil.resolve_name(module).__all__
    now, then = surface.described(pkgutil.resolve_name(f"{module}:{short}")), RELEASED["names"][name]
    if then["arguments"] is not None and short not in RESULTS_ONLY:
        assert_takes_every_call(now["arguments"], then["arguments"])
    if "members" not in then:
        return
    for member, arguments in then["members"].items():
        assert member in now["members"]
        if arguments is not None:
            assert_takes_every_call(now["members"][member], arguments)
    assert len(now["abstract"]) <= len(then["abstract"])  # the plug-ins show that the old ones are enough
    assert now["tuple"] == then["tuple"]  # or unpacking it would fail


def test_every_command_flag_and_model_name_stays():
    now = surface.flags()
    assert {name: now.get(name) for name in RELEASED["flags"]} == RELEASED["flags"]
    commands = {name.split()[0] for name in RELEASED["flags"]}
    added = now.keys() - RELEASED["flags"].keys()
    assert not [name for name in added if name.split()[0] in commands and now[name]["required"]]
    assert set(RELEASED["models"]) <= gt.models.available().keys()


@pytest.mark.parametrize("program", programs.PROGRAMS, ids=lambda program: program.__name__)
def test_a_program_gives_what_it_gave(program):
    with np.load(DATA / "results.npz") as results:
        assert_allclose(program(), results[program.__name__], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", programs.STORED)
def test_a_stored_plug_in_opens_whole(name):
    assert eqx.tree_equal(gt.load(DATA / f"model-{name}.npz"), programs.STORED[name])


def test_a_stored_checkpoint_of_a_plug_in_resumes(tmp_path):
    shutil.copy(DATA / "checkpoint.npz", tmp_path)
    with pytest.warns(gt.ConvergenceWarning):
        stored = programs.discrete_fit(tmp_path, max_passes=1)
    assert len(stored.history) == 3  # passes that only the file can have made
    resumed = programs.discrete_fit(tmp_path)
    assert resumed.converged
    assert_array_equal(resumed.history[:3], stored.history)
    assert_allclose(resumed.model.variances, programs.discrete_states_fitted(), rtol=1e-4)


def test_former_keywords_and_attributes_work():
    tree = gt.Tree.binary(3, roots=4)
    ladder = nodewise.Ladder.of(tree, room=14)
    assert (ladder.chunks, ladder.flights) == (2, (range(1), range(1, 2), range(2, 3)))
    assert nodewise.Ladder(flights=ladder.flights, node=ladder.node, parent=ladder.parent).chunks == 2
    wiring = models.Wiring(tree, np.zeros(tree.size, int), np.arange(tree.size), entries=1, room=14)
    assert (wiring.room, wiring.ladder.chunks) == (14, 2)
    assert dataclasses.replace(wiring, room=7).ladder.chunks == 4


def test_a_hook_that_is_overridden_under_its_former_name_is_called_and_can_call_its_parent():
    calls = []

    class Counting:
        def maximised(self, sums):
            calls.append("maximised")
            return super().maximised(sums)

    class Watched(Counting, models.HiddenMarkovTree):
        def started(self, data):
            calls.append("started")
            return super().started(data)

    y = gt.Coefficients(gt.Tree.binary(2, roots=20), np.random.default_rng(0).laplace(size=60) * 4, noise=1.0)
    watched = inference.SumProduct().solve(Watched(), y)
    assert calls[:2] == ["started", "maximised"]
    assert_array_equal(watched.mean, inference.SumProduct().solve(models.HiddenMarkovTree(), y).mean)
