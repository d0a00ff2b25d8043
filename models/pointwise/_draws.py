"""Draws by inverting a distribution function, for priors and posteriors that have no sampler of their own."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import NDArray

_LOG_SIZES = np.linspace(-30, 30, 30_001)  # the centres of the grid's cells, in log |b|
_CELL_WIDTH = np.ptp(_LOG_SIZES) / (len(_LOG_SIZES) - 1)


def draw_sizes(logpdf: Callable[[NDArray[np.float64]], Array], uniform: NDArray[np.float64]) -> NDArray[np.float64]:
    """A draw of |b| for each uniform number, from a symmetric density whose scale is near 1."""
    with jax.enable_x64(True):
        log_density = np.asarray(logpdf(np.exp(_LOG_SIZES)))
    log_mass = log_density + _LOG_SIZES  # a cell's width in b is proportional to b
    mass = np.exp(log_mass - log_mass.max())

    edges = np.append(_LOG_SIZES, _LOG_SIZES[-1] + _CELL_WIDTH) - _CELL_WIDTH / 2
    cumulative = np.append(0, np.cumsum(mass))
    return np.exp(np.interp(uniform * cumulative[-1], cumulative, edges))


def draw_index(log_weights: Float[Array, "*t choices"], uniform: Float[Array, "*t"]) -> Int[Array, "*t 1"]:
    """An index along the last axis, drawn in proportion to the weights by inverting their cumulative sum."""
    cumulative = jnp.cumsum(jax.nn.softmax(log_weights), axis=-1)
    target = uniform[..., None] * cumulative[..., -1:]
    return (cumulative[..., :-1] <= target).sum(axis=-1, keepdims=True)
