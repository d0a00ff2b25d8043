"""The statistics that tree priors are meant to capture, of a collection and of a model's draws."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsmtree import models
from gsmtree.fitting import Signals, gather, open_workers, sample
from gsmtree.models import Model
from gsmtree.transforms import Transform, Wavelet, first_transform
from gsmtree.trees import Coefficients, pairs_with_parents

_SAMPLES_HELD, _SIDE_HELD = 4_000_000, 1024  # of a larger collection a random part is used, and of an image its middle


@dataclass(frozen=True, eq=False)
class Statistics:
    """Some signals under one transform. Each figure is by level, coarsest first, with the orientations pooled.

    Attributes
    ----------
    example
        One of the signals.
    """

    coefficients: Sequence[Coefficients]
    example: NDArray

    @property
    def variance(self) -> NDArray:
        """The mean square."""
        return np.array([np.mean(children**2) for children, _ in self._levels()])

    @property
    def kurtosis(self) -> NDArray:
        """3 for a Gaussian."""
        with np.errstate(invalid="ignore"):
            return np.array([np.mean((c / np.sqrt(np.mean(c**2))) ** 4) for c, _ in self._levels()])

    @property
    def persistence(self) -> NDArray:
        """The rank correlation of a coefficient's size with its parent's; NaN for roots, and if either is constant."""
        from scipy.stats import rankdata

        with np.errstate(invalid="ignore", divide="ignore"):
            ranks = (rankdata(np.abs(pair), axis=1) for pair in self._levels())
            return np.array([np.corrcoef(r)[0, 1] if r.shape[1] > 1 else np.nan for r in ranks])

    def figures(self) -> dict[str, NDArray]:
        """All three, by name."""
        return {name: getattr(self, name) for name in ("variance", "kurtosis", "persistence")}

    def _levels(self) -> list[tuple[NDArray, NDArray]]:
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
    """The statistics of the "data", and of draws of the same sizes from the "model" if one is given.

    Parameters
    ----------
    signals, channel_axis
        As for `fit`.
    model
        A model or its name. Its draws are in the units that it was fitted in.
    transform
        Both are seen through it: by default the model's wavelet, or else sym4.
    seed
        Of the first draw.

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
    own = prior and first_transform(prior.transform, prior.default_basis).unshifted()
    basis = first_transform(transform, own if isinstance(own, Wavelet) else "sym4")
    with open_workers() as workers:
        members = gather(signals, workers, channel_axis=channel_axis, model=prior)
    if members[0].is_on_tree:
        raise TypeError("signals must be arrays or files, got Coefficients; gsmtree.plots draws those as they are")
    held: list[NDArray] = []
    for member in members:
        side = _SIDE_HELD ** (2 // len(member.shape))
        held.append(member.load()[tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in member.shape)].copy())
        if sum(signal.size for signal in held) >= _SAMPLES_HELD:
            break
    basis, groups = basis.with_fixed_levels(max((signal.shape for signal in held), key=min)), {"data": held}
    if prior is not None:
        groups["model"] = [sample(prior, signal.shape, seed=seed + k) for k, signal in enumerate(held)]
    return {name: Statistics([basis.forward(x) for x in group], group[0]) for name, group in groups.items()}
