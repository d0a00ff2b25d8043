"""The estimate of a signal in photon noise, from the estimate of its stabilised values.

Let a stabilised value have the posterior mean m and the standard deviation s, and let g be
`Poisson.restored`, which takes it back to the signal's units. The estimate is g(m). Its expected
squared error comes from the three-point Gauss-Hermite rule, whose middle point adds nothing:

    std^2 = ((g(m - sqrt(3) s) - g(m))^2 + (g(m + sqrt(3) s) - g(m))^2) / 6

Unlike the slope of g times s, that leaves an error bar in the dark too, where g is flat.
"""

import numpy as np
from jaxtyping import Float

from gsmtree.denoising._estimate import Channels, Draws, Estimate, Generators, Maps
from gsmtree.signals import Poisson


class PhotonEstimate(Estimate):
    """The layer that takes an estimate of stabilised values back to the signal's units.

    Parameters
    ----------
    stabilised
        The estimate of the stabilised signal.
    noise
        The photon noise that it was stabilised for.
    read_noise
        Each channel's read noise, shaped to broadcast over its samples.
    """

    def __init__(
        self,
        stabilised: Estimate,
        noise: Poisson,
        read_noise: Float[np.ndarray, "channels *#sides"],
    ) -> None:
        self._stabilised = stabilised
        self._noise = noise
        self._read_noise = read_noise
        self.mean = self._restored(stabilised.mean)
        self.reports = stabilised.reports

    def std(self) -> Channels:
        m = self._stabilised.mean
        step = 3**0.5 * self._stabilised.std()
        below = self._restored(m - step) - self.mean
        above = self._restored(m + step) - self.mean
        return np.hypot(below, above) / 6**0.5

    def errors(self, generators: Generators) -> Draws:
        stabilised_draws = self._stabilised.mean + self._stabilised.errors(generators)
        return self._restored(stabilised_draws) - self.mean

    def premultiplier(self) -> Maps | None:
        return self._stabilised.premultiplier()

    def _restored(self, stabilised: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
        return self._noise.restored(stabilised, self._read_noise)
