"""Quality, time and memory, beside scikit-image and (if it is installed) BM3D."""

import importlib.util
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

import numpy as np
import pywt.data
from numpy.typing import NDArray
from PIL import Image

from benchmarks._protocol import (
    add_noise,
    image_set,
    in_new_process,
    mean_psnr,
    noisy_pairs,
    parser,
    peak_gigabytes,
    print_tables,
    seconds,
    table,
)
from gsmtree.metrics import psnr

SIGMA = 25.0
PHOTOGRAPHS = "astronaut", "brick", "camera", "chelsea", "coffee", "coins", "grass", "gravel", "moon", "rocket"


# Each method imports its own library, so that a cold call pays for that and nothing else.
def ours(y: NDArray, sigma: float | None, **options: object) -> NDArray:
    import gsmtree as gt

    return gt.denoise(y, sigma, **options)


def wavelet(y: NDArray, sigma: float) -> NDArray:
    from skimage.restoration import denoise_wavelet

    return denoise_wavelet(y, sigma=sigma, rescale_sigma=False)


def nonlocal_means(y: NDArray, sigma: float) -> NDArray:
    from skimage.restoration import denoise_nl_means

    return denoise_nl_means(y, patch_size=5, patch_distance=6, h=0.6 * sigma, sigma=sigma)


def bm3d(y: NDArray, sigma: float) -> NDArray:
    import bm3d

    return bm3d.bm3d(y, sigma)


HIGH = {'`effort="high"`': partial(ours, effort="high")}
BM3D = {"BM3D": bm3d} if importlib.util.find_spec("bm3d") else {}
METHODS: dict[str, Callable[[NDArray, float], NDArray]] = {
    "gsmtree": ours,
    '`effort="fast"`': partial(ours, effort="fast"),
    **HIGH,
    "`block-tree-full`": partial(ours, model="block-tree-full"),
    "`cascade`": partial(ours, model="cascade"),
    "`hmt`": partial(ours, model="hmt"),
    "scikit-image wavelet": wavelet,
    "scikit-image non-local means": nonlocal_means,
    **BM3D,
}
RIVALS = {"gsmtree": ours, **HIGH, **BM3D}


def measure(name: str) -> dict[str, float]:
    """One method's costs, for a process that has done nothing else."""
    method, y = METHODS[name], add_noise(pywt.data.camera().astype(float), SIGMA, 0)
    cold = seconds(lambda: method(y, SIGMA))
    warm = seconds(lambda: method(y, SIGMA), repeats=3 if name == "BM3D" else 7)
    return {"cold": cold, "warm": warm, "peak": peak_gigabytes(), "new": seconds(lambda: method(y[:500, :471], SIGMA))}


def command_times() -> list[float]:
    """Of `gsmtree denoise`, with an empty compilation cache and then with a full one."""
    with tempfile.TemporaryDirectory() as folder:
        noisy = add_noise(pywt.data.camera(), SIGMA, 0).round().clip(0, 255)
        Image.fromarray(noisy.astype(np.uint8)).save(f"{folder}/in.png")
        environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
        command = [sys.executable, "-m", "gsmtree", "denoise", f"{folder}/in.png", "-o", f"{folder}/out.png"]
        run = partial(
            subprocess.run, command, env=environment | {"GSMTREE_CACHE": folder}, check=True, capture_output=True
        )
        return [seconds(run), seconds(run, repeats=3)]


def print_costs() -> None:
    costs = {name: in_new_process("benchmarks.denoising", "--measure", name) for name in METHODS}
    peer = "BM3D" if BM3D else "scikit-image non-local means"
    timed = lambda time: f"{time:.3g} s ({time / costs[peer]['warm']:.2g})"  # noqa: E731
    rows = (
        [name, *(timed(c[key]) for key in ("warm", "cold", "new")), f"{c['peak']:.2f} GB"] for name, c in costs.items()
    )
    header = ["method", "warm", "first call, with imports", "first call at a new size", "peak memory"]
    table(f"512x512; in brackets, as a share of the warm time of {peer}", header, rows)
    table("`gsmtree denoise`, the whole process", ["first run", "later runs"], [list(map(timed, command_times()))])


def print_methods(data: Path) -> None:
    sets = {"Set12": [*image_set(data / "Set12", SIGMA)], "BSD68, every 4th": [*image_set(data / "BSD68", SIGMA, 4)]}
    rows = (
        [name, *(f"{mean_psnr(partial(method, sigma=SIGMA), pairs):.2f}" for pairs in sets.values())]
        for name, method in METHODS.items()
    )
    table(f"PSNR in dB at sigma {SIGMA:g}", ["method", *sets], rows)


