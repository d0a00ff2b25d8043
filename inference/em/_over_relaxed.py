"""Over-relaxed EM (Salakhutdinov and Roweis, 2003), for models whose M-step gives the new parameters outright.

In unconstrained coordinates, with `target` for the M-step's answer at the point `best`:

    step = target - best
    trial = best + length * step

Plain EM has length = 1. Here the length grows for as long as the likelihood keeps rising. A trial that overshoots is
taken again with length = 1, so the likelihood of the best point never falls.

A plain step cannot lower the likelihood, beyond rounding and what a prior on the parameters asks. One that does shows
that the M-step is wrong, and EM stops there unconverged.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from gsmtree.inference.em._learner import Learner, Sums
from gsmtree.models import Declared, DiscreteStates, Prior
from gsmtree.trees import LevelSummary

ModelT = TypeVar("ModelT", DiscreteStates, Prior)

_GROWTH = 1.6  # of the length, after each trial that is accepted
_LONGEST_LENGTH = 12.0  # in plain steps
_LARGEST_OVERSHOOT = 1.0  # past the M-step's answer, in any coordinate
_LOWEST_COORDINATE = -69.0  # the log of 1e-30: a probability or variance below that is 0 to all purposes
_ROUNDING = 2e-6  # of 1 + |value|: about the most that float32 puts into the mean of the nodes' log-likelihoods
_MOST_DIFFERENCES = 2000  # coordinates, of which each costs the standard errors two E-steps
_GROUPS_OF_LARGE_MODEL = 20
_TINY = 1e-300  # stands for a tolerance of 0 in a divisor


class Ascent(NamedTuple):
    """The state of over-relaxed EM. A checkpoint stores the fields under these names.

    Attributes
    ----------
    trial : (coordinates,)
        The point at which the next E-step is wanted.
    best : (coordinates,)
        The point with the highest likelihood so far.
    value
        -log p(y) at `best`, in nats for each node. It is infinite before the first update.
    step : (coordinates,)
        The plain step, which leads from `best` to the M-step's answer there.
    length
        How many plain steps lead from `best` to `trial`; 0 after giving up.
    gains : (2,)
        What the last two accepted trials gained, in units of the tolerance. `given_up` keeps its reason here.
    """

    trial: NDArray
    best: NDArray
    value: float
    step: NDArray
    length: float
    gains: NDArray

    @classmethod
    def at(cls, point: NDArray) -> Ascent:
        """The search whose first trial is this point."""
        no_step = np.zeros_like(point)
        return cls(trial=point, best=point, value=np.inf, step=no_step, length=1.0, gains=np.full(2, np.inf))

    @property
    def converged(self) -> bool:
        """Whether two steps in a row gained no more than the tolerance."""
        return bool((self.gains <= 1).all())

    @property
    def stuck(self) -> bool:
        """Whether the search was given up."""
        return self.length == 0

    def restarted(self) -> Ascent:
        """Start again from the best point."""
        return self.at(self.best)

    def given_up(self, fall: float) -> Ascent:
        """Stop at the best point, and keep `fall` as the last of the `gains`.

        It is how far the log-likelihood fell, in nats for each node. It is 0 if the M-step did nothing, and not finite
        if the M-step's answer or the likelihood was not.
        """
        return self._replace(length=0.0, gains=np.array([np.inf, fall]))

    def accepted(self, value: float, target: NDArray, tolerance: float, longest: float) -> Ascent:
        """The next state, given the better `value` at the trial, and the M-step's answer `target` there."""
        step = target - self.trial
        is_first_step = self.value == np.inf
        length = 1.0 if is_first_step else min(_GROWTH * self.length, longest)

        overshoot = np.clip((length - 1) * step, -_LARGEST_OVERSHOOT, _LARGEST_OVERSHOOT)
        floor = np.minimum(target, _LOWEST_COORDINATE)  # only the M-step itself may go lower
        trial = np.maximum(target + overshoot, floor)

        gain = (self.value - value) / max(tolerance, _TINY)
        gains = np.array([self.gains[-1], gain])
        return Ascent(trial=trial, best=self.trial, value=value, step=step, length=length, gains=gains)

    def rejected(self, value: float, allowed_fall: float = 0.0) -> Ascent:
        """The next state, when the `value` at the trial was no better.

        A long step is tried again as a plain one. A plain step ends EM: converged if the log-likelihood fell by no
        more than `allowed_fall` nats for each node, and otherwise stuck.
        """
        if self.length > 1:
            return self._replace(trial=self.best + self.step, length=1.0)

        fall = value - self.value
        rounding = _ROUNDING * (1 + abs(self.value))
        if np.isfinite(fall) and fall <= allowed_fall + rounding:
            return self._replace(gains=np.zeros(2))
        return self.given_up(fall)


