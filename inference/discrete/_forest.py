"""Run the programs of `_batch` over a whole forest: pack its coefficients into batches, and gather the results.

The coefficients are read as a table, `values.reshape(-1, entries)`, in which each emitting node has one row. An empty
slot has the row -1. So it reads the last row, harmlessly, and it writes to a spare row that is put after the last.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from gsmtree.inference.discrete._batch import (
    Rows,
    StateBatch,
    expected_sums,
    log_joint_terms,
    log_likelihood_terms,
    posterior_mean,
)
from gsmtree.inference.discrete._sum_product import Transitions, floored
from gsmtree.models import Emission, Expected, Hidden, Wiring
from gsmtree.nodewise import map_batches, on_device

Result = TypeVar("Result")


class _Laws(NamedTuple):
    """Each level group's transitions, floored, and its emission."""

    transitions: Transitions
    emissions: list[Emission | None]

    @classmethod
    def of(cls, by_group: Sequence[tuple[np.ndarray | Array, Emission | None]]) -> "_Laws":
        return cls(
            transitions=[floored(T) for T, _ in by_group],
            emissions=[emission for _, emission in by_group],
        )


@dataclass(frozen=True, eq=False)
class Forest:
    """A model's hidden states, and the noisy coefficients that they emit."""

    hidden: Hidden
    values: Float[np.ndarray, "nodes d"]

    def map(
        self,
        kernel: Callable[..., Result],
        *by_row: Float[np.ndarray, "nodes d"],
        by_node: Float[np.ndarray, " hidden_nodes"] | None = None,
    ) -> list[Result]:
        """Run `kernel(batch, *by_row, by_node)` on each batch, on all cores, and give the results as NumPy arrays.

        Each of `by_row` is shaped like the coefficients, and reaches the kernel packed like y. If `by_node` is given,
        it has a number for each node of the states' forest, and is packed like the states.
        """
        wiring = self.hidden.wiring
        laws = self._laws
        y_table = _in_working_precision(self.values).reshape(-1, wiring.entries)
        other_tables = [_in_working_precision(values).reshape(-1, wiring.entries) for values in by_row]

        def run(index: int) -> Result:
            rows = [group_rows[index] for group_rows in wiring.rows]
            y = _take_rows(y_table, rows, laws)
            arguments = [_take_rows(table, rows, laws) for table in other_tables]
            if by_node is not None:
                nodes = [group_nodes[index] for group_nodes in wiring.layout.node]
                arguments.append([_in_working_precision(by_node[node]) for node in nodes])
            return jax.device_get(kernel(_batch(wiring, index, laws, y), *arguments))

        return map_batches(run, range(wiring.layout.batches))

    def unpack(self, results: Sequence[Rows], out: Float[np.ndarray, "rows+1 columns"]) -> None:
        """Write each batch's packed results to their rows of `out`, whose last row is the spare."""
        for index, by_group in enumerate(results):
            for rows, values in zip(self.hidden.wiring.rows, by_group, strict=True):
                if values is not None:
                    out[rows[index]] = values

    def expected(self) -> Expected:
        """The E-step."""
        totals = jax.tree.map(_sum_in_float64, *self.map(expected_sums))
        return Expected(float(totals.log_likelihood_terms.sum()), totals.counts, totals.statistics)

    def log_likelihood(self) -> float:
        """log p(y) in nats, by the upward pass alone."""
        return float(np.sum(self.map(log_likelihood_terms), dtype=float))

    @functools.cached_property
    def _laws(self) -> _Laws:
        level_groups = self.hidden.wiring.layout.level_groups
        return _Laws.of(on_device([self.hidden.law(levels) for levels in level_groups]))


def traced_mean(hidden: Hidden, values: Float[Array, "nodes d"]) -> Float[Array, "nodes d"]:
    """The posterior mean of the clean coefficients, computed wholly in JAX so that it can be differentiated.

    Parameters
    ----------
    hidden
        The states behind the coefficients, as from a model's `hidden`. Its laws may hold traced values.
    values : (nodes, d)
        The noisy coefficients, in the unit that the emissions expect.

    Returns
    -------
    (nodes, d)
        The posterior mean, in the same unit. It is 0 for any coefficient that these states do not emit.
    """
    entries = hidden.wiring.entries
    out = jnp.zeros((values.size // entries + 1, entries), values.dtype)
    for batch, rows in _traced_batches(hidden, values):
        for group_rows, mean in zip(rows, posterior_mean(batch).mean, strict=True):
            if mean is not None:
                out = out.at[group_rows].set(mean)
    return out[:-1].reshape(values.shape)


def traced_log_density(
    hidden: Hidden, values: Float[Array | np.ndarray, "nodes d"], states: Int[Array, " hidden_nodes"] | None = None
) -> Float[Array, ""]:
    """log p(y), or log p(y, states) if those are given, computed wholly in JAX."""
    total = jnp.zeros(())
    for index, (batch, _) in enumerate(_traced_batches(hidden, jnp.asarray(values, float))):
        if states is None:
            terms = log_likelihood_terms(batch)
        else:
            nodes = [group_nodes[index].astype(np.int32) for group_nodes in hidden.wiring.layout.node]
            terms = log_joint_terms(batch, [states[node] for node in nodes])
        total += terms.sum()
    return total


def _traced_batches(hidden: Hidden, values: Float[Array, "nodes d"]) -> Iterator[tuple[StateBatch, list[np.ndarray]]]:
    """Each batch, with the row that each of its slots emits. The laws and the values may be traced."""
    wiring = hidden.wiring
    laws = _Laws.of([hidden.law(levels) for levels in wiring.layout.level_groups])
    table = values.reshape(-1, wiring.entries)

    for index in range(wiring.layout.batches):
        # int32 means the same to JAX whether x64 is on or off.
        rows = [group_rows[index].astype(np.int32) for group_rows in wiring.rows]
        y = [
            None if emission is None else table[group_rows]
            for group_rows, emission in zip(rows, laws.emissions, strict=True)
        ]
        yield _batch(wiring, index, laws, y), rows


def _batch(wiring: Wiring, index: int, laws: _Laws, y: Rows) -> StateBatch:
    """The batch with this index, given its packed coefficients."""
    parents = [parent[index] for parent in wiring.layout.parent]
    filled = [node[index] >= 0 for node in wiring.layout.node]
    return StateBatch(parents, filled, laws.transitions, laws.emissions, y)


def _take_rows(table: np.ndarray, rows: Sequence[np.ndarray], laws: _Laws) -> Rows:
    """The table's row for each slot of a batch, in the level groups that emit."""
    return [
        None if emission is None else table.take(group_rows, axis=0)
        for group_rows, emission in zip(rows, laws.emissions, strict=True)
    ]


def _sum_in_float64(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    return functools.reduce(np.add, others, first.astype(float))


def _in_working_precision(values: np.ndarray) -> np.ndarray:
    dtype = np.float64 if jax.enable_x64.value else np.float32
    return values.astype(dtype, copy=False)
