"""The statistics that tree priors are meant to capture, of a collection and of a model's draws."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree import models
from gsmtree.fitting import Signals, gather, open_workers, sample
from gsmtree.models import Model
from gsmtree.transforms import Transform, Wavelet, first_transform
from gsmtree.trees import Coefficients, pairs_with_parents

_MOST_SAMPLES = 4_000_000  # of a larger collection, a random part is used
_LONGEST_SIDE = 1024  # of a larger image, the middle is used; a 1-D signal may have as many samples


@dataclass(frozen=True, eq=False)
class Statistics:
    """The statistics of some signals under one transform.

    Each statistic has shape (levels,), coarsest first. The signals and orientations are pooled.

    Attributes
    ----------
    coefficients
        Each signal's coefficients. If their depths differ, the finest levels that all have are used.
    example
        One of the signals, to be shown.
    """

    coefficients: Sequence[Coefficients]
    example: NDArray

    @property
    def variance(self) -> NDArray:
        """The mean square of each level's coefficients, in the signal's units squared."""
        return np.array([np.mean(children**2) for children, _ in self._pairs_by_level()])

    @property
    def kurtosis(self) -> NDArray:
        """E[c^4] / E[c^2]^2 over each level's coefficients c. It is 3 for a Gaussian."""
        return np.array([kurtosis(children) for children, _ in self._pairs_by_level()])

    @property
    def persistence(self) -> NDArray:
        """The rank correlation of a coefficient's magnitude with its parent's, in each level.

        It is NaN for a level of roots, and if either magnitude is constant.
        """
        pairs = self._pairs_by_level()
        return np.array([rank_correlation(abs(children), abs(parents)) for children, parents in pairs])

    def figures(self) -> dict[str, NDArray]:
        """Compute all three statistics.

        Returns
        -------
        dict
            "variance", "kurtosis" and "persistence", each of shape (levels,).
        """
        return {"variance": self.variance, "kurtosis": self.kurtosis, "persistence": self.persistence}

    def _pairs_by_level(self) -> list[tuple[NDArray, NDArray]]:
        """Each level's coefficients, and their parents'."""
        depth = min(y.tree.levels for y in self.coefficients)
        return [pairs_with_parents(self.coefficients, level, entry=None) for level in range(-depth, 0)]


def statistics(
    signals: Signals,
    model: Model | str | None = None,
    *,
    transform: Transform | str | None = None,
    channel_axis: int | None = None,
    seed: int = 0,
) -> dict[str, Statistics]:
    """Measure the statistics of some signals, and of a model's draws of the same sizes.

    Parameters
    ----------
    signals, channel_axis
        The data, and the axis that holds their channels, as for `fit`.
    model
        A model or its name, or None for no draws. Its draws are in the units that it was fitted in.
    transform
        The transform of both the data and the draws. By default it is the model's wavelet, or else
        sym4.
    seed
        The seed of the first draw.

    Returns
    -------
    dict[str, Statistics]
        Under "data", and under "model" if one is given. `gsmtree.plots.sheet` draws them.

    Examples
    --------
    >>> statistics(np.random.default_rng(0).normal(size=50_000))["data"].kurtosis[-1].round().item()
    3.0
    """
    prior = None if model is None else models.get(model)
    basis = first_transform(transform, _default_wavelet(prior))

    with open_workers() as workers:
        members = gather(signals, workers, channel_axis=channel_axis, model=prior)
    if members[0].is_on_tree:
        raise TypeError("signals must be arrays or files, got Coefficients; gsmtree.plots draws those as they are")
    data = _bounded_sample(member.load() for member in members)

    groups = {"data": data}
    if prior is not None:
        groups["model"] = [sample(prior, signal.shape, seed=seed + k) for k, signal in enumerate(data)]

    # All signals get one number of levels: that of the signal whose shortest side is longest.
    largest_shape = max((signal.shape for signal in data), key=min)
    basis = basis.with_fixed_levels(largest_shape)
    results = {}
    for name, group in groups.items():
        coefficients = [basis.forward(signal) for signal in group]
        results[name] = Statistics(coefficients, example=group[0])
    return results


def _default_wavelet(prior: Model | None) -> Wavelet | str:
    """The model's own transform, without its shifts, if that is a wavelet."""
    if prior is not None:
        own = first_transform(prior.transform, prior.default_basis).unshifted()
        if isinstance(own, Wavelet):
            return own
    return "sym4"


def _bounded_sample(signals: Iterable[NDArray]) -> list[NDArray]:
    """The middles of the first signals, until they hold enough samples."""
    middles = []
    samples = 0
    for middle in map(_middle, signals):
        middles.append(middle)
        samples += middle.size
        if samples >= _MOST_SAMPLES:
            break
    return middles


def _middle(signal: NDArray) -> NDArray:
    """The middle of a large signal, as a copy, so that the rest can be freed."""
    longest = _LONGEST_SIDE**2 if signal.ndim == 1 else _LONGEST_SIDE
    window = tuple(slice(max(side - longest, 0) // 2, (side + longest) // 2) for side in signal.shape)
    return signal[window].copy()


def kurtosis(values: NDArray) -> float:
    """E[c^4] / E[c^2]^2, which is 3 for a Gaussian."""
    root_mean_square = np.sqrt(np.mean(values**2))
    with np.errstate(invalid="ignore"):  # a level of zeros gives NaN
        squares = (values / root_mean_square) ** 2
    return float(np.mean(squares**2))  # squaring twice is far quicker than a fourth power


def rank_correlation(first: NDArray, second: NDArray) -> float:
    """Spearman's correlation, or NaN where it is undefined."""
    from scipy.stats import rankdata

    if len(first) < 2:
        return np.nan
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.corrcoef(rankdata(first), rankdata(second))[0, 1]
