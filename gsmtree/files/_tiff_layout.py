"""How a TIFF's pixels are laid out: its pages, and the series that they form.

Axes have tifffile's letters: Y and X are rows and columns, S the samples of a pixel, C channels, T time and Z depth.
I and Q are axes of no stated meaning.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from gsmtree.files._tiff_tags import Code, Tag

# The names in `Stored.tags` of what only a TIFF holds. They also stand in warnings.
DESCRIPTION = "TIFF description"
OTHER_TAGS = "TIFF tags"
GEOREFERENCING = "georeferencing"
DISPLAY_TABLE = "display table"
NO_DATA = "no-data value"
MASK = "transparency mask"

UNCOMPRESSED = 1
DEFLATE = 8
UNSPECIFIED_SAMPLE = 0
ASSOCIATED_ALPHA = 1
UNASSOCIATED_ALPHA = 2


class Photometric(IntEnum):
    """What the samples of a pixel mean."""

    WHITE_IS_ZERO = 0
    GREY = 1
    RGB = 2
    PALETTE = 3
    MASK = 4
    CMYK = 5
    YCBCR = 6


@dataclass(frozen=True)
class Encoding:
    """How a page stores its pixels. `axes` is YX, YXS or SYX, with a Z before Y for a volume."""

    shape: tuple[int, ...]
    axes: str
    photometric: int
    extra_samples: tuple[int, ...] = ()
    compression: int = DEFLATE
    has_predictor: bool = False
    tile: tuple[int, int] | None = None
    resolution: tuple[Fraction | float, Fraction | float] | None = None
    resolution_unit: int | None = None
    subfile_type: int = 0

    @property
    def samples(self) -> int:
        """The number of samples in a pixel."""
        return self.shape[self.axes.index("S")] if "S" in self.axes else 1

    @property
    def alpha_sample(self) -> int | None:
        """The index of the sample that is alpha, if any; of several, the last. Spot colours may follow it."""
        for from_end, meaning in enumerate(reversed(self.extra_samples), 1):
            if meaning in (ASSOCIATED_ALPHA, UNASSOCIATED_ALPHA):
                return self.samples - from_end
        return None

    @property
    def has_alpha(self) -> bool:
        """Whether one of the samples is alpha."""
        return self.alpha_sample is not None

    def with_alpha_last(self, samples: NDArray, back: bool = False) -> NDArray:
        """The `samples`, shape (..., samples), with alpha moved to the end; or with `back`, to its place."""
        alpha = self.alpha_sample
        if alpha is None or alpha == self.samples - 1:
            return samples
        order = np.append(np.delete(np.arange(self.samples), alpha), alpha)
        if back:
            order = np.argsort(order)
        return samples[..., order]

    def with_samples(self, count: int, photometric: int, extra_samples: tuple[int, ...]) -> "Encoding":
        """The same for pixels of `count` samples, whose meaning is given by `photometric` and `extra_samples`."""
        shape, axes = _with_samples(self.shape, self.axes, count)
        return dataclasses.replace(self, shape=shape, axes=axes, photometric=photometric, extra_samples=extra_samples)


@dataclass(frozen=True, eq=False)
class Page:
    """One page but for its pixels. `mask`, shape (rows, columns), is False where the page holds no data."""

    encoding: Encoding
    tags: tuple[Tag, ...] = ()
    mask: NDArray[np.bool_] | None = None

    def descriptions(self) -> list[bytes]:
        """The page's descriptions. Micro-Manager and others write two."""
        return [tag.text for tag in self.tags if tag.code == Code.DESCRIPTION]

    def with_text(self, code: int, revise: Callable[[bytes], bytes]) -> "Page":
        """The page with `revise` applied to the text of each tag that has this `code`."""
        tags = [Tag.of_text(code, revise(tag.text)) if tag.code == code else tag for tag in self.tags]
        return dataclasses.replace(self, tags=tuple(tags))


@dataclass(frozen=True)
class Series:
    """Pages that form one array.

    Attributes
    ----------
    pages
        The index in the file of each page, in the array's order.
    shape, axes
        Those of the array.
    ome_image
        Which image of the OME XML describes it, if any.
    """

    pages: tuple[int, ...]
    shape: tuple[int, ...]
    axes: str
    ome_image: int | None = None

    def with_samples(self, count: int) -> "Series":
        """The same for pixels of `count` samples."""
        shape, axes = _with_samples(self.shape, self.axes, count)
        return dataclasses.replace(self, shape=shape, axes=axes)

    @property
    def samples_shape(self) -> tuple[int, ...]:
        """(*stack, rows, columns, channels), where the stack has no axis of length 1."""
        stack, picture, channels = self._roles()
        stack_shape = [self.shape[axis] for axis in stack if self.shape[axis] > 1]
        channel_count = self.shape[channels[0]] if channels else 1
        return (*stack_shape, *(self.shape[axis] for axis in picture), channel_count)

    def samples_of(self, planes: NDArray) -> NDArray:
        """An array of `samples_shape`, from the `planes` of the pages, shape (pages, *page shape)."""
        return planes.reshape(self.shape).transpose(self._order()).reshape(self.samples_shape)

    def planes_of(self, samples: NDArray, page_shape: tuple[int, ...]) -> NDArray:
        """The inverse of `samples_of`, for pages of `page_shape`."""
        order = self._order()
        transposed = samples.reshape([self.shape[axis] for axis in order])
        return transposed.transpose(np.argsort(order)).reshape(len(self.pages), *page_shape)

    def _roles(self) -> tuple[list[int], list[int], list[int]]:
        """The axes of the stack, the two of the picture, and that of the channels if there is one."""
        picture = sorted([self.axes.index("Y"), self.axes.index("X")])
        candidates = [self.axes.index(letter) for letter in "SC" if letter in self.axes]
        channels = [axis for axis in candidates if self.shape[axis] > 1][:1]
        stack = [axis for axis in range(len(self.axes)) if axis not in picture + channels]
        return stack, picture, channels

    def _order(self) -> list[int]:
        stack, picture, channels = self._roles()
        return stack + picture + channels


@dataclass(frozen=True, eq=False)
class Layout:
    """All that is needed to write a TIFF but for its pixels. `file_name` is the name that it was read under."""

    pages: tuple[Page, ...]
    series: tuple[Series, ...]
    byteorder: Literal["<", ">"] = "<"
    is_bigtiff: bool = False
    file_name: str = ""


def inverted(samples: NDArray) -> NDArray:
    """The `samples`, shape (..., channels), with black and white swapped in the first channel. It undoes itself."""
    first = samples[..., :1]
    opposite = 1 - first if first.dtype.kind == "f" else ~first
    return np.concatenate([opposite, samples[..., 1:]], axis=-1)


def _with_samples(shape: tuple[int, ...], axes: str, count: int) -> tuple[tuple[int, ...], str]:
    """A shape and its axes, with the axis S resized, added, or for one sample removed."""
    place = axes.index("S") if "S" in axes else len(axes)
    if count == 1:
        return shape[:place] + shape[place + 1 :], axes[:place] + axes[place + 1 :]
    return (*shape[:place], count, *shape[place + 1 :]), axes[:place] + "S" + axes[place + 1 :]
