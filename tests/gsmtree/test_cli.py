import argparse
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gsmtree as gt
from gsmtree.cli import main
from gsmtree.cli._parser import parse_shape


@pytest.fixture
def noisy(tmp_path, monkeypatch, photo, rng):
    """A working folder that holds clean.png, noisy.png and line.npy."""
    monkeypatch.chdir(tmp_path)
    noisy = np.clip(photo + 15 * rng.normal(size=photo.shape), 0, 255).astype(np.uint8)
    Image.fromarray(photo.astype(np.uint8)).save("clean.png")
    Image.fromarray(noisy).save("noisy.png")
    np.save("line.npy", rng.normal(size=100))
    return noisy


@pytest.mark.long
def test_denoise_writes_what_the_front_door_gives(noisy, capsys):
    command = "denoise noisy.png -o out.png --sigma 15 --std std.npy --reference clean.png --json"
    assert main(command.split()) == 0
    post = gt.infer(noisy, 15)
    assert_array_equal(Image.open("out.png"), np.clip(np.rint(post.mean), 0, 255))
    assert_allclose(np.load("std.npy"), post.std)
    (result,) = json.loads(capsys.readouterr().out)
    assert result["psnr_denoised"] > result["psnr_noisy"] + 4


@pytest.mark.long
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
        ("denoise noisy.png -o out.png --sigma much", "must be a number"),
        ("denoise noisy.png -o out.png --model cascad", "did you mean 'cascade'"),
        ("denoise noisy.png -o noisy.png", "is an input"),
        ("denoise noisy.png -o .", "is an input"),
        ("denoise noisy.png -o out.npy --std out.npy", "would be written twice"),
        ("denoise noisy.png -o out.xyz", "must end in"),
        ("denoise noisy.png -o absent/out.png", "its folder does not exist"),
        ("denoise noisy.png -o out.png --std std.png", "must end in .tif or"),
        ("denoise noisy.png -o out.png --reference line.npy", "must have the input's shape"),
        ("denoise noisy.png clean.png -o out.png", "must be a folder"),
        ("denoise line.npy -o out.png", "PNG cannot hold"),
        ("denoise noisy.png -o out.png --model noisy.png", "not a gsmtree model file"),
        ("denoise noisy.png -o out.png --model soft --solver newtn", "did you mean 'newton'"),
        ("restore line.npy -o out.npy --upsample 2 --max-steps 0", "--max-steps must be"),
        ("compare clean.png --model soft --model block-tree --shifts 2", "--shifts needs --transform"),
        ("fit line.npy -o m.npz --seed -1", "--seed must be"),
        ("fit absent -o m.npz", "absent: no such file or folder"),
        ("fit line.npy -o m.txt", "must end in .npz"),
        ("fit line.npy noisy.png -o m.npz", "of one kind"),
        ("sample absent.npz -o a.png", "absent.npz: No such file"),
        ("sample cascade -o a.npy --shape 4x4x4", "such as 256x256"),
        ("sample cascade -o a.npy --shape 9999999999x9999999999", "over the limit"),
        ("denoise noisy.png -o out.png --sigma 1,2", "noisy.png: sigma must be a number"),
        ("denoise noisy.png -o out.png --gain 2", "go with --noise poisson"),
        ("denoise noisy.png -o out.png --noise pink", "noise must be one of"),
        ("denoise noisy.png -o out.png --undecimated", "needs a wavelet"),
        ("denoise noisy.png -o out.png --model sure --std std.npy", "must have a density"),
        ("denoise line.npy -o out.npy --channel-axis 0", "besides its channel_axis"),
        ("denoise noisy.png -o clean.png --reference clean.png --overwrite", "is an input"),
        ("demo -o out.txt", "must end in"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(noisy, capsys, command, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(command.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_pipe_and_a_loop_of_links_are_refused_by_name(noisy, capsys):
    os.mkfifo("pipe.csv")
    Path("loop.png").symlink_to("loop.png")
    assert main(["denoise", "pipe.csv", "loop.png", "line.npy", "-o", "out", "--overwrite", "--model", "soft"]) == 2
    pipe, loop = capsys.readouterr().err.splitlines()
    assert "pipe.csv: it is a pipe" in pipe
    assert "loop.png: Too many levels" in loop
    assert Path("out/line.npy").exists()


def test_only_a_bare_array_is_doubted_for_its_shape_and_the_advice_names_the_flag(noisy, capsys, rng):
    thin = rng.integers(256, size=(3, 500), dtype=np.uint8)
    Image.fromarray(thin).save("thin.png")
    tifffile.imwrite("bands.tif", thin[:, :480].reshape(3, 20, 24), photometric="minisblack", planarconfig="contig")
    assert main(["denoise", "thin.png", "bands.tif", "-o", "out", "--model", "wiener"]) == 0
    assert capsys.readouterr().err == ""

    np.save("two.npy", rng.normal(size=(64, 2)))
    for command in "denoise two.npy -o out.npy", "denoise two.npy -o out.npy --channel-axis 0", "fit two.npy -o m.npz":
        assert main([*command.split(), "--model", "wiener"]) == 0
        (line,) = capsys.readouterr().err.splitlines()
        assert "pass --channel-axis 1" in line
        assert "channel_axis" not in line
        assert "None" not in line


@pytest.mark.parametrize(
    "command",
    [
        "denoise two.dat -o out.npy --model wiener",
        "fit two.dat -o m.npz --model wiener",
        "score wiener two.dat",
        "stats two.dat -o sheet.svg",
        "compare two.dat --model wiener --no-bits",
    ],
)
def test_every_command_takes_the_channel_axis_of_an_array_of_any_name(noisy, capsys, rng, command):
    np.save("two.npy", rng.normal(size=(256, 2)))
    Path("two.npy").rename("two.dat")
    assert main([*command.split(), "--channel-axis", "1"]) == 0
    assert capsys.readouterr().err == ""


@pytest.mark.long
def test_a_folder_of_stacks_colour_and_tables_keeps_its_layout(noisy, capsys):
    Path("in/deep").mkdir(parents=True)
    stack, colour = (
        np.stack([noisy[:40], noisy[40:80]]) * np.uint16(200),
        np.dstack([noisy[k : k + 40] for k in range(4)]),
    )
    tifffile.imwrite("in/deep/stack.tif", stack, compression="lzw")
    Image.fromarray(colour).save("in/colour.png")
    Path("in/log.csv").write_text("t;v\n" + "".join(f"{t};{'' if t == 9 else v}\n" for t, v in enumerate(noisy[0])))

    assert main(["denoise", "in", "-o", "out", "--std", "bars"]) == 0

    assert capsys.readouterr().err == "gsmtree: warning: in/log.csv: filled 1 missing of 157 samples\n"
    assert_array_equal(tifffile.imread("out/deep/stack.tif")[1], np.rint(gt.denoise(stack[1])).clip(0))
    post = gt.infer(colour[..., :3], channel_axis=-1)
    assert_array_equal(Image.open("out/colour.png"), np.dstack([np.rint(post.mean).clip(0, 255), colour[..., 3]]))
    assert_array_equal(tifffile.imread("bars/colour.png.tif"), post.std, strict=True)
    (times, values), bars = (np.loadtxt(f"{name}/log.csv", delimiter=";", skiprows=1).T for name in ("out", "bars"))
    assert_array_equal(times, np.arange(157))
    assert abs(values[9] - noisy[0, 9]) < 60
    assert bars[1, 9] > (bars[1, 8] + bars[1, 10]) / 2


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--model sure --shifts 4 --transform db2", {"model": "sure", "transform": gt.CycleSpun("db2", 4)}),
        ("--model sure --undecimated", {"model": "sure", "transform": gt.Undecimated("sym8")}),
        ("--shifts 2 --noise poisson --gain 3", {"transform": gt.Blocks(2), "noise": gt.Poisson(3)}),
        ("--model wiener --noise line2.npy", {"model": "wiener", "noise": gt.Correlated([[3, 1], [2, 1]])}),
    ],
)
def test_flags_mean_what_the_arguments_do(noisy, flags, options):
    np.save("line2.npy", [[3, 1], [2, 1]])
    assert main(f"denoise noisy.png -o out.npy {flags}".split()) == 0
    assert_array_equal(np.load("out.npy"), gt.denoise(noisy, **options))


def test_an_oracle_is_told_the_reference_and_an_input_is_replaced_on_request(noisy, photo):
    command = "denoise noisy.png -o noisy.png --overwrite --sigma 15 --model oracle-wiener --reference clean.png"
    assert main(command.split()) == 0
    assert_array_equal(
        Image.open("noisy.png"), np.rint(gt.denoise(noisy, 15, model=gt.models.OracleWiener(photo))).clip(0, 255)
    )


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_while_writing_leaves_nothing(noisy, capsys, monkeypatch, number):
    before = sorted(Path().iterdir())
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(number))
    assert main(["denoise", "noisy.png", "-o", "out.png", "--model", "soft"]) == 130
    assert (capsys.readouterr().err, sorted(Path().iterdir())) == ("gsmtree: interrupted\n", before)


