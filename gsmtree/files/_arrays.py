"""Signals in files: grey PNG and PGM images, and NumPy's .npy."""

import errno
import os
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from gsmtree.files._whole import FileError, whole_file

_IMAGE_FORMATS = {".png": "PNG", ".pgm": "PPM"}
_GREY_MODES = {"L": np.uint8, "I;16": np.uint16, "I;16B": np.uint16, "I": np.uint16}
_KEPT = ("dpi", "icc_profile", "exif")

SUFFIXES = (*_IMAGE_FORMATS, ".npy")


@dataclass(frozen=True, eq=False)
class Stored:
    """A file's values in its own dtype and units, and the tags that a result written from it should keep."""

    values: NDArray
    tags: dict[str, Any] = field(default_factory=dict)


def read_signal(path: str | os.PathLike) -> Stored:
    """Read a grey image or an array. The content, not the name, tells the format."""
    with Path(path).open("rb") as stream:
        start = stream.read(len(np.lib.format.MAGIC_PREFIX))
        stream.seek(0)
        try:
            if not start:
                raise FileError("the file is empty")
            if start == np.lib.format.MAGIC_PREFIX:
                return Stored(np.load(stream, allow_pickle=False))
            return _read_image(stream)
        except FileError as error:
            raise FileError(f"{path}: {error}") from error
        except UnidentifiedImageError as error:
            raise FileError(f"{path}: not a PNG, PGM or .npy file") from error
        except Exception as error:  # the decoders raise many types for a damaged file
            raise FileError(f"{path}: cannot be read ({error})") from error


def _read_image(stream: BinaryIO) -> Stored:
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        image = Image.open(stream, formats=list(_IMAGE_FORMATS.values()))
    if getattr(image, "n_frames", 1) > 1:
        raise FileError("an animated image; save its frames as separate files")
    grey: Image.Image = image
    if image.mode in ("1", "P") and not image.has_transparency_data:
        shown = np.asarray(image.convert("RGB"))
        grey = image.convert("L") if (shown == shown[..., :1]).all() else image
    if grey.mode not in _GREY_MODES or grey.has_transparency_data:
        raise FileError(f"not a plain grey image (mode {image.mode}); convert it, or use gsmtree.denoise in Python")
    values = np.asarray(grey).astype(_GREY_MODES[grey.mode])
    return Stored(values, {tag: image.info[tag] for tag in _KEPT if tag in image.info})


def check_writable(path: str | os.PathLike, suffixes: tuple[str, ...] = SUFFIXES) -> None:
    """Refuse, before any work is done, a path whose type is not among `suffixes` or whose folder does not exist."""
    target = Path(path)
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "is a folder, not a file", os.fspath(path))
    if target.suffix.lower() not in suffixes:
        raise FileError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "its folder does not exist", os.fspath(path))


def write_signal(path: str | os.PathLike, values: NDArray, like: Stored | None = None) -> None:
    """Write `values` as they are to .npy, or rounded and clipped to an image with the depth and tags of `like`."""
    check_writable(path)
    suffix = Path(path).suffix.lower()
    if suffix == ".npy":
        with whole_file(path) as stream:
            np.save(stream, values)
        return
    if values.ndim != 2:
        raise FileError(f"{path}: an image cannot hold shape {values.shape}; write a .npy file")
    like = like or Stored(values)
    depth = _depth_for(like.values)
    if depth is None:
        span = f"{like.values.dtype} values from {like.values.min():.4g} to {like.values.max():.4g}"
        raise FileError(f"{path}: an image of whole numbers would lose {span}; write a .npy file")
    image = Image.fromarray(np.clip(np.rint(values), 0, np.iinfo(depth).max).astype(depth))
    with whole_file(path) as stream:
        image.save(stream, _IMAGE_FORMATS[suffix], **like.tags)


def _depth_for(source: NDArray) -> type[np.uint8] | type[np.uint16] | None:
    """The source's own depth; or for other dtypes the least that holds its bulk, which noise may overshoot."""
    if source.dtype.kind == "u" and source.dtype.itemsize <= 2:
        return np.uint8 if source.dtype.itemsize == 1 else np.uint16
    low, high = np.percentile(source.astype(float), [2, 98])
    if np.ptp(source.astype(float)) < 16 or low < -high / 2:
        return None
    return np.uint8 if high < 1.5 * 255 else np.uint16 if high <= 65535 else None
