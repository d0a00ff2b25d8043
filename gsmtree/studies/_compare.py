"""Models by signals by noise levels."""

import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from gsmtree import models as registry
from gsmtree._checks import noise_level, whole_number
from gsmtree.denoising import denoise
from gsmtree.fitting import NamedSignals, Signals, score
from gsmtree.metrics import peak_of, psnr, ssim
from gsmtree.models import Model
from gsmtree.signals import AmbiguousInputWarning
from gsmtree.studies._comparison import Comparison, Outcome
from gsmtree.transforms import Transform, as_transform

Denoiser = Callable[[NDArray, float], NDArray]
Contestant = Model | str | Denoiser
Contestants = Contestant | Sequence[Contestant] | Mapping[str, Contestant]


def compare(
    models: Contestants,
    signals: Signals,
    sigma: ArrayLike = 25.0,
    *,
    transform: Transform | str | None = None,
    channel_axis: int | None = None,
    peak: float | None = None,
    bits: bool = True,
    seed: int = 0,
    progress: bool | None = None,
) -> Comparison:
    """Add noise to clean signals, denoise them with each model, and measure PSNR, SSIM, bits and time.

    Signal number i gets `sigma * numpy.random.default_rng(seed + i).standard_normal(shape)`, with no clipping, and
    sigma is known. Each model is first run once untimed, so that compiling is left out.

    Parameters
    ----------
    models
        A list of models, their names, or any functions of (noisy, sigma); or a dict that gives each a name.
    signals
        Clean ones, given as to `fit`, or as a dict by name. Of a colour file the luma is taken.
    sigma
        One noise level or several.
    transform
        For all the models; by default each has its own.
    channel_axis
        As for `fit`.
    peak
        Of PSNR and SSIM: by default the top of an unsigned integer type, or else each signal's range.
    bits
        Whether to `score` the clean signals too.
    seed
        Of the first signal's noise.
    progress
        Whether to show a progress bar; by default, on a terminal.

    Returns
    -------
    Comparison
        One row for each model, signal and noise level.

    Examples
    --------
    >>> result = compare(["wiener", "hard"], np.repeat([0.0, 9.0, 3.0], 99), sigma=[1, 2], transform="haar")
    >>> max(result.means(), key=lambda row: row.psnr)[:3]
    ('hard', 'signal 0', 1.0)
    """
    contestants, seed = _by_name(models), whole_number("seed", seed, least=0)
    sigmas = list(dict.fromkeys(noise_level("sigma", value) for value in np.ravel(sigma).tolist()))
    if not sigmas or (peak is not None and not noise_level("peak", peak)):
        raise ValueError(f"sigma must hold a noise level, and peak be above 0; got {sigma!r} and {peak!r}")
    basis = None if transform is None else as_transform(transform)
    collection = NamedSignals(signals, channel_axis)
    is_hidden = None if progress is None else not progress
    rows = []
    with warnings.catch_warnings():
        # Each call of `denoise` and `score` would raise the doubts that are raised once below, for the collection.
        warnings.filterwarnings("ignore", category=AmbiguousInputWarning, module=__name__)
        bar = tqdm(collection, "comparing", leave=False, unit=" signals", disable=is_hidden)
        for index, (title, clean) in enumerate(bar):
            white = np.random.default_rng(seed + index).standard_normal(clean.shape)
            top = peak_of(clean) if peak is None else peak
            for name, model in contestants.items():
                denoiser = _denoiser_of(model, clean, basis)
                cost = _bits(clean, model, basis) if bits and isinstance(model, Model) else (None, None)
                if index == 0:
                    denoiser(clean + sigmas[0] * white, sigmas[0])
                for level in sigmas:
                    estimate, seconds = _timed(denoiser, clean + level * white, level)
                    quality = psnr(clean, estimate, top), ssim(clean, estimate, top)
                    rows.append(Outcome(name, title, level, *quality, *cost, seconds))
    if not rows:
        raise ValueError("signals must hold at least one readable signal, got none")

    # A denoiser suits itself to any unit, but a score is in the model's own.
    scored = {row.model for row in rows if row.bits is not None}
    models_scored = [model for name, model in contestants.items() if name in scored and isinstance(model, Model)]
    for doubt in collection.doubts(models_scored):
        warnings.warn(doubt, stacklevel=2)
    return Comparison(rows)


def _denoiser_of(model: Model | Denoiser, clean: NDArray, transform: Transform | None) -> Denoiser:
    if isinstance(model, Model):
        return partial(denoise, model=model.given(clean), transform=transform)
    return model


def _timed(denoiser: Denoiser, noisy: NDArray, sigma: float) -> tuple[NDArray, float]:
    """The estimate, and the seconds that it took."""
    start = time.perf_counter()
    estimate = np.asarray(denoiser(noisy, sigma))
    return estimate, time.perf_counter() - start


def _by_name(models: Contestants) -> dict[str, Model | Denoiser]:
    def ready(model: Contestant) -> Model | Denoiser:
        if isinstance(model, type):
            raise TypeError(f"models must be instances, such as {model.__name__}(), got the class")
        return model if callable(model) else registry.get(model)

    if isinstance(models, Mapping):
        named = {str(name): ready(model) for name, model in models.items()}
    else:
        named = {}
        listed = [models] if isinstance(models, str) or not isinstance(models, Sequence) else models
        for model in listed:
            name = model if isinstance(model, str) else getattr(model, "label", getattr(model, "__name__", "function"))
            named[f"{name} ({len(named) + 1})" if name in named else name] = ready(model)
    if not named:
        raise ValueError("models must hold at least one model, got none")
    return named


def _bits(clean: NDArray, model: Model, transform: Transform | None) -> tuple[float | None, str | None]:
    try:
        found = score(clean, model, transform=transform, progress=False)
    except (TypeError, ValueError):  # no density, a redundant transform, or a signal that the model is not made for
        return None, None
    return float(found), ("exact" if found.exact else "bound") + ("" if found.held_out else ", in sample")
