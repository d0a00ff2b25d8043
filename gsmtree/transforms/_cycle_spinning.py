"""Cycle spinning (Coifman and Donoho, 1995): the wavelet transforms of several shifts of a signal.

With a wavelet transform W and the shifts S_1 to S_n,

    c_k = W S_k x                              forward, for each shift k
    x = mean over k of S_k^-1 W^-1 c_k         inverse

Each shift has its own trees, so a model sees one forest that is n times as large.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from gsmtree._checks import MOST_SHIFTS, whole_number
from gsmtree.nodewise import cores, map_batches
from gsmtree.transforms._common import as_signal, cached_tree, foreign_coefficients_error
from gsmtree.transforms._pyramid import Rest
from gsmtree.transforms._transform import (
    LevelCovariances,
    LevelMaps,
    NodeCovariances,
    NodeValues,
    PowerSpectrum,
    Samples,
    Shape,
    Transform,
    Window,
)
from gsmtree.transforms._wavelet import Wavelet
from gsmtree.trees import Coefficients

# An array whose last axes are the signal's: the signal itself, its variance, or maps over it.
_OverSignal = Float[np.ndarray, "..."]

# It makes such an array from the wavelet, and the coefficients of one shift.
_Reconstruction = Callable[[Wavelet, Coefficients], _OverSignal]


@dataclass(frozen=True, init=False)
class CycleSpun(Transform):
    """A wavelet transform that is averaged over shifts of the signal. It serves any model.

    The trees of the shifts lie side by side: each level's grid has a first axis of shifts.

    Parameters
    ----------
    wavelet
        A `Wavelet`, or its name.
    shifts
        How many shifts there are in all, up to 4096. With 16, an image is shifted by 0 to 3 samples
        along each axis, and a 1-D signal by 0 to 15.

    Examples
    --------
    >>> CycleSpun(Wavelet("haar", 2, boundary="periodic"), shifts=4).forward(np.eye(8)).tree.shapes
    ((4, 2, 2), (4, 4, 4))
    """

    wavelet: Wavelet
    shifts: int

    def __init__(self, wavelet: Wavelet | str = "sym8", shifts: int = 16) -> None:
        if not isinstance(wavelet, Wavelet):
            wavelet = Wavelet(wavelet)
        object.__setattr__(self, "wavelet", wavelet)
        object.__setattr__(self, "shifts", whole_number("shifts", shifts, most=MOST_SHIFTS))

    def forward(self, signal: ArrayLike, sigma: float = 0.0) -> Coefficients:
        x = as_signal(signal)
        wavelet = self.wavelet.with_fixed_levels(x.shape)

        # The first shift gives the layout and the noise, which all shifts share.
        first = wavelet.forward(self._shifted(x, 0), sigma)
        tree = cached_tree(tuple((self.shifts, *shape) for shape in first.tree.shapes))
        values = np.empty((first.d, tree.size), first.values.dtype).T

        def transform_shift(k: int) -> Rest:
            """Write shift k's coefficients into `values`, and return its rest."""
            shift = first if k == 0 else wavelet.forward(self._shifted(x, k))
            for level_values, band in zip(tree.split(values), shift.bands, strict=True):
                level_values[k] = band
            return shift.rest

        rest = np.stack(map_batches(transform_shift, range(self.shifts)))
        levels_inside = first.tree.split(first.inside)
        inside = np.concatenate([np.tile(level.ravel(), self.shifts) for level in levels_inside])
        return first.replace(tree=tree, values=values, inside=inside, rest=rest, shape=x.shape)

    def inverse(self, coefficients: Coefficients) -> Samples:
        return self._mean_over_shifts(Wavelet.inverse, coefficients, coefficients.values)

    def inverse_of_draw(self, coefficients: Coefficients, rng: np.random.Generator) -> Samples:
        k = int(rng.integers(self.shifts))
        return self._reconstruct_shift(Wavelet.inverse, coefficients, coefficients.values, k)

    def variance(self, coefficients: Coefficients, cov: NodeCovariances, rest: float) -> Samples:
        """The mean of the shifts' variances, as their errors are nearly the same."""

        def variance_of_shift(wavelet: Wavelet, shift: Coefficients) -> Samples:
            # The values are the flattened covariances. Any d of their columns give the layout.
            layout = shift.replace(values=shift.values[:, : coefficients.d], noise=0.0)
            shift_cov = shift.values.reshape(-1, *cov.shape[1:])
            return wavelet.variance(layout, shift_cov, rest)

        return self._mean_over_shifts(variance_of_shift, coefficients, cov.reshape(len(cov), -1))

    def coloured_noise(
        self,
        coefficients: Coefficients,
        power: PowerSpectrum,
    ) -> tuple[LevelCovariances, float]:
        first = self._one_shift(coefficients, coefficients.values, 0)
        return self.wavelet.with_fixed_levels(coefficients.shape).coloured_noise(first, power)

    def with_fixed_levels(self, shape: Shape) -> Self:
        return dataclasses.replace(self, wavelet=self.wavelet.with_fixed_levels(shape))

    def unshifted(self) -> Wavelet:
        return self.wavelet

    def basis_for(self, shape: Shape) -> tuple[Transform, Window]:
        return self.wavelet.basis_for(shape)

    def rest_gain(self, coefficients: Coefficients) -> float:
        return 2 ** (coefficients.tree.levels * len(coefficients.shape) / 2)

    def local_means(self, coefficients: Coefficients) -> Float[np.ndarray, "means"]:
        first = self._one_shift(coefficients, coefficients.values, 0)
        return self.wavelet.with_fixed_levels(coefficients.shape).local_means(first)

    def maps(self, coefficients: Coefficients, values: NodeValues) -> LevelMaps:
        def maps_of_shift(wavelet: Wavelet, shift: Coefficients) -> LevelMaps:
            return wavelet.maps(shift, shift.values)

        return self._mean_over_shifts(maps_of_shift, coefficients, values)

    def _offsets(self, ndim: int) -> Int[np.ndarray, "shifts ndim"]:
        """How many samples each shift moves the signal along each axis.

        The bits of a shift's number go to the axes in turn, so the finest levels are covered first.
        """
        numbers = np.arange(self.shifts)
        offsets = np.zeros((self.shifts, ndim), int)
        for bit in range(self.shifts.bit_length()):
            place, axis = divmod(bit, ndim)
            offsets[:, axis] += ((numbers >> bit) & 1) << place

        offsets[:, 1:] ^= offsets[:, :1]  # so that the second shift is the diagonal one
        return offsets

    def _shifted_shape(self, shape: Shape) -> Shape:
        """The shape that all shifts share. With mirrored borders, it holds the longest shift."""
        if self.wavelet.boundary == "periodic":
            return tuple(shape)
        longest = self._offsets(len(shape)).max(axis=0)
        return tuple(np.add(shape, longest).tolist())

    def _shifted(self, x: Samples, k: int) -> Float[np.ndarray, "*shifted"]:
        """S_k x."""
        offsets = self._offsets(x.ndim)
        if self.wavelet.boundary == "periodic":
            return np.roll(x, offsets[k], axis=range(x.ndim))

        before = offsets[k]
        after = offsets.max(axis=0) - before
        return np.pad(x, np.column_stack([before, after]), "symmetric")

    def _shifted_back(self, array: _OverSignal, k: int, shape: Shape) -> _OverSignal:
        """Undo `_shifted` along the last axes of an array, for a signal of this shape."""
        offset = self._offsets(len(shape))[k]
        if self.wavelet.boundary == "periodic":
            return np.roll(array, -offset, axis=range(-len(shape), 0))

        leading = [slice(None)] * (array.ndim - len(shape))
        window = [slice(start, start + side) for start, side in zip(offset, shape, strict=True)]
        return array[tuple(leading + window)]

    def _one_shift(self, coefficients: Coefficients, values: NodeValues, k: int) -> Coefficients:
        """Shift k's part of `values`, as noiseless coefficients of the plain wavelet transform."""
        shapes = coefficients.tree.shapes
        ndim = len(coefficients.shape)
        if ndim == 0 or shapes[0][:-ndim] != (self.shifts,):
            raise foreign_coefficients_error(self, coefficients)

        # Each entry is laid out contiguously, as `Wavelet.forward` leaves it.
        entries = values.shape[1]
        bands = [level[k].reshape(-1, entries).T for level in coefficients.tree.split(values)]
        return Coefficients(
            cached_tree(tuple(shape[1:] for shape in shapes)),
            np.concatenate(bands, axis=1).T,
            rest=coefficients.rest[k],
            shape=self._shifted_shape(coefficients.shape),
        )

    def _reconstruct_shift(
        self, reconstruct: _Reconstruction, coefficients: Coefficients, values: NodeValues, k: int
    ) -> _OverSignal:
        """Apply `reconstruct` to shift k's part of `values`, and shift the result back."""
        shift = self._one_shift(coefficients, values, k)
        wavelet = self.wavelet.with_fixed_levels(coefficients.shape)
        shifted = reconstruct(wavelet, shift)
        return self._shifted_back(shifted, k, coefficients.shape)

    def _mean_over_shifts(
        self, reconstruct: _Reconstruction, coefficients: Coefficients, values: NodeValues
    ) -> _OverSignal:
        """The mean of `_reconstruct_shift`. Each core keeps one running sum, to save memory."""

        def total(batch: range) -> _OverSignal:
            results = (self._reconstruct_shift(reconstruct, coefficients, values, k) for k in batch)
            return functools.reduce(np.add, results)

        count = min(cores(), self.shifts)
        batches = [range(first, self.shifts, count) for first in range(count)]
        return functools.reduce(np.add, map_batches(total, batches)) / self.shifts
