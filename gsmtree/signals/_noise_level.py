"""The noise level sigma: as the user gives it, as it is estimated, or as rounding implies it."""

from collections.abc import Sequence
from typing import TypeGuard, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import noise_level
from gsmtree.signals._mosaic import is_mosaic, to_sites
from gsmtree.signals._noise_estimate import channel_sigma
from gsmtree.signals._noise_kinds import Correlated, as_noise
from gsmtree.signals._signal import Signal

# The standard deviation of an error that is uniform over a step of 1.
_UNIT_ROUNDING_SIGMA = 12**-0.5

# From here up every float32 is a whole number, so being one is no sign of rounding.
_FLOAT32_INTEGER_LIMIT = 2**24

# Fewer steps between distinct values are more likely the signal's own than those of a grid.
_FEWEST_STEPS = 8

# In steps of the grid: how far from a whole number of them two values may lie apart.
_GRID_TOLERANCE = 0.01


@overload
def estimate_sigma(y: ArrayLike, channel_axis: None = None, *, noise: Correlated | None = None) -> float: ...
@overload
def estimate_sigma(y: ArrayLike, channel_axis: int, *, noise: Correlated | None = None) -> NDArray[np.float64]: ...
def estimate_sigma(
    y: ArrayLike, channel_axis: int | None = None, *, noise: Correlated | None = None
) -> float | NDArray[np.float64]:
    """Estimate the standard deviation of the Gaussian noise in a signal.

    It is measured in the finest details of the patches that have least texture. Missing samples,
    constant areas, and areas that are clipped at an end of the range are left out. Fine texture
    that covers a whole image makes weak noise seem stronger than it is. Of a colour mosaic it is
    the mean over the sites. `estimate_noise` measures noise that is not white and even.

    Parameters
    ----------
    y
        A 1-D or 2-D array of any real dtype, plus any channel axis. NaN and masked samples are
        missing.
    channel_axis
        The axis that holds channels, if one does.
    noise
        The noise's spectrum, as a `Correlated`. By default the noise is white.

    Returns
    -------
    float or (channels,)
        sigma in the units of `y`. With `channel_axis`, it is an array of one for each channel.

    Examples
    --------
    >>> round(estimate_sigma(np.arange(9000) + 3 * np.random.default_rng(0).standard_normal(9000)))
    3
    """
    kind = as_noise(noise)
    if kind is not None and not isinstance(kind, Correlated):
        raise ValueError(
            f"noise must be Gaussian, white or Correlated, to have one sigma, got {noise!r}; try estimate_noise"
        )

    signal = Signal.of(y, channel_axis)
    if kind is None and is_mosaic(signal.channels):
        sigma = np.mean([channel_sigma(site, None) for site in to_sites(signal.channels)], keepdims=True)
    else:
        sigma = sigma_by_channel(signal, None, kind)
    if channel_axis is None:
        return float(sigma[0])
    return sigma


def sigma_by_channel(
    signal: Signal,
    sigma: ArrayLike | None,
    colour: Correlated | None = None,
) -> NDArray[np.float64]:
    """Check the noise level that a user gave, or estimate it if none was given.

    Parameters
    ----------
    signal
        The noisy signal.
    sigma
        One number; one for each channel, if the signal has a channel axis; or None to estimate it.
    colour
        The noise's spectrum, if it is not white. Only the estimate uses it.

    Returns
    -------
    (channels,)
        Each channel's sigma, in the signal's units.
    """
    if sigma is None:
        return np.array([channel_sigma(channel, colour) for channel in signal.channels])

    count = len(signal.channels)
    advice = "; pass None to estimate it"
    if signal.channel_axis is None or not _is_sequence(sigma):
        return np.full(count, noise_level("sigma", sigma, advice))

    if len(sigma) != count:
        raise ValueError(f"sigma must be one number, or one for each of the {count} channels, got {len(sigma)}")
    return np.array([noise_level("sigma", value, advice) for value in sigma])


def _is_sequence(sigma: ArrayLike) -> TypeGuard[Sequence[float]]:
    return isinstance(sigma, list | tuple) or getattr(sigma, "ndim", 0) == 1


def rounding_sigma(x: NDArray[np.floating]) -> float:
    """The noise that rounding has left in a signal whose values lie on an even grid.

    Whole numbers lie on such a grid, and so do 8 bits that were scaled to any range.

    Parameters
    ----------
    x
        The samples, of any shape, with none missing.

    Returns
    -------
    float
        The grid's step over sqrt(12), in the units of `x`; or 0 if there is no grid.
    """
    if (x == np.rint(x)).all() and np.abs(x).max() < _FLOAT32_INTEGER_LIMIT:
        return _UNIT_ROUNDING_SIGMA

    differences = np.diff(np.unique(x))
    values_seldom_repeat = len(differences) > x.size / 2
    if len(differences) < _FEWEST_STEPS or values_seldom_repeat:
        return 0.0

    steps = differences / differences.min()
    whole_steps = np.rint(steps)
    is_on_a_grid = np.abs(steps - whole_steps).max() < _GRID_TOLERANCE
    if not is_on_a_grid:
        return 0.0

    step = differences.sum() / whole_steps.sum()
    return float(step * _UNIT_ROUNDING_SIGMA)
