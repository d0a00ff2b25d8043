"""TIFF of any depth and compression, with stacks, through tifffile."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._orientation import CODE, orientation_tag
from gsmtree.files._stored import (
    INKS,
    ORIENTATION,
    PROFILE,
    RESOLUTION,
    Format,
    Stored,
    check_size,
    without_false_colour,
)
from gsmtree.files._whole import FileError

_OTHER_TAGS, _DESCRIPTION = "TIFF tags", "TIFF description"
_WHITE_IS_ZERO, _GREY, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6  # photometric interpretations
_PER_INCH = {2: 1, 3: 2.54}  # by unit of resolution
_JPEG, _LOSSLESS, _DEFLATE = (6, 7), (1, 5, 8, 32773, 32946, 34925, 50000), 8
_POINTERS = {330: "smaller copies", 34665: "TIFF's EXIF", 34853: "GPS tags", 40965: "interoperability tags"}
# Tags that the writer sets for itself, or that are kept under a name of their own.
_STRUCTURE = {254, 255, 256, 257, 258, 259, 262, 266, 270, 273, 274, 277, 278, 279, 280, 281, 282, 283, 284, 292, 293}
_STRUCTURE |= {296, 297, 317, 320, 322, 323, 324, 325, 338, 339, 340, 341, 347, *range(512, 533), 32997, 32998, 34675}


def _read(stream: BinaryIO) -> Stored:
    import tifffile

    with _complaints_raised(), tifffile.TiffFile(stream, _multifile=False) as file:
        series = [part for part in file.series if not part.keyframe.is_reduced] or file.series
        if len({(part.shape, part.dtype) for part in series}) != 1:
            raise FileError("its pages differ in size or depth; save them as separate files" if series else "no image")
        page: Any = series[0].keyframe
        check_size(series[0].shape if len(series) == 1 else (len(series), *series[0].shape))
        check_size(page.chunks, "its tiles declare")
        ends = (np.add(p.dataoffsets, p.databytecounts).max() for part in series for p in part.pages if p is not None)
        if max(ends) > file.filehandle.size:
            raise FileError("the file is cut short")
        data, axes = np.stack([part.asarray() for part in series]), "Q" + series[0].axes
        tags, style = _tags(file, page), _style(file, page)
        tags |= {"thumbnails": True} if len(series) < len(file.series) else {}
        samples, style["channels at"] = _channels_last(data, axes)
        shown = _shown(samples, page)
    described = tags.get(_DESCRIPTION, "").startswith(("ImageJ=", "{", "<?xml"))
    only_shape = re.fullmatch(r'{"shape": [][\d, ]*}', tags.get(_DESCRIPTION, "")) and data.ndim <= 3
    if only_shape or (described and (len(series) > 1 or shown.shape != samples.shape)):
        del tags[_DESCRIPTION]  # it gives the old layout, or no more than the pixels do
    alpha = page.extrasamples[-1:] in ((1,), (2,))
    return Stored.of_samples(shown, alpha, tags=tags, style={"TIFF": style})


def _channels_last(data: NDArray, axes: str) -> tuple[NDArray, int | None]:
    """The samples (*pages, rows, columns, channels); and the axis that the channels had, if it was not the last."""
    kept = [k for k, axis in enumerate(axes) if axis in "YX" or data.shape[k] > 1]
    data, axes = data.reshape([data.shape[k] for k in kept]), "".join(axes[k] for k in kept)
    if "Y" not in axes:
        data, axes = data[None], "Y" + axes
    place = axes.find("S" if "S" in axes else "C") - len(axes)
    if place < -len(axes):
        return data[..., None], None
    return np.moveaxis(data, place, -1), None if place == -1 else place


def _shown(samples: NDArray, page: Any) -> NDArray:
    if samples.dtype.kind not in "biuf":
        raise FileError(f"the pixels must be real numbers, got dtype {samples.dtype}")
    if page.photometric == _PALETTE:
        colours = page.colormap >> 8 if page.colormap.max() > 255 else page.colormap
        return without_false_colour(colours.T.astype(np.uint8)[samples[..., 0].astype(np.intp)])
    if page.photometric not in (_WHITE_IS_ZERO, _GREY, _RGB, _CMYK) and not (
        page.photometric == _YCBCR and page.compression in _JPEG
    ):
        raise FileError(f"its colours are {getattr(page.photometric, 'name', 'unknown')}; save it as grey, RGB or CMYK")
    if np.ndim(page.bitspersample) == 0 and page.bitspersample < 8:
        samples = (samples * (255 / (2**page.bitspersample - 1))).round().astype(np.uint8)
    return _inverted(samples) if page.photometric == _WHITE_IS_ZERO else samples


def _inverted(samples: NDArray) -> NDArray:
    """With the first channel turned over. Doing it twice changes nothing."""
    first = samples[..., :1]
    return np.concatenate([1 - first if first.dtype.kind == "f" else ~first, samples[..., 1:]], axis=-1)


def _tags(file: Any, page: Any) -> dict[str, Any]:
    others = [tag.astuple() for tag in page.tags if tag.code not in _STRUCTURE | _POINTERS.keys()]
    unit, later = _PER_INCH.get(page.resolutionunit), file.pages.get(1, None) if len(file.pages) > 1 else None
    found = {
        RESOLUTION: unit and 282 in page.tags and tuple(unit * n for n in page.resolution),
        PROFILE: page.iccprofile,
        INKS: page.photometric == _CMYK,
        _DESCRIPTION: page.description,
        _OTHER_TAGS: [tag for tag in others if tag[3] != b"tifffile.py\0"],
        "later pages' descriptions": getattr(later, "description", "") not in ("", page.description),
        **{name: code in page.tags for code, name in _POINTERS.items()},
    }
    return {name: value for name, value in found.items() if value} | orientation_tag(page.tags.valueof(CODE))


def _style(file: Any, page: Any) -> dict[str, Any]:
    """Arguments for the writer."""
    style = {
        "byteorder": file.byteorder,
        "compression": page.compression if page.compression in _LOSSLESS else _DEFLATE,
    }
    if page.photometric in (_WHITE_IS_ZERO, _GREY, _RGB, _CMYK):
        style |= {"photometric": page.photometric, "extrasamples": page.extrasamples or None}
        style |= {"planarconfig": page.planarconfig if page.samplesperpixel > 1 else None}
    if 282 in page.tags and 283 in page.tags:
        style |= {"resolution": (page.tags[282].value, page.tags[283].value), "resolutionunit": page.resolutionunit}
    return style | ({"bigtiff": True} if file.is_bigtiff else {})


def _write(stream: BinaryIO, stored: Stored) -> None:
    import tifffile

    tags, samples = stored.tags, stored.samples()
    photometric = _CMYK if INKS in tags else _RGB if stored.channels == 3 else _GREY
    extras = [0] * (stored.channels - 1) * (photometric == _GREY) + [2] * (stored.alpha is not None)
    options: dict[str, Any] = {"compression": _DEFLATE, "photometric": photometric, "extrasamples": extras or None}
    options |= {"planarconfig": 1 if samples.shape[-1] > 1 else None, "resolution": tags.get(RESOLUTION)}
    options |= stored.style.get("TIFF", {})
    samples = _inverted(samples) if options["photometric"] == _WHITE_IS_ZERO else samples
    place = options.pop("channels at", None)
    samples = samples[..., 0] if samples.shape[-1] == 1 else np.moveaxis(samples, -1, place or -1)
    extratags = [
        *tags.get(_OTHER_TAGS, []),
        *([(CODE, "H", 1, tags[ORIENTATION], False)] if ORIENTATION in tags else []),
    ]
    options |= {"description": tags.get(_DESCRIPTION, "").encode() or None, "iccprofile": tags.get(PROFILE)}
    tifffile.imwrite(stream, samples, extratags=extratags, metadata=None, software=False, **options)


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


_HOLDS = "alpha", "pages", RESOLUTION, PROFILE, ORIENTATION, INKS, _OTHER_TAGS, _DESCRIPTION
_SIGNATURES = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
TIFF = Format("TIFF", (".tif", ".tiff"), _SIGNATURES, _read, _write, _HOLDS, channels=None, depths=None)
