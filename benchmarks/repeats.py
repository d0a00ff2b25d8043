"""Choose the constants of `gsmtree/denoising/_repeats.py`, the second stage of `effort="high"`, on Train400."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import gsmtree as gt
from benchmarks._protocol import image_set, parser, print_tables, table
from gsmtree.denoising import _repeats
from gsmtree.denoising._repeats import STRONG_NOISE, WEAK_NOISE, Settings
from gsmtree.metrics import psnr

EVERY = 10  # of Train400's images

# The factor by which each constant is tried up and down. Sizes set the time, so they are not searched.
FACTORS = {"penalty": 1.6, "noisy_share": 1.3, "ridge": 1.2, "thresholds": 2.5, "step": 1.3}
LEAST_GAIN = 0.001  # in dB, for a move to be kept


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


def moved(settings: Settings, name: str, factor: float) -> Iterator[Settings]:
    """The settings with one constant times a factor: in all rounds, or for each band in turn."""
    if name == "thresholds":
        for factors in np.where(np.eye(3), factor, 1):
            yield replace(settings, thresholds=tuple((settings.thresholds * factors).tolist()))
    elif name == "penalty":
        rounds = [replace(r, matching=replace(r.matching, penalty=r.matching.penalty * factor)) for r in settings.rounds]
        yield replace(settings, rounds=tuple(rounds))
    else:
        for index in range(name == "step", len(settings.rounds)):  # the first round has nothing to be averaged with
            rounds = list(settings.rounds)
            rounds[index] = replace(rounds[index], **{name: getattr(rounds[index], name) * factor})
            yield replace(settings, rounds=tuple(rounds))
