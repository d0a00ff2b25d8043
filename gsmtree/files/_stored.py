"""What a signal file holds, in one form for every format; and how large a file may be."""

import dataclasses
import math
import os
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._whole import FileError

_LIMIT_VARIABLE = "GSMTREE_MAX_SAMPLES"
_MOST_SAMPLES = 500_000_000
_LUMA = (0.299, 0.587, 0.114)

# The names of the tags that several formats share. They also stand in warnings.
RESOLUTION = "resolution"
PROFILE = "colour profile"
EXIF = "EXIF"
ORIENTATION = "orientation"
INKS = "CMYK inks"
WHITE = "white level"  # of a PGM whose white is neither 255 nor 65535

BARE_ARRAY = "bare array"  # in the style of a .npy file


@dataclass(frozen=True, eq=False)
class Stored:
    """A file's values in its own dtype and units, the way that a viewer shows them.

    Attributes
    ----------
    values : (*pages, *sides) or (*pages, *sides, channels)
        In gaps, they are whatever the file has there.
    channel_axis
        -1 if there are channels.
    pages
        The leading axes of a stack of images.
    alpha : (*pages, *sides)
        The opacity of each pixel, if the file gives it.
    tags
        All else that the file says, by name. Writing to a format that cannot hold one gives a warning.
    style
        How the file was laid out, such as its compression. A file of the same format follows it.
    gaps : of the shape of `values`
        True where the file declares that it holds no data. None if it declares that of no sample.
    no_data
        The value that the file reserves for gaps, if any.
    peak
        The top of the depth that a TIFF declares, if that is less than its dtype's: 4095 for 12 bits in 16.
    further_series
        The file's other images, if they differ from the first in size, depth or axes.
    """

    values: NDArray
    channel_axis: int | None = None
    pages: tuple[int, ...] = ()
    alpha: NDArray | None = None
    tags: dict[str, Any] = field(default_factory=dict)  # each format has its own names and types
    style: dict[str, Any] = field(default_factory=dict)
    gaps: NDArray[np.bool_] | None = None
    no_data: float | None = None
    peak: float | None = None
    further_series: tuple["Stored", ...] = ()

    @classmethod
    def of_samples(cls, samples: NDArray, has_alpha: bool = False, **details: Any) -> "Stored":
        """Part the samples of images into channels and alpha.

        Parameters
        ----------
        samples : (*pages, rows, columns, samples)
            The last axis holds one or more channels, and then any alpha.
        has_alpha
            Whether the last sample is alpha.
        **details
            Further attributes, such as `tags` and `style`.

        Returns
        -------
        Stored
            With no axis for the channels if there is only one.
        """
        colours = samples[..., :-1] if has_alpha else samples
        is_grey = colours.shape[-1] == 1
        return cls(
            values=colours[..., 0] if is_grey else colours,
            channel_axis=None if is_grey else -1,
            pages=samples.shape[:-3],
            alpha=samples[..., -1] if has_alpha else None,
            **details,
        )

    @property
    def channels(self) -> int:
        """The number of channels, without alpha."""
        return 1 if self.channel_axis is None else self.values.shape[self.channel_axis]

    @property
    def ndim(self) -> int:
        """The number of axes of one channel of one page."""
        channel_axes = 0 if self.channel_axis is None else 1
        return self.values.ndim - len(self.pages) - channel_axes

    @property
    def is_bare_array(self) -> bool:
        """Whether the file is a .npy array, the one format that does not say what its axes are."""
        return BARE_ARRAY in self.style

    @property
    def white_level(self) -> float | None:
        """The top of the depth that a PGM or a TIFF declares, if that is less than its dtype's."""
        return self.tags.get(WHITE, self.peak)

    def samples(self) -> NDArray:
        """The inverse of `of_samples`.

        Returns
        -------
        (*pages, *sides, samples)
            The channels, and then any alpha.
        """
        colours = self.values[..., None] if self.channel_axis is None else self.values
        if self.alpha is None:
            return colours
        return np.concatenate([colours, self.alpha[..., None]], axis=-1)

    def series(self) -> list["Stored"]:
        """Every series of the file.

        Returns
        -------
        list of Stored
            This one and then its `further_series`, each by itself. Most files have one.
        """
        return [dataclasses.replace(self, further_series=()), *self.further_series]

    def observed(self, page: tuple[int, ...] = ()) -> NDArray:
        """The values, with NaN in the declared gaps.

        Parameters
        ----------
        page
            An index into `pages`. By default, all of them.

        Returns
        -------
        NDArray
            In the file's dtype if there is no gap, and otherwise in the least float that holds it exactly.
        """
        values = self.values[page]
        if self.gaps is None or not self.gaps[page].any():
            return values
        floats = values.astype(np.promote_types(values.dtype, np.float32))
        floats[self.gaps[page]] = np.nan
        return floats

    def signals(self) -> Iterator[NDArray]:
        """The signals to learn from or to score.

        Yields
        ------
        (*sides,)
            Each series, page and channel by itself; but of a colour image, only the luma. Declared gaps are NaN.
            Signals that are wholly a declared gap are passed over, unless the file has no other.
        """
        all_series = self.series()
        has_data = any(part.gaps is None or not part.gaps.all() for part in all_series)
        for part in all_series:
            for page in np.ndindex(part.pages):
                for signal in part._signals_of(page):
                    if part.gaps is None or not has_data or not np.isnan(signal).all():
                        yield signal

    def _signals_of(self, page: tuple[int, ...]) -> Iterator[NDArray]:
        values = self.observed(page)
        if self.channel_axis is None:
            yield values
            return
        has_empty_channel = self.gaps is not None and self.gaps[page].reshape(-1, self.channels).all(axis=0).any()
        if self.ndim == 2 and self.channels == 3 and not has_empty_channel:
            luma = values @ _LUMA
            yield luma if values.dtype.kind == "f" else np.rint(luma).astype(values.dtype)
        else:
            yield from np.moveaxis(values, -1, 0)


