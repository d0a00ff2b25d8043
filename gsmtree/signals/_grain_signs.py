"""The signs that the floor of a signal's patches is grain, and not the quietest of its texture.

Noise is everywhere, so many patches lie at its floor and none far under it. A sensor's channels have
noise of their own, where texture is much the same in each. In a single channel less can be told: grain
is either faint and no stronger at low frequencies, or else it is Gaussian, which texture seldom is.
A camera that smooths or compresses its grain takes most of those signs away, and leaves faint specks.

The thresholds were set on clean photographs, on simulated cameras and on single frames of real ones.
"""

from typing import NamedTuple

import numpy as np

from gsmtree.signals._grain import COARSE_DEGREES, Floor
from gsmtree.signals._patches import Patches, orthonormal_polynomials

# By number of axes, the degrees of the polynomials that the slopes of a picture do not reach.
_DETAIL_DEGREES = {1: range(12, 64), 2: range(6, 31)}

_FEWEST_PATCHES = 150

# As fractions of the signal's range: grain that is worth a warning, and grain that is no longer faint.
_LEAST_SIZE = 0.014
_LEAST_SIZE_IN_COLOUR = 0.007
_FAINT_SIZE = 0.03

_LEAST_QUIET_SHARE = 0.25
_LEAST_QUIET_SHARE_IN_COLOUR = 0.07
_LEAST_QUIET_SHARE_IN_1D = 0.5
_WIDEST_FLOOR = 1.55
_MOST_COARSE = 6.0
_MOST_KURTOSIS = 3.25
_LEAST_CHROMA = 0.15
_LEAST_STREAKS = 2.2

# Of grain that has been smoothed or compressed.
_PROCESSED_SIZES = (0.009, 0.02)
_LEAST_PROCESSED_QUIET_SHARE = 0.18
_WIDEST_PROCESSED_FLOOR = 2.2
_MOST_PROCESSED_COARSE = 16.0
_KURTOSIS_OF_SPECKS = 4.0

# In a busy picture: the share of the patches that are quiet, and their `coarse` over that share.
_MOST_BUSY_QUIET_SHARE = 1 / 3
_LEAST_BUSY_COARSE = 100.0


class Signs(NamedTuple):
    """What the quiet patches are like.

    Attributes
    ----------
    size
        The root mean square of their detail, as a fraction of the signal's range.
    quiet_share
        Their share of all the patches.
    width
        How wide the floor is: the energy of the patch at the 20th centile over that at the 2nd.
    coarse
        Their energy in the coarse polynomials over that in the finer.
    kurtosis
        Of their second differences.
    chroma
        Their coarse energy along the channels' second principal axis over that along the first.
    streaks
        The energy of fine detail that is constant along an axis, over that of detail that slopes along it.
    is_image
        In a 1-D signal the patches are too few and too varied for any but the plainest signs.
    is_colour
        Whether it is an image of several channels.
    """

    size: float
    quiet_share: float
    width: float
    coarse: float
    kurtosis: float
    chroma: float
    streaks: float
    is_image: bool
    is_colour: bool

    @property
    def is_streaked(self) -> bool:
        return (
            self.streaks > _LEAST_STREAKS
            and self.size > _LEAST_SIZE
            and self.kurtosis < _MOST_KURTOSIS
            and self.width < _WIDEST_FLOOR
        )

    @property
    def is_faint(self) -> bool:
        return self.size < _FAINT_SIZE

    @property
    def is_busy(self) -> bool:
        """Whether few patches are quiet, and even those have much coarse detail, which may then pass for noise."""
        is_coarse = self.coarse > _LEAST_BUSY_COARSE * self.quiet_share
        return self.is_image and self.quiet_share < _MOST_BUSY_QUIET_SHARE and is_coarse

    @property
    def is_grain(self) -> bool:
        """Whether the floor is most likely noise, and large enough to matter."""
        if self._is_processed_grain:
            return True
        if self.is_colour and self.chroma > _LEAST_CHROMA and self.size > _LEAST_SIZE_IN_COLOUR:
            return self.quiet_share > _LEAST_QUIET_SHARE_IN_COLOUR
        if self.size < _LEAST_SIZE or self.quiet_share < _LEAST_QUIET_SHARE:
            return False
        if not self.is_image:
            return self.quiet_share > _LEAST_QUIET_SHARE_IN_1D and self.coarse < _MOST_COARSE
        is_flat_and_faint = self.is_faint and self.coarse < _MOST_COARSE
        return self.width < _WIDEST_FLOOR and (is_flat_and_faint or self.kurtosis < _MOST_KURTOSIS)

    @property
    def _is_processed_grain(self) -> bool:
        is_faint_floor = (
            self.is_image
            and _PROCESSED_SIZES[0] < self.size < _PROCESSED_SIZES[1]
            and self.quiet_share > _LEAST_PROCESSED_QUIET_SHARE
            and self.width < _WIDEST_PROCESSED_FLOOR
            and self.coarse < _MOST_PROCESSED_COARSE
        )
        is_widespread = self.is_colour and self.quiet_share > _LEAST_QUIET_SHARE
        return is_faint_floor and (is_widespread or self.kurtosis > _KURTOSIS_OF_SPECKS)


