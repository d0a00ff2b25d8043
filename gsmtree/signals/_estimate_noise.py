"""`estimate_noise`: the noise of one signal, of a flat field, or of repeated frames."""

import numbers
import warnings

import numpy as np
from numpy.typing import ArrayLike

from gsmtree.signals._absurd import NEGLIGIBLE_SIGMA, absurd_values
from gsmtree.signals._blind import NoiseWarning, blind_noise
from gsmtree.signals._frames import noise_of_flat_field, noise_of_frames
from gsmtree.signals._mosaic import is_mosaic, to_sites
from gsmtree.signals._noise import Noise
from gsmtree.signals._signal import Signal

_FEWEST_SAMPLES = 16  # of a flat field, or of a frame


def estimate_noise(
    y: ArrayLike, channel_axis: int | None = None, *, flat: bool = False, frame_axis: int | None = None
) -> Noise:
    """Measure how noise depends on brightness, its spectrum, and what the channels share.

    In one picture or 1-D signal, it is measured in the patches that have least texture, and that is
    what `noise="auto"` uses. A flat field or repeated frames show the noise by itself. They are surer,
    above all at low frequencies and where texture covers the whole picture.

    Parameters
    ----------
    y
        A 1-D or 2-D array of any real dtype, plus any channel axis and frame axis. NaN and masked
        samples are missing. The four sites of a colour mosaic are found, and measured as channels.
    channel_axis
        The axis that holds channels, if one does.
    flat
        Whether `y` holds nothing but noise on a level or a slope, as a dark frame or a blank patch
        does. A pattern that is fixed on the sensor then counts as noise. The result is the noise at
        that one brightness.
    frame_axis
        The axis that holds two or more frames of one still scene. Whatever differs between them is
        noise, so they must be aligned and equally exposed. The result is the noise of one frame.

    Returns
    -------
    Noise
        The simplest description that the data allow, in the units of `y`. Print it to see what it holds.

    Warns
    -----
    NoiseWarning
        If one signal has too few smooth patches, or what was measured may be texture.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> frames = 4 * rng.poisson(np.linspace(1, 100, 5000), (10, 5000))
    >>> estimate_noise(frames, frame_axis=0).std([100.0, 400.0]).round()
    array([20., 40.])
    """
    if not isinstance(flat, bool | np.bool_):
        raise TypeError(f"flat must be True or False, got {flat!r}")
    frames = np.stack([_with_gaps_for_no_data(signal) for signal in _frames(y, channel_axis, frame_axis)], axis=1)
    mosaic = is_mosaic(frames[:, 0])
    if mosaic:
        frames = np.stack([to_sites(frame) for frame in frames.swapaxes(0, 1)], axis=1)

    if not flat and frame_axis is None:
        noise, doubt, _ = blind_noise(frames[:, 0], mosaic, with_grain=True)
        if doubt is not None:
            warnings.warn(doubt, NoiseWarning, stacklevel=2)
        return noise

    samples = np.count_nonzero(~np.isnan(frames).any(axis=(0, 1)))
    if samples < _FEWEST_SAMPLES:
        raise ValueError(f"y must have {_FEWEST_SAMPLES} samples that no channel or frame lacks, got {samples}")
    if flat:
        return noise_of_flat_field(frames, mosaic)
    if frames.shape[1] < 2:
        raise ValueError(f"frame_axis must hold two or more frames, got 1 in shape {np.shape(y)}")
    return noise_of_frames(frames, mosaic)


def _frames(y: ArrayLike, channel_axis: int | None, frame_axis: int | None) -> list[Signal]:
    """Each frame as a signal. Both axes are counted in `y`."""
    if frame_axis is None:
        return [Signal.of(y, channel_axis)]
    array = np.ma.stack(y) if isinstance(y, list | tuple) else np.asanyarray(y)
    frame_axis = _axis("frame_axis", frame_axis, array.shape)
    if channel_axis is not None:
        channel_axis = _axis("channel_axis", channel_axis, array.shape)
        if channel_axis == frame_axis:
            raise ValueError(f"frame_axis and channel_axis must differ, got axis {frame_axis} for both")
        channel_axis -= channel_axis > frame_axis
    return [Signal.of(frame, channel_axis, "each frame of y") for frame in np.moveaxis(array, frame_axis, 0)]


def _axis(name: str, axis: int, shape: tuple[int, ...]) -> int:
    if isinstance(axis, bool) or not isinstance(axis, numbers.Integral):
        raise TypeError(f"{name} must be a whole number or None, got {axis!r}")
    if not -len(shape) <= axis < len(shape) or 0 in shape:
        raise ValueError(f"{name} must be an axis of an array that is not empty, got {axis} for shape {shape}")
    return int(axis) % len(shape)


def _with_gaps_for_no_data(signal: Signal) -> np.ndarray:
    """The channels, with NaN for values such as -9999, which `denoise` would set aside."""
    for channel in signal.channels:
        channel[np.isin(channel, absurd_values(channel, NEGLIGIBLE_SIGMA))] = np.nan
    return signal.channels
