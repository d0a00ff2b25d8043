"""The fit of a conditional cascade, as passes over a collection.

    pass:    score the trial on the held-out nodes, and bring back a bounded random sample of the signals
    update:  keep the trial if it is the best so far, and go on from the best by steps of Adam on that sample

The first update takes no steps, but fits each level's linear part by least squares. A pass that gains less than the
tolerance halves the step size, and the fit has converged when four in a row do. One more pass then scores the model
with its variance targeted.

A point holds the network's weights, then the whitening, and last the number of the pass, which seeds the sample.
"""

import functools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree.inference.conditional._descent import BATCH, STEPS_IN_A_CALL, Adam, descend
from gsmtree.inference.conditional._examples import (
    Crop,
    fitted_whitening,
    held_out_examples,
    packed,
    pieces_of,
    training_examples,
    unpacked,
)
from gsmtree.inference.conditional._likelihood import Examples, total_log_density
from gsmtree.inference.conditional._targeting import with_targeted_variance
from gsmtree.inference.em._learner import EStep, Learner, Progress, StandardErrors, Sums
from gsmtree.models import ConditionalCascade
from gsmtree.models._parameters import with_fields
from gsmtree.models.conditional._contexts import AXES, signal_of
from gsmtree.trees import Coefficients, LevelSummary

_FEWEST_NODES = 250
_SAMPLE_SIZE = 2**22  # samples of the signals that a pass brings back, about
_HELD_OUT_SHARE = 1 / 8  # at most
_HELD_OUT_NODES = 150_000  # at most
_FEWEST_CROPS = 16  # to sample, and to score: on average, and if there are as many
_SCORED_NODES = 40_000  # fewer held-out nodes than this are scored under several shifts
_MOST_SCORED_SHIFTS = 8
_EPOCHS = 4  # nodes learned from in an update, for each node of the collection
_MOST_NODES_IN_AN_UPDATE = 2**21
_LARGEST_STEP_SIZE = 0.008
_STEP_SIZE_OF_ONE_STEP = 0.16  # over the root of an update's steps, as a longer one can afford less noise
_SMALL_GAINS_TO_CONVERGE = 4
_WORST_VARIANCE_RATIO = 2.0  # of the draws and the data, before a fit warns
_LEAST_NOISE = 1e-3  # of the finest details' deviation: floats too are dequantised, as they may have flat parts


class Descent(NamedTuple):
    """The search, with Adam's own state.

    `small_gains` counts the passes in a row that gained under the tolerance. `log_variance_miss` is the logarithm of
    the draws' variance over the data's, at the level where targeting left them furthest apart.
    """

    trial: NDArray
    best: NDArray
    value: float
    converged: bool
    stuck: bool
    small_gains: int
    step_size: float
    momentum: NDArray
    power: NDArray
    steps: int
    log_variance_miss: float = 0.0

    @property
    def has_settled(self) -> bool:
        return self.small_gains >= _SMALL_GAINS_TO_CONVERGE

    def after_scoring(self, value: float, tolerance: float) -> "Descent":
        """The search once its trial is known to have this value."""
        gain = self.value - value
        search = self._replace(best=self.trial, value=value) if gain > 0 else self
        if gain >= tolerance:
            return search._replace(small_gains=0)
        return search._replace(small_gains=self.small_gains + 1, step_size=self.step_size / 2)

    def restarted(self) -> "Descent":
        return self._replace(trial=self.best, value=math.inf, converged=False, stuck=False, small_gains=0)


@dataclass(frozen=True)
class _Plan:
    """What every pass does with a signal. The noise is in the model's unit."""

    levels: int
    held_out_share: float
    scored_shifts: int
    samples: int
    least_noise: float

    def chance_to_sample(self, size: int) -> float:
        """That a pass brings back a crop of this size."""
        return max(_SAMPLE_SIZE, _FEWEST_CROPS * size) / self.samples

    def share_to_hold_out(self, size: int, rng: np.random.Generator) -> float:
        """For a crop of this size. In a large collection most crops have none, which saves scoring them."""
        chance = max(self.held_out_share / _HELD_OUT_SHARE, _FEWEST_CROPS * size / self.samples)
        return self.held_out_share / min(chance, 1) if rng.random() < chance else 0.0


