"""Any array that a user may bring, checked and put in one form."""

from __future__ import annotations

import math
import numbers
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from pandas import DataFrame, Series

# NumPy's codes for booleans, signed and unsigned integers, and floats.
_REAL_KINDS = "biuf"


@dataclass(frozen=True, eq=False)
class Signal:
    """A user's array as float64 channels, with what it takes to give results back in its own form.

    Make one with `Signal.of`.

    Attributes
    ----------
    channels : (channels, *sides)
        A copy of the values, with NaN where one is missing. An array without channels has one. An
        image of a single row or column has become a 1-D signal here.
    sides
        The shape of one channel in the user's array.
    channel_axis
        The axis of the user's array that holds its channels, counted from 0; or None.
    dtype
        The dtype of results: float64 if the user's array is, and float32 otherwise.
    """

    channels: NDArray[np.float64]
    sides: tuple[int, ...]
    channel_axis: int | None
    dtype: np.dtype

    @classmethod
    def of(cls, y: ArrayLike, channel_axis: int | None = None, name: str = "y") -> Signal:
        """Check an array, and copy it into a `Signal`.

        Parameters
        ----------
        y
            Real numbers along 1 or 2 axes, plus any channel axis: an array, nested lists or a
            pandas table. NaN and masked samples are missing.
        channel_axis
            The axis that holds channels, if one does. It may be negative.
        name
            What error messages call the array.

        Returns
        -------
        Signal
            It shares no memory with `y`.

        Raises
        ------
        TypeError
            If `y` holds anything but real numbers, or `channel_axis` is not a whole number.
        ValueError
            If the shape does not suit, a value is infinite, or a whole channel is missing.
        """
        array, mask = _values_and_mask(y, name)
        axis = _checked_channel_axis(array.shape, channel_axis, name)

        with np.errstate(over="ignore"):  # a long double may become infinite, and is then refused
            channels = np.array(_channels_first(array, axis), np.float64, order="C")
        if mask is not None:
            channels[_channels_first(mask, axis)] = np.nan
        _check_values(channels, name)

        sides = channels.shape[1:]
        channels = channels.reshape(len(channels), *denoised_sides(sides))
        return cls(channels, sides, axis, _result_dtype(array.dtype))

    @property
    def ndim(self) -> int:
        """The number of axes of one channel."""
        return self.channels.ndim - 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the user's array."""
        shape = list(self.sides)
        if self.channel_axis is not None:
            shape.insert(self.channel_axis, len(self.channels))
        return tuple(shape)

    @property
    def missing(self) -> int:
        """How many values are missing."""
        return int(np.count_nonzero(np.isnan(self.channels)))

    def other(self, y: ArrayLike, name: str) -> NDArray[np.float64]:
        """Check an array that goes with this signal, such as its clean version.

        Parameters
        ----------
        y
            An array with the shape of the user's, and no missing samples.
        name
            What error messages call it.

        Returns
        -------
        (channels, *sides)
            Its values, laid out as `channels` is.
        """
        if np.shape(y) != self.shape:
            raise ValueError(f"{name} must have the signal's shape {self.shape}, got {np.shape(y)}")
        other = Signal.of(y, self.channel_axis, name)
        if other.missing:
            raise ValueError(f"{name} must have no missing samples, got {other.missing}")
        return other.channels

    def restore(self, channels: NDArray[np.floating]) -> NDArray[np.floating]:
        """Give a result the axes of the user's array, and the dtype of results.

        Parameters
        ----------
        channels : (*leading, channels, *sides)
            An array that ends in the axes of `self.channels`. A leading axis may count draws, say.

        Returns
        -------
        (*leading, *shape)
            A new array.
        """
        leading = channels.shape[: channels.ndim - self.channels.ndim]
        if self.channel_axis is None:
            return channels.reshape(*leading, *self.sides).astype(self.dtype)

        channels = channels.reshape(*leading, -1, *self.sides)
        reordered = np.moveaxis(channels, len(leading), len(leading) + self.channel_axis)
        return reordered.astype(self.dtype, order="C")


