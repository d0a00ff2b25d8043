"""Writing a TIFF: each page with its own tags, in the order that it was read."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gsmtree.files import _tiff_imagej as imagej
from gsmtree.files import _tiff_ome as ome
from gsmtree.files import _tiff_shaped as shaped
from gsmtree.files._stored import INKS, ORIENTATION, PROFILE, RESOLUTION, Stored
from gsmtree.files._tiff_layout import (
    DEFLATE,
    DESCRIPTION,
    DISPLAY_TABLE,
    MASK,
    UNASSOCIATED_ALPHA,
    UNCOMPRESSED,
    UNSPECIFIED_SAMPLE,
    Encoding,
    Layout,
    Page,
    Photometric,
    Series,
    inverted,
)
from gsmtree.files._tiff_tags import UNDEFINED, Code, Tag, find

if TYPE_CHECKING:
    from tifffile import TiffWriter

_CLASSIC_BYTES = 2**32 - 2**28  # what 32-bit offsets reach, less room for the tags
_MASK_SUBFILE = 4
_LARGEST_RATIONAL = 2**32 - 1
_INTEGER_OF_RATIONAL = {5: "u4", 10: "i4"}  # by the datatype of a tag


def write(stream: BinaryIO, stored: Stored) -> None:
    """Write a TIFF.

    Parameters
    ----------
    stream
        The file.
    stored
        The values. Those that were read from a TIFF are written in its layout.
    """
    import tifffile

    layout = stored.style.get("TIFF") or _plain_layout(stored)
    planes = _planes(stored, layout)
    pages = layout.pages
    if len(list(_runs(pages, planes))) > 1 and any(map(imagej.is_imagej, pages[0].descriptions())):
        # ImageJ takes the planes of an uncompressed stack to follow one another, as they do only within a run.
        pages = tuple(map(_compressed, pages))
    is_bigtiff = layout.is_bigtiff or sum(plane.nbytes for plane in planes) > _CLASSIC_BYTES
    with tifffile.TiffWriter(stream, bigtiff=is_bigtiff, byteorder=layout.byteorder, ome=False) as writer:
        for run in _runs(pages, planes):
            _write_run(writer, pages[run], np.stack(planes[run]))


def prepared(stored: Stored, file_name: str) -> tuple[Stored, list[str]]:
    """Suit the layout that values were read in to the file that they go to.

    Parameters
    ----------
    stored
        The values, as they are to be stored.
    file_name
        The name of that file.

    Returns
    -------
    Stored
        The same values, with a layout that fits them.
    list of str
        The names of the tags that were given up, because the values no longer have the shape that those describe.
    """
    layout = stored.style.get("TIFF")
    if layout is None:
        return stored, []
    if _fits(stored, layout):

        def rename(description: bytes) -> bytes:
            return ome.renamed(description, layout.file_name, file_name) if ome.is_ome(description) else description

        first = layout.pages[0].with_text(Code.DESCRIPTION, rename)
        renamed = dataclasses.replace(layout, pages=(first, *layout.pages[1:]))
        return dataclasses.replace(stored, style={"TIFF": renamed}), []

    lost = [MASK] if MASK in stored.tags else []
    descriptions = layout.pages[0].descriptions()
    if DESCRIPTION in stored.tags and (len(layout.pages) > 1 or any(map(gives_shape, descriptions))):
        lost.append(DESCRIPTION)
    return dataclasses.replace(stored, style={"TIFF": _plain_layout(stored, like=layout)}), lost


def gives_shape(description: bytes) -> bool:
    """Whether a page's `description` is one of those that give the axes of a stack."""
    return ome.is_ome(description) or imagej.is_imagej(description) or shaped.is_shaped(description)


def _fits(stored: Stored, layout: Layout) -> bool:
    """Whether the values still have the shapes that they were read in."""
    expected = [series.samples_shape for series in layout.series]
    if len(expected) > 1 and not stored.further_series:
        expected = [(len(expected), *shape) for shape in set(expected)]
    return expected == [_samples_shape(part) for part in stored.series()]


