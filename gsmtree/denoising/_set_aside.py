"""The estimate of a signal whose absurd samples were set aside, so that they spoil nothing else."""

import numpy as np
from numpy.typing import NDArray

from gsmtree.denoising._estimate import Estimate, Generators


class SetAsideEstimate(Estimate):
    """The samples that were set aside come back as they were, with no error bar.

    Parameters
    ----------
    others
        The estimate of the signal with gaps in those places.
    channels : (channels, *sides)
        The signal as it was given.
    set_aside : (channels, *sides)
        True at those samples.
    """

    def __init__(self, others: Estimate, channels: NDArray[np.float64], set_aside: NDArray[np.bool_]) -> None:
        self._others = others
        self._set_aside = set_aside
        self.mean = np.where(set_aside, channels, others.mean)
        self.reports = others.reports

    def std(self) -> NDArray:
        return np.where(self._set_aside, 0, self._others.std())

    def errors(self, generators: Generators) -> NDArray:
        return np.where(self._set_aside, 0, self._others.errors(generators))

    def premultiplier(self) -> NDArray | None:
        return self._others.premultiplier()
