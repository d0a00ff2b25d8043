"""The `effort` of `denoise` and `infer`."""

import json

import numpy as np
import pytest
import skimage.data

import gsmtree as gt
from gsmtree.cli import main


def test_an_unknown_effort_is_refused_with_the_nearest_name():
    with pytest.raises(ValueError, match=r"effort must be one of .* got 'hihg'; did you mean 'high'"):
        gt.denoise(np.zeros(64), 1.0, effort="hihg")
    with pytest.raises(TypeError, match=r"effort must be one of .* got 2"):
        gt.infer(np.zeros(64), 1.0, effort=2)


def test_the_commands_pass_the_effort_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean = skimage.data.brick()[:40, :50].astype(float)
    y = clean + 20 * np.random.default_rng(0).standard_normal(clean.shape)
    np.save("clean.npy", clean)
    np.save("y.npy", y)
    expected = gt.denoise(y, 20, model="bayes-shrink", effort="high")
    flags = ["--sigma", "20", "--model", "bayes-shrink", "--effort", "high"]

    assert main(["compare", "clean.npy", *flags, "--peak", "255", "--no-bits", "-o", "table.json"]) == 0
    assert main(["denoise", "y.npy", "-o", "x.npy", *flags]) == 0

    np.testing.assert_allclose(np.load("x.npy"), expected)
    (row,) = json.loads((tmp_path / "table.json").read_text())
    assert row["psnr"] == pytest.approx(gt.metrics.psnr(clean, expected, 255))
