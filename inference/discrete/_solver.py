"""The exact posterior of the coefficients under a model with discrete states."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmtree._checks import noise_level, whole_number
from gsmtree.inference._solver import NOT_FINITE, Report, Solver, TreePosterior, warn_unconverged
from gsmtree.inference.discrete._forest import Chunk, Forest
from gsmtree.inference.em._discrete import DiscreteLearner
from gsmtree.inference.em._over_relaxed import Ascent
from gsmtree.models import DiscreteStates, Model
from gsmtree.trees import Coefficients


@dataclass(frozen=True)
class SumProduct(Solver):
    """Exact inference by one upward and one downward pass. Parameters that were left unset are first fitted to y by EM.

    Parameters
    ----------
    tolerance
        Stop that EM when two steps in a row gain under this many nats for each node.
    max_steps
        Stop it unconverged after this many steps.
    """

    tolerance: float = 3e-5
    max_steps: int = 300

    needs: ClassVar = DiscreteStates

    def __post_init__(self) -> None:
        noise_level("tolerance", self.tolerance)
        whole_number("max_steps", self.max_steps)

    def _solve(self, model: DiscreteStates, y: Coefficients) -> TreePosterior:
        model, steps = self._completed(model, y)

        def posterior(model: DiscreteStates) -> DiscretePosterior:
            return DiscretePosterior([Forest(hidden, y.values) for hidden in model.hidden(y)], steps)

        exact = model.untuned()
        return posterior(model) if exact is model else _Recentred(posterior(model), lambda: posterior(exact))

    def fit_unset(self, model: Model, y: Coefficients) -> tuple[Model, Report | None]:
        self.check(model)
        assert isinstance(model, DiscreteStates)
        return self._completed(model, y)

    def with_estimated_parameters(self, model: DiscreteStates, sample: Coefficients, samples: int) -> DiscreteStates:
        return self._completed_or_warned(model, sample)

    def log_likelihood(self, model: DiscreteStates, y: Coefficients) -> float:
        """log p(y), in nats."""
        model = self._completed_or_warned(model, y)
        return sum(Forest(hidden, y.values).log_likelihood() for hidden in model.hidden(y))

    def _completed_or_warned(self, model: DiscreteStates, y: Coefficients) -> DiscreteStates:
        """For a result that has no report to say how EM went."""
        model, report = self._completed(model, y)
        if report is not None and not report.converged:
            warn_unconverged(self, stacklevel=3, cause=report.cause)
        return model

    def _completed(self, model: DiscreteStates, y: Coefficients) -> tuple[DiscreteStates, Report | None]:
        """The model with its unset parameters fitted to `y`, and how that went."""
        if not model.unset:
            return model, None
        learner = DiscreteLearner.around(model, y.summary(), model.parameters().keys() - model.unset)
        search: Ascent = learner.first_search()
        seen = model.observed([y])
        objective: list[float] = []
        while not (search.converged or search.stuck) and len(objective) <= self.max_steps:
            sums = learner.e_step_of_observed(learner.model(search.trial), seen)
            search = learner.update(search, sums, self.tolerance)
            objective.append(search.value * sums["nodes"])
        gains = -np.diff(objective)
        report = Report(search.converged, np.array(objective), gains, np.ones_like(gains))
        if not np.isfinite(search.value):
            report = report.failed(NOT_FINITE)
        elif search.stuck:
            report = report.failed(learner.why_stuck(search))
        return learner.model(search.best), report


class DiscretePosterior(TreePosterior):
    """The coefficients' exact law given the states, mixed over the states' exact posterior."""

    def __init__(self, forests: Sequence[Forest], steps: Report | None = None) -> None:
        self._forests, self._entries = forests, forests[0].hidden.wiring.entries
        self._shape, self._dtype = forests[0].values.shape, jax.numpy.result_type(float)
        out, nats = self._blank(self._entries), 0.0
        for forest in forests:
            means, log_likelihoods = zip(*forest.map(Chunk.mean), strict=True)
            forest.unpack(means, out)
            nats -= np.sum(log_likelihoods, dtype=float)
        self._mean = out[:-1].reshape(self._shape)
        self.report = Report.of_one_pass(nats, self._mean)
        if steps is not None and self.report.converged:
            self.report = steps

    @property
    def mean(self) -> NDArray:
        return self._mean

    @cached_property
    def cov(self) -> NDArray:
        # Variances along e_i + e_j give the covariances. Entries that are emitted apart are independent.
        n, apart = self._entries, self._shape[1] // self._entries
        i, j = np.triu_indices(n)
        along = np.empty((self._shape[0] * apart, n, n))
        along[:, i, j] = along[:, j, i] = self._variances(np.eye(n)[i] + np.eye(n)[j])
        own = along.diagonal(0, 1, 2) / 4
        blocks = ((along - own[:, None] - own[:, :, None]) / 2).reshape(-1, apart, n, n)
        return np.einsum("skij,kl->skilj", blocks, np.eye(apart)).reshape(*self._shape, -1)

    def variance_along(self, directions: NDArray) -> NDArray:
        return self._variances(directions) if self._entries > 1 else super().variance_along(directions)

    def draw(self, rng: np.random.Generator, white: NDArray) -> NDArray:
        run = lambda forest: forest.map(_draw, white, by_node=rng.random(forest.hidden.wiring.tree.size))  # noqa: E731
        return self._gather(run, self._entries).reshape(self._shape)

    def _variances(self, directions: NDArray) -> NDArray:
        kernel = functools.partial(_variance, directions=directions.astype(self._dtype))
        return self._gather(lambda forest: forest.map(kernel), len(directions))

    def _gather(self, run: Callable[[Forest], list], columns: int) -> NDArray:
        out = self._blank(columns)
        for forest in self._forests:
            forest.unpack(run(forest), out)
        return out[:-1]

    def _blank(self, columns: int) -> NDArray:
        return np.empty((self._shape[0] * self._shape[1] // self._entries + 1, columns), self._dtype)


class _Recentred(TreePosterior):
    """A tuned estimate with the exact posterior's spread, since tuned weights are no longer probabilities."""

    def __init__(self, tuned: TreePosterior, exact: Callable[[], TreePosterior]) -> None:
        self._mean, self.report, self._exact = tuned.mean, tuned.report, functools.cache(exact)

    @property
    def mean(self) -> NDArray:
        return self._mean

    @property
    def cov(self) -> NDArray:
        return self._exact().cov

    def variance_along(self, directions: NDArray) -> NDArray:
        return self._exact().variance_along(directions)

    def draw(self, rng: np.random.Generator, white: NDArray) -> NDArray:
        return self._mean + (self._exact().draw(rng, white) - self._exact().mean)


@jax.jit
def _variance(chunk: Chunk, directions: Array) -> list[Any]:
    return chunk.emit(lambda emission, y, p: emission.variance(y, p, directions).mT, chunk.upward().marginals()[0])


@jax.jit
def _draw(chunk: Chunk, white: list[Any], uniforms: list[Array]) -> list[Any]:
    states = chunk.upward().draw(uniforms)
    return chunk.emit(lambda emission, y, state, z: emission.draw(y, state, z.mT).mT, states, white)
