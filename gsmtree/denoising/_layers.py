"""The stack of layers that reduces any noise to Gaussian noise of one level, in a signal with no gaps."""

import functools

import numpy as np

from gsmtree.denoising._estimate import Channels, Estimate, Method, PerChannel, over_samples
from gsmtree.denoising._filled import FilledEstimate
from gsmtree.denoising._gaussian import GaussianEstimate
from gsmtree.denoising._stabilised import MappedEstimate, WayBack, unbiased_inverse
from gsmtree.signals import Poisson
from gsmtree.signals._noise_parts import curves_of


def estimate_in_noise(method: Method, channels: Channels, clean: Channels | None) -> Estimate:
    """The estimate of channels that have the method's noise, and may have gaps."""
    noise = method.noise
    if noise.brightness is None:
        sigmas = np.broadcast_to(noise.sigma[:, 0], len(channels))
        return _in_gaussian_noise(method, channels, sigmas, clean)

    curves = [curve.for_stabilising() for curve in curves_of(noise, len(channels))]
    has_noise = np.broadcast_to(noise.sigma.any(axis=1), len(channels))

    def stabilised(values: Channels) -> Channels:
        result = values.copy()
        for c in np.flatnonzero(has_noise):
            result[c] = curves[c].stabilised(values[c])
        return result

    z = stabilised(channels)
    inner = _in_gaussian_noise(method, z, has_noise.astype(float), None if clean is None else stabilised(clean))
    ways_back: list[WayBack] = [
        unbiased_inverse(curves[c], z[c], inner.mean[c]) if has_noise[c] else np.asarray for c in range(len(z))
    ]
    return MappedEstimate(inner, ways_back)


def estimate_of_counts(
    method: Method, channels: Channels, noise: Poisson, read_noise: PerChannel, clean: Channels | None
) -> Estimate:
    """The estimate of channels whose noise is known to be Poisson's, so that its exact inverse serves."""
    if clean is not None:
        clean = noise.stabilised(clean, over_samples(read_noise, clean))
    stabilised = noise.stabilised(channels, over_samples(read_noise, channels))
    inner = _in_gaussian_noise(method, stabilised, np.ones(len(channels)), clean)
    return MappedEstimate(inner, [functools.partial(noise.restored, sigma=sigma) for sigma in read_noise])


def _in_gaussian_noise(method: Method, channels: Channels, sigmas: PerChannel, clean: Channels | None) -> Estimate:
    if np.isnan(channels).any():
        return FilledEstimate(method, channels, sigmas, clean)
    return GaussianEstimate(method, channels, sigmas, clean)
