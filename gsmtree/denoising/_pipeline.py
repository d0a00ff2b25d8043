"""What `denoise` and `infer` do: check the arguments, stack the estimate's layers, and warn."""

import dataclasses
import warnings

import numpy as np
from jaxtyping import Bool
from numpy.typing import ArrayLike

from gsmtree import models
from gsmtree._checks import one_of, whole_number
from gsmtree.denoising._chosen_noise import ChosenNoise, Request, chosen_noise
from gsmtree.denoising._estimate import EFFORTS, Channels, Estimate, Method
from gsmtree.denoising._layers import estimate_in_noise, estimate_of_counts
from gsmtree.denoising._posterior import Posterior
from gsmtree.denoising._set_aside import SetAsideEstimate
from gsmtree.denoising._sites import MosaicEstimate
from gsmtree.denoising._tiles import SMALLEST_TILE_SIDE
from gsmtree.inference import Report, Solver, as_solver, warn_unconverged
from gsmtree.models import Model, SubstitutionWarning
from gsmtree.signals import (
    AmbiguousInputWarning,
    Correlated,
    MissingDataWarning,
    Noise,
    NoiseWarning,
    Poisson,
    Signal,
    absurd_values,
    layout_doubt,
)
from gsmtree.signals._absurd import NEGLIGIBLE_SIGMA
from gsmtree.signals._mosaic import to_sites
from gsmtree.transforms import Blocks, Transform, first_transform

_Mask = Bool[np.ndarray, "channels *sides"]

# From a helper of `posterior_of`, past that and `denoise` or `infer`, to the user's own line.
_USERS_STACK_LEVEL = 4


def posterior_of(
    signal: Signal,
    sigma: ArrayLike | None,
    model: Model | str | None,
    transform: Transform | str | None,
    solver: Solver | str | None,
    noise: Noise | str | None,
    tile: int,
    effort: str,
) -> Posterior:
    """The result of `infer`. Every argument is checked before anything is compiled."""
    effort = one_of("effort", effort, EFFORTS)
    request = Request.of(signal, sigma, noise)
    requested = _requested_model(model, transform, solver)
    absurd = _absurd_samples(signal.channels, request)
    usable = signal
    if absurd is not None:
        usable = dataclasses.replace(signal, channels=np.where(absurd, np.nan, signal.channels))

    # A model that is given with its sigma is run on the samples as they lie, as it may describe just that.
    chosen = chosen_noise(usable, request, may_be_mosaic=model is None or sigma is None)
    method = _method_for(chosen, requested, transform, solver, tile, effort)
    clean = _clean_channels(signal, method.model)

    _warn_of_layout(signal)
    if model is not None:
        _warn_of_substitution(signal, requested, method.model)
    if absurd is not None:
        _warn_of_absurd_samples(signal, absurd)
    _warn_of_noise(chosen)

    estimate = _estimate(method, request, chosen, signal, clean)
    if absurd is not None:
        estimate = SetAsideEstimate(estimate, signal.channels, absurd)

    sigmas = chosen.sigmas.mean(keepdims=True) if chosen.noise.mosaic else chosen.sigmas
    sigma_used = float(sigmas[0]) if len(set(sigmas)) == 1 else sigmas
    posterior = Posterior(sigma_used, signal, estimate, method.model, method.transform, method.solver, chosen.noise)
    _warn_of_filled_samples(signal)
    _warn_if_unconverged(posterior)
    return posterior


def _requested_model(
    model: Model | str | None, transform: Transform | str | None, solver: Solver | str | None
) -> Model:
    """The model that the user gave, or the default, before it has seen the signal's shape."""
    if model is None:
        model = _default_model(transform, solver)
    requested = models.get(model)
    if requested.holds_noise:
        raise TypeError(
            f"model must be a prior on a clean signal to denoise with, got {requested.label}, "
            "which describes the data themselves and has no place for sigma; put the data on a "
            "tree and call inference.Newton().solve(model, Coefficients(tree, y)), or for photon "
            "counts pass noise='poisson'"
        )
    return requested


def _default_model(transform: Transform | str | None, solver: Solver | str | None) -> str:
    """The block tree, unless the other arguments rule it out. It names its own stand-in for 1-D."""
    transform_suits = isinstance(first_transform(transform, "blocks"), Blocks)
    solver_suits = solver is None or as_solver(solver).needs is models.DiscreteStates
    return "block-tree" if transform_suits and solver_suits else "cascade"