def _samples_shape(stored: Stored) -> tuple[int, ...]:
    """The shape of `stored.samples()`."""
    sides = stored.values.shape if stored.channel_axis is None else stored.values.shape[:-1]
    alphas = 0 if stored.alpha is None else 1
    return (*sides, stored.channels + alphas)


def _plain_layout(stored: Stored, like: Layout | None = None) -> Layout:
    """A layout for values of another format, or of another shape than the TIFF that they are `like`."""
    *stack, rows, columns, samples = _samples_shape(stored)
    extra_samples: tuple[int, ...] = ()
    if INKS in stored.tags:
        photometric = Photometric.CMYK
    elif stored.channels == 3:
        photometric = Photometric.RGB
    else:
        photometric = Photometric.GREY
        extra_samples = (UNSPECIFIED_SAMPLE,) * (stored.channels - 1)
    if stored.alpha is not None:
        extra_samples += (UNASSOCIATED_ALPHA,)

    if like is None:
        layout = Layout((), ())
        encoding = Encoding((rows, columns), "YX", photometric, resolution=stored.tags.get(RESOLUTION))
        tags = _shared_tags(stored, layout.byteorder)
    else:
        layout = like
        old = like.pages[0]
        encoding = dataclasses.replace(old.encoding, shape=(rows, columns), axes="YX")
        tags = tuple(tag for tag in old.tags if not (tag.code == Code.DESCRIPTION and gives_shape(tag.text)))
        if old.encoding.samples == samples:
            photometric = Photometric(old.encoding.photometric)
            extra_samples = old.encoding.extra_samples
    encoding = encoding.with_samples(samples, photometric, extra_samples)

    count = math.prod(stack)
    series = Series(tuple(range(count)), (*stack, *encoding.shape), "Q" * len(stack) + encoding.axes)
    return dataclasses.replace(layout, pages=(Page(encoding, tags),) * count, series=(series,))


def _shared_tags(stored: Stored, byteorder: str) -> tuple[Tag, ...]:
    """The tags for what other formats hold too."""
    tags = []
    if ORIENTATION in stored.tags:
        tags.append(Tag.of_short(Code.ORIENTATION, stored.tags[ORIENTATION], byteorder))
    if PROFILE in stored.tags:
        tags.append(Tag(Code.PROFILE, UNDEFINED, stored.tags[PROFILE]))
    return tuple(tags)


def _planes(stored: Stored, layout: Layout) -> list[NDArray]:
    """The pixels of each page, in the file's order."""
    parts = stored.series()
    all_samples = [part.samples() for part in parts]
    if len(layout.series) > len(parts):
        all_samples = list(all_samples[0])
        parts *= len(layout.series)
    planes: dict[int, NDArray] = {}
    for series, part, samples in zip(layout.series, parts, all_samples, strict=True):
        encoding = layout.pages[series.pages[0]].encoding
        if encoding.photometric == Photometric.WHITE_IS_ZERO and DISPLAY_TABLE not in part.tags:
            samples = inverted(samples)
        samples = encoding.with_alpha_last(samples, back=True)
        planes.update(zip(series.pages, series.planes_of(samples, encoding.shape), strict=True))
    return [planes[index] for index in range(len(layout.pages))]


def _compressed(page: Page) -> Page:
    if page.encoding.compression != UNCOMPRESSED:
        return page
    return dataclasses.replace(page, encoding=dataclasses.replace(page.encoding, compression=DEFLATE))


