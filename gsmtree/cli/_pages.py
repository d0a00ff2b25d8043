"""Denoising or restoring each page of a file by itself, around the gaps that the file declares."""

import math
import warnings
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

import gsmtree as gt
from gsmtree.cli._reference import Reference
from gsmtree.files import Stored
from gsmtree.models import Model
from gsmtree.signals import AmbiguousInputWarning, MissingDataWarning
from gsmtree.transforms import Transform


class Options(TypedDict):
    """The arguments of `infer` and `restore` that all files share."""

    sigma: float | list[float] | None
    noise: gt.Noise | str | None
    model: Model | None
    transform: Transform | None
    solver: str | None
    effort: str
    tile: NotRequired[int]


class _Limit(TypedDict):
    """The argument that only `restore` takes."""

    max_steps: NotRequired[int]


class Degradation(NamedTuple):
    """What a signal went through before the noise.

    Attributes
    ----------
    operator
        The blur or the downsampling.
    factor
        How many times longer each side of the result is than the input's.
    kernel_file, kernel_shape
        Of a blur, where its kernel came from, and its shape.
    max_steps
        The most steps in which to undo it, or None for `restore`'s default.
    """

    operator: gt.Blur | gt.Downsample
    factor: int = 1
    kernel_file: Path | None = None
    kernel_shape: tuple[int, ...] = ()
    max_steps: int | None = None


class Task(NamedTuple):
    """What is done to every page. With no `degradation`, it is denoised."""

    options: Options
    degradation: Degradation | None
    wants_std: bool


class PageResult(NamedTuple):
    """What is kept of one page's posterior. A page with no data has no `method` or `noise`, and its `sigma` is NaN."""

    mean: NDArray
    std: NDArray | None
    sigma: float | NDArray
    converged: bool
    method: dict[str, str] | None
    noise: gt.Noise | None = None


def estimate_series(all_series: list[Stored], task: Task, reference: Reference | None) -> list[list[PageResult]]:
    """Denoise or restore a file.

    Parameters
    ----------
    all_series
        The file's series.
    task
        What to do with each page.
    reference
        The clean signal, if it is known. Only an oracle uses it.

    Returns
    -------
    list of list of PageResult
        For each series, its pages in order.
    """
    places = [(number, page) for number, part in enumerate(all_series) for page in np.ndindex(part.pages)]
    pages_by_series: list[list[PageResult]] = [[] for _ in all_series]
    hides_progress = None if len(places) > 1 else True  # None leaves it to whether there is a terminal
    with warnings.catch_warnings():
        if not all_series[0].is_bare_array:  # the file has said what its axes are
            warnings.filterwarnings("ignore", ".*channel_axis=", AmbiguousInputWarning)
        for number, page in tqdm(places, unit="page", leave=False, disable=hides_progress):
            clean = None if reference is None else reference.page(number, page)
            estimate = _estimate_page(all_series[number], page, clean, task)
            pages_by_series[number].append(estimate)
    return pages_by_series


def _estimate_page(stored: Stored, page: tuple[int, ...], clean: NDArray | None, task: Task) -> PageResult:
    """Estimate one page. The gaps that the file declares are not counted as filled, as they are written back."""
    y = stored.observed(page)
    if y.dtype.kind in "iu" and y.itemsize > 2:
        y = y.astype(float)  # float32 would lose their last digits
    if stored.gaps is None or not stored.gaps[page].any():
        return _inferred(y, stored.channel_axis, clean, task)

    gaps = stored.gaps[page]
    if gaps.all():
        factor = 1 if task.degradation is None else task.degradation.factor
        sides = [factor * side for side in y.shape[: stored.ndim]]
        unknown = np.full((*sides, *y.shape[stored.ndim :]), np.nan, y.dtype)
        std = unknown if task.wants_std else None
        return PageResult(unknown, std, math.nan, converged=True, method=None)

    has_data = ~gaps.reshape(-1, stored.channels).all(axis=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "filled ", MissingDataWarning)
        if has_data.all():
            estimate = _inferred(y, stored.channel_axis, clean, task)
        else:
            estimate = _without_empty_channels(y, has_data, clean, task)

    undeclared = np.count_nonzero(np.isnan(y) & ~gaps)
    if undeclared:
        warnings.warn(f"filled {undeclared} missing of {y.size} samples", MissingDataWarning, stacklevel=1)
    return estimate


def _inferred(y: NDArray, channel_axis: int | None, clean: NDArray | None, task: Task) -> PageResult:
    options = task.options
    if clean is not None and options["model"] is not None:
        options = options | {"model": options["model"].given(clean)}
    if task.degradation is None:
        posterior = gt.infer(y, channel_axis=channel_axis, **options)
    else:
        operator = task.degradation.operator
        max_steps = task.degradation.max_steps
        limit: _Limit = {} if max_steps is None else {"max_steps": max_steps}
        posterior = gt.restore(y, operator, channel_axis=channel_axis, **options, **limit)
    std = posterior.std if task.wants_std else None
    return PageResult(posterior.mean, std, posterior.sigma, posterior.converged, posterior.method, posterior.noise)


def _without_empty_channels(y: NDArray, has_data: NDArray[np.bool_], clean: NDArray | None, task: Task) -> PageResult:
    """Estimate the channels, on the last axis, for which `has_data` is True. The others are NaN in the result."""
    sigma = task.options["sigma"]
    if isinstance(sigma, list):
        if len(sigma) != len(has_data):
            raise ValueError(f"sigma must be a number, or one for each of {len(has_data)} channels, got {len(sigma)}")
        task = task._replace(options=task.options | {"sigma": np.compress(has_data, sigma).tolist()})
    if clean is not None:
        clean = clean[..., has_data]
    estimate = _inferred(y[..., has_data], -1, clean, task)

    def in_every_channel(values: NDArray) -> NDArray:
        result = np.full((*values.shape[:-1], len(has_data)), np.nan, values.dtype)
        result[..., has_data] = values
        return result

    estimate = estimate._replace(mean=in_every_channel(estimate.mean))
    if estimate.std is not None:
        estimate = estimate._replace(std=in_every_channel(estimate.std))
    if isinstance(estimate.sigma, np.ndarray):
        estimate = estimate._replace(sigma=in_every_channel(estimate.sigma))
    return estimate
