"""A fit that release 0.1.0 began is finished by the same call, as that release would have finished it."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from tests.released.former_fits import fit

DATA = Path(__file__).parents[1] / "data"


def header_in(folder):
    with np.load(folder / "checkpoint.npz") as stored:
        return json.loads(stored["header"].item())


@pytest.mark.parametrize(
    ("name", "method", "wavelet"),
    [
        ("laplace-mmse", "histogram", "sym8"),
        pytest.param("cascade", "variational", "sym4", marks=pytest.mark.long),
        pytest.param("cascade-photo", "variational", "sym4", marks=pytest.mark.long),
    ],
)
def test_it_goes_on_with_its_own_defaults_and_again_once_rewritten(name, method, wavelet, tmp_path):
    shutil.copy(DATA / "0.1.0" / f"checkpoint-{name}.npz", tmp_path / "checkpoint.npz")
    assert len(fit(name, tmp_path, max_passes=1).history) == 2  # passes that only the file can have made
    assert len(fit(name, tmp_path, max_passes=3).history) == 3
    assert (header_in(tmp_path)["version"], header_in(tmp_path)["first_version"]) == (2, 1)

    finished = fit(gt.models.get(name), tmp_path)
    assert finished.converged
    assert (finished.method, finished.transform.name) == (method, wavelet)
    with np.load(DATA / "0.1.0" / "histories.npz") as histories:
        assert_allclose(finished.history[:2], histories[name][:2], atol=1e-5)
        assert finished.history[-1] == pytest.approx(histories[name][-1], abs=1e-3)


def test_the_former_cascade_does_not_stand_in_for_another_model(tmp_path):
    shutil.copy(DATA / "0.1.0" / "checkpoint-cascade-photo.npz", tmp_path / "checkpoint.npz")
    with pytest.raises(ValueError, match="with other model"):
        fit("cascade", tmp_path)


def test_a_version_2_checkpoint_resumes(tmp_path):
    shutil.copy(DATA / "checkpoint-v2.npz", tmp_path / "checkpoint.npz")
    assert header_in(tmp_path)["first_version"] == 2
    stored = fit("laplace-mmse", tmp_path, max_passes=1)
    assert len(stored.history) == 2
    resumed = fit("laplace-mmse", tmp_path)
    assert_array_equal(resumed.history[:2], stored.history)
    assert_allclose(resumed.history, fit("laplace-mmse").history, atol=1e-5)
