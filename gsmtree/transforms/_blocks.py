"""Square blocks under the discrete cosine transform (DCT), on shifted grids and at several sizes.

With the orthonormal DCT matrix B, a block's pixels x have the coefficients c = B x. The first is
`side` times the block's mean, and goes to the rest. The others are the block's node.

One grid of blocks is an orthonormal basis. The inverse averages the grids under a window, so that
no block's edge shows; `_block_grids` does that.

A block's mean is not modelled, so the low frequencies come from the image at half and quarter size.
`_image_sizes` makes those images, and merges them again.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from gsmtree._checks import LONGEST_BLOCK_SIDE, MOST_HALVINGS, noise_level, whole_number
from gsmtree.transforms._block_grids import BlockGrids, GridBlocks, Image
from gsmtree.transforms._common import as_signal, central_window, foreign_coefficients_error
from gsmtree.transforms._image_sizes import at_sizes, dct, inverse_dct, merge_sizes
from gsmtree.transforms._transform import (
    CoefficientErrors,
    LevelCovariances,
    LevelMaps,
    NodeCovariances,
    NodeValues,
    PowerSpectrum,
    Shape,
    Transform,
    Window,
)
from gsmtree.trees import Coefficients, Tree

# The shape parameter of the Kaiser window.
_KAISER_BETA = 2.5

# Enough for the smaller sizes, which add little, and for work that makes many passes.
_FEW_SHIFTS = 4

_ROWS_IN_A_PIECE = 60

# A noise spectrum is sampled on a grid that has this many blocks a side at the smallest size.
_SPECTRUM_BLOCKS = 16


@dataclass(frozen=True)
class Blocks(Transform):
    """The DCT of an image's square blocks, on several shifted grids and at several sizes.

    Each block is a node, which holds its DCT from the lowest frequency up, without the mean. The
    means are the rest. No node has a parent. There is one level for each size of the image,
    smallest first, and its grid has the shape (shifts, rows, columns).

    Parameters
    ----------
    shifts
        The number of grids, up to side^2. The smaller sizes have at most 4.
    sizes
        The most sizes to use, counting the image's own. Each is half the one before it, and is left
        out if it holds under two blocks a side.
    side
        The side of a block in pixels, up to 48. A node has d = side^2 - 1 entries.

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
        side = whole_number("side", self.side, least=2, most=LONGEST_BLOCK_SIDE)
        object.__setattr__(self, "side", side)
        if self.shifts > side**2:
            raise ValueError(f"shifts must be at most {side**2}, the pixels of a block, got {self.shifts}")

    @property
    def basis(self) -> Float[np.ndarray, "d+1 side*side"]:
        """The DCT matrix of a flattened block. Its rows rise in frequency, from the mean's."""
        return _dct_basis(self.side)

    @property
    def window(self) -> Float[np.ndarray, "side"]:
        """The weight of a block's pixels along each axis, when the grids are averaged."""
        return np.kaiser(self.side, _KAISER_BETA)

    @staticmethod
    def halved(image: Image) -> Image:
        """Halve an image's size, as this transform does from one level to the next.

        Parameters
        ----------
        image : (height, width)
            The image, with at least 2 pixels a side.

        Returns
        -------
        (height // 2, width // 2)
            The image that has the lower half of its frequencies, in the same units.
        """
        height, width = image.shape
        return inverse_dct(dct(image), (height // 2, width // 2))

    def forward(self, signal: ArrayLike, sigma: float = 0.0) -> Coefficients:
        x = as_signal(signal)
        if x.ndim != 2:
            raise ValueError(f"signal must be an image for Blocks, got shape {x.shape}")
        levels = self._grids_for(x.shape)
        images = at_sizes(x, [grids.image_shape for grids in levels])

        tree = _tree_of_roots(tuple(grids.shape for grids in levels))
        B = self.basis.astype(x.dtype)
        d = len(B) - 1
        values = np.empty((tree.size, d), x.dtype)
        rest = np.empty(tree.size, x.dtype)
        outputs = zip(tree.split(values), tree.split(rest), strict=True)
        for grids, image, (level_values, level_rest) in zip(levels, images, outputs, strict=True):
            for k, blocks in enumerate(grids.cut(image)):
                c = _product(blocks, B.T)
                level_values[k] = c[:, 1:].reshape(level_values[k].shape)
                level_rest[k].flat = c[:, 0]

        # A smaller image keeps only its fraction of the frequencies, and so of white noise.
        fractions = [image.size / x.size for image in images]
        noise = noise_level("sigma", sigma) ** 2 * np.multiply.outer(fractions, np.eye(d))
        inside = np.concatenate([grids.inside().ravel() for grids in levels])
        return Coefficients(tree, values, noise, rest=rest, shape=x.shape, inside=inside)

    def inverse(self, coefficients: Coefficients) -> Image:
        images = self._image_at_each_size(coefficients)
        if coefficients.tree.levels == 1:
            return next(images)
        return merge_sizes(images)

    def inverse_of_draw(self, coefficients: Coefficients, rng: np.random.Generator) -> Image:
        grids = self._grids_of(coefficients)[-1]
        k = int(rng.integers(self.shifts))
        rest = coefficients.tree.split(coefficients.rest)[-1][k]
        blocks = np.dstack([rest, coefficients.bands[-1][k]]) @ self.basis
        return grids.join(blocks, k)

    def variance(self, coefficients: Coefficients, cov: NodeCovariances, rest: float) -> Image:
        """The mean of the full-size grids' variances, as their errors are nearly the same."""
        B = self.basis[1:]
        pixel_variances = ((cov @ B) * B).sum(axis=1)  # the diagonal of B' cov B
        return self._image_variance(coefficients, pixel_variances, rest)

    def error_variance(
        self,
        coefficients: Coefficients,
        errors: CoefficientErrors,
        rest: float = 1.0,
    ) -> Image:
        pixel_variances = errors.variance_along(self.basis[1:].T)
        return self._image_variance(coefficients, pixel_variances, rest)

    def coloured_noise(
        self,
        coefficients: Coefficients,
        power: PowerSpectrum,
    ) -> tuple[LevelCovariances, float]:
        levels = coefficients.tree.levels
        period = _SPECTRUM_BLOCKS * self.side * 2 ** (levels - 1)
        S = power((period, period))

        pixels = np.indices((self.side, self.side)).reshape(2, -1)
        row_lags, column_lags = pixels[:, None] - pixels[..., None]
        covariances = []
        for halvings in reversed(range(levels)):
            highest = period // 2 ** (halvings + 1)
            kept = np.r_[:highest, -highest:0]  # the frequencies that this size has
            autocovariance = scipy.fft.ifftn(S[np.ix_(kept, kept)]).real / 4**halvings
            covariances.append(self.basis @ autocovariance[row_lags, column_lags] @ self.basis.T)

        noise = np.stack(covariances)
        return noise[:, 1:, 1:], float(noise[-1, 0, 0])

    def with_fixed_levels(self, shape: Shape) -> Self:
        return self

    def resolutions(self, coefficients: Coefficients) -> Float[np.ndarray, "levels d"]:
        frequencies = np.divmod(_frequency_order(self.side)[1:], self.side)
        at_full_size = self.side / (np.maximum(*frequencies) + 1)
        return super().resolutions(coefficients) * at_full_size

    def unshifted(self) -> Self:
        return dataclasses.replace(self, shifts=1, sizes=1)

    def with_fewer_shifts(self) -> Self:
        return self._with_shifts(_FEW_SHIFTS)

    def _with_shifts(self, shifts: int) -> Self:
        return dataclasses.replace(self, shifts=min(self.shifts, shifts), sizes=1)

    def basis_for(self, shape: Shape) -> tuple[Transform, Window]:
        if len(shape) == 2 and min(shape) < self.side:
            raise ValueError(f"signals must hold a block of {self.side}x{self.side} to be scored, got shape {shape}")
        return self.unshifted(), central_window(shape, self.side)

    def rest_gain(self, coefficients: Coefficients) -> float:
        return self.side

    def local_means(self, coefficients: Coefficients) -> Float[np.ndarray, "means"]:
        full_size = coefficients.tree.nodes(-1)
        inside = coefficients.inside[full_size]
        return coefficients.rest[full_size][inside] / self.side

    def maps(self, coefficients: Coefficients, values: NodeValues) -> LevelMaps:
        levels = self._grids_of(coefficients)
        maps = []
        for grids, level_values in zip(levels, coefficients.tree.split(values), strict=True):
            sides = zip(coefficients.shape, grids.image_shape, strict=True)
            pixels = [np.arange(full) * reduced // full for full, reduced in sides]
            blocks = [pixel // self.side for pixel in pixels]
            unshifted_grid = level_values[0]
            maps.append(np.moveaxis(unshifted_grid[np.ix_(*blocks)], -1, 0))
        return np.stack(maps)

    def _grids_for(self, shape: Shape) -> list[BlockGrids]:
        """The grids over each size of an image of this shape, smallest first."""
        levels = [BlockGrids(tuple(shape), self.shifts, self.side)]
        for halvings in range(1, min(self.sizes, MOST_HALVINGS)):
            smaller = tuple(side // 2**halvings for side in shape)
            if min(smaller) < 2 * self.side:
                break
            levels.append(BlockGrids(smaller, self.with_fewer_shifts().shifts, self.side))
        return levels[::-1]

    def _grids_of(self, coefficients: Coefficients) -> list[BlockGrids]:
        """The grids that the coefficients were made on. Those of another transform are refused."""
        if len(coefficients.shape) != 2:
            raise foreign_coefficients_error(self, coefficients)
        levels = self._grids_for(coefficients.shape)
        if tuple(grids.shape for grids in levels) != coefficients.tree.shapes:
            raise foreign_coefficients_error(self, coefficients)
        return levels

    def _image_at_each_size(self, coefficients: Coefficients) -> Iterator[Image]:
        """The image that each level gives by itself, smallest first."""
        dtype = coefficients.values.dtype
        B = self.basis.astype(dtype)

        def pixels(
            values: Float[np.ndarray, "rows columns d"],
            rest: Float[np.ndarray, "rows columns"],
        ) -> GridBlocks:
            """B' c for the blocks of one grid."""
            blocks = _product(values.reshape(rest.size, -1), B[1:]).reshape(*rest.shape, -1)
            blocks += rest[..., None] / self.side
            return blocks

        levels = self._grids_of(coefficients)
        rests = coefficients.tree.split(coefficients.rest)
        for grids, values, rest in zip(levels, coefficients.bands, rests, strict=True):
            yield grids.average(map(pixels, values, rest.astype(dtype)), self.window, dtype)

    def _image_variance(
        self, coefficients: Coefficients, pixel_variances: Float[np.ndarray, "nodes side*side"], rest: float
    ) -> Image:
        """Average the full-size blocks' variances, and add that of a block's mean."""
        grids = self._grids_of(coefficients)[-1]
        full_size = coefficients.tree.split(pixel_variances)[-1]
        return grids.average(full_size, self.window, full_size.dtype) + rest / self.side**2


def _product(rows: Float[np.ndarray, "n i"], matrix: Float[np.ndarray, "i j"]) -> Float[np.ndarray, "n j"]:
    """rows @ matrix, in pieces too small for BLAS to use threads. Those would go on spinning while the solver runs."""
    whole = len(rows) // _ROWS_IN_A_PIECE * _ROWS_IN_A_PIECE
    matrix = np.ascontiguousarray(matrix)
    result = np.empty((len(rows), matrix.shape[1]), rows.dtype)
    pieces = rows[:whole].reshape(-1, _ROWS_IN_A_PIECE, rows.shape[1])
    np.matmul(pieces, matrix, out=result[:whole].reshape(-1, _ROWS_IN_A_PIECE, matrix.shape[1]))
    np.matmul(rows[whole:], matrix, out=result[whole:])
    return result


@functools.lru_cache(maxsize=4)
def _tree_of_roots(shapes: tuple[Shape, ...]) -> Tree:
    """A tree with levels of these shapes, in which no node has a parent."""
    nodes = sum(math.prod(shape) for shape in shapes)
    return Tree(shapes, np.full(nodes, -1))


@functools.cache
def _dct_basis(side: int) -> Float[np.ndarray, "side*side side*side"]:
    """B, with its rows in order of their squared frequency."""
    one_axis = scipy.fft.dct(np.eye(side), norm="ortho", axis=0)
    return np.kron(one_axis, one_axis)[_frequency_order(side)]


def _frequency_order(side: int) -> Int[np.ndarray, " side*side"]:
    """The flat indices of a block's frequencies, from the lowest squared frequency up."""
    squares = np.arange(side) ** 2
    return np.argsort(np.add.outer(squares, squares), axis=None, kind="stable")
