"""Learning a latent Gaussian model: an E-step's statistics, the accelerated search, and standard errors.

The errors are a bootstrap over signals. Refitting every resample would take hundreds of fits, but one Newton step from
the estimate gives each refit to first order: it moves by H^-1 times the sum of the resampled signals' own gradients.
"""

import functools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree.inference.em._cascade_e_step import Statistics
from gsmtree.inference.em._cascade_m_step import Coordinates, Slope
from gsmtree.inference.em._learner import EStep, Learner, Passes, Stopped, Sums
from gsmtree.inference.em._quasi_newton import Search, with_weak_prior
from gsmtree.models import LatentGaussian
from gsmtree.trees import Coefficients, LevelSummary

_RESAMPLES = 400
_PROBE = 0.05  # the step of the finite differences that give H
_WORST_E_STEP = 1e-2  # nats for each node: an E-step that is further off leaves the parameters in doubt


@dataclass(frozen=True, eq=False)
class LatentLearner(Learner):
    """`statistics(model, y, levels=)` is the E-step, with its own error in nats.

    It is `consistent` if its gradient is that of its objective.
    """

    coordinates: Coordinates
    statistics: Callable[..., tuple[Statistics, float]]
    consistent: bool

    gives_errors = True

    @classmethod
    def around(
        cls, statistics: Callable, consistent: bool, model: LatentGaussian, data: LevelSummary, fixed: Collection[str]
    ) -> "LatentLearner":
        return cls(Coordinates.around(model, data, fixed), statistics, consistent)

    def first_search(self) -> Search:
        return Search.at_origin(self.coordinates.size)

    def model(self, point: NDArray) -> LatentGaussian:
        return self.coordinates.model(point)

    def e_step(self, point: NDArray) -> EStep | None:
        if not self.coordinates.allows(point):
            return None
        return functools.partial(_e_step, self.statistics, self.model(point), len(self.coordinates.data.counts))

    def update(self, search: Search, sums: Sums | None, tolerance: float) -> Search:
        size = len(search.trial)
        slope = self._slope(search.trial, sums) if sums else Slope(np.inf, np.zeros(size), np.zeros((size, size)), 1)
        search = search.update(slope, tolerance, trust_value=self.consistent)
        if sums and (search.converged or search.stuck):
            error = float(sums.get("error", 0.0)) / slope.nodes  # a checkpoint's sums may lack it
            if error > _WORST_E_STEP:
                return search.given_up(error)
        return search

    def why_stuck(self, search: Stopped) -> str:
        if search.length > 0:
            return super().why_stuck(search)
        return (
            f"the E-step was off by about {search.gains[-1]:.2g} nats for each node, as it is when the likelihood is "
            "very sharp or not smooth; try another method, a smoother model, or a larger sigma"
        )

    def standard_errors(self, point: NDArray, passes: Passes) -> dict[str, Any]:
        gradients = np.array([self._slope(point, sums).gradient for sums in passes.by_signal(point)])
        gradients -= gradients.mean(axis=0)
        total, seen = passes.signals, len(gradients)
        counts = np.random.default_rng(0).multinomial(total, np.full(seen, 1 / seen), _RESAMPLES)
        moves = np.linalg.solve(self._hessian(point, passes), (counts @ gradients).T).T * np.sqrt(total / (total - 1))
        refits = [self.model(point - move).parameters() for move in moves]
        return jax.tree.map(lambda *values: np.std(np.subtract(values, values[0]), axis=0, ddof=1)[()], *refits)

    def _hessian(self, point: NDArray, passes: Passes) -> NDArray:
        """The objective's own curvature, measured on the pilot and scaled to the whole collection."""
        centre, H = self._slope(point, passes.on_pilot(point, "curvature")), np.zeros((len(point),) * 2)
        for k, axis in enumerate(np.eye(len(point))):
            step = _PROBE if self.coordinates.allows(point + _PROBE * axis) else -_PROBE
            sums = passes.on_pilot(point + step * axis, f"curvature {k + 1}/{len(point)}")
            H[k] = (self._slope(point + step * axis, sums).gradient - centre.gradient) / step
        curvatures, U = np.linalg.eigh((H + H.T) / 2 * passes.nodes / centre.nodes)
        return with_weak_prior((U * np.abs(curvatures)) @ U.T)

    def _slope(self, point: NDArray, sums: Sums) -> Slope:
        return self.coordinates.slope(point, Statistics(*(sums[name] for name in Statistics._fields)))


def _e_step(statistics: Callable, model: LatentGaussian, levels: int, signals: Sequence[Coefficients]) -> Sums:
    parts, errors = zip(*(statistics(model, y, levels=levels) for y in Coefficients.forests(signals)), strict=True)
    return functools.reduce(Statistics.plus, parts)._asdict() | {"error": np.sum(errors)}