def signs_of(floor: Floor) -> Signs | None:
    """Read the signs of a floor. There are none if the signal is too small."""
    patches = floor.patches
    ndim = len(patches.shape)
    if len(patches) < _FEWEST_PATCHES / (1 if ndim == 2 else 5):
        return None
    quiet = patches.where(floor.quiet)
    energy = patches.energy(patches.polynomials(_DETAIL_DEGREES[ndim]))
    coarse = quiet.details @ patches.polynomials(COARSE_DEGREES[ndim]).T
    low, high = np.quantile(energy.mean(axis=0), [0.02, 0.2])

    stds = np.stack([curve.std(means) for curve, means in zip(floor.curves, quiet.means, strict=True)])
    sizes = np.median(stds * np.sqrt(energy[:, floor.quiet]), axis=1)
    stride = floor.channels[0].size // 2**16 * 2 + 1  # odd, so that it meets more than a few columns
    some_samples = floor.channels.reshape(len(sizes), -1)[:, ::stride]
    ranges = np.ptp(np.nanquantile(some_samples, [0.01, 0.99], axis=1), axis=0)

    with np.errstate(divide="ignore", invalid="ignore"):  # a drawn picture's signs are NaN, and show nothing
        columns = coarse.reshape(len(coarse), -1)
        strongest_first = np.linalg.eigvalsh(columns @ columns.T)[::-1]
        return Signs(
            size=float(np.mean(sizes / np.maximum(ranges, sizes))),
            quiet_share=float(floor.quiet.mean()),
            width=float(high / low),
            coarse=float(np.median(np.square(coarse).mean(axis=(0, 2)) / energy[:, floor.quiet].mean(axis=0))),
            kurtosis=_kurtosis(quiet),
            chroma=float(strongest_first[1:].max(initial=0) / strongest_first[0]),
            streaks=_streaks(patches) if ndim == 2 else 1.0,
            is_image=ndim == 2,
            is_colour=ndim == 2 and len(sizes) > 1,
        )


def _kurtosis(patches: Patches) -> float:
    """The median over the patches, of the kurtosis of their Laplacian."""
    cells = patches.details.reshape(-1, *patches.shape)
    axes = tuple(range(1, cells.ndim))
    laplacian = sum(np.roll(cells, 1, axis) + np.roll(cells, -1, axis) - 2 * cells for axis in axes)
    squares = np.square(laplacian)[:, *[slice(1, -1)] * len(axes)]
    kurtoses = np.square(squares).mean(axis=axes) / squares.mean(axis=axes) ** 2
    varies = np.isfinite(kurtoses)  # compression leaves some patches flat
    return float(np.median(kurtoses[varies])) if varies.any() else np.nan


def _streaks(patches: Patches) -> float:
    side = patches.shape[0]
    P = orthonormal_polynomials(side)
    coefficients = (P @ patches.details.reshape(-1, side, side) @ P.T).astype(np.float32)
    ratios = []
    for oriented in coefficients, coefficients.swapaxes(1, 2):
        energies = np.square(oriented[:, side // 2 :, :2]).mean(axis=1)
        constant, sloping = np.quantile(energies, 0.05, axis=0)  # a low one, as streaks spare no patch
        ratios.append(constant / sloping)
    return float(max(ratios))
