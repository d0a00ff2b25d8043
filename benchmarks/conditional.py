"""The conditional cascade: its score of photographs, its draws of textures and under coarse pictures, and its cost."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pywt
import skimage.data
from numpy.typing import NDArray

import gsmtree as gt
from benchmarks._protocol import in_new_process, parser, peak_gigabytes, print_tables, read, seconds, table

MODEL = "conditional-photo"
TEXTURES = ("gravel", "grass", "immunohistochemistry")
PHOTOGRAPHS = ("camera", "astronaut", "coffee", "chelsea", "coins", "rocket")
LUMA = [0.299, 0.587, 0.114]
LEVELS = 4


def grey(name: str) -> NDArray:
    """One of scikit-image's pictures, in whole grey levels."""
    image = getattr(skimage.data, name)()
    return (image @ LUMA).round() if image.ndim == 3 else image.astype(float)


def scores(data: Path) -> None:
    """With uniform noise of one grey level added, the score bounds the length of a lossless code from above."""
    images = [read(path) for path in sorted((data / "BSD68").glob("*.png"))]
    rng = np.random.default_rng(0)
    dequantised = [image + rng.uniform(-0.5, 0.5, image.shape) for image in images]
    cases = {"as they are": images, "with uniform noise of one grey level": dequantised}
    rows = ([name, f"{gt.score(signals, MODEL):.3f}"] for name, signals in cases.items())
    table(f"{MODEL} on BSD68", ["the images", "bits a pixel"], rows)


def level_statistics(images: NDArray) -> NDArray:
    """The variance, kurtosis and median size of db2's details, away from the borders, from the finest level."""
    _, *levels = pywt.wavedec2(images.astype(float), "db2", "periodization", LEVELS)
    columns = []
    for subbands in reversed(levels):
        c = np.array(subbands)[..., 2:-2, 2:-2]
        variance = np.mean(c**2)
        columns.append([variance, np.mean(c**4) / variance**2, np.median(abs(c))])
    return np.transpose(columns)


def textures() -> None:
    def row(name: str) -> list[str]:
        texture = grey(name)
        began = time.perf_counter()
        began_cpu = time.process_time()
        fit = gt.fit([texture], gt.models.ConditionalCascade())
        cost = f"{time.perf_counter() - began:.0f} s ({time.process_time() - began_cpu:.0f} s)"
        ratios = level_statistics(gt.sample(fit.model, texture.shape, n=8)) / level_statistics(texture)
        passes = f"{len(fit.history)}" + ("" if fit.converged else ", unconverged")
        return [name, *(", ".join(f"{ratio:.2f}" for ratio in each) for each in ratios), passes, cost]

    header = ["texture", "variance", "kurtosis", "median size", "passes", "time (processor time)"]
    table("8 draws over the texture, finest level first", header, map(row, TEXTURES))


def fine_variance_ratio(photograph: NDArray, factor: int) -> float:
    """The variance within blocks of a draw under the photograph's block means, over the photograph's own."""
    rows, columns = np.array(photograph.shape) // factor
    kept = photograph[: rows * factor, : columns * factor]
    blocks = kept.reshape(rows, factor, columns, factor)
    draw = gt.sample(MODEL, kept.shape, coarse=blocks.mean(axis=(1, 3)))
    return draw.reshape(blocks.shape).var(axis=(1, 3)).mean() / blocks.var(axis=(1, 3)).mean()


def coarse() -> None:
    rows = ([name, f"{fine_variance_ratio(grey(name), 4):.2f}"] for name in PHOTOGRAPHS)
    table("Fine variance under a quarter-size picture, over the photograph's", ["photograph", "ratio"], rows)


def coarse_sets(data: Path) -> None:
    def row(name: str, factor: int) -> list[str]:
        ratios = np.array([fine_variance_ratio(read(path), factor) for path in sorted((data / name).glob("*.png"))])
        within = f"{np.sum(abs(np.log(ratios)) <= np.log(1.5))} of {len(ratios)}"
        return [name, str(factor), f"{np.median(ratios):.2f}", f"{ratios.min():.2f} to {ratios.max():.2f}", within]

    rows = (row(name, factor) for name, factor in [("Set12", 4), ("BSD68", 4), ("BSD68", 32)])
    table("The same over sets", ["set", "side of a block", "median", "range", "within 1.5 times"], rows)


def extremes() -> None:
    draws = gt.sample(MODEL, (256, 256), n=64)
    outside = np.mean((draws < 0) | (draws > 255))
    row = [f"{draws.min():.0f}", f"{draws.max():.0f}", f"{outside:.1%}"]
    table("The pixels of 64 draws of 256x256", ["least", "largest", "outside 0..255"], [row])


def cost_of_a_draw(side: int) -> list[str]:
    first = seconds(lambda: gt.sample(MODEL, (side, side)))
    warm = seconds(lambda: gt.sample(MODEL, (side, side)))
    return [f"{side}x{side}", f"{first:.1f} s", f"{warm:.1f} s", f"{peak_gigabytes():.2f} GB"]


def cost() -> None:
    rows = (in_new_process("benchmarks.conditional", "draw", str(side)) for side in (512, 1024, 2048))
    table(f"One draw from {MODEL}", ["size", "first", "warm", "peak memory"], rows)


if __name__ == "__main__":
    if sys.argv[1:2] == ["draw"]:
        print(json.dumps(cost_of_a_draw(int(sys.argv[2]))))
    else:
        tables = {"textures": textures, "coarse": coarse, "extremes": extremes, "cost": cost}
        print_tables(parser(__doc__).parse_args(), tables, {"scores": scores, "coarse-sets": coarse_sets})
