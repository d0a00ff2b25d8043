"""OME-TIFF: the XML that says which page is which plane of which image."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple
from xml.dom import minidom
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from gsmtree.files._stored import check_size
from gsmtree.files._whole import FileError

_MOST_XML_ELEMENTS = 2_000_000


class Image(NamedTuple):
    """An image whose planes are all in this file. `shape` and `axes` are those of its stack of pages."""

    number: int
    pages: tuple[int, ...]
    shape: tuple[int, ...]
    axes: str
    page_size: int
    significant_bits: int | None


class Contents(NamedTuple):
    """What the XML says of this file: its whole images, and whether it names other files."""

    images: list[Image]
    is_part_of_set: bool


def is_ome(description: bytes) -> bool:
    """Whether a page's `description` is OME XML."""
    return description[-32:].rstrip().endswith(b"OME>")


def contents(xml: bytes, page_count: int, file_name: str) -> Contents:
    """Find the images of an OME-TIFF, checking each size before it is used.

    Parameters
    ----------
    xml
        The first page's description.
    page_count, file_name
        The number of pages in the file, and its name.

    Returns
    -------
    Contents
        An image that lies partly in other files is not listed.
    """
    root = _parsed(xml)
    own_uuid = _own_uuid(root, file_name)
    images = []
    is_part_of_set = root.find("{*}BinaryOnly") is not None
    unclaimed = page_count
    for number, pixels in enumerate(root.iterfind("{*}Image/{*}Pixels")):
        if any(uuid.text != own_uuid for uuid in pixels.iterfind("{*}TiffData/{*}UUID")):
            is_part_of_set = True
        elif pixels.find("{*}TiffData") is not None:
            images.append(_image(number, pixels, page_count, unclaimed))
            unclaimed -= len(images[-1].pages)
    return Contents(images, is_part_of_set)


def for_results(xml: bytes) -> bytes:
    """The `xml` without its checksums of the old pixels, and with bilevel images as the bytes that they are read as."""
    without_checksums = re.sub(rb"<((?:\w{1,32}:)?HashSHA1)>\w*</\1>", b"", xml)
    return re.sub(rb"""(<(?:\w{1,32}:)?Pixels\b[^<>]*?\sType=["'])bit(?=["'])""", rb"\1uint8", without_checksums)


