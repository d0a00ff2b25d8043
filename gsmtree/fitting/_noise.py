"""The noise that all the signals of a collection share: as it was given, or as it is measured in some of them."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._collection import Member
from gsmtree.signals import Correlated, Noise, NoiseWarning, Poisson, as_noise, estimate_sigma
from gsmtree.signals._blind import blind_noise
from gsmtree.signals._curve import Curve
from gsmtree.signals._noise_kinds import with_read_noise
from gsmtree.signals._noise_parts import curves_of

# The noise is measured in at most so many signals, and by number of axes in at most this side of each.
_MOST_SIGNALS = 16
_LONGEST_SIDE = {1: 2**16, 2: 512}


@dataclass(frozen=True)
class SharedNoise:
    """A collection's noise, and the map that makes it even.

    Attributes
    ----------
    noise
        Its whole description.
    curve
        Its level by brightness, for stabilising.
    pivot
        A typical brightness. The map has the value `pivot` and the slope 1 there, so the signals keep their units.
    """

    noise: Noise
    curve: Curve
    pivot: float

    @classmethod
    def of(cls, members: Sequence[Member], noise: Noise | str, sigma: float | None) -> SharedNoise:
        """Complete a `noise` that `checked_noise` has let through."""
        if members[0].is_on_tree:
            raise ValueError(f"noise must be left out for Coefficients, which carry their own, got {noise!r}")
        sample = _side_by_side(members)
        if isinstance(noise, Poisson):
            noise.stabilised(sample, sigma or 0.0)  # it refuses values that are under the offset
            noise = with_read_noise(noise, sigma or 0.0)
        elif isinstance(noise, Correlated):
            noise = Noise(estimate_sigma(sample, noise=noise) if sigma is None else sigma, spectrum=noise)
        elif isinstance(noise, str):
            noise = _measured(sample)
        return cls(noise, curves_of(noise, 1)[0].for_stabilising(), float(np.nanmean(sample)))

    @property
    def sigma(self) -> float:
        """The noise's level after the map."""
        return float(self.curve.std(np.array(self.pivot))) if self.noise.sigma.any() else 0.0

    def evened(self, signal: NDArray) -> NDArray:
        """The signal, with noise that no longer depends on its brightness."""
        if self.curve.is_constant:
            return signal
        return self.pivot + self.sigma * (self.curve.stabilised(signal) - self.curve.stabilised(np.array(self.pivot)))


def checked_noise(noise: Noise | str | None, sigma: float | None) -> Noise | str | None:
    """Check `noise`, by itself and with `sigma`, before any file is read."""
    kind = as_noise(noise)
    if isinstance(kind, Correlated) and sigma == 0:
        raise ValueError("sigma must give the level of Correlated noise, or be None to estimate it; got 0")
    if kind is None or isinstance(kind, Poisson | Correlated):
        return kind
    if sigma:
        raise ValueError(f"sigma must be left out with noise={noise!r}, which has its own level; got {sigma!r}")
    if isinstance(kind, Noise) and (kind.channels not in (None, 1) or kind.field is not None):
        raise ValueError(
            "noise must describe one channel, alike in every place, as a fit takes each channel or the luma by "
            f"itself; got {kind!r}; pass noise='auto' to measure it in what is fitted"
        )
    return kind


def _measured(sample: NDArray) -> Noise:
    noise, doubt, _ = blind_noise(sample[None], mosaic=False, with_grain=True)
    if noise.field is not None:
        doubt = (
            "the noise's level differs between the signals or their parts, and the fit takes it to be even; if it is "
            "white, pass sigma=None in place of noise, to estimate it in each signal"
        )
        noise = Noise(estimate_sigma(sample))
    if doubt is not None:
        warnings.warn(doubt, NoiseWarning, stacklevel=4)
    return noise


def _side_by_side(members: Sequence[Member]) -> NDArray:
    """The first few signals as one, with gaps between them. Their order is as good as random."""
    longest = _LONGEST_SIDE[len(members[0].shape)]
    crops = []
    for member in members[:_MOST_SIGNALS]:
        starts = [max(side - longest, 0) // 2 for side in member.shape]
        crops.append(member.load()[tuple(slice(start, start + longest) for start in starts)])

    largest = np.max([crop.shape for crop in crops], axis=0)
    padded = []
    for crop in crops:
        widths = [(0, 4), *((0, most - side) for most, side in zip(largest[1:], crop.shape[1:], strict=True))]
        padded.append(np.pad(crop, widths, constant_values=np.nan))
    return np.concatenate(padded)
