"""Some values of the orthonormal Fourier transform of a real signal.

A real signal's transform at -f is the conjugate of that at f. So H'H is diagonal in frequency, with the eigenvalue
(mask(f) + mask(-f)) / 2.
"""

import numpy as np
import scipy.fft
from jaxtyping import Bool, Complex
from numpy.typing import ArrayLike

from gsmtree.operators._operator import (
    Data,
    LinearMap,
    Observation,
    Operator,
    PerChannel,
    Shape,
    Unknowns,
    as_pairs,
    from_pairs,
    on_its_sides,
    real_and_imaginary,
)


class FourierSamples(Operator):
    """Some of the frequencies of a real signal, as in magnetic resonance imaging or radio astronomy.

    The data are complex: `numpy.fft.fftn(x, norm="ortho")`, with noise of `sigma` in the real part and in the
    imaginary part. `restore` takes either the whole grid, and ignores what lies outside the mask, or just the values
    `grid[mask]`. Its result has the mask's shape.

    Parameters
    ----------
    mask
        True at each frequency that was measured, with the shape of one channel of the signal. It is laid out as
        `numpy.fft.fftn` does, with frequency 0 first. Use `numpy.fft.ifftshift` on a mask, and on data, whose
        frequency 0 is in the middle.

    Examples
    --------
    >>> FourierSamples([True, False, True, False])([3, 1, 3, 1]).real
    array([4., 0., 2., 0.])
    """

    def __init__(self, mask: ArrayLike) -> None:
        self.mask = _checked_mask(mask)

    def __repr__(self) -> str:
        return f"FourierSamples({self.mask.mean():.0%} of shape {self.mask.shape})"

    def _measured(self, x: Unknowns) -> Complex[np.ndarray, "channels *sides"]:
        if x.shape[1:] != self.mask.shape:
            raise ValueError(f"x must have the mask's shape {self.mask.shape}, got {x.shape[1:]}")
        return np.where(self.mask, scipy.fft.fftn(x, self.mask.shape, norm="ortho"), 0)

    def _observation(self, y: ArrayLike, channel_axis: int | None) -> Observation:
        real, imaginary = real_and_imaginary(y, channel_axis)
        pairs = as_pairs(on_its_sides(real), on_its_sides(imaginary))
        count = int(self.mask.sum())
        if real.sides == self.mask.shape:
            pairs = pairs[:, self.mask]
        elif real.sides != (count,):
            raise ValueError(
                f"y must have the mask's shape {self.mask.shape}, or hold just its {count} values, "
                f"got shape {real.sides}"
            )
        return Observation(_MaskedTransform(self.mask), pairs, real, is_signal=False)


class _MaskedTransform(LinearMap):
    """Its data have the shape (channels, frequencies, 2)."""

    has_closed_form = True

    def __init__(self, mask: Bool[np.ndarray, "*sides"]) -> None:
        self.sides: Shape = mask.shape
        self._mask = mask
        at_minus_f = mask[np.ix_(*(-np.arange(side) for side in mask.shape))]
        self._eigenvalues = (mask.astype(float) + at_minus_f) / 2

    def forward(self, x: Unknowns) -> Data:
        values = scipy.fft.fftn(x, self.sides, norm="ortho", workers=-1)[:, self._mask]
        return np.stack([values.real, values.imag], axis=-1)

    def adjoint(self, u: Data) -> Unknowns:
        grid = np.zeros((len(u), *self.sides), complex)
        grid[:, self._mask] = from_pairs(u)
        return scipy.fft.ifftn(grid, self.sides, norm="ortho", workers=-1).real

    def solve(self, u: Data, rho: PerChannel) -> Data:
        return u / (self._eigenvalues[self._mask][:, None] + rho)


def _checked_mask(mask: ArrayLike) -> Bool[np.ndarray, "*sides"]:
    values = np.asarray(mask)
    if values.ndim not in (1, 2):
        raise ValueError(f"mask must be 1-D or 2-D, got shape {values.shape}")
    if values.dtype.kind not in "biuf" or not np.isin(values, (0, 1)).all():
        raise ValueError("mask must hold only True and False, or 1 and 0")
    if not values.any():
        raise ValueError("mask must be True at one frequency or more, got none")

    is_measured = values.astype(bool)
    is_measured.flags.writeable = False
    return is_measured
