"""The spectrum of grain, from the periodograms of the patches that have least texture.

Small patches are often free of texture, but cannot see the low frequencies, where most of a camera's
colour noise lies. So each range of frequencies is measured in the smallest patches that resolve it.

Patches that are chosen for being quiet have less than their share of the noise. But in stationary
Gaussian noise, the even and odd parts of a patch are independent. So each chooses the patches in which
the other is measured.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.ndimage
from jaxtyping import Bool, Complex, Float

from gsmtree.signals._patches import Patches
from gsmtree.signals._processed import excesses_over_floors, typical_spectra
from gsmtree.signals._spectrum import radius_of, ring_mean
from gsmtree.signals._texture import without_texture

_Spectra = Float[np.ndarray, "sources *grid"]
_Transforms = Complex[np.ndarray, "channels patches *frequencies"]

# By number of axes: the sides of the patches, and that of the grid on which the spectrum is kept.
PATCH_SIDES = {1: (64, 256), 2: (16, 32, 64)}
_GRID_SIDE = {1: 512, 2: 128}

# In cycles a patch. The window and the removal of a plane disturb what is lower.
_LOWEST_RESOLVED = 1.9

# By number of axes, in cycles a patch: texture is judged under this frequency.
_TEXTURE_UNDER = {1: 12, 2: 5}

# The quiet patches are at least this share of all, and this count. Others join them that have up to so
# many times their power.
_LEAST_QUIET_SHARE = 0.05
_FEWEST_QUIET = 8
_QUIET_POWER = 1.5

_LOWER_BAND = 1 / 5  # in cycles a sample
_DETAIL_DEGREES = range(5, 11)
_COSINE_OF_LUMA = 0.8

_LEAST_VARIANCE = 1e-9  # of a source, in channels whose noise has a variance of about 1


class Sources(NamedTuple):
    """Independent sources of noise. The channels hold `mixing` times them."""

    mixing: Float[np.ndarray, "channels sources"]
    spectra: _Spectra


def sources_of(smallest: Patches, quiet: Bool[np.ndarray, "patches"], patches_of: Callable[[int], Patches]) -> Sources:
    """Measure the noise in patches, whose details have been divided by the noise's level at their brightness.

    `quiet` marks those of the smallest that hold little but noise. `patches_of` gives those of a larger side.
    """
    side, *larger_sides = PATCH_SIDES[len(smallest.shape)]
    mixing = _mixing(smallest.where(quiet))
    unmixing = np.linalg.inv(mixing).astype(np.float32)

    def transforms_of(patches: Patches) -> _Transforms:
        return np.tensordot(unmixing, _windowed_transforms(patches), 1)

    transforms = transforms_of(smallest)
    floors = np.stack([_quiet_periodogram(source) for source in transforms])

    spectra = np.stack([_on_grid(floor) for floor in floors])
    radius = radius_of(spectra.shape[1:])
    for larger_side in larger_sides:
        patches = patches_of(larger_side)
        if len(patches) < _FEWEST_QUIET:
            break
        # The larger patches take over, across the smaller ones' lowest resolved cycle.
        weight = np.clip(_LOWEST_RESOLVED + 1 - radius * side, 0, 1)
        larger = np.stack([_on_grid(_quiet_periodogram(source)) for source in transforms_of(patches)])
        spectra += weight * (larger - spectra)
        side = larger_side

    lowest = _LOWEST_RESOLVED / side
    are_chroma = _are_chroma(mixing, smallest)
    for k, is_chroma in enumerate(are_chroma):
        S = without_texture(spectra[k], lowest, is_chroma)
        spectra[k] = np.where(radius < lowest, ring_mean(S, 1.15 * lowest), S)  # level, where nothing is resolved

    excesses = excesses_over_floors(np.abs(transforms) ** 2, floors, are_chroma)
    return Sources(mixing, typical_spectra(spectra, excesses, are_chroma))


def _windowed_transforms(patches: Patches) -> _Transforms:
    """The Fourier transforms, under a Hann window, of the patches less their planes.

    White noise keeps its power. The phase is that at the patch's centre, so a transform's real part is
    that of the patch's even part.
    """
    side = patches.shape[0]
    ndim = len(patches.shape)
    hann = np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2
    window = functools.reduce(np.multiply.outer, [hann / np.linalg.norm(hann)] * ndim)
    phase = functools.reduce(np.multiply.outer, [np.exp(1j * np.pi * (side - 1) * scipy.fft.fftfreq(side))] * ndim)

    slopes = patches.polynomials(range(1, 2))
    residuals = (patches.details - patches.details @ slopes.T @ slopes) * window.ravel()
    residuals = residuals.astype(np.float32).reshape(*patches.means.shape, *patches.shape)
    return scipy.fft.fftn(residuals, patches.shape) * phase.astype(np.complex64)


def _mixing(quiet: Patches) -> Float[np.ndarray, "channels sources"]:
    """The sources that are uncorrelated both in the lower frequencies and in all, such as luma and chroma."""
    transforms = _windowed_transforms(quiet)
    radius = radius_of(quiet.shape)
    resolved = radius * len(radius) > _LOWEST_RESOLVED

    def covariance(band: Bool[np.ndarray, "*frequencies"]) -> Float[np.ndarray, "channels channels"]:
        values = transforms[:, :, band].reshape(len(transforms), -1).astype(complex)
        return (values @ values.conj().T).real / values.shape[1] + _LEAST_VARIANCE * np.eye(len(values))

    _, unmixing = scipy.linalg.eigh(covariance(resolved & (radius < _LOWER_BAND)), covariance(resolved))
    return np.linalg.inv(unmixing.T)


def _are_chroma(mixing: Float[np.ndarray, "channels sources"], patches: Patches) -> Bool[np.ndarray, "sources"]:
    """Which sources lie well off the colour of an image's own detail, and so hold little of its texture."""
    if len(patches.shape) == 1:
        return np.zeros(len(mixing), bool)
    detail = patches.details @ patches.polynomials(_DETAIL_DEGREES).T
    detail /= (np.square(detail).mean(axis=(0, 2), keepdims=True) + _LEAST_VARIANCE) ** 0.25  # so no edge rules
    detail = detail.reshape(len(detail), -1)
    _, weakest_first = np.linalg.eigh(detail @ detail.T)
    cosines = np.abs(weakest_first[:, -1] @ mixing) / np.linalg.norm(mixing, axis=0)
    return cosines < min(_COSINE_OF_LUMA, cosines.max())


