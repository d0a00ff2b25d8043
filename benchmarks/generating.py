"""Draws: their exponents, spectra and range, their detail under a coarse picture, and their cost."""

from functools import partial
from pathlib import Path

import numpy as np
import pywt
import scipy.signal
from numpy.typing import NDArray

import gsmtree as gt
from benchmarks._protocol import parser, print_tables, read, seconds, table
from gsmtree import models

PHOTO_MODELS = ["block-tree", "cascade-photo", "conditional-photo"]


def print_leaders() -> None:
    import pymultifracs

    def measured(c1: float, c2: float, stationary: bool) -> str:
        draws = gt.sample(models.multifractal(c1, c2), 2**16, n=48, stationary=stationary)
        leaders = pymultifracs.wavelet_analysis(draws.T.astype(float), wt_name="db3").get_leaders(np.inf)
        cumulants = pymultifracs.mfa(leaders, [(4, 11)], n_cumul=2, estimates="c", check_regularity=False).cumulants
        return f"{np.mean(np.asarray(cumulants.c1)):.3f}, {np.mean(np.asarray(cumulants.c2)):.3f}"

    asked = [(0.37, -0.025), (0.6, -0.06), (0.8, -0.1), (0.5, 0.0)]
    rows = ([f"{c1}, {c2}", measured(c1, c2, False), measured(c1, c2, True)] for c1, c2 in asked)
    table("c1 and c2 by wavelet leaders", ["asked for", "measured", "with `stationary=True`"], rows)


def octave_slopes(draws: NDArray) -> NDArray:
    """The slope of the mean periodogram from each octave to the next, from the 4th frequency up."""
    _, power = scipy.signal.periodogram(draws, window="hann")
    return np.diff(np.log2([power[:, 2**k : 2 ** (k + 1)].mean() for k in range(2, 13)]))


def power_law_draws(slope: float, length: int, n: int) -> NDArray:
    """Gaussian draws whose spectrum is exactly |f|^slope. Each is half of a period, so that its ends do not meet."""
    rng = np.random.default_rng(0)
    amplitudes = np.append(0, np.arange(1.0, length + 1) ** (slope / 2))
    normals = rng.standard_normal((n, length + 1)) + 1j * rng.standard_normal((n, length + 1))
    return np.fft.irfft(amplitudes * normals)[:, :length]


def print_spectra() -> None:
    def row(name: str, model: models.Cascade) -> list[str]:
        theory = model.scaling(1).spectral_slope
        control = octave_slopes(power_law_draws(theory, 2**14, 200))
        drawn = [octave_slopes(gt.sample(model, 2**14, n=200, stationary=stationary)) for stationary in (False, True)]

        def worst_misses(expected: NDArray | float) -> str:
            return ", ".join(f"{np.abs(slopes - expected).max():.2f}" for slopes in drawn)

        control_miss = np.abs(control - theory).max()
        return [name, f"{theory:.2f}", worst_misses(theory), f"{control_miss:.2f}", worst_misses(control)]

    named = {f"`multifractal({c1}, {c2})`": models.multifractal(c1, c2) for c1, c2 in [(0.37, -0.025), (2, -0.05)]}
    named |= {f"`Cascade(gamma={gamma})`": models.Cascade(gamma=gamma) for gamma in (0.5, 1.5)}
    header = ["model", "theory", "draws from theory", "control from theory", "draws from control"]
    table("The slope of the spectrum, in its worst octave", header, map(row, named, named.values()))


def print_ranges() -> None:
    def row(name: str) -> list[str]:
        draws = gt.sample(name, (256, 256), n=80)
        return [f"`{name}`", *(f"{some.min():.0f} to {some.max():.0f}" for some in (draws[:8], draws))]

    table("Grey levels of 256x256 draws", ["model", "8 draws", "80 draws"], map(row, PHOTO_MODELS))


def block_means(image: NDArray) -> NDArray:
    return image.reshape(len(image) // 4, 4, -1, 4).mean(axis=(1, 3))


def print_coarse(data: Path) -> None:
    def within_blocks(image: NDArray) -> float:
        return float(np.mean(block_means(image**2) - block_means(image) ** 2))

    def row(name: str) -> list[str]:
        draws = [gt.sample(name, photo.shape, coarse=block_means(photo)) for photo in photos]
        ratios = np.array(
            [within_blocks(draw) / within_blocks(photo) for draw, photo in zip(draws, photos, strict=True)]
        )
        within = np.sum(np.abs(np.log(ratios)) < np.log(1.5))
        return [f"`{name}`", f"{np.median(ratios):.2f}", f"{ratios.min():.2f} to {ratios.max():.2f}", f"{within}"]

    photos = [read(path)[:320, :320] for path in sorted((data / "BSD68").glob("*.png"))[::2]]
    header = ["model", "median", "range", f"within 1.5 times, of {len(photos)}"]
    table("Variance within 4x4 blocks, draw over photograph", header, map(row, PHOTO_MODELS))


def print_cost() -> None:
    rng = np.random.default_rng(0)
    layout = pywt.wavedec2(np.zeros((1024, 1024)), "sym4", "periodization", level=5)

    def peer() -> None:
        normals = [tuple(rng.standard_normal(band.shape) for band in level) for level in layout[1:]]
        pywt.waverec2([rng.standard_normal(layout[0].shape), *normals], "sym4", "periodization")

    def row(name: str, model: models.Model | str, **options: object) -> list[str]:
        draw = partial(gt.sample, model, (1024, 1024), **options)
        cold = seconds(draw)
        warm = seconds(draw, 3 if "coarse" in options else 15)
        return [name, f"{cold:.2g} s", f"{warm * 1e3:.0f} ms", f"{warm / seconds(peer, 15):.1f}"]

    rows = [
        row("`cascade-photo`", "cascade-photo"),
        row("the same, stationary", "cascade-photo", stationary=True),
        row("the same, under a quarter-size picture", "cascade-photo", coarse=pywt.data.camera()[::2, ::2]),
        row("`multifractal`", models.multifractal(0.4, -0.05)),
        row("`block-tree`", "block-tree"),
    ]
    table("A 1024x1024 draw", ["model", "first call", "warm", "over the peer's time"], rows)


if __name__ == "__main__":
    tables = {"leaders": print_leaders, "spectra": print_spectra, "ranges": print_ranges, "cost": print_cost}
    print_tables(parser(__doc__).parse_args(), tables, {"coarse": print_coarse})
