"""Colour, unknown noise levels, gaps large images and long signals."""

import importlib.util
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pywt.data
import scipy.interpolate
import skimage.data
import skimage.restoration
from numpy.typing import NDArray

import gsmtree as gt
from benchmarks._protocol import (
    add_noise,
    image_set,
    in_new_process,
    noisy_pairs,
    parser,
    peak_gigabytes,
    print_tables,
    seconds,
    table,
)
from gsmtree.metrics import psnr

COLOUR = "astronaut", "chelsea", "coffee", "rocket"
LONG_SIGMA = 0.3


def print_colour() -> None:
    pairs = noisy_pairs([getattr(skimage.data, name)().astype(float) for name in COLOUR], 25)
    methods = {
        "gsmtree": lambda y: gt.denoise(y, 25, channel_axis=-1),
        "channel by channel": lambda y: np.dstack([gt.denoise(y[..., k], 25) for k in range(3)]),
    }
    if importlib.util.find_spec("bm3d"):
        methods["colour BM3D"] = lambda y: 255 * importlib.import_module("bm3d").bm3d_rgb(y / 255, 25 / 255)

    def row(name: str) -> list[str]:
        values = [psnr(clean, methods[name](noisy)) for clean, noisy in pairs]
        return [name, *(f"{value:.2f}" for value in (*values, np.mean(values)))]

    table("Colour, at sigma 25", ["method", *COLOUR, "mean"], map(row, methods))


def print_sigma(data: Path) -> None:
    estimators, sigmas = {"gsmtree": gt.estimate_sigma, "scikit-image": skimage.restoration.estimate_sigma}, (5, 15, 25)
    rows = (
        [name, *(f"{np.mean([abs(estimate(y) - s) for _, y in image_set(data / 'BSD68', s)]):.2f}" for s in sigmas)]
        for name, estimate in estimators.items()
    )
    table("Mean absolute error of sigma on BSD68", ["", *(f"sigma {sigma}" for sigma in sigmas)], rows)


def bridged(y: NDArray) -> NDArray:
    """Linear interpolation; and the nearest sample outside the others' hull."""
    seen, grid = ~np.isnan(y), tuple(np.indices(y.shape))
    linear, near = (
        scipy.interpolate.griddata(np.argwhere(seen), y[seen], grid, kind) for kind in ("linear", "nearest")
    )
    return np.where(np.isnan(linear), near, linear)


def print_gaps(data: Path) -> None:
    def row(name: str, every: int) -> list[str]:
        results = []
        for k, (clean, y) in enumerate(image_set(data / name, 10, every)):
            complete = psnr(clean, gt.denoise(y, 10))
            y[gaps := np.random.default_rng(1000 + k).random(y.shape) < 0.2] = np.nan
            with warnings.catch_warnings(action="ignore", category=gt.MissingDataWarning):
                post = gt.infer(y, 10)
            covered = np.mean((np.abs(post.mean - clean) < 1.96 * post.std)[gaps])
            results.append([psnr(clean, post.mean), psnr(clean, gt.denoise(bridged(y), 10)), complete, covered])
        *decibels, covered = np.mean(results, axis=0)
        return [name + ", every 4th" * (every > 1), *map("{:.2f}".format, decibels), f"{covered:.1%}"]

    header = ["", "gsmtree", "interpolated, then denoised", "with none missing", "gaps within 1.96 std"]
    table("20% of the pixels missing, at sigma 10", header, [row("Set12", 1), row("BSD68", 4)])


def print_own_draws() -> None:
    haar = gt.Wavelet("haar", 5, boundary="periodic")
    chosen = {
        "`block-tree`, untuned": (gt.models.get("block-tree").untuned(), gt.Blocks(1, 1)),
        "`cascade-photo`": (gt.models.get("cascade-photo"), None),
        "`hmt`": (
            gt.models.HiddenMarkovTree(variances=[50, 5000], transitions=[[0.9, 0.1], [0.3, 0.7]], root=[0.5] * 2),
            haar,
        ),
        "`gg-mmse`": (gt.models.GeneralisedLaplace(0.2, 0.6), haar),
    }

    def row(name: str) -> list[str]:
        model, transform = chosen[name]
        pairs = noisy_pairs(gt.sample(model, (256, 256), n=4, transform=transform), 25)
        posts = ((clean, gt.infer(noisy, 25, model=model, transform=transform)) for clean, noisy in pairs)
        return [name, f"{np.mean([np.abs(post.mean - clean) < 1.96 * post.std for clean, post in posts]):.1%}"]

    table("A model's own draws, at sigma 25", ["model", "within 1.96 std"], map(row, chosen))