def _quiet_periodogram(transforms: Complex[np.ndarray, "patches *frequencies"]) -> Float[np.ndarray, "*frequencies"]:
    """The mean power of the even parts whose odd parts are quiet, plus that of the reverse."""
    radius = radius_of(transforms.shape[1:])
    band = (radius > 0) & (radius * len(radius) < _TEXTURE_UNDER[radius.ndim])
    even = transforms.real**2
    odd = transforms.imag**2
    fewest = min(max(_FEWEST_QUIET, int(_LEAST_QUIET_SHARE * len(transforms))), len(transforms))

    power = np.full(radius.shape, _LEAST_VARIANCE)
    for judged, measured in (even, odd), (odd, even):
        low = judged[:, band]
        scores = (low / (np.quantile(low, 0.3, axis=0) + _LEAST_VARIANCE)).mean(axis=1)
        quiet = scores <= _QUIET_POWER * np.sort(scores)[fewest - 1]
        power += measured[quiet].mean(axis=0)
    return power


def _on_grid(spectrum: Float[np.ndarray, "*frequencies"]) -> Float[np.ndarray, "*grid"]:
    """Interpolate the log power onto the finer grid."""
    side = _GRID_SIDE[spectrum.ndim]
    places = np.indices((side,) * spectrum.ndim) * len(spectrum) / side
    return np.exp(scipy.ndimage.map_coordinates(np.log(spectrum), places, float, order=1, mode="grid-wrap"))
