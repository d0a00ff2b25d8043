"""Noise that is measured from the picture: real cameras and microscopes, beside BM3D if it is installed."""

import importlib
import json
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pywt.data
import skimage.data
from numpy.typing import NDArray
from PIL import Image

import gsmtree as gt
from benchmarks._protocol import image_set, in_new_process, parser, peak_gigabytes, print_tables, table
from benchmarks.denoising import BM3D, SIGMA
from gsmtree.metrics import psnr

SETS = "nam-*", "polyu-*", "fmd-fish", "fmd-cells"
Z_95 = 1.96

# The search for BM3D's sigma starts at the one of these that is nearest to twice the noise's true size.
BM3D_SIGMAS = 4, 6, 8, 11, 15, 20, 25, 32, 40, 50, 64, 80, 100, 128
SEARCHED_SIDE = 128  # of the square in the middle of each picture


def real_pairs(data: Path, name: str) -> Iterator[tuple[NDArray, NDArray]]:
    """The mean of many frames, and one frame."""
    for path in sorted((data / "real-noise").glob(f"{name}_real.*")):
        with Image.open(path) as frame, Image.open(path.with_name(path.name.replace("_real.", "_mean."))) as mean:
            yield np.asarray(mean, float), np.asarray(frame, float)


def clipped_psnr(clean: NDArray, estimate: NDArray) -> float:
    return psnr(clean, estimate.clip(0, 255), 255)


