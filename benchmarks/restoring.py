"""Blur, upsampling and Fourier rows, beside scikit-image; and the choice of the schedule's constants."""

import json
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pywt.data
import scipy.ndimage
import skimage.restoration
from numpy.typing import NDArray
from PIL import Image

import gsmtree as gt
from benchmarks._protocol import add_noise, in_new_process, parser, peak_gigabytes, print_tables, read, seconds, table
from gsmtree.metrics import psnr
from gsmtree.restoring import _splitting, _stand_in

SIGMAS = 2.55, 7.65
SHARE_OF_ROWS = 0.26
CENTRAL_ROWS = 0.08


class Problem(NamedTuple):
    clean: NDArray
    y: NDArray
    operator: gt.operators.Operator
    sigma: float | None

    def posterior(self, **options: object) -> gt.Posterior:
        return gt.restore(self.y, self.operator, self.sigma, **options)

    def psnr(self, **options: object) -> float:
        return psnr(self.clean, self.posterior(**options).mean)


def pictures(folder: Path, which: slice) -> list[NDArray]:
    return [read(path) for path in sorted(folder.glob("*.png"))[which]]


def blurred(data: Path, images: list[NDArray], sigma: float, boundary: str = "periodic") -> Iterator[Problem]:
    """The i-th image is under kernel i. Open borders cut off all that wrapped round, and leave sigma unknown."""
    kernels = np.load(data / "kernels.npz")
    for i, clean in enumerate(images):
        kernel = kernels[str(i % 8 + 1)]
        y = add_noise(scipy.ndimage.convolve(clean, kernel, mode="wrap"), sigma, i)
        if boundary == "periodic":
            yield Problem(clean, y, gt.Blur(kernel, boundary), sigma)
        else:
            yield Problem(inner(clean, kernel), inner(y, kernel), gt.Blur(kernel), None)


