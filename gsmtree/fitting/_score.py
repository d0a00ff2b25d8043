"""How well a model predicts signals, in bits per sample.

A basis that keeps volume splits a signal into detail coefficients y and a low-pass rest, which is taken as white and
Gaussian. Both are held divided by the collection's unit, so

    -log p(signal) = -log p(y) - log p(rest) + samples * log(unit)
"""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import NamedTuple, Self

import numpy as np

from gsmtree.fitting._arguments import check_arguments
from gsmtree.fitting._collection import Member, gather
from gsmtree.fitting._passes import Task, split_into_tasks
from gsmtree.fitting._preprocessing import Preprocessing
from gsmtree.fitting._sources import Signals
from gsmtree.fitting._workers import open_workers
from gsmtree.inference import as_method
from gsmtree.models import Model
from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients


class Score(float):
    """Bits per sample, as a float that also says what kind of figure it is. Lower is better.

    Parameters
    ----------
    bits
        The float's own value.

    Attributes
    ----------
    exact
        False if the figure is an upper bound on the model's true cost.
    held_out
        False if the model left parameters unset, so that they were estimated from the very signals being scored.
    signals, samples
        How many were scored.
    method
        The name of the method that computed the likelihood, such as "grid", "variational", "em" or "histogram".
    model, transform
        The model's `label` and the transform's `repr`. They are texts, so that any score can be pickled or logged. The
        transform is None for `Coefficients`; otherwise it was taken as periodic and without shifts, as `score` says.
    """

    exact: bool
    held_out: bool
    signals: int
    samples: int
    method: str | None
    model: str | None
    transform: str | None

    def __new__(
        cls,
        bits: float,
        exact: bool = False,
        held_out: bool = True,
        signals: int = 0,
        samples: int = 0,
        *,
        method: str | None = None,
        model: str | None = None,
        transform: str | None = None,
    ) -> Self:
        score = super().__new__(cls, bits)
        score.exact = exact
        score.held_out = held_out
        score.signals = signals
        score.samples = samples
        score.method = method
        score.model = model
        score.transform = transform
        return score

    def __repr__(self) -> str:
        kind = "exact" if self.exact else "an upper bound"
        notes = [kind, f"{self.signals} signals", f"{self.samples} samples"]
        if not self.held_out:
            notes.append("with parameters estimated from them")
        return f"{self:.4f} bits per sample ({', '.join(notes)})"


def score(
    signals: Signals,
    model: Model | str,
    *,
    transform: Transform | str | None = None,
    sigma: float | None = 0.0,
    channel_axis: int | None = None,
    progress: bool | None = None,
) -> Score:
    """-log2 of the model's density of the signals, for each sample, in the signals' own units.

    For whole-numbered data that is about the length of a lossless code. Each signal is cut to the largest central part
    that the transform tiles exactly, and taken as periodic there.

    Parameters
    ----------
    signals, transform, sigma, channel_axis, progress
        As for `fit`.
    model
        A model or its name. A fitted one is taken in the units of its own signals, so these must be in the same.

    Returns
    -------
    Score
        Bits per sample, as a float that also says whether it is exact and held out, and what made it.

    Raises
    ------
    ValueError
        If the transform is redundant, since the density of its coefficients is then no density of the signal.
    """
    prior, basis, sigma = check_arguments(model, transform, sigma)
    basis.basis_for((2,))  # this refuses a redundant transform before any file is read

    with open_workers(progress=progress) as workers:
        members = gather(signals, workers, channel_axis=channel_axis, model=prior)
        preprocessing = Preprocessing.of(members, basis, sigma)
        if preprocessing.unit == 0:  # flat signals have a score too
            preprocessing = dataclasses.replace(preprocessing, unit=1.0)

        tasks = split_into_tasks(members, [member.size for member in members])
        by_task = workers.map(functools.partial(_cost_of_task, preprocessing, prior), tasks, "scoring")
        cost = functools.reduce(_Cost.plus, by_task)

    has_parameters = all(value is not None for value in prior.parameters().values())
    has_law_of_rest = members[0].is_on_tree or prior.lowpass is not None
    return Score(
        bits=cost.nats / cost.samples / math.log(2),
        exact=all(as_method(name, prior).exact for name in cost.methods),
        held_out=has_parameters and has_law_of_rest,
        signals=len(members),
        samples=cost.samples,
        method=" and ".join(sorted(cost.methods)),
        model=prior.label,
        transform=None if preprocessing.transform is None else repr(preprocessing.transform),
    )


class _Cost(NamedTuple):
    """-log p of some signals, their number of samples, and the names of the methods that computed it."""

    nats: float
    samples: int
    methods: frozenset[str]

    def plus(self, other: _Cost) -> _Cost:
        return _Cost(self.nats + other.nats, self.samples + other.samples, self.methods | other.methods)


def _cost_of_task(preprocessing: Preprocessing, model: Model, task: Task) -> _Cost:
    costs = [_cost_of_member(preprocessing, model, member) for member in task]
    return functools.reduce(_Cost.plus, costs)


def _cost_of_member(preprocessing: Preprocessing, model: Model, member: Member) -> _Cost:
    if preprocessing.transform is None:
        y = preprocessing.coefficients(member).without_padding()
        nats_of_rest = 0.0
    else:
        signal = member.load()
        basis, window = preprocessing.transform.basis_for(signal.shape)
        sigma = preprocessing.sigma_of(signal)
        y = preprocessing.transformed(signal[window], sigma, basis)
        nats_of_rest = _nats_of_rest(model, y, basis, sigma)

    method = model.default_method(y.d)
    nats_of_details = -as_method(method, model).log_likelihood(model, y)

    samples = int(y.values.size + y.rest.size)
    nats = nats_of_details + nats_of_rest + samples * math.log(y.unit)
    return _Cost(nats, samples, frozenset([method]))


def _nats_of_rest(model: Model, y: Coefficients, basis: Transform, sigma: float) -> float:
    """-log p(rest), under the model's law of the local mean, or else under the rest's own mean and deviation."""
    if model.lowpass is None:
        mean = y.rest.mean()
        std = y.rest.std()
    else:
        mean, std = np.multiply(model.lowpass, basis.rest_gain(y) / y.unit)

    variance = std**2 + (sigma / y.unit) ** 2
    return float(np.sum(np.log(2 * np.pi * variance) + (y.rest - mean) ** 2 / variance) / 2)
