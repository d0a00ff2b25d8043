"""The solver for models with discrete states: EM for any unset parameters, and then the exact posterior."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from gsmtree._checks import noise_level, whole_number
from gsmtree.inference._solver import NOT_FINITE, Report, Solver, TreePosterior, warn_unconverged
from gsmtree.inference.discrete._forest import Forest
from gsmtree.inference.discrete._posterior import DiscretePosterior, TunedPosterior
from gsmtree.inference.em._discrete import DiscreteLearner
from gsmtree.models import DiscreteStates, Model
from gsmtree.trees import Coefficients


@dataclass(frozen=True)
class SumProduct(Solver):
    """Exact inference by one upward and one downward pass. Parameters that were left unset are first fitted to y by EM.

    Parameters
    ----------
    tolerance
        That EM stops when two steps in a row each gain less than this many nats for each node.
    max_steps
        It stops unconverged after this many steps.
    """

    tolerance: float = 3e-5
    max_steps: int = 300

    needs: ClassVar = DiscreteStates

    def __post_init__(self) -> None:
        noise_level("tolerance", self.tolerance)
        whole_number("max_steps", self.max_steps)

    def fit_unset(self, model: Model, y: Coefficients) -> tuple[Model, Report | None]:
        self.check(model)
        assert isinstance(model, DiscreteStates)
        return self._run_em(model, y)

    def with_estimated_parameters(self, model: DiscreteStates, sample: Coefficients, samples: int) -> DiscreteStates:
        return self._run_em_or_warn(model, sample)

    def log_likelihood(self, model: DiscreteStates, y: Coefficients) -> float:
        """The exact log-likelihood of some coefficients, by the upward pass alone.

        Parameters
        ----------
        model
            Any parameters that it leaves unset are first fitted to `y`.
        y
            The coefficients, with the covariance of their noise.

        Returns
        -------
        float
            log p(y) in nats, as a density of `y.values`.
        """
        model = self._run_em_or_warn(model, y)
        return sum(forest.log_likelihood() for forest in _forests(model, y))

    def _solve(self, model: DiscreteStates, y: Coefficients) -> TreePosterior:
        model, em_report = self._run_em(model, y)
        untuned = model.untuned()
        posterior = DiscretePosterior(_forests(model, y), em_report)
        if untuned is model:
            return posterior

        def exact_posterior() -> DiscretePosterior:
            return DiscretePosterior(_forests(untuned, y), em_report)

        return TunedPosterior(posterior, exact_posterior)

    def _run_em(self, model: DiscreteStates, y: Coefficients) -> tuple[DiscreteStates, Report | None]:
        """The model with its unset parameters fitted to `y`, and how that went; no report if none was unset."""
        if not model.unset:
            return model, None

        fixed = model.parameters().keys() - model.unset
        learner = DiscreteLearner.around(model, y.summary(), fixed)
        search = learner.first_search()
        observed = model.observed([y])

        objective: list[float] = []  # -log p(y) at the best point so far
        while not (search.converged or search.stuck) and len(objective) <= self.max_steps:
            sums = learner.e_step_of_observed(learner.model(search.trial), observed)
            search = learner.update(search, sums, self.tolerance)
            objective.append(search.value * sums["nodes"])

        gains = -np.diff(objective)
        report = Report(search.converged, np.array(objective), gap=gains, step_length=np.ones_like(gains))
        if not np.isfinite(search.value):
            report = report.failed(NOT_FINITE)
        elif search.stuck:
            report = report.failed(learner.why_stuck(search))
        return learner.model(search.best), report

    def _run_em_or_warn(self, model: DiscreteStates, y: Coefficients) -> DiscreteStates:
        """The fitted model alone, for a result that has no report in which to say that EM did not converge."""
        model, report = self._run_em(model, y)
        if report is not None and not report.converged:
            warn_unconverged(self, stacklevel=3, cause=report.cause)
        return model


def _forests(model: DiscreteStates, y: Coefficients) -> list[Forest]:
    return [Forest(hidden, y.values) for hidden in model.hidden(y)]
