"""EM for a latent Gaussian model, with expectation propagation (EP) as its E-step.

It is the iteration of `_cascade.py`, with EP's estimate of -log p(y) for F. Two things differ:

- g is the gradient of F only up to the cubature's error. So a small change in F is judged from g, and a trial at which
  the sites did not settle is rejected whatever its F.
- The E-step also gives each tree's own gradient, and from those the search knows the true curvature.
"""

import functools
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree.inference.em._cascade import LatentLearner
from gsmtree.inference.em._cascade_e_step import e_step_with_error, e_step_with_terms
from gsmtree.inference.em._cascade_m_step import Slope, gradient_weights
from gsmtree.inference.em._learner import Sums
from gsmtree.inference.em._quasi_newton import Search
from gsmtree.inference.em._tree_gradients import observed_information, sums_over_trees
from gsmtree.models import LatentGaussian
from gsmtree.trees import Coefficients, LevelSummary

# In nats for each node.
_VALUE_ERROR = 1e-4  # about the most by which a change in F differs from what g says of it
_TOLERANCE_FOR_EACH_PARAMETER = 2e-7
_TRUSTED_GAP = 1e-4  # an E-step that is further off may report any F


@dataclass(frozen=True, eq=False)
class _EPLearner(LatentLearner):
    @property
    def tolerance(self) -> float:  # type: ignore[override]
        """An error of so many standard errors in every parameter costs in proportion to their number."""
        return _TOLERANCE_FOR_EACH_PARAMETER * max(self.coordinates.size, 1)

    @property
    def residual_is_gradient(self) -> bool:  # type: ignore[override]
        return True

    def _sums_of_forest(self, point: NDArray, model: LatentGaussian, y: Coefficients) -> Sums:
        statistics, error, terms = e_step_with_terms(model, y, "ep", levels=len(self.coordinates.data.counts))
        weights = gradient_weights(self.coordinates, point, statistics)
        with np.errstate(invalid="ignore", over="ignore"):  # the search steps back from a model that overflows
            by_tree = sums_over_trees(y.tree, terms, weights)
        return statistics._asdict() | {"error": np.array(error)} | by_tree

    def _updated(self, search: Search, slope: Slope, sums: Sums, tolerance: float) -> Search:
        has_a_best_point = np.isfinite(search.value)
        if has_a_best_point and not sums["error"] <= _TRUSTED_GAP * slope.nodes:
            slope = slope._replace(value=np.inf)
        information = observed_information(sums)
        return search.update(slope, tolerance, trust_value=False, value_error=_VALUE_ERROR, information=information)


def ep_learner(model: LatentGaussian, data: LevelSummary, fixed: Collection[str]) -> LatentLearner:
    """The learner that starts at `model`, and moves all its parameters but the `fixed` ones."""
    forest_e_step = functools.partial(e_step_with_error, method="ep")
    return _EPLearner.around(model, data, fixed, forest_e_step=forest_e_step, minimises_free_energy=False)
