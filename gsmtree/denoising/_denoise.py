"""Denoise a signal, or infer its whole posterior."""

import warnings
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gsmtree import models
from gsmtree._checks import whole_number
from gsmtree.denoising._estimate import Estimate
from gsmtree.denoising._filled import FilledEstimate
from gsmtree.denoising._gaussian import GaussianEstimate, Method
from gsmtree.denoising._photons import PhotonEstimate
from gsmtree.denoising._posterior import Posterior
from gsmtree.denoising._set_aside import SetAsideEstimate
from gsmtree.denoising._tiles import DEFAULT_SIDE, SMALLEST_SIDE
from gsmtree.inference import Report, Solver, as_solver, warn_unconverged
from gsmtree.models import Model, SubstitutionWarning
from gsmtree.signals import (
    AmbiguousInputWarning,
    Correlated,
    MissingDataWarning,
    Poisson,
    Signal,
    absurd_values,
    as_noise,
    layout_doubt,
    sigma_by_channel,
)
from gsmtree.transforms import Blocks, Transform, first_transform


def denoise(
    y: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    model: Model | str | None = None,
    transform: Transform | str | None = None,
    channel_axis: int | None = None,
    solver: Solver | str | None = None,
    noise: Poisson | Correlated | str | None = None,
    tile: int = DEFAULT_SIDE,
) -> NDArray:
    """Estimate the clean signal from a noisy one.

    Parameters
    ----------
    y
        A 1-D or 2-D array of any real dtype, plus channels. Nothing is rescaled or clipped. NaN and masked samples are
        missing, and are filled.
    sigma
        The noise's standard deviation in the units of `y`, or one for each channel. None estimates it.
    model
        A model, or a name from `models.available()`. None is the best general one: "block-tree" for an image and "hmt"
        for a 1-D signal; or "cascade", if the transform or solver that is given does not suit the block tree.
    transform
        A transform or its name. By default, the one that the model was fitted with or prefers.
    channel_axis
        The axis that holds channels, if one does.
    solver
        A solver or its name. By default, the one that the model prefers.
    noise
        White and Gaussian by default; or "poisson", `Poisson(gain, offset)` or `Correlated(spectrum)`.
    tile
        A signal of more than tile^2 samples is denoised in overlapping tiles of that size, to bound the memory.

    Returns
    -------
    An array shaped like `y`: float64 if `y` is, and float32 otherwise.

    Warns
    -----
    ConvergenceWarning
        If the solver ran out of steps.
    MissingDataWarning
        If samples were filled.
    AmbiguousInputWarning
        If the shape most likely means something else, or some values most likely stand for no data.
    SubstitutionWarning
        If the model that was named does not suit the signal, and another ran.
    """
    return _posterior(Signal.of(y, channel_axis), sigma, model, transform, solver, noise, tile).mean


def infer(
    y: ArrayLike,
    sigma: ArrayLike | None = None,
    *,
    model: Model | str | None = None,
    transform: Transform | str | None = None,
    channel_axis: int | None = None,
    solver: Solver | str | None = None,
    noise: Poisson | Correlated | str | None = None,
    tile: int = DEFAULT_SIDE,
) -> Posterior:
    """The posterior of the clean signal: its mean, error bars and draws. The arguments are those of `denoise`.

    Examples
    --------
    >>> post = infer(np.random.default_rng(0).standard_normal(500), sigma=1.0)
    >>> post.converged, post.std.shape, post.sample(3).shape
    (True, (500,), (3, 500))
    """
    return _posterior(Signal.of(y, channel_axis), sigma, model, transform, solver, noise, tile)


