"""The noise of one signal, measured with nothing else to go by."""

from typing import NamedTuple

import numpy as np
import scipy.ndimage
from jaxtyping import Bool, Float

from gsmtree.signals._clipping import piled_ends
from gsmtree.signals._curve import Curve
from gsmtree.signals._gaps import interpolated
from gsmtree.signals._grain import floor_of, in_units_of
from gsmtree.signals._grain_spectrum import PATCH_SIDES, Sources, sources_of
from gsmtree.signals._noise import Noise
from gsmtree.signals._noise_estimate import channel_sigma
from gsmtree.signals._noise_kinds import Correlated
from gsmtree.signals._patches import Patches
from gsmtree.signals._spectrum import ring_mean
from gsmtree.signals._white import White, white_noise

_Channels = Float[np.ndarray, "channels *sides"]


class Scaled(NamedTuple):
    """The channels that have noise, each brought to the range from -1 to 1, so that no square overflows."""

    channels: _Channels
    centres: Float[np.ndarray, "channels"]
    units: Float[np.ndarray, "channels"]
    has_noise: Bool[np.ndarray, "all_channels"]

    @classmethod
    def of(cls, channels: _Channels, has_noise: Bool[np.ndarray, "all_channels"]) -> "Scaled":
        scaled = channels[has_noise]
        flat = scaled.reshape(len(scaled), channels[0].size)
        half_low = np.nanmin(flat, axis=1) / 2
        half_high = np.nanmax(flat, axis=1) / 2
        centres = half_low + half_high
        units = half_high - half_low
        flat -= centres[:, None]
        flat /= units[:, None]
        return cls(flat.reshape(scaled.shape), centres, units, has_noise)

    def noise(
        self,
        curves: list[Curve],
        mixing: Float[np.ndarray, "channels sources"] | None = None,
        spectra: Float[np.ndarray, "sources *grid"] | None = None,
        field: Float[np.ndarray, "*cells"] | None = None,
    ) -> Noise:
        """The noise of all the channels in their own units, from what was measured in these."""
        count = len(self.has_noise)
        knots = max(len(curve.knots) for curve in curves)
        sigma = np.zeros((count, knots))
        brightness = np.tile(np.arange(knots, dtype=float), (count, 1))
        for c, curve, centre, unit in zip(np.flatnonzero(self.has_noise), curves, self.centres, self.units, strict=True):
            places = _with_more_knots(curve.brightness, knots)
            sigma[c] = unit * curve.std(places)
            brightness[c] = centre + unit * places

        if mixing is not None and count > 1:
            # A channel without noise needs a row, and any will do.
            rows, mixing = mixing, np.ones((count, mixing.shape[1]))
            mixing[self.has_noise] = rows
        return Noise(
            sigma if knots > 1 else sigma[:, 0],
            brightness=brightness if knots > 1 else None,
            spectrum=None if spectra is None else [Correlated(spectrum) for spectrum in spectra],
            mixing=mixing if count > 1 else None,
            field=field,
        )

    def white(self, white: White) -> Noise:
        mixing = None if white.correlation is None else Noise(1, correlation=white.correlation).mixing
        return self.noise(white.curves, mixing, field=white.field)

    def grain(self, curves: list[Curve], sources: Sources) -> Noise:
        """The curves need be right only up to a factor, which the sources' power gives."""
        variances = sources.spectra.reshape(len(sources.spectra), -1).mean(axis=1)
        mixing = sources.mixing * np.sqrt(variances)
        curves = [curve.times(np.linalg.norm(row)) for curve, row in zip(curves, mixing, strict=True)]
        return self.noise(curves, mixing, sources.spectra)


class Grain(NamedTuple):
    """What `Scaled.grain` takes; and the share of the patches that hold nothing else."""

    curves: list[Curve]
    sources: Sources
    quiet_share: float


def grain_of(channels: _Channels) -> Grain | None:
    """Measure scaled channels. It is None if they have too few quiet patches."""
    if np.isnan(channels).any():
        channels = np.stack([_with_specks_filled(channel) for channel in channels])
    ends = [[value for value, _, _ in piled_ends(channel)] for channel in channels]

    def patches_of(side: int) -> Patches:
        patches = Patches.of(channels, side)
        shares = [patches.at(c, value).mean(axis=1) for c, values in enumerate(ends) for value in values]
        unclipped = np.max([np.zeros(len(patches)), *shares], axis=0) < _MOST_CLIPPED_SHARE
        return patches.where(unclipped) if unclipped.sum() > _LEAST_UNCLIPPED_SHARE * len(patches) else patches

    side = PATCH_SIDES[channels.ndim - 1][0]
    smallest = patches_of(side)
    floor = floor_of(smallest)
    if floor is None:
        return None
    smallest = in_units_of(floor.curves, smallest)
    sources = sources_of(smallest, floor.quiet, lambda side: in_units_of(floor.curves, patches_of(side)), True)
    return Grain(floor.curves, sources, float(floor.quiet.mean()))


_MOST_CLIPPED_SHARE = 0.2
_LEAST_UNCLIPPED_SHARE = 0.1


def _with_specks_filled(channel: Float[np.ndarray, "*sides"]) -> Float[np.ndarray, "*sides"]:
    """Scattered gaps would leave no patch whole, so those that are narrow are interpolated."""
    gaps = np.isnan(channel)
    wide = scipy.ndimage.binary_opening(gaps, np.ones((3,) * gaps.ndim, bool))
    return np.where(wide, np.nan, interpolated(channel))


def _with_more_knots(knots: Float[np.ndarray, "knots"], count: int) -> Float[np.ndarray, "count"]:
    """The same curve needs these knots, when all channels must have so many."""
    if len(knots) == 1:
        return np.linspace(-1, 1, count)
    return np.concatenate([knots[:-2], np.linspace(knots[-2], knots[-1], count - len(knots) + 2)])
