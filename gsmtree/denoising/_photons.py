"""The estimate of a signal in photon noise, from that of its stabilised values."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gsmtree.denoising._estimate import Estimate, Generators


class PhotonEstimate(Estimate):
    """`restored` takes stabilised values back to the signal's units."""

    def __init__(self, stabilised: Estimate, restored: Callable[[NDArray], NDArray]) -> None:
        self._stabilised, self._restored = stabilised, restored
        self.mean, self.reports = restored(stabilised.mean), stabilised.reports

    def std(self) -> NDArray:
        """By the three-point Gauss-Hermite rule, which leaves a bar in the dark too."""
        reach = 3**0.5 * self._stabilised.std()
        below, above = (self._restored(self._stabilised.mean + sign * reach) - self.mean for sign in (-1, 1))
        return np.hypot(below, above) / 6**0.5

    def errors(self, generators: Generators) -> NDArray:
        return self._restored(self._stabilised.mean + self._stabilised.errors(generators)) - self.mean

    def premultiplier(self) -> NDArray | None:
        return self._stabilised.premultiplier()