class ConditionalLearner(Learner[Descent]):
    """Stochastic gradient ascent on the exact likelihood, stopped by the score of held-out nodes.

    Its sums are "nats" and "nodes" of those, and a sample of crops.
    """

    tolerance = 1e-3
    warms_up = False
    lists_values = False
    scored_on = "held-out parts of these signals"

    def __init__(self, model: ConditionalCascade, data: LevelSummary, fixed: Collection[str]) -> None:
        self._nodes = int(data.counts.sum())
        if self._nodes < _FEWEST_NODES:
            raise ValueError(
                f"signals must have at least {_FEWEST_NODES} nodes in all to fit {model.label}, got {self._nodes}; "
                "use more or larger ones, or 'cascade', which has few parameters"
            )
        self._d = data.second_moments.shape[-1]
        self._calls = math.ceil(min(_EPOCHS * self._nodes, _MOST_NODES_IN_AN_UPDATE) / (BATCH * STEPS_IN_A_CALL))
        self._start = model.initialised(data)
        self._fixed = {name for name in self._start.parameters() if {name, name.split(".")[0]} & set(fixed)}
        self._fits_whitening = model.whitening is None and "whitening" not in fixed
        self._targets_variance = model.variance_targeting and "network.log_spread" not in self._fixed
        if model.whitening is not None:
            self._fixed |= {name for name in model.parameters() if name.startswith("whitening.")}

        held_out_share = min(_HELD_OUT_SHARE, _HELD_OUT_NODES / self._nodes)
        finest_deviation = math.sqrt(np.trace(data.second_moments[-1]) / self._d)
        self._plan = _Plan(
            levels=len(data.counts),
            held_out_share=held_out_share,
            scored_shifts=min(math.ceil(_SCORED_NODES / (held_out_share * self._nodes)), _MOST_SCORED_SHIFTS),
            samples=self._nodes * self._d,
            least_noise=_LEAST_NOISE * finest_deviation * data.unit / self._start.unit,
        )

    def first_search(self) -> Descent:
        point = _point(self._start, passes=0)
        zeros = np.zeros(len(self._is_free), np.float32)
        step_size = min(_LARGEST_STEP_SIZE, _STEP_SIZE_OF_ONE_STEP / math.sqrt(self._calls * STEPS_IN_A_CALL))
        return Descent(point, point, math.inf, False, False, 0, step_size, zeros, zeros, 0)

    def model(self, point: NDArray) -> ConditionalCascade:
        arrays, structure = jax.tree.flatten(self._start)
        *parts, _ = np.split(point.astype(np.float32), np.cumsum([array.size for array in arrays]))
        return jax.tree.unflatten(structure, map(np.reshape, parts, map(np.shape, arrays)))

    def e_step(self, point: NDArray) -> EStep:
        return functools.partial(_score_and_sample, self.model(point), self._plan, _passes(point))

    def update(self, search: Descent, sums: Sums | None, tolerance: float) -> Descent:
        return self.update_with_progress(search, sums, tolerance, progress=iter)

    def update_with_progress(self, search: Descent, sums: Sums | None, tolerance: float, progress: Progress) -> Descent:
        assert sums is not None  # every point is a model
        passes = _passes(search.trial)
        value = float(sums["nats"] / sums["nodes"]) if sums["nodes"] else math.nan
        if not math.isfinite(value):
            return search._replace(stuck=True)
        if search.has_settled:  # so the trial is the best model with its variance targeted
            return search._replace(best=search.trial, value=value, converged=True)

        if self._fits_whitening and passes == 1:  # the steps need the least squares, even if those gain nothing alone
            search = search._replace(best=search.trial, value=value)
        else:
            search = search.after_scoring(value, tolerance)
        if search.has_settled and not self._targets_variance:
            return search._replace(converged=True)
        return self._with_next_trial(search, sums, passes, progress)

    def _with_next_trial(self, search: Descent, sums: Sums, passes: int, progress: Progress) -> Descent:
        """Go on from the best model, with the sample that this pass brought back."""
        model = self.model(search.best)
        network, whitening = model.fitted_parts(self._d)
        crops = [crop for crop in unpacked(sums) if min(crop.values.shape) > 1 and not crop.held_out.all()]
        if not crops:
            return search._replace(stuck=True)
        rng = np.random.default_rng(passes)
        if self._fits_whitening and passes == 0:
            model = with_fields(model, whitening=fitted_whitening(crops, whitening, model.flips, rng))
            return search._replace(trial=_point(model, passes + 1))
        if search.has_settled:
            network, miss = with_targeted_variance(network, whitening, crops, progress)
            model = with_fields(model, network=network)
            return search._replace(trial=_point(model, passes + 1), log_variance_miss=miss)

        examples = training_examples(crops, whitening, self._plan.levels, model.flips, rng)
        calls = range(self._calls)
        weights = len(self._is_free)
        adam = Adam(search.best[:weights], search.momentum, search.power, np.asarray(search.steps))
        adam = descend(adam, network, self._is_free, search.step_size, examples, calls, progress(calls), rng)
        trial = np.concatenate([adam.weights, search.best[weights:-1], [passes + 1]])
        if not np.isfinite(trial).all():
            return search._replace(stuck=True)
        return search._replace(
            trial=trial, momentum=np.asarray(adam.momentum), power=np.asarray(adam.power), steps=int(adam.steps)
        )

    def why_stuck(self, search: Descent) -> str:
        return (
            "its steps found no nodes to learn from, or overflowed; look for signals that are tiny or hold wild values"
        )

    def doubt(self, search: Descent) -> str | None:
        if abs(search.log_variance_miss) < math.log(_WORST_VARIANCE_RATIO):
            return None
        return (
            f"at one scale the fitted model's draws have about {math.exp(search.log_variance_miss):.2g} times the "
            "signals' variance, as happens with few data, or with signals that are periodic or nearly free of chance; "
            "its scores hold, but check its draws with goodness_of_fit, or draw from 'cascade'"
        )

    def unknown_errors(self, point: NDArray) -> StandardErrors:
        errors: StandardErrors = {}
        for name, array in self._start.parameters().items():
            errors[name] = np.full(np.asarray(array).shape, 0.0 if name in self._fixed else np.nan)
        return errors

    @functools.cached_property
    def _is_free(self) -> NDArray[np.bool_]:
        """For each of the network's weights."""
        network, _ = self._start.fitted_parts(self._d)
        by_array = [np.full(array.size, f"network.{name}" not in self._fixed) for name, array in vars(network).items()]
        return np.concatenate(by_array)


