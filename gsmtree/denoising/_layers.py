"""The stack of layers that reduces any noise to Gaussian noise of one level, in a signal with no gaps."""

import functools

import numpy as np

from gsmtree.denoising._estimate import Channels, Estimate, Method, PerChannel, over_samples
from gsmtree.denoising._filled import FilledEstimate
from gsmtree.denoising._gaussian import GaussianEstimate
from gsmtree.denoising._stabilised import MappedEstimate, WayBack, unbiased_inverse
from gsmtree.denoising._uneven import UnevenEstimate
from gsmtree.signals import Poisson
from gsmtree.signals._clipping import ClippedEnd, unclipped
from gsmtree.signals._noise_parts import curves_of, rms_of_field, stretched, typical_sigmas


def estimate_in_noise(
    method: Method, channels: Channels, clipped: list[list[ClippedEnd]], clean: Channels | None
) -> Estimate:
    """The estimate of channels that have the method's noise, and may have gaps.

    `clipped` has each channel's clipped ends, which only noise of one level may have.
    """
    noise = method.noise
    if noise.brightness is None:
        sigmas = np.broadcast_to(noise.sigma[:, 0], len(channels))
        estimate = _in_gaussian_noise(method, channels, sigmas, clean)
        if not any(clipped):
            return estimate
        return MappedEstimate(
            estimate, [functools.partial(unclipped, *pair) for pair in zip(clipped, sigmas, strict=True)]
        )

    # The stabilised noise keeps its typical size, so that a model's parameters keep their units.
    sigmas = typical_sigmas(noise, channels) / rms_of_field(noise)
    curves = [curve.for_stabilising() for curve in curves_of(noise, len(channels))]

    def stabilised(values: Channels) -> Channels:
        result = values.copy()
        for c in np.flatnonzero(sigmas):
            result[c] = sigmas[c] * curves[c].stabilised(values[c])
        return result

    z = stabilised(channels)
    inner = _in_gaussian_noise(method, z, sigmas, None if clean is None else stabilised(clean))
    ways_back: list[WayBack] = [
        unbiased_inverse(curves[c], sigmas[c], z[c], inner.mean[c]) if sigmas[c] else np.asarray for c in range(len(z))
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
    field = method.noise.field
    even_sigmas = sigmas if field is None else sigmas * field.mean()

    def in_even_noise(channels: Channels, clean: Channels | None) -> Estimate:
        layer = FilledEstimate if np.isnan(channels).any() else GaussianEstimate
        return layer(method, channels, even_sigmas, clean)

    if field is None:
        return in_even_noise(channels, clean)
    factors = stretched(field / field.mean(), channels.shape[1:])
    return UnevenEstimate(in_even_noise, channels, factors, clean)
