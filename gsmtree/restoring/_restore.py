"""Restore a signal from a linear measurement of it."""

import dataclasses
import warnings

import numpy as np
from numpy.typing import ArrayLike

from gsmtree._checks import shape_of, whole_number
from gsmtree.denoising import Posterior
from gsmtree.denoising._estimate import Channels, one_if_alike
from gsmtree.denoising._method import chosen_method, requested_model, substitution
from gsmtree.denoising._tiles import DEFAULT_TILE_SIDE
from gsmtree.inference import Report, Solver, warn_unconverged
from gsmtree.models import Model, SubstitutionWarning
from gsmtree.operators._foreign import Foreign, foreign_observation
from gsmtree.operators._operator import LinearMap, Observation, Operator, on_its_sides
from gsmtree.restoring._data import NoisyData
from gsmtree.restoring._denoiser import Denoiser
from gsmtree.restoring._doubts import OperatorWarning, doubts_about
from gsmtree.restoring._estimate import RestoredEstimate
from gsmtree.signals import AmbiguousInputWarning, MissingDataWarning, Noise, NoiseWarning, Signal, layout_doubt
from gsmtree.signals._signal import denoised_sides
from gsmtree.transforms import Transform


def restore(
    y: ArrayLike,
    operator: Operator | Foreign,
    sigma: ArrayLike | None = None,
    *,
    model: Model | str | None = None,
    shape: int | tuple[int, ...] | None = None,
    transform: Transform | str | None = None,
    channel_axis: int | None = None,
    solver: Solver | str | None = None,
    noise: Noise | str | None = None,
    tile: int = DEFAULT_TILE_SIDE,
    effort: str = "normal",
    max_steps: int = 300,
    progress: bool | None = None,
) -> Posterior:
    """Infer a clean signal x from a linear measurement of it, y = H x + noise.

    It alternates between the data and the model's denoiser, so any model that denoises will do. Its
    schedule comes from the operator and the data. For a Gaussian prior the result is the exact posterior.

    Parameters
    ----------
    y
        The data. Those of a blur or a downsampling are a signal as `denoise` takes it. Others may be
        complex. NaN and masked values are missing.
    operator
        H: a `Blur`, `Downsample` or `FourierSamples`; a dense or sparse matrix; anything with `matvec`
        and `rmatvec`, as from SciPy or PyLops; or a linear JAX function of a signal. Your own is tried on
        random vectors, and is refused unless it is linear and `rmatvec` is its adjoint.
    sigma
        The standard deviation of the noise, in the units of `y`: one number, or one for each channel.
        Of complex data it is that of each part. None measures it, for a blur or a downsampling only.
    model
        The prior on the clean signal, as for `denoise`.
    shape
        The shape of one channel of x, for your own operator. By default it is a PyLops operator's `dims`,
        or else the data's shape. If it has three axes, the operator takes all the channels at once, on
        `channel_axis`, and `y` may have any shape.
    transform
        The transform whose coefficients the model describes, as for `denoise`.
    channel_axis
        The axis of `y` that holds channels. Each was measured by the same operator, and they are restored
        together. In the result they are first if they were first, and otherwise on the same axis or last.
    solver
        The algorithm that computes the model's posterior in each step, as for `denoise`.
    noise
        The kind of noise, as for `denoise`; for a blur or a downsampling only. Its level may depend on
        brightness and place. Grain counts as white noise that is as strong as the grain's main frequencies.
    tile
        The denoiser works in tiles of about `tile`^2 samples, as for `denoise`. The operator acts on the whole.
    effort
        "fast", "normal" or "high", as for `denoise`.
    max_steps
        The iteration stops unconverged after this many steps. A photograph takes 10 to 30.
    progress
        Whether to show a bar of the steps on standard error, and later of the draws behind `std`; by default, on a
        terminal.

    Returns
    -------
    Posterior
        Its `mean`, `std` and draws have the shape of x; for a blur, that of `y`. The error bars and the
        draws include what the operator hides. They take the prior to be Gaussian, with the variances that
        the model gives each coefficient near the estimate. Each draw costs about as much as the mean, and
        `std` takes 16 or more. The last of its `reports` is the iteration's.

    Raises
    ------
    TypeError
        If an argument has the wrong type, or the solver does not suit the model.
    ValueError
        If the shapes do not agree, the operator fails its checks, or `sigma` or `shape` is needed.

    Warns
    -----
    ConvergenceWarning
        If the iteration, or the model's solver in its last step, stopped before it met its tolerance.
    OperatorWarning
        If the data do not fit the operator and sigma, or the operator hides the signal's mean level.
    MissingDataWarning, AmbiguousInputWarning, NoiseWarning, SubstitutionWarning
        As for `denoise`. Values that stand for no data are filled, like missing ones.

    Examples
    --------
    >>> from gsmtree import Blur
    >>> clean = np.repeat([0.0, 10.0, 4.0, 7.0], 128)
    >>> blur = Blur(np.full(15, 1 / 15), boundary="periodic")
    >>> y = blur(clean) + 0.05 * np.random.default_rng(0).standard_normal(512)
    >>> post = restore(y, blur, sigma=0.05)
    >>> bool(np.std(post.mean - clean) < 0.5 * np.std(y - clean))
    True
    """
    whole_number("max_steps", max_steps)
    observation = _observation(operator, y, channel_axis, shape)
    data = NoisyData.of(observation, sigma, noise)
    measurement = data.measurement
    result = _form_of_result(observation, channel_axis, len(measurement.y))
    _check_shape(shape, result)

    requested = requested_model(model, transform, solver)
    sides = denoised_sides(observation.H.sides)
    method = chosen_method(requested, sides, transform, solver, Noise(1), tile, effort)
    if model is not None:
        _warn(substitution(requested, method.model, result.sides), SubstitutionWarning)
    _warn(layout_doubt(result), AmbiguousInputWarning)
    _warn(_about_absurd_values(data), AmbiguousInputWarning)
    for doubt in data.doubts:
        _warn(doubt, NoiseWarning)

    units = np.broadcast_to(data.units, len(result.channels))
    denoiser = Denoiser(method, units, _clean_channels(result, method.model, observation.H))
    estimate = RestoredEstimate(measurement, denoiser, max_steps, progress)

    sigma_used = one_if_alike(data.sigmas)
    posterior = Posterior(sigma_used, result, estimate, method.model, method.transform, method.solver, data.noise)
    _warn(_about_missing_values(observation), MissingDataWarning)
    for doubt in doubts_about(measurement, operator, estimate.whole, data.units):
        _warn(doubt, OperatorWarning)
    *of_solver, of_iteration = posterior.reports
    for name, report in ("restore", of_iteration), (method.solver, Report.of_parts(of_solver)):
        if not report.converged:
            warn_unconverged(name, stacklevel=2, cause=report.cause)
    return posterior