def _runs(pages: Sequence[Page], planes: Sequence[NDArray]) -> Iterator[slice]:
    """Stretches of pages that tifffile can write in one piece: all after the first have the same few of its tags."""
    start = 0
    for index in range(1, len(pages)):
        page = pages[index]
        previous = pages[index - 1]
        is_second = index == start + 1
        has_same_tags = set(page.tags) <= set(previous.tags) if is_second else page.tags == previous.tags
        has_mask = page.mask is not None or previous.mask is not None
        is_alike = page.encoding == previous.encoding and planes[index].dtype == planes[index - 1].dtype
        if has_mask or not has_same_tags or not is_alike:
            yield slice(start, index)
            start = index
    yield slice(start, len(pages))


def _write_run(writer: "TiffWriter", pages: Sequence[Page], planes: NDArray) -> None:
    """Write pages of one encoding, whose `planes` have shape (pages, *page shape); and the mask of a single page."""
    page = pages[0]
    encoding = page.encoding
    byteorder = writer.tiff.byteorder
    tags = page.tags
    photometric = encoding.photometric
    colour_map = None
    if photometric == Photometric.PALETTE:
        colour_map = _colour_map(page, planes.dtype, byteorder)
        if colour_map is None:
            photometric = Photometric.GREY
        else:
            tags = tuple(tag for tag in tags if tag.code != Code.COLOUR_MAP)

    planar_configuration = None
    if "S" in encoding.axes:
        planar_configuration = "contig" if encoding.axes.endswith("S") else "separate"
    repeated = set(pages[-1].tags)
    can_predict = planes.dtype.kind == "f" or (planes.dtype.kind in "iu" and planes.itemsize <= 4)
    writer.write(
        planes,
        photometric=photometric,
        planarconfig=planar_configuration,
        extrasamples=encoding.extra_samples or None,
        volumetric="Z" in encoding.axes,
        colormap=colour_map,
        compression=encoding.compression,
        predictor=encoding.has_predictor and can_predict and encoding.compression != UNCOMPRESSED,
        tile=encoding.tile,
        resolution=_rationals(encoding),
        resolutionunit=encoding.resolution_unit,
        subfiletype=encoding.subfile_type or None,
        extratags=[_extra_tag(tag, byteorder, is_repeated=tag in repeated) for tag in tags],
        metadata=None,
        software=False,
    )
    if page.mask is not None:
        writer.write(
            page.mask,
            photometric=Photometric.MASK,
            subfiletype=_MASK_SUBFILE,
            compression=DEFLATE,
            tile=encoding.tile,
            metadata=None,
            software=False,
        )


def _extra_tag(tag: Tag, byteorder: str, is_repeated: bool) -> tuple[int, int, int, bytes | list[int], bool]:
    """A tag in the form that tifffile takes. It miscounts rationals that are given as bytes."""
    value: bytes | list[int] = tag.value
    if tag.datatype in _INTEGER_OF_RATIONAL:
        value = np.frombuffer(tag.value, byteorder + _INTEGER_OF_RATIONAL[tag.datatype]).tolist()
    return tag.code, tag.datatype, tag.length, value, not is_repeated


def _colour_map(page: Page, dtype: np.dtype, byteorder: str) -> NDArray[np.uint16] | None:
    """The page's table as (3, entries), if it has an entry for every value of `dtype`, as a palette must."""
    table = find(page.tags, Code.COLOUR_MAP)
    if table is None or dtype not in (np.uint8, np.uint16) or table.length != 3 * 256**dtype.itemsize:
        return None
    return np.frombuffer(table.value, byteorder + "u2").reshape(3, -1)


def _rationals(encoding: Encoding) -> tuple[tuple[int, int], tuple[int, int]] | None:
    """The resolution across and down, each as a numerator and a denominator of 32 bits."""
    if encoding.resolution is None:
        return None
    across, down = encoding.resolution
    return _rational(across), _rational(down)


def _rational(number: float | Fraction) -> tuple[int, int]:
    fraction = Fraction(min(number, _LARGEST_RATIONAL))
    if max(fraction.as_integer_ratio()) > _LARGEST_RATIONAL:
        fraction = fraction.limit_denominator(_LARGEST_RATIONAL // math.ceil(fraction))
    return fraction.as_integer_ratio()
