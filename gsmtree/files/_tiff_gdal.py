"""GeoTIFF, and GDAL's two tags: the value that stands for no data, and metadata in XML."""

import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._tiff_tags import Code, Tag, find
from gsmtree.files._whole import FileError

# Pixel scale, tie points, transformation, the three tags of keys, and rational polynomial coefficients.
GEO_CODES = frozenset({33550, 33922, 34264, 34735, 34736, 34737, 50844})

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


def _without_items(xml: bytes, attribute: re.Pattern[bytes]) -> bytes:
    return _ITEM.sub(lambda item: b"" if attribute.search(item[1]) else item[0], xml)