def _point(model: ConditionalCascade, passes: int) -> NDArray:
    return np.concatenate([*jax.tree.leaves(model), [passes]], axis=None, dtype=float)


def _passes(point: NDArray) -> int:
    return round(point[-1])


def _score_and_sample(model: ConditionalCascade, plan: _Plan, passes: int, signals: Sequence[Coefficients]) -> Sums:
    """The score of the signals' held-out nodes, which are the same in every pass, and crops that are not."""
    d = signals[0].d
    network, whitening = model.fitted_parts(d)
    scored: list[Examples] = []
    crops = []
    keys = []
    for y in signals:
        key = _key_of(y)
        same_rng = np.random.default_rng([key])
        fresh_rng = np.random.default_rng([key, passes + 1])
        noise = max(math.sqrt(y.noise[-1, 0, 0]) * y.unit / model.unit, plan.least_noise)
        for piece in pieces_of(signal_of(y, model.unit), plan.levels):
            crop = Crop.with_tiles_held_out(piece, plan.share_to_hold_out(piece.size, same_rng), same_rng)
            for _ in range(plan.scored_shifts if crop.held_out.any() else 0):
                scored += held_out_examples(crop.dequantised(noise, same_rng), whitening, plan.levels, same_rng)
            if fresh_rng.random() < plan.chance_to_sample(piece.size):
                crops.append(crop.dequantised(noise, fresh_rng))
                keys.append(key)

    nodes = sum(len(examples.r) for examples in scored)
    nats = -total_log_density(network, Examples.joined(scored)) if scored else 0.0
    nats -= nodes * d * math.log(signals[0].unit / model.unit)
    return {"nats": np.array(nats), "nodes": np.array(nodes), **packed(crops, keys, AXES[d])}


def _key_of(y: Coefficients) -> int:
    """A seed from a signal's own values. In the collection's unit and in float32, it is the same in any unit."""
    return int(np.float32(np.sum(y.values**2)).view(np.uint32))
