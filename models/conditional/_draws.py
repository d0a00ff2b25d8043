"""Draw the details of one level, given its means.

A node needs the earlier nodes within reach. Those on one wavefront, column + (reach + 1) row = t, do not need each
other, so an image is drawn a wavefront at a time, in batches. A 1-D signal is drawn node by node.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from gsmtree.models.conditional._contexts import REACH, Level
from gsmtree.models.conditional._mixture import Variates
from gsmtree.models.conditional._network import ContextNetwork
from gsmtree.models.conditional._whitening import ContextWhitening

_BATCH = {1: 1, 2: 16}  # nodes, by the number of axes
_BATCHES_IN_A_CALL = 1024
_LEAST_CAPACITY = 2**15  # cells


def capacity_for(finest_grid: tuple[int, ...]) -> int:
    """How many cells all levels of a draw are padded to, so that they and most other sizes share one program."""
    cells = int(np.prod(np.add(finest_grid, 2 * REACH[len(finest_grid)])))
    return max(_LEAST_CAPACITY, 1 << cells.bit_length())


def draw_level(
    network: ContextNetwork,
    whitening: ContextWhitening,
    height: int,
    means: NDArray,
    capacity: int,
    rng: np.random.Generator,
) -> NDArray:
    """Details of shape (*grid, d) for cells with these means, by the parameters of the level at this height."""
    d = 2**means.ndim - 1
    whitening = whitening.nearest(height)
    level = whitening.level(means, np.zeros((*means.shape, d)), jnp.result_type(float))
    nodes = level.nodes
    batches = _batches(nodes, means.shape, filler=capacity)

    *by_cell, strides = map(np.asarray, level)
    known = Level._make([*(jnp.asarray(_padded(array, capacity)) for array in by_cell), strides])
    details = known.details
    known = known._replace(details=np.zeros(0))  # the details are passed apart, to be overwritten in place
    nu = np.asarray(network.nu)
    for start in range(0, len(batches), _BATCHES_IN_A_CALL):
        part = batches[start : start + _BATCHES_IN_A_CALL]
        variates = Variates.drawn(rng, nu, d, *part.shape)
        full_size = jax.tree.map(lambda array: _padded(array, _BATCHES_IN_A_CALL), (part, variates))
        details = _draw_batches(details, known, network, whitening, height, *full_size, len(part))
        details.block_until_ready()  # or the variates of all calls would wait in memory
    return np.asarray(details)[nodes].reshape(*means.shape, d).astype(float)


def _batches(nodes: NDArray, grid: tuple[int, ...], filler: int) -> NDArray:
    """The nodes in rows that can be drawn one after another. A wavefront's last row is filled up with `filler`."""
    size = _BATCH[len(grid)]
    row, column = np.divmod(np.arange(len(nodes)), grid[-1])
    wavefront = column + (REACH[len(grid)] + 1) * row
    order = np.argsort(wavefront, kind="stable")

    counts = np.bincount(wavefront)
    fillers = -counts % size
    fillers_before = np.cumsum(fillers) - fillers
    places = np.full(len(nodes) + fillers.sum(), filler)
    places[np.arange(len(nodes)) + fillers_before[wavefront[order]]] = nodes[order]
    return places.reshape(-1, size)


def _padded(array: NDArray, length: int) -> NDArray:
    return np.pad(array, [(0, length - len(array))] + [(0, 0)] * (array.ndim - 1))


@functools.partial(jax.jit, donate_argnums=0)
def _draw_batches(
    details: jax.Array,
    known: Level,
    network: ContextNetwork,
    whitening: ContextWhitening,
    height: int,
    batches: jax.Array,
    variates: Variates,
    count: int,
) -> jax.Array:
    """The details, with those of the first `count` batches drawn. A node that is past their end is dropped."""
    R_inverse = jnp.linalg.inv(whitening.R.astype(details.dtype))
    heights = jnp.full(batches.shape[1], height)

    def draw_batch(k: jax.Array, details: jax.Array) -> jax.Array:
        whitened = whitening.whiten(known._replace(details=details).contexts(batches[k]))
        mixture = network.mixture(whitened.inputs, heights, d=details.shape[1])
        r = mixture.draw(jax.tree.map(lambda array: array[k], variates))
        return details.at[batches[k]].set(whitening.details(whitened, r, R_inverse), mode="drop")

    return jax.lax.fori_loop(0, count, draw_batch, details)
