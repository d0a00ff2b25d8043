"""Channels in the units in which their noise is measured, and the way from measurements to a `Noise`."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gsmtree.signals._curve import Curve
from gsmtree.signals._grain_spectrum import Sources
from gsmtree.signals._noise import Noise
from gsmtree.signals._noise_kinds import Correlated
from gsmtree.signals._white import White

_Channels = Float[np.ndarray, "channels *sides"]


class Scaled(NamedTuple):
    """The channels that have noise, each brought to the range from -1 to 1, so that no square overflows."""

    channels: _Channels
    centres: Float[np.ndarray, "channels"]
    units: Float[np.ndarray, "channels"]
    has_noise: Bool[np.ndarray, "all_channels"]
    mosaic: bool

    @classmethod
    def of(cls, channels: _Channels, has_noise: Bool[np.ndarray, "all_channels"], mosaic: bool) -> "Scaled":
        scaled = channels[has_noise]
        flat = scaled.reshape(len(scaled), channels[0].size)
        half_low = np.nanmin(flat, axis=1) / 2
        half_high = np.nanmax(flat, axis=1) / 2
        centres = half_low + half_high
        units = np.where(half_high > half_low, half_high - half_low, 1)
        flat -= centres[:, None]
        flat /= units[:, None]
        return cls(flat.reshape(scaled.shape), centres, units, has_noise, mosaic)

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
        noisy = np.flatnonzero(self.has_noise)
        for c, curve, centre, unit in zip(noisy, curves, self.centres, self.units, strict=True):
            places = _with_more_knots(curve.brightness, knots)
            sigma[c] = unit * curve.std(places)
            brightness[c] = centre + unit * places

        if mixing is not None and count > 1:
            # A channel without noise needs a row, and any will do.
            all_rows = np.ones((count, mixing.shape[1]))
            all_rows[self.has_noise] = mixing
            mixing = all_rows
        return Noise(
            sigma if knots > 1 else sigma[:, 0],
            brightness=brightness if knots > 1 else None,
            spectrum=None if spectra is None else [Correlated(spectrum) for spectrum in spectra],
            mixing=mixing if count > 1 else None,
            field=field,
            mosaic=self.mosaic,
        )

    def white(self, white: White) -> Noise:
        mixing = None if white.correlation is None else Noise(1, correlation=white.correlation).mixing
        return self.noise(white.curves, mixing, field=white.field)

    def grain(self, curves: list[Curve], sources: Sources) -> Noise:
        """The curves need be right only up to a factor, which the sources' power gives."""
        variances = sources.spectra.reshape(len(sources.spectra), -1).mean(axis=1)
        mixing = sources.mixing * np.sqrt(variances)
        curves = [curve.times(float(np.linalg.norm(row))) for curve, row in zip(curves, mixing, strict=True)]
        return self.noise(curves, mixing, sources.spectra)


def _with_more_knots(knots: Float[np.ndarray, "knots"], count: int) -> Float[np.ndarray, "count"]:
    """The same curve needs these knots, when all channels must have so many."""
    if len(knots) == 1:
        return np.linspace(-1, 1, count)
    return np.concatenate([knots[:-2], np.linspace(knots[-2], knots[-1], count - len(knots) + 2)])
