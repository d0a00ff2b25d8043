"""Reading a TIFF: the values of each series, their gaps, and the layout to write them back in."""

import dataclasses
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from gsmtree.files import _tiff_gdal as gdal
from gsmtree.files import _tiff_imagej as imagej
from gsmtree.files import _tiff_ome as ome
from gsmtree.files import _tiff_shaped as shaped
from gsmtree.files._orientation import orientation_tag
from gsmtree.files._stored import INKS, PROFILE, RESOLUTION, Stored
from gsmtree.files._tiff_colours import in_bytes, is_picture_in_palette, palette_colours
from gsmtree.files._tiff_layout import (
    DESCRIPTION,
    DISPLAY_TABLE,
    GEOREFERENCING,
    MASK,
    NO_DATA,
    OTHER_TAGS,
    Layout,
    Page,
    Photometric,
    Series,
    inverted,
)
from gsmtree.files._tiff_pages import Decoded, decode
from gsmtree.files._tiff_series import find_series, meaning_of
from gsmtree.files._tiff_tags import LONG, SHORT, Code, Directories, Tag, find

_TagValue = bool | int | str | bytes | tuple[float, ...] | Tag

_OTHER_FILES = "other files of an OME set, which its XML still names"
_UNITS_PER_INCH = {2: 1.0, 3: 2.54}  # by the code of the unit: inches, centimetres
_SAMPLE_RANGE_CODES = frozenset({280, 281, 340, 341})
_NAMED_CODES = {Code.DESCRIPTION, Code.ORIENTATION, Code.COLOUR_MAP, Code.PROFILE, Code.GDAL_NODATA, *gdal.GEO_CODES}


def read(stream: BinaryIO) -> Stored:
    """Read a TIFF.

    Parameters
    ----------
    stream
        The file.

    Returns
    -------
    Stored
        Series that are all alike are stacked along a first axis. Otherwise the later ones are its `further_series`.
    """
    directories = Directories(stream)
    file_name = Path(getattr(stream, "name", "")).name
    descriptions = [tag.text for tag in directories.tags(0) if tag.code == Code.DESCRIPTION]
    xml = next(filter(ome.is_ome, descriptions), None)
    contents = None if xml is None else ome.contents(xml, len(directories), file_name)
    decoded = decode(stream, directories, is_ome=contents is not None)
    if contents is not None and contents.is_part_of_set:
        decoded.left_out.add(_OTHER_FILES)
    found = find_series(decoded, None if contents is None else contents.images)
    are_alike = len({meaning_of(decoded, series) for series in found}) == 1

    is_scientific = xml is not None or any(map(imagej.is_imagej, descriptions))
    significant_bits = {image.number: image.significant_bits for image in contents.images} if contents else {}
    parts = []
    all_series = []
    for series in found:
        bits = None if series.ome_image is None else significant_bits[series.ome_image]
        part, shown_series = _read_series(decoded, series, directories.byteorder, is_scientific, bits)
        parts.append(part)
        all_series.append(shown_series)
    if are_alike and len({(part.values.shape, part.values.dtype) for part in parts}) == 1:
        parts = [_stacked(parts)]

    pages = tuple(decoded.pages)
    layout = Layout(pages, tuple(all_series), directories.byteorder, directories.is_bigtiff, file_name)
    first = parts[0]
    tags = first.tags | dict.fromkeys(sorted(decoded.left_out), True)
    return dataclasses.replace(first, tags=tags, style={"TIFF": layout}, further_series=tuple(parts[1:]))


