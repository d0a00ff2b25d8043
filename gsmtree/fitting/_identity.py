"""What makes two fits the same fit, so that one may resume the other's checkpoint.

The settings are compared as text. But a function has no name that says what it computes, and a plug-in can change under
one name. So a fit also has a fingerprint, which is a set of named features. A feature is either a text that must match
exactly, or some numbers that the fit computes, which are compared to within rounding.
"""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._passes import Task
from gsmtree.fitting._workers import Workers
from gsmtree.inference import Sums
from gsmtree.models import BlockFilters, Model
from gsmtree.trees import LevelSummary

if TYPE_CHECKING:
    from gsmtree.fitting._run import Run

Setting: TypeAlias = str | float | bool | list[str] | None
Feature: TypeAlias = str | list[float | None]  # None is a number that is not finite, which JSON cannot hold
Field = TypeVar("Field")

_POINTS = np.linspace(-5.9, 6.1, 49)  # where a function of x is evaluated
_RELATIVE_ROUNDING = 1e-4  # between two machines, in a function that is computed in float32
_OBJECTIVE_ROUNDING = 1e-4  # nats for each node; the E-steps iterate, and so differ by more than one rounding
_PROBE_STEP = 0.2  # in the search's coordinates, which are mostly logarithms and logits
_SET_BY_THE_FIT = ("transform", "lowpass")  # fields of a model that do not affect a fit from it
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")  # as an object's default repr shows it


class Evaluation(NamedTuple):
    """The E-step's sums at some point, if it is a valid model, and the objective there in nats for each node."""

    sums: Sums | None
    value: float


class Identity:
    """All that a fit's result depends on.

    Parameters
    ----------
    run, workers
        The fit, and where its E-steps are computed.
    start
        The model as the caller gave it.
    summary
        The moments of the collection's coefficients.
    options
        The caller's other choices, by name.
    """

    def __init__(
        self, run: Run, workers: Workers, start: Model, summary: LevelSummary, options: Mapping[str, Setting]
    ) -> None:
        self.run = run
        self._workers = workers
        self._start = start
        self._summary = summary
        self.settings: dict[str, Setting] = {
            "data": hashlib.sha256(b"".join(member.digest for member in run.members)).hexdigest(),
            "model": digest_of(start),
            "transform": repr(run.preprocessing.transform),
            **options,
        }

    @property
    def fingerprint(self) -> dict[str, Feature]:
        """The model's fields and functions, the coefficients' moments, and the objective at a probe."""
        return {**self._quick_features, "objective": _numbers(self.probe.value)}

    @functools.cached_property
    def _quick_features(self) -> dict[str, Feature]:
        """The features that need no E-step."""
        features = dict(_features_of(self._start, "model"))
        features["coefficients.unit"] = _numbers(self._summary.unit)
        features["coefficients.counts"] = str(self._summary.counts.tolist())
        features["coefficients.power"] = _numbers(np.diagonal(self._summary.second_moments, axis1=1, axis2=2))
        features["coefficients.noise"] = _numbers(np.diagonal(self._summary.noise, axis1=1, axis2=2))
        return features

    @functools.cached_property
    def probe(self) -> Evaluation:
        """The first task, evaluated a little way from the start, where two formulas may agree as a parameter is 0."""
        start = self.run.learner.first_search().trial
        first_task = self.run.pilot[:1]
        direction = np.cos(np.arange(start.size)).reshape(start.shape)  # arbitrary, but the same in every process
        nearby = self._evaluate(start + _PROBE_STEP * direction, first_task)
        if math.isfinite(nearby.value):
            return nearby
        return self._evaluate(start, first_task)

    def differing_settings(self, stored: Mapping[str, Setting]) -> list[str]:
        """The names of the settings that differ. An object's address, which a plain repr shows, does not count."""
        differences = []
        for name, value in self.settings.items():
            if _without_addresses(stored[name]) != _without_addresses(value):
                differences.append(name)
        return differences

    def differing_features(self, stored: Mapping[str, Feature]) -> list[str]:
        """The names of the features that differ. One that only one side has is another release's, and is ignored."""
        differences = []
        for name, feature in self._quick_features.items():
            if name in stored and not _agree(name, feature, stored[name]):
                differences.append(name)
        if not differences and not _agree("objective", self.fingerprint["objective"], stored["objective"]):
            differences.append("objective")
        return differences

    def has_objective(self, value: float, point: NDArray, warming_up: bool) -> bool:
        """Whether a whole pass at this point gives this value."""
        found = self._evaluate(point, self.run.tasks(warming_up)).value
        return abs(found - value) <= _OBJECTIVE_ROUNDING

    def _evaluate(self, point: NDArray, tasks: Sequence[Task]) -> Evaluation:
        learner = self.run.learner
        sums = None
        for part in self.run.sums_at(point, tasks, self._workers, "checking"):
            sums = part if sums is None else learner.plus(sums, part)
        search = learner.first_search()._replace(trial=point)
        search = learner.update(search, sums, learner.tolerance)
        return Evaluation(sums, float(search.value))