def _posterior(
    signal: Signal,
    sigma: ArrayLike | None,
    model: Model | str | None,
    transform: Transform | str | None,
    solver: Solver | str | None,
    noise: Poisson | Correlated | str | None,
    tile: int,
) -> Posterior:
    """Every argument is checked before anything is compiled."""
    kind = as_noise(noise)
    asked = models.get(_default_model(transform, solver) if model is None else model)
    _check_describes_a_clean_signal(asked)
    prior = asked.for_shape(signal.channels.shape[1:])
    method = Method(
        model=prior,
        transform=first_transform(transform, prior.transform, prior.default_transform(signal.ndim)),
        solver=as_solver(prior.default_solver if solver is None else solver),
        colour=kind if isinstance(kind, Correlated) else None,
        tile=whole_number("tile", tile, SMALLEST_SIDE),
    )
    method.solver.check(prior)
    if sigma is None and isinstance(kind, Poisson):
        sigma = 0.0  # it is then the read noise, which is not estimated
    levels = sigma_by_channel(signal, sigma, method.colour)
    clean = None if prior.reference is None else signal.other(prior.reference, "clean")

    if doubt := layout_doubt(signal):
        warnings.warn(doubt, AmbiguousInputWarning, stacklevel=3)
    if model is not None and prior.label != asked.label:
        message = (
            f"{asked.label} cannot denoise a signal of shape {signal.sides}, so {prior.label} was used instead; "
            "name another model, or leave it out to get the default"
        )
        warnings.warn(message, SubstitutionWarning, stacklevel=3)

    absurd = _absurd_samples(signal.channels, levels + kind.gain if isinstance(kind, Poisson) else levels)
    if absurd is None:
        estimate = _estimate(method, signal.channels, levels, kind, clean)
    else:
        message = (
            f"{np.count_nonzero(absurd)} of {absurd.size} samples, such as {signal.channels[absurd][0]:g}, lie so far "
            "from all others that they were taken for no data, and left as they are; make them NaN to fill them"
        )
        warnings.warn(message, AmbiguousInputWarning, stacklevel=3)
        others = _estimate(method, np.where(absurd, np.nan, signal.channels), levels, kind, clean)
        estimate = SetAsideEstimate(others, signal.channels, absurd)

    sigma_used = float(levels[0]) if len(set(levels)) == 1 else levels
    posterior = Posterior(sigma_used, signal, estimate, prior, method.transform, method.solver)
    if missing := signal.missing:
        warnings.warn(f"filled {missing} missing of {signal.channels.size} samples", MissingDataWarning, stacklevel=3)
    if not posterior.converged:
        warn_unconverged(method.solver, stacklevel=3, cause=Report.of_parts(posterior.reports).cause)
    return posterior


def _default_model(transform: Transform | str | None, solver: Solver | str | None) -> str:
    """The block tree, which names its own stand-in for a 1-D signal; unless the other arguments rule it out."""
    transform_suits = isinstance(first_transform(transform, "blocks"), Blocks)
    solver_suits = solver is None or as_solver(solver).needs is models.DiscreteStates
    return "block-tree" if transform_suits and solver_suits else "cascade"


def _check_describes_a_clean_signal(model: Model) -> None:
    if model.holds_noise:
        raise TypeError(
            f"model must be a prior on a clean signal to denoise with, got {model.label}, which describes the data "
            "themselves and has no place for sigma; put the data on a tree and call "
            "inference.Newton().solve(model, Coefficients(tree, y)), or for photon counts pass noise='poisson'"
        )


def _absurd_samples(channels: NDArray[np.float64], sigma: NDArray[np.float64]) -> NDArray[np.bool_] | None:
    """Where the absurd values are, or None if there are none. A channel without noise is not changed, so has none."""
    values = [absurd_values(channel, level) if level else () for channel, level in zip(channels, sigma, strict=True)]
    if not any(map(len, values)):
        return None
    return np.stack([np.isin(channel, absurd) for channel, absurd in zip(channels, values, strict=True)])


def _estimate(
    method: Method,
    channels: NDArray[np.float64],
    sigma: NDArray[np.float64],
    kind: Poisson | Correlated | None,
    clean: NDArray[np.float64] | None,
) -> Estimate:
    """The estimate of channels that may have gaps, under any kind of noise."""
    estimator = FilledEstimate if np.isnan(channels).any() else GaussianEstimate
    if not isinstance(kind, Poisson):
        return estimator(method, channels, sigma, clean)
    read_noise = sigma.reshape(-1, *[1] * (channels.ndim - 1))
    if clean is not None:
        clean = kind.stabilised(clean, read_noise)
    stabilised = estimator(method, kind.stabilised(channels, read_noise), np.ones(len(sigma)), clean)
    return PhotonEstimate(stabilised, partial(kind.restored, sigma=read_noise))
