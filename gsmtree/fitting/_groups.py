"""The further passes that standard errors need: over independent groups of the data, and over a sample of its trees."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._collection import Member
from gsmtree.fitting._passes import split_into_tasks
from gsmtree.fitting._preprocessing import Preprocessing
from gsmtree.fitting._run import Run
from gsmtree.fitting._tree_blocks import block_of, block_of_each_node
from gsmtree.fitting._workers import Workers
from gsmtree.inference import Sums
from gsmtree.trees import Coefficients

EStep: TypeAlias = Callable[[Sequence[Coefficients]], Sums]

_FEWEST_SIGNALS = 5  # to be the groups: a 95% interval from them covers 88%, and blocks miss how signals differ
_MOST_SIGNALS = 1000  # that are read
_MOST_SINGLE_SIGNALS = 256  # that `by_signal` gives
_BLOCKS = 32  # in all, from a few signals. More would be smaller, and so less independent.

_SAMPLE_NODES = 170_000  # two compiled batches, with room for their partly filled rows
_SAMPLE_TREES = 64  # at least, if they are very large
_SAMPLE_BLOCKS = 512  # many small blocks are more like the whole than a few signals are
_SAMPLE_BLOCKS_OF_UNLIKE_NOISE = 16  # each noise level takes a batch of its own


class _Cut(NamedTuple):
    """A signal, and about how many blocks to cut it into."""

    member: Member
    blocks: int


@dataclass(frozen=True)
class Groups:
    """A fit's data as independent groups: whole signals if there are enough, or else blocks of trees."""

    run: Run

    @property
    def members(self) -> Sequence[Member]:
        """The signals that are read."""
        return self.run.members[:_MOST_SIGNALS]

    @property
    def nodes(self) -> Sequence[int]:
        """The count of nodes of each of those."""
        return self.run.nodes[:_MOST_SIGNALS]

    @cached_property
    def are_blocks(self) -> bool:
        """Whether the signals are too few to be the groups. Small ones beside a large one count for little."""
        effective_count = sum(self.nodes) ** 2 / sum(nodes**2 for nodes in self.nodes)
        return round(effective_count) < _FEWEST_SIGNALS

    @cached_property
    def cuts(self) -> list[_Cut]:
        """Each signal with its number of blocks."""
        if not self.are_blocks:
            return [_Cut(member, 1) for member in self.members]
        nodes_of_block = sum(self.nodes) / _BLOCKS
        blocks = [max(round(nodes / nodes_of_block), 1) for nodes in self.nodes]
        return list(map(_Cut, self.members, blocks))

    @cached_property
    def count(self) -> int:
        """The number of groups."""
        count = 0
        for member, blocks in self.cuts:
            if blocks == 1:
                count += 1
            else:
                y = self.run.preprocessing.coefficients(member)
                count += int(block_of_each_node(y, blocks).max()) + 1
        return min(count, self.run.learner.most_groups)


