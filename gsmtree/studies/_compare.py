"""Models by signals by noise levels."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from gsmtree import models as registry
from gsmtree._checks import noise_level, whole_number
from gsmtree.denoising import denoise
from gsmtree.files import read_signal
from gsmtree.fitting import SkippedFileWarning, score, sources_of
from gsmtree.metrics import peak_of, psnr, ssim
from gsmtree.models import Model
from gsmtree.signals import Signal
from gsmtree.studies._comparison import Comparison, Outcome
from gsmtree.transforms import Transform, as_transform

Denoiser = Callable[[NDArray, float], NDArray]


def compare(
    models: Any,
    signals: Any,
    sigma: ArrayLike = 25.0,
    *,
    transform: Transform | str | None = None,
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
    peak
        Of PSNR and SSIM: by default the top of an unsigned integer type, or else each signal's range.
    bits
        Whether to `score` the clean signals too.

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
    basis, rows = None if transform is None else as_transform(transform), []
    bar = tqdm(
        _named(signals), "comparing", leave=False, unit=" signals", disable=None if progress is None else not progress
    )
    for index, (title, clean) in enumerate(bar):
        white, top = np.random.default_rng(seed + index).standard_normal(clean.shape), peak or peak_of(clean)
        for name, model in contestants.items():
            is_ours = isinstance(model, Model)
            denoiser: Any = partial(denoise, model=model.given(clean), transform=basis) if is_ours else model
            cost = _bits(clean, model, basis) if is_ours and bits else (None, None)
            if index == 0:
                denoiser(clean + sigmas[0] * white, sigmas[0])
            for level in sigmas:
                noisy, start = clean + level * white, time.perf_counter()
                estimate = np.asarray(denoiser(noisy, level))
                seconds = time.perf_counter() - start
                rows.append(
                    Outcome(name, title, level, psnr(clean, estimate, top), ssim(clean, estimate, top), *cost, seconds)
                )
    if not rows:
        raise ValueError("signals must hold at least one readable signal, got none")
    return Comparison(rows)


def _by_name(models: Any) -> dict[str, Any]:
    def ready(model: Any) -> Model | Denoiser:
        if isinstance(model, type):
            raise TypeError(f"models must be instances, such as {model.__name__}(), got the class")
        return model if callable(model) else registry.get(model)

    if isinstance(models, Mapping):
        named = {str(name): ready(model) for name, model in models.items()}
    else:
        named = {}
        for model in models if isinstance(models, list | tuple) else [models]:
            name = model if isinstance(model, str) else getattr(model, "label", getattr(model, "__name__", "function"))
            named[f"{name} ({len(named) + 1})" if name in named else name] = ready(model)
    if not named:
        raise ValueError("models must hold at least one model, got none")
    return named


def _named(signals: Any) -> Iterator[tuple[str, NDArray]]:
    sources = signals.items() if isinstance(signals, Mapping) else ((None, source) for source in sources_of(signals))
    for k, (name, source) in enumerate(sources):
        if not isinstance(source, str):
            yield (title := f"signal {k}" if name is None else str(name)), _complete(source, title)
            continue
        try:
            pages = [_complete(page, source) for page in read_signal(source).signals()]
        except (OSError, ValueError) as error:
            warnings.warn(SkippedFileWarning.about(source, error), stacklevel=4)
            continue
        yield from ((str(name or source) + f" #{n + 1}" * (len(pages) > 1), page) for n, page in enumerate(pages))


def _complete(signal: Any, name: str) -> NDArray:
    if missing := Signal.of(signal, name=name).missing:
        raise ValueError(f"{name} must be complete to serve as the truth, got {missing} missing samples")
    return np.asarray(signal)


def _bits(clean: NDArray, model: Model, transform: Transform | None) -> tuple[float | None, str | None]:
    try:
        found = score(clean, model, transform=transform, progress=False)
    except (TypeError, ValueError):  # no density, a redundant transform, or a signal that the model is not made for
        return None, None
    return float(found), ("exact" if found.exact else "bound") + ("" if found.held_out else ", in sample")
