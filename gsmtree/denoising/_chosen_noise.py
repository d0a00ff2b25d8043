"""The noise that a call removes: as it was given, as it is measured, or some of each."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gsmtree.denoising._estimate import Channels, PerChannel, over_samples
from gsmtree.signals import Correlated, Noise, Poisson, Signal, as_noise, sigma_by_channel
from gsmtree.signals._blind import blind_noise
from gsmtree.signals._clipping import ClippedEnd, clipped_ends
from gsmtree.signals._mosaic import is_mosaic, to_sites
from gsmtree.signals._noise_estimate import channel_sigma
from gsmtree.signals._noise_kinds import with_read_noise
from gsmtree.signals._noise_parts import channels_for, curves_of, typical_sigmas

# An end is clipped if the sigma that it implies is within this factor of the noise's own.
_CLIPPING_TOLERANCE = 1.6

# Stabilised photon noise should be within this factor of 1. Under so many photons it is rightly weaker.
_GAIN_TOLERANCE = 2.0
_FEWEST_PHOTONS = 4
_FEWEST_SAMPLES_FOR_GAIN = 500


class Request(NamedTuple):
    """What the caller said of the noise. "default" is for neither `sigma` nor `noise`, and None is white noise."""

    kind: Noise | Literal["auto", "default"] | None
    sigmas: PerChannel | None

    @classmethod
    def of(cls, signal: Signal, sigma: ArrayLike | None, noise: Noise | str | None) -> "Request":
        """Check the two arguments, by themselves and together."""
        kind = as_noise(noise)
        if sigma is None:
            return cls("default" if noise is None else kind, None)
        if kind is not None and not isinstance(kind, Poisson | Correlated):
            how = "measures" if kind == "auto" else "holds"
            raise ValueError(f"sigma must be left out with noise={noise!r}, which {how} the level too; got {sigma!r}")
        return cls(kind, sigma_by_channel(signal, sigma))


class ChosenNoise(NamedTuple):
    """The noise in a signal.

    Attributes
    ----------
    noise
        Its whole description.
    channels
        The signal's channels as that counts them, which for a mosaic are its sites.
    sigmas
        The level to report for each of them. For `Poisson` noise it is the read noise.
    clipped
        For each of them, the ends at which its noise is clipped.
    doubts
        A sentence for each warning.
    leaves_grain
        Whether the signal seems to have grain that `noise` does not describe.
    """

    noise: Noise
    channels: Channels
    sigmas: PerChannel
    clipped: list[list[ClippedEnd]]
    doubts: list[str]
    leaves_grain: bool = False


def chosen_noise(signal: Signal, request: Request, may_be_mosaic: bool) -> ChosenNoise:
    """Measure whatever the request leaves open."""
    kind, sigmas = request
    count = len(signal.channels)
    if isinstance(kind, Poisson):
        read_noise = np.zeros(count) if sigmas is None else sigmas
        noise = with_read_noise(kind, read_noise) if read_noise.any() else kind
        doubts = _doubts_about_photons(kind, signal.channels, read_noise)
        return ChosenNoise(noise, signal.channels, read_noise, [[]] * count, doubts)

    doubt = None
    leaves_grain = False
    if isinstance(kind, Correlated):
        noise = Noise(sigma_by_channel(signal, None, kind) if sigmas is None else sigmas, spectrum=kind)
    elif isinstance(kind, Noise):
        noise = kind
    else:
        mosaic = may_be_mosaic and (sigmas is None or bool(sigmas.any())) and is_mosaic(signal.channels)
        channels = to_sites(signal.channels) if mosaic else signal.channels
        if kind is None:
            levels = [channel_sigma(channel, None) for channel in channels] if sigmas is None else sigmas
            noise = Noise(levels, mosaic=mosaic)
        else:
            noise, doubt, leaves_grain = blind_noise(channels, mosaic, with_grain=kind == "auto")

    channels = channels_for(noise, signal)
    clipped = _clipped_ends(noise, channels)
    doubts = [] if doubt is None else [doubt]
    is_uneven = noise.brightness is not None or noise.field is not None
    if is_uneven and any(clipped):
        doubts.append(_doubt_about_clipping(clipped, channels.size))
        clipped = [[]] * len(channels)
    return ChosenNoise(noise, channels, typical_sigmas(noise, channels), clipped, doubts, leaves_grain)


def _doubts_about_photons(noise: Poisson, channels: Channels, read_noise: PerChannel) -> list[str]:
    """A sentence, if the noise is far from the size that the photons would give it, or is not white."""
    if channels[0].size < _FEWEST_SAMPLES_FOR_GAIN:
        return []
    stabilised = noise.stabilised(channels, over_samples(read_noise, channels))
    ratios = np.array([channel_sigma(channel, None) for channel in stabilised])
    is_bright = np.nanquantile(channels, 0.1) > noise.offset + _FEWEST_PHOTONS * noise.gain

    is_too_large = ratios > _GAIN_TOLERANCE
    is_too_small = is_bright & (ratios > 0) & (ratios < 1 / _GAIN_TOLERANCE)
    wrong = ratios[is_too_large | is_too_small]
    if wrong.size:
        return [
            f"the finest detail is {wrong[0]:.2g} times as large as photon noise with a gain of {noise.gain:g} would "
            "be; give the true gain, offset and read noise, or pass noise='auto' to measure the noise"
        ]
    if is_bright and blind_noise(stabilised, mosaic=False, with_grain=False).leaves_grain:
        return ["the noise looks grainy, but photon noise is white; pass noise='auto' to measure and remove all of it"]
    return []


def _clipped_ends(noise: Noise, channels: Channels) -> list[list[ClippedEnd]]:
    """The ends whose pile of samples this noise explains."""
    ends_by_channel = []
    for curve, channel in zip(curves_of(noise, len(channels)), channels, strict=True):
        ends = []
        for end in [] if curve.is_noiseless else clipped_ends(channel):
            sigma = curve.std(np.array(end.value + end.inward * end.sigma))
            if sigma / _CLIPPING_TOLERANCE < end.sigma < sigma * _CLIPPING_TOLERANCE:
                ends.append(end)
        ends_by_channel.append(ends)
    return ends_by_channel


def _doubt_about_clipping(clipped: list[list[ClippedEnd]], size: int) -> str:
    ends = [end for ends in clipped for end in ends]
    values = " and ".join(f"{value:g}" for value in sorted({end.value for end in ends}))
    return (
        f"{sum(end.samples for end in ends)} of {size} samples are clipped, at {values}; within about "
        f"{max(end.sigma for end in ends):.2g} of there the estimate is biased inward, and its error bars are too "
        "narrow; use data from before the clipping, or pass sigma if the noise there is white and of one level"
    )