@dataclass(frozen=True, eq=False)
class OverRelaxedLearner(Learner[Ascent], Generic[ModelT]):
    """EM for a model with declared parameters. A subclass supplies the E-step, the objective and the M-step.

    The search works on the scaled model, which is that of the signals divided by `unit`. All its parameters are then of
    a modest size.

    Attributes
    ----------
    start
        The scaled model that the fit starts from, with every parameter set.
    free
        The names of the parameters that are fitted.
    unit
        A size that is typical of the signals.
    longest_length
        The most plain steps that one trial may take.
    """

    start: ModelT
    free: tuple[str, ...]
    unit: float

    longest_length: ClassVar[float] = _LONGEST_LENGTH

    gives_errors = True
    difference_step = 0.05  # long enough for an M-step that is itself a search, with a tolerance
    least_slope = 1e-3  # about the error of differences over that step

    @classmethod
    def around(cls, model: ModelT, data: LevelSummary, fixed: Collection[str] = ()) -> Self:
        """The learner that starts at `model`, and moves all its parameters but the `fixed` ones."""
        start = model.initialised(data).in_units_of(data.unit)
        # A name such as "state0" fixes all the parameters whose names it begins, such as "state0.rate".
        free = tuple(name for name in start.parameters() if {name, name.split(".")[0]}.isdisjoint(fixed))
        return cls(start, free, data.unit)

    @abstractmethod
    def objective(self, model: ModelT, sums: Sums) -> float:
        """-log p(y) in nats for each node, under the scaled model at which the sums were taken."""

    @abstractmethod
    def m_step(self, model: ModelT, sums: Sums) -> ModelT:
        """The scaled model that best explains the sums, which were taken at the scaled `model`."""

    @abstractmethod
    def stops_short(self, search: Ascent, sums: Sums) -> bool:
        """Whether the steps have ceased because the M-step fails to move, and not because they are at a maximum."""

    def fall_from_prior(self, search: Ascent, sums: Sums) -> float:
        """How much log-likelihood a right M-step may trade for its prior, from `best` to `trial`, for each node."""
        return 0.0

    @property
    def errors_are_lower_bounds(self) -> bool:  # type: ignore[override]
        return len(self._point_of(self.start)) > _MOST_DIFFERENCES

    @property
    def most_groups(self) -> int:  # type: ignore[override]
        """Fewer for a very large model, as each group's sums are about as large."""
        return _GROUPS_OF_LARGE_MODEL if self.errors_are_lower_bounds else Learner.most_groups

    def first_search(self) -> Ascent:
        return Ascent.at(self._point_of(self.start))

    def model(self, point: NDArray) -> ModelT:
        return self._scaled_model(point).in_units_of(1 / self.unit)

    def update(self, search: Ascent, sums: Sums | None, tolerance: float) -> Ascent:
        assert sums is not None  # every point is a valid model
        model = self._scaled_model(search.trial)
        value = self.objective(model, sums)

        if np.isfinite(value) and value < search.value:
            target = self._point_of(self.m_step(model, sums))
            search = search.accepted(value, target, tolerance, self.longest_length)
            if not np.isfinite(target).all():
                return search.given_up(fall=np.nan)
        else:
            allowed_fall = tolerance + self.fall_from_prior(search, sums)
            search = search.rejected(value, allowed_fall)

        if search.converged and self.free and self.stops_short(search, sums):
            return search.given_up(fall=0.0)
        return search

    def residual(self, point: NDArray, sums: Sums) -> NDArray:
        """The plain step, reversed. Its slope is the share of the information that is not missing."""
        return point - self._point_of(self.m_step(self._scaled_model(point), sums))

    def _point_of(self, scaled_model: ModelT) -> NDArray:
        with jax.enable_x64(True):
            return np.asarray(_encoded(scaled_model, self.free), float)

    def _scaled_model(self, point: NDArray) -> ModelT:
        with jax.enable_x64(True):
            parameters = jax.device_get(_decoded(self.start, self.free, point))
            return self.start.replace(**parameters)


@jax.jit(static_argnames="names")
def _encoded(model: Declared, names: tuple[str, ...]) -> Array:
    """The coordinates of these parameters, laid end to end as a point."""
    point, _ = ravel_pytree(model.encoded(names))
    return point


@jax.jit(static_argnames="names")
def _decoded(like: Declared, names: tuple[str, ...], point: Array) -> dict[str, Array]:
    """The values of these parameters at a point. The model `like` gives their shapes."""
    if not names:
        return {}
    _, split_by_name = ravel_pytree(like.encoded(names))
    model = like.decoded(split_by_name(point))
    return {name: jnp.asarray(value) for name, value in model.parameters().items() if name in names}
