"""The estimate of a signal whose noise is larger in some places than in others, by a smooth factor s.

The signal's detail is divided by s, about a local mean L that holds next to no noise:

    z = L + (y - L) / s

The noise in z is even. What is estimated of it is multiplied by s again, and taken off y.
"""

from collections.abc import Callable

import numpy as np
import scipy.ndimage
from jaxtyping import Float

from gsmtree.denoising._estimate import Channels, Draws, Estimate, Generators, Maps
from gsmtree.signals import interpolated

_LOCAL_SIDE = {1: 257, 2: 33}  # by number of axes, of the window for L


class UnevenEstimate(Estimate):
    """The layer that evens out the noise.

    Parameters
    ----------
    estimate_of
        The layers inside, from the evened channels and their clean version.
    channels : (channels, *sides)
        The noisy signal, which may have gaps.
    factors : (*sides,)
        s.
    clean : (channels, *sides)
        The clean signal, if the model is an oracle.
    """

    def __init__(
        self,
        estimate_of: Callable[[Channels, Channels | None], Estimate],
        channels: Channels,
        factors: Float[np.ndarray, "*sides"],
        clean: Channels | None,
    ) -> None:
        local_means = np.stack([_local_mean(channel) for channel in channels])

        def evened(values: Channels) -> Channels:
            return local_means + (values - local_means) / factors

        self._factors = factors
        self._even = estimate_of(evened(channels), None if clean is None else evened(clean))
        self.mean = local_means + (self._even.mean - local_means) * factors
        self.reports = self._even.reports

    def std(self) -> Channels:
        return self._even.std() * self._factors

    def errors(self, generators: Generators) -> Draws:
        return self._even.errors(generators) * self._factors

    def premultiplier(self) -> Maps | None:
        return self._even.premultiplier()


def _local_mean(channel: Float[np.ndarray, "*sides"]) -> Float[np.ndarray, "*sides"]:
    whole = interpolated(channel) if np.isnan(channel).any() else channel
    return scipy.ndimage.uniform_filter(whole, _LOCAL_SIDE[channel.ndim])
