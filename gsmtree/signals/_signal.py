"""Any array that a user may bring, checked and put in one form."""

from __future__ import annotations

import numbers
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from pandas import DataFrame, Series


@dataclass(frozen=True, eq=False)
class Signal:
    """A user's array as float64 channels, with what it takes to give results back in the user's own form.

    Attributes
    ----------
    channels : (channels, *sides)
        A copy of the values, with NaN where one is missing. An image of one row or column has become a 1-D signal.
    """

    channels: NDArray[np.float64]
    sides: tuple[int, ...]
    channel_axis: int | None
    dtype: np.dtype

    @classmethod
    def of(cls, y: ArrayLike, channel_axis: int | None = None, name: str = "y") -> Signal:
        """Check `y`, which errors call `name`."""
        array, mask = _real_array(y, name)
        axis = _checked_axis(array.shape, channel_axis, name)
        by_channel = lambda a: a[None] if axis is None else np.moveaxis(a, axis, 0)  # noqa: E731
        with np.errstate(over="ignore"):  # a long double may become infinite, and is then refused
            channels = np.array(by_channel(array), np.float64, order="C")
        if mask.any():
            channels[by_channel(mask)] = np.nan
        _check_values(channels, name)
        sides = channels.shape[1:]
        double = array.dtype.kind == "f" and array.dtype.itemsize == 8
        channels = channels.reshape(len(channels), -1) if 1 in sides else channels
        return cls(channels, sides, axis, np.dtype(np.float64 if double else np.float32))

    @property
    def ndim(self) -> int:
        """The number of axes of one channel."""
        return self.channels.ndim - 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the user's array."""
        if self.channel_axis is None:
            return self.sides
        return (*self.sides[: self.channel_axis], len(self.channels), *self.sides[self.channel_axis :])

    @property
    def missing(self) -> int:
        """How many values are missing."""
        return int(np.count_nonzero(np.isnan(self.channels)))

    def other(self, y: ArrayLike, name: str) -> NDArray[np.float64]:
        """The channels of another array, which must have this one's shape."""
        if np.shape(y) != self.shape:
            raise ValueError(f"{name} must have the signal's shape {self.shape}, got {np.shape(y)}")
        if (other := Signal.of(y, self.channel_axis, name)).missing:
            raise ValueError(f"{name} must have no missing samples, got {other.missing}")
        return other.channels

    def restore(self, channels: NDArray) -> NDArray:
        """An array (..., channels, *sides) with the user's own axes last, and the dtype of results."""
        leading = channels.shape[: channels.ndim - self.channels.ndim]
        if self.channel_axis is None:
            return channels.reshape(*leading, *self.sides).astype(self.dtype)
        channels = channels.reshape(*leading, -1, *self.sides)
        return np.moveaxis(channels, len(leading), len(leading) + self.channel_axis).astype(self.dtype, order="C")


def _real_array(y: ArrayLike, name: str) -> tuple[NDArray, Any]:
    """The values, and their mask or False."""
    try:
        if isinstance(y, list | tuple) and any(isinstance(item, np.ma.MaskedArray) for item in y):
            y = np.ma.stack(y)
        array = np.asarray(y)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers; its rows differ in length") from error
    pandas = sys.modules.get("pandas")  # whoever made a table has imported it
    if array.dtype == object and pandas is not None and isinstance(y, pandas.DataFrame | pandas.Series):
        array = _columns_as_floats(y, name)
    if array.dtype.kind not in "biuf" and array.dtype.name != "bfloat16":
        got = type(y).__name__ if array.ndim == 0 else f"dtype {array.dtype}"
        raise TypeError(f"{name} must be an array of real numbers, got {got}")
    return array, np.ma.getmask(y)


def _columns_as_floats(table: DataFrame | Series, name: str) -> NDArray:
    """NumPy makes objects of nullable columns, and of columns whose types differ. Their missing values become NaN."""
    columns = table.items() if table.ndim == 2 else [(table.name, table)]
    for label, column in columns:
        if column.dtype.kind not in "biuf":
            raise TypeError(f"{name} must be an array of real numbers, got dtype {column.dtype} in column {label!r}")
    return table.to_numpy(dtype=np.float64, na_value=np.nan)


def _check_values(channels: NDArray, name: str) -> None:
    if np.isfinite(channels).all():
        return
    if infinite := np.count_nonzero(np.isinf(channels)):
        raise ValueError(f"{name} must be finite, or NaN where it is missing, got {infinite} infinite values")
    for k, channel in enumerate(channels):
        if np.isnan(channel).all():
            where = f" in channel {k}" if len(channels) > 1 else ""
            raise ValueError(f"{name} must hold at least one sample that is not missing, got none{where}")


def _checked_axis(shape: tuple[int, ...], axis: object, name: str) -> int | None:
    if axis is not None and (isinstance(axis, bool) or not isinstance(axis, numbers.Integral)):
        raise TypeError(f"channel_axis must be a whole number or None, got {axis!r}")
    if 0 in shape:
        raise ValueError(f"{name} must hold at least one sample, got shape {shape}")
    if axis is None:
        if len(shape) not in (1, 2):
            advice = "; if one axis holds channels, name it with channel_axis" if len(shape) == 3 else ""
            raise ValueError(f"{name} must be 1-D or 2-D, got shape {shape}{advice}")
        return None
    if len(shape) not in (2, 3):
        raise ValueError(f"{name} must have 1 or 2 axes besides its channel_axis, got shape {shape}")
    if not -len(shape) <= int(axis) < len(shape):
        raise ValueError(f"channel_axis must be from {-len(shape)} to {len(shape) - 1} for shape {shape}, got {axis}")
    return int(axis) % len(shape)
