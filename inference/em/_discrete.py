"""EM for a model with discrete states."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gsmtree.inference.discrete._forest import Forest
from gsmtree.inference.em._learner import EStep, Learner, Stopped, Sums
from gsmtree.inference.em._over_relaxed import Ascent, ClosedLearner
from gsmtree.models import DiscreteStates
from gsmtree.trees import Coefficients

_NUDGE = 0.1  # in every coordinate, to see whether an M-step does anything


class DiscreteLearner(ClosedLearner):
    """EM for a model with discrete states. The E-step is exact."""

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        return self.start.tolerance

    def e_step(self, point: NDArray) -> EStep:
        return functools.partial(_e_step, self.model(point))

    @staticmethod
    def e_step_of_observed(model: DiscreteStates, signals: Sequence[Coefficients]) -> Sums:
        """The sums of signals that have no padding."""
        parts = []
        for y in signals:
            for hidden in model.hidden(y):
                expected = Forest(hidden, y.values).expected()
                parts.append({"nats": -expected.log_likelihood, **model.sufficient_statistics(y, expected)})
        return functools.reduce(Learner.plus, parts) | {"nodes": sum(y.tree.size for y in signals)}

    def value(self, model: DiscreteStates, sums: Sums) -> float:
        return float(sums["nats"] / sums["nodes"])

    def m_step(self, model: DiscreteStates, sums: Sums) -> DiscreteStates:
        return model.m_step(sums)

    def fall_from_prior(self, search: Ascent, sums: Sums) -> float:
        rise = self._scaled(search.trial).log_prior() - self._scaled(search.best).log_prior()
        return max(rise, 0.0) / float(sums["nodes"])

    def stops_short(self, search: Ascent, sums: Sums) -> bool:
        """A maximum is given back unchanged, but only an M-step that does nothing gives back its neighbours too."""
        if not np.allclose(search.step, 0, atol=1e-9):
            return False
        nudged = self._scaled(search.best + _NUDGE * np.cos(np.arange(len(search.best))))
        answer = self.m_step(nudged, sums).parameters()
        return all(np.array_equal(value, answer[name]) for name, value in nudged.parameters().items())

    def why_stuck(self, search: Stopped) -> str:
        m_step = f"the M-step of {self.start.label}, {type(self.start).__name__}.m_step,"
        fall = search.gains[-1]
        if not np.isfinite(fall):
            return f"{m_step} gave parameters that are not finite or have no finite likelihood; check that method"
        if fall == 0:
            return f"{m_step} gives back whatever parameters it is given; it must return a new model"
        return (
            f"{m_step} lowered the log-likelihood by {fall:.3g} nats for each node, which a right one cannot do; "
            "check that method and `sufficient_statistics`, or define `log_prior` if it has pseudo-counts"
        )


def _e_step(model: DiscreteStates, signals: Sequence[Coefficients]) -> Sums:
    return DiscreteLearner.e_step_of_observed(model, model.observed(signals))
