"""Discrete states with their data: the compiled passes over one chunk, and their run over a whole forest."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmtree.inference.discrete._sum_product import Rungs, Upward, floored
from gsmtree.inference.gaussian._solver import on_device
from gsmtree.models import Emission, Expected, Hidden
from gsmtree.nodewise import map_batches

Result = TypeVar("Result")


class Chunk(eqx.Module):
    """Some whole trees. Each field is a list over flights; `y` is (levels, parts, width, entries), or None."""

    parents: Rungs
    filled: Rungs
    transitions: Rungs
    emissions: Sequence[Emission | None]
    y: Sequence[Array | None]

    def upward(self) -> Upward:
        seen = self.emit(lambda e, y, filled: jnp.where(filled[:, None], e.log_likelihood(y), 0), self.filled)
        flights = zip(seen, self.transitions, self.filled, strict=True)
        evidence = [jnp.zeros((*f.shape[:2], T.shape[-1], f.shape[2])) if L is None else L for L, T, f in flights]
        return Upward.of(self.parents, self.transitions, evidence)

    def log_likelihood(self, up: Upward) -> Array:
        """Summed by part only, so that float32 loses little."""
        terms = zip(up.log_scales(), self.filled, strict=True)
        return jnp.concatenate([jnp.where(filled, term, 0).sum(axis=2).ravel() for term, filled in terms])

    @jax.jit
    def mean(self) -> tuple[list[Any], Array]:
        """The posterior means, shaped like y, and the log-likelihood."""
        up = self.upward()
        return self.emit(lambda emission, y, p: emission.mean(y, p).mT, up.marginals()[0]), self.log_likelihood(up)

    def emit(self, function: Callable[..., Any], *inputs: Sequence[Any]) -> list[Any]:
        """`function(emission, y, *inputs)` for each level that emits; None for a flight that does not."""
        flights = zip(self.emissions, self.y, *inputs, strict=True)
        return [None if y is None else _by_level(function, emission, y.mT, *rest) for emission, y, *rest in flights]


def _by_level(function: Callable[..., Any], *inputs: Any) -> Any:
    if len(inputs[1]) > 1:
        return jax.vmap(function)(*inputs)
    # XLA multiplies plain matrices faster than batches of one.
    return jax.tree.map(lambda leaf: leaf[None], function(*jax.tree.map(lambda leaf: leaf[0], inputs)))


@dataclass(frozen=True, eq=False)
class Forest:
    """A model's hidden states, and the coefficients that they emit."""

    hidden: Hidden
    values: NDArray

    def map(self, kernel: Callable[..., Result], *by_row: NDArray, by_node: NDArray | None = None) -> list[Result]:
        """`kernel(chunk, ...)` of each chunk, on all cores. Further arrays are packed like y, or like the states."""
        wiring, (transitions, emissions) = self.hidden.wiring, self._laws
        tables = [_working(values).reshape(-1, wiring.entries) for values in (self.values, *by_row)]

        def run(k: int) -> Result:
            flights = list(zip(wiring.rows, emissions, strict=True))
            y, *others = ([None if e is None else table.take(rows[k], 0) for rows, e in flights] for table in tables)
            nodes = [node[k] for node in wiring.layout.node]
            parents, filled = [parent[k] for parent in wiring.layout.parent], [node >= 0 for node in nodes]
            others += [] if by_node is None else [[_working(by_node[node]) for node in nodes]]
            return jax.device_get(kernel(Chunk(parents, filled, transitions, emissions, y), *others))

        return map_batches(run, range(wiring.layout.batches))

    def unpack(self, results: Sequence[Sequence[NDArray | None]], out: NDArray) -> None:
        """Put each chunk's values (levels, parts, width, m) in their rows of `out`, whose last row is a spare."""
        for k, flights in enumerate(results):
            for rows, values in zip(self.hidden.wiring.rows, flights, strict=True):
                if values is not None:
                    out[rows[k]] = values

    def expected(self) -> Expected:
        """The E-step."""
        total = lambda *chunks: functools.reduce(np.add, chunks[1:], chunks[0].astype(float))  # noqa: E731
        log_likelihood, counts, statistics = jax.tree.map(total, *self.map(_expected))
        return Expected(float(log_likelihood.sum()), counts, statistics)

    def log_likelihood(self) -> float:
        """log p(y), by the upward pass alone."""
        return float(np.sum(self.map(_log_likelihood), dtype=float))

    @functools.cached_property
    def _laws(self) -> tuple[list[Array], list[Emission | None]]:
        laws = on_device([self.hidden.law(flight) for flight in self.hidden.wiring.layout.level_groups])
        return [floored(T) for T, _ in laws], [emission for _, emission in laws]


def traced_mean(hidden: Hidden, values: Array) -> Array:
    """The posterior mean of the coefficients, all in JAX so that it can be differentiated."""
    wiring = hidden.wiring
    transitions, emissions = zip(*map(hidden.law, wiring.layout.level_groups), strict=True)
    table = values.reshape(-1, wiring.entries)
    out = jnp.zeros((len(table) + 1, wiring.entries), table.dtype)
    for k in range(wiring.layout.batches):
        rows = [rows[k].astype(np.int32) for rows in wiring.rows]
        y = [None if emission is None else table[row] for row, emission in zip(rows, emissions, strict=True)]
        parents, filled = [parent[k] for parent in wiring.layout.parent], [row >= 0 for row in rows]
        chunk = Chunk(parents, filled, list(map(floored, transitions)), emissions, y)
        for row, mean in zip(rows, chunk.mean()[0], strict=True):
            out = out if mean is None else out.at[row].set(mean)
    return out[:-1].reshape(values.shape)


def _working(values: NDArray) -> NDArray:
    return values.astype(np.float64 if jax.enable_x64.value else np.float32, copy=False)


_log_likelihood = jax.jit(lambda chunk: chunk.log_likelihood(chunk.upward()))


@jax.jit
def _expected(chunk: Chunk) -> tuple[Array, Rungs, list[Any]]:
    up = chunk.upward()
    marginals, cavities = up.marginals()
    statistics = chunk.emit(lambda e, y, p, filled: e.statistics(y, p * filled[:, None]), marginals, chunk.filled)
    return chunk.log_likelihood(up), up.counts(cavities, chunk.filled), statistics
