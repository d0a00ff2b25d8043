"""The interface of every operator.

Inside the library all data are real, with a leading axis of channels. A complex number is two of them.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact
from numpy.typing import ArrayLike, NDArray

from gsmtree.signals import Signal

Shape = tuple[int, ...]
Unknowns = Float[np.ndarray, "channels *sides"]
Data = Float[np.ndarray, "channels *data"]
PerChannel = Float[np.ndarray, "channels *#data"]


class LinearMap(ABC):
    """An operator H for signals of one size.

    Attributes
    ----------
    sides
        The shape of one channel of x.
    channels
        How many channels x has, if H mixes them. By default H acts on each by itself.
    has_closed_form
        Whether `solve` is exact.
    """

    sides: Shape
    channels: int | None = None
    has_closed_form: bool = False

    @abstractmethod
    def forward(self, x: Unknowns) -> Data:
        """H x."""

    @abstractmethod
    def adjoint(self, u: Data) -> Unknowns:
        """H' u."""

    def gram(self, u: Data) -> Data:
        """H H' u."""
        return self.forward(self.adjoint(u))

    def solve(self, u: Data, rho: PerChannel) -> Data:
        """(H H' + rho)^-1 u, but for a part that H' takes to 0. With no closed form, it is only a preconditioner."""
        return u

    @property
    def window(self) -> tuple[slice, ...]:
        """The part of x that the user is given."""
        return tuple(slice(0, side) for side in self.sides)


class Observation(NamedTuple):
    """A user's data, and the operator at their size.

    Attributes
    ----------
    H
        The operator.
    y
        The data, with NaN where one is missing.
    given
        The user's array, or its real part. It holds the dtype of results and the axis of their channels.
    is_signal
        Whether the data lie on a grid as a signal does, so that they show their own noise.
    """

    H: LinearMap
    y: Data
    given: Signal
    is_signal: bool


class Operator(ABC):
    """A linear measurement of signals, which `restore` undoes. Call it to measure a clean signal."""

    def __call__(self, x: ArrayLike, channel_axis: int | None = None) -> NDArray[np.inexact]:
        """Measure a signal, with no noise.

        Parameters
        ----------
        x
            A 1-D or 2-D array, plus any channel axis. No sample may be missing.
        channel_axis
            The axis that holds channels, if one does. Each is measured by itself.

        Returns
        -------
        NDArray
            H x in double precision, as `restore` takes it.
        """
        signal = Signal.of(x, channel_axis, "x")
        if signal.missing:
            raise ValueError(f"x must have no missing samples, got {signal.missing}")
        measured = self._measured(on_its_sides(signal))
        return measured[0] if signal.channel_axis is None else np.moveaxis(measured, 0, signal.channel_axis)

    @abstractmethod
    def _measured(self, x: Unknowns) -> Inexact[np.ndarray, "channels *data"]:
        """H x, in the form that a user knows."""

    @abstractmethod
    def _observation(self, y: ArrayLike, channel_axis: int | None) -> Observation:
        """Check the data against this operator."""


def on_its_sides(signal: Signal) -> Unknowns:
    """A signal's channels with the user's own axes, even those of length 1."""
    return signal.channels.reshape(-1, *signal.sides)


def real_and_imaginary(y: ArrayLike, channel_axis: int | None) -> tuple[Signal, Signal]:
    """The two parts of data that may be complex, each checked as any signal is."""
    if not np.iscomplexobj(y):
        real = Signal.of(y, channel_axis)
        return real, Signal.of(np.zeros(real.shape), channel_axis)
    values = np.asanyarray(y)
    return Signal.of(values.real, channel_axis), Signal.of(values.imag, channel_axis)


def as_pairs(real: Data, imaginary: Data) -> Float[np.ndarray, "channels *data 2"]:
    """Complex data as real ones. A number is missing if either of its parts is."""
    pairs = np.stack([real, imaginary], axis=-1)
    pairs[np.isnan(pairs).any(axis=-1)] = np.nan
    return pairs


def from_pairs(pairs: Float[np.ndarray, "channels *data 2"]) -> Inexact[np.ndarray, "channels *data"]:
    return pairs[..., 0] + 1j * pairs[..., 1]