def _read_series(
    decoded: Decoded, series: Series, byteorder: str, is_scientific: bool, significant_bits: int | None
) -> tuple[Stored, Series]:
    """The values of a series, and the series as it is shown. Its pages in `decoded` are changed to match."""
    pages = [decoded.pages[index] for index in series.pages]
    planes = np.stack([decoded.planes[index] for index in series.pages])
    bits = decoded.bits[series.pages[0]]
    gaps = _gaps(pages, planes)
    declared = gdal.no_data_value(pages[0].tags)
    no_data = None if declared is None else gdal.in_dtype(declared, planes.dtype)

    shown = series
    is_palette = is_picture_in_palette(pages[0], bits, byteorder, is_scientific)
    if is_palette or bits < 8:
        if is_palette:
            if gaps is not None:
                gaps = gaps.reshape(*planes.shape[:3], -1)[..., :1]
            planes = palette_colours(series, pages, planes, byteorder)
            shown = series.with_samples(planes.shape[-1])
        else:
            planes = in_bytes(planes, bits)
        pages = [_converted(page, planes.shape[-1], is_palette) for page in pages]
        no_data = None
        if declared is not None:
            decoded.left_out.add(f"{NO_DATA}, which its new samples cannot have")
    elif bits % 8 and planes.dtype == np.uint16 and find(pages[0].tags, Code.MAX_SAMPLE_VALUE) is None:
        pages[0] = _with_depth(pages[0], bits, byteorder)
    pages[0] = _with_revised_description(pages[0], series, shown)
    for index, page in zip(series.pages, pages, strict=True):
        decoded.pages[index] = page

    encoding = pages[0].encoding
    samples = encoding.with_alpha_last(shown.samples_of(planes))
    has_alpha = encoding.has_alpha
    stored = Stored.of_samples(samples, has_alpha, tags=_named_tags(pages, byteorder))
    if encoding.photometric == Photometric.WHITE_IS_ZERO:
        if is_scientific or declared is not None:
            stored.tags[DISPLAY_TABLE] = "inverted"
        else:
            stored = Stored.of_samples(inverted(samples), has_alpha, tags=stored.tags)
    if gaps is not None:
        gaps = shown.samples_of(np.broadcast_to(gaps, planes.shape))
        gaps = Stored.of_samples(encoding.with_alpha_last(gaps), has_alpha).values
    peak = _declared_peak(stored, gaps, pages[0], byteorder, significant_bits)
    return dataclasses.replace(stored, gaps=gaps, no_data=no_data, peak=peak), shown


def _gaps(pages: Sequence[Page], planes: NDArray) -> NDArray[np.bool_] | None:
    """The samples that are declared to hold no data, in the shape of `planes`; or None if there are none."""
    gaps = np.zeros(planes.shape, bool)
    declared = None
    for page, plane, page_gaps in zip(pages, planes, gaps, strict=True):
        if find(page.tags, Code.GDAL_NODATA) is not None:  # it holds for later pages too, until one has its own
            declared = gdal.no_data_value(page.tags)
        no_data = None if declared is None else gdal.in_dtype(declared, planes.dtype)
        if no_data is not None:
            page_gaps |= gdal.cells_without_data(plane, no_data)

        axes = page.encoding.axes
        by_sample = np.moveaxis(page_gaps, axes.index("S"), 0) if "S" in axes else page_gaps
        if page.mask is not None:
            by_sample |= ~page.mask
        alpha = page.encoding.alpha_sample
        if alpha is not None and any(tag.code in gdal.GEO_CODES for tag in page.tags):
            # This is how GDAL marks what lies outside a warped raster.
            by_sample |= plane.take(alpha, axis=axes.index("S")) == 0
    return gaps if gaps.any() else None


def _converted(page: Page, samples: int, is_palette: bool) -> Page:
    """A page whose pixels have become bytes; for a palette picture, of so many `samples`."""
    stale = {Code.COLOUR_MAP, Code.GDAL_NODATA, *_SAMPLE_RANGE_CODES}
    tags = tuple(tag for tag in page.tags if tag.code not in stale)
    encoding = page.encoding
    if is_palette:
        photometric = Photometric.RGB if samples >= 3 else Photometric.GREY
        encoding = encoding.with_samples(samples, photometric, encoding.extra_samples)
    return dataclasses.replace(page, encoding=encoding, tags=tags)


def _with_depth(page: Page, bits: int, byteorder: str) -> Page:
    """Packed samples are written in 16 bits, with a tag that gives their true depth."""
    tag = Tag.of_short(Code.MAX_SAMPLE_VALUE, 2**bits - 1, byteorder)
    return dataclasses.replace(page, tags=(*page.tags, tag._replace(value=tag.value * page.encoding.samples)))


