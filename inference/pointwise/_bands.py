"""The subbands of some coefficients, each in units of its own noise."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import NDArray

from gsmtree.models import Subband
from gsmtree.trees import Coefficients

_FAINTEST_NOISE = 1e-12  # of a subband's largest value: the noise assumed for a density, if there is none


class Band(NamedTuple):
    """One entry of all the nodes of one level.

    Attributes
    ----------
    level, entry
        Which subband it is.
    nodes
        The level's nodes.
    sigma
        The noise's standard deviation, in the coefficients' unit. It is tiny, and not 0, if there is no noise.
    sizes
        The sizes t = |y| / sigma, and their statistics.
    """

    level: int
    entry: int
    nodes: slice
    sigma: float
    sizes: Subband

    @property
    def t(self) -> NDArray[np.floating]:
        """The sizes, laid out as in the signal."""
        return np.asarray(self.sizes.t)

    @property
    def place(self) -> tuple[int, slice]:
        """Its index in an array of shape (d, nodes), such as `y.values.T`."""
        return self.entry, self.nodes


def bands(y: Coefficients, clean: Float[np.ndarray, "nodes d"] | None = None) -> Iterator[Band]:
    """Every subband of y, with its clean coefficients if those are given.

    Noise that is shared between a node's entries is treated as independent.
    """
    count = _count(y)
    for level, shape in enumerate(y.tree.shapes):
        nodes = y.tree.nodes(level)
        seen = _index_of_seen(y.inside[nodes])
        axes = min(len(y.shape), len(shape)) if y.shape else len(shape)
        oversampled = _is_oversampled(shape, y.shape)

        for entry in range(y.d):
            values = y.values[nodes, entry]
            sigma = _sigma(values, float(y.noise[level, entry, entry]))
            t = np.abs(values)
            t /= sigma

            b = None
            if clean is not None:
                b = (np.copysign(1, values) * clean[nodes, entry] / sigma).reshape(shape)
            sizes = Subband(t.reshape(shape), axes, count, seen=t[seen], oversampled=oversampled, clean=b)
            yield Band(level, entry, nodes, sigma, sizes)


def _count(y: Coefficients) -> int:
    """The number of coefficients that lie on the signal; or of its samples, if those are fewer."""
    coefficients = int(np.count_nonzero(y.inside)) * y.d
    if not y.shape:
        return coefficients
    return min(coefficients, int(math.prod(y.shape)))


def _index_of_seen(inside: NDArray[np.bool_]) -> NDArray[np.bool_] | slice:
    """The nodes of a level that its statistics come from: those on the signal, or all if it has none there."""
    if inside.all() or not inside.any():
        return slice(None)  # unlike a mask, this copies nothing
    return inside


def _is_oversampled(level_shape: tuple[int, ...], signal_shape: tuple[int, ...]) -> bool:
    """Whether a level has a node for every sample of the signal."""
    if not signal_shape:
        return False
    last_axes = zip(reversed(level_shape), reversed(signal_shape), strict=False)
    return all(nodes >= samples for nodes, samples in last_axes)


def _sigma(values: NDArray[np.floating], noise_variance: float) -> float:
    """The standard deviation that a subband is divided by, which is never 0."""
    if noise_variance != 0:
        return noise_variance**0.5
    largest = float(np.abs(values).max())
    return _FAINTEST_NOISE * (largest or 1)
