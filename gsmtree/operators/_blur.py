"""Convolution with a kernel.

With open borders, y shows a window of a larger scene. x is then larger than y by the kernel, and H is the "valid" part
of their convolution. Either way H is a periodic convolution on some grid, cut to size. So with the kernel's frequency
response K, (H H' + rho)^-1 is a division by |K|^2 + rho: exactly if the borders are periodic, and nearly if not.
"""

import numpy as np
import scipy.fft
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import one_of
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

# A kernel sums to zero if its sum is under this fraction of the sum of its absolute values.
_NEGLIGIBLE_SUM = 1e-6


class Blur(Operator):
    """Convolution with a point-spread function, such as that of a shaken camera or a microscope.

    `restore` gives a result of the blurred signal's own shape.

    Parameters
    ----------
    kernel
        The point-spread function, with as many axes as a channel of the signal. Its centre is at `size // 2` along
        each axis, as in `scipy.ndimage.convolve`. It is used as it is: make it sum to 1 to keep the brightness.
    boundary
        "open" is right for real data, where light from beyond the frame has leaked in. Calling such a blur gives only
        the samples that the whole kernel covers, so the result is smaller by the kernel's size less 1.
        "periodic" wraps the signal round, as many simulations do.

    Examples
    --------
    >>> Blur([0.5, 0.5])([0, 2, 4, 4]).round(6)
    array([1., 3., 4.])
    """

    def __init__(self, kernel: ArrayLike, boundary: str = "open") -> None:
        self.kernel = _checked_kernel(kernel)
        self.boundary = one_of("boundary", boundary, ("open", "periodic"))

    def __repr__(self) -> str:
        return f"Blur(kernel of shape {self.kernel.shape}, boundary={self.boundary!r})"

    def _measured(self, x: Unknowns) -> Data:
        sides = x.shape[1:]
        self._check_axes(sides, "x")
        if self.boundary == "periodic":
            return _Convolution(self.kernel, sides, is_periodic=True).forward(x)

        covered = tuple(side - taps + 1 for side, taps in zip(sides, self.kernel.shape, strict=True))
        if min(covered) < 1:
            raise ValueError(f"x must be at least as large as the kernel, {self.kernel.shape}, got shape {sides}")
        return _Convolution(self.kernel, covered, is_periodic=False).forward(x)

    def _observation(self, y: ArrayLike, channel_axis: int | None) -> Observation:
        signal = Signal.of(y, channel_axis)
        self._check_axes(signal.sides, "y")
        H = _Convolution(self.kernel, signal.sides, is_periodic=self.boundary == "periodic")
        return Observation(H, on_its_sides(signal), signal, is_signal=True)

    def _check_axes(self, sides: Shape, name: str) -> None:
        if self.kernel.ndim != len(sides):
            advice = "; to blur along rows, pass kernel[None]" if self.kernel.ndim == 1 else ""
            raise ValueError(
                f"kernel must have as many axes as a channel of {name}, whose shape is {sides}, "
                f"got shape {self.kernel.shape}{advice}"
            )


class _Convolution(LinearMap):
    """A blur whose result has the shape `data_sides`."""

    def __init__(self, kernel: NDArray[np.float64], data_sides: Shape, is_periodic: bool) -> None:
        margins = np.zeros(kernel.ndim, int) if is_periodic else np.subtract(kernel.shape, 1)
        self.sides = tuple(np.add(data_sides, margins).tolist())
        self.has_closed_form = is_periodic
        self._data_sides = data_sides
        self._grid = self.sides if is_periodic else tuple(scipy.fft.next_fast_len(n, real=True) for n in self.sides)

        # y[i] is centred on x[i + start].
        self._starts = margins // 2
        centre = np.array(kernel.shape) // 2
        self._response = scipy.fft.rfftn(_wrapped(kernel, self._grid, origin=centre + self._starts))
        self._power = np.abs(self._response) ** 2

    @property
    def window(self) -> tuple[slice, ...]:
        return tuple(slice(start, start + side) for start, side in zip(self._starts, self._data_sides, strict=True))

    def forward(self, x: Unknowns) -> Data:
        return self._filtered(x, self._response, self._data_sides)

    def adjoint(self, u: Data) -> Unknowns:
        return self._filtered(u, self._response.conj(), self.sides)

    def gram(self, u: Data) -> Data:
        return self._filtered(u, self._power, self._data_sides)

    def solve(self, u: Data, rho: PerChannel) -> Data:
        return self._filtered(u, 1 / (self._power + rho), self._data_sides)

    def _filtered(
        self, values: Data, response: Complex[np.ndarray, "..."] | Float[np.ndarray, "..."], sides: Shape
    ) -> Data:
        """Pad to the grid with zeros, filter, and cut to `sides`."""
        spectrum = scipy.fft.rfftn(values, self._grid, workers=-1)
        spectrum *= response
        filtered = scipy.fft.irfftn(spectrum, self._grid, overwrite_x=True, workers=-1)
        return filtered[:, *(slice(side) for side in sides)]


def _wrapped(kernel: NDArray[np.float64], grid: Shape, origin: NDArray[np.int64]) -> NDArray[np.float64]:
    """The kernel on a periodic grid, with the tap `origin` at index 0."""
    places = [(np.arange(taps) - first) % side for taps, first, side in zip(kernel.shape, origin, grid, strict=True)]
    wrapped = np.zeros(grid)
    np.add.at(wrapped, np.ix_(*places), kernel)
    return wrapped


def _checked_kernel(kernel: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(kernel)
    if values.size == 0:
        raise ValueError(f"kernel must not be empty, got shape {values.shape}")
    if values.dtype.kind not in "biuf":
        raise TypeError(f"kernel must be an array of real numbers, got dtype {values.dtype}")
    if values.ndim not in (1, 2):
        raise ValueError(f"kernel must be 1-D or 2-D, got shape {values.shape}")
    if not np.isfinite(values).all() or np.ma.is_masked(kernel):
        raise ValueError("kernel must be finite, got NaN, infinite or masked values")

    taps = values.astype(float)
    if abs(taps.sum()) <= _NEGLIGIBLE_SUM * np.abs(taps).sum():
        raise ValueError("kernel must not sum to zero, as the signal's level would then be lost; a blur's sums to 1")
    taps.flags.writeable = False
    return taps
