"""TIFF of any depth and compression: stacks and series, ImageJ, OME and GeoTIFF. And the layout of its error bars."""

import dataclasses
from collections.abc import Collection

from gsmtree.files import _tiff_gdal as gdal
from gsmtree.files import _tiff_imagej as imagej
from gsmtree.files import _tiff_ome as ome
from gsmtree.files import _tiff_shaped as shaped
from gsmtree.files._stored import INKS, ORIENTATION, PROFILE, RESOLUTION, Format
from gsmtree.files._tiff_layout import (
    DESCRIPTION,
    DISPLAY_TABLE,
    GEOREFERENCING,
    MASK,
    NO_DATA,
    OTHER_TAGS,
    UNSPECIFIED_SAMPLE,
    Layout,
    Page,
    Photometric,
    Series,
)
from gsmtree.files._tiff_read import read
from gsmtree.files._tiff_tags import Code, Tag, find
from gsmtree.files._tiff_write import write

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SHARED = ("alpha", "pages", RESOLUTION, PROFILE, ORIENTATION, INKS)
_OWN = (DESCRIPTION, OTHER_TAGS, GEOREFERENCING, DISPLAY_TABLE, NO_DATA, MASK)

TIFF = Format("TIFF", (".tif", ".tiff"), _SIGNATURES, read, write, _SHARED + _OWN, channels=None, depths=None)

# The tags that say how to display intensities: ranges, response curves, colour spaces, inks, and Photoshop's previews.
_DISPLAY_CODES = frozenset(
    {280, 281, 290, 291, 300, 301, 318, 319, 321, 332, 333, 334, 336, 340, 341, 342, 34377, 37724}
    | {Code.COLOUR_MAP, Code.PROFILE}
)


def layout_for_error_bars(layout: Layout, has_gaps: bool) -> Layout:
    """The layout of a TIFF's error bars.

    Parameters
    ----------
    layout
        That of the TIFF.
    has_gaps
        Whether any of its samples hold no data.

    Returns
    -------
    Layout
        It has the same series, axes, pixel sizes and georeferencing, but no alpha and nothing on how to display
        intensities. NaN stands for no data, since the input's value for that could be a true error bar.
    """
    pages = list(layout.pages)
    with_alpha = {
        series.ome_image
        for series in layout.series
        if series.ome_image is not None and pages[series.pages[0]].encoding.has_alpha
    }
    all_series = []
    for series in layout.series:
        encoding = pages[series.pages[0]].encoding
        new_series = series.with_samples(encoding.samples - 1) if encoding.has_alpha else series
        all_series.append(new_series)
        for index in series.pages:
            page = _with_descriptions(pages[index], series, new_series, with_alpha)
            pages[index] = _page_for_error_bars(page, layout.byteorder, has_gaps)
    return dataclasses.replace(layout, pages=tuple(pages), series=tuple(all_series))


def _with_descriptions(page: Page, old: Series, new: Series, ome_images_with_alpha: Collection[int]) -> Page:
    def revise(description: bytes) -> bytes:
        if ome.is_ome(description):
            return ome.for_error_bars(description, ome_images_with_alpha)
        if imagej.is_imagej(description):
            return imagej.description_for_error_bars(description)
        if shaped.is_shaped(description):
            return shaped.revised(description, old, new)
        return description

    return page.with_text(Code.DESCRIPTION, revise)


def _page_for_error_bars(page: Page, byteorder: str, has_gaps: bool) -> Page:
    encoding = page.encoding
    samples = encoding.samples - 1 if encoding.has_alpha else encoding.samples
    if encoding.photometric == Photometric.RGB:
        encoding = encoding.with_samples(samples, Photometric.RGB, (UNSPECIFIED_SAMPLE,) * (samples - 3))
    else:
        encoding = encoding.with_samples(samples, Photometric.GREY, (UNSPECIFIED_SAMPLE,) * (samples - 1))

    tags = page.with_text(Code.GDAL_METADATA, gdal.for_error_bars).tags
    tags = imagej.metadata_for_error_bars(tags, byteorder)
    declares_no_data = has_gaps or find(tags, Code.GDAL_NODATA) is not None
    tags = tuple(tag for tag in tags if tag.code not in _DISPLAY_CODES and tag.code != Code.GDAL_NODATA)
    if declares_no_data:
        tags += (Tag.of_text(Code.GDAL_NODATA, b"nan"),)
    return dataclasses.replace(page, encoding=encoding, tags=tags)
