"""The pointwise rules: the papers' tables beside ours, every rule's PSNR and time, and reference values."""

import functools
import json
from collections import defaultdict
from pathlib import Path

import numpy as np
import pywt.data
from skimage.restoration import cycle_spin, denoise_wavelet

import gsmtree as gt
from benchmarks._protocol import (
    add_noise,
    image_set,
    in_new_process,
    mean_psnr,
    parser,
    print_tables,
    read,
    seconds,
    table,
)
from benchmarks._published import BERNOULLI_LAPLACE, PROBSHRINK, SIGMAS
from gsmtree import models
from gsmtree.metrics import psnr

PLACES = {"Lena": 7, "Barbara": 8, "Boat": 9, "Couple": 11}  # among Set12's files
SYM8 = gt.Wavelet("sym8", 5, boundary="periodic")
UNDECIMATED = gt.Undecimated("sym8", 4)
RULES = [name for name in models.available() if isinstance(models.get(name), models.Rule)]


def measure(data: Path, image: str, sigma: float, model: object, transform: gt.Transform = SYM8) -> float:
    clean = read(sorted((data / "Set12").glob("*.png"))[PLACES[image]])
    noisy = add_noise(clean, sigma, PLACES[image])
    return psnr(clean, gt.denoise(noisy, sigma, model=models.get(model).given(clean), transform=transform))


def print_papers(data: Path) -> None:
    for title, published in ("The Bernoulli-Laplacian paper", BERNOULLI_LAPLACE), ("The ProbShrink paper", PROBSHRINK):
        rows = (
            [f"`{rule}`", image]
            + [f"{measure(data, image, s, rule):.2f} ({theirs:.2f})" for s, theirs in zip(SIGMAS, values, strict=True)]
            for (rule, image), values in published.items()
        )
        table(f"{title}: ours (theirs)", ["rule", "image", *(f"sigma {sigma}" for sigma in SIGMAS)], rows)
    transforms = {"orthogonal": (SYM8, 28.4), "undecimated": (UNDECIMATED, 29.53)}
    rules = models.AdaptiveProbShrink(), models.AdaptiveProbShrink(trust=1)
    rows = (
        [name, *(f"{measure(data, 'Barbara', 20, rule, transform):.2f}" for rule in rules), f"{theirs}"]
        for name, (transform, theirs) in transforms.items()
    )
    table("`probshrink-adaptive` on Barbara at sigma 20", ["", "ours", "with trust=1", "published"], rows)


def print_trust(data: Path) -> None:
    pairs = list(image_set(data / "Train400", 20, every=20))
    factors = 0.35, 0.5, 0.7, 1, 1.4

    def row(name: str, transform: gt.Transform, neighbours: int) -> list[str]:
        rules = [models.AdaptiveProbShrink(trust=trust) for trust in (*np.divide(factors, neighbours**0.5), 1)]
        methods = [functools.partial(gt.denoise, sigma=20, model=rule, transform=transform) for rule in rules]
        return [name, *(f"{mean_psnr(method, pairs):.2f}" for method in methods)]

    title = "`probshrink-adaptive` on Train400 at sigma 20, by trust times the root of the neighbours' number"
    rows = row("orthogonal", SYM8, 8), row("undecimated", UNDECIMATED, 48)
    table(title, ["transform", *map(str, factors), "trust=1"], rows)


def print_rules(data: Path) -> None:
    pairs = list(image_set(data / "Set12", 20))
    clean, noisy = pairs[PLACES["Barbara"]]

    def row(name: str) -> list[str]:
        work = functools.partial(gt.denoise, noisy, 20, model=models.get(name).given(clean))
        mean = np.mean([psnr(x, gt.denoise(y, 20, model=models.get(name).given(x))) for x, y in pairs])
        ratio = np.median(
            [seconds(work) / seconds(lambda: gt.denoise(noisy, 20, model="bayes-shrink")) for _ in range(5)]
        )
        return [f"`{name}`", f"{mean:.2f}", f"{measure(data, 'Barbara', 20, name):.2f}", f"{ratio:.1f}"]

    table("At sigma 20", ["rule", "Set12", "Barbara, periodic", "time over `bayes-shrink`'s"], map(row, RULES))


def contestants(shifts: int, workers: int = 1) -> dict:
    noisy = add_noise(pywt.data.camera().astype(float), 20, 0)
    transform = gt.Wavelet("sym8", 5) if shifts == 1 else gt.CycleSpun(gt.Wavelet("sym8", 5), shifts)
    peer = functools.partial(denoise_wavelet, sigma=20, wavelet="sym8", wavelet_levels=5, rescale_sigma=False)
    return {
        "gsmtree": lambda: gt.denoise(noisy, 20, model="bayes-shrink", transform=transform),
        "scikit-image": lambda: peer(noisy) if shifts == 1 else cycle_spin(noisy, peer, 3, workers=workers),
    }


def print_speed() -> None:
    def row(shifts: int, workers: int) -> list[str]:
        both = contestants(shifts, workers).values()
        ours, theirs = np.median([[seconds(work) for work in both] for _ in range(21)], axis=0)
        first = functools.partial(in_new_process, "benchmarks.pointwise", "--first")
        cold = [first(name, str(shifts), str(workers)) for name in contestants(shifts)]
        return [
            f"{shifts}" + ", with Dask for scikit-image" * (workers > 1),
            *(f"{t * 1e3:.0f} ms" for t in (ours, theirs)),
            f"{ours / theirs:.2f}",
            "{:.2f} s, {:.2f} s".format(*cold),
        ]

    header = ["shifts", "gsmtree", "scikit-image", "ratio", "first calls"]
    table("BayesShrink at 512x512 on five levels of sym8, warm", header, map(row, (1, 16, 16), (1, 1, 2)))


def reference_error(row: dict) -> float:
    """The error over max(|y|, sigma), in float32. The file has thresholds in the data's units."""
    name, given, sigma, y, centre = row["rule"], dict(row["params"]), row["sigma"], np.array(row["y"]), ()
    if "threshold" in given and name != "bernoulli-laplace":
        given["threshold"] /= sigma
    if given.pop("neighbours", None):
        y, centre, given["trust"] = np.pad([[y]], 1, constant_values=given.pop("activity")), (1, 1), 1
    if "window_mean_square" in given:
        if (rest := 25 * given.pop("window_mean_square") - y**2) < 0:
            return 0.0  # no window holds this y and has that mean square
        y, centre = np.pad([[y]], 2, constant_values=np.sqrt(rest / 24)), (2, 2)
    estimate = np.asarray(type(models.get(name))(**given)(y, sigma))[centre]
    return float(np.max(np.abs(estimate - row["estimate"]) / np.maximum(np.abs(row["y"]), sigma)))


def print_reference_errors(path: Path) -> None:
    errors = defaultdict(list)
    for row in json.loads(path.read_text())["rows"]:
        errors[row["rule"]].append(reference_error(row))
    table("Against reference values", ["rule", "largest error"], ([n, f"{np.max(e):.1e}"] for n, e in errors.items()))


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--values", type=Path, help="JSON with rows of rule, params, sigma, y and estimate to check")
    options.add_argument("--first", nargs=3, help="print the time of a contestant's first call, by shifts and workers")
    if (arguments := options.parse_args()).first:
        print(seconds(contestants(*map(int, arguments.first[1:]))[arguments.first[0]]))
    else:
        tables = {"values": functools.partial(print_reference_errors, arguments.values)} if arguments.values else {}
        with_data = {"papers": print_papers, "trust": print_trust, "rules": print_rules}
        print_tables(arguments, tables | {"speed": print_speed}, with_data)
