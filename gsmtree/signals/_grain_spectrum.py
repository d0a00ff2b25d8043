"""The spectrum of grain, from the periodograms of patches that hold nothing else.

Small patches are often free of texture, but cannot see the low frequencies, where most of a camera's
colour noise lies. So each range of frequencies is measured in the smallest patches that resolve it.

No patch is free of texture at the lowest frequencies. Noise is white noise that has been filtered, so
its spectrum levels off toward them, while a picture's goes on rising. A measured spectrum is therefore
made to rise less in each octave than in the one before.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.ndimage
from jaxtyping import Complex, Float

from gsmtree.signals._patches import Patches

_Spectra = Float[np.ndarray, "sources *grid"]
_Transforms = Complex[np.ndarray, "channels patches *frequencies"]

# By number of axes: the sides of the patches, and that of the grid on which the spectrum is kept.
PATCH_SIDES = {1: (64, 256), 2: (16, 32, 64)}
_GRID_SIDE = {1: 512, 2: 128}

# In cycles a patch. The window and the removal of a plane disturb what is lower.
_LOWEST_RESOLVED = 1.9

# A larger patch holds nothing but noise if it has at most so many times the power that is expected.
_QUIET_POWER = 1.5
_LEAST_QUIET_SHARE = 0.05
_FEWEST_QUIET = 8

# In cycles a sample: where the spectrum starts to be held. Then each octave's rise in log power is at
# most this fraction of the last one's.
_HELD_UNDER = 1 / 8
_LEVELLING = 0.6

_LEAST_VARIANCE = 1e-9  # of a source, in channels whose noise has a variance of about 1


class Sources(NamedTuple):
    """Independent sources of noise. The channels hold `mixing` times them."""

    mixing: Float[np.ndarray, "channels sources"]
    spectra: _Spectra


def sources_of(quiet: Patches, larger: Callable[[int], Patches], has_texture: bool) -> Sources:
    """Measure the noise in patches, whose details have been divided by the noise's level at their brightness.

    `quiet` are the smallest patches that hold nothing but noise. `larger` gives all those of a side.
    """
    ndim = len(quiet.shape)
    transforms = _windowed_transforms(quiet)
    mixing = _mixing(transforms)
    unmixing = np.linalg.inv(mixing)
    spectra = _on_grid(_periodograms(transforms, unmixing).mean(axis=1))

    radius = _radius(spectra.shape[1:])
    side = quiet.shape[0]
    for larger_side in PATCH_SIDES[ndim][1:]:
        patches = larger(larger_side)
        if len(patches) < _FEWEST_QUIET:
            break
        periodograms = _periodograms(_windowed_transforms(patches), unmixing)
        if has_texture:
            periodograms = _quiet_ones(periodograms, _level_under(spectra, _LOWEST_RESOLVED / side))

        # The larger patches take over, across the smaller ones' lowest resolved cycle.
        weight = np.clip(_LOWEST_RESOLVED + 1 - radius * side, 0, 1)
        spectra += weight * (_on_grid(periodograms.mean(axis=1)) - spectra)
        side = larger_side

    if has_texture:
        spectra = np.stack([_levelled(spectrum) for spectrum in spectra])
    return Sources(mixing, _level_under(spectra, _LOWEST_RESOLVED / side))


def ring_mean(spectrum: Float[np.ndarray, "*grid"], low: float, high: float) -> float:
    """The mean power between two frequencies, in cycles a sample."""
    radius = _radius(spectrum.shape)
    return float(spectrum[(low <= radius) & (radius < high)].mean())


def _windowed_transforms(patches: Patches) -> _Transforms:
    """The Fourier transforms, under a Hann window, of the patches less their planes. White noise keeps its power."""
    side = patches.shape[0]
    axes = tuple(range(-len(patches.shape), 0))
    hann = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2
    window = functools.reduce(np.multiply.outer, [hann / np.linalg.norm(hann)] * len(axes)).astype(np.float32)

    slopes = patches.polynomials(range(1, 2))
    residuals = (patches.details - patches.details @ slopes.T @ slopes).astype(np.float32)
    return scipy.fft.fftn(residuals.reshape(*patches.means.shape, *patches.shape) * window, axes=axes)


def _mixing(transforms: _Transforms) -> Float[np.ndarray, "channels sources"]:
    """The sources that are uncorrelated both in the lower frequencies and in all, such as luma and chroma."""
    radius = _radius(transforms.shape[2:])
    resolved = radius * len(radius) > _LOWEST_RESOLVED

    def covariance(band: np.ndarray) -> Float[np.ndarray, "channels channels"]:
        values = transforms[:, :, band].reshape(len(transforms), -1).astype(complex)
        return (values @ values.conj().T).real / values.shape[1] + _LEAST_VARIANCE * np.eye(len(values))

    _, unmixing = scipy.linalg.eigh(covariance(resolved & (radius < 1 / 5)), covariance(resolved))
    return np.linalg.inv(unmixing.T)


def _periodograms(
    transforms: _Transforms, unmixing: Float[np.ndarray, "sources channels"]
) -> Float[np.ndarray, "sources patches *frequencies"]:
    sources = np.tensordot(unmixing.astype(np.float32), transforms, 1)
    return sources.real**2 + sources.imag**2 + _LEAST_VARIANCE


def _quiet_ones(
    periodograms: Float[np.ndarray, "sources patches *frequencies"], expected: _Spectra
) -> Float[np.ndarray, "sources quiet *frequencies"]:
    """The patches whose power at the lower frequencies is near that of the quietest."""
    side = periodograms.shape[-1]
    every = (slice(None, None, expected.shape[-1] // side),) * (expected.ndim - 1)
    radius = _radius(periodograms.shape[2:])
    band = (radius > 0) & (radius < 1 / 4)
    scores = (periodograms[:, :, band] / expected[:, *every][:, None, band]).mean(axis=(0, 2))

    fewest = max(_FEWEST_QUIET, int(_LEAST_QUIET_SHARE * len(scores)))
    last_of_fewest = np.sort(scores)[fewest - 1]
    return periodograms[:, scores <= _QUIET_POWER * last_of_fewest]


def _on_grid(spectra: Float[np.ndarray, "sources *frequencies"]) -> _Spectra:
    """Interpolate the log power onto the finer grid."""
    ndim = spectra.ndim - 1
    places = np.indices((_GRID_SIDE[ndim],) * ndim) * spectra.shape[-1] / _GRID_SIDE[ndim]
    logs = [scipy.ndimage.map_coordinates(log, places, float, order=1, mode="grid-wrap") for log in np.log(spectra)]
    return np.exp(logs)


def _level_under(spectra: _Spectra, frequency: float) -> _Spectra:
    """Under a frequency, the spectra keep the power that they have just above it."""
    radius = _radius(spectra.shape[1:])
    return np.stack([np.where(radius < frequency, ring_mean(S, frequency, 1.3 * frequency), S) for S in spectra])


def _levelled(spectrum: Float[np.ndarray, "*grid"]) -> Float[np.ndarray, "*grid"]:
    """Lower each ring of frequencies that rises more than noise would. Its pattern of directions is kept."""
    centres = _HELD_UNDER * 2.0 ** np.arange(1, -3.5, -0.5)  # half an octave apart, falling
    measured = np.log([ring_mean(spectrum, centre / 1.25, centre * 1.25) for centre in centres])

    held = measured.copy()
    rise = max(measured[2] - measured[0], 0) / 2
    for k in range(3, len(centres)):
        rise *= _LEVELLING**0.5
        held[k] = min(measured[k], held[k - 1] + rise)
    return spectrum * np.exp(np.interp(_radius(spectrum.shape), centres[::-1], (held - measured)[::-1]))


@functools.lru_cache(maxsize=16)
def _radius(shape: tuple[int, ...]) -> Float[np.ndarray, "*shape"]:
    """The size of each frequency of a grid, in cycles a sample."""
    return np.sqrt(functools.reduce(np.add.outer, [scipy.fft.fftfreq(side) ** 2 for side in shape]))
