"""gsmtree denoise"""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import gsmtree as gt
from gsmtree._checks import noise_level
from gsmtree.cli._models import open_model
from gsmtree.cli._output import BAD_INPUT, USER_ERRORS, complain, show
from gsmtree.files import check_writable, read_signal, write_signal
from gsmtree.metrics import psnr
from gsmtree.signals import Signal


def run(arguments: Namespace) -> int:
    if arguments.sigma is not None:
        noise_level("--sigma", arguments.sigma, "; leave it out to estimate it")
    model = None if arguments.model is None else open_model(arguments.model)
    jobs = list(zip(arguments.inputs, _outputs(arguments), strict=True))
    results = []
    for source, target in tqdm(jobs, unit="file", disable=None if len(jobs) > 1 else True):
        try:
            results.append(_denoise_file(source, target, model, arguments))
        except USER_ERRORS as error:
            complain(error)
    show(results, map(_line, results), arguments.json)
    return 0 if len(results) == len(jobs) else BAD_INPUT


def _outputs(arguments: Namespace) -> list[Path]:
    """Where each input's result goes. No file that is read, or written once, is written over."""
    inputs, output = arguments.inputs, arguments.output
    many = len(inputs) > 1
    if many and (arguments.std or arguments.reference):
        raise ValueError(f"--std and --reference go with one input, got {len(inputs)}")
    if many and not output.is_dir() and (output.exists() or output.suffix in {path.suffix or None for path in inputs}):
        raise ValueError(f"{output}: -o must be a folder when there are several inputs")
    targets = [output / source.name for source in inputs] if many or output.is_dir() else [output]
    taken = {path.resolve(): "is an input" for path in [*inputs, arguments.reference] if path}
    for path in filter(None, [*targets, arguments.std]):
        if path.resolve() in taken:
            raise ValueError(f"{path} {taken[path.resolve()]}; choose another name or folder for the output")
        taken[path.resolve()] = "would be written twice"
    if many:
        output.mkdir(parents=True, exist_ok=True)
    return targets


def _denoise_file(source: Path, target: Path, model: gt.models.Model | None, arguments: Namespace) -> dict[str, Any]:
    stored = read_signal(source)
    Signal.of(stored.values, name=str(source))
    clean = None if arguments.reference is None else _reference(arguments.reference, stored.values.shape)
    check_writable(target)
    if arguments.std:
        check_writable(arguments.std, (".npy",))

    post = gt.infer(stored.values, arguments.sigma, model=model)
    std = post.std if arguments.std else None
    write_signal(target, post.mean, like=stored)
    result = {"input": str(source), "output": str(target), "sigma": post.sigma, "converged": post.converged}
    if std is not None:
        write_signal(arguments.std, std)
    if clean is not None:
        peak = np.iinfo(clean.dtype).max if clean.dtype.kind == "u" else float(np.ptp(clean.astype(float))) or 1.0
        result |= {"psnr_noisy": psnr(clean, stored.values, peak), "psnr_denoised": psnr(clean, post.mean, peak)}
        result |= {"peak": peak}
    return result


def _reference(path: Path, shape: tuple[int, ...]) -> NDArray:
    clean = read_signal(path).values
    Signal.of(clean, name=str(path))
    if clean.shape != shape:
        raise ValueError(f"{path}: the reference must have the input's shape {shape}, got {clean.shape}")
    return clean


def _line(result: dict[str, Any]) -> str:
    line = f"{result['input']} -> {result['output']}: sigma {result['sigma']:.4g}"
    if "peak" in result:
        line += ", PSNR {psnr_noisy:.2f} -> {psnr_denoised:.2f} dB (peak {peak:g})".format(**result)
    return line
