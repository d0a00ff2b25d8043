"""Which pages of a TIFF form which arrays.

tifffile's own answer takes memory for planes that are only declared, takes time that grows as the square of the
number of pages, and passes a page of half another's size off as its overview. Here every page is in exactly one series.
"""

import math
from collections.abc import Iterator, Sequence

from gsmtree.files import _tiff_gdal as gdal
from gsmtree.files import _tiff_imagej as imagej
from gsmtree.files import _tiff_ome as ome
from gsmtree.files import _tiff_shaped as shaped
from gsmtree.files._stored import check_size
from gsmtree.files._tiff_layout import Photometric, Series
from gsmtree.files._tiff_pages import Decoded
from gsmtree.files._tiff_tags import Code, find
from gsmtree.files._whole import FileError


def find_series(decoded: Decoded, ome_images: Sequence[ome.Image] | None) -> list[Series]:
    """Group the pages.

    Parameters
    ----------
    decoded
        The file's pages.
    ome_images
        What its OME XML declares, or None if it has none.

    Returns
    -------
    list of Series
        First those that the file declares. Then the other pages, in one stack for each kind.
    """
    found = _described(decoded) if ome_images is None else _of_ome(decoded, ome_images)
    declared = list(found)
    claimed = [page for series in declared for page in series.pages]
    unclaimed = set(range(len(decoded.pages))).difference(claimed)
    if len(claimed) + len(unclaimed) > len(decoded.pages):
        raise FileError("the file is damaged: its OME XML gives one page to two planes")
    for series in declared:
        if len({kind_of(decoded, page) for page in series.pages}) > 1:
            raise FileError("the pages of one of its series differ in size, depth or colours")

    pages_by_kind: dict[str, list[int]] = {}
    for page in sorted(unclaimed):
        pages_by_kind.setdefault(kind_of(decoded, page), []).append(page)
    return declared + [_stack(decoded, pages, (len(pages),), "I") for pages in pages_by_kind.values()]


def kind_of(decoded: Decoded, index: int) -> str:
    """A key that is the same for the pages of `decoded` that can be stacked with the one at `index`."""
    page = decoded.pages[index]
    encoding = page.encoding
    # Only the first page of an ImageJ stack need have the display table.
    photometric = Photometric.GREY if encoding.photometric == Photometric.PALETTE else encoding.photometric
    depth = (decoded.planes[index].dtype.str, decoded.bits[index])
    return repr((encoding.shape, encoding.axes, depth, int(photometric), encoding.alpha_sample))


def meaning_of(decoded: Decoded, series: Series) -> str:
    """A key that is the same for the `series` of `decoded` that can be read as one array."""
    first = decoded.pages[series.pages[0]]
    tags = (gdal.no_data_value(first.tags), find(first.tags, Code.ORIENTATION))
    return repr((kind_of(decoded, series.pages[0]), series.shape, series.axes, tags))


def _stack(
    decoded: Decoded, pages: Sequence[int], shape: tuple[int, ...], axes: str, ome_image: int | None = None
) -> Series:
    """The series in which `pages` are stacked in this `shape`."""
    encoding = decoded.pages[pages[0]].encoding
    return Series(tuple(pages), shape + encoding.shape, axes + encoding.axes, ome_image)


def _of_ome(decoded: Decoded, images: Sequence[ome.Image]) -> Iterator[Series]:
    for image in images:
        held = decoded.planes[image.pages[0]].size
        if held != image.page_size:
            raise FileError(f"its OME XML declares planes of {image.page_size:,} samples, but they hold {held:,}")
        yield _stack(decoded, image.pages, image.shape, image.axes, image.number)


def _described(decoded: Decoded) -> Iterator[Series]:
    """The series that a description on their first page declares."""
    start = 0
    while start < len(decoded.pages):
        shape, axes = _declared_at(decoded, start)
        check_size(shape, "its description declares")
        count, remainder = divmod(math.prod(shape), decoded.planes[start].size)
        held = len(decoded.pages) - start
        if count > held:
            raise FileError(f"its description declares {count:,} planes, but the file holds {held:,}")
        if remainder or "Y" not in axes or "X" not in axes:
            start += 1
            continue
        yield Series(tuple(range(start, start + count)), shape, axes)
        start += count


def _declared_at(decoded: Decoded, index: int) -> tuple[tuple[int, ...], str]:
    """The shape and axes of the array that is said to start at a page. Both are empty if none is."""
    page = decoded.pages[index]
    for description in page.descriptions():
        if shaped.is_shaped(description):
            return shaped.declared(description, page.encoding)
        if index == 0 and imagej.is_imagej(description):
            shape, axes = imagej.stack(description, page.encoding.samples)
            if math.prod(shape) > 1:
                return shape + page.encoding.shape, axes + page.encoding.axes
    if index == 0:
        return decoded.vendor_shape, decoded.vendor_axes
    return (), ""
