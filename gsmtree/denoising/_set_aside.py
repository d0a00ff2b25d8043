"""The estimate of a signal whose no-data values were set aside, so that they spoil nothing else."""

import dataclasses

import numpy as np
from jaxtyping import Bool

from gsmtree.denoising._chosen_noise import Request
from gsmtree.denoising._estimate import Channels, Draws, Estimate, Generators, Maps
from gsmtree.signals import Correlated, Noise, Signal, absurd_values
from gsmtree.signals._absurd import NEGLIGIBLE_SIGMA

Mask = Bool[np.ndarray, "channels *sides"]


def without_absurd_samples(signal: Signal, request: Request) -> tuple[Signal, Mask | None]:
    """The signal with NaN for each value that stands for no data; and where those are, or None if nowhere."""
    absurd = _absurd_samples(signal.channels, request)
    if absurd is None:
        return signal, None
    return dataclasses.replace(signal, channels=np.where(absurd, np.nan, signal.channels)), absurd


def _absurd_samples(channels: Channels, request: Request) -> Mask | None:
    kind, sigmas = request
    if sigmas is None:
        # An absurd value would inflate an estimate of the noise, which must not then excuse it.
        sigmas = np.full(len(channels), NEGLIGIBLE_SIGMA)
    if isinstance(kind, Noise) and not isinstance(kind, Correlated):
        sigmas = sigmas + kind.sigma.max()

    values_by_channel = []
    for channel, sigma in zip(channels, sigmas, strict=True):
        # A channel without noise is not changed, so nothing in it needs setting aside.
        values = absurd_values(channel, sigma) if sigma > 0 else np.zeros(0)
        values_by_channel.append(values)
    if not any(values.size for values in values_by_channel):
        return None

    pairs = zip(channels, values_by_channel, strict=True)
    return np.stack([np.isin(channel, values) for channel, values in pairs])


class SetAsideEstimate(Estimate):
    """The layer that puts back the samples that were set aside, as they were and with no error bar.

    Parameters
    ----------
    others
        The estimate of the signal with gaps in those places.
    channels : (channels, *sides)
        The signal as it was given.
    set_aside : (channels, *sides)
        True at those samples.
    """

    def __init__(
        self,
        others: Estimate,
        channels: Channels,
        set_aside: Mask,
    ) -> None:
        self._others = others
        self._set_aside = set_aside
        self.mean = np.where(set_aside, channels, others.mean)
        self.reports = others.reports

    def std(self) -> Channels:
        return np.where(self._set_aside, 0, self._others.std())

    def errors(self, generators: Generators) -> Draws:
        return np.where(self._set_aside, 0, self._others.errors(generators))

    def premultiplier(self) -> Maps | None:
        return self._others.premultiplier()