@given(st.text("0123456789xX, -.e\n\u0663", max_size=12))
def test_a_shape_is_refused_or_is_what_was_typed(text):
    try:
        shape = parse_shape(text)
    except argparse.ArgumentTypeError:
        return
    assert min(shape) > 0
    assert "x".join(map(str, shape)) == text.lower().replace(",", "x")


def test_models_lists_every_name(capsys):
    assert main(["models"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(gt.models.available())


def test_help_does_not_import_jax():
    command = [sys.executable, "-X", "importtime", "-m", "gsmtree", "denoise", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--sigma" in done.stdout
    assert "argparse" in done.stderr
    assert "jax" not in done.stderr


def test_denoising_does_not_wait_for_what_only_fits_import(tmp_path, rng):
    np.save(tmp_path / "in.npy", rng.standard_normal((32, 32)))
    words = ["denoise", "in.npy", "-o", "out.npy", "--model", "soft"]
    command = [sys.executable, "-X", "importtime", "-m", "gsmtree", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    assert "gsmtree.denoising" in done.stderr
    assert not [name for name in ("gsmtree.fitting", "optax", "scipy.stats") if name in done.stderr]


@pytest.mark.long
@pytest.mark.parametrize("setting", ["kept", ""])
def test_the_compilation_cache_goes_where_the_user_says(tmp_path, setting):
    np.save(tmp_path / "line.npy", np.arange(9.0))
    environment = {**os.environ, "GSMTREE_CACHE": setting, "XDG_CACHE_HOME": str(tmp_path)}
    environment["TF_CPP_MIN_LOG_LEVEL"] = "1"  # as JAX leaves it
    del environment["JAX_COMPILATION_CACHE_DIR"]
    command = [sys.executable, "-m", "gsmtree", "denoise", "line.npy", "-o", "out.npy"]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert {path.parent.name for path in tmp_path.glob("*/*")} == ({setting} if setting else set())
    if setting:
        entry = max(tmp_path.glob("kept/*-cache"), key=lambda path: path.stat().st_size)
        size = entry.stat().st_size
        os.truncate(entry, size // 2)
        assert subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True).stderr == b""
        assert entry.stat().st_size > 0.9 * size


@pytest.mark.long
def test_fit_sample_score_and_denoise_share_a_model_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("lines").mkdir()
    for k, line in enumerate(gt.sample(gt.models.Cascade(mu=0.8), 256, n=8)):
        np.save(f"lines/{k}.npy", line)
    Path("lines/notes.txt").write_text("not a signal")

    assert main(["fit", "lines", "-o", "prior.npz", "--transform", "haar", "--fixed", "h", "--json", "--no-check"]) == 0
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


def test_fit_and_score_say_what_made_their_results(noisy, capsys):
    assert main(["fit", "line.npy", "-o", "m.npz", "--model", "wiener", "--transform", "haar", "--json"]) == 0
    fit = gt.fit("line.npy", "wiener", transform="haar")
    result = json.loads(capsys.readouterr().out)
    assert (result["model"], result["transform"], result["method"]) == ("Wiener", repr(fit.transform), fit.method)

    assert main(["score", "m.npz", "line.npy", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["model"], result["method"]) == ("Wiener", fit.method)
    assert "haar" in result["transform"]


def test_the_shipped_model_draws_an_8_bit_picture(tmp_path):
    assert main(["sample", "cascade-photo", "-o", str(tmp_path / "a.png"), "--shape", "60x90"]) == 0
    assert_array_equal(Image.open(tmp_path / "a.png"), np.clip(np.rint(gt.sample("cascade-photo", (60, 90))), 0, 255))


@pytest.mark.parametrize(
    ("command", "key"),
    [
        ("score wiener {} --check", "bits_per_sample"),
        ("fit {} -o m.npz --model wiener --no-check --no-stderr", "history"),
        ("stats {} -o sheet.png", "data"),
        ("compare {} --model wiener", None),
    ],
)
def test_a_command_on_a_collection_takes_the_flags_that_its_errors_advise(noisy, capsys, rng, command, key):
    def result(inputs):
        assert main([*command.format(inputs).split(), "--json"]) == 0
        printed = json.loads(capsys.readouterr().out)
        return printed[key] if key else printed[0]["psnr"]

    values = rng.integers(100, 999, 256) / 10
    np.save("values.npy", values)
    Path("tables").mkdir()
    Path("tables/comma.csv").write_text("".join(f"{value}\n".replace(".", ",") for value in values))
    np.savetxt("two.csv", np.c_[rng.normal(size=256), values], "%.1f", ",", header="a,b", comments="")

    assert main(command.format("tables").split()) == 2
    assert "pass --decimal ," in capsys.readouterr().err
    assert result("tables --decimal ,") == result("two.csv --column b") == result("values.npy")


@pytest.mark.parametrize(("flags", "read_noise"), [("", 0), ("--sigma 3", 3)])
def test_the_line_for_a_file_names_photon_noise(noisy, capsys, rng, flags, read_noise):
    np.save("counts.npy", 2.0 * rng.poisson(20, 128))
    assert main(f"denoise counts.npy -o out.npy --model soft --noise poisson --gain 2 {flags}".split()) == 0
    assert f"out.npy: Poisson noise of gain 2, read noise {read_noise}, model" in capsys.readouterr().out


def printed_json(command, capsys):
    assert main([*command.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_score_takes_a_transform_a_method_and_a_seed(noisy, capsys):
    result = printed_json("score cascade line.npy --transform haar --method variational --check --seed 3", capsys)
    line = np.load("line.npy")
    assert result["bits_per_sample"] == gt.score(line, "cascade", transform="haar", method="variational")
    check = gt.goodness_of_fit(line, "cascade", transform="haar", seed=3)
    assert result["check"]["rows"][0]["ratio"] == check.rows[0].ratio


def test_fit_takes_a_tolerance_and_a_seed(noisy, capsys):
    result = printed_json("fit line.npy -o m.npz --model hmt --tolerance 0.1 --no-stderr --seed 3", capsys)
    line = np.load("line.npy")
    fit = gt.fit(line, "hmt", tolerance=0.1)
    assert_allclose(result["history"], fit.history)
    assert_allclose(result["check"]["rows"][0]["ratio"], gt.goodness_of_fit(line, fit.model, seed=3).rows[0].ratio)


def test_denoise_takes_a_solver_and_finds_a_model_for_it(noisy, capsys):
    (result,) = printed_json("denoise line.npy -o out.npy --sigma 0.5 --solver variational", capsys)
    posterior = gt.infer(np.load("line.npy"), 0.5, solver="variational")
    assert result["solver"] == posterior.method["solver"]
    assert_array_equal(np.load("out.npy"), posterior.mean)


def test_restore_stops_at_max_steps(noisy, capsys):
    np.save("kernel.npy", np.hanning(7))
    command = "restore line.npy -o out.npy --blur kernel.npy --sigma 0.1 --model soft"
    assert printed_json(command, capsys)[0]["converged"]
    assert not printed_json(f"{command} --max-steps 1", capsys)[0]["converged"]


@pytest.mark.parametrize(
    ("flags", "transform"),
    [("--shifts 2", gt.CycleSpun("sym8", 2)), ("--undecimated --transform haar", gt.Undecimated("haar"))],
)
def test_compare_takes_the_shifts_of_denoise(noisy, capsys, flags, transform):
    rows = printed_json(f"compare line.npy --model soft --model hard --sigma 0.3 {flags}", capsys)
    expected = gt.compare(["soft", "hard"], np.load("line.npy"), 0.3, transform=transform)
    assert [row["psnr"] for row in rows] == [row.psnr for row in expected.rows]


@pytest.mark.parametrize(
    ("command", "advice"),
    [
        ("denoise line.npy -o out.npy --noise auto --sigma 1", "left out with --noise auto, which"),
        ("denoise line.npy -o out.npy --solver laplace", "pass --solver newton\n"),
        ("score cascade line.npy --method newton", "pass --method laplace\n"),
        ("score cascade line.npy --sigma -1", "got -1.0\n"),
        ("fit line.npy -o m.npz --model hmt --max-passes 1 --no-check --no-stderr", "raise --max-passes to go on"),
        ("restore line.npy -o out.npy --upsample 2 --sigma 0.1 --model soft --max-steps 1", "raise --max-steps"),
    ],
)
def test_advice_names_flags(noisy, capsys, command, advice):
    main(command.split())
    assert advice in capsys.readouterr().err


@pytest.mark.parametrize("name", ["noise='auto'.npy", "run with noise='auto'.npy", "channel_axis=1.npy"])
def test_a_warning_names_flags_and_leaves_the_name_of_a_file_alone(noisy, capsys, rng, name):
    np.save(name, scipy.ndimage.gaussian_filter(rng.normal(size=(128, 128)), 0.8))
    assert main(["denoise", name, "-o", "out.npy", "--model", "soft"]) == 0
    warning = capsys.readouterr().err
    assert f"warning: {name}: " in warning
    assert "pass --noise auto to measure and remove all of it, or --noise gaussian if" in warning
