"""A latent Gaussian model with its data, packed for the solvers, and the posterior under a Gaussian q(x)."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from gsmtree._checks import noise_level, whole_number
from gsmtree.inference._solver import NOT_FINITE, Report, Solver, TreePosterior
from gsmtree.inference.gaussian._conjugate_gradients import GraphPrior
from gsmtree.inference.gaussian._cubature import expectation
from gsmtree.inference.gaussian._overlap import mixed
from gsmtree.inference.gaussian._passes import ByNode, TreePrior
from gsmtree.models import LatentGaussian, NodeLikelihood
from gsmtree.nodewise import Batch, Matrix, Vector, map_batches, map_nodes, split_forest, square_root, unpack
from gsmtree.trees import Coefficients, Graph, Tree

Result = TypeVar("Result")

_HARMLESS_GAP = 1e-3  # nats for each node that may stay out of reach, however tight the tolerance


class Problem(eqx.Module):
    """One batch of trees: the prior on x, each row's likelihood, and the data."""

    prior: TreePrior
    likelihood: NodeLikelihood
    y: Vector

    def at_nodes(self, function: Callable[..., Result], *inputs: Any) -> Result:
        """`function(likelihood, y, *inputs)` at every node."""
        return map_nodes(function, self.prior.layout, self.likelihood, self.y, *inputs)

    def loss(self, x: Vector) -> ByNode:
        """-log p(y | x) at each node."""
        return self.at_nodes(lambda node, y, x: node.loss(x, y), x)

    def start(self) -> Vector:
        """The model's first guess of x."""
        size = self.prior.transitions.A.shape[-1]
        return self.at_nodes(lambda node, y: Vector(node.start(y).entries[:size]))


class Belief(eqx.Module):
    """A solver's Gaussian q(x) on one batch."""

    mean: eqx.AbstractVar[Vector]

    @abstractmethod
    def spread(self, problem: Problem) -> Matrix:
        """Each node's covariance given its parent, M."""

    @abstractmethod
    def estimate(self, problem: Problem) -> Vector:
        """The estimate of the clean coefficients."""


class Progress(NamedTuple):
    """Totals over a batch for one step: see `Report`.

    `resolution` is the least gap that rounding lets it show. `unreached` is a further gap that more steps will not
    close, so it does not keep the solver going, but it counts in the verdict.
    """

    objective: Array
    change: Array
    gap: Array
    resolution: Array
    step_length: Array
    unreached: Array


def rounding_error(loss: ByNode) -> ByNode:
    """About the most that rounding puts into a node's loss."""
    return 8 * jnp.finfo(loss.dtype).eps * (1 + abs(loss))


def on_device(arrays: Any) -> Any:
    """NumPy arrays as JAX arrays, with floats in the working precision."""
    dtype = jnp.result_type(float)
    return jax.device_put(jax.tree.map(lambda a: a.astype(dtype, copy=False) if a.dtype.kind == "f" else a, arrays))


