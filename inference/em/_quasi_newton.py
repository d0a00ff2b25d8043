"""EM, accelerated: a quasi-Newton search whose first guess of a step is EM's own (after Jamshidian and Jennrich, 1997).

Plain EM crawls, because it assumes the curvature that the objective would have if x were seen. L-BFGS corrects that
from the gradients met so far. The search is a value that is told one slope at a time, so it can be stored.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.inference.em._cascade_m_step import Slope

_LEASH = 5.0  # the deviation of a weak prior around the start, which keeps undetermined parameters finite
_LONGEST = 1.0  # step in any coordinate
_MEMORY = 100  # pairs of steps and changes of gradient
_ROUNDING = 1e-6  # nats for each node: the objective's own error in float32
_SHORTEST = 1e-2  # share of a step below which backtracking gives up
_NEGLIGIBLE = 1e-3  # nats in all; such a gain moves no parameter by a twentieth of its standard error


class Search(NamedTuple):
    """The state of the search. Values and gradients are for each node, so they carry over to a larger set of signals.

    Attributes
    ----------
    trial
        The point at which the next slope is wanted.
    best, value, gradient, step
        The best point so far, the objective there, and the full step from it.
    length
        The share of that step which leads to `trial`.
    gains
        What the last two steps were predicted to gain, in units of the tolerance. After `given_up`, see there.
    """

    trial: NDArray
    best: NDArray
    value: float
    gradient: NDArray
    step: NDArray
    length: float
    moves: NDArray
    changes: NDArray
    gains: NDArray

    @classmethod
    def at_origin(cls, size: int) -> Search:
        zero, none = np.zeros(size), np.zeros((0, size))
        return cls(zero, zero, np.inf, zero, zero, 1.0, none, none, np.full(2, np.inf))

    def restarted(self) -> Search:
        """Start again from the best point, keeping what was learnt of the curvature."""
        return self._replace(trial=self.best, value=np.inf, length=1.0, gains=np.full(2, np.inf))

    @property
    def converged(self) -> bool:
        return bool((self.gains <= 1).all())

    @property
    def stuck(self) -> bool:
        return self.length < _SHORTEST

    def given_up(self, error: float) -> Search:
        """Stop at the best point, because the slopes that led there cannot be trusted.

        Parameters
        ----------
        error
            How far off the E-step was, in nats for each node.

        Returns
        -------
        Search
            One that is stuck, with that error as the last of its `gains`.
        """
        return self._replace(trial=self.best, length=0.0, gains=np.array([np.inf, error]))

    def update(self, slope: Slope, tolerance: float, trust_value: bool = True) -> Search:
        """The next state, given the slope at `trial`.

        Without `trust_value` the gradient belongs to no objective that can be evaluated, as with the Laplace E-step.
        The change is then judged by the trapezoid rule.
        """
        value = (slope.value + self.trial @ self.trial / 2 / _LEASH**2) / slope.nodes
        gradient = (slope.gradient + self.trial / _LEASH**2) / slope.nodes
        move, change, first = self.trial - self.best, gradient - self.gradient, self.value == np.inf
        rise = value - self.value if trust_value or first else (gradient + self.gradient) @ move / 2
        finite = np.isfinite([value, *gradient]).all() and np.isfinite(slope.curvature).all()
        if not (finite and rise <= _ROUNDING):
            length = 0.0 if first else 0.3 * self.length
            return self._replace(trial=self.best + length * self.step, length=length)

        moves, changes = self.moves, self.changes
        if not first and move @ change > 0:
            moves, changes = np.vstack([moves, move])[-_MEMORY:], np.vstack([changes, change])[-_MEMORY:]
        elif not first:
            moves, changes = moves[:0], changes[:0]  # the objective curves down here, so the memory misleads
        curvature = with_weak_prior(slope.curvature) / slope.nodes
        step = -_two_loops(gradient, curvature, moves, changes)
        # A step that leads uphill predicts a negative gain, which is no sign of a minimum.
        gain = abs(step @ gradient) / 2 / max(tolerance, _NEGLIGIBLE / slope.nodes)
        if not first and not len(moves):
            step *= max(1, 2 * np.linalg.norm(move) / max(np.linalg.norm(step), 1e-300))  # so gather speed
        step /= max(1, np.abs(step).max(initial=0) / _LONGEST)
        return Search(
            self.trial + step, self.trial, value, gradient, step, 1.0, moves, changes, np.array([self.gains[1], gain])
        )


def with_weak_prior(curvature: NDArray) -> NDArray:
    """A curvature in nats, with the weak prior's added."""
    return curvature + np.eye(len(curvature)) / _LEASH**2


def _two_loops(gradient: NDArray, curvature: NDArray, moves: NDArray, changes: NDArray) -> NDArray:
    """L-BFGS's inverse Hessian times the gradient."""
    shares = []
    for s, y in zip(moves[::-1], changes[::-1], strict=True):
        shares.append(s @ gradient / (s @ y))
        gradient = gradient - shares[-1] * y
    result = np.linalg.solve(curvature, gradient)
    for s, y, share in zip(moves, changes, shares[::-1], strict=True):
        result = result + s * (share - y @ result / (s @ y))
    return result
