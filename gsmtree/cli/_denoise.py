"""gsmtree denoise"""

import dataclasses
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import gsmtree as gt
from gsmtree._checks import noise_level
from gsmtree.cli._models import open_model, open_transform
from gsmtree.cli._output import BAD_INPUT, USER_ERRORS, complain, show
from gsmtree.cli._paths import FLOAT_SUFFIXES, Job, check_distinct, jobs_for
from gsmtree.files import Stored, check_writable, for_error_bars, read_signal, write_signal
from gsmtree.metrics import peak_of, psnr
from gsmtree.signals import Signal


def run(arguments: Namespace) -> int:
    options, jobs = _options(arguments), jobs_for(arguments.inputs, arguments.output, arguments.std)
    if arguments.reference and len(jobs) > 1:
        raise ValueError(f"--reference goes with one input, got {len(jobs)}")
    spared = [job.source for job in jobs if not (arguments.overwrite and job.target.resolve() == job.source.resolve())]
    check_distinct([*spared, arguments.reference, Path(arguments.noise)], (path for job in jobs for path in job[1:]))
    results, many = [], len(arguments.inputs) > 1 or arguments.inputs[0].is_dir()
    for job in tqdm(jobs, unit="file", disable=None if many else True):
        try:
            results.append(_denoise_file(job, options, arguments, make_folders=many))
        except USER_ERRORS as error:
            complain(error)
    show(results, map(_line, results), arguments.json)
    return 0 if len(results) == len(jobs) else BAD_INPUT


def _options(arguments: Namespace) -> dict[str, Any]:
    """The arguments of `infer` that all files share."""
    sigma = [noise_level("--sigma", value, "; leave it out to estimate it") for value in arguments.sigma or ()]
    if arguments.noise != "poisson" and (arguments.gain, arguments.offset) != (1, 0):
        raise ValueError("--gain and --offset go with --noise poisson")
    noise: Any = gt.Poisson(arguments.gain, arguments.offset) if arguments.noise == "poisson" else arguments.noise
    if isinstance(noise, str) and Path(noise).suffix:
        noise = gt.Correlated(read_signal(noise).values)
    options: dict[str, Any] = {
        "sigma": sigma[0] if len(sigma) == 1 else sigma or None,
        "noise": gt.signals.as_noise(noise),
    }
    options |= {"model": arguments.model and open_model(arguments.model), "transform": open_transform(arguments)}
    return options | ({} if arguments.tile is None else {"tile": arguments.tile})


def _denoise_file(job: Job, options: dict[str, Any], arguments: Namespace, make_folders: bool) -> dict[str, Any]:
    stored = _read(job.source, arguments)
    clean = None if arguments.reference is None else _reference(arguments, stored.values.shape)
    for path in filter(None, job[1:] if make_folders else ()):
        path.parent.mkdir(parents=True, exist_ok=True)
    check_writable(job.target, like=stored)
    if job.std:
        check_writable(job.std, FLOAT_SUFFIXES, like=for_error_bars(stored))

    pages = []
    for page in tqdm(list(np.ndindex(stored.pages)), unit="page", leave=False, disable=None if stored.pages else True):
        told = {"model": options["model"].given(clean[page])} if options["model"] and clean is not None else {}
        y = stored.values[page]
        y = y.astype(float) if y.dtype.kind in "iu" and y.itemsize > 2 else y  # float32 would lose their last digits
        with _naming(job.source):
            post = gt.infer(y, channel_axis=stored.channel_axis, **options | told)
            pages.append((post.mean, post.std if job.std else None, post.sigma, post.converged))
        del post
    means, stds, sigmas, converged = map(list, zip(*pages, strict=True))
    mean = np.reshape(means, stored.values.shape)
    write_signal(job.target, mean, like=stored)
    if job.std:
        write_signal(job.std, np.reshape(stds, mean.shape), like=for_error_bars(stored))

    sigma = sigmas if stored.pages else sigmas[0]
    result = {"input": str(job.source), "output": str(job.target), "sigma": sigma, "converged": all(converged)}
    return result if clean is None else result | _errors(clean, stored.values, mean)


def _read(path: Path, arguments: Namespace) -> Stored:
    with _naming(path, errors=()):
        stored = read_signal(path, columns=arguments.column, decimal=arguments.decimal)
    if stored.channel_axis is not None or stored.pages:
        return stored
    if stored.values.ndim == 3 and arguments.channel_axis is None:
        raise ValueError(f"{path}: an array of shape {stored.values.shape} needs --channel-axis")
    if stored.style or stored.tags or path.suffix.lower() != ".npy":
        return stored
    with _naming(path):
        Signal.of(stored.values, arguments.channel_axis)
    return dataclasses.replace(stored, channel_axis=arguments.channel_axis)


@contextmanager
def _naming(path: Path, errors: Any = (ValueError, TypeError)) -> Iterator[None]:
    """Warnings and errors about the signal say which file it came from."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            yield
    except errors as error:
        raise ValueError(f"{path}: {error}") from error
    for warning in caught or ():
        warnings.warn(f"{path}: {warning.message}", warning.category, stacklevel=1)


def _reference(arguments: Namespace, shape: tuple[int, ...]) -> NDArray:
    path, clean = arguments.reference, _read(arguments.reference, arguments).values
    if clean.shape != shape:
        raise ValueError(f"{path}: the reference must have the input's shape {shape}, got {clean.shape}")
    if not np.isfinite(clean).all():
        raise ValueError(f"{path}: the reference must be finite, with no missing samples")
    return clean


def _errors(clean: NDArray, noisy: NDArray, estimate: NDArray) -> dict[str, float]:
    peak, seen = peak_of(clean), ~np.isnan(noisy)
    return {
        "psnr_noisy": psnr(clean[seen], noisy[seen], peak),
        "psnr_denoised": psnr(clean, estimate, peak),
        "peak": peak,
    }


def _line(result: dict[str, Any]) -> str:
    sigmas = np.hstack(result["sigma"]) if isinstance(result["sigma"], list) else np.ravel(result["sigma"])
    shown = ", ".join(f"{s:.4g}" for s in sigmas) if len(sigmas) <= 4 else f"{sigmas.min():.4g} to {sigmas.max():.4g}"
    line = f"{result['input']} -> {result['output']}: sigma {shown}"
    if "peak" in result:
        line += ", PSNR {psnr_noisy:.2f} -> {psnr_denoised:.2f} dB (peak {peak:g})".format(**result)
    return line
