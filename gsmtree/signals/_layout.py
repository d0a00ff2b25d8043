"""Shapes that most likely mean something other than what they are read as."""

from gsmtree.signals._signal import Signal

# An image is suspect if its short side is at most the first number, and its long side the second number times that.
_LIKE_A_RECORDING = ((7, 25), (32, 100))
_MOST_COLOURS = 4


class AmbiguousInputWarning(UserWarning):
    """An input could be read in more than one way. The message says how it was read, and how to say otherwise."""


def layout_doubt(signal: Signal) -> str | None:
    """What is odd about the axes of a signal that is to be denoised.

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
    short, long = min(shape), max(shape)
    is_thin = any(1 < short <= most and long >= ratio * short for most, ratio in _LIKE_A_RECORDING)
    if not is_thin:
        return None
    return (
        f"an array of shape {shape} was read as one thin image; if it is a recording of {short} channels, pass "
        f"channel_axis={shape.index(short)}; if it is an image, y[..., None] with channel_axis=-1 says so"
    )


def _doubt_about_channels(shape: tuple[int, ...], channel_axis: int) -> str | None:
    channels = shape[channel_axis]
    for axis in (len(shape) - 1, 0):
        if 1 < shape[axis] <= _MOST_COLOURS and channels >= _MOST_COLOURS * shape[axis]:
            return (
                f"channel_axis={channel_axis} reads an array of shape {shape} as {channels} channels, each with a "
                f"side of only {shape[axis]}; if that side holds the channels, pass channel_axis={axis}"
            )
    return None
