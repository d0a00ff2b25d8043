"""What `denoise` and `restore` do with each file: read it, check its outputs, estimate it, write it and report."""

from argparse import Namespace
from pathlib import Path
from typing import NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from gsmtree._checks import noise_level
from gsmtree.cli._inputs import naming, read_input
from gsmtree.cli._models import open_model, open_transform
from gsmtree.cli._noise import open_noise
from gsmtree.cli._output import BAD_INPUT, USER_ERRORS, complain, show
from gsmtree.cli._pages import Degradation, Options, PageResult, Task, estimate_series
from gsmtree.cli._paths import FLOAT_SUFFIXES, Job, are_many, check_distinct, jobs_for, lead_to_one_place
from gsmtree.cli._reference import Reference, check_peak
from gsmtree.denoising._method import requested_model
from gsmtree.files import Output, Stored, check_writable, for_error_bars, for_upsampling, write_together
from gsmtree.inference import as_solver
from gsmtree.signals import Noise, Poisson
from gsmtree.signals._noise_text import outline

_MOST_SIGMAS_LISTED = 4


class _Report(TypedDict):
    """What is printed for one file."""

    input: str
    output: str
    sigma: float | NDArray | list[float | NDArray]
    noise: str
    converged: bool
    model: str
    transform: str
    solver: str
    psnr_noisy: NotRequired[float]
    psnr_denoised: NotRequired[float]
    peak: NotRequired[float]


def run_on_files(arguments: Namespace, degradation: Degradation | None = None) -> int:
    """Estimate the clean signal behind every input. One that fails is named, and does not stop the rest.

    Parameters
    ----------
    arguments
        The parsed command line.
    degradation
        What the signals went through before the noise. None if they only have noise.

    Returns
    -------
    int
        The exit status.
    """
    task = Task(_options(arguments), degradation, wants_std=arguments.std is not None)
    check_peak(arguments)
    jobs = jobs_for(arguments.inputs, arguments.output, arguments.std)
    if arguments.reference and len(jobs) > 1:
        raise ValueError(f"--reference goes with one input, got {len(jobs)}")
    _check_nothing_is_replaced(jobs, task, arguments)

    has_many = are_many(arguments.inputs)
    hides_progress = None if has_many else True  # None leaves it to whether there is a terminal
    reports = []
    for job in tqdm(jobs, unit="file", disable=hides_progress):
        try:
            reports.append(_process_file(job, task, arguments, make_folders=has_many))
        except USER_ERRORS as error:
            complain(error)
    lines = [_line(report, task.options["noise"]) for report in reports]
    show(reports, lines, arguments.json)
    return 0 if len(reports) == len(jobs) else BAD_INPUT


def _options(arguments: Namespace) -> Options:
    model = open_model(arguments.model) if arguments.model else None
    requested = requested_model(model, arguments.transform, arguments.solver)
    if arguments.solver is not None:
        as_solver(arguments.solver)  # to refuse an unknown name before any file is read
    options = Options(
        sigma=_sigma(arguments),
        noise=open_noise(arguments),
        model=model,
        transform=open_transform(arguments, requested),
        solver=arguments.solver,
        effort=arguments.effort,
    )
    if arguments.tile is not None:
        options["tile"] = arguments.tile
    return options


def _sigma(arguments: Namespace) -> float | list[float] | None:
    """One noise level, one for each channel, or None to estimate it."""
    if arguments.sigma is None:
        return None
    levels = [noise_level("--sigma", value, "; leave it out to estimate it") for value in arguments.sigma]
    return levels[0] if len(levels) == 1 else levels


def _check_nothing_is_replaced(jobs: list[Job], task: Task, arguments: Namespace) -> None:
    """Only --overwrite lets a result replace an input, and then only its own."""
    spared = [arguments.reference, Path(arguments.noise)]
    if task.degradation is not None:
        spared.append(task.degradation.kernel_file)
    for job in jobs:
        if not (arguments.overwrite and lead_to_one_place(job.target, job.source)):
            spared.append(job.source)
    check_distinct(spared, [path for job in jobs for path in (job.target, job.std)])


