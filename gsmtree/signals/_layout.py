"""Shapes that most likely mean something other than what they are read as."""

from typing import NamedTuple

from gsmtree.signals._signal import Signal


class _ThinShape(NamedTuple):
    """Images with a side of at most `short_side`, and an aspect ratio of at least `ratio`."""

    short_side: int
    ratio: int


# Such an image is more likely a recording with a few channels.
_LIKE_A_RECORDING = (
    _ThinShape(short_side=7, ratio=25),
    _ThinShape(short_side=32, ratio=100),
)

# An axis that is no longer than this may hold colours, with alpha.
_MOST_COLOURS = 4


class AmbiguousInputWarning(UserWarning):
    """An input could be read in more than one way.

    The message says how it was read, and how to say otherwise.
    """


def layout_doubt(signal: Signal) -> str | None:
    """Say what is odd about the axes of a signal that is to be denoised.

    Parameters
    ----------
    signal
        The signal, with its axes as the caller named them.

    Returns
    -------
    str or None
        A sentence for a warning, or None if the layout is an ordinary one.
    """
    if signal.channel_axis is None:
        return _doubt_about_an_image(signal.shape)
    return _doubt_about_channels(signal.shape, signal.channel_axis)


def _doubt_about_an_image(shape: tuple[int, ...]) -> str | None:
    """A very thin image may be a recording whose channel axis was not named."""
    short = min(shape)
    long = max(shape)
    for thin in _LIKE_A_RECORDING:
        if 1 < short <= thin.short_side and long >= thin.ratio * short:
            return (
                f"an array of shape {shape} was read as one thin image; if it is a recording of "
                f"{short} channels, pass channel_axis={shape.index(short)}; if it is an image, "
                "y[..., None] with channel_axis=-1 says so"
            )
    return None


def _doubt_about_channels(shape: tuple[int, ...], channel_axis: int) -> str | None:
    """Many channels with a very short first or last axis suggest that the wrong axis was named."""
    channels = shape[channel_axis]
    for axis in (len(shape) - 1, 0):
        side = shape[axis]
        if 1 < side <= _MOST_COLOURS and channels >= _MOST_COLOURS * side:
            return (
                f"channel_axis={channel_axis} reads an array of shape {shape} as {channels} "
                f"channels, each with a side of only {side}; if that side holds the channels, "
                f"pass channel_axis={axis}"
            )
    return None
