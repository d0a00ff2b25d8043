"""The estimate of a signal whose no-data values were set aside, so that they spoil nothing else."""

import numpy as np
from jaxtyping import Bool

from gsmtree.denoising._estimate import Channels, Draws, Estimate, Generators, Maps


class SetAsideEstimate(Estimate):
    """The layer that puts back the samples that were set aside, as they were and with no error bar.

    Parameters
    ----------
    others
        The estimate of the signal with gaps in those places.
    channels : (channels, *sides)
        The signal as it was given.
    set_aside : (channels, *sides)
        True at those samples.
    """

    def __init__(
        self,
        others: Estimate,
        channels: Channels,
        set_aside: Bool[np.ndarray, "channels *sides"],
    ) -> None:
        self._others = others
        self._set_aside = set_aside
        self.mean = np.where(set_aside, channels, others.mean)
        self.reports = others.reports

    def std(self) -> Channels:
        return np.where(self._set_aside, 0, self._others.std())

    def errors(self, generators: Generators) -> Draws:
        return np.where(self._set_aside, 0, self._others.errors(generators))

    def premultiplier(self) -> Maps | None:
        return self._others.premultiplier()
