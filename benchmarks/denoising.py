"""Quality, time and memory, beside scikit-image and (if it is installed) BM3D."""

import importlib.util
import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pywt.data
from numpy.typing import NDArray

from benchmarks._protocol import add_noise, image_set, in_new_process, parser, peak_gigabytes, seconds, table
from gsmtree.metrics import psnr

SIGMA = 25.0


# Each method imports its own library, so that a cold call pays for that and nothing else.
def cascade(y: NDArray, sigma: float) -> NDArray:
    import gsmtree as gt

    return gt.denoise(y, sigma, model="cascade")


def wavelet(y: NDArray, sigma: float) -> NDArray:
    from skimage.restoration import denoise_wavelet

    return denoise_wavelet(y, sigma=sigma, rescale_sigma=False)


def nonlocal_means(y: NDArray, sigma: float) -> NDArray:
    from skimage.restoration import denoise_nl_means

    return denoise_nl_means(y, patch_size=5, patch_distance=6, h=0.6 * sigma, sigma=sigma)


def bm3d(y: NDArray, sigma: float) -> NDArray:
    import bm3d

    return bm3d.bm3d(y, sigma)


METHODS: dict[str, Callable[[NDArray, float], NDArray]] = {
    "gsmtree cascade": cascade,
    "scikit-image wavelet": wavelet,
    "scikit-image non-local means": nonlocal_means,
    **({"BM3D": bm3d} if importlib.util.find_spec("bm3d") else {}),
}


def measure(name: str) -> dict[str, float]:
    """One method's costs, for a process that has done nothing else."""
    method, y = METHODS[name], add_noise(pywt.data.camera().astype(float), SIGMA, 0)
    cold = seconds(lambda: method(y, SIGMA))
    warm = seconds(lambda: method(y, SIGMA), repeats=3 if name == "BM3D" else 7)
    return {"cold": cold, "warm": warm, "peak": peak_gigabytes(), "new": seconds(lambda: method(y[:500, :471], SIGMA))}


def print_costs() -> None:
    costs = {name: in_new_process("benchmarks.denoising", "--measure", name) for name in METHODS}
    peer = "BM3D" if "BM3D" in costs else "scikit-image non-local means"

    def row(name: str, cost: dict[str, float]) -> list[str]:
        times = (f"{cost[key]:.3g} s ({cost[key] / costs[peer]['warm']:.2g})" for key in ("warm", "cold", "new"))
        return [name, *times, f"{cost['peak']:.2f} GB"]

    header = ["method", "warm", "first call, with imports", "first call at a new size", "peak memory"]
    table(f"512x512; in brackets, as a share of the warm time of {peer}", header, map(row, costs, costs.values()))


def print_scaling() -> None:
    clean, times = pywt.data.camera().astype(float), {}
    for side, image in (128, clean[::4, ::4]), (512, clean), (2048, np.tile(clean, (4, 4))):
        y = add_noise(image, SIGMA, 0)
        cascade(y, SIGMA)
        times[side] = seconds(lambda y=y: cascade(y, SIGMA), repeats=3)
    rows = ([f"{n}x{n}", f"{t:.3g} s", f"{t / times[n // 4]:.1f}" if n > 128 else ""] for n, t in times.items())
    table("The cascade, warm, by size", ["size", "time", "times the row above"], rows)


def print_quality(data: Path | None) -> None:
    photographs = [image.astype(float) for image in (pywt.data.camera(), pywt.data.ascent(), pywt.data.aero())]
    sets = {"pywt.data": [(clean, add_noise(clean, SIGMA, i)) for i, clean in enumerate(photographs)]}
    if data:
        sets = {
            "Set12": [*image_set(data / "Set12", SIGMA)],
            "BSD68, every 4th": [*image_set(data / "BSD68", SIGMA, 4)],
        }
    rows = (
        [name, *(f"{np.mean([psnr(x, method(y, SIGMA)) for x, y in pairs]):.2f}" for pairs in sets.values())]
        for name, method in METHODS.items()
    )
    table(f"PSNR in dB at sigma {SIGMA:g}", ["method", *sets], rows)


def print_choices(data: Path) -> None:
    import gsmtree as gt

    pairs = [*image_set(data / "Train400", SIGMA, 50)]
    choices = [{}, {"solver": "variational"}, {"transform": "sym4"}, {"model": "cascade-photo"}]
    rows = (
        [f"{c or 'none'}", f"{np.mean([psnr(x, gt.denoise(y, SIGMA, **c)) for x, y in pairs]):.2f}"] for c in choices
    )
    table(f"Every 50th image of Train400, at sigma {SIGMA:g}", ["options", "PSNR in dB"], rows)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--only", choices=["costs", "scaling", "quality", "choices"], help="print one table")
    options.add_argument("--measure", choices=METHODS, help="time one method in this process, and print JSON")
    arguments = options.parse_args()
    if arguments.measure:
        print(json.dumps(measure(arguments.measure)))
        return
    tables = {"costs": print_costs, "scaling": print_scaling, "quality": lambda: print_quality(arguments.data)}
    if arguments.data:
        tables["choices"] = lambda: print_choices(arguments.data)
    for name, print_table in tables.items():
        if arguments.only in (None, name):
            print_table()


if __name__ == "__main__":
    main()
