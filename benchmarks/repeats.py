"""Choose the constants of `gsmtree/denoising/_repeats.py`, the second stage of `effort="high"`, on Train400."""

import functools
import itertools
import statistics
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

import gsmtree as gt
from benchmarks._protocol import image_set, parser, print_tables, table
from benchmarks.cameras import simulated_pairs
from benchmarks.noise import infer
from gsmtree.denoising import _repeats
from gsmtree.denoising._repeats import STRONG_NOISE, WEAK_NOISE, Settings
from gsmtree.metrics import psnr

EVERY = 10  # of Train400's images

# Each constant, its round or band, and the factor by which it is tried up and down. Sizes set the time, and stay.
MOVES = [
    *(("threshold", band, 3.0) for band in range(3)),
    *(("ridge", index, 1.25) for index in range(2)),
    *(("noisy_share", index, 1.3) for index in range(2)),
    *(("penalty", index, 1.6) for index in range(2)),
]
LEAST_GAIN = 0.002  # in dB, for a move to be kept


class Case(NamedTuple):
    """An image in units of its noise."""

    clean: NDArray
    noisy: NDArray
    first: NDArray

    def gain(self, settings: Settings) -> float:
        """In dB, over the first estimate."""
        (change,) = _repeats.changes_in_white_noise([self.noisy], [self.first], settings)
        return psnr(self.clean, self.first + change, 1) - psnr(self.clean, self.first, 1)


@functools.cache
def cases_at(data: Path, sigma: float) -> list[Case]:
    pairs = image_set(data / "Train400", sigma, EVERY)
    return [Case(clean / sigma, noisy / sigma, gt.denoise(noisy, sigma) / sigma) for clean, noisy in pairs]


def mixed_cases(data: Path, sigmas: tuple[float, ...]) -> list[Case]:
    """Every second image, at each of the noise levels in turn."""
    places = range(0, len(cases_at(data, sigmas[0])), 2)
    return [cases_at(data, sigma)[place] for place, sigma in zip(places, itertools.cycle(sigmas))]


def moved(settings: Settings, name: str, index: int, factor: float) -> Settings:
    """The settings with one constant, of the round or the band with that index, times a factor."""
    if name == "threshold":
        thresholds = list(settings.thresholds)
        thresholds[index] *= factor
        return replace(settings, thresholds=tuple(thresholds))

    rounds = list(settings.rounds)
    this = rounds[index]
    if name == "penalty":
        rounds[index] = replace(this, matching=replace(this.matching, penalty=this.matching.penalty * factor))
    else:
        rounds[index] = replace(this, **{name: getattr(this, name) * factor})
    return replace(settings, rounds=tuple(rounds))


def print_search(settings: Settings, sigmas: tuple[float, ...], data: Path) -> None:
    """One sweep of coordinate ascent from the shipped settings."""
    cases = mixed_cases(data, sigmas)

    @functools.cache
    def gain(settings: Settings) -> float:
        return statistics.fmean(case.gain(settings) for case in cases)

    print(f"\nAt sigma {sigmas}, the shipped settings gain {gain(settings):.3f} dB", flush=True)
    for name, index, factor in MOVES:
        for direction in factor, 1 / factor:
            while gain(trial := moved(settings, name, index, direction)) > gain(settings) + LEAST_GAIN:
                settings = trial
                print(f"{name} {index} times {direction:.2f}: {gain(settings):.3f} dB", flush=True)
    print(settings)


def print_contrasts(data: Path) -> None:
    """Where the settings for strong noise overtake those for weak noise."""
    cases = [case for sigma in (25, 50, 100) for case in cases_at(data, sigma)[1::2]]
    cases.sort(key=lambda case: _repeats.contrast(case.first))

    def row(part: list[Case]) -> list[str]:
        least, most = (_repeats.contrast(case.first) for case in (part[0], part[-1]))
        gains = [statistics.fmean(case.gain(settings) for case in part) for settings in (WEAK_NOISE, STRONG_NOISE)]
        return [f"{least:.2f} to {most:.2f}", *map("{:.3f}".format, gains)]

    parts = [cases[start : start + 10] for start in range(0, len(cases), 10)]
    table("Gain in dB with the settings for", ["contrast", "weak noise", "strong noise"], map(row, parts))


def print_grain(data: Path) -> None:
    """The constants for correlated noise: on noise that a known Gaussian has blurred, and on simulated cameras."""
    blurred = []
    for (clean, white), blur in zip(image_set(data / "Train400", 15, 64), itertools.cycle((0.6, 1.2, 0.8))):
        response = scipy.ndimage.fourier_gaussian(np.ones(clean.shape), blur)
        response /= np.sqrt(np.mean(response**2))
        y = clean + np.fft.ifft2(response * np.fft.fft2(white - clean)).real
        blurred.append((clean, y, {"sigma": 15, "noise": gt.Correlated(response**2)}))
    cameras = [(clean, y, {"noise": "auto"}) for clean, y in itertools.islice(simulated_pairs(data), 0, None, 3)]

    def psnrs(effort: str) -> NDArray:
        by_set = [
            [psnr(clean, infer(y, effort=effort, **options)[0].mean, 255) for clean, y, options in cases]
            for cases in (blurred, cameras)
        ]
        return np.array([np.mean(values) for values in by_set])

    normal = psnrs("normal")

    def row(most_power: float, share: float) -> list[str]:
        with mock.patch.multiple(_repeats, _MOST_POWER=most_power, _LEAST_SHARE=share):
            return [f"{most_power:g}", f"{share:g}", *map("{:.3f}".format, psnrs("high") - normal)]

    rows = itertools.starmap(row, itertools.product((1, 3, np.inf), (0.5, 1)))
    table("Gain in dB", ["most power", "least share", "blurred noise", "cameras"], rows)


TABLES = {
    "weak": functools.partial(print_search, WEAK_NOISE, (5, 15, 25)),
    "strong": functools.partial(print_search, STRONG_NOISE, (50, 100)),
    "contrast": print_contrasts,
    "grain": print_grain,
}

if __name__ == "__main__":
    print_tables(parser(__doc__).parse_args(), {}, TABLES)
