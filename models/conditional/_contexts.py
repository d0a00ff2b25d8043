"""The Haar pyramid as block means, and the context of each of its nodes.

A level splits every cell of 2 or 2x2 samples into its mean and its d = 1 or 3 details. Here a detail is on the scale
of the samples: it is the orthonormal one over 2^(j n / 2), at the j-th finest level of a signal of n axes.

The nodes of a level are ordered row by row. A node's context is what lies within reach and is known before it:

    . . . . .       x x x x x       left: the means, less the node's own
    . . . . .       x x x x x       right: the details of the earlier nodes
    . . o . .       x x o
    . . . . .
    . . . . .

Beyond the signal's edge the means are repeated and the details are 0, and the context says which cells those are.
A context also sums up a much wider region of the means, by how rough they are: that tells a sharp photograph from a
soft one, and a busy part from a calm one.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
import scipy.ndimage
from numpy.typing import NDArray

from gsmtree.trees import Coefficients

AnyArray: TypeAlias = NDArray | jax.Array  # the same code runs in NumPy, and in the compiled loop of a draw

REACH = {1: 8, 2: 2}  # in cells along each axis, by the number of axes
AXES = {1: 1, 3: 2}  # of a signal, by the number of details at a node
ROUGHNESS_SIZE = 6  # three numbers for each of the two windows

_WINDOWS = {1: (65, 513), 2: (9, 33)}  # cells along each axis
_LEAST_POWER = 1e-24  # under any signal's rounding; it only keeps a logarithm finite

# The sign of each sample of a cell in the mean, and then in each detail, in the order of `Wavelet("haar")`.
_SIGNS = {
    1: np.array([[1, 1], [1, -1]], np.float32),
    2: np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]], np.float32),
}


def split(signal: NDArray) -> tuple[NDArray, NDArray]:
    """The means (*grid,) and details (*grid, d) of a signal's cells. The last sample of an odd side is left out."""
    ndim = signal.ndim
    corners = itertools.product((0, 1), repeat=ndim)
    ends = [side - side % 2 for side in signal.shape]
    samples = np.stack([signal[tuple(map(slice, corner, ends, (2,) * ndim))] for corner in corners], axis=-1)
    both = samples @ (_SIGNS[ndim].T / 2**ndim)
    return both[..., 0], both[..., 1:]


def merge(means: NDArray, details: NDArray) -> NDArray:
    """The inverse of `split`."""
    samples = means[..., None] + details @ _SIGNS[means.ndim][1:]
    if means.ndim == 1:
        return samples.reshape(-1)
    rows, columns = means.shape
    return samples.reshape(rows, columns, 2, 2).swapaxes(1, 2).reshape(2 * rows, 2 * columns)


def gain(height: int, ndim: int) -> float:
    """An orthonormal coefficient over its value here, at a level that is `height` above the finest."""
    return 2 ** ((height + 1) * ndim / 2)


def levels_of(y: Coefficients, unit: float) -> Iterator[tuple[int, NDArray, NDArray]]:
    """Each level's height, means and details in this unit, from the coarsest. `y` holds Haar coefficients."""
    ndim = AXES[y.d]
    heights = range(y.tree.levels)[::-1]
    factor = y.unit / unit
    means = y.rest.reshape(y.tree.shapes[0]) * (factor / gain(heights[0], ndim))
    for height, band in zip(heights, y.bands, strict=True):
        details = band * (factor / gain(height, ndim))
        yield height, means, details
        means = merge(means, details)


def signal_of(y: Coefficients, unit: float) -> NDArray:
    """The signal whose Haar coefficients are `y`, in this unit and without the transform's padding."""
    *_, (_, means, details) = levels_of(y, unit)
    return merge(means, details)[tuple(slice(side) for side in y.shape)]


