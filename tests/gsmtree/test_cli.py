import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gsmtree as gt
from gsmtree.cli import main


@pytest.fixture
def noisy(tmp_path, monkeypatch, photo, rng):
    """A working folder that holds clean.png, noisy.png and line.npy."""
    monkeypatch.chdir(tmp_path)
    noisy = np.clip(photo + 15 * rng.normal(size=photo.shape), 0, 255).astype(np.uint8)
    Image.fromarray(photo.astype(np.uint8)).save("clean.png")
    Image.fromarray(noisy).save("noisy.png")
    np.save("line.npy", rng.normal(size=100))
    return noisy


def test_denoise_writes_what_the_front_door_gives(noisy, capsys):
    command = "denoise noisy.png -o out.png --sigma 15 --std std.npy --reference clean.png --json"
    assert main(command.split()) == 0
    post = gt.infer(noisy, 15)
    assert_array_equal(Image.open("out.png"), np.clip(np.rint(post.mean), 0, 255))
    assert_allclose(np.load("std.npy"), post.std)
    (result,) = json.loads(capsys.readouterr().out)
    assert result["psnr_denoised"] > result["psnr_noisy"] + 4


def test_one_bad_file_does_not_stop_the_rest(noisy, capsys):
    assert main(["denoise", "noisy.png", "gone\n\x1b[2J.png", "line.npy", "-o", "out"]) == 2
    assert sorted(path.name for path in Path("out").iterdir()) == ["line.npy", "noisy.png"]
    assert_array_equal(np.load("out/line.npy"), gt.denoise(np.load("line.npy")))
    assert capsys.readouterr().err == "gsmtree: error: gone\\n\\x1b[2J.png: No such file or directory\n"


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "required: COMMAND"),
        ("denoise noisy.png", "required: -o"),
        ("denoise noisy.png -o out.png --sigma -1", "--sigma must be finite and 0 or more"),
        ("denoise noisy.png -o out.png --sigma much", "invalid float value"),
        ("denoise noisy.png -o out.png --model cascad", "did you mean 'cascade'"),
        ("denoise noisy.png -o noisy.png", "is an input"),
        ("denoise noisy.png -o .", "is an input"),
        ("denoise noisy.png -o out.npy --std out.npy", "would be written twice"),
        ("denoise noisy.png -o out.xyz", "must end in"),
        ("denoise noisy.png -o absent/out.png", "its folder does not exist"),
        ("denoise noisy.png -o out.png --std std.png", "must end in .npy"),
        ("denoise noisy.png -o out.png --reference line.npy", "must have the input's shape"),
        ("denoise noisy.png clean.png -o out.png", "must be a folder"),
        ("denoise line.npy -o out.png", "an image cannot hold"),
        ("denoise noisy.png -o out.png --model noisy.png", "not a gsmtree model file"),
        ("fit absent -o m.npz", "absent: no such file or folder"),
        ("fit line.npy -o m.txt", "must end in .npz"),
        ("fit line.npy noisy.png -o m.npz", "of one kind"),
        ("sample absent.npz -o a.png", "absent.npz: No such file"),
        ("sample cascade -o a.npy --shape 4x4x4", "such as 256x256"),
        ("sample cascade -o a.npy --shape 9999999999x9999999999", "error"),
        ("demo -o out.txt", "must end in"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(noisy, capsys, command, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_models_lists_every_name(capsys):
    assert main(["models"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(gt.models.available())


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "gsmtree", "denoise", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--sigma" in done.stdout
    assert "argparse" in done.stderr
    assert "jax" not in done.stderr


@pytest.mark.parametrize("setting", ["kept", ""])
def test_the_compilation_cache_goes_where_the_user_says(tmp_path, setting):
    np.save(tmp_path / "line.npy", np.arange(9.0))
    environment = {**os.environ, "GSMTREE_CACHE": setting, "XDG_CACHE_HOME": str(tmp_path)}
    del environment["JAX_COMPILATION_CACHE_DIR"]
    command = [sys.executable, "-m", "gsmtree", "denoise", "line.npy", "-o", "out.npy"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert {path.parent.name for path in tmp_path.glob("*/*")} == ({setting} if setting else set())


def test_fit_sample_score_and_denoise_share_a_model_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("lines").mkdir()
    for k, line in enumerate(gt.sample(gt.models.Cascade(mu=0.8), 256, n=8)):
        np.save(f"lines/{k}.npy", line)
    Path("lines/notes.txt").write_text("not a signal")

    assert main(["fit", "lines", "-o", "prior.npz", "--transform", "haar", "--fixed", "h", "--json"]) == 0
    printed, model = capsys.readouterr(), gt.load("prior.npz")
    result = json.loads(printed.out)
    assert "warning: skipped" in printed.err
    assert (result["signals"], result["parameters"]["mu"], model.transform.name) == (8, model.mu, "haar")
    assert result["stderr"]["h.a"] == 0 < result["stderr"]["mu"]

    assert main(["sample", "prior.npz", "-o", "draw.npy", "--shape", "300", "--seed", "4"]) == 0
    assert_array_equal(np.load("draw.npy"), gt.sample(model, 300, seed=4))
    assert main(["denoise", "draw.npy", "-o", "out.npy", "--model", "prior.npz", "--sigma", "1"]) == 0
    assert_array_equal(np.load("out.npy"), gt.denoise(np.load("draw.npy"), 1, model=model))
    assert main(["score", "prior.npz", "draw.npy"]) == 0
    assert capsys.readouterr().out.splitlines()[-1] == repr(gt.score("draw.npy", model))


def test_the_shipped_model_draws_an_8_bit_picture(tmp_path):
    assert main(["sample", "cascade-photo", "-o", str(tmp_path / "a.png"), "--shape", "60x90"]) == 0
    assert_array_equal(Image.open(tmp_path / "a.png"), np.clip(np.rint(gt.sample("cascade-photo", (60, 90))), 0, 255))