def print_berkeley(data: Path) -> None:
    import gsmtree as gt

    def row(sigma: float) -> list[str]:
        results = []
        for clean, noisy in image_set(data / "BSD68", sigma):
            post = gt.infer(noisy, sigma)
            covered = np.mean(np.abs(post.mean - clean) < 1.96 * post.std)
            results.append([psnr(clean, post.mean), psnr(clean, gt.denoise(noisy)), covered])
        return [f"{sigma}", *map("{:.2f}".format, np.mean(results, axis=0)[:2]), f"{np.mean(results, axis=0)[2]:.1%}"]

    table("All of BSD68", ["sigma", "PSNR", "with sigma estimated", "within 1.96 std"], map(row, (15, 25, 50)))


def print_beside_bm3d(title: str, pairs_at: Callable[[float], list], sigmas: tuple[int, ...]) -> None:
    rows = (
        [name, *(f"{mean_psnr(partial(f, sigma=s), pairs_at(s)):.2f}" for s in sigmas)] for name, f in RIVALS.items()
    )
    table(title, ["method", *(f"sigma {sigma}" for sigma in sigmas)], rows)


def grey_photographs() -> list[NDArray]:
    import skimage.data

    return [np.asarray(Image.fromarray(getattr(skimage.data, name)()).convert("L"), float) for name in PHOTOGRAPHS]


def print_photographs() -> None:
    images = grey_photographs()
    print_beside_bm3d("Ten photographs of skimage.data, in grey", partial(noisy_pairs, images), (15, 25, 50))


def print_extremes(data: Path) -> None:
    for name, every in ("Set12", 1), ("BSD68", 4):
        title = name + ", every 4th" * (every > 1)
        print_beside_bm3d(
            title, lambda sigma, name=name, every=every: [*image_set(data / name, sigma, every)], (5, 100)
        )


def print_high_effort(data: Path) -> None:
    import skimage.data

    from benchmarks.inputs import COLOUR
    from benchmarks.noise import SETS, clipped_psnr, infer, is_covered, real_pairs

    def row(name: str, pairs: Iterable[tuple[NDArray, NDArray]], sigma: float | None) -> list[str]:
        is_real = sigma is None
        results = []
        for clean, y in pairs:
            post, _ = infer(y, sigma, noise="auto" if is_real else None, effort="high")
            quality = clipped_psnr(clean, post.mean) if is_real else psnr(clean, post.mean, 255)
            results.append([quality, is_covered(post, clean).mean()])
        quality, covered = np.mean(results, axis=0)
        return [name, f"{quality:.2f}", f"{covered:.1%}"]

    colour = [getattr(skimage.data, name)().astype(float) for name in COLOUR]
    cases = [
        (f"BSD68, sigma {SIGMA:g}", image_set(data / "BSD68", SIGMA), SIGMA),
        *((f"Set12, sigma {sigma}", image_set(data / "Set12", sigma), sigma) for sigma in (5, 25, 100)),
        (f"Ten grey photographs, sigma {SIGMA:g}", noisy_pairs(grey_photographs(), SIGMA), SIGMA),
        (f"Four colour photographs, sigma {SIGMA:g}", noisy_pairs(colour, SIGMA), SIGMA),
        *((f'`{name}`, `noise="auto"`', real_pairs(data, name), None) for name in SETS),
    ]
    table('`effort="high"`', ["images", "PSNR", "within 1.96 std"], (row(*case) for case in cases))


def print_lines() -> None:
    """Donoho and Johnstone's four signals, at their signal-to-noise ratio of 7 and at 3."""
    names = "Blocks", "Bumps", "HeaviSine", "Doppler"
    signals = [x / x.std() for x in (pywt.data.demo_signal(name, 2048) for name in names)]
    choices = {
        "the default: `hmt`, 16 shifts": {},
        "`cascade`": {"model": "cascade"},
        "`cascade`, 16 shifts": {"model": "cascade", "transform": "spun", "solver": "grid"},
        "`hmt`, no shifts": {"model": "hmt", "transform": "sym4"},
        "`spike-laplace`, 16 shifts": {"model": "spike-laplace", "transform": "spun"},
        "`universal-hard`, 16 shifts": {"model": "universal-hard", "transform": "spun"},
        "`hybrid-sure`, sym8": {"model": "hybrid-sure"},
    }

    def row(name: str) -> list[str]:
        def gain(x: NDArray, sigma: float, seed: int) -> float:
            return psnr(x, ours(add_noise(x, sigma, seed), sigma, **choices[name]), sigma)

        gains = [np.mean([gain(x, 1 / ratio, seed) for ratio in (3, 7) for seed in range(3)]) for x in signals]
        return [name, *(f"{value:.2f}" for value in (*gains, np.mean(gains)))]

    table("1-D signals: dB of noise removed", ["model", *names, "mean"], map(row, choices))


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--measure", choices=METHODS, help="time one method in this process, and print JSON")
    if (arguments := options.parse_args()).measure:
        print(json.dumps(measure(arguments.measure)))
    else:
        print_tables(
            arguments,
            {"costs": print_costs, "photographs": print_photographs, "lines": print_lines},
            {
                "methods": print_methods,
                "berkeley": print_berkeley,
                "extremes": print_extremes,
                "high": print_high_effort,
            },
        )
