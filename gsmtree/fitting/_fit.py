"""Fit a model to a collection of signals."""

from __future__ import annotations

import math
import os
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree import models
from gsmtree._checks import noise_level, one_of, whole_number
from gsmtree.fitting._arguments import check_arguments
from gsmtree.fitting._checkpoint import Checkpoint, prepare_folder
from gsmtree.fitting._collection import Member, gather
from gsmtree.fitting._former_fits import Choices, as_begun
from gsmtree.fitting._identity import Identity, Setting
from gsmtree.fitting._noise import SharedNoise, checked_noise
from gsmtree.fitting._preprocessing import Preprocessing
from gsmtree.fitting._result import Fit
from gsmtree.fitting._run import Run
from gsmtree.fitting._sources import Signals
from gsmtree.fitting._state import State
from gsmtree.fitting._summary import summarise
from gsmtree.fitting._workers import open_workers
from gsmtree.inference import ConvergenceWarning, as_method
from gsmtree.models import Model
from gsmtree.signals import Noise
from gsmtree.transforms import Transform

if TYPE_CHECKING:
    from distributed import Client

_LEAST_SHARE = 0.6  # of the samples; a signal at its default depth keeps 64% or more


def fit(
    signals: Signals,
    model: Model | str | None = None,
    *,
    transform: Transform | str | None = None,
    sigma: float | None = 0.0,
    noise: Noise | str | None = None,
    channel_axis: int | None = None,
    fixed: Collection[str] | str = (),
    method: str | None = None,
    tolerance: float | None = None,
    max_passes: int = 100,
    stderr: bool = False,
    checkpoint: str | os.PathLike | None = None,
    workers: int | None = None,
    client: Client | str | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model's parameters by EM.

    Parameters
    ----------
    signals
        A folder, a file, an array, or a list or dict of those, all 1-D or all 2-D and of any sizes; or
        `Coefficients`. A 2-D array is one image, and a 3-D array a stack of them. Files are streamed, and one that
        cannot be read is skipped with a warning. Values are taken as they are, so all must be in one unit.
        A value that can only stand for no data, such as -9999 or 1e30, is left out as a gap is, with a warning.
    model
        Where to start, and what form to fit: a parameter that is given as a number, a matrix or by level stays so.
    transform
        By default the model's own, or else an orthogonal wavelet, under which the fit is a true likelihood's. It is
        taken on the interval, as `score` takes it, so a signal's last samples are left out if they fill no whole tree.
    sigma
        The noise in the signals: 0 if they are clean, or None to estimate it in each. Rounded values always count
        their rounding as noise. A model that `holds_noise` has no place for it, and warns unless it is 0.
    noise
        Noise that is not white and even, as for `denoise`. All the signals share it, and "auto" measures it in up to 16
        of them. `sigma` is the level of `Correlated` noise and the read noise of `Poisson`, and is otherwise left out.
        If it depends on brightness, the prior is that of the stabilised signal, which is what `denoise` needs.
    channel_axis
        The axis of each array and .npy file that holds channels. Each channel is then a signal; but of an image with
        three, the luma is taken, as it is of a colour file.
    fixed
        Names from `model.parameters()` to hold at their starting values; "h" stands for all of h's.
    method
        A cascade's E-step. "grid" is exact, and the default where it serves: on nodes of one entry, as in 1-D signals.
        Elsewhere the default is "ep", expectation propagation. "variational" takes half the time, and is biased.
        "laplace" is the original paper's, which is more so; it holds unset parameters
        at their estimates from the data's moments. Other models have one method each.
    tolerance
        Stop when two steps in a row gain under this many nats for each node: by default 1e-7, but 2e-7 times
        the number of free parameters for "ep", and 1e-2 for a block tree. A conditional cascade stops after four passes
        that gain under 1e-3.
    max_passes
        Stop unconverged after this many passes over the whole collection.
    stderr
        Compute `Fit.stderr` now, on the same workers, in place of when it is first asked for.
    checkpoint
        A folder for the fit's state. The same call then resumes a fit that was cut off.
    workers, client
        Run on this many new local processes, or on a Dask `Client` or a scheduler's address. Both need the `cluster`
        extra. The result is the same as without. A scheduler with no workers is waited for, with a warning.
    progress
        Whether to show progress bars; by default, on a terminal.

    Returns
    -------
    Fit
        The fitted model, whether the search converged, its history, and the method and transform that were used.

    Examples
    --------
    >>> import gsmtree as gt
    >>> draws = [gt.sample(gt.models.Cascade(mu=0.8), 4096, seed=seed) for seed in range(16)]
    >>> round(fit(draws, gt.models.Cascade(mu=0.3)).model.mu, 1)
    0.8
    """
    prior = models.get("cascade" if model is None else model)
    if checkpoint is not None:
        prepare_folder(checkpoint)
    prior, transform, method, is_former = as_begun(checkpoint, Choices(prior, transform, method))
    prior, basis, sigma = check_arguments(prior, transform, sigma)
    noise = checked_noise(noise, sigma)
    fixed = _fixed_names(fixed, prior, method)
    if tolerance is not None:
        tolerance = noise_level("tolerance", tolerance)
    max_passes = whole_number("max_passes", max_passes)

    with open_workers(workers, client, progress) as pool:
        # Two cheap passes come first: one checks the signals, and one measures their moments.
        members = gather(signals, pool, channel_axis=channel_axis)
        if members[0].is_on_tree:
            prior.check_setting(None)
        basis = basis.with_fixed_levels(_shape_with_most_levels(members))
        shared_noise = None if noise is None else SharedNoise.of(members, noise, sigma)
        preprocessing = Preprocessing.of(members, basis.with_fewer_shifts(), sigma, is_former, shared_noise)
        _check_signals_vary(preprocessing.unit)
        _warn_of_samples_left_out(members, preprocessing)
        summary = summarise(members, preprocessing, pool)

        d = summary.levels.noise.shape[1]
        if method is None:
            method = prior.default_method(d)
        learner = as_method(method, prior).learner(prior, summary.levels, fixed)
        if tolerance is None:
            tolerance = learner.tolerance
        run = Run(members, summary.nodes, preprocessing, learner)

        store = None
        if checkpoint is not None:
            options: dict[str, Setting] = {
                "sigma": sigma,
                "fixed": fixed,
                "method": method,
                "tolerance": tolerance,
                "precision": jax.enable_x64.value,
            }
            store = Checkpoint(checkpoint, Identity(run, pool, prior, summary.levels, options), is_former)

        state = run.search(pool, store, tolerance, max_passes)
        if not np.isfinite(state.search.value):
            raise ValueError("model gives these signals no finite likelihood at its starting values; start nearer")

        best = state.search.best
        remembered_transform = None if preprocessing.transform is None else basis
        result = Fit(
            model=learner.model(best).fitted_on(remembered_transform, summary.lowpass),
            converged=state.search.converged,
            history=_log_likelihoods(state.history, d, preprocessing.unit),
            signals=len(members),
            method=method,
            transform=preprocessing.transform,
            _run=run,
            _point=best,
            noise=None if shared_noise is None else shared_noise.noise,
        )
        if stderr and result.has_stderr:
            vars(result)["_errors"] = result._standard_errors(pool)  # where the cached property looks for it

    if not result.converged:
        _warn_unconverged(run, state)
    if doubt := learner.doubt(state.search):
        warnings.warn(doubt, stacklevel=2)
    return result


def _fixed_names(fixed: Collection[str] | str, model: Model, method: str | None) -> list[str]:
    """The sorted names of the parameters to hold: the caller's, and any that the method cannot fit."""
    names = sorted([fixed] if isinstance(fixed, str) else fixed)
    parameters = model.parameters()
    owners = {name.split(".")[0] for name in parameters}  # "h" for "h.a"
    for name in names:
        one_of("each name in fixed", name, owners.union(parameters))

    if method is not None and as_method(method, model).holds_unset:
        unset = {name for name, value in parameters.items() if value is None}
        return sorted(unset.union(names))
    return names


def _shape_with_most_levels(members: Sequence[Member]) -> tuple[int, ...]:
    """The shape whose shorter side is the longest."""
    return max((member.shape for member in members), key=min)


def _check_signals_vary(spread: float) -> None:
    if not 0 < spread < math.inf:
        raise ValueError(f"signals must vary, within float64's range, to be fitted; their spread is {spread}")


def _warn_of_samples_left_out(members: Sequence[Member], preprocessing: Preprocessing) -> None:
    if preprocessing.transform is None or preprocessing.keeps_borders:
        return
    kept = 0
    for shape, count in Counter(member.shape for member in members).items():
        _, window = preprocessing.transform.for_fitting(shape)
        kept += count * np.broadcast_to(0, shape)[window].size

    share = kept / sum(member.size for member in members)
    if share < _LEAST_SHARE:
        message = (
            f"only {share:.0%} of the samples fill whole trees of {preprocessing.transform!r}, and the others are "
            "left out; pass a transform with fewer levels"
        )
        warnings.warn(message, stacklevel=3)


def _log_likelihoods(objectives: Sequence[float], d: int, unit: float) -> NDArray[np.float64]:
    """From -log p for each node of the scaled signals, to log p for each coefficient in the signals' own units."""
    return -np.array(objectives) / d - math.log(unit)


def _warn_unconverged(run: Run, state: State) -> None:
    cause = "raise max_passes to go on"
    if state.search.stuck:
        cause = run.learner.why_stuck(state.search)
    message = f"the fit stopped unconverged after {state.passes} passes; {cause}"
    if names := run.learner.undetermined(state.search):
        message += f". The data leave {', '.join(names)} undetermined, at least in part: hold those with `fixed`"
    warnings.warn(message, ConvergenceWarning, stacklevel=3)
