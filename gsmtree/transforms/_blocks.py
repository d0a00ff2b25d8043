"""Square blocks under the discrete cosine transform (DCT), on shifted grids and at several sizes of the image.

One grid is an orthonormal basis. The inverse averages the grids, weighting each block's pixels by a window, so that no
block's edge shows. A block's mean is not modelled, so low frequencies come from the image at half and quarter size.
"""

import dataclasses
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import LONGEST_BLOCK_SIDE, MOST_HALVINGS, noise_level, whole_number
from gsmtree.transforms._pyramid import Shape, as_signal
from gsmtree.transforms._transform import Errors, Spectrum, Transform
from gsmtree.trees import Coefficients, Tree

_KAISER = 2.5
_FEW_SHIFTS = 4  # enough for the smaller sizes, whose say is slight, and for work that makes many passes
_OVERHANG = 3  # a block that hangs over the edge counts by this power of its share inside, as mirrored noise misleads
_HANDOVER = 0.15, 0.9  # of a smaller image's highest frequency: where its say starts to fall, and where it ends


@dataclass(frozen=True)
class Blocks(Transform):
    """A trivial tree with a level for each size, smallest first, and grids of shape (shifts, rows, columns).

    A node holds its block's DCT but for the mean, from the lowest frequency up. The means are the rest.

    Parameters
    ----------
    shifts
        The number of grids, up to side^2. The smaller sizes have at most 4.
    sizes
        The image, and then this many less one at half the size of the last, while those hold two blocks a side.
    side
        Of a block, up to 48, so that d = side^2 - 1.

    Examples
    --------
    >>> c = Blocks(shifts=1, sizes=2).forward(np.eye(32))
    >>> c.tree.shapes, c.d
    (((1, 2, 2), (1, 4, 4)), 63)
    """

    shifts: int = 16
    sizes: int = 3
    side: int = 8

    def __post_init__(self) -> None:
        object.__setattr__(self, "shifts", whole_number("shifts", self.shifts))
        object.__setattr__(self, "sizes", whole_number("sizes", self.sizes))
        object.__setattr__(self, "side", whole_number("side", self.side, least=2, most=LONGEST_BLOCK_SIDE))
        if self.shifts > self.side**2:
            raise ValueError(f"shifts must be at most {self.side**2}, the pixels of a block, got {self.shifts}")

    @property
    def basis(self) -> NDArray:
        """The rows of the DCT of a flattened block, the mean's first."""
        return _basis(self.side)

    @property
    def window(self) -> NDArray:
        """The weight of a block's pixels along each axis."""
        return np.kaiser(self.side, _KAISER)

    def forward(self, signal: ArrayLike, sigma: float = 0.0) -> Coefficients:
        images = [as_signal(signal)]
        if images[0].ndim != 2:
            raise ValueError(f"signal must be an image for Blocks, got shape {images[0].shape}")
        shapes = self._shapes(images[0].shape)
        if len(shapes) > 1:
            spectrum = scipy.fft.dctn(images[0], norm="forward", workers=-1)
            images = [_image(spectrum, shape) for shape in shapes[:-1]] + images
        tree, basis = _tree(self._grids(shapes)), self.basis.astype(images[0].dtype)
        values, rest = np.empty((tree.size, len(basis) - 1), basis.dtype), np.empty(tree.size, basis.dtype)
        for image, band, means in zip(images, tree.split(values), tree.split(rest), strict=True):
            padded = np.pad(image, (self.side, 2 * self.side), "symmetric")
            for k, corner in enumerate((self.side - self._offsets[: len(band)]).tolist()):
                blocks = self._cut(padded, corner, band.shape[1:3]).reshape(-1, len(basis))
                np.matmul(blocks, basis[1:].T, out=band[k].reshape(len(blocks), -1))
                means[k].flat = blocks @ basis[0]
        shares = [math.prod(shape) / math.prod(shapes[-1]) for shape in shapes]
        noise = noise_level("sigma", sigma) ** 2 * np.multiply.outer(shares, np.eye(values.shape[1]))
        inside = np.concatenate([blocks._inside(shape).ravel() for blocks, shape in self._by_size(shapes)])
        return Coefficients(tree, values, noise, rest=rest, shape=shapes[-1], inside=inside)

    def inverse(self, coefficients: Coefficients) -> NDArray:
        basis, spectrum = self.basis.astype(coefficients.values.dtype), None
        shapes = self._shapes_of(coefficients)
        levels = zip(self._by_size(shapes), coefficients.bands, coefficients.tree.split(coefficients.rest), strict=True)
        for (blocks, shape), band, means in levels:
            grids = zip(band.reshape(*means.shape[:1], -1, band.shape[-1]), means.astype(basis.dtype), strict=True)
            image = blocks._average(
                shape, ((c @ basis[1:]).reshape(*m.shape, -1) + m[..., None] / self.side for c, m in grids)
            )
            if len(shapes) == 1:
                return image
            smaller, spectrum = spectrum, scipy.fft.dctn(image, norm="forward", workers=-1)
            if smaller is not None:
                low = spectrum[: len(smaller), : smaller.shape[1]]
                low += _handover(smaller.shape) * (smaller - low)
        return _image(spectrum, shape)

    def inverse_of_draw(self, coefficients: Coefficients, rng: np.random.Generator) -> NDArray:
        shape, k = self._shapes_of(coefficients)[-1], rng.integers(self.shifts)
        means = coefficients.tree.split(coefficients.rest)[-1][k]
        return self._join(np.dstack([means, coefficients.bands[-1][k]]) @ self.basis, self._offsets[k], shape)

    def error_variance(self, coefficients: Coefficients, errors: Errors, rest: float = 1.0) -> NDArray:
        return self._spread(coefficients, errors.variance_along(self.basis[1:].T), rest)

    def coloured_noise(self, coefficients: Coefficients, power: Spectrum) -> tuple[NDArray, float]:
        side, pixels = 8 * self.side << coefficients.tree.levels, np.indices((self.side, self.side)).reshape(2, -1)
        S, noise = power((side, side)), []
        for halvings in reversed(range(coefficients.tree.levels)):
            kept = np.r_[: side >> halvings + 1, -(side >> halvings + 1) : 0]
            covariance = scipy.fft.ifftn(S[np.ix_(kept, kept)]).real / 4**halvings
            noise.append(self.basis @ covariance[*(pixels[:, None] - pixels[..., None])] @ self.basis.T)
        return np.stack(noise)[:, 1:, 1:], float(noise[-1][0, 0])

    def variance(self, coefficients: Coefficients, cov: NDArray, rest: float) -> NDArray:
        """The mean of the full-size grids' variances, as their errors are nearly the same."""
        return self._spread(coefficients, ((cov @ self.basis[1:]) * self.basis[1:]).sum(axis=1), rest)

    def maps(self, coefficients: Coefficients, values: NDArray) -> NDArray:
        shapes = self._shapes_of(coefficients)
        cells = ([np.arange(n) * m // n // self.side for n, m in zip(shapes[-1], s, strict=True)] for s in shapes)
        bands = coefficients.tree.split(values)
        return np.stack([np.moveaxis(band[0][np.ix_(*at)], -1, 0) for band, at in zip(bands, cells, strict=True)])

    @staticmethod
    def halved(image: NDArray) -> NDArray:
        """The image at half its size, as the next level sees it."""
        return _image(scipy.fft.dctn(image, norm="forward"), (len(image) // 2, image.shape[1] // 2))

    def with_fixed_levels(self, shape: Shape) -> Self:
        return self

    def unshifted(self) -> Self:
        return dataclasses.replace(self, shifts=1, sizes=1)

    def with_fewer_shifts(self) -> Self:
        return dataclasses.replace(self, shifts=min(self.shifts, _FEW_SHIFTS), sizes=1)

    def basis_for(self, shape: Shape) -> tuple[Transform, tuple[slice, ...]]:
        if len(shape) == 2 and min(shape) < self.side:
            raise ValueError(f"signals must hold a block of {self.side}x{self.side} to be scored, got shape {shape}")
        spare = [n % self.side for n in shape]
        return self.unshifted(), tuple(slice(k // 2, n - (k - k // 2)) for n, k in zip(shape, spare, strict=True))

    def rest_gain(self, coefficients: Coefficients) -> float:
        return self.side

    def local_means(self, coefficients: Coefficients) -> NDArray:
        nodes = coefficients.tree.nodes(-1)
        return coefficients.rest[nodes][coefficients.inside[nodes]] / self.side

    @property
    def _offsets(self) -> NDArray:
        """How far each grid starts before the image."""
        return _spaced_offsets(self.side)[: self.shifts]

    def _shapes(self, shape: Shape) -> list[Shape]:
        sizes = min(self.sizes, MOST_HALVINGS)
        halvings = (k for k in reversed(range(sizes)) if k == 0 or min(shape) >> k >= 2 * self.side)
        return [(shape[0] >> k, shape[1] >> k) for k in halvings]

    def _shapes_of(self, coefficients: Coefficients) -> list[Shape]:
        shapes = self._shapes(coefficients.shape) if len(coefficients.shape) == 2 else []
        if self._grids(shapes) != coefficients.tree.shapes:
            raise ValueError(f"coefficients must come from {self!r}, got others on {coefficients.tree!r}")
        return shapes

    def _by_size(self, shapes: list[Shape]) -> list[tuple[Self, Shape]]:
        """Each size, with the shifts that it gets."""
        return [(self if shape == shapes[-1] else self.with_fewer_shifts(), shape) for shape in shapes]

    def _grids(self, shapes: list[Shape]) -> tuple[Shape, ...]:
        return tuple(blocks._grid(shape) for blocks, shape in self._by_size(shapes))

    def _grid(self, shape: Shape) -> Shape:
        return self.shifts, *(-(-(shape + self._offsets.max(axis=0)) // self.side)).tolist()

    def _shares(self, shape: Shape) -> list[NDArray]:
        """For each axis, the share (shifts, blocks) of each block's side that lies on the image."""
        axes = zip(shape, self._grid(shape)[1:], self._offsets.T, strict=True)
        edges = (np.clip(self.side * np.arange(count + 1) - offsets[:, None], 0, n) for n, count, offsets in axes)
        return [np.diff(edge) / self.side for edge in edges]

    def _inside(self, shape: Shape) -> NDArray:
        rows, columns = (share == share.max(axis=1, keepdims=True) for share in self._shares(shape))
        return rows[:, :, None] & columns[:, None]

    def _cut(self, image: NDArray, corner: list[int], grid: Shape) -> NDArray:
        part = image[corner[0] :, corner[1] :][: grid[0] * self.side, : grid[1] * self.side]
        return part.reshape(grid[0], self.side, grid[1], self.side).swapaxes(1, 2)

    def _join(self, blocks: NDArray, offset: NDArray, shape: Shape) -> NDArray:
        rows, columns, _ = blocks.shape
        image = blocks.reshape(rows, columns, self.side, self.side).swapaxes(1, 2).reshape(rows * self.side, -1)
        return image[offset[0] :, offset[1] :][: shape[0], : shape[1]]

    def _average(self, shape: Shape, grids: Iterable[NDArray]) -> NDArray:
        """The weighted mean of each grid's blocks of pixels."""
        weights = []
        for n, shares, offsets in zip(shape, self._shares(shape), self._offsets.T, strict=True):
            whole = np.multiply.outer(shares**_OVERHANG, self.window).reshape(self.shifts, -1)
            weights.append(np.take_along_axis(whole, offsets[:, None] + np.arange(n), axis=1))
        total: Any = 0
        for blocks, offset, down, across in zip(grids, self._offsets, *weights, strict=True):
            total += (
                self._join(blocks, offset, shape) * down[:, None].astype(blocks.dtype) * across.astype(blocks.dtype)
            )
        return total / (weights[0].T @ weights[1]).astype(total.dtype)

    def _spread(self, coefficients: Coefficients, by_pixel: NDArray, rest: float) -> NDArray:
        shape = self._shapes_of(coefficients)[-1]
        return self._average(shape, coefficients.tree.split(by_pixel)[-1]) + rest / self.side**2


def _image(spectrum: Any, shape: Shape) -> NDArray:
    return scipy.fft.idctn(spectrum[: shape[0], : shape[1]], norm="forward", workers=-1)


def _handover(shape: Shape) -> NDArray:
    radius = np.hypot(*np.ix_(*(np.arange(n, dtype=np.float32) / n for n in shape)))
    return np.clip((_HANDOVER[1] - radius) / (_HANDOVER[1] - _HANDOVER[0]), 0, 1)


@functools.lru_cache(maxsize=4)
def _tree(grids: tuple[Shape, ...]) -> Tree:
    return Tree(grids, np.full(sum(map(math.prod, grids)), -1))


@functools.cache
def _basis(side: int) -> NDArray:
    rows, k = scipy.fft.dct(np.eye(side), norm="ortho", axis=0), np.arange(side)
    return np.kron(rows, rows)[np.argsort(np.add.outer(k**2, k**2), axis=None, kind="stable")]


@functools.cache
def _spaced_offsets(side: int) -> NDArray:
    """All offsets, each as far as can be from those before it, and in a row and a column that they have used least."""
    points = np.indices((side, side)).reshape(2, -1).T
    gaps = np.abs(points[:, None] - points)
    gaps = np.minimum(gaps, side - gaps)
    crowding = np.exp(-np.hypot(*gaps.T)) + (gaps == 0).sum(axis=2) + np.diag(np.full(len(points), np.inf))
    order = [0]
    while len(order) < len(points):
        order.append(int(crowding[order].sum(axis=0).round(9).argmin()))
    return points[order]