def renamed(xml: bytes, old_name: str, new_name: str) -> bytes:
    """The `xml` of a file called `new_name`. Under its `old_name`, Bio-Formats would show the input's pixels."""
    if b"FileName" not in xml:
        return xml
    own_uuid = _own_uuid(_parsed(xml), old_name)
    if not own_uuid:
        return xml
    name = escape(new_name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace")
    mention = rb"""FileName=(?:"[^"<]*"|'[^'<]*')(?=\s*>%s<)""" % re.escape(own_uuid.encode())
    return re.sub(mention, lambda _: b'FileName="%s"' % name, xml)


def for_error_bars(xml: bytes, with_alpha: Collection[int]) -> bytes:
    """The `xml` for floats with no display colours. The images numbered in `with_alpha` lose their last sample."""
    document = minidom.parseString(xml)  # unlike ElementTree, it keeps prefixes and comments
    for number, pixels in enumerate(document.getElementsByTagNameNS("*", "Pixels")):
        pixels.setAttribute("Type", "float")
        _remove_attribute(pixels, "SignificantBits")
        channels = pixels.getElementsByTagNameNS("*", "Channel")
        for channel in channels:
            _remove_attribute(channel, "Color")
            if number in with_alpha and channel.hasAttribute("SamplesPerPixel"):
                _subtract(channel, "SamplesPerPixel", 1)
        if number in with_alpha:
            _subtract(pixels, "SizeC", len(channels))
    return document.toxml(encoding="UTF-8")


def upsampled(xml: bytes, factor: int, lost: list[str]) -> bytes:
    """The `xml` for each side times `factor`. Regions of interest are in pixels, so they go, and `lost` is told."""
    document = minidom.parseString(xml)
    for pixels in document.getElementsByTagNameNS("*", "Pixels"):
        if not pixels.getElementsByTagNameNS("*", "TiffData"):  # its planes are not among the pages
            continue
        for axis in "XY":
            pixels.setAttribute(f"Size{axis}", str(factor * int(pixels.getAttribute(f"Size{axis}"))))
            if pixels.hasAttribute(f"PhysicalSize{axis}"):
                size = float(pixels.getAttribute(f"PhysicalSize{axis}"))
                pixels.setAttribute(f"PhysicalSize{axis}", repr(size / factor))

    regions = [*document.getElementsByTagNameNS("*", "ROI"), *document.getElementsByTagNameNS("*", "ROIRef")]
    for region in regions:
        if region.parentNode is not None:
            region.parentNode.removeChild(region)
    if regions:
        lost.append("OME regions of interest")
    return document.toxml(encoding="UTF-8")


def _parsed(xml: bytes) -> ElementTree.Element:
    if b"<!ENTITY" in xml:
        raise FileError("its OME XML defines entities, which could expand without limit")
    if xml.count(b"<") - xml.count(b"</") > _MOST_XML_ELEMENTS:
        raise FileError(f"its OME XML has more elements than the limit of {_MOST_XML_ELEMENTS:,}")
    return ElementTree.fromstring(xml)


def _own_uuid(root: ElementTree.Element, file_name: str) -> str | None:
    """The identifier by which the XML means this file."""
    if "UUID" in root.attrib:
        return root.attrib["UUID"]
    names = {uuid.text: uuid.get("FileName") for uuid in root.iterfind(".//{*}TiffData/{*}UUID")}
    if len(names) == 1:  # the only file, whatever it is called today
        return next(iter(names))
    return next((uuid for uuid, name in names.items() if name == file_name), None)


def _image(number: int, pixels: ElementTree.Element, page_count: int, unclaimed: int) -> Image:
    """The image of a Pixels element, which can have no more planes than the file has `unclaimed` pages."""
    sizes = {axis: int(pixels.attrib["Size" + axis]) for axis in "TZCYX"}
    if min(sizes.values()) < 1:
        raise FileError("the file is damaged: its OME XML declares a size below 1")
    check_size(tuple(sizes.values()), "its OME XML declares")

    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    sizes["C"] = max(sizes["C"] // samples, 1)
    axes = pixels.attrib["DimensionOrder"][:1:-1]  # the attribute has X and Y first, and the slowest axis last
    shape = tuple(sizes[axis] for axis in axes)
    if math.prod(shape) > unclaimed:
        raise FileError(f"its OME XML declares {math.prod(shape):,} planes, but the file holds {unclaimed:,}")

    pages = _pages(pixels, shape, axes, page_count)
    bits = int(pixels.attrib["SignificantBits"]) if "SignificantBits" in pixels.attrib else None
    return Image(number, pages, shape, axes, sizes["Y"] * sizes["X"] * samples, bits)


def _pages(pixels: ElementTree.Element, shape: tuple[int, ...], axes: str, page_count: int) -> tuple[int, ...]:
    """The page of each plane, in the order of the stack."""
    plane_count = math.prod(shape)
    page_of_plane: dict[int, int] = {}
    for block in pixels.iterfind("{*}TiffData"):
        first_plane = 0
        for axis, size in zip(axes, shape, strict=True):
            first_plane = first_plane * size + int(block.get("First" + axis, 0))
        first_page = int(block.get("IFD", 0))
        default_count = 1 if "IFD" in block.attrib else page_count
        count = int(block.get("PlaneCount", block.get("NumPlanes", 0))) or default_count
        for step in range(min(count, plane_count - first_plane)):
            plane = first_plane + step
            if plane < 0 or plane in page_of_plane or not 0 <= first_page + step < page_count:
                raise FileError("the file is damaged or cut short: its OME XML does not match its pages")
            page_of_plane[plane] = first_page + step
    if len(page_of_plane) < plane_count:
        raise FileError(f"its OME XML declares {plane_count:,} planes, but finds pages for {len(page_of_plane):,}")
    return tuple(page_of_plane[plane] for plane in range(plane_count))


def _remove_attribute(element: minidom.Element, name: str) -> None:
    if element.hasAttribute(name):
        element.removeAttribute(name)


def _subtract(element: minidom.Element, name: str, amount: int) -> None:
    element.setAttribute(name, str(int(element.getAttribute(name)) - amount))
