"""The loop that Newton's method, the variational solver and expectation propagation share.

A solver supplies its steps. This file cuts the forest into batches, steps each until it converges,
and reports how that went. A step estimates its gap: how far the objective is above its minimum. A
batch has converged when the gap is within the tolerance, or is too small for rounding to show.
"""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from gsmtree._checks import noise_level, whole_number
from gsmtree.inference._solver import NOT_FINITE, Report, Solver, TreePosterior
from gsmtree.inference.gaussian._conjugate_gradients import GraphPrior
from gsmtree.inference.gaussian._mixture import mixture_of
from gsmtree.inference.gaussian._passes import Scalar, TreePrior
from gsmtree.inference.gaussian._posterior import LatentPosterior, SolvedBatch
from gsmtree.inference.gaussian._problem import GaussianApproximation, Problem
from gsmtree.models import LatentGaussian, Transitions
from gsmtree.nodewise import Batch, Vector, map_batches, on_device, split_forest
from gsmtree.trees import Coefficients, Graph, Tree

HARMLESS_GAP = 1e-3  # the irreducible gap, in nats for each node, that any tolerance allows


class Progress(NamedTuple):
    """What one step reports. Each field is a sum over the nodes of a batch.

    Attributes
    ----------
    objective
        Its value before the step, in nats.
    change
        What the step added to it.
    gap
        How far above its minimum it was estimated to be, before the step.
    resolution
        The least gap that rounding lets the step show.
    step_length
        The share of the full step that was taken.
    irreducible_gap
        A further gap that more steps will not close. It does not keep the solver going, but if it
        is large the result is reported as unconverged.
    """

    objective: Scalar
    change: Scalar
    gap: Scalar
    resolution: Scalar
    step_length: Scalar
    irreducible_gap: Scalar

    def is_within(self, tolerance: float | Scalar) -> Array:
        """Whether the gap is at most so many nats, or is too small for rounding to show."""
        return (self.gap <= tolerance) | (self.gap <= self.resolution)


@dataclass(frozen=True)
class LatentSolver(Solver):
    """A solver that improves a Gaussian q(x) step by step, one batch of trees at a time."""

    tolerance: float
    max_steps: int

    needs: ClassVar = LatentGaussian
    takes_cycles: ClassVar = False
    _cause_of_irreducible_gap: ClassVar[str]

    def __post_init__(self) -> None:
        noise_level("tolerance", self.tolerance)
        whole_number("max_steps", self.max_steps)

    @abstractmethod
    def _iterate(self, problem: Problem, x: Vector) -> Iterator[tuple[GaussianApproximation, Progress]]:
        """Step from x without end, and yield the q and the progress of each step."""

    def _start(self, problem: Problem) -> Vector:
        """The x to step from, if the caller gives none."""
        return problem.start()

    def _diagnose(self, problem: Problem, q: GaussianApproximation) -> str:
        """The fault of the model that kept the steps from going beyond q, or "" if there is none."""
        return ""

    def _solve(
        self,
        model: LatentGaussian,
        y: Coefficients,
        start: ArrayLike | None = None,
        graph: Graph | None = None,
    ) -> TreePosterior:
        if graph is None:
            graphs = model.graphs(y.tree)
        elif isinstance(graph, Graph) and graph.tree == y.tree:
            graphs = [graph]
        else:
            raise ValueError(f"graph must be a Graph over y's own tree, {y.tree!r}, got {graph!r}")
        return mixture_of([self.solve_on(each, model, y, start) for each in graphs])

    def solve_on(
        self,
        graph: Tree | Graph,
        model: LatentGaussian,
        y: Coefficients,
        start: ArrayLike | None = None,
    ) -> LatentPosterior:
        """Find the posterior when x runs on one given tree or graph, in place of the model's own.

        Parameters
        ----------
        graph
            It has the same nodes and levels as y's tree, but may join them differently.
        model
            It supplies the process and the likelihood.
        y
            The noisy coefficients.
        start : (nodes, d), optional
            The x to start from. By default it is the model's own guess.

        Returns
        -------
        TreePosterior
            The posterior of the clean coefficients, with the report of the steps.
        """
        d = model.latent_size(y.d)
        shape = (y.tree.size, d)
        if start is not None and np.shape(start) != shape:
            raise ValueError(f"start must have the shape of x, {shape}, got {np.shape(start)}")

        transitions = jax.device_get(model.latent(y.d).transitions(y.tree, d))
        likelihood = jax.device_get(model.likelihood(y.summary()))
        parts = self._split(graph, transitions)

        def solve_batch(part: tuple[Batch, TreePrior]) -> SolvedBatch:
            batch, prior = part
            data = batch.by_node(Vector.of(y.values))
            problem = on_device(Problem(prior, batch.by_level(likelihood), data))
            x = self._start(problem) if start is None else _packed(batch, start)
            q, report = self._run(problem, x, nodes=batch.slots.size)
            return SolvedBatch(batch, problem, q, report)

        return LatentPosterior(map_batches(solve_batch, parts))

    def _split(self, graph: Tree | Graph, transitions: Transitions) -> Sequence[tuple[Batch, TreePrior]]:
        """The batches that can be solved apart, each with the prior on it."""
        if isinstance(graph, Tree):
            return [(batch, TreePrior.on(batch, transitions)) for batch in split_forest(graph)]
        if not self.takes_cycles:
            raise ValueError(f"solver must be 'newton' on a graph with cycles, got {type(self).__name__}")
        return [GraphPrior.over(graph, transitions)]

    def _run(self, problem: Problem, x: Vector, nodes: int) -> tuple[GaussianApproximation, Report]:
        """Step from x until the batch converges or the steps run out."""
        history: list[Progress] = []
        for q, progress in self._iterate(problem, x):  # noqa: B007  # the last q is the result
            last = jax.device_get(progress)
            history.append(last)
            converged = bool(last.is_within(self.tolerance * nodes))
            if converged or len(history) >= self.max_steps:
                break

        report = _report(history, converged, nodes)
        cause = self._cause_of_failure(problem, q, last, nodes)
        if cause:
            report = report.failed(cause)
        return q, report

    def _cause_of_failure(self, problem: Problem, q: GaussianApproximation, last: Progress, nodes: int) -> str:
        """Why q cannot be trusted, however small the last gap was, or "" if it can be."""
        if not np.isfinite(float(last.objective) + float(last.gap)):
            return NOT_FINITE
        is_harmless = float(last.irreducible_gap) <= max(self.tolerance, HARMLESS_GAP) * nodes
        if not is_harmless:
            return self._cause_of_irreducible_gap
        return self._diagnose(problem, q)


def _packed(batch: Batch, x: ArrayLike) -> Vector:
    """A batch's share of an x of shape (nodes, d)."""
    return on_device(batch.by_node(Vector.of(np.asarray(x, float))))


def _report(history: Sequence[Progress], converged: bool, nodes: int) -> Report:
    """The report of a batch of so many nodes."""
    by_step = Progress(*np.array(history, dtype=np.float64).T)
    # Summing the changes keeps the digits that a float32 total over many nodes would lose.
    objective = float(by_step.objective[0]) + np.cumsum([0, *by_step.change])
    gap = np.asarray(by_step.gap + by_step.irreducible_gap)
    step_length = np.asarray(by_step.step_length / nodes)
    return Report(converged, objective, gap, step_length)
