"""Whether a TIFF's samples are intensities or stand for colours, and the colours that a viewer shows."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._stored import without_false_colour
from gsmtree.files._tiff_layout import Page, Photometric, Series
from gsmtree.files._tiff_tags import Code, find
from gsmtree.files._whole import FileError

# A display table such as Fire or viridis runs through many colours in small steps, out of 255. A palette jumps about.
_FEWEST_STEPS = 32
_LARGEST_STEP = 16
_SHARE_OF_SMALL_STEPS = 0.95


def is_picture_in_palette(page: Page, bits: int, byteorder: str, is_scientific: bool) -> bool:
    """Tell a palette picture, whose samples are arbitrary numbers of colours, from intensities under a display table.

    Parameters
    ----------
    page, bits
        The page, and its bits per sample.
    byteorder
        That of the file.
    is_scientific
        Whether it is an ImageJ or OME file. Their samples are measurements, however they are displayed.

    Returns
    -------
    bool
    """
    table = find(page.tags, Code.COLOUR_MAP)
    if page.encoding.photometric != Photometric.PALETTE or table is None:
        return False
    if bits < 8 or page.encoding.samples > 1:
        return True
    if is_scientific or bits > 8:
        return False
    return not _is_display_table(table.value, byteorder)


def palette_colours(series: Series, pages: Sequence[Page], planes: NDArray, byteorder: str) -> NDArray[np.uint8]:
    """Look up the colours of a palette picture.

    Parameters
    ----------
    series, pages
        The picture, and its pages in order.
    planes : (pages, *page shape)
        The numbers of the colours, and any alpha.
    byteorder
        That of the file.

    Returns
    -------
    (pages, rows, columns, samples)
        Grey, or red, green and blue; and then any alpha.
    """
    encoding = pages[0].encoding
    has_plain_alpha = encoding.axes == "YXS" and encoding.samples == 2 and encoding.has_alpha
    if not (encoding.axes == "YX" or (has_plain_alpha and planes.dtype == np.uint8)):
        raise FileError("its palette picture has further samples or planes; save it as RGB")
    samples = planes.reshape(len(series.pages), *encoding.shape[:2], -1)
    pictures = []
    for page, plane in zip(pages, samples, strict=True):
        table = find(page.tags + pages[0].tags, Code.COLOUR_MAP)
        assert table is not None  # the first page has one, or this would be no palette picture
        colours = _colours(table.value, byteorder).take(plane[..., 0], axis=0)
        pictures.append(np.concatenate([colours, plane[..., 1:].astype(np.uint8)], axis=-1))
    return without_false_colour(np.stack(pictures))


def in_bytes(planes: NDArray, bits: int) -> NDArray[np.uint8]:
    """The `planes` of fewer than 8 `bits`, on the scale from 0 to 255."""
    levels = np.linspace(0, 255, 2**bits).round().astype(np.uint8)
    return levels[planes.astype(np.uint8, copy=False)]


def _colours(table: bytes, byteorder: str) -> NDArray[np.uint8]:
    """The value of a ColorMap tag as (entries, 3). It should be on a scale to 65535, but some writers stop at 255."""
    colours = np.frombuffer(table, byteorder + "u2").reshape(3, -1).T
    if colours.max() > 255:
        colours = colours >> 8
    return colours.astype(np.uint8)


@functools.lru_cache(maxsize=1)
def _is_display_table(table: bytes, byteorder: str) -> bool:
    colours = _colours(table, byteorder).astype(int)
    if (colours == colours[:, :1]).all():
        # Greys are intensities as they are shown, so only the table that changes nothing is kept.
        return np.array_equal(colours[:, 0], np.arange(256))
    steps = np.abs(np.diff(colours, axis=0)).max(axis=1)
    steps = steps[steps > 0]
    return len(steps) >= _FEWEST_STEPS and bool(np.mean(steps <= _LARGEST_STEP) >= _SHARE_OF_SMALL_STEPS)
