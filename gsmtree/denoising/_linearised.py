"""A linear denoiser J that stands in for a model's, near one noisy signal.

Each coefficient gets the Gaussian prior that would leave it the posterior variance v which the model left it, as in
expectation propagation. Under noise of variance n, that prior's Wiener gain is G = v / n. So with the transform W,

    J = W^-1 diag(G) W

If the model is Gaussian and its coefficients are independent, J is its own denoiser.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from gsmtree.denoising._estimate import Channels, PerChannel, over_samples
from gsmtree.denoising._gaussian import GaussianEstimate
from gsmtree.denoising._tiles import Tile

_NodeValues = Float[np.ndarray, "nodes d"]


class LinearisedDenoiser:
    """J, and the noise that turns it from a mean into a draw.

    Parameters
    ----------
    estimate
        A model's estimate of a signal whose noise is white, and not shared by its channels.
    units
        J takes and gives signals that have been divided by these.
    """

    def __init__(self, estimate: GaussianEstimate, units: PerChannel) -> None:
        self._transform = estimate.transform
        self._shape = estimate.mean.shape
        self._mixing = estimate.mixing / units[:, None]
        self._gains = dict(estimate.variance_ratios())
        for G in self._gains.values():
            np.clip(G, 0, 1, out=G)  # a posterior that is wider than the noise has a flat prior

    def __call__(self, r: Channels) -> Channels:
        """J r."""
        components = np.tensordot(np.linalg.inv(self._mixing), r.reshape(self._shape), 1)
        return r - self._filtered(components, lambda G: 1 - G).reshape(r.shape)

    def prior_noise(self, rng: np.random.Generator) -> Channels:
        """What J r gains if the prior's mean is moved to a draw from the prior. Its variance is n G (1 - G)."""
        return self._filtered(rng.standard_normal(self._shape), lambda G: np.sqrt(G * (1 - G)))

    def _filtered(self, components: Channels, factor: Callable[[_NodeValues], _NodeValues]) -> Channels:
        """Multiply each coefficient by a function of its gain, drop the rest, and go back to the channels."""
        channels = np.zeros(self._shape)
        for (k, tile), G in self._gains.items():
            c = self._transform.forward(components[k, *tile.window].astype(G.dtype))
            filtered = self._transform.inverse(c.replace(values=c.values * factor(G), rest=np.zeros_like(c.rest)))
            channels[:, *tile.window] += over_samples(self._mixing[:, k], channels) * _blended(filtered, tile, self._shape)
        return channels


def _blended(values: np.ndarray, tile: Tile, shape: tuple[int, ...]) -> np.ndarray:
    return values if tile.shape == shape[1:] else values * tile.weights()
