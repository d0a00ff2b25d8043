"""The prior's side of the problem: a model's denoiser, for signals in the units of a `Measurement`."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from gsmtree.denoising._estimate import Channels, Method, PerChannel, over_samples
from gsmtree.denoising._gaussian import GaussianEstimate
from gsmtree.denoising._linearised import LinearisedDenoiser
from gsmtree.operators._operator import Unknowns
from gsmtree.restoring._measurement import ByChannel
from gsmtree.signals._signal import denoised_sides

# A denoiser is linear if it takes this many times as much off this many times the signal, to within the tolerance.
_TRIAL_FACTOR = 8.0
_LINEAR_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Denoiser:
    """The estimate D(r, s) of a signal, from a copy r that has white noise of deviation s.

    Attributes
    ----------
    method
        How to denoise.
    units
        What each channel is multiplied by to be in the user's units, which a model's parameters have too.
    clean
        The clean signal in those units, if the model is an oracle.
    """

    method: Method
    units: PerChannel
    clean: Channels | None = None

    def __call__(self, r: Unknowns, s: ByChannel) -> Unknowns:
        return self.in_own_units(self.estimate(r, s).mean).reshape(r.shape)

    def estimate(self, r: Unknowns, s: ByChannel) -> GaussianEstimate:
        """All that the model says of r, in the user's units."""
        return GaussianEstimate(self.method, self.in_users_units(r), s * self.units, self.clean)

    def linearised(self, r: Unknowns, s: ByChannel, most_gain: float) -> LinearisedDenoiser:
        """The linear denoiser that has this one's posterior variances at r."""
        return LinearisedDenoiser(self.estimate(r, s), self.units, most_gain)

    def for_many_passes(self, shifts: int) -> Denoiser:
        """With fewer shifts, and without tuning, which would let the iteration drift where there are no data."""
        method = self.method.with_fewer_shifts()
        model = method.model._for_many_passes()
        transform = method.transform._with_shifts(shifts)
        return dataclasses.replace(self, method=dataclasses.replace(method, model=model, transform=transform))

    def with_fewer_shifts(self) -> Denoiser:
        """Still tuned, for one step between the many and the last."""
        return dataclasses.replace(self, method=self.method.with_fewer_shifts())

    def is_linear(self, r: Unknowns, s: ByChannel, x: Unknowns) -> bool:
        """Whether the prior is Gaussian. x is D(r, s)."""
        removed = r - x
        removed_from_more = r - self(_TRIAL_FACTOR * r, s) / _TRIAL_FACTOR
        return bool(np.linalg.norm(removed_from_more - removed) < _LINEAR_TOLERANCE * np.linalg.norm(removed))

    def in_users_units(self, x: Unknowns) -> Channels:
        """The signal as the layers of denoising take it, too."""
        return (x * over_samples(self.units, x)).reshape(len(x), *denoised_sides(x.shape[1:]))

    def in_own_units(self, channels: Channels) -> Channels:
        return channels / over_samples(self.units, channels)
