"""Each reader at a usual size and at ten times that, beside the library that a user would otherwise call."""

import json
import math
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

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


def picture(scale: float) -> NDArray[np.uint8]:
    """A noisy photograph, repeated."""
    rows = math.ceil(scale * PIXELS / 2048)
    clean = np.resize(np.tile(pywt.data.camera(), 4), (rows, 2048))
    return clean // 2 + np.random.default_rng(0).integers(32, size=clean.shape, dtype=np.uint8)


def write_picture(path: Path, scale: float) -> None:
    Image.fromarray(picture(scale)).save(path, compress_level=1)


def write_array(path: Path, scale: float) -> None:
    np.save(path, picture(scale).astype(np.float32))


def write_stack(path: Path, scale: float) -> None:
    pages = np.resize(picture(1), (math.ceil(scale * PAGES), 64, 64))
    tifffile.imwrite(path, pages, metadata={"axes": "TYX"})


def write_table(path: Path, scale: float) -> None:
    values = np.random.default_rng(0).standard_normal(math.ceil(scale * ROWS)).cumsum()
    pd.DataFrame({"value": values}).to_csv(path, index_label="time", float_format="%.4f")


def with_pillow(path: Path) -> NDArray:
    return np.asarray(Image.open(path))


class Case(NamedTuple):
    """A kind of file: its usual size in words, how to write it at a multiple of that, and the peer's reader."""

    usual_size: str
    write: Callable[[Path, float], None]
    peer: str
    read_by_peer: Callable[[Path], NDArray | pd.DataFrame]


CASES = {
    "png": Case("4 million pixels", write_picture, "Pillow", with_pillow),
    "jpg": Case("4 million pixels", write_picture, "Pillow", with_pillow),
    "pgm": Case("4 million pixels", write_picture, "Pillow", with_pillow),
    "npy": Case("4 million floats", write_array, "NumPy", np.load),
    "tif": Case("4 million pixels", write_picture, "tifffile", tifffile.imread),
    "ome.tif": Case("1000 pages", write_stack, "tifffile", tifffile.imread),
    "csv": Case("a million rows", write_table, "pandas", pd.read_csv),
}


def measure(path: Path) -> dict[str, float]:
    """The seconds to read a file at first, again, and by the peer; and the gigabytes that the first reading took."""
    case = CASES[path.name.partition(".")[2]]
    before = peak_gigabytes()
    cold = seconds(partial(read_signal, path))
    memory = peak_gigabytes() - before
    warm = seconds(partial(read_signal, path), 3)
    peer = seconds(partial(case.read_by_peer, path), 3)
    return {"cold": cold, "warm": warm, "peer": peer, "memory": memory}


def measure_in_new_process(suffix: str, scale: float) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"a.{suffix}"
        CASES[suffix].write(path, scale)
        return in_new_process("benchmarks.readers", "--measure", str(path))


def row(suffix: str, scale: float) -> list[str]:
    case = CASES[suffix]
    small = measure_in_new_process(suffix, scale)
    large = measure_in_new_process(suffix, 10 * scale)
    size = case.usual_size if scale == 1 else f"{scale:g} times {case.usual_size}"
    return [
        f".{suffix}, {size}",
        f"{small['cold']:.2g} s, {small['warm']:.2g} s",
        f"{large['warm']:.2g} s",
        f"{1000 * small['memory']:.0f} MB, {1000 * large['memory']:.0f} MB",
        f"{large['warm'] / large['peer']:.1f} of {case.peer}'s",
    ]


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--scale", type=float, default=1, help="of every file's size, for a quick trial")
    options.add_argument("--measure", type=Path, help="read this file in this process, and print JSON")
    arguments = options.parse_args()
    suffixes = arguments.only or list(CASES)
    if not set(suffixes) <= set(CASES):
        options.error(f"the files are: {', '.join(CASES)}")

    if arguments.measure:
        print(json.dumps(measure(arguments.measure)))
    else:
        header = ["file", "cold, warm", "ten times the size", "memory at each size", "time at the larger"]
        table("Reading", header, (row(suffix, arguments.scale) for suffix in suffixes))
