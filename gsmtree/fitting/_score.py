"""How well a model predicts signals, in bits per sample."""

from __future__ import annotations

import functools
import math
from typing import Any, Self

import numpy as np

from gsmtree import models
from gsmtree._checks import noise_level
from gsmtree.fitting._collection import gather
from gsmtree.fitting._passes import Recipe, Task, split, typical_size
from gsmtree.fitting._workers import open_workers
from gsmtree.inference import log_likelihood_bound
from gsmtree.models import LatentGaussian, Model
from gsmtree.transforms import Transform, first_transform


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
    signals: Any,
    model: Model | str,
    *,
    transform: Transform | str | None = None,
    sigma: float | None = 0.0,
    progress: bool | None = None,
) -> Score:
    """-log2 of the model's density of the signals, for each sample, in the signals' own units.

    For whole-numbered data that is about the length of a lossless code. Each signal is cut to the largest central part
    that the transform tiles exactly, and taken as periodic there. The arguments are those of `fit`.

    Raises
    ------
    ValueError
        If the transform is redundant, since the density of its coefficients is then no density of the signal.
    """
    prior = models.get(model)
    if not isinstance(prior, LatentGaussian):
        raise TypeError(f"model must have a density to be scored, got {prior!r}")
    basis = first_transform(transform, prior.transform, prior.default_basis)
    basis.basis_for((2,))  # refuse a redundant one before any file is read
    sigma = None if sigma is None else noise_level("sigma", sigma, "; pass None to estimate it")
    with open_workers(progress=progress) as workers:
        members = gather(signals, workers)
        on_tree = members[0].is_on_tree
        recipe = Recipe(None if on_tree else basis, sigma, typical_size(members) or 1.0)
        tasks = split(members, [member.size for member in members])
        nats, samples = np.sum(list(workers.map(functools.partial(_cost, recipe, prior), tasks, "scoring")), axis=0)
    complete = all(value is not None for value in prior.parameters().values()) and (on_tree or bool(prior.lowpass))
    return Score(nats / samples / math.log(2), False, complete, len(members), int(samples))


def _cost(recipe: Recipe, model: LatentGaussian, task: Task) -> tuple[float, int]:
    """The nats and the samples of some signals."""
    nats, samples = 0.0, 0
    for member in task:
        if recipe.transform is None:
            y = recipe.coefficients(member).without_padding()
        else:
            signal = member.load()
            basis, window = recipe.transform.basis_for(signal.shape)
            noise = recipe.noise_of(signal) / recipe.unit
            y = basis.forward(signal[window] / recipe.unit, noise).replace(unit=recipe.unit)
            gain = basis.rest_gain(y)
            mean, std = np.multiply(model.lowpass, gain / y.unit) if model.lowpass else (y.rest.mean(), y.rest.std())
            variance = std**2 + noise**2
            nats += np.sum(np.log(2 * np.pi * variance) + (y.rest - mean) ** 2 / variance) / 2
        size = y.values.size + y.rest.size
        nats += size * math.log(y.unit) - log_likelihood_bound(model, y)
        samples += size
    return nats, samples
