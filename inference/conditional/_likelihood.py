"""The exact log-likelihood of a conditional cascade. Every context is known, so all nodes are scored at once.

log p(c | context) = log p(r | whitened context) + log |det dr/dc|
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from gsmtree.models import ConditionalCascade
from gsmtree.models.conditional._cascade import check_pyramid
from gsmtree.models.conditional._contexts import AXES, AnyArray, Level, gain, levels_of
from gsmtree.models.conditional._network import ContextNetwork
from gsmtree.models.conditional._whitening import ContextWhitening
from gsmtree.trees import Coefficients

_BATCH = 2048  # nodes in a compiled call, whatever the signal's size
_NODES_HELD = 32 * _BATCH


class Examples(NamedTuple):
    """Nodes as the network takes them.

    Attributes
    ----------
    inputs : (nodes, inputs)
        The whitened contexts.
    r : (nodes, d)
        The whitened residuals.
    heights : (nodes,)
        Whose parameters each node takes, counted from the finest level.
    log_jacobian : (nodes,)
        log |det dr/dc|, for the orthonormal details c in the model's unit.
    """

    inputs: AnyArray
    r: AnyArray
    heights: AnyArray
    log_jacobian: AnyArray

    @classmethod
    def of(
        cls, whitening: ContextWhitening, height: int, level: Level, nodes: AnyArray, details: AnyArray | None = None
    ) -> "Examples":
        """Some nodes of a level that `whitening.nearest(height)` has laid out, with its details or with others."""
        own = whitening.nearest(height)
        whitened = own.whiten(level.contexts(nodes))
        r, log_jacobian = own.residuals(whitened, level.details[nodes] if details is None else details)
        d = r.shape[1]
        heights = np.full(len(nodes), min(height, whitening.levels - 1), np.int32)
        return cls(whitened.inputs, r, heights, log_jacobian - d * math.log(gain(height, AXES[d])))

    @classmethod
    def joined(cls, parts: Sequence["Examples"]) -> "Examples":
        """All the parts' nodes."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def log_densities(network: ContextNetwork, examples: Examples) -> Float[Array, " nodes"]:
    """log p(c | context) of each node. JAX can trace it."""
    mixture = network.mixture(examples.inputs, examples.heights, d=examples.r.shape[1])
    return mixture.log_density(jnp.asarray(examples.r)) + examples.log_jacobian


_compiled_log_densities = jax.jit(log_densities)


def total_log_density(network: ContextNetwork, examples: Examples) -> float:
    """The sum of `log_densities`, in float64 and by a program of one shape."""
    count = len(examples.r)
    total = 0.0
    for start in range(0, count, _BATCH):
        rows = np.arange(start, start + _BATCH)
        batch = Examples(*(array.take(rows, axis=0, mode="clip") for array in examples))
        total += np.asarray(_compiled_log_densities(network, batch))[: count - start].sum(dtype=float)
    return float(total)


def log_likelihood(model: ConditionalCascade, y: Coefficients) -> float:
    """log p(y.values | y.rest) in nats, for Haar coefficients. Their noise is part of the data."""
    network, _ = model.fitted_parts(y.d)
    check_pyramid(y)
    exact = y.replace(values=y.values.astype(float), rest=y.rest.astype(float))
    total = sum(total_log_density(network, examples) for examples in examples_of(model, exact))
    return total + y.values.size * math.log(y.unit / model.unit)


def examples_of(model: ConditionalCascade, y: Coefficients) -> Iterator[Examples]:
    """All of y's nodes in the tree's order, a bounded number at a time."""
    _, whitening = model.fitted_parts(y.d)
    dtype = jnp.result_type(float)
    by_level = zip(levels_of(y, model.unit), levels_of(_dithered(y), model.unit), strict=True)
    for (height, _, details), (_, dithered_means, dithered_details) in by_level:
        level = whitening.nearest(height).level(dithered_means, dithered_details, dtype)
        details = details.reshape(-1, y.d).astype(dtype)
        nodes: NDArray = level.nodes
        for start in range(0, len(nodes), _NODES_HELD):
            part = slice(start, start + _NODES_HELD)
            yield Examples.of(whitening, height, level, nodes[part], details[part])


def _dithered(y: Coefficients) -> Coefficients:
    """y plus a fixed pattern of noise as strong as its rounding, from which the contexts are taken.

    A fit sees only contexts with such noise. Without it an exactly flat one would be new to the network, and could earn
    any density. The pattern does not depend on y's values, so the likelihood still integrates to 1.
    """
    rng = np.random.default_rng(0)
    deviation = math.sqrt(y.noise[-1, 0, 0])
    values = y.values + deviation * rng.standard_normal(y.values.shape)
    rest = y.rest + deviation * rng.standard_normal(y.rest.shape)
    return y.replace(values=values, rest=rest)
