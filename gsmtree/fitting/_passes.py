"""One pass over a collection: the tasks that it splits into, and what each computes."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._collection import Member
from gsmtree.fitting._workers import Workers
from gsmtree.inference import Statistics, e_step
from gsmtree.models import LatentGaussian
from gsmtree.signals import estimate_sigma, rounding_sigma
from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients, LevelSummary

Task = Sequence[Member]

_TASK_NODES = 88_000  # about what one compiled batch holds
_FEWEST_TASKS = 2
_FAINTEST_NOISE = 1e-6  # of the unit: flat areas with no noise at all would send x to minus infinity


@dataclass(frozen=True)
class Recipe:
    """How a member becomes coefficients. `unit` is a size typical of the collection, which keeps float32 in range."""

    transform: Transform | None
    sigma: float | None
    unit: float

    def noise_of(self, signal: NDArray) -> float:
        sigma = estimate_sigma(signal) if self.sigma is None else self.sigma
        floor = float(f"{rounding_sigma(signal):.4g}")  # rounded, so that like signals can share a batch
        return max(sigma, floor, _FAINTEST_NOISE * self.unit)

    def coefficients(self, member: Member) -> Coefficients:
        if self.transform is None:
            y, factor = member.source, member.source.unit / self.unit
            noise = y.noise * factor**2 + _FAINTEST_NOISE**2 * np.eye(y.d)
            return y.replace(values=y.values * factor, noise=noise, unit=self.unit)
        signal = member.load()
        return self.transform.forward(signal / self.unit, self.noise_of(signal) / self.unit).replace(unit=self.unit)


def typical_size(members: Sequence[Member]) -> float:
    """The samples' standard deviation about their own signal's mean."""
    return math.hypot(*(m.spread * m.size**0.5 for m in members)) / sum(m.size for m in members) ** 0.5


@dataclass(frozen=True)
class Survey:
    """What a first pass learns: each level's moments, the law of the local mean, and each member's count of nodes."""

    summary: LevelSummary
    lowpass: tuple[float, float] | None
    nodes: list[int]

    @classmethod
    def of(cls, members: Sequence[Member], recipe: Recipe, workers: Workers) -> Survey:
        tasks = split(members, [member.size for member in members])
        rows = (row for part in workers.map(functools.partial(_survey, recipe), tasks, "measuring") for row in part)
        totals: dict[int, list] = defaultdict(lambda: [0, 0, 0])  # by level, counted from the finest
        count, mean, scatter, nodes = 0, 0.0, 0.0, []
        for summary, size, (n, its_mean, variance) in rows:
            for depth, (k, moment, noise) in enumerate(zip(*(part[::-1] for part in summary[:3]), strict=True)):
                totals[depth] = [a + b for a, b in zip(totals[depth], (k, k * moment, k * noise), strict=True)]
            if n:
                scatter += n * variance + (its_mean - mean) ** 2 * n * count / (n + count)
                count, mean = count + n, mean + (its_mean - mean) * n / (n + count)
            nodes.append(size)
        counts, moments, noises = (np.array(part[::-1]) for part in zip(*totals.values(), strict=True))
        weights = np.maximum(counts, 1)[:, None, None]
        lowpass = (mean * recipe.unit, math.sqrt(scatter / count) * recipe.unit) if count else None
        return cls(LevelSummary(counts, moments / weights, noises / weights, recipe.unit), lowpass, nodes)


def _survey(recipe: Recipe, task: Task) -> list[tuple[LevelSummary, int, tuple[int, float, float]]]:
    rows = []
    for y in map(recipe.coefficients, task):
        lowpass = 0, 0.0, 0.0
        if recipe.transform is not None:
            means = recipe.transform.local_means(y)
            lowpass = means.size, float(means.mean()), float(means.var())
        rows.append((y.summary(), int(y.inside.sum()), lowpass))
    return rows


def split(members: Sequence[Member], sizes: Sequence[int]) -> list[Task]:
    """Runs of members that each about fill a batch. They do not depend on the workers, so neither does the result."""
    room = min(_TASK_NODES, -(-sum(sizes) // _FEWEST_TASKS))
    tasks: list[list[Member]] = []
    used = room
    for member, size in zip(members, sizes, strict=True):
        if used + size > room:
            tasks.append([])
            used = 0
        tasks[-1].append(member)
        used += size
    return list(tasks)


def statistics_of(recipe: Recipe, model: LatentGaussian, method: str, levels: int, task: Task) -> Statistics:
    """The E-step of one task. Signals with the same levels and noise are solved as one forest."""
    alike = defaultdict(list)
    for member in task:
        y = recipe.coefficients(member).without_padding()
        size = y.noise.max()
        alike[*y.tree.is_root_level, f"{size:.9g}", *(y.noise / size).round(9).flat].append(y)
    parts = (e_step(model, Coefficients.side_by_side(group), method, levels) for group in alike.values())
    return functools.reduce(Statistics.plus, parts)
