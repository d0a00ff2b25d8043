"""The second stage of `effort="high"`, which finds the repeating patterns that a tree is too local to see.

It takes the noisy components y of an image and any model's first estimate x of them. A round

1. groups like patches (`_matching`), judged on the strongest component;
2. filters each component's groups (`_group_filter`), with the latest estimate in place of the truth;
3. shrinks the change from x, band by band, by the factor e / (e + threshold), where e is the local
   energy of the change. A faint change is mostly noise that the filter let through; a strong one is
   a pattern that the tree missed.

A blend of patches commutes with a convolution. So correlated noise is whitened first, with y and x,
and the change is given the noise's spectrum again at the end. Only a part of it is kept there: one blend
serves all frequencies, and suits them less well the more their noise differs.

`benchmarks/repeats.py` chooses the constants.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.ndimage
from jaxtyping import Float

from gsmtree.denoising._group_filter import filtered
from gsmtree.denoising._matching import Image, Matching, matched_groups

# From a grid's shape to the power spectrum on it, for noise of variance 1.
Power = Callable[[tuple[int, ...]], Image]


@dataclass(frozen=True)
class Round:
    """One round's constants.

    Attributes
    ----------
    matching
        How patches are grouped.
    noisy_share
        They are compared in the latest estimate, moved this share of the way to the noisy image,
        which still has the detail that the estimate lost.
    ridge
        That of the group filter.
    """

    matching: Matching
    noisy_share: float
    ridge: float


@dataclass(frozen=True)
class Settings:
    """The rounds, and the thresholds of the fine, middle and coarse bands in units of the noise's variance."""

    rounds: tuple[Round, ...]
    thresholds: tuple[float, float, float]


WEAK_NOISE = Settings(
    rounds=(
        Round(Matching(side=7, members=56, stride=5, radius=36, discount=0.75, penalty=0.01), 0.45, ridge=1.6),
        Round(Matching(side=7, members=64, stride=4, radius=36, discount=0.75, penalty=0.01), 0.45, ridge=1.0),
    ),
    thresholds=(0.006, 0.0003, 0.0007),
)
STRONG_NOISE = Settings(
    rounds=(
        Round(Matching(side=11, members=72, stride=7, radius=48, discount=0.75, penalty=0.003), 0.42, ridge=0.8),
        Round(Matching(side=9, members=72, stride=6, radius=48, discount=0.75, penalty=0.005), 0.33, ridge=1.3),
    ),
    thresholds=(0.002, 0.0003, 0.003),
)

# Noise counts as strong where the first estimate's `contrast` is under this.
_LEAST_CONTRAST = 0.25

# In pixels, the deviations of Gaussians: two that part the bands, and the window of their local energy.
_BAND_BLURS = (0.7, 3.0)
_ENERGY_BLUR = 6.0

# Of correlated noise's spectrum, whose mean is 1. Whitening takes it to be at least the first, so as not to blow up a
# band that has no noise. A change gets back at most the second, as at a peak it is mostly noise that got through.
_LEAST_POWER = 0.2
_MOST_POWER = 3.0

# The share of the change that is kept in correlated noise. It rises to 1 as the spectrum flattens.
_LEAST_SHARE = 0.5

# The image is mirrored by so many pixels before it is whitened, so that its opposite edges do not meet.
_MARGIN = 32


def changes_from_repeats(
    noisy: Sequence[Image], first: Sequence[Image], powers: Sequence[Power] | None = None
) -> list[Image]:
    """What to add to the first estimate of each component.

    Parameters
    ----------
    noisy, first
        The components, strongest first, in units of their noise; and their first estimates.
    powers
        Each component's noise spectrum, or None for white noise.
    """
    if powers is None:
        return changes_in_white_noise(noisy, first, _settings_for(first[0]))

    shape = tuple(scipy.fft.next_fast_len(side + 2 * _MARGIN, real=True) for side in first[0].shape)
    spectra = [power(shape) for power in powers]
    whiteners = [np.maximum(spectrum, _LEAST_POWER) ** -0.5 for spectrum in spectra]
    white_noisy = list(map(_convolved, noisy, whiteners))
    white_first = list(map(_convolved, first, whiteners))
    changes = changes_in_white_noise(white_noisy, white_first, _settings_for(white_first[0]))
    return list(map(_unwhitened, changes, spectra))


def changes_in_white_noise(noisy: Sequence[Image], first: Sequence[Image], settings: Settings) -> list[Image]:
    """Run the rounds. An image that is too small to fill their groups is not changed."""
    changes = [np.zeros(x.shape) for x in first]
    if not all(this.matching.fits(first[0].shape) for this in settings.rounds):
        return changes

    for this in settings.rounds:
        strongest = first[0] + changes[0]
        groups = matched_groups(strongest + this.noisy_share * (noisy[0] - strongest), this.matching)
        for k, (y, x) in enumerate(zip(noisy, first, strict=True)):
            blended = filtered(y, x + changes[k], groups, this.matching.side, this.ridge)
            changes[k] = _shrunk(blended - x, settings.thresholds)
    return changes


def explained_variance(change: Image) -> Image:
    """The change's local energy. By the law of total variance, a better posterior mean has that much less error."""
    energy: Image = scipy.ndimage.gaussian_filter(np.square(change, dtype=np.float32), _ENERGY_BLUR)
    return energy


def contrast(image: Image) -> float:
    """The root mean square of what the coarser blur takes out of an image."""
    return float(np.std(image - scipy.ndimage.gaussian_filter(image, _BAND_BLURS[-1])))


def _settings_for(first: Image) -> Settings:
    """In strong noise it takes larger patches to tell patterns apart."""
    return STRONG_NOISE if contrast(first) < _LEAST_CONTRAST else WEAK_NOISE


def _shrunk(change: Image, thresholds: tuple[float, float, float]) -> Image:
    smooth, smoother = (scipy.ndimage.gaussian_filter(change, blur) for blur in _BAND_BLURS)
    bands = change - smooth, smooth - smoother, smoother

    result = np.zeros_like(change)
    for band, threshold in zip(bands, thresholds, strict=True):
        energy = scipy.ndimage.gaussian_filter(band**2, _ENERGY_BLUR)
        result += band * energy / (energy + threshold)
    return result


def _unwhitened(change: Image, spectrum: Float[np.ndarray, "more_rows more_columns"]) -> Image:
    share = max(1 / float(np.mean(spectrum**2)), _LEAST_SHARE)
    return share * _convolved(change, np.sqrt(np.clip(spectrum, _LEAST_POWER, _MOST_POWER)))


def _convolved(image: Image, response: Float[np.ndarray, "more_rows more_columns"]) -> Image:
    """The image, mirrored at its edges, through the filter that has this response on a larger grid."""
    rows, columns = image.shape
    margins = [(_MARGIN, wide - side - _MARGIN) for wide, side in zip(response.shape, image.shape, strict=True)]
    spectrum = scipy.fft.rfft2(np.pad(image, margins, mode="symmetric"))
    result: Image = scipy.fft.irfft2(spectrum * response[:, : spectrum.shape[1]], response.shape)
    return result[_MARGIN : _MARGIN + rows, _MARGIN : _MARGIN + columns]
