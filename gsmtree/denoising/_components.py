"""A signal as independent components with noise of variance 1, and the way back to its channels."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients

_FAINTEST = 1e-10  # of a channel's range: weaker noise is treated as this strong, so that squares fit in float32
_NOISELESS = 1e-3  # of its range, about the rounding of 8 bits: the noise assumed when describing a clean channel
_FLOAT32_RANGE = 1e3  # in sigmas: beyond it, a float32 transform's rounding would show beside the noise


@dataclass(frozen=True, eq=False)
class Components:
    """Channels divided by their noise levels, then turned to their principal axes, which leaves the noise white.

    Attributes
    ----------
    signals : (components, *sides)
    mixing : (channels, components)
        Takes a change of the components to the change of the channels, in the signal's units.
    centres, units, axes
        What was taken off each channel, what it was divided by, and the turn.
    """

    signals: NDArray[np.float64]
    mixing: NDArray[np.float64]
    centres: NDArray[np.float64]
    units: NDArray[np.float64]
    axes: NDArray[np.float64]

    @classmethod
    def of(cls, channels: NDArray[np.float64], sigma: NDArray[np.float64]) -> Components:
        flat = channels.reshape(len(channels), -1)
        low, high = flat.min(axis=1) / 2, flat.max(axis=1) / 2  # halved first, so that nothing overflows
        units = np.maximum(sigma, 2 * np.where(sigma > 0, _FAINTEST, _NOISELESS) * (high - low))
        units[units == 0] = 1
        white = (flat - (low + high)[:, None]) / units[:, None]
        axes = np.ones((1, 1))
        if len(white) > 1:
            detail = np.diff(white)
            axes = np.linalg.eigh(detail @ detail.T)[1][:, ::-1]
            white = axes.T @ white
        return cls(white.reshape(channels.shape), sigma[:, None] * axes, low + high, units, axes)

    def like(self, channels: NDArray[np.float64]) -> Components:
        """Another signal, taken through the same steps."""
        white = (channels.reshape(len(channels), -1) - self.centres[:, None]) / self.units[:, None]
        return dataclasses.replace(self, signals=(self.axes.T @ white).reshape(channels.shape))

    def coefficients(self, transform: Transform) -> list[Coefficients]:
        """Each component's coefficients, in JAX's working precision."""
        working = jnp.result_type(float)
        precision = working if np.abs(self.signals).max() < _FLOAT32_RANGE else np.float64
        transformed = (transform.forward(signal.astype(precision), sigma=1.0) for signal in self.signals)
        return [c.replace(values=c.values.astype(working, copy=False), unit=self.units.mean()) for c in transformed]

    def mix(self, changes: list[NDArray]) -> NDArray[np.float64]:
        """The channels' change, from each component's."""
        return np.einsum("ck,k...->c...", self.mixing, np.array(changes, np.float64))

    def mix_variances(self, variances: list[NDArray]) -> NDArray[np.float64]:
        """The channels' standard deviations, from each component's variance."""
        scale = np.abs(self.mixing).max() or 1.0  # sigma^2 itself may overflow
        return scale * np.sqrt(np.einsum("ck,k...->c...", (self.mixing / scale) ** 2, np.array(variances)))
