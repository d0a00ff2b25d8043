"""The distribution function of one node's data, by quadrature of the density that the model's own engine gives.

The density may have a sharp peak and heavy tails. So it is taken at y = centre + width sinh(t), for evenly spaced t,
outward from the centre until no more mass comes. Counts are summed in the same way.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.integrate import cumulative_simpson

from gsmtree.testing._trial import Trial
from gsmtree.trees import Coefficients, Tree

_STEP = 0.12  # of t
_FARTHEST = 17.0  # t, which is about 1e7 widths
_COUNT_WIDTH = 50  # every count is visited near the centre, and ever fewer beyond about this distance
_MOST_COUNT_STEPS = 900  # each way, which reaches counts of about 1e9
_LEAST_STEPS = 20  # each way, before a small term can end the walk
_NEGLIGIBLE = 1e-6  # a term that is under this share of the mass so far ends it


class Cdf(NamedTuple):
    """A distribution function at some rising points. It need not end at 1."""

    points: Float[np.ndarray, " points"]
    values: Float[np.ndarray, " points"]

    @property
    def mass(self) -> float:
        return float(self.values[-1])


class _Term(NamedTuple):
    """One term of a quadrature: a point, and the mass that it stands for."""

    point: float
    mass: float


class Marginal:
    """The distribution of one node's data, for a model with d = 1.

    Parameters
    ----------
    trial
        The model.
    clean
        Draws of the clean coefficient, which set the quadrature's centre and width.

    Attributes
    ----------
    draws
        Those draws as data: with noise added, unless the model holds its own.
    """

    def __init__(self, trial: Trial, clean: Float[np.ndarray, " draws"]) -> None:
        holds_noise = trial.model.holds_noise
        self._trial = trial
        self._centre = float(np.median(clean).round()) if holds_noise else 0.0
        self._width = _width(clean, self._centre)
        self._sigma = 0.0 if holds_noise else self._width
        self.draws = trial.with_noise(clean, self._sigma)

    def cdf(self) -> Cdf:
        """By a sum if the draws are counts, and otherwise by an integral."""
        are_counts = (self.draws % 1 == 0).all()
        return self.summed() if are_counts else self.integrated()

    def summed(self) -> Cdf:
        """The distribution function of counts. Far out, one count stands for the several around it."""

        def count(k: int) -> float:
            return self._centre + round(_COUNT_WIDTH * math.sinh(k / _COUNT_WIDTH))

        def term(k: int) -> _Term:
            spacing = (count(k + 1) - count(k - 1)) / 2
            return _Term(count(k), self._density(count(k)) * spacing)

        points, masses = np.transpose(_walk_outward(term, _MOST_COUNT_STEPS))
        return Cdf(points, np.cumsum(masses))

    def integrated(self) -> Cdf:
        """The distribution function of continuous data, by Simpson's rule in t."""

        def term(k: int) -> _Term:
            t = k * _STEP
            y = self._centre + self._width * math.sinh(t)
            dy = self._width * math.cosh(t) * _STEP
            return _Term(y, self._density(y) * dy)

        points, masses = np.transpose(_walk_outward(term, round(_FARTHEST / _STEP)))
        return Cdf(points, cumulative_simpson(masses, initial=0))

    def _density(self, y: float) -> float:
        log_density = self._trial.log_likelihood(Coefficients(Tree.trivial(1), [y], self._sigma**2))
        # For data that no state can give, the engine has no likelihood to scale the others by, and gives NaN.
        if np.isnan(log_density) and self._trial.model.holds_noise:
            return 0.0
        return float(np.exp(log_density))


def _width(clean: Float[np.ndarray, " draws"], centre: float) -> float:
    """A length somewhat finer than the draws' spread. It is also the sigma of the noise that is added to them."""
    spread = np.quantile(np.abs(clean - centre), 0.9) or np.abs(clean).max() or 1
    width = float(spread) / 4
    if 0.4 < width < 2.4:  # at a sigma near 1, a parameter with the wrong unit would pass
        return width / 6
    return width


def _walk_outward(term: Callable[[int], _Term], most_steps: int) -> list[_Term]:
    """The terms in order of k, from k = 0 each way until some mass has been met and no more comes."""
    terms = {}
    total = 0.0
    for steps in range(most_steps), range(-1, -most_steps, -1):
        for k in steps:
            terms[k] = term(k)
            total += terms[k].mass
            still_matters = terms[k].mass >= _NEGLIGIBLE * total  # false for NaN too
            if abs(k) > _LEAST_STEPS and not still_matters:
                break
    return [terms[k] for k in sorted(terms)]
