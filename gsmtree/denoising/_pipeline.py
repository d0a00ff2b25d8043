"""What `denoise` and `infer` do: check the arguments, stack the estimate's layers, and warn."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from gsmtree.denoising._chosen_noise import ChosenNoise, Request, chosen_noise
from gsmtree.denoising._estimate import Channels, Estimate, Method, one_if_alike
from gsmtree.denoising._layers import estimate_in_noise, estimate_of_counts
from gsmtree.denoising._method import chosen_method, requested_model, substitution
from gsmtree.denoising._posterior import Posterior
from gsmtree.denoising._set_aside import Mask, SetAsideEstimate, without_absurd_samples
from gsmtree.denoising._sites import MosaicEstimate
from gsmtree.inference import Report, Solver, warn_unconverged
from gsmtree.models import Model, SubstitutionWarning
from gsmtree.signals import (
    AmbiguousInputWarning,
    MissingDataWarning,
    Noise,
    NoiseWarning,
    Poisson,
    Signal,
    layout_doubt,
)
from gsmtree.signals._mosaic import to_sites
from gsmtree.transforms import Transform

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
    request = Request.of(signal, sigma, noise)
    requested = requested_model(model, transform, solver)
    usable, absurd = without_absurd_samples(signal, request)

    # A model that is given with its sigma is run on the samples as they lie, as it may describe just that.
    chosen = chosen_noise(usable, request, may_be_mosaic=model is None or sigma is None)
    method = chosen_method(requested, chosen.channels.shape[1:], transform, solver, chosen.noise, tile, effort)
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
    sigma_used = one_if_alike(sigmas)
    posterior = Posterior(sigma_used, signal, estimate, method.model, method.transform, method.solver, chosen.noise)
    _warn_of_filled_samples(signal)
    _warn_if_unconverged(posterior)
    return posterior


def _clean_channels(signal: Signal, model: Model) -> Channels | None:
    """The clean signal, if the model is an oracle that was given it."""
    if model.reference is None:
        return None
    return signal.other(model.reference, "clean")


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
    message = substitution(requested, used, signal.sides)
    if message is not None:
        warnings.warn(message, SubstitutionWarning, stacklevel=_USERS_STACK_LEVEL)


def _warn_of_absurd_samples(signal: Signal, absurd: Mask) -> None:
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
