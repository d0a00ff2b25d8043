"""How well a model predicts signals, in bits per sample."""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Self

import numpy as np

from gsmtree.fitting._collection import gather
from gsmtree.fitting._passes import Recipe, Task, checked, split
from gsmtree.fitting._sources import Signals
from gsmtree.fitting._workers import open_workers
from gsmtree.inference import as_method
from gsmtree.models import Model
from gsmtree.transforms import Transform


class Score(float):
    """Bits per sample, as a float that also says what kind of figure it is. Lower is better.

    Attributes
    ----------
    exact
        False if the figure is an upper bound on the model's true cost.
    held_out
        False if the model left parameters unset, so that they were estimated from the very signals being scored.
    signals, samples
        How many were scored.
    """

    exact: bool
    held_out: bool
    signals: int
    samples: int

    def __new__(
        cls, bits: float, exact: bool = False, held_out: bool = True, signals: int = 0, samples: int = 0
    ) -> Self:
        score = super().__new__(cls, bits)
        vars(score).update(exact=exact, held_out=held_out, signals=signals, samples=samples)
        return score

    def __repr__(self) -> str:
        notes = ["exact" if self.exact else "an upper bound", f"{self.signals} signals", f"{self.samples} samples"]
        notes += [] if self.held_out else ["with parameters estimated from them"]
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
        Bits per sample, as a float that also says whether it is exact and held out.

    Raises
    ------
    ValueError
        If the transform is redundant, since the density of its coefficients is then no density of the signal.
    """
    prior, basis, sigma = checked(model, transform, sigma)
    basis.basis_for((2,))  # refuse a redundant one before any file is read
    with open_workers(progress=progress) as workers:
        members = gather(signals, workers, channel_axis=channel_axis, model=prior)
        recipe = Recipe.of(members, basis, sigma)
        recipe = dataclasses.replace(recipe, unit=recipe.unit or 1.0)
        tasks = split(members, [member.size for member in members])
        costs = workers.map(functools.partial(_cost, recipe, prior), tasks, "scoring")
        nats, samples, bounds = np.sum(list(costs), axis=0)
    complete = all(value is not None for value in prior.parameters().values())
    held_out = complete and (members[0].is_on_tree or bool(prior.lowpass))
    return Score(nats / samples / math.log(2), not bounds, held_out, len(members), int(samples))


def _cost(recipe: Recipe, model: Model, task: Task) -> tuple[float, int, int]:
    """The nats and the samples of some signals, and for how many of them the nats are only a bound."""
    nats, samples, bounds = 0.0, 0, 0
    for member in task:
        if recipe.transform is None:
            y = recipe.coefficients(member).without_padding()
        else:
            signal = member.load()
            basis, window = recipe.transform.basis_for(signal.shape)
            y = recipe.analysed(signal[window], noise := recipe.noise_of(signal), basis)
            gain = basis.rest_gain(y)
            mean, std = np.multiply(model.lowpass, gain / y.unit) if model.lowpass else (y.rest.mean(), y.rest.std())
            variance = std**2 + (noise / y.unit) ** 2
            nats += np.sum(np.log(2 * np.pi * variance) + (y.rest - mean) ** 2 / variance) / 2
        size, method = y.values.size + y.rest.size, as_method(model.default_method(y.d), model)
        nats += size * math.log(y.unit) - method.log_likelihood(model, y)
        samples, bounds = samples + size, bounds + (not method.exact)
    return nats, samples, bounds
