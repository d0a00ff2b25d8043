"""A TIFF's layout for a finer grid over the same extent."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from gsmtree.files import _photoshop, _xmp
from gsmtree.files import _tiff_gdal as gdal
from gsmtree.files import _tiff_imagej as imagej
from gsmtree.files import _tiff_ome as ome
from gsmtree.files import _tiff_shaped as shaped
from gsmtree.files._exif import FIELDS_IN_PIXELS, scaled_value
from gsmtree.files._tiff_layout import Encoding, Layout, Page, Series
from gsmtree.files._tiff_tags import Code, Tag
from gsmtree.files._whole import FileError

_NO_UNIT = 1

# The tags that give sizes or places in pixels, in forms of their makers' own.
_CANNOT_FOLLOW = {
    **dict.fromkeys([343, 344, 345], "clipping path"),
    **dict.fromkeys([33300, 33301], "Pixar's full size"),
    33471: "Olympus metadata",
    33920: "Intergraph matrix",
    **dict.fromkeys([34118, 34119], "Zeiss SEM metadata"),
    **dict.fromkeys([34361, 34362], "FluoView metadata"),
    **dict.fromkeys([34680, 34682, 34683], "FEI metadata"),
    37706: "TVIPS metadata",
    37724: "Photoshop layers",
    43314: "NIH Image header",
    50431: "Tescan metadata",
    **dict.fromkeys([50719, 50720, 50829, 50830], "DNG crop"),
    51023: "Fibics metadata",
    Code.MICRO_MANAGER: "Micro-Manager metadata",
}
# Descriptions of that kind, by words near their start.
_MAKER_BY_WORDS = {
    b"Aperio ": "Aperio",
    b"<MetaData>": "MetaMorph",
    b"<PerkinElmer-QPI": "PerkinElmer",
    b"DPUfsImport": "Philips",
    b"<scn ": "Leica",
    b"state.configPath": "ScanImage",
    b"scanimage.SI": "ScanImage",
    b"[Intensity Mapping]": "FluoView",
}
_DESCRIPTION_START = 200  # bytes


def upsampled_layout(layout: Layout, factor: int, lost: list[str]) -> Layout:
    """The layout of a TIFF with each side times a factor.

    Parameters
    ----------
    layout
        That of the input.
    factor
        How many pixels each one becomes, along each side.
    lost
        The names of what cannot follow are added to it.

    Returns
    -------
    Layout
        It has the same pages and series, with their sizes, resolutions, masks and georeferencing revised.
    """
    is_calibrated = any(map(imagej.is_calibrated, layout.pages[0].descriptions()))
    pages = list(layout.pages)
    all_series = []
    for series in layout.series:
        _check_pages_are_pictures(series, pages[series.pages[0]].encoding)
        new_series = dataclasses.replace(series, shape=_upsampled_shape(series.shape, series.axes, factor))
        all_series.append(new_series)
        for index in series.pages:
            page = pages[index]
            tags = _upsampled_tags(page.tags, factor, layout.byteorder, lost)
            pages[index] = Page(
                encoding=_upsampled_encoding(page.encoding, factor, is_calibrated),
                tags=_with_descriptions(tags, series, new_series, factor, lost),
                mask=None if page.mask is None else np.kron(page.mask, np.ones((factor, factor), bool)),
            )
    return dataclasses.replace(layout, pages=tuple(pages), series=tuple(all_series))


def _check_pages_are_pictures(series: Series, page: Encoding) -> None:
    """tifffile can store an array of axes YXC as one page for each row. A longer side would need more pages."""

    def sides_and_strides(shape: tuple[int, ...], axes: str) -> list[tuple[int, int]]:
        sides = [axis for axis, letter in enumerate(axes) if letter in "YX"]
        return [(shape[axis], math.prod(shape[axis + 1 :])) for axis in sides]

    if sides_and_strides(series.shape, series.axes) != sides_and_strides(page.shape, page.axes):
        raise FileError(
            f"its pages of shape {page.shape} are not the pictures of its axes {series.axes}, so they cannot be "
            "upsampled; save it with Y and X last"
        )


def _upsampled_shape(shape: tuple[int, ...], axes: str, factor: int) -> tuple[int, ...]:
    return tuple(size * factor if letter in "YX" else size for size, letter in zip(shape, axes, strict=True))


def _upsampled_encoding(encoding: Encoding, factor: int, is_calibrated: bool) -> Encoding:
    encoding = dataclasses.replace(encoding, shape=_upsampled_shape(encoding.shape, encoding.axes, factor))
    across, down = encoding.resolution or (1, 1)
    unit = encoding.resolution_unit or _NO_UNIT
    if (across, down, unit) == (1, 1, _NO_UNIT) and not is_calibrated:  # the file gives no pixel size
        return encoding
    return dataclasses.replace(encoding, resolution=(factor * across, factor * down), resolution_unit=unit)


def _upsampled_tags(tags: tuple[Tag, ...], factor: int, byteorder: str, lost: list[str]) -> tuple[Tag, ...]:
    tags = gdal.upsampled(tags, factor, byteorder, lost)
    tags = imagej.without_selections(tags, byteorder, lost)
    kept = []
    for tag in tags:
        value: bytes | None = tag.value
        name = f"tag {tag.code}"
        if tag.code in _CANNOT_FOLLOW:
            value = None
            name = _CANNOT_FOLLOW[tag.code]
        elif tag.code == Code.XMP:
            value = _xmp.upsampled(tag.value, factor)
            name = "XMP"
        elif tag.code == Code.PHOTOSHOP:
            value = _photoshop.upsampled(tag.value, factor, lost)
            name = "Photoshop resources"
        elif tag.code in FIELDS_IN_PIXELS:
            value = scaled_value(tag.value, tag.datatype, factor, byteorder)

        if value is None:
            lost.append(name)
        elif value:
            kept.append(tag._replace(value=value))
    return tuple(kept)


def _with_descriptions(tags: Sequence[Tag], old: Series, new: Series, factor: int, lost: list[str]) -> tuple[Tag, ...]:
    kept = []
    for tag in tags:
        if tag.code != Code.DESCRIPTION:
            kept.append(tag)
        elif ome.is_ome(tag.text):
            kept.append(Tag.of_text(tag.code, ome.upsampled(tag.text, factor, lost)))
        elif imagej.is_imagej(tag.text):
            kept.append(Tag.of_text(tag.code, imagej.upsampled_description(tag.text, factor)))
        elif shaped.is_shaped(tag.text):
            resized = shaped.revised(tag.text, old, new)
            kept.append(Tag.of_text(tag.code, shaped.with_smaller_pixels(resized, factor, lost)))
        elif maker := _maker_of(tag.text):
            lost.append(f"{maker} description")
        else:
            kept.append(tag)
    return tuple(kept)


def _maker_of(description: bytes) -> str | None:
    start = description[:_DESCRIPTION_START]
    return next((maker for words, maker in _MAKER_BY_WORDS.items() if words in start), None)
