"""How images are read and made noisy, and how work is timed."""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from gsmtree.metrics import psnr


def parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with the flag that every benchmark takes."""

    def folder(text: str) -> Path:
        if not Path(text).is_dir():
            raise argparse.ArgumentTypeError(f"{text} is not a folder")
        return Path(text)

    result = argparse.ArgumentParser(description=description)
    result.add_argument(
        "--data", type=folder, help="the folder with Set12/, BSD68/, Train400/, real-noise/ and einstein.pgm"
    )
    result.add_argument("--only", nargs="+", metavar="NAME", help="make only these")
    return result


def print_tables(arguments: argparse.Namespace, tables: dict[str, Callable], with_data: dict[str, Callable]) -> None:
    """Print the tables that --only names, or all that can be made. Those `with_data` are given its folder."""
    ready = tables | {name: partial(work, arguments.data) for name, work in with_data.items() if arguments.data}
    for name in arguments.only or ready:
        if name not in ready:
            sys.exit(
                f"{name} needs --data" if name in with_data else f"the tables are: {', '.join(tables | with_data)}"
            )
        ready[name]()


def read(path: Path) -> NDArray:
    """An image as float64 on 0..255."""
    with Image.open(path) as image:
        return np.asarray(image.convert("L"), dtype=np.float64)


def add_noise(clean: NDArray, sigma: float, seed: int) -> NDArray:
    """Neither clipped nor rounded."""
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def image_set(folder: Path, sigma: float, every: int = 1) -> Iterator[tuple[NDArray, NDArray]]:
    """Clean and noisy pairs. An image's seed is its place among the set's sorted files."""
    paths = sorted(folder.glob("*.png"))
    if not paths:
        sys.exit(f"{folder} holds no PNG images")
    for index, path in list(enumerate(paths))[::every]:
        clean = read(path)
        yield clean, add_noise(clean, sigma, index)


def noisy_pairs(images: Iterable[NDArray], sigma: float) -> list[tuple[NDArray, NDArray]]:
    """The same, for images that are already read."""
    return [(clean, add_noise(clean, sigma, index)) for index, clean in enumerate(images)]


def mean_psnr(method: Callable[[NDArray], NDArray], pairs: Iterable[tuple[NDArray, NDArray]]) -> float:
    """Over clean and noisy pairs."""
    return statistics.fmean(psnr(clean, method(noisy)) for clean, noisy in pairs)


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would count the parent's peak too
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_new_process(module: str, *arguments: str) -> Any:
    """The JSON that a module prints, when run with no compilation cache."""
    environment = {**os.environ, "JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-m", module, *arguments]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
