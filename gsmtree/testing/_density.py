"""Whether a model's density is one, and whether its sampler draws from it. Both go through the model's own engine."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_simpson

from gsmtree.inference import as_method, as_solver
from gsmtree.testing._trial import Trial
from gsmtree.trees import Coefficients, Tree

_DRAWS = 50_000
_MASS_TOLERANCE, _CDF_TOLERANCE = 0.01, 0.015  # chance alone passes the second with a probability of 1e-9
_STEP, _FARTHEST, _NEGLIGIBLE = 0.12, 17.0, 1e-6  # of the integral over asinh(y / width)
_ERROR_TOLERANCE = {True: 0.03, False: 0.3}  # of a squared error, if inference is exact and if it is not

Findings = tuple[str, Iterator[str]]


def density_faults(trial: Trial) -> list[Findings]:
    """The faults of normalisation, and of the sampler if there is one."""
    try:
        clean = trial.draw(Tree.trivial(_DRAWS if trial.d == 1 else 1000))
    except TypeError:
        return [("normalisation", _mass_faults(_Marginal(trial, np.arange(-9.5, 10)).either_kind()))]
    if trial.d > 1:
        return [("normalisation", _drowned_faults(trial, clean)), ("sampler", _error_faults(trial))]
    marginal = _Marginal(trial, clean.ravel())
    return [("normalisation", _mass_faults(marginal.mass)), ("sampler", _sampler_faults(trial, marginal))]


class _Marginal:
    """The law of one node's data, from its density on a grid that spreads outward; and draws of those data."""

    def __init__(self, trial: Trial, clean: NDArray) -> None:
        self._trial, self._centre = trial, float(np.median(clean).round()) * trial.model.holds_noise
        width = float(np.quantile(np.abs(clean - self._centre), 0.9) or np.abs(clean).max() or 1) / 4
        # At a sigma near 1, a parameter with the wrong unit would pass.
        self._width = width / 6 if 0.4 < width < 2.4 else width
        self._sigma = 0.0 if trial.model.holds_noise else self._width
        self.draws = clean + self._sigma * trial.rng.standard_normal(clean.shape)
        self.points, self.below = self._summed() if (self.draws % 1 == 0).all() else self._integrated()
        self.mass = float(self.below[-1])

    def either_kind(self) -> float:
        """With no draws to tell whether the data are counts: the integral or the sum, whichever is nearer to 1."""
        return min(self.mass, float(self._summed()[1][-1]), key=lambda mass: abs(np.nan_to_num(mass) - 1))

    def _summed(self) -> tuple[NDArray, NDArray]:
        """Far out, one count stands for the several around it."""
        count = lambda k: self._centre + round(50 * math.sinh(k / 50))  # noqa: E731
        points, masses = _outward(
            lambda k: (count(k), self._density(count(k)) * (count(k + 1) - count(k - 1)) / 2), 900
        )
        return points, np.cumsum(masses)

    def _integrated(self) -> tuple[NDArray, NDArray]:
        def term(k: int) -> tuple[float, float]:
            y = self._centre + self._width * math.sinh(k * _STEP)
            return y, self._density(y) * self._width * math.cosh(k * _STEP) * _STEP

        points, masses = _outward(term, round(_FARTHEST / _STEP))
        return points, cumulative_simpson(masses, initial=0)

    def _density(self, y: float) -> float:
        value = self._trial.log_likelihood(Coefficients(Tree.trivial(1), [y], self._sigma**2))
        # Data that no x can give leave no state to scale the others by.
        return 0.0 if np.isnan(value) and self._trial.model.holds_noise else float(np.exp(value))


def _outward(term: Callable[[int], tuple[float, float]], most: int) -> NDArray:
    """Points and their masses, from k = 0 each way until some mass has been met and no more comes."""
    terms, total = {}, 0.0
    for steps in range(most), range(-1, -most, -1):
        for k in steps:
            terms[k] = term(k)
            total += terms[k][1]
            if abs(k) > 20 and not terms[k][1] >= _NEGLIGIBLE * total:
                break
    return np.transpose([terms[k] for k in sorted(terms)])


def _mass_faults(mass: float) -> Iterator[str]:
    if not abs(mass - 1) < _MASS_TOLERANCE:
        yield f"the density integrates to {mass:.4g}, not 1; check its constant"


def _sampler_faults(trial: Trial, marginal: _Marginal) -> Iterator[str]:
    found = np.searchsorted(np.sort(marginal.draws), marginal.points, "right") / len(marginal.draws)
    wanted = marginal.below / (marginal.mass or 1)
    k = np.argmax(np.abs(found - wanted))
    if abs(found[k] - wanted[k]) > _CDF_TOLERANCE:
        yield (
            f"{found[k]:.1%} of the draws lie below {marginal.points[k]:.3g}, but {wanted[k]:.1%} of the density; "
            "check the sampler, that the density is symmetric if it is a Prior's, and each parameter's unit"
        )
    elif not trial.model.holds_noise:
        yield from _error_faults(trial)


def _error_faults(trial: Trial) -> Iterator[str]:
    """On draws, the squared error and its posterior expectation have the same mean."""
    clean, model = trial.draw(trial.tree), trial.model
    sigma, method = float(np.quantile(np.abs(clean), 0.75) or clean.std()), model.default_method(trial.d)
    y = Coefficients(trial.tree, clean + sigma * trial.rng.standard_normal(clean.shape), sigma**2)
    solver = method if method in ("grid", "variational") else model.default_solver
    posterior = as_solver(solver).solve(model, y)
    expected = posterior.variance_along(np.eye(trial.d)).sum(axis=1)
    excess = np.bincount(trial.tree.root, ((posterior.mean - clean) ** 2).sum(axis=1) - expected) / expected.sum()
    allowed = _ERROR_TOLERANCE[as_method(method, model).exact] + 4.5 * excess.std() * len(excess) ** 0.5
    if not abs(excess.sum()) < allowed:
        yield f"on draws from a tree, the squared error is {1 + excess.sum():.3g} times what the posterior expects"


def _drowned_faults(trial: Trial, clean: NDArray) -> Iterator[str]:
    """Under noise far stronger than any draw, the density must be the noise's own."""
    sigma, white = 1e4 * np.abs(clean).max(), trial.rng.standard_normal((trial.tree.size, trial.d))
    of_noise = -np.sum(white**2 + np.log(2 * np.pi * sigma**2)) / 2
    excess = trial.log_likelihood(Coefficients(trial.tree, sigma * white, sigma**2)) - of_noise
    yield from _mass_faults(np.exp(excess / trial.tree.size))
