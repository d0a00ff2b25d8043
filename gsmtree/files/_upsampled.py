"""The layout for a result with more samples than its input, over the same extent."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import whole_number
from gsmtree.files import _exif, _jpeg, _png
from gsmtree.files._stored import EXIF, RESOLUTION, Stored, check_size
from gsmtree.files._table_upsampled import upsampled_table
from gsmtree.files._tiff_upsampled import upsampled_layout


def for_upsampling(like: Stored, factor: int) -> Stored:
    """The layout for a file's result when each of its sides is made longer.

    Parameters
    ----------
    like
        The input.
    factor
        How many samples each one becomes, along each side.

    Returns
    -------
    Stored
        Its values, alpha and gaps are repeated, and its pixel sizes, georeferencing and times are those of the finer
        grid. What cannot be made true of that grid is left out, and writing names it in a warning.

    Raises
    ------
    FileError
        If the result would be over the limit on samples.
    """
    factor = whole_number("factor", factor)
    if factor == 1:
        return like
    _check_size(like, factor)

    first, *further = (_upsampled_series(part, factor) for part in like.series())
    result = dataclasses.replace(first, further_series=tuple(further))
    result, lost = _with_upsampled_metadata(result, factor)
    # No format holds a tag of such a name, so writing reports it.
    reported = dict.fromkeys((f"{name} (not true after upsampling)" for name in lost), True)
    return dataclasses.replace(result, tags=result.tags | reported)


def _check_size(like: Stored, factor: int) -> None:
    what = f"upsampling by {factor} would give"
    total = 0
    for part in like.series():
        sides = _side_axes(part)
        check_size(tuple(size * factor if axis in sides else size for axis, size in enumerate(part.values.shape)), what)
        alphas = 0 if part.alpha is None else part.alpha.size
        total += (part.values.size + alphas) * factor**part.ndim
    check_size((total,), what)


def _side_axes(stored: Stored) -> list[int]:
    """The axes of the values that are neither pages nor channels."""
    axes = list(range(stored.values.ndim))
    if stored.channel_axis is not None:
        del axes[stored.channel_axis]
    return axes[len(stored.pages) :]


def _repeated(array: NDArray, factor: int, axes: Sequence[int]) -> NDArray:
    for axis in axes:
        array = np.repeat(array, factor, axis)
    return array


def _upsampled_series(stored: Stored, factor: int) -> Stored:
    axes = _side_axes(stored)
    tags = dict(stored.tags)
    if RESOLUTION in tags:
        tags[RESOLUTION] = tuple(factor * dots for dots in tags[RESOLUTION])
    return dataclasses.replace(
        stored,
        values=_repeated(stored.values, factor, axes),
        alpha=None if stored.alpha is None else _repeated(stored.alpha, factor, axes),
        gaps=None if stored.gaps is None else _repeated(stored.gaps, factor, axes),
        tags=tags,
    )


def _with_upsampled_metadata(stored: Stored, factor: int) -> tuple[Stored, list[str]]:
    """Revise what each format says of the grid. The list names what had to be left out."""
    tags = dict(stored.tags)
    style = dict(stored.style)
    lost: list[str] = []
    if EXIF in tags:
        tags[EXIF] = _exif.upsampled(tags[EXIF], factor)
        if tags[EXIF] is None:
            del tags[EXIF]
            lost.append(EXIF)
    if _png.COPIED_CHUNKS in tags:
        tags[_png.COPIED_CHUNKS] = _png.upsampled_chunks(tags[_png.COPIED_CHUNKS], factor, lost)
    if _jpeg.COPIED_SEGMENTS in tags:
        tags[_jpeg.COPIED_SEGMENTS] = _jpeg.upsampled_segments(tags[_jpeg.COPIED_SEGMENTS], factor, lost)
    if "TIFF" in style:
        style["TIFF"] = upsampled_layout(style["TIFF"], factor, lost)
    if "table" in style:
        style["table"] = upsampled_table(style["table"], factor, lost)
    return dataclasses.replace(stored, tags=tags, style=style), lost
