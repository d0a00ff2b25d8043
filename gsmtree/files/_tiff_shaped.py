"""tifffile's own description: JSON that gives the shape, and perhaps the axes, of the array that starts at a page."""

import json
import re

from gsmtree.files._tiff_layout import Encoding, Series
from gsmtree.files._whole import FileError

_ONLY_SHAPE = re.compile(rb'{"shape": [][\d, ]*}')
_SIZES_OF_PIXEL = ("PhysicalSizeX", "PhysicalSizeY")  # OME's names, whose meaning is fixed
# Keys of the writer's own, which may give a size or its inverse, and along any of the axes.
_MAY_GIVE_SIZE = re.compile(
    r"(pixel|voxel|px).?(size|width|height|pitch)|per.?(pixel|px)|resolution|spacing|dpi|mpp", re.I
)


def is_shaped(description: bytes) -> bool:
    """Whether a page's `description` is tifffile's."""
    if not (description.startswith(b"{") and b'"shape":' in description):
        return False
    try:
        return isinstance(json.loads(description).get("shape"), list)
    except ValueError:
        return False


def gives_only_shape(description: bytes) -> bool:
    """Whether the `description` says no more than an array's shape does."""
    return _ONLY_SHAPE.fullmatch(description) is not None


def declared(description: bytes, page: Encoding) -> tuple[tuple[int, ...], str]:
    """Find the array that a description declares.

    Parameters
    ----------
    description
        That of the array's first page.
    page
        The encoding of that page.

    Returns
    -------
    shape, axes
        The axes have a Y and an X, and an S if the page has one; or they are empty if the shape does not suit the page.
    """
    metadata = json.loads(description)
    shape = tuple(metadata["shape"])
    if not all(isinstance(side, int) and side > 0 for side in shape):
        raise FileError("the file is damaged: the shape in its description must be of whole numbers above 0")
    axes = str(metadata.get("axes", "")).upper()
    if page.samples > 1 and "S" not in axes:
        axes = axes.replace("C", "S")
    if _name_the_page(axes, shape, page):
        return shape, axes
    return shape, _axes_from_page(shape, page)


def revised(description: bytes, old: Series, new: Series) -> bytes:
    """The `description` of the `old` series, for a `new` one that may have other samples and has every page written."""
    metadata = json.loads(description)
    if new.shape == old.shape and "truncated" not in metadata:
        return description
    metadata.pop("truncated", None)
    if tuple(metadata["shape"]) == old.shape:
        metadata["shape"] = list(new.shape)
    if "axes" in metadata and new.axes != old.axes:
        metadata["axes"] = new.axes
    return json.dumps(metadata).encode()


def with_smaller_pixels(description: bytes, factor: int, lost: list[str]) -> bytes:
    """The `description` for pixels `factor` times smaller. Keys that may give the old size go, and `lost` is told."""
    metadata = json.loads(description)
    for key, value in list(metadata.items()):
        if key in _SIZES_OF_PIXEL and isinstance(value, int | float):
            metadata[key] = value / factor
        elif key in _SIZES_OF_PIXEL or (_MAY_GIVE_SIZE.search(key) and re.search(r"\d", str(value))):
            del metadata[key]
            lost.append(f"{key[:40]!r} in the description")
    return json.dumps(metadata).encode()


def _name_the_page(axes: str, shape: tuple[int, ...], page: Encoding) -> bool:
    """Whether `axes` go with `shape`, and name the rows, columns and samples."""
    if len(axes) != len(shape) or axes.count("Y") != 1 or axes.count("X") != 1:
        return False
    if page.samples == 1:
        return True
    return axes.count("S") == 1 and shape[axes.index("S")] == page.samples


def _axes_from_page(shape: tuple[int, ...], page: Encoding) -> str:
    """The page's axes where `shape` has its sides, and Q for the rest. tifffile leaves out last axes of length 1."""
    for end in range(len(shape), len(page.shape) - 1, -1):
        start = end - len(page.shape)
        if shape[start:end] == page.shape and set(shape[end:]) <= {1}:
            return "Q" * start + page.axes + "Q" * (len(shape) - end)
    return ""
