"""The conditional cascade: its score of photographs, its draws of textures, and its cost."""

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
        tables = {"textures": textures, "cost": cost}
        print_tables(parser(__doc__).parse_args(), tables, {"scores": scores})
