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

_NodeValues = Float[np.ndarray, "nodes d"]


class LinearisedDenoiser:
    """J, and the noise that turns it from a mean into a draw.

    Parameters
    ----------
    estimate
        A model's estimate of a signal whose noise is white, and not shared by its channels.
    units
        J takes and gives signals that have been divided by these.
    most_gain
        No G is higher. A posterior can be wider than the noise, but a Gaussian prior's cannot.
    """

    def __init__(self, estimate: GaussianEstimate, units: PerChannel, most_gain: float) -> None:
        solver = estimate.solver
        self._transform = solver.method.transform
        self._shape = estimate.mean.shape
        self._mixing = solver.components.mixing / units[:, None]
        self._is_tiled = len(solver.tiles) > 1
        self._gains = {part: solver.variance_ratios(*part).clip(0, most_gain) for part in estimate.parts()}

    def __call__(self, r: Channels) -> Channels:
        """J r."""
        components = np.tensordot(np.linalg.inv(self._mixing), r.reshape(self._shape), 1)
        return r - self._filtered(components, lambda G: 1 - G).reshape(r.shape)

    def scale_noise(self, factor: float) -> None:
        """Become the same prior's denoiser for noise of this many times the deviation."""
        self._mixing = factor * self._mixing
        self._gains = {part: _with_wider_prior(G, 1 / factor**2) for part, G in self._gains.items()}

    def widen_prior(self, factors: Float[np.ndarray, "*sides"]) -> None:
        """Multiply the prior's deviation by a factor that varies smoothly over the signal."""
        white = np.random.default_rng(0).choice([-1.0, 1.0], self._shape[1:])
        scaled = white * factors.reshape(white.shape)
        for (k, tile), G in self._gains.items():
            # A node's factor is that by which its share of white noise grows.
            before, after = (np.square(self._transform.forward(z[tile.window]).values) for z in (white, scaled))
            ratios = after.sum(axis=1, keepdims=True) / (before.sum(axis=1, keepdims=True) + np.finfo(float).tiny)
            ratios = ratios.clip(factors.min() ** 2, factors.max() ** 2)
            self._gains[k, tile] = _with_wider_prior(G, ratios.astype(G.dtype))

    def prior_noise(self, rng: np.random.Generator) -> Channels:
        """What J r gains if the prior's mean is moved to a draw from the prior. Its variance is n G (1 - G)."""
        return self._filtered(rng.standard_normal(self._shape), lambda G: np.sqrt(G * (1 - G)))

    def _filtered(self, components: Channels, factor: Callable[[_NodeValues], _NodeValues]) -> Channels:
        """Multiply each coefficient by a function of its gain, drop the rest, and go back to the channels."""
        channels = np.zeros(self._shape)
        for (k, tile), G in self._gains.items():
            c = self._transform.forward(components[k][tile.window].astype(G.dtype))
            filtered = self._transform.inverse(c.replace(values=c.values * factor(G), rest=np.zeros_like(c.rest)))
            if self._is_tiled:
                filtered *= tile.weights()
            channels[:, *tile.window] += over_samples(self._mixing[:, k], channels) * filtered
        return channels


def _with_wider_prior(G: _NodeValues, ratio: _NodeValues | float) -> _NodeValues:
    """The gains once the prior's variances are multiplied by a ratio."""
    return ratio * G / (ratio * G + (1 - G))
