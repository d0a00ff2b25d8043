"""Cycle spinning (Coifman and Donoho, 1995): wavelet transforms of several shifts of a signal, averaged on return."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import MOST_SHIFTS, whole_number
from gsmtree.nodewise import cores, map_batches
from gsmtree.transforms._pyramid import Shape, as_signal, tree_over
from gsmtree.transforms._transform import Spectrum, Transform
from gsmtree.transforms._wavelet import Wavelet
from gsmtree.trees import Coefficients

_ToSignal = Callable[[Wavelet, Coefficients], NDArray]


@dataclass(frozen=True, init=False)
class CycleSpun(Transform):
    """The trees of several shifts side by side, in grids with a first axis of shifts. It serves any model.

    Parameters
    ----------
    wavelet
        A `Wavelet`, or its name.
    shifts
        How many in all, up to 4096: 16 is 0 to 3 samples along each axis of an image, and 0 to 15 in 1-D.

    Examples
    --------
    >>> CycleSpun(Wavelet("haar", 2, boundary="periodic"), shifts=4).forward(np.eye(8)).tree.shapes
    ((4, 2, 2), (4, 4, 4))
    """

    wavelet: Wavelet
    shifts: int

    def __init__(self, wavelet: Wavelet | str = "sym8", shifts: int = 16) -> None:
        basis = wavelet if isinstance(wavelet, Wavelet) else Wavelet(wavelet)
        vars(self).update(wavelet=basis, shifts=whole_number("shifts", shifts, most=MOST_SHIFTS))

    def forward(self, signal: ArrayLike, sigma: float = 0.0) -> Coefficients:
        x = as_signal(signal)
        basis, offsets = self.wavelet.with_fixed_levels(x.shape), self._offsets(x.ndim)
        first = basis.forward(self._shifted(x, offsets[0]), sigma)
        tree = tree_over(tuple((self.shifts, *shape) for shape in first.tree.shapes))
        values = np.empty((first.d, tree.size), first.values.dtype).T

        def fill(k: int) -> NDArray:
            view = basis.forward(self._shifted(x, offsets[k])) if k else first
            for band, own in zip(tree.split(values), view.bands, strict=True):
                band[k] = own
            return view.rest

        rest = np.stack(map_batches(fill, range(self.shifts)))
        inside = np.concatenate([np.tile(level.ravel(), self.shifts) for level in first.tree.split(first.inside)])
        return first.replace(tree=tree, values=values, inside=inside, rest=rest, shape=x.shape)

    def inverse(self, coefficients: Coefficients) -> NDArray:
        return self._average(coefficients, coefficients.values, Wavelet.inverse)

    def inverse_of_draw(self, coefficients: Coefficients, rng: np.random.Generator) -> NDArray:
        return self._restored(coefficients, coefficients.values, Wavelet.inverse, int(rng.integers(self.shifts)))

    def variance(self, coefficients: Coefficients, cov: NDArray, rest: float) -> NDArray:
        """The mean of the shifts' variances, as their errors are nearly the same."""

        def of_one(basis: Wavelet, view: Coefficients) -> NDArray:
            shaped = view.replace(values=view.values[:, : coefficients.d], noise=0.0)
            return basis.variance(shaped, view.values.reshape(-1, *cov.shape[1:]), rest)

        return self._average(coefficients, cov.reshape(len(cov), -1), of_one)

    def coloured_noise(self, coefficients: Coefficients, power: Spectrum) -> tuple[NDArray, float]:
        view = self._view(coefficients, coefficients.values, 0)
        return self.wavelet.with_fixed_levels(coefficients.shape).coloured_noise(view, power)

    def maps(self, coefficients: Coefficients, values: NDArray) -> NDArray:
        return self._average(coefficients, values, lambda basis, view: basis.maps(view, view.values))

    def with_fixed_levels(self, shape: Shape) -> Self:
        return dataclasses.replace(self, wavelet=self.wavelet.with_fixed_levels(shape))

    def unshifted(self) -> Wavelet:
        return self.wavelet

    def basis_for(self, shape: Shape) -> tuple[Transform, tuple[slice, ...]]:
        return self.wavelet.basis_for(shape)

    def rest_gain(self, coefficients: Coefficients) -> float:
        return 2 ** (coefficients.tree.levels * len(coefficients.shape) / 2)

    def local_means(self, coefficients: Coefficients) -> NDArray:
        view = self._view(coefficients, coefficients.values, 0)
        return self.wavelet.with_fixed_levels(coefficients.shape).local_means(view)

    def _offsets(self, ndim: int) -> list[NDArray]:
        """The bits of a shift's number are dealt to the axes in turn, so the finest levels are covered first."""
        k, bits = np.arange(self.shifts), range(self.shifts.bit_length())
        offsets = np.stack([sum((k >> (ndim * b + axis) & 1) << b for b in bits) for axis in range(ndim)], axis=1)
        offsets[:, 1:] ^= offsets[:, :1]  # so that the second shift is the diagonal one
        return list(offsets)

    def _room(self, ndim: int) -> NDArray:
        """The samples that each axis gains, so that all the shifts have one shape."""
        return np.max(self._offsets(ndim), axis=0) * (self.wavelet.boundary != "periodic")

    def _shifted(self, x: NDArray, offset: NDArray) -> NDArray:
        if self.wavelet.boundary == "periodic":
            return np.roll(x, offset, range(x.ndim))
        return np.pad(x, np.transpose([offset, self._room(x.ndim) - offset]), "symmetric")

    def _view(self, coefficients: Coefficients, values: NDArray, k: int) -> Coefficients:
        """The k-th shift's own coefficients, with these values and no noise."""
        shapes, ndim = coefficients.tree.shapes, len(coefficients.shape)
        if not ndim or shapes[0][:-ndim] != (self.shifts,):
            raise ValueError(f"coefficients must come from {self!r}, got others on {coefficients.tree!r}")
        own = np.concatenate([band[k].reshape(-1, values.shape[1]).T for band in coefficients.tree.split(values)], 1).T
        shape = tuple((coefficients.shape + self._room(ndim)).tolist())
        return Coefficients(tree_over(tuple(grid[1:] for grid in shapes)), own, rest=coefficients.rest[k], shape=shape)

    def _restored(self, coefficients: Coefficients, values: NDArray, function: _ToSignal, k: int) -> NDArray:
        """A function of the k-th shift's values, shifted back."""
        signal = function(self.wavelet.with_fixed_levels(coefficients.shape), self._view(coefficients, values, k))
        offset = self._offsets(len(coefficients.shape))[k]
        if self.wavelet.boundary == "periodic":
            return np.roll(signal, -offset, range(-len(offset), 0))
        window: Any = ..., *map(slice, offset, offset + coefficients.shape)
        return signal[window]

    def _average(self, coefficients: Coefficients, values: NDArray, function: _ToSignal) -> NDArray:
        def total(shifts: range) -> NDArray:
            return functools.reduce(np.add, (self._restored(coefficients, values, function, k) for k in shifts))

        shares = [range(first, self.shifts, cores()) for first in range(min(cores(), self.shifts))]
        return functools.reduce(np.add, map_batches(total, shares)) / self.shifts