class Format(NamedTuple):
    """A kind of file, and what it can hold.

    Attributes
    ----------
    name, suffixes, signatures
        What it is called in messages, how its files' names end, and how their content can start.
    read, write
        From a stream to a `Stored`, and back.
    holds
        The names of the tags that it keeps, and "alpha" and "pages" if it keeps those.
    ndim, channels, depths
        The number of axes of a signal, and the numbers of channels and the dtypes that it can hold. None means any.
    check_sides
        Refuses a height and width that it cannot hold, if it has such a limit.
    """

    name: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...]
    read: Callable[..., Stored]
    write: Callable[[BinaryIO, Stored], None]
    holds: Collection[str] = ()
    ndim: int | None = 2
    channels: Collection[int] | None = (1, 3)
    depths: Collection[type[np.generic]] | None = (np.uint8, np.uint16)
    check_sides: Callable[[int, int], None] | None = None


def check_size(shape: tuple[int, ...], what: str = "it declares") -> None:
    """Refuse a size over the limit, before memory is taken for it.

    Parameters
    ----------
    shape
        That of the array. The limit is on its number of samples, and the variable GSMTREE_MAX_SAMPLES sets it.
    what
        The words that come before the size in the message.

    Raises
    ------
    FileError
        If the size is over the limit.
    """
    setting = os.environ.get(_LIMIT_VARIABLE) or _MOST_SAMPLES
    try:
        limit = float(setting)
    except ValueError:
        limit = math.nan
    if not limit >= 1:
        raise FileError(f"{_LIMIT_VARIABLE} must be a number of 1 or more, got {setting!r}")
    if math.prod(shape) > limit:
        size = "x".join(map(str, shape))
        raise FileError(f"{what} {size} samples, over the limit of {limit:,.0f}; set {_LIMIT_VARIABLE} to raise it")


def check_sides(name: str, height: int, width: int, longest: int, other_formats: str) -> None:
    """Refuse an image with a side over the `longest` that the format of this `name` can have."""
    if max(height, width) > longest:
        raise FileError(
            f"a {name} of {height}x{width} pixels is over the limit of {longest:,} a side; use a {other_formats} file"
        )


def without_false_colour(samples: NDArray) -> NDArray:
    """A palette's `samples`, shape (..., 3) or with alpha (..., 4), as one grey channel if all three are alike."""
    is_grey = (samples[..., 1:3] == samples[..., :1]).all()
    return samples[..., 2:] if is_grey else samples
