"""The first pass of a fit, which measures the moments that a model's starting values come from."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._collection import Member
from gsmtree.fitting._passes import Task, split_into_tasks
from gsmtree.fitting._preprocessing import Preprocessing
from gsmtree.fitting._rest import Periodogram
from gsmtree.fitting._workers import Workers
from gsmtree.transforms import Transform
from gsmtree.trees import LevelSummary


@dataclass(frozen=True)
class CollectionSummary:
    """What one pass learns of a collection before any model is tried.

    Attributes
    ----------
    levels
        Each level's moments, pooled over the signals. Trees of different depths are matched at their finest level.
    lowpass
        The law of the signals' local mean, in their own units; None for coefficients.
    nodes
        Each member's count of nodes, without its padding.
    """

    levels: LevelSummary
    lowpass: tuple[float, float] | None
    nodes: list[int]


def summarise(members: Sequence[Member], preprocessing: Preprocessing, workers: Workers) -> CollectionSummary:
    """Read and transform every member once, and pool their moments."""
    tasks = split_into_tasks(members, [member.size for member in members])
    levels = _PooledLevels()
    local_means = _PooledMoments()
    periodogram = Periodogram()
    extremes: list[float] = []
    nodes = []
    for summaries in workers.map(functools.partial(_summarise_task, preprocessing), tasks, "measuring"):
        for summary in summaries:
            levels.add(summary.levels)
            local_means.add(summary.local_means)
            periodogram.add(summary.periodogram)
            extremes += summary.extremes
            nodes.append(summary.nodes)

    unit = preprocessing.unit
    lowpass = None
    if local_means.size:
        lowpass = periodogram.lowpass(local_means.mean, local_means.deviation, unit, span=max(extremes) - min(extremes))
    return CollectionSummary(levels.summary(unit), lowpass, nodes)


class _Moments(NamedTuple):
    """Of some numbers."""

    size: int = 0
    mean: float = 0.0
    variance: float = 0.0


class _MemberSummary(NamedTuple):
    levels: LevelSummary
    local_means: _Moments
    periodogram: Periodogram
    nodes: int
    extremes: tuple[float, ...] = ()  # the least and the greatest sample


def _summarise_task(preprocessing: Preprocessing, task: Task) -> list[_MemberSummary]:
    return [_summarise_member(preprocessing, member) for member in task]


def _summarise_member(preprocessing: Preprocessing, member: Member) -> _MemberSummary:
    if preprocessing.transform is None:
        y = preprocessing.coefficients(member)
        return _MemberSummary(y.summary(), _Moments(), Periodogram(), nodes=int(y.inside.sum()))

    signal = member.load()
    sigma = preprocessing.sigma_of(signal)
    y = preprocessing.transformed(signal, sigma, preprocessing.transform)
    means = preprocessing.basis_for(signal.shape).local_means(y)
    local_means = _Moments(means.size, float(means.mean()), float(means.var()))

    periodogram = _periodogram(preprocessing, preprocessing.transform, signal, sigma)
    extremes = (float(signal.min()), float(signal.max()))
    return _MemberSummary(y.summary(), local_means, periodogram, int(y.inside.sum()), extremes)


def _periodogram(preprocessing: Preprocessing, transform: Transform, signal: NDArray, sigma: float) -> Periodogram:
    """Of the rest that a score would see. It is empty if the transform is redundant, or the signal fills no cell."""
    periodogram = Periodogram()
    try:
        basis, window = transform.basis_for(signal.shape)
    except ValueError:
        return periodogram
    if signal[window].size:
        y = preprocessing.transformed(signal[window], sigma, basis)
        periodogram.measure(y, basis, preprocessing.rest_sigma(y, sigma, basis))
    return periodogram


class _PooledMoments:
    """The running mean and deviation of several sets of numbers together."""

    def __init__(self) -> None:
        self.size = 0
        self.mean = 0.0
        self._squared_deviations = 0.0

    def add(self, more: _Moments) -> None:
        if not more.size:
            return
        size = self.size + more.size
        shift = more.mean - self.mean
        within = more.size * more.variance
        between = shift**2 * more.size * self.size / size

        self._squared_deviations += within + between
        self.mean += shift * more.size / size
        self.size = size

    @property
    def deviation(self) -> float:
        return math.sqrt(self._squared_deviations / self.size)


class _PooledLevels:
    """Running totals over the nodes of each level. The lists start at the finest level, where all trees are matched."""

    def __init__(self) -> None:
        self._counts: list[int] = []
        self._second_moments: list[NDArray] = []
        self._noise: list[NDArray] = []

    def add(self, more: LevelSummary) -> None:
        for height, level in enumerate(reversed(range(len(more.counts)))):
            count = more.counts[level]
            second_moment = count * more.second_moments[level]
            noise = count * more.noise[level]
            if height < len(self._counts):
                self._counts[height] += count
                self._second_moments[height] += second_moment
                self._noise[height] += noise
            else:
                self._counts.append(count)
                self._second_moments.append(second_moment)
                self._noise.append(noise)

    def summary(self, unit: float) -> LevelSummary:
        """The means over each level's nodes, coarsest level first."""
        counts = np.array(self._counts[::-1])
        divisors = np.maximum(counts, 1)[:, None, None]  # a level may be all padding
        second_moments = np.array(self._second_moments[::-1]) / divisors
        noise = np.array(self._noise[::-1]) / divisors
        return LevelSummary(counts, second_moments, noise, unit)
