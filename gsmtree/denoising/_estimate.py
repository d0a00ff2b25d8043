"""What is known of a clean signal, in the form that each stage of denoising hands to the next."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gsmtree.inference import Report

Generators = Sequence[np.random.Generator]


class Estimate(ABC):
    """Its arrays end in the axes (channels, *sides)."""

    mean: NDArray[np.float64]
    reports: list[Report]

    @abstractmethod
    def std(self) -> NDArray:
        """The root of the mean's expected squared error."""

    @abstractmethod
    def errors(self, generators: Generators) -> NDArray:
        """For each generator, a draw less the mean."""

    @abstractmethod
    def premultiplier(self) -> NDArray | None:
        """A cascade's x, with leading axes (levels, d)."""
