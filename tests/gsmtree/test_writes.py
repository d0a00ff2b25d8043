"""Nothing is lost when a write fails or a run is cut off."""

import os
import resource
import signal
import stat
import subprocess
import sys
import threading
import zlib
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest
import tifffile
from matplotlib.figure import Figure

import gsmtree as gt
from gsmtree.cli import main
from gsmtree.cli._cache import remove_damaged_entries
from gsmtree.cli._output import save_figure
from gsmtree.files import files_in, read_signal, whole_file, write_signal

PIXELS = np.random.default_rng(0).integers(256, size=(20, 30), dtype=np.uint8)


@contextmanager
def disk_full_after(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def signal_writer(values):
    return lambda path: write_signal(path, values)


def write_plain_tiff(path):
    write_signal(path, PIXELS, like=read_signal("plain.tif"))


def write_figure(path):
    figure = Figure(figsize=(1, 1))
    figure.figimage(PIXELS)
    save_figure(figure, path)


def write_checkpoint(path):
    gt.fit([PIXELS.ravel()], "wiener", transform="haar", checkpoint=path.parent, max_passes=30)


WRITERS = {
    **{f"a{suffix}": signal_writer(PIXELS) for suffix in (".npy", ".png", ".jpg", ".pgm", ".tif")},
    "large.npy": signal_writer(np.ones(20_001)),
    "uncompressed.tif": write_plain_tiff,
    "a.csv": signal_writer(PIXELS.ravel()),
    "model.npz": lambda path: gt.save(gt.models.Wiener([1.0, 2.0]), path),
    **{f"figure{suffix}": write_figure for suffix in (".png", ".pdf", ".svg")},
}
BYTES = {"first": lambda size: 0, "middle": lambda size: size // 2, "last": lambda size: size - 1}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")  # so that a figure has the same size each time
    tifffile.imwrite("plain.tif", PIXELS)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("byte", BYTES)
@pytest.mark.parametrize("name", WRITERS)
def test_a_write_that_fails_at_any_byte_is_an_error_and_leaves_the_old_file(name, byte):
    WRITERS[name](Path(name))
    size = Path(name).stat().st_size
    Path(name).write_bytes(b"the old content")
    before = contents()
    with pytest.raises(OSError, match=f"too large: '{name}'"), disk_full_after(BYTES[byte](size)):
        WRITERS[name](Path(name))
    assert contents() == before


@pytest.mark.parametrize("byte", BYTES)
def test_a_checkpoint_that_cannot_be_written_is_an_error_and_leaves_no_part(byte):
    write_checkpoint(Path("whole/checkpoint.npz"))
    before = contents()
    size = Path("whole/checkpoint.npz").stat().st_size
    with pytest.raises(OSError, match="too large"), disk_full_after(BYTES[byte](size)):
        write_checkpoint(Path("cut/checkpoint.npz"))
    left = contents().keys() - before.keys()
    assert left <= {Path("cut/checkpoint.npz")}
    for path in left:  # that of an earlier pass
        assert gt.files.read_archive(path, "checkpoint", newest=99)


@pytest.mark.parametrize("byte", BYTES)
@pytest.mark.parametrize(
    "command",
    [
        "denoise z.npy --overwrite --model soft -o z.npy",
        "denoise plain.tif --overwrite --model soft -o plain.tif",
        *(f"compare z.npy --model soft --no-bits -o table{suffix}" for suffix in (".csv", ".md", ".json")),
    ],
)
def test_a_command_whose_write_fails_exits_2_and_keeps_its_input(command, byte, capsys, monkeypatch):
    monkeypatch.setattr("time.perf_counter", lambda: 0.0)  # a table's size depends on the times in it
    np.save("z.npy", PIXELS.astype(np.float32))
    output = command.split()[-1]
    assert main(command.split()) == 0
    np.save("z.npy", PIXELS.astype(np.float32))
    before = contents()
    with disk_full_after(BYTES[byte](Path(output).stat().st_size)):
        status = main(command.split())
    assert (status, capsys.readouterr().err) == (2, f"gsmtree: error: {output}: File too large\n")
    assert contents() == before


def test_a_failure_that_an_encoder_passes_over_is_still_an_error():
    def write():
        with whole_file("a.bin") as stream, suppress(OSError):
            stream.write(bytes(1_000_000))

    with pytest.raises(OSError, match="too large"), disk_full_after(10):
        write()
    assert not Path("a.bin").exists()


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o444, 0o755])
def test_a_replaced_file_keeps_its_permissions_and_is_never_open_to_more(mode):
    old = Path("a.npy")
    old.write_bytes(b"old")
    old.chmod(mode)
    os.utime(old, (0, 0))
    Path("link.npy").symlink_to(old)
    with whole_file("link.npy") as stream:
        stream.write(b"new")
        assert [stat.S_IMODE(path.stat().st_mode) for path in Path().glob(".*")] == [0o600]
    assert (old.read_bytes(), stat.S_IMODE(old.stat().st_mode)) == (b"new", mode)
    assert old.stat().st_mtime > 0
    assert Path("link.npy").is_symlink()


