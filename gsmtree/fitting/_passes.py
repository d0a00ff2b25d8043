"""One pass over a collection: the tasks that it splits into, and what each computes."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree import models
from gsmtree._checks import noise_level
from gsmtree.fitting._collection import Member
from gsmtree.fitting._workers import Workers
from gsmtree.inference import Sums
from gsmtree.models import Model
from gsmtree.signals import estimate_sigma, rounding_sigma
from gsmtree.transforms import Transform, first_transform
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

    @classmethod
    def of(cls, members: Sequence[Member], transform: Transform, sigma: float | None) -> Recipe:
        spread = math.hypot(*(m.spread * m.size**0.5 for m in members)) / sum(m.size for m in members) ** 0.5
        if members[0].is_on_tree and sigma != 0:
            raise ValueError(f"sigma must be left at 0 for Coefficients, which carry their own noise, got {sigma}")
        return cls(None if members[0].is_on_tree else transform, sigma, spread)

    def coefficients(self, member: Member) -> Coefficients:
        if isinstance(member.source, Coefficients):
            y = member.source
            factor = y.unit / self.unit
            noise = y.noise * factor**2 + _FAINTEST_NOISE**2 * np.eye(y.d)
            return y.replace(values=y.values * factor, noise=noise, unit=self.unit)
        assert self.transform is not None  # a collection is all of one kind
        signal = member.load()
        return self.analysed(signal, self.noise_of(signal), self.transform)

    def noise_of(self, signal: NDArray) -> float:
        sigma = estimate_sigma(signal) if self.sigma is None else self.sigma
        floor = float(f"{rounding_sigma(signal):.4g}")  # rounded, so that like signals can share a batch
        return max(sigma, floor, _FAINTEST_NOISE * self.unit)

    def analysed(self, signal: NDArray, noise: float, transform: Transform) -> Coefficients:
        return transform.forward(signal / self.unit, noise / self.unit).replace(unit=self.unit)


def checked(model: object, transform: object, sigma: object) -> tuple[Model, Transform, float | None]:
    """The arguments that `fit` and `score` share, checked before any file is read."""
    prior = models.get(model)
    prior.default_method(1)  # one that has no density says so
    sigma = None if sigma is None else noise_level("sigma", sigma, "; pass None to estimate it")
    return prior, first_transform(transform, prior.transform, prior.default_basis), sigma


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


def sums_of(recipe: Recipe, e_step: Callable[[list[Coefficients]], Sums], task: Task) -> Sums:
    """The E-step of one task."""
    return e_step([recipe.coefficients(member) for member in task])