def _method_for(
    chosen: ChosenNoise,
    requested: Model,
    transform: Transform | str | None,
    solver: Solver | str | None,
    tile: int,
    effort: str,
) -> Method:
    """Fill in the model's defaults for what the user left out, and check that the parts fit."""
    model = requested.for_shape(chosen.channels.shape[1:])
    if solver is None:
        solver = model.default_solver

    used_transform = first_transform(transform, model.transform, model.default_transform(chosen.channels.ndim - 1))
    if effort == "fast" and transform is None:
        used_transform = used_transform.with_fewer_shifts()

    method = Method(
        model=model,
        transform=used_transform,
        solver=as_solver(solver),
        noise=chosen.noise,
        tile_side=whole_number("tile", tile, SMALLEST_TILE_SIDE),
        effort=effort,
    )
    method.solver.check(model)
    return method


def _clean_channels(signal: Signal, model: Model) -> Channels | None:
    """The clean signal, if the model is an oracle that was given it."""
    if model.reference is None:
        return None
    return signal.other(model.reference, "clean")


def _absurd_samples(channels: Channels, request: Request) -> _Mask | None:
    """Which samples hold a value that stands for no data, or None if none does."""
    kind, sigmas = request
    if sigmas is None:
        # An absurd value would inflate an estimate of the noise, which must not then excuse it.
        sigmas = np.full(len(channels), NEGLIGIBLE_SIGMA)
    if isinstance(kind, Noise) and not isinstance(kind, Correlated):
        sigmas = sigmas + kind.sigma.max()

    values_by_channel = []
    for channel, sigma in zip(channels, sigmas, strict=True):
        # A channel without noise is not changed, so nothing in it needs setting aside.
        values = absurd_values(channel, sigma) if sigma > 0 else np.zeros(0)
        values_by_channel.append(values)
    if not any(values.size for values in values_by_channel):
        return None

    pairs = zip(channels, values_by_channel, strict=True)
    return np.stack([np.isin(channel, values) for channel, values in pairs])


def _estimate(
    method: Method, request: Request, chosen: ChosenNoise, signal: Signal, clean: Channels | None
) -> Estimate:
    if isinstance(request.kind, Poisson):
        return estimate_of_counts(method, chosen.channels, request.kind, chosen.sigmas, clean)
    if not chosen.noise.mosaic:
        return estimate_in_noise(method, chosen.channels, chosen.clipped, clean)
    sites = estimate_in_noise(method, chosen.channels, chosen.clipped, None if clean is None else to_sites(clean))
    return MosaicEstimate(sites, signal.sides)


def _warn_of_noise(chosen: ChosenNoise) -> None:
    for doubt in chosen.doubts:
        warnings.warn(doubt, NoiseWarning, stacklevel=_USERS_STACK_LEVEL)


def _warn_of_layout(signal: Signal) -> None:
    message = layout_doubt(signal)
    if message is not None:
        warnings.warn(message, AmbiguousInputWarning, stacklevel=_USERS_STACK_LEVEL)


def _warn_of_substitution(signal: Signal, requested: Model, used: Model) -> None:
    if used.label != requested.label:
        message = (
            f"{requested.label} cannot denoise a signal of shape {signal.sides}, so {used.label} "
            "was used instead; name another model, or leave it out to get the default"
        )
        warnings.warn(message, SubstitutionWarning, stacklevel=_USERS_STACK_LEVEL)


def _warn_of_absurd_samples(signal: Signal, absurd: _Mask) -> None:
    example = signal.channels[absurd][0]
    message = (
        f"{np.count_nonzero(absurd)} of {absurd.size} samples, such as {example:g}, lie so far "
        "from all others that they were taken for no data, and left as they are; make them NaN "
        "to fill them"
    )
    warnings.warn(message, AmbiguousInputWarning, stacklevel=_USERS_STACK_LEVEL)


def _warn_of_filled_samples(signal: Signal) -> None:
    missing = signal.missing
    if missing:
        message = f"filled {missing} missing of {signal.channels.size} samples"
        warnings.warn(message, MissingDataWarning, stacklevel=_USERS_STACK_LEVEL)


def _warn_if_unconverged(posterior: Posterior) -> None:
    if not posterior.converged:
        cause = Report.of_parts(posterior.reports).cause
        warn_unconverged(posterior.solver, stacklevel=_USERS_STACK_LEVEL, cause=cause)