def mosaic(shape: tuple[int, int]) -> NDArray:
    return np.pad(np.hstack([pywt.data.camera(), pywt.data.aero()]), [(0, n) for n in shape], "symmetric")[
        : shape[0], : shape[1]
    ].astype(float)


def print_tiles() -> None:
    pairs = noisy_pairs([mosaic((1024, 1024))], 25)

    def row(model: str) -> list[str]:
        whole, tiled = (gt.denoise(pairs[0][1], 25, model=model, tile=side) for side in (1024, 640))
        steps = max(np.median(np.abs(np.diff(tiled - whole, axis=k)), axis=1 - k)[128:-128].max() for k in (0, 1))
        return [f"`{model}`", *(f"{psnr(pairs[0][0], x):.3f}" for x in (whole, tiled)), f"{steps:.2f}"]

    header = ["model", "whole", "four tiles", "the worst seam"]
    table("1024x1024 at sigma 25", header, map(row, ["block-tree", "cascade", "bayes-shrink"]))


def measure_large() -> dict[str, float]:
    small, large = (add_noise(mosaic(shape), 25, 0) for shape in [(512, 512), (4000, 6000)])
    gt.denoise(small, 25)
    before, elapsed = seconds(partial(gt.denoise, small, 25), 7), seconds(partial(gt.denoise, large, 25))
    return {"time": elapsed, "ratio": elapsed / large.size / (before / small.size), "peak": peak_gigabytes()}


def print_large() -> None:
    row = "{time:.0f} s|{ratio:.2f}|{peak:.2f} GB".format(**in_new_process("benchmarks.inputs", "--measure", "large"))
    table("6000x4000, float64", ["time", "for each pixel, over 512x512's", "peak memory"], [row.split("|")])


def measure_long(name: str) -> dict[str, float]:
    """Donoho and Johnstone's four signals, over and over, in noise of 0.3 of their deviation."""
    parts = [pywt.data.demo_signal(kind, 4096) for kind in ("Blocks", "Bumps", "HeaviSine", "Doppler")]
    clean = np.resize(np.concatenate([x / x.std() for x in parts]), 10**6)
    y = add_noise(clean, LONG_SIGMA, 0)
    work = partial(LONG_METHODS[name], y)
    cold, warm = seconds(work), seconds(work, 3)
    return {"gain": psnr(clean, work(), LONG_SIGMA), "cold": cold, "warm": warm, "peak": peak_gigabytes()}


def spun_wavelet(y: NDArray) -> NDArray:
    options = {"sigma": LONG_SIGMA, "wavelet": "sym4", "wavelet_levels": 8, "rescale_sigma": False}
    return skimage.restoration.cycle_spin(y, skimage.restoration.denoise_wavelet, 15, func_kw=options, workers=1)


LONG_METHODS = {"gsmtree": partial(gt.denoise, sigma=LONG_SIGMA), "scikit-image, 16 shifts": spun_wavelet}


def print_long() -> None:
    results = {name: in_new_process("benchmarks.inputs", "--measure", name) for name in LONG_METHODS}
    *_, peer = results.values()
    rows = (
        [
            name,
            f"{r['gain']:.2f}",
            *(f"{r[key]:.2g} s ({r[key] / peer['warm']:.2g})" for key in ("warm", "cold")),
            f"{r['peak']:.2f} GB",
        ]
        for name, r in results.items()
    )
    table("A million samples in 1-D", ["method", "dB of noise removed", "warm", "first call", "peak memory"], rows)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--measure", choices=["large", *LONG_METHODS], help="time this in this process, as JSON")
    if (arguments := options.parse_args()).measure:
        print(json.dumps(measure_large() if arguments.measure == "large" else measure_long(arguments.measure)))
    else:
        tables = {"colour": print_colour, "draws": print_own_draws, "tiles": print_tiles}
        tables |= {"large": print_large, "long": print_long}
        print_tables(arguments, tables, {"sigma": print_sigma, "gaps": print_gaps})