@dataclass(frozen=True)
class GroupPasses:
    """What `Learner.standard_errors` may ask for. No result depends on the workers."""

    groups: Groups
    workers: Workers

    @property
    def nodes(self) -> int:
        return sum(self.groups.run.nodes)

    @property
    def share(self) -> float:
        return sum(self.groups.nodes) / self.nodes

    def by_group(self, point: NDArray) -> list[Sums]:
        run = self.groups.run
        e_step = self._e_step(point)
        count = self.groups.count
        if self.groups.are_blocks:
            by_block = functools.partial(_sums_of_each_block, run.preprocessing, e_step)
            by_signal = self.workers.map(by_block, self.groups.cuts, "errors")
            parts = [sums for its_blocks in by_signal for sums in its_blocks]
            return [functools.reduce(run.learner.plus, parts[k::count]) for k in range(count)]

        tasks = []
        group_of_task = []
        for k in range(count):
            its_tasks = split_into_tasks(self.groups.members[k::count], self.groups.nodes[k::count], fewest=1)
            tasks += its_tasks
            group_of_task += [k] * len(its_tasks)

        totals: dict[int, Sums] = {}
        for k, sums in zip(group_of_task, run.sums_at(point, tasks, self.workers, "errors"), strict=True):
            totals[k] = run.learner.plus(totals[k], sums) if k in totals else sums
        return list(totals.values())

    def on_sample(self, points: Sequence[NDArray]) -> Iterator[Sums]:
        on_sample = functools.partial(_sums_of, self._sample())
        return self.workers.map(on_sample, [self._e_step(point) for point in points], "curvature")

    @property
    def signals(self) -> int:
        return len(self.groups.run.members)

    def by_signal(self, point: NDArray) -> Iterator[Sums]:
        tasks = [[member] for member in self.groups.members[:_MOST_SINGLE_SIGNALS]]
        return self.groups.run.sums_at(point, tasks, self.workers, "errors")

    def on_pilot(self, point: NDArray, label: str) -> Sums:
        run = self.groups.run
        return functools.reduce(run.learner.plus, run.sums_at(point, run.pilot, self.workers, label))

    def _e_step(self, point: NDArray) -> EStep:
        e_step = self.groups.run.learner.e_step(point)
        assert e_step is not None  # only valid models are asked for
        return e_step

    def _sample(self) -> list[Coefficients]:
        """Blocks from all over a large collection, or all of a small one. They are held in memory."""
        preprocessing = self.groups.run.preprocessing
        members = self.groups.members
        nodes = np.array(self.groups.nodes)

        tree = preprocessing.coefficients(members[int(nodes.argmax())]).tree
        nodes_of_tree = tree.size / tree.sizes[tree.is_root_level].sum()
        sample_nodes = max(_SAMPLE_NODES, _SAMPLE_TREES * nodes_of_tree)
        if nodes.sum() <= 2 * sample_nodes:  # a sample would save too little
            return list(self.workers.map(preprocessing.coefficients, members, "sampling"))

        # The blocks are evenly spaced along the signals, laid end to end.
        count = _SAMPLE_BLOCKS_OF_UNLIKE_NOISE if preprocessing.sigma is None else _SAMPLE_BLOCKS
        nodes_of_block = max(sample_nodes / count, min(nodes_of_tree, nodes.mean()))
        count = round(sample_nodes / nodes_of_block)
        places = (np.arange(count) + 0.5) / count * nodes.sum()
        indices, wanted = np.unique(np.searchsorted(np.cumsum(nodes), places), return_counts=True)

        tasks = [
            (_Cut(members[index], math.ceil(nodes[index] / nodes_of_block)), its_count * nodes_of_block)
            for index, its_count in zip(indices.tolist(), wanted.tolist(), strict=True)
        ]
        by_signal = self.workers.map(functools.partial(_random_blocks, preprocessing), tasks, "sampling")
        return [block for its_blocks in by_signal for block in its_blocks]


def _sums_of(signals: Sequence[Coefficients], e_step: EStep) -> Sums:
    return e_step(signals)


def _sums_of_each_block(preprocessing: Preprocessing, e_step: EStep, cut: _Cut) -> list[Sums]:
    y = preprocessing.coefficients(cut.member)
    block = block_of_each_node(y, cut.blocks)
    return [e_step([block_of(y, block == k)]) for k in range(block.max() + 1)]


def _random_blocks(preprocessing: Preprocessing, task: tuple[_Cut, float]) -> list[Coefficients]:
    """Blocks of a signal that hold about so many nodes in all. The signal's own values seed the choice."""
    cut, nodes = task
    y = preprocessing.coefficients(cut.member)
    block = block_of_each_node(y, cut.blocks)
    blocks = int(block.max()) + 1
    count = np.clip(round(nodes / y.inside.sum() * blocks), 1, blocks)

    rng = np.random.default_rng(int.from_bytes(cut.member.digest))
    return [block_of(y, block == k) for k in rng.choice(blocks, count, replace=False)]
