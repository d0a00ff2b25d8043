"""An equal mixture of posteriors, for a model that runs x on several overlapping trees.

The mixture's mean is the average of the parts' means. Its covariance is the average of

    cov + e e',    e = the part's mean - the mixture's mean
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gsmtree.inference._solver import Report, TreePosterior


class MixedPosterior(TreePosterior):
    """An equal mixture of posteriors over the same nodes. Its report adds up theirs."""

    def __init__(self, parts: Sequence[TreePosterior]) -> None:
        self._parts = parts
        self.report = Report.of_parts([part.report for part in parts])

    @cached_property
    def mean(self) -> NDArray:
        return np.mean([part.mean for part in self._parts], axis=0)

    @property
    def cov(self) -> NDArray:
        def about_the_mean(part: TreePosterior) -> NDArray:
            e = part.mean - self.mean
            return part.cov + e[:, :, None] * e[:, None]

        return np.mean([about_the_mean(part) for part in self._parts], axis=0)

    @property
    def premultiplier(self) -> NDArray:
        return np.mean([np.asarray(part.premultiplier) for part in self._parts], axis=0)

    def draw(self, rng: np.random.Generator, white: NDArray) -> NDArray:
        chosen = int(rng.integers(len(self._parts)))
        return self._parts[chosen].draw(rng, white)


def mixture_of(parts: Sequence[TreePosterior]) -> TreePosterior:
    """The equal mixture of the parts, or the part itself if there is only one."""
    return parts[0] if len(parts) == 1 else MixedPosterior(parts)