def digest_of(model: Model) -> str:
    """A hash of the model's class, parameters and their shapes, but not of how this release lays them out."""
    values = {}
    for name, value in model.parameters().items():
        values[name] = [np.asarray(leaf).tolist() for leaf in jax.tree.leaves(value)]
    return hashlib.sha256(repr([model.label, sorted(values.items())]).encode()).hexdigest()


def _features_of(value: Field, name: str) -> Iterator[tuple[str, Feature]]:
    """A feature for each number, text and function within a model. Anything else shows only in the objective."""
    if callable(value):
        curve = _curve_of(value)
        if curve is not None:
            yield name, curve
            return
    if value is None or isinstance(value, str | bool):
        yield name, repr(value)
    elif isinstance(value, numbers.Real | np.ndarray | jax.Array):
        array = np.asarray(value)
        content = repr(array.shape).encode() + array.astype("<f8").tobytes()
        yield name, hashlib.sha256(content).hexdigest()[:16]
    elif isinstance(value, tuple | list):
        yield f"{name}.length", str(len(value))
        for index, item in enumerate(value):
            yield from _features_of(item, f"{name}.{index}")
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _features_of(item, f"{name}.{key}")
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        for field in dataclasses.fields(value):
            is_dropped = isinstance(value, BlockFilters) and field.name == "truncated"
            if not is_dropped and not (isinstance(value, Model) and field.name in _SET_BY_THE_FIT):
                yield from _features_of(getattr(value, field.name), f"{name}.{field.name}")


def _curve_of(function: Callable[[jax.Array], jax.Array]) -> Feature | None:
    """A function's values at fixed points, or None if it is not a function of one array."""
    if isinstance(function, type):
        return None
    try:
        return _numbers(np.asarray(function(jnp.asarray(_POINTS))))
    except Exception:  # it is the user's own code, called in a way that it need not allow
        return None


def _numbers(values: NDArray | float) -> Feature:
    flat = np.ravel(values).astype(float).tolist()
    return [number if math.isfinite(number) else None for number in flat]


def _agree(name: str, feature: Feature, stored: Feature) -> bool:
    """Whether two texts are equal, or two lists of numbers are equal to within rounding."""
    if isinstance(feature, str) or isinstance(stored, str):
        return feature == stored
    if len(feature) != len(stored):
        return False
    ours = np.array(feature, float)
    theirs = np.array(stored, float)
    if name == "objective":
        return bool(np.allclose(ours, theirs, rtol=0, atol=_OBJECTIVE_ROUNDING, equal_nan=True))
    # A value near 0 can be the difference of two larger ones, and so has their rounding.
    floor = 1e-2 * _RELATIVE_ROUNDING * np.median(np.abs(np.nan_to_num(ours)))
    return bool(np.allclose(ours, theirs, rtol=_RELATIVE_ROUNDING, atol=floor, equal_nan=True))


def _without_addresses(setting: Setting) -> Setting:
    if isinstance(setting, str):
        return _ADDRESS.sub("", setting)
    return setting
