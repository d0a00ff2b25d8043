"""A size in a model file, or in a call, cannot ask for endless work."""

import io
import json
import re
import zipfile
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gsmtree as gt
from gsmtree import models
from gsmtree.files import FileError, describe, read_archive, write_archive

DATA = Path(__file__).parents[1] / "data"


def thing(name, /, **fields):
    return {"class": name, "fields": fields}


def npy(value):
    stream = io.BytesIO()
    np.save(stream, value)
    return stream.getvalue()


def model_file(folder, model, arrays=None, method=zipfile.ZIP_STORED):
    """The model is a description or its JSON text, and an array is its values or its .npy file."""
    text = model if isinstance(model, str) else json.dumps(model)
    entries = {"header": f'{{"format": "gsmtree model", "version": 1, "model": {text}}}', **(arrays or {})}
    with zipfile.ZipFile(folder / "a.npz", "w", method) as archive:
        for name, value in entries.items():
            archive.writestr(f"{name}.npy", value if isinstance(value, bytes) else npy(value))
    return folder / "a.npz"


@pytest.mark.parametrize(
    ("name", "field", "limit"),
    [
        ("Steerable", "orientations", 256),
        ("CycleSpun", "shifts", 4096),
        ("Blocks", "side", 48),
        ("HiddenMarkovTree", "states", 256),
        ("GaussianMixture", "size", 1024),
        ("BlockTree", "classes", 1024),
        ("BlockTree", "parent_states", 1024),
        ("BlockTree", "root_states", 1024),
        ("LocalWiener", "window", 10001),
        ("AdaptiveProbShrink", "window", 10001),
        ("Minimax", "count", 10**18),
    ],
)
def test_a_size_is_taken_up_to_its_limit_and_refused_past_it(tmp_path, name, field, limit):
    def load(size):
        part = thing(name, **{field: size})
        if hasattr(gt.transforms, name):
            return gt.load(model_file(tmp_path, thing("Soft", transform=part))).transform
        return gt.load(model_file(tmp_path, part))

    assert getattr(load(limit), field) == limit
    with pytest.raises(FileError, match=rf"a\.npz: {field} must be at most the limit of {limit}, got {limit + 2}"):
        load(limit + 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: models.Spline(np.ones(129)), "slopes .* 128, got 129"),
        (lambda: models.HiddenMarkovTree(variances=np.ones(257)), "states .* 256, got 257"),
        (lambda: models.GaussianMixture(variances=np.ones(1025)), "variances .* 1024, got 1025"),
        (lambda: models.BlockTree(scales=np.ones(1025)), "scales .* 1024, got 1025"),
        (lambda: models.MAR(np.zeros((513, 513)), 1.0), "side of A.* 512, got 513"),
        (lambda: models.MAR(0.5, B=np.ones((4000, 1))), "rows of B .* 512, got 4000"),
        (lambda: models.Cascade(P_u=np.eye(2305, dtype=np.int8)), "side of P_u .* 2304, got 2305"),
    ],
)
def test_a_size_that_an_array_implies_is_limited_too(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_cascade_refuses_more_entries_than_it_could_compile(rng):
    with pytest.raises(ValueError, match="d = 63 entries a node, over a cascade's limit of 20"):
        gt.denoise(rng.normal(size=(16, 16)), 1.0, model=models.Cascade(), transform="blocks")


@pytest.mark.parametrize(
    "make",
    [
        lambda n: gt.Wavelet("haar", n),
        lambda n: gt.Undecimated("haar", n),
        lambda n: gt.Steerable(2, n),
        lambda n: gt.Blocks(1, n, 2),
    ],
)
def test_any_number_of_levels_gives_those_that_fit(make, rng):
    image = rng.normal(size=(9, 12))
    assert_array_equal(make(10**30).forward(image).values, make(6).forward(image).values)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"lowpass": [1.0, float("nan")]}, r"model\.lowpass\.1 must be finite"),
        ({"lowpass": [1.0, -2.0]}, "lowpass std must lie in"),
        ({"lowpass": ["a", "b"]}, "lowpass mean must be a real number"),
        ({"lowpass": [1, 2, 3]}, "lowpass must be a mean and a standard deviation"),
        ({"transform": "db9999"}, "transform must be one of .* got 'db9999'"),
        ({"transform": thing("Wavelet", name="db9999")}, "name must be one of .* got 'db9999'"),
        ({"tuned": 5}, "tuned must be BlockFilters"),
        ({"signal_contrast": "high"}, "signal_contrast must be a real number"),
        ({"root": {"neither": 1}}, r"model\.root is neither an array nor an object"),
    ],
)
def test_a_value_of_the_wrong_kind_is_refused_at_once(tmp_path, fields, message):
    with pytest.raises(FileError, match=message):
        gt.load(model_file(tmp_path, thing("BlockTree", **fields)))


@pytest.mark.parametrize("kind", ["model", "hmt", "block-tree"])
def test_no_stored_array_may_hold_nan(tmp_path, kind):
    description, arrays = describe(gt.load(DATA / f"{kind}-v1.npz"))
    assert arrays
    for name, array in arrays.items():
        with pytest.raises(FileError, match="must be finite"):
            gt.load(model_file(tmp_path, description, arrays | {name: array * np.nan}))


