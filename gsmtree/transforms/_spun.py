"""Cycle spinning (Coifman and Donoho, 1995): wavelet transforms of several shifts of a signal, averaged on return."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import whole_number
from gsmtree.transforms._pyramid import Shape, as_signal, tree_over
from gsmtree.transforms._transform import Spectrum, Transform
from gsmtree.transforms._wavelet import Wavelet
from gsmtree.trees import Coefficients


@dataclass(frozen=True, init=False)
class CycleSpun(Transform):
    """The trees of several shifts side by side, in grids with a first axis of shifts. It serves any model.

    Parameters
    ----------
    wavelet
        A `Wavelet`, or its name.
    shifts
        How many in all: 16 is 0 to 3 samples along each axis of an image, and 0 to 15 in 1-D.

    Examples
    --------
    >>> CycleSpun(Wavelet("haar", 2, boundary="periodic"), shifts=4).forward(np.eye(8)).tree.shapes
    ((4, 2, 2), (4, 4, 4))
    """

    wavelet: Wavelet
    shifts: int

    def __init__(self, wavelet: Wavelet | str = "sym8", shifts: int = 16) -> None:
        basis = wavelet if isinstance(wavelet, Wavelet) else Wavelet(wavelet)
        vars(self).update(wavelet=basis, shifts=whole_number("shifts", shifts))

    def forward(self, signal: ArrayLike, sigma: float = 0.0) -> Coefficients:
        x = as_signal(signal)
        basis = self.wavelet.pinned(x.shape)
        views = [basis.forward(x[source], sigma) for source, _ in self._windows(x.shape)]
        first, levels = views[0], [views[0].tree.nodes(m) for m in range(views[0].tree.levels)]
        return first.replace(
            tree=tree_over(tuple((self.shifts, *shape) for shape in first.tree.shapes)),
            values=np.concatenate([view.values[nodes].T for nodes in levels for view in views], axis=1).T,
            inside=np.concatenate([np.tile(first.inside[nodes], self.shifts) for nodes in levels]),
            rest=np.stack([view.rest for view in views]),
            shape=x.shape,
        )

    def inverse(self, coefficients: Coefficients) -> NDArray:
        return self._average(coefficients, coefficients.values, lambda basis, view: basis.inverse(view))

    def inverse_of_draw(self, coefficients: Coefficients, rng: np.random.Generator) -> NDArray:
        views = self._views(coefficients, coefficients.values)
        view, window = next(item for k, item in enumerate(views, -int(rng.integers(self.shifts))) if k == 0)
        return self.wavelet.pinned(coefficients.shape).inverse(view)[window]

    def variance(self, coefficients: Coefficients, cov: NDArray, rest: float) -> NDArray:
        """The mean of the shifts' variances, as their errors are nearly the same."""
        d = coefficients.d

        def of_one(basis: Wavelet, view: Coefficients) -> NDArray:
            return basis.variance(view, view_covs.pop(0), rest)

        view_covs = [
            self._of_shift(coefficients, cov.reshape(-1, d * d), k).reshape(-1, d, d) for k in range(self.shifts)
        ]
        return self._average(coefficients, coefficients.values, of_one)

    def coloured_noise(self, coefficients: Coefficients, power: Spectrum) -> tuple[NDArray, float]:
        view, _ = next(self._views(coefficients, coefficients.values))
        return self.wavelet.pinned(coefficients.shape).coloured_noise(view, power)

    def maps(self, coefficients: Coefficients, values: NDArray) -> NDArray:
        return self._average(coefficients, values, lambda basis, view: basis.maps(view, view.values))

    def pinned(self, shape: Shape) -> Self:
        return dataclasses.replace(self, wavelet=self.wavelet.pinned(shape))

    def unshifted(self) -> Wavelet:
        return self.wavelet

    def basis_for(self, shape: Shape) -> tuple[Transform, tuple[slice, ...]]:
        return self.wavelet.basis_for(shape)

    def rest_gain(self, coefficients: Coefficients) -> float:
        return 2 ** (coefficients.tree.levels * len(coefficients.shape) / 2)

    def local_means(self, coefficients: Coefficients) -> NDArray:
        view, _ = next(self._views(coefficients, coefficients.values))
        return self.wavelet.pinned(coefficients.shape).local_means(view)

    def _windows(self, shape: Shape) -> list[tuple[Any, Any]]:
        """For each shift: the index that takes the signal to its shifted copy, and the one that takes it back."""
        offsets = _offsets(self.shifts, len(shape))
        if self.wavelet.boundary == "periodic":
            rolls = [[np.roll(np.arange(n), k) for n, k in zip(shape, offset, strict=True)] for offset in offsets]
            return [(np.ix_(*roll), np.ix_(*map(np.argsort, roll))) for roll in rolls]
        windows = []
        for offset in offsets:
            axes = list(zip(shape, offset, offsets.max(axis=0), strict=True))
            source = np.ix_(*(np.pad(np.arange(n), (k, most - k), "symmetric") for n, k, most in axes))
            windows.append((source, tuple(slice(k, k + n) for n, k, _ in axes)))
        return windows

    def _views(self, coefficients: Coefficients, values: NDArray) -> Iterator[tuple[Coefficients, Any]]:
        """Each shift's own coefficients, with these values, and the index that undoes its shift."""
        shapes = coefficients.tree.shapes
        if not coefficients.shape or shapes[0][: -len(coefficients.shape)] != (self.shifts,):
            raise ValueError(f"coefficients must come from {self!r}, got others on {coefficients.tree!r}")
        tree = tree_over(tuple(shape[1:] for shape in shapes))
        for k, (source, window) in enumerate(self._windows(coefficients.shape)):
            own, shape = self._of_shift(coefficients, values, k), tuple(axis.size for axis in source)
            yield Coefficients(tree, own, coefficients.noise, rest=coefficients.rest[k], shape=shape), window

    def _of_shift(self, coefficients: Coefficients, values: NDArray, k: int) -> NDArray:
        bands = coefficients.tree.split(values)
        return np.concatenate([band[k].reshape(-1, values.shape[1]).T for band in bands], axis=1).T

    def _average(self, coefficients: Coefficients, values: NDArray, function: Any) -> NDArray:
        basis = self.wavelet.pinned(coefficients.shape)
        parts = (function(basis, view)[..., *window] for view, window in self._views(coefficients, values))
        return functools.reduce(np.add, parts) / self.shifts


def _offsets(count: int, ndim: int) -> NDArray:
    """The first `count` shifts. Their bits are dealt to the axes in turn, so the finest levels are covered first."""
    k, bits = np.arange(count), range(count.bit_length())
    offsets = np.stack([sum((k >> (ndim * b + axis) & 1) << b for b in bits) for axis in range(ndim)], axis=1)
    offsets[:, 1:] ^= offsets[:, :1]  # so that the second shift is the diagonal one
    return offsets
