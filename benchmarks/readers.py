"""Each reader at a usual size and at ten times that, beside the library that a user would otherwise call."""

import json
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pywt.data
import tifffile
from numpy.typing import NDArray
from PIL import Image

from benchmarks._protocol import in_new_process, parser, peak_gigabytes, seconds, table
from gsmtree.files import read_signal

PIXELS = 4_000_000
ROWS = 1_000_000
PAGES = 1000


def picture(scale: int) -> NDArray[np.uint8]:
    """A noisy photograph, repeated."""
    rows = scale * PIXELS // 2048
    clean = np.resize(np.tile(pywt.data.camera(), 4), (rows, 2048))
    return clean // 2 + np.random.default_rng(0).integers(32, size=clean.shape, dtype=np.uint8)


def write_picture(path: Path, scale: int) -> None:
    Image.fromarray(picture(scale)).save(path, compress_level=1)


def write_array(path: Path, scale: int) -> None:
    np.save(path, picture(scale).astype(np.float32))


def write_stack(path: Path, scale: int) -> None:
    pages = np.resize(picture(1), (scale * PAGES, 64, 64))
    tifffile.imwrite(path, pages, metadata={"axes": "TYX"})


def write_table(path: Path, scale: int) -> None:
    values = np.random.default_rng(0).standard_normal(scale * ROWS).cumsum()
    pd.DataFrame({"value": values}).to_csv(path, index_label="time", float_format="%.4f")


def with_pillow(path: Path) -> NDArray:
    return np.asarray(Image.open(path))


# For each file: what its usual size is, how it is written, and the peer's name and reader.
FILES: dict[str, tuple[str, Callable[[Path, int], None], str, Callable[[Path], object]]] = {
    "a.png": ("4 million pixels", write_picture, "Pillow", with_pillow),
    "a.jpg": ("4 million pixels", write_picture, "Pillow", with_pillow),
    "a.pgm": ("4 million pixels", write_picture, "Pillow", with_pillow),
    "a.npy": ("4 million floats", write_array, "NumPy", np.load),
    "a.tif": ("4 million pixels", write_picture, "tifffile", tifffile.imread),
    "a.ome.tif": ("1000 pages", write_stack, "tifffile", tifffile.imread),
    "a.csv": ("a million rows", write_table, "pandas", pd.read_csv),
}


def measure(path: Path) -> dict[str, float]:
    before = peak_gigabytes()
    cold = seconds(partial(read_signal, path))
    memory = peak_gigabytes() - before
    warm = seconds(partial(read_signal, path), 3)
    peer = seconds(partial(FILES[path.name][3], path), 3)
    return {"cold": cold, "warm": warm, "peer": peer, "memory": memory}


def row(name: str) -> list[str]:
    usual, write, peer, _ = FILES[name]
    results = []
    for scale in (1, 10):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder) / name, scale)
            results.append(in_new_process("benchmarks.readers", "--measure", str(Path(folder) / name)))
    small, large = results
    return [
        f"{name.removeprefix('a')}, {usual}",
        f"{small['cold']:.2g} s, {small['warm']:.2g} s",
        f"{large['warm']:.2g} s",
        f"{1000 * small['memory']:.0f} MB, {1000 * large['memory']:.0f} MB",
        f"{large['warm'] / large['peer']:.1f} of {peer}'s",
    ]


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--measure", type=Path, help="read this file in this process, and print JSON")
    arguments = options.parse_args()
    if arguments.measure:
        print(json.dumps(measure(arguments.measure)))
    else:
        header = ["file", "cold, warm", "ten times the size", "memory at each size", "time at the larger"]
        table("Reading", header, map(row, arguments.only or FILES))