@dataclass(frozen=True)
class LatentSolver(Solver):
    """A solver that improves a Gaussian q(x) step by step, one batch of trees at a time."""

    tolerance: float
    max_steps: int

    needs: ClassVar = LatentGaussian
    takes_cycles: ClassVar = False
    _why_unreached: ClassVar[str]

    def __post_init__(self) -> None:
        noise_level("tolerance", self.tolerance)
        whole_number("max_steps", self.max_steps)

    @abstractmethod
    def _iterate(self, problem: Problem, x: Vector) -> Iterator[tuple[Belief, Progress]]:
        """The steps from x, without end."""

    def _fault(self, problem: Problem, q: Belief) -> str:
        """What in the model kept the steps from going further than q, if anything did."""
        return ""

    def _solve(
        self, model: LatentGaussian, y: Coefficients, start: ArrayLike | None = None, graph: Graph | None = None
    ) -> TreePosterior:
        if graph is not None and (not isinstance(graph, Graph) or graph.tree != y.tree):
            raise ValueError(f"graph must be a Graph over y's own tree, {y.tree!r}, got {graph!r}")
        return mixed([self.solve_on(each, model, y, start) for each in ([graph] if graph else model.graphs(y.tree))])

    def solve_on(
        self, graph: Tree | Graph, model: LatentGaussian, y: Coefficients, start: ArrayLike | None = None
    ) -> "LatentPosterior":
        """The posterior if x runs on this one tree or graph, which has the levels of y's tree."""
        shape = y.tree.size, model.latent_size(y.d)
        if start is not None and np.shape(start) != shape:
            raise ValueError(f"start must have the shape of x, {shape}, got {np.shape(start)}")
        transitions = jax.device_get(model.latent(y.d).transitions(y.tree, shape[1]))
        likelihood = jax.device_get(model.likelihood(y.summary()))
        if isinstance(graph, Tree):
            parts = [(batch, TreePrior.on(batch, transitions)) for batch in split_forest(graph)]
        elif self.takes_cycles:
            parts = [GraphPrior.over(graph, transitions)]
        else:
            raise ValueError(f"solver must be 'newton' on a graph with cycles, got {type(self).__name__}")

        def solve(part: tuple[Batch, TreePrior]) -> tuple[tuple[Problem, Belief], Report]:
            batch, prior = part
            problem = on_device(Problem(prior, batch.by_level(likelihood), batch.by_node(Vector.of(y.values))))
            x = _start(problem) if start is None else on_device(batch.by_node(Vector.of(np.asarray(start, float))))
            q, report = self._run(problem, x, batch.slots.size)
            return (problem, q), report

        solved, reports = zip(*map_batches(solve, parts), strict=True)
        last_gap = sum(float(report.gap[-1]) for report in reports)
        return LatentPosterior(Report.of_parts(reports), [batch for batch, _ in parts], solved, last_gap)

    def _run(self, problem: Problem, x: Vector, nodes: int) -> tuple[Belief, Report]:
        steps: list[Progress] = []
        iterates, converged = self._iterate(problem, x), False
        while not converged and len(steps) < self.max_steps:
            q, progress = next(iterates)
            steps.append(jax.device_get(progress))
            converged = float(steps[-1].gap) <= max(self.tolerance * nodes, float(steps[-1].resolution))
        objective, change, gap, _, length, unreached = np.array(steps, dtype=np.float64).T
        # Summing the changes keeps the digits that a float32 total over many nodes would lose.
        report = Report(converged, objective[0] + np.cumsum([0, *change]), gap + unreached, length / nodes)
        if not np.isfinite(objective[-1] + gap[-1]):
            return q, report.failed(NOT_FINITE)
        if not unreached[-1] <= max(self.tolerance, _HARMLESS_GAP) * nodes:
            return q, report.failed(self._why_unreached)
        fault = self._fault(problem, q)
        if fault:
            return q, report.failed(fault)
        return q, report


@dataclass(frozen=True, eq=False)
class LatentPosterior(TreePosterior):
    """The coefficients' posterior: their exact law given x, mixed over a Gaussian q(x)."""

    report: Report
    batches: Sequence[Batch]
    _solved: Sequence[tuple[Problem, Belief]]
    last_gap: float  # nats, over all batches, each at its own last step

    @cached_property
    def mean(self) -> NDArray:
        return self._gather(_estimate, self._solved)

    @property
    def cov(self) -> NDArray:
        return self._gather(_cov, self.with_spread)

    @cached_property
    def premultiplier(self) -> NDArray:
        return unpack(self.batches, [q.mean for _, q in self._solved])

    def draw(self, rng: np.random.Generator, white: NDArray) -> NDArray:
        normals = Vector.of(rng.standard_normal((len(white), len(self._solved[0][1].mean)))), Vector.of(white)
        packed = (on_device(batch.by_node(normals)) for batch in self.batches)
        return self._gather(_draw, [(*q, *z) for q, z in zip(self.with_spread, packed, strict=True)])

    @cached_property
    def with_spread(self) -> list[tuple[Problem, Belief, Matrix]]:
        """Each batch's problem, belief and M."""
        return map_batches(lambda solved: (*solved, _spread(*solved)), self._solved)

    def _gather(self, function: Callable[..., Any], arguments: Sequence[tuple]) -> NDArray:
        return unpack(self.batches, map_batches(lambda given: function(*given), arguments))


_start = jax.jit(Problem.start)
_estimate = jax.jit(lambda problem, q: q.estimate(problem))
_spread = jax.jit(lambda problem, q: q.spread(problem))


@jax.jit
def _cov(problem: Problem, q: Belief, M: Matrix) -> Matrix:
    """The expected outer product of the estimate's error."""

    def node(likelihood: NodeLikelihood, y: Vector, mean: Vector, C: Matrix, estimate: Vector) -> Matrix:
        def error(x: Vector, _: Vector) -> Matrix:
            c, cov = likelihood.moments(x, y)
            return cov + (c - estimate).outer()

        return expectation(error, mean, square_root(C))

    return problem.at_nodes(node, q.mean, problem.prior.covariances(M)[0], q.estimate(problem))


@jax.jit
def _draw(problem: Problem, q: Belief, M: Matrix, for_x: Vector, for_c: Vector) -> Vector:
    def node(likelihood: NodeLikelihood, y: Vector, x: Vector, z: Vector) -> Vector:
        mean, cov = likelihood.moments(x, y)
        return mean + square_root(cov) @ z

    return problem.at_nodes(node, q.mean + problem.prior.deviations(M, for_x), for_c)
