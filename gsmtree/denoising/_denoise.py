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
from gsmtree.denoising._tiles import DEFAULT_SIDE, SMALLEST_SIDE
from gsmtree.inference import Solver, as_solver, warn_unconverged
from gsmtree.models import Model
from gsmtree.signals import Correlated, MissingDataWarning, Poisson, Signal, as_noise, sigma_by_channel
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


def _default_model(transform: object, solver: object) -> str:
    """The block tree, which names its own stand-in for a 1-D signal; unless the other arguments rule it out."""
    on_blocks = isinstance(first_transform(transform, "blocks"), Blocks)
    return (
        "block-tree"
        if on_blocks and (solver is None or as_solver(solver).needs is models.DiscreteStates)
        else "cascade"
    )


def _posterior(
    signal: Signal, sigma: object, model: object, transform: object, solver: object, noise: object, tile: int
) -> Posterior:
    """Every argument is checked before anything is compiled."""
    kind = as_noise(noise)
    prior = models.get(_default_model(transform, solver) if model is None else model)
    prior = prior.for_shape(signal.channels.shape[1:])
    method = Method(
        prior,
        first_transform(transform, prior.transform, prior.default_transform(signal.ndim)),
        as_solver(prior.default_solver if solver is None else solver),
        kind if isinstance(kind, Correlated) else None,
        whole_number("tile", tile, SMALLEST_SIDE),
    )
    method.solver.check(prior)
    levels = sigma_by_channel(signal, 0 if sigma is None and isinstance(kind, Poisson) else sigma, method.colour)
    clean = None if prior.reference is None else signal.other(prior.reference, "clean")

    estimator = FilledEstimate if (missing := signal.missing) else GaussianEstimate
    estimate: Estimate
    if isinstance(kind, Poisson):
        read_noise = levels.reshape(-1, *[1] * signal.ndim)
        clean = None if clean is None else kind.stabilised(clean, read_noise)
        stabilised = estimator(method, kind.stabilised(signal.channels, read_noise), np.ones(len(levels)), clean)
        estimate = PhotonEstimate(stabilised, partial(kind.restored, sigma=read_noise))
    else:
        estimate = estimator(method, signal.channels, levels, clean)

    sigma_used = float(levels[0]) if len(set(levels)) == 1 else levels
    posterior = Posterior(sigma_used, signal, estimate, prior, method.transform, method.solver)
    if missing:
        warnings.warn(f"filled {missing} missing of {signal.channels.size} samples", MissingDataWarning, stacklevel=3)
    if not posterior.converged:
        warn_unconverged(method.solver, stacklevel=3)
    return posterior
