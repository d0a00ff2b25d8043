"""The means of square blocks. No two blocks share a sample, so H H' is a multiple of the identity."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gsmtree._checks import whole_number
from gsmtree.operators._operator import (
    Data,
    LinearMap,
    Observation,
    Operator,
    PerChannel,
    Shape,
    Unknowns,
    on_its_sides,
)
from gsmtree.signals import Signal


class Downsample(Operator):
    """The mean of each block of `factor` samples a side, as a sensor with larger pixels would measure it.

    `restore` gives a result whose every side is `factor` times the data's.

    Parameters
    ----------
    factor
        The side of a block, in samples.

    Examples
    --------
    >>> Downsample(2)([0, 2, 4, 4])
    array([1., 4.])
    """

    def __init__(self, factor: int) -> None:
        self.factor = whole_number("factor", factor)

    def __repr__(self) -> str:
        return f"Downsample({self.factor})"

    def _measured(self, x: Unknowns) -> Data:
        sides = x.shape[1:]
        if any(side % self.factor for side in sides):
            raise ValueError(f"each side of x must be a multiple of the factor {self.factor}, got shape {sides}")
        return _BlockMeans(self.factor, tuple(side // self.factor for side in sides)).forward(x)

    def _observation(self, y: ArrayLike, channel_axis: int | None) -> Observation:
        signal = Signal.of(y, channel_axis)
        return Observation(_BlockMeans(self.factor, signal.sides), on_its_sides(signal), signal, is_signal=True)


class _BlockMeans(LinearMap):
    """A downsampling whose result has the shape `data_sides`."""

    has_closed_form = True

    def __init__(self, factor: int, data_sides: Shape) -> None:
        self.sides = tuple(factor * side for side in data_sides)
        self._factor = factor
        self._block_size = math.prod([factor] * len(data_sides))

    def forward(self, x: Unknowns) -> Data:
        for axis, side in enumerate(self.sides, start=1):
            x = np.add.reduceat(x, np.arange(0, side, self._factor), axis)
        return x / self._block_size

    def adjoint(self, u: Data) -> Unknowns:
        u = u / self._block_size
        for axis in range(1, u.ndim):
            u = u.repeat(self._factor, axis)
        return u

    def gram(self, u: Data) -> Data:
        return u / self._block_size

    def solve(self, u: Data, rho: PerChannel) -> Data:
        return u / (1 / self._block_size + rho)