def test_a_new_file_gets_the_usual_permissions():
    write_signal("a.npy", PIXELS)
    assert Path("a.npy").stat().st_mode == Path("plain.tif").stat().st_mode


def test_a_pipe_is_written_to_and_not_replaced():
    os.mkfifo("pipe.npy")
    received = []
    reader = threading.Thread(target=lambda: received.append(Path("pipe.npy").read_bytes()), daemon=True)
    reader.start()
    write_signal("pipe.npy", PIXELS)
    reader.join(10)
    assert received[0].endswith(PIXELS.tobytes())
    assert Path("pipe.npy").is_fifo()


def test_results_that_do_not_reach_standard_output_are_an_error(capsys, monkeypatch):
    with suppress(OSError), Path("out.txt").open("w") as file, disk_full_after(10):
        monkeypatch.setattr(sys, "stdout", file)
        status = main(["models"])
    assert (status, capsys.readouterr().err) == (2, "gsmtree: error: standard output: File too large\n")


def test_a_command_that_is_stuck_in_compiled_code_heeds_sigterm():
    script = """
import hashlib, sys
from gsmtree.cli import _models, _stopping, main
from gsmtree.files import whole_file

def stuck(arguments):
    with whole_file("a.bin"):
        print(flush=True)
        hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)

_models.run, _stopping._GRACE = stuck, 0.1
sys.exit(main(["models"]))
"""
    before = contents()
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.3)
            process.send_signal(signal.SIGTERM)
            assert (process.wait(30), process.stderr.read()) == (130, b"gsmtree: interrupted\n")
        finally:
            process.kill()
    assert contents() == before


def test_entries_of_the_cache_that_are_cut_short_are_removed_whenever_that_happened():
    whole = zlib.compress(PIXELS.tobytes())
    for name, content in {"a": whole, "b": whole[:-1], "c": b"", "d": whole}.items():
        Path(f"jit_{name}-0-cache").write_bytes(content)
    remove_damaged_entries(Path())
    Path("jit_d-0-cache").write_bytes(whole[:99])
    remove_damaged_entries(Path())
    assert sorted(path.name for path in Path().glob("[!.]*")) == ["jit_a-0-cache", "plain.tif"]


def test_linked_subfolders_are_listed_once_and_a_loop_ends():
    for name in "in/z/1.png", "in/.hidden/2.png", "elsewhere/deep/3.png":
        Path(name).parent.mkdir(parents=True)
        Path(name).touch()
    for link, target in {"in/a": "z", "in/b": "../elsewhere", "in/z/up": "..", "in/broken": "gone"}.items():
        Path(link).symlink_to(target)
    assert list(map(str, files_in(Path("in")))) == ["in/b/deep/3.png", "in/broken", "in/z/1.png"]
