"""Arrays whose axes most likely mean something other than what a collection reads them as.

Each function gives a sentence that says how the array was read and how to say otherwise, or None for an ordinary one.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree.signals import Signal

_MOST_COLOURS = 4  # red, green, blue and alpha
_MOST_CHANNELS = 7  # hardly any image is this narrow, so even one in a list is in doubt
_MOST_STACKED_ROWS = 16  # a thin array with more rows is judged by its values
_THIN = 8  # an array is thin if one side is this many times the other
_UNRELATED = 0.2  # neighbouring rows that correlate less are unrelated; in photographs it is above 0.8
_SAME_SCENE = 0.5  # the correlation of two images' edges; between a photograph's colours it is about 0.9
_SMOOTH = 10  # how many times more a row differs from the next row than from itself, shifted by one sample
_SIDE_EXAMINED = 512  # of the corner by which a larger array is judged


def doubt_about_stack(shape: tuple[int, ...], images: Sequence[ArrayLike]) -> str | None:
    """The doubt about a 3-D array that may be one colour picture."""
    if len(shape) != 3 or 0 in shape:
        return None
    count, rows, columns = shape
    if columns <= _MOST_COLOURS:
        axis = -1
        otherwise = "signals[..., None] with channel_axis=-1"
    elif count in (3, _MOST_COLOURS) and _show_one_scene(images[0], images[1]):
        axis = 0
        otherwise = "list(signals)"
    else:
        return None
    return (
        f"an array of shape {shape} was read as a stack of {count} images of {rows}x{columns}; if it is one picture "
        f"with channels, pass channel_axis={axis}; if it is a stack, {otherwise} says so"
    )


def doubt_about_nested_lists(count: int, length: int) -> str | None:
    """The doubt about lists of numbers that are all of one length. A few long ones are plainly signals."""
    if count == 1 or length >= _THIN * count:
        return None
    return (
        f"{count} lists of {length} numbers were read as {count} 1-D signals; if they are the rows of an image, pass "
        "np.array(signals), with channel_axis=1 for a recording; if they are signals, list(np.array(signals)) says so"
    )


def doubt_about_image(image: NDArray, is_listed: bool, is_file: bool, is_table: bool) -> str | None:
    """The doubt about a 2-D array that may be several 1-D signals.

    Parameters
    ----------
    image : (rows, columns)
        The values, with NaN in the gaps.
    is_listed
        Whether the caller has set it apart as one signal.
    is_file
        Whether it comes from a .npy file, which says nothing of its axes.
    is_table
        Whether it has named columns, as a DataFrame has.
    """
    is_narrow = _is_thin(image.shape) and min(image.shape) <= _MOST_CHANNELS
    axis = 1 if is_table else _axis_of_signals(image)
    if axis is None or (is_listed and not is_narrow and not is_table):
        return None

    count = image.shape[axis]
    length = image.shape[1 - axis]
    lines = "rows" if axis == 0 else "columns"
    as_signals = f"pass channel_axis={axis}"
    as_image = "[array]"
    if is_file:
        as_signals += " or save each by itself"
        as_image = "a TIFF file"
    elif is_narrow:
        as_image = "np.asarray(array)[..., None] with channel_axis=-1"
    elif is_table:
        as_image = "[np.asarray(array)]"
    return (
        f"an array of shape {image.shape} was read as one image; if its {lines} are {count} signals of length "
        f"{length}, {as_signals}; if it is an image, {as_image} says so"
    )


def _axis_of_signals(image: NDArray) -> int | None:
    """The axis along which separate 1-D signals seem to be stacked."""
    short_axis = int(np.argmin(image.shape))
    is_thin = _is_thin(image.shape)
    if is_thin and image.shape[short_axis] <= _MOST_STACKED_ROWS:
        return short_axis
    if min(image.shape) <= _MOST_CHANNELS:
        return None  # too few values to judge by

    part = _scaled_corner(image)
    for axis, rows in enumerate([part, part.T]):
        # Two rows that are picked at random differ by twice the variance among the rows.
        between_any = 2 * rows.var(axis=0, ddof=1).mean()
        between_neighbours = np.mean(np.diff(rows, axis=0) ** 2)
        along = np.mean(np.diff(rows, axis=1) ** 2)
        are_unrelated = between_neighbours > (1 - _UNRELATED) * between_any
        are_smooth = 0 < _SMOOTH * along < between_neighbours
        if are_unrelated and (are_smooth or (is_thin and axis == short_axis)):
            return axis
    return None


def _is_thin(shape: tuple[int, ...]) -> bool:
    return max(shape) >= _THIN * min(shape)


def _show_one_scene(first: ArrayLike, second: ArrayLike) -> bool:
    """Whether two images have their edges in the same places, as the colours of one picture do."""
    edges = []
    for index, image in enumerate([first, second]):
        values = Signal.of(image, name=f"signals[{index}]").channels[0]
        corner = _scaled_corner(np.atleast_2d(values))
        edges.append(np.diff(corner).ravel())
    a, b = edges
    return bool(a @ b > _SAME_SCENE * np.linalg.norm(a) * np.linalg.norm(b))


def _scaled_corner(image: NDArray) -> NDArray:
    """A part that is quick to examine, with its gaps at its mean and its values scaled so that squares stay finite."""
    part = image[:_SIDE_EXAMINED, :_SIDE_EXAMINED]
    known = part[~np.isnan(part)]
    if not known.any():
        return np.zeros(part.shape)
    peak = np.abs(known).max()
    return np.nan_to_num(part / peak, nan=np.mean(known / peak))
