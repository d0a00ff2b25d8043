"""Decoding a TIFF's pages through tifffile, each after the sizes that it declares are checked."""

import dataclasses
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gsmtree.files import _tiff_gdal as gdal
from gsmtree.files import _tiff_imagej as imagej
from gsmtree.files import _tiff_shaped as shaped
from gsmtree.files._stored import check_size
from gsmtree.files._tiff_layout import DEFLATE, UNCOMPRESSED, Encoding, Page, Photometric
from gsmtree.files._tiff_segments import JPEG_COMPRESSIONS, bits_of, check_segments
from gsmtree.files._tiff_tags import Code, Directories, Tag, check_held, check_page_count
from gsmtree.files._whole import FileError

if TYPE_CHECKING:
    from tifffile import TiffFile, TiffFrame, TiffPage

# The numbers are the codes of LZW, PackBits, old Deflate, LZMA and Zstandard.
_LOSSLESS = (UNCOMPRESSED, DEFLATE, 5, 32773, 32946, 34925, 50000)
_IFD_DATATYPES = (13, 18)

# The tags that say how pixels are stored. The writer sets them afresh.
_STORAGE_CODES = frozenset(
    {254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 282, 283, 284, 288, 289, 292, 293, 296, 317}
    | {322, 323, 324, 325, 338, 339, 347, *range(512, 533), 32997, 32998, 50674}
)

# The tags that point to other places in the file, and so cannot be copied.
_POINTERS = {
    330: "smaller copies",
    400: "global parameters",
    33560: "Olympus SIS metadata",
    **dict.fromkeys(range(33628, 33632), "MetaMorph metadata"),
    34412: "Zeiss LSM metadata",
    34665: "TIFF's EXIF",
    34853: "GPS tags",
    40965: "interoperability tags",
}


@dataclass
class Decoded:
    """A TIFF's pages of pixels, in the file's order.

    Attributes
    ----------
    pages, planes, bits
        For each page: all but its pixels, its pixels as they are stored, and its bits per sample.
    left_out
        The names of what the file holds and a result cannot.
    vendor_shape, vendor_axes
        Those of the first series, where a microscope's own metadata give them.
    """

    pages: list[Page] = field(default_factory=list)
    planes: list[NDArray] = field(default_factory=list)
    bits: list[int] = field(default_factory=list)
    left_out: set[str] = field(default_factory=set)
    vendor_shape: tuple[int, ...] = ()
    vendor_axes: str = ""


def decode(stream: BinaryIO, directories: Directories, is_ome: bool) -> Decoded:
    """Decode every page of a TIFF.

    Parameters
    ----------
    stream, directories
        The file, and its chain of directories.
    is_ome
        Whether XML refers to the pages by their index, so that none may be left out.

    Returns
    -------
    Decoded
        A mask is part of the page that it belongs to. Thumbnails and overviews are left out.
    """
    import tifffile

    decoded = Decoded()
    stream.seek(0)
    with (
        _complaints_raised(),
        # As any of these kinds, tifffile would make up pages that the chain does not have.
        tifffile.TiffFile(stream, is_scanimage=False, is_ndpi=False, is_mmstack=False, is_ndtiff=False) as file,
    ):
        _read_pages(file, directories, is_ome, decoded)
        if not is_ome:
            _read_vendor_shape(file, decoded)
        if len(directories) == 1 and not is_ome:
            _read_planes_without_pages(file, decoded)
        if Code.MICRO_MANAGER in file.pages.first.tags:
            decoded.left_out.add("Micro-Manager summary and display settings")
        if file.is_bigtiff and file.pages.first.is_scanimage:
            decoded.left_out.add("ScanImage header")
    return decoded


def _read_pages(file: "TiffFile", directories: Directories, is_ome: bool, decoded: Decoded) -> None:
    has_only_thumbnails = all(_keyframe(frame).is_reduced for frame in file.pages)
    if has_only_thumbnails and file.pages.first.subifds:
        raise FileError("its pages are only previews, as in a camera's raw file; save the image as a plain TIFF")
    declared_bytes = 0
    for index, frame in enumerate(file.pages):
        page = _keyframe(frame)
        if page.is_reduced and not (is_ome or has_only_thumbnails):
            decoded.left_out.add("thumbnails and overviews")
            continue
        declared_bytes += page.size * bits_of(page) // 8
        check_segments(page, frame.dataoffsets, frame.databytecounts)
        check_held(declared_bytes, directories.file_bytes)

        tags = _copyable(directories.tags(index, but=_STORAGE_CODES), decoded.left_out)
        _fill_absent_tiles_with_no_data(page, tags)
        plane = frame.asarray()
        if page.is_mask and not is_ome:
            _attach_mask(decoded, plane)
            continue
        decoded.pages.append(Page(_encoding(page), tags))
        decoded.planes.append(plane)
        decoded.bits.append(bits_of(page))


def _keyframe(frame: "TiffPage | TiffFrame") -> "TiffPage":
    """The page that has the tags. Of a Zeiss LSM file, tifffile parses only the first two in full."""
    if frame.keyframe is None:
        raise FileError("the file is damaged: a page has no tags")
    return frame.keyframe