def _process_file(job: Job, task: Task, arguments: Namespace, make_folders: bool) -> _Report:
    """Read a file, check that its results can be written, estimate them, and write them."""
    stored = read_input(job.source, arguments)
    all_series = stored.series()
    if all(part.gaps is not None and part.gaps.all() for part in all_series):
        raise ValueError(f"{job.source}: every sample is declared to hold no data")
    with naming(job.source):
        like = _layout_of_result(stored, task.degradation)
    reference = None if arguments.reference is None else Reference.read(arguments, like)

    if make_folders:
        for path in filter(None, [job.target, job.std]):
            path.parent.mkdir(parents=True, exist_ok=True)
    check_writable(job.target, like=like)
    if job.std is not None:
        error_bars = for_error_bars(like)
        check_writable(job.std, FLOAT_SUFFIXES, like=error_bars)

    with naming(job.source):
        pages_by_series = estimate_series(all_series, task, reference)

    means = []
    stds = []
    for part, pages in zip(like.series(), pages_by_series, strict=True):
        means.append(np.reshape([page.mean for page in pages], part.values.shape))
        if job.std is not None:
            page_stds = [page.std for page in pages if page.std is not None]
            stds.append(np.reshape(page_stds, part.values.shape))
    outputs = [Output(job.target, means, like)]
    if job.std is not None:
        outputs.append(Output(job.std, stds, error_bars))
    write_together(outputs)

    is_stack = bool(stored.pages or stored.further_series)
    all_pages = [page for pages in pages_by_series for page in pages]
    report = _report(job, all_pages, is_stack)
    if reference is not None:
        report["psnr_noisy"], report["psnr_denoised"] = reference.psnrs(like, means)
        report["peak"] = reference.peak
    return report


def _layout_of_result(stored: Stored, degradation: Degradation | None) -> Stored:
    """The input itself, or the input on a finer grid. One that the kernel does not suit is refused."""
    if degradation is None:
        return stored
    if degradation.kernel_file is not None and len(degradation.kernel_shape) != stored.ndim:
        raise ValueError(
            f"it is {stored.ndim}-D, so its kernel must be too, but {degradation.kernel_file} has shape "
            f"{degradation.kernel_shape}"
        )
    return for_upsampling(stored, degradation.factor)


def _report(job: Job, pages: list[PageResult], is_stack: bool) -> _Report:
    def used(part: str) -> str:
        """The names of that part of the method. Pages of unlike shapes can differ in it."""
        names = [page.method[part] for page in pages if page.method is not None]
        return ", ".join(dict.fromkeys(names))

    return _Report(
        input=str(job.source),
        output=str(job.target),
        sigma=[page.sigma for page in pages] if is_stack else pages[0].sigma,
        noise="; ".join(dict.fromkeys(outline(page.noise) for page in pages if page.noise is not None)),
        converged=all(page.converged for page in pages),
        model=used("model"),
        transform=used("transform"),
        solver=used("solver"),
    )


def _line(report: _Report, noise: Noise | str | None) -> str:
    by_page = report["sigma"] if isinstance(report["sigma"], list) else [report["sigma"]]
    sigmas = np.hstack(by_page)
    sigmas = sigmas[~np.isnan(sigmas)]
    if len(sigmas) <= _MOST_SIGMAS_LISTED:
        levels = ", ".join(f"{sigma:.4g}" for sigma in sigmas)
    else:
        levels = f"{sigmas.min():.4g} to {sigmas.max():.4g}"

    in_words = f"sigma {levels}"
    if isinstance(noise, Poisson):  # its sigma is only the read noise, and a bare 0 would read as no noise
        in_words = f"Poisson noise of gain {noise.gain:g}, read noise {levels}"

    line = f"{report['input']} -> {report['output']}: {in_words}"
    if "peak" in report:
        line += f", PSNR {report['psnr_noisy']:.2f} -> {report['psnr_denoised']:.2f} dB (peak {report['peak']:g})"
    return f"{line}, model {report['model']}"
