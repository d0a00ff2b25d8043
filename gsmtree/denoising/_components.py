"""A signal's channels as principal components that have uncorrelated noise of variance 1.

Each channel y_c is centred and divided by its unit, which is normally its noise level sigma_c. With
the correlation R between the channels' noise, R^(-1/2) makes that noise uncorrelated. The channels are
then rotated by an orthogonal matrix V, which leaves it so:

    z_k = sum over c of  (R^(-1/2) V)_ck (y_c - centre_c) / unit_c

V holds the principal axes of the differences between neighbouring samples. So the components'
details are uncorrelated, and each component is denoised by itself. Noise e_k in component k is
noise sigma_c (R^(1/2) V)_ck e_k in channel c.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from gsmtree.denoising._estimate import Channels, PerChannel
from gsmtree.signals import Noise
from gsmtree.signals._noise_parts import symmetric_root

# The least unit, as a fraction of a channel's range, so that squares fit in float32.
_LEAST_UNIT = 1e-10

# The unit of a channel without noise, as a fraction of its range: about the rounding of 8 bits.
_NOISELESS_UNIT = 1e-3

# Of R. Where the channels share all their noise, some sums of them have none.
_LEAST_EIGENVALUE = 1e-6

# The principal axes are found from about this many differences, at most.
_MOST_DIFFERENCES = 2**20


@dataclass(frozen=True, eq=False)
class Components:
    """The map from channels to components, and the way back for their noise.

    Attributes
    ----------
    centres
        The middle of each channel's range.
    units
        What each channel is divided by.
    axes
        R^(-1/2) V. Its columns give the components, strongest first.
    mixing
        sigma_c (R^(1/2) V)_ck. It takes noise in the components to noise in the channels, in their own units.
    """

    centres: PerChannel
    units: PerChannel
    axes: Float[np.ndarray, "channels components"]
    mixing: Float[np.ndarray, "channels components"]

    @classmethod
    def of(cls, channels: Channels, sigmas: PerChannel, noise: Noise) -> Components:
        """Find the components of channels that have these noise levels, and this noise's correlation."""
        flat = channels.reshape(len(channels), -1)

        # Values are halved before they are added or subtracted, so that nothing overflows.
        half_low = flat.min(axis=1) / 2
        half_high = flat.max(axis=1) / 2
        least_fractions = np.where(sigmas > 0, _LEAST_UNIT, _NOISELESS_UNIT)
        units = np.maximum(sigmas, 2 * least_fractions * (half_high - half_low))
        units[units == 0] = 1  # a constant channel without noise

        root = _root_of_correlation(noise, sigmas)
        whitener = np.linalg.inv(root)
        V = _principal_axes(flat, units, whitener)
        return cls(centres=half_low + half_high, units=units, axes=whitener @ V, mixing=sigmas[:, None] * (root @ V))

    def component(self, k: int, channels: Channels) -> Float[np.ndarray, "*sides"]:
        """z_k, for the channels or for a window of them."""
        weights = self.axes[:, k] / self.units
        parts = zip(channels, self.centres, weights, strict=True)
        terms = ((channel - centre) * weight for channel, centre, weight in parts)
        return functools.reduce(np.add, terms)


def _root_of_correlation(noise: Noise, sigmas: PerChannel) -> Float[np.ndarray, "channels channels"]:
    """R^(1/2). A channel without noise shares none."""
    identity = np.eye(len(sigmas))
    if noise.mixing is None:
        return identity
    R = np.where(np.outer(sigmas > 0, sigmas > 0), noise.correlation, identity)
    return symmetric_root(R, _LEAST_EIGENVALUE)


def _principal_axes(
    flat: Float[np.ndarray, "channels samples"], units: PerChannel, whitener: Float[np.ndarray, "channels channels"]
) -> Float[np.ndarray, "channels components"]:
    if len(flat) == 1:
        return np.ones((1, 1))

    stride = flat.size // _MOST_DIFFERENCES
    if stride % 2 == 0:
        stride += 1  # an even stride could meet the same few columns in every row
    differences = (flat[:, 1::stride] / 2 - flat[:, :-1:stride] / 2) / units[:, None]

    _, weakest_first = np.linalg.eigh(whitener @ (differences @ differences.T) @ whitener)
    return weakest_first[:, ::-1]
