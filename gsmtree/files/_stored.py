"""What a signal file holds, in one form for every format; and how large a file may be."""

import math
import os
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._whole import FileError

_LIMIT, _MOST_SAMPLES = "GSMTREE_MAX_SAMPLES", 500_000_000
_LUMA = 0.299, 0.587, 0.114

# The names of the tags that several formats share. They also stand in warnings.
RESOLUTION, PROFILE, EXIF, ORIENTATION, INKS = "resolution", "colour profile", "EXIF", "orientation", "CMYK inks"


@dataclass(frozen=True, eq=False)
class Stored:
    """A file's values in its own dtype and units, the way that a viewer shows them.

    Attributes
    ----------
    values : (*pages, *sides) or (*pages, *sides, channels)
    channel_axis
        -1 if there are channels.
    pages
        The leading axes of a stack of images.
    alpha : (*pages, *sides)
    tags
        All else that the file says, by name. Writing to a format that cannot hold one gives a warning.
    style
        How the file was laid out, such as its compression. A file of the same format follows it.
    """

    values: NDArray
    channel_axis: int | None = None
    pages: tuple[int, ...] = ()
    alpha: NDArray | None = None
    tags: dict[str, Any] = field(default_factory=dict)
    style: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of_samples(cls, samples: NDArray, has_alpha: bool = False, **details: Any) -> "Stored":
        """From pixels whose last axis holds one or more channels, and then any alpha."""
        colours, alpha = (samples[..., :-1], samples[..., -1]) if has_alpha else (samples, None)
        grey = colours.shape[-1] == 1
        return cls(colours[..., 0] if grey else colours, None if grey else -1, samples.shape[:-3], alpha, **details)

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.values.shape[self.channel_axis]

    @property
    def ndim(self) -> int:
        """The number of axes of one channel of one page."""
        return self.values.ndim - len(self.pages) - (self.channel_axis is not None)

    def samples(self) -> NDArray:
        """The inverse of `of_samples`."""
        colours = self.values[..., None] if self.channel_axis is None else self.values
        return colours if self.alpha is None else np.concatenate([colours, self.alpha[..., None]], axis=-1)

    def signals(self) -> Iterator[NDArray]:
        """Each page and channel by itself; but of a colour image, only the luma."""
        for page in np.ndindex(self.pages):
            values = self.values[page]
            if self.channel_axis is None:
                yield values
            elif self.ndim == 2 and self.channels == 3:
                luma = values @ _LUMA
                yield luma if values.dtype.kind == "f" else np.rint(luma).astype(values.dtype)
            else:
                yield from np.moveaxis(values, -1, 0)


class Format(NamedTuple):
    """A kind of file, and what it can hold. None means anything."""

    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    read: Callable[..., Stored]
    write: Callable[[BinaryIO, Stored], None]
    holds: Collection[str] = ()  # names of tags, and "alpha" and "pages"
    ndim: int | None = 2
    channels: Collection[int] | None = (1, 3)
    depths: Collection[Any] | None = (np.uint8, np.uint16)


def check_size(shape: tuple[int, ...], what: str = "it declares") -> None:
    """Refuse a size over the limit, before memory is taken for it."""
    setting = os.environ.get(_LIMIT) or _MOST_SAMPLES
    try:
        limit = float(setting)
    except ValueError:
        limit = math.nan
    if not limit >= 1:
        raise FileError(f"{_LIMIT} must be a number of 1 or more, got {setting!r}")
    if math.prod(shape) > limit:
        size = "x".join(map(str, shape))
        raise FileError(f"{what} {size} samples, over the limit of {limit:,.0f}; set {_LIMIT} to raise it")


def without_false_colour(samples: NDArray) -> NDArray:
    """A palette's red, green and blue as one grey channel, if they are all alike. Alpha stays."""
    return samples[..., 2:] if (samples[..., 1:3] == samples[..., :1]).all() else samples
