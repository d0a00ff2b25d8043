"""The posteriors on overlapping trees as one: an equal mixture of them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gsmtree.inference._solver import Report, TreePosterior


class MixedPosterior(TreePosterior):
    """Its report adds up those of the parts."""

    def __init__(self, parts: Sequence[TreePosterior]) -> None:
        self._parts, self.report = parts, Report.of_parts([part.report for part in parts])

    @cached_property
    def mean(self) -> NDArray:
        return np.mean([part.mean for part in self._parts], axis=0)

    @property
    def cov(self) -> NDArray:
        offsets = ((part, part.mean - self.mean) for part in self._parts)
        return np.mean([part.cov + offset[:, :, None] * offset[:, None] for part, offset in offsets], axis=0)

    @property
    def premultiplier(self) -> NDArray:
        return np.mean([np.asarray(part.premultiplier) for part in self._parts], axis=0)

    def draw(self, rng: np.random.Generator, white: NDArray) -> NDArray:
        return self._parts[int(rng.integers(len(self._parts)))].draw(rng, white)


def mixed(parts: Sequence[TreePosterior]) -> TreePosterior:
    """The mixture, or the only part."""
    return parts[0] if len(parts) == 1 else MixedPosterior(parts)
