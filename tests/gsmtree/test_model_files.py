import json
import sys
from pathlib import Path

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gsmtree as gt
from gsmtree import models

VERSION_1 = Path(__file__).parents[1] / "data" / "model-v1.npz"
STORED = models.Cascade(
    models.StudentT(4.5),
    process=models.MAR([0.9, 0.7], [[0.5, 0.1], [0.1, 0.4]], root=1.5),
    P_u=[9.0, 4.0, 1.0],
    gamma=0.25,
    contrast=[8.0, 3.0, 1.0],
    transform=gt.Steerable(2, 2, boundary="periodic"),
    lowpass=(110.0, 40.0),
)

ONES, LAST = np.ones((1, 2, 3)), np.eye(3)[None]
LAWS = np.array([1.0]), np.ones((4, 1, 1)), np.full((4, 1, 2), 0.5)
KINDS = {
    "model": STORED,
    "options": models.Cascade(
        models.Spline([1.0, 0.5]), multipliers=1, overlap=2, transform=gt.Steerable(complex=True)
    ),
    "rule": models.BernoulliLaplace(0.7, 0.2, 1.0, transform=gt.Undecimated("db2", 3)),
    "hmt": models.HiddenMarkovTree(
        variances=[0.1, 9.0], transitions=[[0.9, 0.1], [0.3, 0.7]], root=[0.5, 0.5], transform=gt.CycleSpun("haar", 4)
    ),
    "block-tree": models.BlockTree(
        covariances=2 * LAST,
        scales=[1.0, 9.0],
        **dict(zip(["root", "to_parents", "to_leaves"], LAWS, strict=True)),
        tuned=models.BlockFilters(LAST, 3 * LAST, ONES, 2 * ONES, np.arange(3.0), ONES.transpose(2, 0, 1), LAWS),
        transform=gt.Blocks(2, 1, 2),
    ),
}


class Softplus(models.Nonlinearity):
    slope: float

    def __call__(self, x):
        return jnp.logaddexp(0, self.slope * x)


def rewritten(path, change, source=VERSION_1):
    """The stored file, with a change to its header."""
    with np.load(source) as stored:
        arrays = dict(stored)
    header = json.loads(arrays.pop("header").item())
    change(header)
    np.savez(path, header=json.dumps(header), **arrays)
    return path


@pytest.mark.parametrize("model", [*models.available(), STORED, models.Cascade(Softplus(2.0), correlation=np.eye(3))])
def test_a_model_comes_back_whole_with_no_pickle(model, tmp_path):
    gt.save(models.get(model), tmp_path / "any name")
    assert eqx.tree_equal(gt.load(tmp_path / "any name"), models.get(model))
    with np.load(tmp_path / "any name", allow_pickle=False) as stored:
        assert all(array.dtype != object for array in stored.values())


@pytest.mark.parametrize("kind", KINDS)
def test_a_version_1_file_opens_whole(kind):
    assert eqx.tree_equal(gt.load(VERSION_1.with_name(f"{kind}-v1.npz")), KINDS[kind])


def test_a_plain_function_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(TypeError, match=r"subclass of models\.Nonlinearity"):
        gt.save(models.Cascade(jnp.exp), tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())


def test_a_model_that_would_not_load_is_not_saved(tmp_path):
    with pytest.raises(ValueError, match="db9999"):
        gt.save(models.Soft(transform="db9999"), tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda header: header.update(version=4), "version 4 is newer"),
        (lambda header: header.update(format="gsmtree checkpoint"), "not a gsmtree model file"),
        (lambda header: header.update(version=0), "not a gsmtree model file"),
        (lambda header: header.pop("model"), "damaged"),
        (lambda header: header["model"]["fields"].update(P_u=-1), "damaged .P_u must be positive"),
        (lambda header: header["model"]["fields"].update(transform=5), "damaged"),
        (lambda header: header["model"].update({"class": "this.Zen"}), "needs the class 'this.Zen'"),
    ],
)
def test_a_file_that_cannot_be_used_says_why_and_imports_nothing(change, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        gt.load(rewritten(tmp_path / "a.npz", change))
    assert "this" not in sys.modules


def test_a_number_in_place_of_an_array_is_damage(tmp_path):
    def change(header):
        header["model"]["fields"]["tuned"]["fields"]["logits"][2] = 0

    with pytest.raises(ValueError, match="damaged"):
        gt.load(rewritten(tmp_path / "a.npz", change, VERSION_1.with_name("block-tree-v1.npz")))


def test_other_archives_are_refused(tmp_path):
    np.savez(tmp_path / "other.npz", x=np.ones(3))
    np.savez(tmp_path / "pickled.npz", header=np.array({}, object))
    for name, message in ("other.npz", "not a gsmtree model file"), ("pickled.npz", "damaged"):
        with pytest.raises(ValueError, match=message):
            gt.load(tmp_path / name)


@settings(max_examples=300)
@given(st.floats(0, 1, exclude_max=True), st.integers(0, 255))
def test_a_damaged_file_is_refused_or_reads_true(tmp_path, place, flip):
    content = bytearray(VERSION_1.read_bytes())
    index = int(place * len(content))
    content[index] ^= flip
    (tmp_path / "a.npz").write_bytes(content if flip % 4 else content[:index])
    try:
        model = gt.load(tmp_path / "a.npz")
    except gt.files.FileError:
        return
    assert eqx.tree_equal(model, STORED)
