"""EM for a model with discrete states.

    E-step: sum-product gives log p(y), and the exact posterior of each state and of each parent-child pair of states.
            The model's `sufficient_statistics` turns those into sums.
    M-step: the model's own `m_step` turns the sums into new parameters.

`_over_relaxed.py` makes an iteration of the two. The M-step may be a plug-in's, so a wrong one is found and named here.
"""

import functools
from collections.abc import Sequence

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree.inference.discrete._forest import Forest
from gsmtree.inference.em._learner import EStep, Learner, StandardErrors, Sums
from gsmtree.inference.em._over_relaxed import Ascent, OverRelaxedLearner
from gsmtree.models import DiscreteStates
from gsmtree.trees import Coefficients

_NO_STEP = 1e-9  # in every coordinate: a step this short is only rounding
_PERTURBATION = 0.1  # in every coordinate, to see whether an M-step does anything


class DiscreteLearner(OverRelaxedLearner[DiscreteStates]):
    """EM for a model with discrete states.

    Its sums are the model's own, with "nats" for -log p(y) and "nodes" for the number of nodes.
    """

    @property
    def tolerance(self) -> float:  # type: ignore[override]
        return self.start.tolerance

    def e_step(self, point: NDArray) -> EStep:
        return functools.partial(_e_step_of_signals, self.model(point))

    @staticmethod
    def e_step_of_observed(model: DiscreteStates, signals: Sequence[Coefficients]) -> Sums:
        """The E-step on signals as `model.observed` gives them, without their padding."""
        parts = []
        for y in signals:
            for hidden in model.hidden(y):
                expected = Forest(hidden, y.values).expected()
                nats = np.asarray(-expected.log_likelihood)
                parts.append({"nats": nats, **model.sufficient_statistics(y, expected)})

        nodes = np.asarray(sum(y.tree.size for y in signals))
        return functools.reduce(Learner.plus, parts) | {"nodes": nodes}

    def objective(self, model: DiscreteStates, sums: Sums) -> float:
        return float(sums["nats"] / sums["nodes"])

    def m_step(self, model: DiscreteStates, sums: Sums) -> DiscreteStates:
        return model.constrained_m_step(sums, self.free)

    def fall_from_prior(self, search: Ascent, sums: Sums) -> float:
        log_prior_at_trial = self._scaled_model(search.trial).log_prior()
        log_prior_at_best = self._scaled_model(search.best).log_prior()
        rise = max(log_prior_at_trial - log_prior_at_best, 0.0)
        return rise / float(sums["nodes"])

    def stops_short(self, search: Ascent, sums: Sums) -> bool:
        """A maximum is given back unchanged, but only an M-step that does nothing gives back its neighbours too."""
        if not np.allclose(search.step, 0, atol=_NO_STEP):
            return False
        direction = np.cos(np.arange(len(search.best)))  # arbitrary, and different in every coordinate
        neighbour = self._scaled_model(search.best + _PERTURBATION * direction)
        before = neighbour.parameters()
        after = self.m_step(neighbour, sums).parameters()
        return jax.tree.all(jax.tree.map(np.array_equal, before, after))

    def unknown_errors(self, point: NDArray) -> StandardErrors:
        errors = super().unknown_errors(point)
        return errors | {name: np.zeros_like(errors[name]) for name in self.start._never_fitted}

    def why_stuck(self, search: Ascent) -> str:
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


def _e_step_of_signals(model: DiscreteStates, signals: Sequence[Coefficients]) -> Sums:
    return DiscreteLearner.e_step_of_observed(model, model.observed(signals))