@pytest.mark.parametrize("kind", ["model", "options", "rule", "hmt", "block-tree"])
def test_any_number_in_a_header_is_taken_or_refused_by_name(tmp_path, kind):
    description, arrays = describe(gt.load(DATA / f"{kind}-v1.npz"))
    text = json.dumps(description)
    for number in re.finditer(r"(?<= )(-?\d[\d.e+-]*|null)", text):
        for odd in "100000", "1" + "0" * 400, "-1", "0.5", "true", '"x"', "[]", "1e999", "NaN":
            path = model_file(tmp_path, text[: number.start()] + odd + text[number.end() :], arrays)
            try:
                outcome = gt.load(path)
            except FileError as error:
                outcome = str(error)
            if isinstance(outcome, str):
                assert outcome.startswith(str(path))
            else:
                assert odd not in ("1e999", "NaN", '"x"', "[]"), text[: number.end()]


@pytest.mark.parametrize(
    ("contrast", "message"),
    [
        ("[" * 40 + "1" + "]" * 40, "nested more deeply than the limit of 32"),
        ("[" * 100_000 + "]" * 100_000, "nested too deeply"),
        (json.dumps([1] * 400_000), "characters, over the limit of 1,000,000"),
        (json.dumps([thing("Abs")] * 1000), "more objects than the limit of 1,000"),
        (json.dumps([{"array": "x"}] * 2), r"model\.contrast\.1 uses the array 'x' a second time"),
    ],
    ids=["deep", "deeper", "long", "objects", "shared"],
)
def test_a_header_is_limited_in_every_way_that_it_can_grow(tmp_path, contrast, message):
    text = f'{{"class": "Soft", "fields": {{"contrast": {contrast}}}}}'
    with pytest.raises(FileError, match=message):
        gt.load(model_file(tmp_path, text, {"x": np.ones(2)}))


def test_an_archive_is_limited_in_every_way_that_it_can_grow(tmp_path):
    huge = npy(np.ones(2)).replace(b"(2,), }" + b" " * 9, b"(2000000000,), }")
    cases = [
        ({"x": huge}, zipfile.ZIP_STORED, r"'x\.npy' .* \(2000000000,\) needs 16,000,000,000 bytes"),
        ({"x": npy(np.ones(2)) + b"more"}, zipfile.ZIP_STORED, "holds more than its shape needs"),
        ({"x": np.zeros(33 << 20, np.int8)}, zipfile.ZIP_DEFLATED, "over the limit of 32 MiB"),
        ({}, zipfile.ZIP_BZIP2, "method other than deflate"),
        (dict.fromkeys(range(10_001), b""), zipfile.ZIP_STORED, "10,001 arrays, over the limit of 10,000"),
    ]
    for arrays, method, message in cases:
        with pytest.raises(FileError, match=message):
            gt.load(model_file(tmp_path, thing("Soft"), arrays, method))


def test_a_file_that_was_compressed_again_opens(tmp_path):
    model = gt.load(DATA / "model-v1.npz")
    assert eqx.tree_equal(gt.load(model_file(tmp_path, *describe(model), zipfile.ZIP_DEFLATED)), model)


def test_an_archive_holds_only_its_arrays_under_numpy_2_0(tmp_path, monkeypatch):
    savez = np.savez

    def savez_of_2_0(file, **arrays):
        savez(file, *[arrays.pop(name) for name in list(arrays) if name == "allow_pickle"], **arrays)

    monkeypatch.setattr(np, "savez", savez_of_2_0)
    values = np.arange(6).reshape(2, 3)
    write_archive(tmp_path / "a.npz", "model", 1, {}, {"x": values})
    with np.load(tmp_path / "a.npz") as stored:
        assert sorted(stored) == ["header", "x"]
        assert_array_equal(stored["x"], values, strict=True)


def test_an_array_of_objects_is_never_pickled(tmp_path):
    with pytest.raises(ValueError, match="allow_pickle=False"):
        write_archive(tmp_path / "a.npz", "model", 1, {}, {"x": np.array([{}])})
    assert not list(tmp_path.iterdir())


def test_the_stray_entry_of_numpy_2_0_is_passed_over(tmp_path):
    path = model_file(tmp_path, thing("Soft"), {"allow_pickle": np.array(False), "x": np.ones(2)})
    _, arrays = read_archive(path, "model", 1)
    assert list(arrays) == ["x"]


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (models.AdaptiveProbShrink, "trust", np.float64(0.5)),
        (models.AdaptiveProbShrink, "window", np.int64(5)),
        (models.HiddenMarkovTree, "states", np.int64(3)),
        (models.BlockTree, "classes", np.int32(4)),
        (models.ConditionalCascade, "flips", np.True_),
        (models.Cascade, "overlap", np.int64(2)),
        (models.Cascade, "links", np.float64(0.5)),
    ],
)
def test_an_option_from_a_numpy_sweep_gives_no_warning(kind, name, value):
    option = getattr(kind(**{name: value}), name)
    assert option == value
    assert not isinstance(option, np.generic)
