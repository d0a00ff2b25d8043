"""GeoTIFF, and GDAL's two tags: the value that stands for no data, and metadata in XML."""

import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._tiff_tags import DOUBLE, Code, Tag, find
from gsmtree.files._whole import FileError

# Pixel scale, tie points, transformation, the three tags of keys, and rational polynomial coefficients.
_PIXEL_SCALE = 33550
_TIE_POINTS = 33922
_TRANSFORMATION = 34264
_KEYS = 34735
_POLYNOMIALS = 50844
GEO_CODES = frozenset({_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _KEYS, 34736, 34737, _POLYNOMIALS})

# The tags that refer to pixels, and the numbers in one record of each.
_RECORD_SIZES = {_PIXEL_SCALE: 3, _TIE_POINTS: 6, _TRANSFORMATION: 16, _POLYNOMIALS: 92}
_PIXEL_IS_POINT = (1025, 0, 1, 2)  # the key of the raster's type, held in place, with one value

_ITEM = re.compile(rb"[ \t]{0,16}<Item\b([^<>]*)>[^<]*</Item>\n?")
_STATISTIC = re.compile(rb"""name=["']STATISTICS_""")
_OF_INTENSITIES = re.compile(rb"""role=["'](?:offset|colorinterp)["']""")

# Programs print the largest float with anything from 2 to 18 digits.
_NEAR_LARGEST_FLOAT = 3.39e38


def no_data_value(tags: Iterable[Tag]) -> int | float | None:
    """The value that a page's `tags` declare as no data, or None."""
    tag = find(tags, Code.GDAL_NODATA)
    text = "" if tag is None else tag.text.decode("latin-1").strip()
    if not text:
        return None
    if re.fullmatch(r"[-+]?\d{1,20}", text):
        return int(text)  # a float would round those of 64 bits
    if "#" in text:  # as Microsoft's C library prints infinity and NaN
        return math.copysign(math.inf, float(text.partition("#")[0])) if "INF" in text else math.nan
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise FileError(f"its GDAL_NODATA tag must be a number, got {text[:40]!r}") from None


def in_dtype(no_data: float, dtype: np.dtype) -> int | float | None:
    """The `no_data` value as pixels of `dtype` hold it, or None if they cannot."""
    if dtype.kind == "f":
        largest = float(np.finfo(dtype).max)
        if not math.isfinite(no_data):
            return no_data
        if abs(no_data) > largest * 1.001:
            return None
        return float(dtype.type(min(max(no_data, -largest), largest)))
    if dtype.kind == "b":
        return int(no_data) if no_data in (0, 1) else None
    limits = np.iinfo(dtype)
    if limits.min <= no_data <= limits.max and no_data == int(no_data):
        return int(no_data)
    return None


def cells_without_data(samples: NDArray, no_data: float) -> NDArray[np.bool_]:
    """Which `samples` hold the `no_data` value, which `in_dtype` has given. The result has their shape."""
    if math.isnan(no_data):
        return np.isnan(samples)
    if no_data <= -_NEAR_LARGEST_FLOAT and math.isfinite(no_data):
        return samples <= -_NEAR_LARGEST_FLOAT
    if no_data >= _NEAR_LARGEST_FLOAT and math.isfinite(no_data):
        return samples >= _NEAR_LARGEST_FLOAT
    return samples == no_data


def without_statistics(xml: bytes) -> bytes:
    """GDAL's `xml` without its statistics, which describe the old pixels. GDAL computes new ones when asked."""
    return _without_items(xml, _STATISTIC)


def for_error_bars(xml: bytes) -> bytes:
    """GDAL's `xml` without the bands' offsets and colours. Their scales and units hold for error bars too."""
    return _without_items(xml, _OF_INTENSITIES)


def upsampled(tags: tuple[Tag, ...], factor: int, byteorder: str, lost: list[str]) -> tuple[Tag, ...]:
    """Georeference a finer grid over the same ground.

    Parameters
    ----------
    tags, byteorder
        A page's tags, and the order of their bytes.
    factor
        How many pixels each one becomes, along each side.
    lost
        If the georeferencing is damaged, it is left out and named here.

    Returns
    -------
    tuple of Tag
        All the tags, with the pixel scale, tie points, transformation and rational polynomials revised.
    """
    double = np.dtype(byteorder + "f8")
    records = {}
    for tag in tags:
        if tag.code in _RECORD_SIZES:
            if tag.datatype != DOUBLE or tag.length % _RECORD_SIZES[tag.code]:
                lost.append("damaged georeferencing")
                return tuple(tag for tag in tags if tag.code not in GEO_CODES)
            records[tag.code] = np.frombuffer(tag.value, double).reshape(-1, _RECORD_SIZES[tag.code]).copy()

    # Raster coordinates count from the first pixel's corner, which stays; or from its centre, which moves.
    # So the old coordinate u is the new coordinate factor * u + shift.
    shift_of_centres = (factor - 1) / 2
    shift = shift_of_centres if _counts_from_centre(tags, byteorder) else 0.0

    if _PIXEL_SCALE in records:
        records[_PIXEL_SCALE][:, :2] /= factor
    if _TIE_POINTS in records:
        points = records[_TIE_POINTS]  # column, row and layer; then x, y and z on the ground
        points[:, :2] *= factor
        if len(points) == 1 and _PIXEL_SCALE in records:  # many readers take this point to be at the first pixel
            width, height, _ = records[_PIXEL_SCALE][0]
            points[0, 3] -= shift * width
            points[0, 4] += shift * height
        else:
            points[:, :2] += shift
    if _TRANSFORMATION in records:
        matrix = records[_TRANSFORMATION].reshape(-1, 4)
        matrix[:, :2] /= factor
        matrix[:, 3] -= shift * (matrix[:, 0] + matrix[:, 1])
    if _POLYNOMIALS in records:  # these always count from centres
        offsets = records[_POLYNOMIALS][:, 2:4]
        offsets[:] = factor * offsets + shift_of_centres
        scales = records[_POLYNOMIALS][:, 7:9]
        scales *= factor
    return tuple(tag._replace(value=records[tag.code].tobytes()) if tag.code in records else tag for tag in tags)


def _counts_from_centre(tags: Iterable[Tag], byteorder: str) -> bool:
    """Whether the raster's type is PixelIsPoint. The default is PixelIsArea."""
    keys = find(tags, _KEYS)
    if keys is None:
        return False
    numbers = np.frombuffer(keys.value, byteorder + "u2", count=len(keys.value) // 8 * 4)
    return bool((numbers.reshape(-1, 4) == _PIXEL_IS_POINT).all(axis=1).any())


def _without_items(xml: bytes, attribute: re.Pattern[bytes]) -> bytes:
    return _ITEM.sub(lambda item: b"" if attribute.search(item[1]) else item[0], xml)
