"""EM with a closed M-step, over-relaxed (Salakhutdinov and Roweis, 2003).

While the likelihood keeps rising, each step goes further past the M-step's answer. One that overshoots is taken again
at its plain length, so the likelihood of the best point never falls.

A plain step cannot lower the likelihood, beyond rounding and what a prior on the parameters asks. One that does shows
that the M-step is wrong, and EM stops there unconverged.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from gsmtree.inference.em._learner import Learner, Sums
from gsmtree.models import Declared
from gsmtree.trees import LevelSummary

_GROWTH, _LONGEST = 1.6, 12.0  # of a step, in plain steps
_FURTHEST = 1.0  # past the M-step's answer, in any coordinate
_SMALLEST = -69.0  # coordinate, beyond which a probability or variance is 0 to all purposes
_ROUNDING = 2e-6  # of 1 + |value|: about the most that float32 puts into the mean of the nodes' log-likelihoods


class Ascent(NamedTuple):
    """The state of EM. See `Search` for the fields; `step` leads from `best` to the M-step's answer.

    If it is stuck, the last of `gains` is how far the likelihood fell, in nats for each node. That is 0 if the M-step
    did nothing, and not finite if the M-step's answer or the likelihood was not.
    """

    trial: NDArray
    best: NDArray
    value: float
    step: NDArray
    length: float
    gains: NDArray

    @classmethod
    def at(cls, point: NDArray) -> Ascent:
        return cls(point, point, np.inf, np.zeros_like(point), 1.0, np.full(2, np.inf))

    def restarted(self) -> Ascent:
        """Start again from the best point."""
        return self.at(self.best)

    @property
    def converged(self) -> bool:
        return bool((self.gains <= 1).all())

    @property
    def stuck(self) -> bool:
        return self.length == 0

    def given_up(self, fall: float) -> Ascent:
        """Stuck at the best point."""
        return self._replace(length=0.0, gains=np.array([np.inf, fall]))

    def rejected(self, value: float, allowed_fall: float = 0.0) -> Ascent:
        """The next state, when the trial was no better. A plain step that falls no more than is allowed ends EM."""
        if self.length > 1:
            return self._replace(trial=self.best + self.step, length=1.0)
        fall = value - self.value
        if np.isfinite(fall) and fall <= allowed_fall + _ROUNDING * (1 + abs(self.value)):
            return self._replace(gains=np.zeros(2))
        return self.given_up(fall)

    def accepted(self, value: float, target: NDArray, tolerance: float, longest: float) -> Ascent:
        """The next state, given the better value at `trial` and the M-step's answer there."""
        step, length = target - self.trial, min(_GROWTH * self.length, longest) if self.value < np.inf else 1.0
        trial = np.maximum(target + np.clip((length - 1) * step, -_FURTHEST, _FURTHEST), np.minimum(target, _SMALLEST))
        gain = (self.value - value) / max(tolerance, 1e-300)
        return Ascent(trial, self.trial, value, step, length, np.array([self.gains[1], gain]))


@dataclass(frozen=True, eq=False)
class ClosedLearner(Learner):
    """EM on the `free` parameters of a model that is held in the data's own `unit`, where all are of a modest size."""

    start: Any
    free: tuple[str, ...]
    unit: float

    longest = _LONGEST

    @classmethod
    def around(cls, model: Any, data: LevelSummary, fixed: Collection[str] = ()) -> Self:
        start = model.initialised(data).in_units_of(data.unit)
        return cls(start, tuple(name for name in start.parameters() if name not in fixed), data.unit)

    @abstractmethod
    def value(self, model: Any, sums: Sums) -> float:
        """-log p(y) for each node."""

    @abstractmethod
    def m_step(self, model: Any, sums: Sums) -> Declared:
        """The M-step."""

    def first_search(self) -> Ascent:
        return Ascent.at(self._point(self.start))

    def model(self, point: NDArray) -> Any:
        return self._scaled(point).in_units_of(1 / self.unit)

    def update(self, search: Ascent, sums: Sums | None, tolerance: float) -> Ascent:
        assert sums is not None
        model = self._scaled(search.trial)
        value = self.value(model, sums)
        if np.isfinite(value) and value < search.value:
            target = self._point(self.m_step(model, sums))
            search = search.accepted(value, target, tolerance, self.longest)
            if not np.isfinite(target).all():
                return search.given_up(np.nan)
        else:
            search = search.rejected(value, tolerance + self.fall_from_prior(search, sums))
        if search.converged and self.free and self.stops_short(search, sums):
            return search.given_up(0.0)
        return search

    def fall_from_prior(self, search: Ascent, sums: Sums) -> float:
        """How much likelihood a right M-step may give up from `best` to `trial`, in nats for each node."""
        return 0.0

    @abstractmethod
    def stops_short(self, search: Ascent, sums: Sums) -> bool:
        """Whether the steps have ceased because the M-step fails to move, and not because they are at a maximum."""

    def _point(self, model: Declared) -> NDArray:
        with jax.enable_x64(True):
            return np.asarray(_encoded(model, self.free), float)

    def _scaled(self, point: NDArray) -> Any:
        with jax.enable_x64(True):
            return self.start.replace(**jax.device_get(_decoded(self.start, self.free, point)))


@jax.jit(static_argnames="names")
def _encoded(model: Declared, names: tuple[str, ...]) -> jax.Array:
    return ravel_pytree(model.encoded(names))[0]


@jax.jit(static_argnames="names")
def _decoded(like: Declared, names: tuple[str, ...], point: jax.Array) -> dict[str, Any]:
    values = like.decoded(ravel_pytree(like.encoded(names))[1](point) if names else {}).parameters()
    return {name: values[name] for name in names}