def inner(image: NDArray, kernel: NDArray) -> NDArray:
    return image[tuple(slice(taps // 2, -(taps // 2)) for taps in kernel.shape)]


def halved(images: list[NDArray]) -> Iterator[Problem]:
    for clean in images:
        yield Problem(clean, np.rint(gt.Downsample(2)(clean)), gt.Downsample(2), None)


def fourier_rows(images: list[NDArray], sigma: float = 2) -> Iterator[Problem]:
    for i, clean in enumerate(images):
        rng = np.random.default_rng(i)
        rows = np.abs(np.fft.fftfreq(len(clean))) < CENTRAL_ROWS / 2
        rows[rng.choice(np.flatnonzero(~rows), round(SHARE_OF_ROWS * len(rows)) - rows.sum(), replace=False)] = True
        operator = gt.FourierSamples(np.broadcast_to(rows[:, None], clean.shape))
        noise = sigma * (rng.standard_normal(clean.shape) + 1j * rng.standard_normal(clean.shape))
        yield Problem(clean, operator(clean) + noise * operator.mask, operator, sigma)


def wiener(problem: Problem, balance: float = 0.01) -> NDArray:
    return skimage.restoration.wiener(problem.y, problem.operator.kernel, balance, clip=False)


def richardson_lucy(problem: Problem, steps: int = 30) -> NDArray:
    """It pads with zeros, so it is given a periodic margin."""
    margin = 2 * max(problem.operator.kernel.shape)
    padded = np.pad(problem.y.clip(0), margin, "wrap")
    result = skimage.restoration.richardson_lucy(padded, problem.operator.kernel, steps, clip=False)
    return result[margin:-margin, margin:-margin]


def bicubic(problem: Problem) -> NDArray:
    return np.asarray(Image.fromarray(problem.y.astype(np.float32)).resize(problem.clean.shape[::-1], Image.BICUBIC))


def decibels(values: Iterator[float] | list[float]) -> str:
    return f"{np.mean(list(values)):.2f}"


def print_blur(data: Path) -> None:
    images = pictures(data / "Set12", slice(7))

    def row(sigma: float) -> list[str]:
        periodic = list(blurred(data, images, sigma))
        means = [problem.posterior().mean for problem in periodic]
        kernels = [problem.operator.kernel for problem in periodic]
        return [
            str(sigma),
            decibels(psnr(p.clean, p.y) for p in periodic),
            decibels(max(psnr(p.clean, wiener(p, b)) for b in np.geomspace(1e-4, 1, 33)) for p in periodic),
            decibels(max(psnr(p.clean, richardson_lucy(p, n)) for n in (5, 10, 20, 40, 80)) for p in periodic),
            decibels(map(psnr, images, means)),
            *(decibels(p.psnr(effort=effort) for p in periodic) for effort in ("fast", "high")),
            decibels(psnr(inner(x, k), inner(mean, k)) for x, mean, k in zip(images, means, kernels, strict=True)),
            decibels(p.psnr() for p in blurred(data, images, sigma, "open")),
        ]

    peers = ["sigma", "blurred", "`wiener`", "`richardson_lucy`"]
    ours = ["gsmtree", "fast", "high", "its inner part", "that part alone, open and blind"]
    table("Set12's first seven under camera shake", peers + ours, map(row, SIGMAS))


def print_others(data: Path) -> None:
    images = pictures(data / "Set12", slice(7))
    cases = {
        "Twice the size; bicubic": (list(halved(images)), bicubic),
        "26% of the rows; zero filling": (list(fourier_rows(images)), lambda p: np.fft.ifft2(p.y, norm="ortho").real),
    }
    rows = (
        [name, decibels(psnr(p.clean, peer(p)) for p in problems), decibels(p.psnr() for p in problems)]
        for name, (problems, peer) in cases.items()
    )
    table("Set12's first seven", ["problem; peer", "peer", "gsmtree"], rows)


def print_models(data: Path) -> None:
    problems = list(blurred(data, pictures(data / "Set12", slice(7)), SIGMAS[0]))
    rows = ([f"`{m}`", decibels(p.psnr(model=m) for p in problems)] for m in ("cascade", "hmt", "bayes-shrink"))
    table(f"Other models, on the periodic blurs at sigma {SIGMAS[0]}", ["model", "PSNR"], rows)


def all_kinds(data: Path, images: list[NDArray]) -> dict[str, list[Problem]]:
    return {
        **{f"shake, sigma {sigma}": list(blurred(data, images, sigma)) for sigma in SIGMAS},
        "open borders": list(blurred(data, images, SIGMAS[0], "open")),
        "twice the size": list(halved(images)),
        "Fourier rows": list(fourier_rows(images)),
    }


def coverage(problems: list[Problem]) -> str:
    posteriors = ((problem.clean, problem.posterior()) for problem in problems)
    shares = [np.mean(np.abs(post.mean - clean) < 1.96 * post.std) for clean, post in posteriors]
    return f"{np.mean(shares):.0%}"


def print_coverage(data: Path) -> None:
    kinds = all_kinds(data, pictures(data / "Set12", slice(7)))
    table("Truth within 1.96 std, on Set12's first seven", list(kinds), [map(coverage, kinds.values())])


def print_gaps(data: Path) -> None:
    def row(missing: float, sigma: float) -> list[str]:
        results = []
        for i, clean in enumerate(pictures(data / "Set12", slice(7))):
            y = add_noise(clean, sigma, i)
            y[np.random.default_rng(1000 + i).random(y.shape) < missing] = np.nan
            with warnings.catch_warnings(action="ignore", category=gt.MissingDataWarning):
                results.append([psnr(clean, gt.denoise(y, sigma)), Problem(clean, y, gt.Downsample(1), sigma).psnr()])
        return [f"{missing:.0%}", str(sigma), *map(decibels, zip(*results, strict=True))]

    rows = (row(*case) for case in [(0.2, 10), (0.5, 25), (0.8, 0)])
    table("Missing pixels in Set12's first seven", ["missing", "sigma", "`denoise`", "`restore`"], rows)


def print_schedule(data: Path) -> None:
    """Each constant in turn is lowered and raised."""
    kinds = all_kinds(data, [x[:128, :128] for x in pictures(data / "Train400", slice(7, None, 50))])

    def row(module: object, name: str, factor: float, measure: object) -> list[str]:
        with mock.patch.object(module, name, factor * getattr(module, name)):
            return [f"{name} {getattr(module, name):.3g}", *map(measure, kinds.values())]

    def quality(problems: list[Problem]) -> str:
        return decibels(problem.psnr() for problem in problems)

    changes = [("_FALL", 1)] + [(name, f) for name in ("_HIDDEN_DETAIL", "_EXTRA_WEIGHT", "_CALM") for f in (0.7, 1.4)]
    table("PSNR on Train400", ["constant", *kinds], (row(_splitting, *change, quality) for change in changes))
    rows = (row(_stand_in, "_HIDDEN_LEVEL", factor, coverage) for factor in (0.7, 1, 1.4))
    table("Truth within 1.96 std, on Train400", ["constant", *kinds], rows)


def measure(name: str) -> dict[str, float]:
    """Under a shake along a curve, 19 pixels long."""
    t = np.linspace(-1, 1, 200)
    kernel = np.histogram2d(t, t**2 - 0.4, bins=19, range=[(-1, 1), (-1, 1)])[0] / len(t)
    clean = pywt.data.camera().astype(float)
    y = add_noise(scipy.ndimage.convolve(clean, kernel, mode="wrap"), 2.55, 0)
    problem = Problem(clean, y, gt.Blur(kernel, "periodic" if name == "periodic" else "open"), 2.55)
    work = {
        "`denoise`": partial(gt.denoise, add_noise(clean, 25, 0), 25),
        "`denoise`, sigma 2.55": partial(gt.denoise, add_noise(clean, 2.55, 0), 2.55),
        "open, with `std`": lambda: problem.posterior().std,
        "`wiener`": partial(wiener, problem),
        "`richardson_lucy`, 30 steps": partial(richardson_lucy, problem),
    }.get(name, problem.posterior)
    return {"cold": seconds(work), "warm": seconds(work, 1 if "std" in name else 5), "peak": peak_gigabytes()}


def print_time() -> None:
    names = "`denoise`", "`denoise`, sigma 2.55", "periodic", "open", "open, with `std`", "`wiener`"
    names += ("`richardson_lucy`, 30 steps",)
    results = [in_new_process("benchmarks.restoring", "--measure", name) for name in names]
    rows = (
        [
            name,
            f"{r['warm']:.3g} s",
            f"{r['warm'] / results[0]['warm']:.2g}",
            f"{r['cold']:.3g} s",
            f"{r['peak']:.2f} GB",
        ]
        for name, r in zip(names, results, strict=True)
    )
    table("A blur of 512x512", ["", "warm", "over `denoise`'s", "first call", "peak memory"], rows)


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--measure", metavar="NAME", help="time one method in this process, and print JSON")
    if (arguments := options.parse_args()).measure:
        print(json.dumps(measure(arguments.measure)))
    else:
        with_data = {
            "blur": print_blur,
            "others": print_others,
            "models": print_models,
            "coverage": print_coverage,
            "gaps": print_gaps,
            "schedule": print_schedule,
        }
        print_tables(arguments, {"time": print_time}, with_data)
