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
