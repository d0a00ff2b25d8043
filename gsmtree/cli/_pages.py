"""Denoising each page of a file by itself, around the gaps that the file declares."""

import math
import warnings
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
    """The arguments of `infer` that all files share."""

    sigma: float | list[float] | None
    noise: gt.Noise | str | None
    model: Model | None
    transform: Transform | None
    effort: str
    tile: NotRequired[int]


class Denoised(NamedTuple):
    """What is kept of one page's posterior. A page with no data has no `method` or `noise`, and its `sigma` is NaN."""

    mean: NDArray
    std: NDArray | None
    sigma: float | NDArray
    converged: bool
    method: dict[str, str] | None
    noise: gt.Noise | None = None


def denoise_series(
    all_series: list[Stored], options: Options, reference: Reference | None, wants_std: bool
) -> list[list[Denoised]]:
    """Denoise a file.

    Parameters
    ----------
    all_series
        The file's series.
    options
        How to denoise.
    reference
        The clean signal, if it is known. Only an oracle uses it.
    wants_std
        Whether to compute error bars.

    Returns
    -------
    list of list of Denoised
        For each series, its pages in order.
    """
    places = [(number, page) for number, part in enumerate(all_series) for page in np.ndindex(part.pages)]
    pages_by_series: list[list[Denoised]] = [[] for _ in all_series]
    hides_progress = None if len(places) > 1 else True  # None leaves it to whether there is a terminal
    with warnings.catch_warnings():
        if not all_series[0].is_bare_array:  # the file has said what its axes are
            warnings.filterwarnings("ignore", ".*channel_axis=", AmbiguousInputWarning)
        for number, page in tqdm(places, unit="page", leave=False, disable=hides_progress):
            clean = None if reference is None else reference.page(number, page)
            denoised = _denoise_page(all_series[number], page, clean, options, wants_std)
            pages_by_series[number].append(denoised)
    return pages_by_series


def _denoise_page(
    stored: Stored, page: tuple[int, ...], clean: NDArray | None, options: Options, wants_std: bool
) -> Denoised:
    """Denoise one page. The gaps that the file declares are not counted as filled, as they are written back."""
    y = stored.observed(page)
    if y.dtype.kind in "iu" and y.itemsize > 2:
        y = y.astype(float)  # float32 would lose their last digits
    if stored.gaps is None or not stored.gaps[page].any():
        return _inferred(y, stored.channel_axis, clean, options, wants_std)

    gaps = stored.gaps[page]
    if gaps.all():
        std = y if wants_std else None  # all NaN
        return Denoised(y, std, math.nan, converged=True, method=None)

    has_data = ~gaps.reshape(-1, stored.channels).all(axis=0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "filled ", MissingDataWarning)
        if has_data.all():
            denoised = _inferred(y, stored.channel_axis, clean, options, wants_std)
        else:
            denoised = _without_empty_channels(y, has_data, clean, options, wants_std)

    undeclared = np.count_nonzero(np.isnan(y) & ~gaps)
    if undeclared:
        warnings.warn(f"filled {undeclared} missing of {y.size} samples", MissingDataWarning, stacklevel=1)
    return denoised


def _inferred(
    y: NDArray, channel_axis: int | None, clean: NDArray | None, options: Options, wants_std: bool
) -> Denoised:
    if clean is not None and options["model"] is not None:
        options = options | {"model": options["model"].given(clean)}
    posterior = gt.infer(y, channel_axis=channel_axis, **options)
    std = posterior.std if wants_std else None
    return Denoised(posterior.mean, std, posterior.sigma, posterior.converged, posterior.method, posterior.noise)


def _without_empty_channels(
    y: NDArray, has_data: NDArray[np.bool_], clean: NDArray | None, options: Options, wants_std: bool
) -> Denoised:
    """Denoise the channels, on the last axis, for which `has_data` is True. The others are NaN in the result."""
    sigma = options["sigma"]
    if isinstance(sigma, list):
        if len(sigma) != len(has_data):
            raise ValueError(f"sigma must be a number, or one for each of {len(has_data)} channels, got {len(sigma)}")
        options = options | {"sigma": np.compress(has_data, sigma).tolist()}
    if clean is not None:
        clean = clean[..., has_data]
    denoised = _inferred(y[..., has_data], -1, clean, options, wants_std)

    def in_every_channel(values: NDArray) -> NDArray:
        result = np.full((*values.shape[:-1], len(has_data)), np.nan, values.dtype)
        result[..., has_data] = values
        return result

    denoised = denoised._replace(mean=in_every_channel(denoised.mean))
    if denoised.std is not None:
        denoised = denoised._replace(std=in_every_channel(denoised.std))
    if isinstance(denoised.sigma, np.ndarray):
        denoised = denoised._replace(sigma=in_every_channel(denoised.sigma))
    return denoised
