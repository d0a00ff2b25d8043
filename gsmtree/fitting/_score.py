"""How well a model predicts signals, in bits per sample.

A basis that keeps volume splits a signal into detail coefficients y and a low-pass rest, whose model is in `_rest`.
Both are held divided by the collection's unit, so

    -log p(signal) = -log p(y) - log p(rest | y) + samples * log(unit)

A model that `depends_on_rest` takes the two in the other order, as p(rest) p(y | rest).
"""

from __future__ import annotations

import dataclasses
import functools
import math
import warnings
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._arguments import check_arguments
from gsmtree.fitting._collection import Member, gather
from gsmtree.fitting._passes import Task, split_into_tasks
from gsmtree.fitting._preprocessing import Preprocessing
from gsmtree.fitting._rest import nats_of_rest
from gsmtree.fitting._sources import Signals
from gsmtree.fitting._workers import open_workers
from gsmtree.inference import as_method
from gsmtree.models import Model
from gsmtree.transforms import Transform, Wavelet

# Each kind of figure in words, from the most certain to the least.
_KINDS = {"exact": "exact", "bound": "an upper bound", "estimate": "an estimate"}


class Score(float):
    """Bits per sample, as a float that also says what kind of figure it is. Lower is better.

    Parameters
    ----------
    bits
        The float's own value.

    Attributes
    ----------
    kind
        "exact" for the model's true cost, "bound" for an upper bound on it, or "estimate" for that of EP.
    exact
        Whether the kind is "exact".
    stderr
        The standard error over signals, in bits per sample, if they are independent. None if there is only one.
    held_out
        False if the model left parameters unset, so that they were estimated from the very signals being scored.
    signals, samples
        How many were scored.
    method
        The name of the method that computed the likelihood, such as "grid", "variational", "em" or "histogram".
    model, transform
        The model's `label` and the transform's `repr`. They are texts, so that any score can be pickled or logged. The
        transform is None for `Coefficients`; otherwise it was taken as a basis, in the way that `score` says.
    """

    kind: str
    exact: bool
    stderr: float | None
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
        kind: str | None = None,
        stderr: float | None = None,
    ) -> Self:
        score = super().__new__(cls, bits)
        score.kind = kind or ("exact" if exact else "bound")
        score.exact = score.kind == "exact"
        score.stderr = stderr
        score.held_out = held_out
        score.signals = signals
        score.samples = samples
        score.method = method
        score.model = model
        score.transform = transform
        return score

    def __repr__(self) -> str:
        notes = [_KINDS[self.kind], f"{self.signals} signals", f"{self.samples} samples"]
        if self.stderr is not None:
            notes.append(f"standard error {self.stderr:.2g}")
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
    method: str | None = None,
    progress: bool | None = None,
) -> Score:
    """-log2 of the model's density of the signals, for each sample, in the signals' own units.

    For whole-numbered data that is about the length of a lossless code. Each signal is cut to the largest part that the
    transform tiles exactly. An orthogonal wavelet is taken on the interval, as in `fit`, unless it is periodic.

    Parameters
    ----------
    signals, transform, sigma, channel_axis, progress
        As for `fit`.
    model
        A model or its name. A fitted one is taken in the units of its own signals, so these must be in the same.
    method
        How to compute the likelihood, named as for `fit`, and with the same default. It decides the score's `kind`.

    Returns
    -------
    Score
        Bits per sample, as a float that also says its standard error, its kind, and what made it.

    Raises
    ------
    ValueError
        If the transform is redundant, since the density of its coefficients is then no density of the signal.
    """
    prior, basis, sigma = check_arguments(model, transform, sigma)
    basis.basis_for((2,))  # this refuses a redundant transform before any file is read
    if method is not None:
        as_method(method, prior)  # and this an unknown method

    with open_workers(progress=progress) as workers:
        members = gather(signals, workers, channel_axis=channel_axis, model=prior)
        if members[0].is_on_tree:
            prior.check_setting(None)
        preprocessing = Preprocessing.of(members, basis, sigma)
        if preprocessing.unit == 0:  # flat signals have a score too
            preprocessing = dataclasses.replace(preprocessing, unit=1.0)

        tasks = split_into_tasks(members, [member.size for member in members])
        by_task = workers.map(functools.partial(_cost_of_task, preprocessing, prior, method), tasks, "scoring")
        costs = [cost for task_costs in by_task for cost in task_costs]

    if preprocessing.transform is not None:
        _warn_of_a_jump(preprocessing.transform)
    bits = np.array([cost.nats for cost in costs]) / math.log(2)
    samples = np.array([cost.samples for cost in costs])
    methods = sorted({cost.method for cost in costs})
    kinds = [as_method(name, prior).kind for name in methods]
    has_parameters = all(value is not None for value in prior.parameters().values())
    has_law_of_rest = members[0].is_on_tree or prior.lowpass is not None
    return Score(
        bits=bits.sum() / samples.sum(),
        kind=max(kinds, key=list(_KINDS).index),
        stderr=_error_of_ratio(bits, samples),
        held_out=has_parameters and has_law_of_rest,
        signals=len(members),
        samples=int(samples.sum()),
        method=" and ".join(methods),
        model=prior.label,
        transform=None if preprocessing.transform is None else repr(preprocessing.transform),
    )


class _Cost(NamedTuple):
    """-log p of a signal, its number of samples, and the name of the method that computed it."""

    nats: float
    samples: int
    method: str


def _cost_of_task(preprocessing: Preprocessing, model: Model, method: str | None, task: Task) -> list[_Cost]:
    return [_cost_of_member(preprocessing, model, method, member) for member in task]


def _cost_of_member(preprocessing: Preprocessing, model: Model, method: str | None, member: Member) -> _Cost:
    if preprocessing.transform is None:
        y = preprocessing.coefficients(member).without_padding()
        nats = 0.0
    else:
        signal = member.load()
        basis, window = preprocessing.transform.basis_for(signal.shape)
        sigma = preprocessing.sigma_of(signal)
        y = preprocessing.transformed(signal[window], sigma, basis)
        nats = nats_of_rest(model.lowpass, y, basis, sigma / y.unit, is_first=model.depends_on_rest)

    if method is None:
        method = model.default_method(y.d)
    nats -= as_method(method, model).log_likelihood(model, y)

    samples = int(y.values.size + y.rest.size)
    return _Cost(nats + samples * math.log(y.unit), samples, method)


def _error_of_ratio(bits: NDArray, samples: NDArray) -> float | None:
    """The standard error of sum(bits) / sum(samples) over independent signals, by the delta method."""
    if len(bits) < 2:
        return None
    residuals = bits - samples * bits.sum() / samples.sum()
    return float(residuals.std(ddof=1) * math.sqrt(len(bits)) / samples.sum())


def _warn_of_a_jump(transform: Transform) -> None:
    """Warn if a wavelet that was not asked to be periodic has no other basis."""
    wavelet = transform.unshifted()
    basis, _ = transform.basis_for((2,))
    if isinstance(wavelet, Wavelet) and isinstance(basis, Wavelet) and wavelet.boundary != basis.boundary == "periodic":
        message = (
            f"{wavelet.name!r} is not orthogonal, so it is scored as periodic, and pays for any jump from a signal's "
            "end to its start; fit and score on an orthogonal wavelet such as 'sym4', or with boundary='periodic'"
        )
        warnings.warn(message, stacklevel=3)
