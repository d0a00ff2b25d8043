"""EM, accelerated: a quasi-Newton search whose first guess of a step is EM's own (after Jamshidian and Jennrich, 1997).

The M-step gives the free energy F, its gradient, and the curvature B that F would have if x were observed. The search
minimises F under a weak Gaussian prior around the start, for each node:

    value = (F + |point|^2 / (2 * 5^2)) / nodes
    step = -H^-1 gradient

Plain EM takes H = B, and crawls, because B is larger than the true curvature. Here H^-1 is the estimate of L-BFGS,
which starts from B^-1 and corrects it by the earlier moves s of the point and the changes y of the gradient over them.
A trial that raises the value is rejected, and the step is tried again shorter.

If the E-step also estimates the true curvature, from the gradients of many trees, that is the first guess instead, and
the step is taken within a trust region: see `_tree_gradients.py` and `_trust_region.py`.

The search is an immutable value that is updated once in each pass, so a checkpoint can store it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree.inference.em._cascade_m_step import Slope
from gsmtree.inference.em._trust_region import corrected_hessian, next_radius, step_within

_PRIOR_DEVIATION = 5.0  # in each coordinate; the weak prior keeps undetermined parameters finite
_LONGEST_STEP = 1.0  # in any coordinate
_MEMORY = 100  # pairs of a move and a change of gradient
_ROUNDING = 1e-6  # nats for each node: the objective's own error in float32
_BACKTRACKING = 0.3  # a rejected step is tried again at this share of its length
_SHORTEST_LENGTH = 1e-2  # the share of a step below which backtracking gives up
_NEGLIGIBLE_GAIN = 1e-3  # nats in all; such a gain moves no parameter by a twentieth of its standard error
_EM_SHARE = 1e-3  # of B, which is added to an estimate of the true curvature to keep it safe
_UNDETERMINED_VARIANCE = 1.0  # of a coordinate, in log or logit units
_RUNAWAY_DISTANCE = 4.0  # from the start, in those units
_TINY = 1e-300  # keeps a divisor from being 0


class Search(NamedTuple):
    """The state of the quasi-Newton search that fits a latent Gaussian model.

    Values and gradients are in nats for each node, so they carry over to a larger set of signals. A checkpoint stores
    the fields under these names.

    Attributes
    ----------
    trial : (coordinates,)
        The point at which the next E-step is wanted: `best + length * step`.
    best : (coordinates,)
        The last point that was accepted.
    value
        The objective at `best`, with the weak prior's term. It is infinite before the first update.
    gradient : (coordinates,)
        The objective's gradient at `best`.
    step : (coordinates,)
        The full step from `best`.
    length
        The share of that step which is being tried: 1 at first, less after each rejection, and 0 after giving up.
    moves, changes : (pairs, coordinates)
        The memory of L-BFGS, oldest first: the moves s between accepted points, and the changes y of the gradient.
    gains : (2,)
        What the last two steps were predicted to gain, in units of the tolerance. `given_up` keeps its error here.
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
        """Begin a search.

        Parameters
        ----------
        size
            The number of coordinates.

        Returns
        -------
        Search
            One whose first trial is the point zero.
        """
        zero = np.zeros(size)
        no_pairs = np.zeros((0, size))
        return cls(
            trial=zero,
            best=zero,
            value=np.inf,
            gradient=zero,
            step=zero,
            length=1.0,
            moves=no_pairs,
            changes=no_pairs,
            gains=np.full(2, np.inf),
        )

    @property
    def converged(self) -> bool:
        """Whether two steps in a row were predicted to gain no more than the tolerance."""
        return bool((self.gains <= 1).all())

    @property
    def stuck(self) -> bool:
        """Whether even a very short step was rejected, or the search was given up."""
        return self.length < _SHORTEST_LENGTH

    def restarted(self) -> Search:
        """Start again from the best point, as is needed when the signals change.

        Returns
        -------
        Search
            One that has no value yet, but keeps its memory of the curvature.
        """
        return self._replace(trial=self.best, value=np.inf, length=1.0, gains=np.full(2, np.inf))

    def given_up(self, error: float) -> Search:
        """Stop at the best point, because the gradients that led there cannot be trusted.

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

    def update(
        self,
        slope: Slope,
        tolerance: float,
        trust_value: bool = True,
        value_error: float = np.inf,
        information: NDArray | None = None,
    ) -> Search:
        """Accept or reject the trial, and choose the next one.

        Parameters
        ----------
        slope
            The objective and its derivatives at `trial`.
        tolerance
            A step that is predicted to gain less than this many nats for each node counts toward convergence.
        trust_value
            False if the gradient is not that of `slope.value`, as with the Laplace E-step. The trial is then judged by
            integrating the gradient along the move, with the trapezoid rule.
        value_error
            By how many nats for each node such a value can be off. A larger change of it is believed all the same.
        information : (coordinates, coordinates), optional
            An estimate of the objective's own Hessian, as a total over the nodes.

        Returns
        -------
        Search
            The next state.
        """
        prior_loss = self.trial @ self.trial / 2 / _PRIOR_DEVIATION**2
        prior_gradient = self.trial / _PRIOR_DEVIATION**2
        value = (slope.value + prior_loss) / slope.nodes
        gradient = (slope.gradient + prior_gradient) / slope.nodes

        rise = value - self.value
        if not (trust_value or self._is_at_start or abs(rise) > value_error):
            rise = (gradient + self.gradient) @ (self.trial - self.best) / 2

        is_finite = np.isfinite(value) and np.isfinite(gradient).all() and np.isfinite(slope.curvature).all()
        if not (is_finite and rise <= _ROUNDING):
            return self._rejected()

        is_observed = information is not None and bool(np.isfinite(information).all())
        curvature = information + _EM_SHARE * slope.curvature if is_observed else slope.curvature
        curvature = with_weak_prior(curvature) / slope.nodes
        least_gain = max(tolerance, _NEGLIGIBLE_GAIN / slope.nodes)
        return self._accepted(value, gradient, curvature, least_gain, is_observed)

    @property
    def _is_at_start(self) -> bool:
        """Whether no trial has been accepted yet on these signals."""
        return self.value == np.inf

    def _rejected(self) -> Search:
        """Try a shorter step from the best point. If the start itself was rejected, there is none to try."""
        length = 0.0 if self._is_at_start else _BACKTRACKING * self.length
        return self._replace(trial=self.best + length * self.step, length=length)

    def _accepted(
        self, value: float, gradient: NDArray, curvature: NDArray, least_gain: float, is_observed: bool
    ) -> Search:
        """Make the trial the best point, and plan a full step from it."""
        move = self.trial - self.best
        moves, changes = self._memory_after(move, gradient - self.gradient)
        if is_observed:
            H = corrected_hessian(curvature, moves, changes)
            step = step_within(next_radius(move, self.gradient, gradient), gradient, H)
            predicted_gain = gradient @ np.linalg.solve(H, gradient) / 2
        else:
            step = -_inverse_hessian_times(gradient, curvature, moves, changes)
            predicted_gain = abs(step @ gradient) / 2  # a step that leads uphill is no sign of a minimum
            step = self._rescaled(step, move, has_memory=len(moves) > 0)

        return Search(
            trial=self.trial + step,
            best=self.trial,
            value=value,
            gradient=gradient,
            step=step,
            length=1.0,
            moves=moves,
            changes=changes,
            gains=np.array([self.gains[-1], predicted_gain / least_gain]),
        )

    def _rescaled(self, step: NDArray, last_move: NDArray, has_memory: bool) -> NDArray:
        """An L-BFGS step, made no shorter and no longer than is safe."""
        if not self._is_at_start and not has_memory:
            # Where the objective curves down, EM's own step is far too short. Go at least twice as far as last time.
            stretch = 2 * np.linalg.norm(last_move) / max(np.linalg.norm(step), _TINY)
            step = step * max(1, stretch)
        largest_entry = np.abs(step).max(initial=0)
        return step / max(1, largest_entry / _LONGEST_STEP)

    def _memory_after(self, move: NDArray, change: NDArray) -> tuple[NDArray, NDArray]:
        """`moves` and `changes` once this pair has been met."""
        if self._is_at_start:
            return self.moves, self.changes
        curves_up = move @ change > 0
        if not curves_up:
            return self.moves[:0], self.changes[:0]  # the memory would mislead here
        moves = np.vstack([self.moves, move])
        changes = np.vstack([self.changes, change])
        return moves[-_MEMORY:], changes[-_MEMORY:]


def with_weak_prior(curvature: NDArray) -> NDArray:
    """Add the curvature of the search's weak prior, a Gaussian around the start with a deviation of 5.

    Parameters
    ----------
    curvature : (coordinates, coordinates)
        Of the objective's total over all nodes, in nats.

    Returns
    -------
    NDArray
        The sum, of the same shape. It can be inverted even if the data leave a parameter undetermined.
    """
    return curvature + np.eye(len(curvature)) / _PRIOR_DEVIATION**2


def undetermined_coordinates(search: Search, nodes: float) -> NDArray[np.bool_]:
    """Those that the search has carried far from the start, or along which it found the objective nearly flat."""
    # With nothing known off the moves, L-BFGS gives the least variance that the data can leave in a coordinate.
    size = len(search.best)
    certain = np.eye(size) / _TINY
    variances = [_inverse_hessian_times(axis, certain, search.moves, search.changes) @ axis for axis in np.eye(size)]
    return (np.array(variances) / nodes > _UNDETERMINED_VARIANCE) | (np.abs(search.best) > _RUNAWAY_DISTANCE)


def _inverse_hessian_times(gradient: NDArray, curvature: NDArray, moves: NDArray, changes: NDArray) -> NDArray:
    """H^-1 gradient, by the two-loop recursion of L-BFGS, with `curvature` as the first guess of H."""
    alphas = []
    for s, y in zip(moves[::-1], changes[::-1], strict=True):
        alpha = s @ gradient / (s @ y)
        gradient = gradient - alpha * y
        alphas.append(alpha)

    result = np.linalg.solve(curvature, gradient)

    for s, y, alpha in zip(moves, changes, alphas[::-1], strict=True):
        beta = y @ result / (s @ y)
        result = result + s * (alpha - beta)
    return result