def denoised_sides(sides: tuple[int, ...]) -> tuple[int, ...]:
    """An image of one row or column is denoised as a 1-D signal."""
    return (math.prod(sides),) if 1 in sides else sides


def _values_and_mask(y: ArrayLike, name: str) -> tuple[NDArray[np.generic], NDArray[np.bool_] | None]:
    """The values as a real array, and which of them are masked, if any are."""
    try:
        if isinstance(y, list | tuple) and any(isinstance(item, np.ma.MaskedArray) for item in y):
            y = np.ma.stack(y)
        array = np.asarray(y)
    except ValueError as error:
        message = f"{name} must be a rectangular array of real numbers; its rows differ in length"
        raise ValueError(message) from error

    pandas = sys.modules.get("pandas")  # whoever made a table has imported it
    if array.dtype == object and pandas is not None and isinstance(y, pandas.DataFrame | pandas.Series):
        array = _columns_as_floats(y, name)

    if array.dtype.kind not in _REAL_KINDS and array.dtype.name != "bfloat16":
        got = type(y).__name__ if array.ndim == 0 else f"dtype {array.dtype}"
        raise TypeError(f"{name} must be an array of real numbers, got {got}")

    mask = np.asarray(np.ma.getmask(y))
    if not mask.any():
        return array, None
    return array, mask


def _columns_as_floats(table: DataFrame | Series, name: str) -> NDArray[np.float64]:
    """A table's values, with NaN for the missing ones.

    By itself, NumPy makes objects of nullable columns, and of columns whose types differ.
    """
    columns = table.items() if table.ndim == 2 else [(table.name, table)]
    for label, column in columns:
        if column.dtype.kind not in _REAL_KINDS:
            raise TypeError(f"{name} must be an array of real numbers, got dtype {column.dtype} in column {label!r}")
    return table.to_numpy(dtype=np.float64, na_value=np.nan)


def _checked_channel_axis(shape: tuple[int, ...], axis: int | None, name: str) -> int | None:
    """Check the shape together with its channel axis, and count that axis from 0."""
    is_whole_number = isinstance(axis, numbers.Integral) and not isinstance(axis, bool)
    if axis is not None and not is_whole_number:
        raise TypeError(f"channel_axis must be a whole number or None, got {axis!r}")
    if 0 in shape:
        raise ValueError(f"{name} must hold at least one sample, got shape {shape}")

    ndim = len(shape)
    if axis is None:
        if ndim not in (1, 2):
            advice = "; if one axis holds channels, name it with channel_axis" if ndim == 3 else ""
            raise ValueError(f"{name} must be 1-D or 2-D, got shape {shape}{advice}")
        return None

    if ndim not in (2, 3):
        raise ValueError(f"{name} must have 1 or 2 axes besides its channel_axis, got shape {shape}")
    if not -ndim <= int(axis) < ndim:
        raise ValueError(f"channel_axis must be from {-ndim} to {ndim - 1} for shape {shape}, got {axis}")
    return int(axis) % ndim


def _channels_first(array: np.ndarray, channel_axis: int | None) -> np.ndarray:
    """A view with the axes (channels, *sides)."""
    if channel_axis is None:
        return array[None]
    return np.moveaxis(array, channel_axis, 0)


def _check_values(channels: NDArray[np.float64], name: str) -> None:
    """Refuse infinite values, and a channel in which every sample is missing."""
    if np.isfinite(channels).all():
        return

    infinite = np.count_nonzero(np.isinf(channels))
    if infinite:
        raise ValueError(f"{name} must be finite, or NaN where it is missing, got {infinite} infinite values")

    for k, channel in enumerate(channels):
        if np.isnan(channel).all():
            where = f" in channel {k}" if len(channels) > 1 else ""
            raise ValueError(f"{name} must hold at least one sample that is not missing, got none{where}")


def _result_dtype(dtype: np.dtype) -> np.dtype:
    is_float64 = dtype.kind == "f" and dtype.itemsize == 8  # in either byte order
    return np.dtype(np.float64 if is_float64 else np.float32)