def roughness(means: NDArray) -> NDArray:
    """How much power a wide window around each cell has, and how that falls with frequency. Its shape is (*grid, 6).

    For each window these are the log power of the first differences, and the log ratios of the Laplacian's power to
    that and of the squared Laplacian's to the Laplacian's.
    """
    steps = [np.diff(means, axis=axis, append=means.take([-1], axis)) for axis in range(means.ndim)]
    laplacian = scipy.ndimage.laplace(means)
    powers = np.stack([sum(step**2 for step in steps), laplacian**2, scipy.ndimage.laplace(laplacian) ** 2])

    by_window = []
    for window in _WINDOWS[means.ndim]:
        local = scipy.ndimage.uniform_filter(powers, (1,) + (window,) * means.ndim)
        first, second, fourth = np.log(np.maximum(local, _LEAST_POWER))
        by_window += [first / 2, second - first, fourth - second]
    return np.stack(by_window, axis=-1)


class Neighbours(NamedTuple):
    """The steps from a node to the cells of its context, each of shape (cells, axes)."""

    around: NDArray[np.intp]
    earlier: NDArray[np.intp]
    on_axes: NDArray[np.intp]


@functools.cache
def neighbours(ndim: int) -> Neighbours:
    """The cells of a context, for a signal with so many axes."""
    steps = range(-REACH[ndim], REACH[ndim] + 1)
    window = np.array(list(itertools.product(steps, repeat=ndim)))
    middle = len(window) // 2
    around = np.delete(window, middle, axis=0)
    return Neighbours(around, earlier=window[:middle], on_axes=around[np.count_nonzero(around, axis=1) == 1])


def context_size(ndim: int) -> int:
    """How many numbers `Contexts.values` has for each node."""
    cells = neighbours(ndim)
    return len(cells.around) + (2**ndim - 1) * len(cells.earlier)


class Contexts(NamedTuple):
    """What is known of some nodes before their details are.

    Attributes
    ----------
    values : (nodes, context size)
        The means around each node less its own, and the details of the earlier nodes.
    mean : (nodes,)
        The node's own mean.
    roughness : (nodes, 6)
        Of the means in its wider surroundings.
    outside : (nodes, cells)
        For each cell of the context in the node's own row or column, 1 if it is beyond the signal's edge, or else 0.
    """

    values: AnyArray
    mean: AnyArray
    roughness: AnyArray
    outside: AnyArray


class Level(NamedTuple):
    """One level with a margin around it, laid out flat. A step to a neighbour is then the same for every node.

    Attributes
    ----------
    means, outside : (cells,)
        Each cell's mean, and 1 if it is in the margin.
    details, roughness : (cells, d), (cells, 6)
        Each cell's details, and the roughness around it.
    strides : (axes,)
        How far the index moves with one step along each axis.
    """

    means: AnyArray
    details: AnyArray
    roughness: AnyArray
    outside: AnyArray
    strides: AnyArray

    @classmethod
    def of(cls, means: NDArray, details: NDArray) -> "Level":
        """From arrays of shape (*grid,) and (*grid, d)."""
        reach = REACH[means.ndim]
        margins = [(reach, reach)] * means.ndim
        outside = np.pad(np.zeros(means.shape, np.float32), margins, constant_values=1)
        return cls(
            means=np.pad(means, margins, mode="edge").ravel(),
            details=np.pad(details, [*margins, (0, 0)]).reshape(outside.size, -1),
            roughness=np.pad(roughness(means), [*margins, (0, 0)]).reshape(outside.size, -1),
            outside=outside.ravel(),
            strides=np.array([outside.shape[-1], 1][-means.ndim :]),
        )

    @property
    def nodes(self) -> NDArray[np.intp]:
        """The index of each cell that is not in the margin, row by row."""
        return np.flatnonzero(np.asarray(self.outside) == 0)

    def contexts(self, nodes: AnyArray) -> Contexts:
        """The contexts of the nodes with these indices."""
        around, earlier, on_axes = (nodes[:, None] + steps @ self.strides for steps in neighbours(len(self.strides)))
        mean = self.means[nodes]
        differences = self.means.take(around) - mean[:, None]
        details = self.details.take(earlier, axis=0).reshape(len(nodes), earlier.shape[1] * self.details.shape[1])
        values = mean.__array_namespace__().concatenate([differences, details], axis=1)
        return Contexts(values, mean, self.roughness.take(nodes, axis=0), self.outside.take(on_axes))