def _copyable(tags: tuple[Tag, ...], left_out: set[str]) -> tuple[Tag, ...]:
    """The tags that hold for new pixels in a new file. The names of the others are added to `left_out`."""
    kept = []
    for tag in tags:
        if tag.code in _POINTERS or tag.datatype in _IFD_DATATYPES:
            left_out.add(_POINTERS.get(tag.code, f"tag {tag.code}"))
        elif tag.code == Code.GDAL_METADATA:
            kept.append(tag._replace(value=gdal.without_statistics(tag.value)))
            if kept[-1] != tag:
                left_out.add("GDAL statistics of the noisy values")
        elif tag.code == Code.DESCRIPTION:
            kept.append(Tag.of_text(tag.code, tag.text))  # without its padding
        elif not (tag.code == Code.SOFTWARE and tag.text == b"tifffile.py"):
            kept.append(tag)
    return tuple(kept)


def _fill_absent_tiles_with_no_data(page: "TiffPage", tags: tuple[Tag, ...]) -> None:
    """tifffile would fill them with zeros wherever it cannot parse the tag, as for the lowest float32."""
    declared = gdal.no_data_value(tags)
    if declared is not None and page.dtype is not None:
        page.nodata = gdal.in_dtype(declared, page.dtype) or 0


def _attach_mask(decoded: Decoded, mask: NDArray) -> None:
    """Give the mask to the page before it."""
    if decoded.pages:
        page = decoded.pages[-1]
        sides = dict(zip(page.encoding.axes, page.encoding.shape, strict=True))
        if page.mask is None and mask.shape == (sides["Y"], sides["X"]):
            decoded.pages[-1] = dataclasses.replace(page, mask=mask.astype(bool))
            return
    raise FileError("it has a transparency mask that does not fit the page before it")


def _encoding(page: "TiffPage") -> Encoding:
    """How to store the page's pixels again. A lossy compression gives way to Deflate."""
    photometric = int(page.photometric)
    if photometric == Photometric.YCBCR and page.compression in JPEG_COMPRESSIONS:
        photometric = Photometric.RGB  # the decoder converts them
    if photometric > Photometric.CMYK or photometric == Photometric.MASK:
        raise FileError(f"its colours are {getattr(page.photometric, 'name', 'unknown')}; save it as grey, RGB or CMYK")

    tile = None
    if page.is_tiled and page.imagedepth == 1 and page.tilelength % 16 == page.tilewidth % 16 == 0:
        tile = (page.tilelength, page.tilewidth)
    across = page.tags.valueof(Code.X_RESOLUTION, (0, 0))
    down = page.tags.valueof(Code.Y_RESOLUTION, (0, 0))
    has_resolution = np.shape(across) == np.shape(down) == (2,) and min(*across, *down) > 0
    return Encoding(
        shape=page.shape,
        axes=page.axes,
        photometric=photometric,
        extra_samples=tuple(map(int, page.extrasamples)),
        compression=int(page.compression) if page.compression in _LOSSLESS else DEFLATE,
        has_predictor=page.predictor != 1,
        tile=tile,
        resolution=(Fraction(*across), Fraction(*down)) if has_resolution else None,
        resolution_unit=int(page.resolutionunit) if has_resolution else None,
        subfile_type=int(page.subfiletype),
    )


def _read_vendor_shape(file: "TiffFile", decoded: Decoded) -> None:
    if file.is_lsm or file.is_stk or file.is_fluoview or file.is_sis:
        decoded.vendor_shape = file.series[0].shape
        decoded.vendor_axes = file.series[0].axes


def _read_planes_without_pages(file: "TiffFile", decoded: Decoded) -> None:
    """ImageJ past 4 GB, MetaMorph and tifffile can write one page, and let the other planes follow its pixels."""
    first = file.pages.first
    encoding = decoded.pages[0].encoding
    shape = decoded.vendor_shape
    for description in decoded.pages[0].descriptions():
        if shaped.is_shaped(description):
            shape = shaped.declared(description, encoding)[0]
        elif imagej.is_imagej(description):
            shape = imagej.stack(description, encoding.samples)[0] + encoding.shape
    count = math.prod(shape) // first.size
    if count <= 1 or not first.is_final:
        return
    check_size(shape, "its description declares")
    check_page_count(count)
    if first.dataoffsets[0] + count * first.nbytes > file.filehandle.size:
        raise FileError(f"its description declares {count:,} planes, more than the file holds")
    file.filehandle.seek(first.dataoffsets[0])
    stack = file.filehandle.read_array(decoded.planes[0].dtype.newbyteorder(file.byteorder), count * first.size)
    shared_tags = tuple(tag for tag in decoded.pages[0].tags if tag.code == Code.COLOUR_MAP)
    decoded.pages += [Page(encoding, shared_tags)] * (count - 1)
    decoded.planes = list(stack.reshape(count, *encoding.shape))
    decoded.bits *= count


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """tifffile logs damage as an error and reads on, which would pass off part of a stack as all of it."""
    errors = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR or "missing" in record.getMessage():
            errors.append(record.getMessage().rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if errors:
        raise FileError(f"the file is damaged or cut short ({errors[0]})")
