"""One iteration of EM for the cascade (Wainwright, Simoncelli and Willsky, 2001), or any other latent Gaussian model.

At node s with parent p, the model with parameters theta is

    x(s) = A x(p) + w(s),  w(s) ~ N(0, Q)        a root has x ~ N(0, P)
    l(x(s)) = -log p(y(s) | x(s))                in a cascade, l holds h and P_u

EM minimises the free energy, which bounds -log p(y) from above and meets it when q is the exact posterior of x:

    F(q, theta) = sum_s E_q[l(x(s))] + KL(q || prior)

1. E-step. With theta held, find q. Keep for each level the sums of E_q[x x'], E_q[x x(p)'] and E_q[x(p) x(p)'], which
   are sufficient for A, Q and P, and the sums of the gradient of E_q[l]. All of them add over signals.
2. M-step. With q held, F is the expected complete-data loss plus a constant. The sums give its gradient g and its
   Fisher information B in theta. The M-step is one Newton step on it, -B^-1 g (Lange, 1995).
3. Update. That step is too short, since B is the curvature that F would have if x were observed. L-BFGS corrects it
   from the earlier gradients, and a step that raises F is cut back.

The three are worked out in `_cascade_e_step.py`, `_cascade_m_step.py` and `_quasi_newton.py`.
"""

import functools
import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from gsmtree.inference.em._cascade_e_step import Statistics
from gsmtree.inference.em._cascade_m_step import Coordinates, Slope
from gsmtree.inference.em._learner import EStep, Learner, Sums
from gsmtree.inference.em._quasi_newton import Search, undetermined_coordinates
from gsmtree.models import LatentGaussian
from gsmtree.trees import Coefficients, LevelSummary

_LARGEST_E_STEP_ERROR = 1e-2  # nats for each node: an E-step that is further off leaves the parameters in doubt


class ForestEStep(Protocol):
    """An E-step on one forest. It gives the statistics, padded to so many `levels`, and its own error in nats."""

    def __call__(self, model: LatentGaussian, y: Coefficients, *, levels: int) -> tuple[Statistics, float]: ...


@dataclass(frozen=True, eq=False)
class LatentLearner(Learner[Search]):
    """EM for a latent Gaussian model.

    Attributes
    ----------
    coordinates
        The map from a point of the search to theta.
    forest_e_step
        How q is found: exactly on a grid, or as a Gaussian, by expectation propagation, variationally or at the mode.
    minimises_free_energy
        Whether that q minimises F. Only then is g exactly the gradient of the F that is reported. Under expectation
        propagation the two differ by the cubature's error, and under Laplace's approximation by much more.
    """

    coordinates: Coordinates
    forest_e_step: ForestEStep
    minimises_free_energy: bool

    gives_errors = True

    @classmethod
    def around(
        cls,
        model: LatentGaussian,
        data: LevelSummary,
        fixed: Collection[str],
        *,
        forest_e_step: ForestEStep,
        minimises_free_energy: bool = True,
    ) -> Self:
        """The learner that starts at `model`, and moves all its parameters but the `fixed` ones."""
        return cls(Coordinates.around(model, data, fixed), forest_e_step, minimises_free_energy)

    def first_search(self) -> Search:
        return Search.at_origin(self.coordinates.size)

    def model(self, point: NDArray) -> LatentGaussian:
        return self.coordinates.model(point)

    def e_step(self, point: NDArray) -> EStep | None:
        """Step 1: the function that finds q for some signals, and sums their statistics under it."""
        if not self.coordinates.allows(point):
            return None
        return functools.partial(self._summed_e_step, point, self.model(point))

    def _summed_e_step(self, point: NDArray, model: LatentGaussian, signals: Sequence[Coefficients]) -> Sums:
        sums = (self._sums_of_forest(point, model, forest) for forest in Coefficients.forests(signals))
        return functools.reduce(self.plus, sums)

    def _sums_of_forest(self, point: NDArray, model: LatentGaussian, y: Coefficients) -> Sums:
        """The fields of `Statistics`, and under "error" the E-step's own error in nats."""
        statistics, error = self.forest_e_step(model, y, levels=len(self.coordinates.data.counts))
        return statistics._asdict() | {"error": np.array(error)}

    def m_step(self, point: NDArray, sums: Sums) -> Slope:
        """Step 2: F, g and B at the point where the sums were taken. They define the Newton step -B^-1 g."""
        statistics = Statistics._make(sums[name] for name in Statistics._fields)
        return self.coordinates.slope(point, statistics)

    def update(self, search: Search, sums: Sums | None, tolerance: float) -> Search:
        """Step 3: take the M-step as L-BFGS corrects it, or step back if the trial was no better."""
        if not sums:
            slope = _slope_of_invalid_model(self.coordinates.size)
            return search.update(slope, tolerance, trust_value=self.minimises_free_energy)

        slope = self.m_step(search.trial, sums)
        search = self._updated(search, slope, sums, tolerance)

        has_ended = search.converged or search.stuck
        e_step_error = float(sums.get("error", 0.0)) / slope.nodes  # a checkpoint's sums may lack it
        if has_ended and e_step_error > _LARGEST_E_STEP_ERROR:
            return search.given_up(e_step_error)
        return search

    def _updated(self, search: Search, slope: Slope, sums: Sums, tolerance: float) -> Search:
        return search.update(slope, tolerance, trust_value=self.minimises_free_energy)

    def undetermined(self, search: Search) -> list[str]:
        is_undetermined = undetermined_coordinates(search, self.coordinates.data.counts.sum())
        names = [name for name, zeros in sorted(self.coordinates.origin.items()) for _ in ravel_pytree(zeros)[0]]
        return list(dict.fromkeys(itertools.compress(names, is_undetermined)))

    def why_stuck(self, search: Search) -> str:
        if search.length > 0:  # it ran out of shorter steps, and was not stopped for the E-step's error
            return super().why_stuck(search)
        e_step_error = search.gains[-1]
        return (
            f"the E-step was off by about {e_step_error:.2g} nats for each node, as it is when the likelihood is "
            "very sharp or not smooth; try another method, a smoother model, or a larger sigma"
        )

    @property
    def residual_is_gradient(self) -> bool:  # type: ignore[override]
        return self.minimises_free_energy

    def residual(self, point: NDArray, sums: Sums) -> NDArray:
        """g, scaled to the whole collection. Its slope is then the precision of the point, in log or logit units."""
        slope = self.m_step(point, sums)
        return slope.gradient * self.coordinates.data.counts.sum() / slope.nodes


def _slope_of_invalid_model(size: int) -> Slope:
    """An infinite F, from which the search steps back."""
    return Slope(value=np.inf, gradient=np.zeros(size), curvature=np.zeros((size, size)), nodes=1)