def _with_revised_description(page: Page, old: Series, new: Series) -> Page:
    def revise(description: bytes) -> bytes:
        if ome.is_ome(description):
            return ome.for_results(description)
        if shaped.is_shaped(description):
            return shaped.revised(description, old, new)
        return description

    return page.with_text(Code.DESCRIPTION, revise)


def _named_tags(pages: Sequence[Page], byteorder: str) -> dict[str, _TagValue]:
    """What the pages say beside their pixels, by the names that other formats and warnings know."""
    first = pages[0]
    every_tag = [tag for page in pages for tag in page.tags]
    texts = [text for page in pages for text in page.descriptions() if text and not shaped.gives_only_shape(text)]
    profile = find(first.tags, Code.PROFILE)
    found: dict[str, _TagValue | None] = {
        RESOLUTION: _dots_per_inch(first),
        PROFILE: None if profile is None else profile.value,
        INKS: first.encoding.photometric == Photometric.CMYK,
        DESCRIPTION: texts[0].decode(errors="replace") if texts else None,
        NO_DATA: find(every_tag, Code.GDAL_NODATA),
        MASK: any(page.mask is not None for page in pages),
        GEOREFERENCING: any(tag.code in gdal.GEO_CODES for tag in every_tag),
        DISPLAY_TABLE: find(every_tag, Code.COLOUR_MAP),
        OTHER_TAGS: any(tag.code not in _NAMED_CODES for tag in every_tag),
    }
    tags: dict[str, _TagValue] = {name: value for name, value in found.items() if value}
    return tags | orientation_tag(_short(first, Code.ORIENTATION, byteorder))


def _short(page: Page, code: int, byteorder: str) -> int | None:
    """The first number in a tag of whole numbers, or None if the page has no such tag."""
    tag = find(page.tags, code)
    if tag is None or tag.datatype not in (SHORT, LONG):
        return None
    return int(struct.unpack_from(byteorder + ("H" if tag.datatype == SHORT else "I"), tag.value)[0])


def _dots_per_inch(page: Page) -> tuple[float, ...] | None:
    encoding = page.encoding
    if encoding.resolution is None or encoding.resolution_unit not in _UNITS_PER_INCH:
        return None
    units_per_inch = _UNITS_PER_INCH[encoding.resolution_unit]
    return tuple(units_per_inch * float(dots) for dots in encoding.resolution)


def _declared_peak(
    stored: Stored, gaps: NDArray[np.bool_] | None, page: Page, byteorder: str, significant_bits: int | None
) -> float | None:
    """The top of a declared depth, if that is less than the dtype's and the values respect it."""
    if stored.values.dtype.kind != "u":
        return None
    peak = _short(page, Code.MAX_SAMPLE_VALUE, byteorder)
    if significant_bits is not None and 0 < significant_bits < 64:
        peak = 2**significant_bits - 1
    # MaxSampleValue may also be the brightest pixel, which is no depth.
    if peak is None or peak != 2 ** peak.bit_length() - 1 or not 0 < peak < np.iinfo(stored.values.dtype).max:
        return None
    brightest = stored.values.max(initial=0, where=True if gaps is None else ~gaps)
    return float(peak) if brightest <= peak else None


def _stacked(parts: Sequence[Stored]) -> Stored:
    """Series that are alike, along a first axis."""
    first = parts[0]
    if len(parts) == 1:
        return first
    alphas = [part.alpha for part in parts if part.alpha is not None]
    gaps = None
    if any(part.gaps is not None for part in parts):
        no_gaps = np.zeros(first.values.shape, bool)
        gaps = np.stack([no_gaps if part.gaps is None else part.gaps for part in parts])
    return dataclasses.replace(
        first,
        values=np.stack([part.values for part in parts]),
        pages=(len(parts), *first.pages),
        alpha=np.stack(alphas) if alphas else None,
        tags={name: value for part in reversed(parts) for name, value in part.tags.items()},
        gaps=gaps,
        peak=first.peak if all(part.peak == first.peak for part in parts) else None,
    )