def infer(y: NDArray, sigma: float | None = None, **options: Any) -> tuple[gt.Posterior, list[str]]:
    """The posterior, and the warnings about the noise."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", gt.NoiseWarning)
        post = gt.infer(y, sigma, channel_axis=-1 if y.ndim == 3 else None, **options)
    return post, [str(warning.message) for warning in caught if warning.category is gt.NoiseWarning]


def is_covered(post: gt.Posterior, clean: NDArray) -> NDArray:
    return np.abs(post.mean - clean) < Z_95 * post.std


def print_real(data: Path) -> None:
    def measured(clean: NDArray, y: NDArray) -> list[float]:
        default, doubts = infer(y)
        auto, _ = infer(y, noise="auto")
        covered = is_covered(auto, clean)
        dark, bright = np.quantile(clean, [0.25, 0.75])
        return [
            *(clipped_psnr(clean, estimate) for estimate in (y, default.mean, auto.mean)),
            *(covered[part].mean() for part in (..., clean <= dark, clean >= bright)),
            any("noise='auto'" in doubt for doubt in doubts),
        ]

    def row(name: str) -> list[str]:
        results = np.array([measured(*pair) for pair in real_pairs(data, name)])
        means = results.mean(axis=0)
        warned = f"{results[:, -1].sum():.0f} of {len(results)}"
        return [f"`{name}`", *map("{:.2f}".format, means[:3]), *map("{:.0%}".format, means[3:6]), warned]

    header = ["set", "noisy", "default", '`"auto"`', "within 1.96 std", "darkest quarter", "brightest", "default warns"]
    table("Real noise, blind; PSNR in dB", header, map(row, SETS))


def bm3d_psnr(pairs: list[tuple[NDArray, NDArray]], sigma: float) -> float:
    bm3d = importlib.import_module("bm3d")
    profile = bm3d.BM3DProfile()
    profile.num_threads = 1
    method = bm3d.bm3d_rgb if pairs[0][0].ndim == 3 else bm3d.bm3d
    return float(np.mean([clipped_psnr(clean, 255 * method(y / 255, sigma / 255, profile)) for clean, y in pairs]))


def best_sigma(pairs: list[tuple[NDArray, NDArray]]) -> float:
    """The sigma that beats both its neighbours against the references, in the middle of the pictures."""
    middle = np.ix_(*(np.arange(SEARCHED_SIDE) + (side - SEARCHED_SIDE) // 2 for side in pairs[0][0].shape[:2]))
    crops = [(clean[middle], y[middle]) for clean, y in pairs]
    size = np.mean([np.std(y - clean) for clean, y in pairs])
    index = int(np.abs(np.array(BM3D_SIGMAS) - 2 * size).argmin())
    psnrs: dict[int, float] = {}
    while True:
        for near in {max(index - 1, 0), index, min(index + 1, len(BM3D_SIGMAS) - 1)} - psnrs.keys():
            psnrs[near] = bm3d_psnr(crops, BM3D_SIGMAS[near])
        best = max(psnrs, key=psnrs.__getitem__)
        if best == index:
            return BM3D_SIGMAS[index]
        index = best


def print_bm3d(data: Path) -> None:
    def row(name: str) -> list[str]:
        pairs = list(real_pairs(data, name))
        sigma = best_sigma(pairs)
        return [f"`{name}`", f"{sigma}", f"{bm3d_psnr(pairs, sigma):.2f}"]

    table("BM3D, at the sigma that the references choose", ["set", "sigma", "PSNR"], map(row, SETS))


def print_photons() -> None:
    def row(name: str) -> list[str]:
        photons = 2 + 198 / 255 * getattr(pywt.data, name)().astype(float)
        rng = np.random.default_rng(0)
        clean = 4 * photons + 100
        y = 4 * rng.poisson(photons) + 100 + 3 * rng.standard_normal(clean.shape)
        default, _ = infer(y)
        others = gt.denoise(y, 3, noise=gt.Poisson(4, 100)), gt.denoise(y, noise="gaussian")
        psnrs = [psnr(clean, estimate, 4 * 198) for estimate in (default.mean, *others)]
        covered = is_covered(default, clean)
        shares = covered[photons < 40].mean(), covered[photons > 140].mean()
        return [name, *map("{:.2f}".format, psnrs), *map("{:.0%}".format, shares)]

    header = ["picture", "default", "told the truth", "as white", "within 1.96 std, dark", "bright"]
    table("Gain 4, offset 100, read noise 3, 2 to 200 photons", header, map(row, ("camera", "ascent")))


def print_sensors() -> None:
    rng = np.random.default_rng(0)
    colour = skimage.data.astronaut()
    rows, columns = np.indices(colour.shape[:2])
    site = rows % 2 + columns % 2
    mosaic = 16 * colour[rows, columns, site].astype(float) * np.array([0.5, 1, 0.7])[site]
    y = mosaic + 40 * rng.standard_normal(mosaic.shape)
    post, _ = infer(y)
    cells = [*(f"{psnr(mosaic, x, 4095):.2f}" for x in (y, post.mean)), f"{is_covered(post, mosaic).mean():.0%}"]
    table("A 12-bit RGGB mosaic with noise of 40", ["noisy", "default", "within 1.96 std"], [cells])

    y = np.rint(5 + 25 * rng.standard_normal((256, 256))).clip(0, 255).astype(np.uint8)
    post, _ = infer(y)
    cells = [f"{y.mean():.1f}", f"{post.mean.mean():.1f}", f"{is_covered(post, np.array(5)).mean():.0%}"]
    table("A level of 5 under noise of 25, in uint8", ["mean of y", "of the estimate", "within 1.96 std"], [cells])


def print_white(data: Path) -> None:
    pairs = list(image_set(data / "BSD68", SIGMA))

    def row(name: str, sigma: float | None, noise: str | None) -> list[str]:
        psnrs = [psnr(clean, infer(y, sigma, noise=noise)[0].mean, 255) for clean, y in pairs[::4]]

        # The noise is measured before any model sees it, so the quickest model serves.
        results = [infer(y, sigma, noise=noise, model="wiener") for _, y in pairs]
        is_plain = [post.noise.is_white and post.noise.brightness is post.noise.field is None for post, _ in results]
        return [name, f"{np.mean(psnrs):.3f}", f"{sum(is_plain)}", f"{sum(bool(doubts) for _, doubts in results)}"]

    calls = ("known sigma", SIGMA, None), ("default", None, None), ('`"auto"`', None, "auto")
    header = ["call", "PSNR, every 4th", "of 68, taken for white and even", "warnings"]
    table(f"White noise of {SIGMA:g} on BSD68", header, (row(*call) for call in calls))


def print_clean(data: Path) -> None:
    psnrs = []
    warned = 0
    for clean, _ in image_set(data / "BSD68", 0):
        post, doubts = infer(clean)
        psnrs.append(psnr(clean, post.mean, 255))
        warned += bool(doubts)
    cells = [f"{min(psnrs):.1f}", f"{np.median(psnrs):.1f}", f"{warned}"]
    table("The clean pictures of BSD68, by the default call", ["least PSNR", "median", "warnings"], [cells])


def measure(noise: str) -> dict[str, float]:
    """The costs of one call on a grainy colour picture, for a process that has done nothing else."""
    grain = gt.Correlated.from_kernel(np.outer([1, 3, 1], [1, 3, 1]))
    y = gt.Noise([6, 16], brightness=[0, 255], spectrum=grain).added_to(skimage.data.astronaut(), channel_axis=-1)
    times = []
    for _ in range(2):
        start = time.process_time()
        infer(y, noise=None if noise == "default" else noise)
        times.append(time.process_time() - start)
    return {"warm": times[-1], "peak": peak_gigabytes()}


def print_costs() -> None:
    costs = {name: in_new_process("benchmarks.noise", "--measure", name) for name in ("default", "auto")}
    rows = ([name, f"{cost['warm']:.1f}", f"{cost['peak']:.2f} GB"] for name, cost in costs.items())
    table("512x512 colour, warm", ["noise", "CPU-seconds", "peak memory"], rows)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--measure", choices=("default", "auto"), help="print one call's costs as JSON")
    arguments = options.parse_args()
    if arguments.measure:
        print(json.dumps(measure(arguments.measure)))
    else:
        tables = {"photons": print_photons, "sensors": print_sensors, "costs": print_costs}
        with_data = {"real": print_real, "white": print_white, "clean": print_clean}
        print_tables(arguments, tables, with_data | ({"bm3d": print_bm3d} if BM3D else {}))