def _observation(
    operator: Operator | Foreign, y: ArrayLike, channel_axis: int | None, shape: int | tuple[int, ...] | None
) -> Observation:
    if isinstance(operator, Operator):
        return operator._observation(y, channel_axis)
    if isinstance(operator, type):
        raise TypeError(f"operator must be an instance, got the class {operator.__name__}; call it with its arguments")
    return foreign_observation(operator, y, channel_axis, None if shape is None else shape_of("shape", shape))


def _form_of_result(observation: Observation, channel_axis: int | None, data_channels: int) -> Signal:
    """A signal of zeros with the axes and the dtype of the results."""
    H, _, given, _ = observation
    sides = [window.stop - window.start for window in H.window]
    axis = channel_axis
    if channel_axis is not None and H.channels is None and len(sides) != len(given.sides):
        axis = 0 if given.channel_axis == 0 else -1

    zeros = np.zeros((H.channels or data_channels, *sides), given.dtype)
    return Signal.of(zeros[0] if axis is None else np.moveaxis(zeros, 0, axis), axis)


def _check_shape(shape: int | tuple[int, ...] | None, result: Signal) -> None:
    if shape is not None and shape_of("shape", shape) not in (result.sides, result.shape):
        raise ValueError(f"shape must be left out or be {result.sides}, which this operator gives, got {shape}")


def _clean_channels(result: Signal, model: Model, H: LinearMap) -> Channels | None:
    """The clean signal if the model is an oracle, mirrored into any margin."""
    if model.reference is None:
        return None
    clean = on_its_sides(dataclasses.replace(result, channels=result.other(model.reference, "clean")))
    margins = [(window.start, side - window.stop) for window, side in zip(H.window, H.sides, strict=True)]
    return np.pad(clean, [(0, 0), *margins], "symmetric").reshape(len(clean), *denoised_sides(H.sides))


def _about_absurd_values(data: NoisyData) -> str | None:
    if not data.absurd:
        return None
    return (
        f"{data.absurd} samples lie so far from all others that they were taken for no data, and filled; make them "
        "NaN to say so"
    )


def _about_missing_values(observation: Observation) -> str | None:
    missing = np.isnan(observation.y)
    if missing.ndim == 3 and not observation.is_signal:
        missing = missing[..., 0]  # a complex number counts once
    return f"filled {missing.sum()} missing of {missing.size} samples" if missing.any() else None


def _warn(message: str | None, category: type[Warning]) -> None:
    if message is not None:
        warnings.warn(message, category, stacklevel=3)
