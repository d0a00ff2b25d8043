"""Whether a model's draws look like the data: a Monte Carlo test of several statistics at once.

Each statistic t of each level is measured on the data, and on R replicates of them that are drawn from the model. With
m its median over those R + 1 collections, and s the distance from m to the decile on the side where t lies,

    z = |t - m| / s             for each statistic and level, with logarithms of the variance and kurtosis
    Z = the largest z           for each collection

If the data come from the model, the R + 1 collections are exchangeable. So the data's Z is among the largest twentieth
with a probability of 1 in 20, however many statistics there are, and however skewed or dependent. The bands are the
values of t at which z reaches that Z. Where `_replicates` has two ways to draw, the bands cover both.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gsmtree import models
from gsmtree._checks import noise_level, whole_number
from gsmtree.fitting import Signals, gather, open_workers
from gsmtree.fitting._preprocessing import Preprocessing
from gsmtree.fitting._sample import LIGHTER_TAILS
from gsmtree.models import Model
from gsmtree.studies._levels import CORRELATIONS, STATISTICS, Levels
from gsmtree.studies._replicates import NEGLIGIBLE, Replicator
from gsmtree.studies._verdict import FAR_OFF, GoodnessOfFit, LevelCheck
from gsmtree.transforms import Transform, first_transform

_ONE_IN = 20  # a true model fails once in so many checks
_DEFAULT_REPLICATES = (19, 39, 99)  # with the data, each makes a multiple of 20, for which that rate is exact
_SAMPLES_TO_DRAW = 40_000_000  # by default, over all the replicates, unless that leaves too few of them
_LEAST_SPREAD = 1e-9  # so that a statistic which is the same in nearly all replicates has a band
_ROOMY_SIDE = 1024  # no basis refuses a signal of this size as too small
_IS_LOGGED = np.array([[statistic not in CORRELATIONS] for statistic in STATISTICS])


def goodness_of_fit(
    signals: Signals,
    model: Model | str,
    *,
    transform: Transform | str | None = None,
    sigma: float | None = 0.0,
    channel_axis: int | None = None,
    replicates: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> GoodnessOfFit:
    """Check whether a model's draws look like the signals, and say where and by how much they do not.

    Replicates of the collection are drawn at its own sizes, and given its noise. At each level their variance,
    kurtosis, and rank correlation of sizes with the parent and with a neighbour are set beside the data's. A true model
    passes 19 times in 20, and somewhat more often on the very signals that it was fitted to.

    Parameters
    ----------
    signals, transform, sigma, channel_axis, progress
        As for `fit`. Of a collection of over 4 million samples, a random part of about that size is used, with the
        middles of large signals.
    model
        Any model that `sample` can draw from, or its name. It is taken in the units that it was fitted in.
    replicates
        How many collections to draw: at least 19. By default 99, and 39 or 19 of a large collection. More give steadier
        bands, and find a smaller misfit.
    seed
        The same seed gives the same result.

    Returns
    -------
    GoodnessOfFit
        Its `ok` is the verdict, and it prints as a table. `gsmtree.plots.goodness_of_fit` draws it.

    Examples
    --------
    >>> heavy_tailed = np.random.default_rng(0).standard_t(3, size=4096)
    >>> check = goodness_of_fit(heavy_tailed, models.Wiener(3.0), transform="haar", replicates=19)
    >>> check.ok, check.ratios("kurtosis")[-1] < 0.5
    (False, np.True_)
    """
    prior = models.get(model)
    basis = first_transform(transform, prior.transform, prior.default_basis).unshifted()
    if sigma is not None:
        sigma = noise_level("sigma", sigma, "; pass None to estimate it")
    if replicates is not None:
        replicates = whole_number("replicates", replicates, least=_ONE_IN - 1)
    seeds = np.random.SeedSequence(whole_number("seed", seed, least=0))

    with open_workers(progress=progress) as workers:
        members = gather(signals, workers, channel_axis=channel_axis, model=prior)
        preprocessing = Preprocessing.of(members, basis, sigma)
        prior.check_setting(preprocessing.transform, sigma)
        if not 0 < preprocessing.unit < np.inf:
            raise ValueError(f"signals must vary to be checked; their spread is {preprocessing.unit}")

        replicator = Replicator.of(members, prior, preprocessing)
        levels = Levels.of(replicator.data)
        if replicates is None:
            replicates = _default_replicates(replicator.cost)

        def measure_replicates(cut_out: bool) -> NDArray:
            def measure(seed: np.random.SeedSequence) -> NDArray:
                return levels.measure(replicator.draw(seed, cut_out), NEGLIGIBLE)

            return np.stack(list(workers.map(measure, replicate_seeds, "drawing")))

        replicate_seeds = seeds.spawn(replicates)
        of_data = levels.measure([y.values for y in replicator.data], NEGLIGIBLE)
        of_replicates = measure_replicates(cut_out=False)
        bands = _bands(of_data, of_replicates)
        if replicator.is_cut:
            bands = bands.joined(_bands(of_data, measure_replicates(cut_out=True)))

    coefficients = sum(places.coefficients.size for places in levels.places)
    rows = _rows(of_data, np.median(of_replicates, axis=0), bands, preprocessing.unit)
    return GoodnessOfFit(
        rows=rows,
        p_value=bands.p_value,
        replicates=replicates,
        signals=len(replicator.pieces),
        coefficients=coefficients,
        is_whole=replicator.is_whole,
        model=prior.label,
        transform=None if preprocessing.transform is None else repr(preprocessing.transform),
        notes=tuple(_notes(replicator, levels, rows)),
    )


def _is_far_too_large(row: LevelCheck) -> bool:
    return row.statistic == "variance" and row.ratio > FAR_OFF


def _notes(replicator: Replicator, levels: Levels, rows: tuple[LevelCheck, ...]) -> Iterator[str]:
    unset = [name for name, value in replicator.model.parameters().items() if value is None]
    if unset:
        yield f"The model leaves {' and '.join(unset)} unset, and so draws with defaults; fit it first."
    elif isinstance(replicator.model, models.Cascade) and any(map(_is_far_too_large, rows)):
        yield f"If the model was fitted to these signals, its tails are far too heavy; {LIGHTER_TAILS}."

    depth = max(y.tree.levels for y in replicator.data)
    if len(levels.places) < depth:
        yield f"The trees' {depth} levels were pooled as one."

    transform = replicator.preprocessing.transform
    if transform is not None and _is_redundant(transform, len(replicator.data[0].shape)):
        yield "The transform is redundant, so draws are weaker and nearer to Gaussian than the model; use a wavelet."


def _is_redundant(transform: Transform, ndim: int) -> bool:
    try:
        transform.basis_for((_ROOMY_SIDE,) * ndim)
    except ValueError:
        return True
    return False


def _default_replicates(cost: int) -> int:
    affordable = [count for count in _DEFAULT_REPLICATES if count * cost <= _SAMPLES_TO_DRAW]
    return max(affordable, default=min(_DEFAULT_REPLICATES))


class _Bands(NamedTuple):
    """The ends have shape (statistics, levels), with NaN where a statistic is undefined in any collection."""

    low: NDArray
    high: NDArray
    p_value: float

    def joined(self, other: _Bands) -> _Bands:
        """Bands that hold whatever either of the two holds."""
        return _Bands(
            np.minimum(self.low, other.low), np.maximum(self.high, other.high), max(self.p_value, other.p_value)
        )


def _bands(of_data: NDArray, of_replicates: NDArray) -> _Bands:
    t = np.concatenate([of_data[None], of_replicates])
    t = np.where(_IS_LOGGED, np.log(np.maximum(t, np.finfo(float).tiny)), t)

    low_decile, median, high_decile = np.quantile(t, [0.1, 0.5, 0.9], axis=0)
    below = np.maximum(median - low_decile, _LEAST_SPREAD)
    above = np.maximum(high_decile - median, _LEAST_SPREAD)
    z = np.maximum((median - t) / below, (t - median) / above)
    Z_of_data, *Z_of_replicates = np.nan_to_num(z).max(axis=(1, 2))

    rejected = len(t) // _ONE_IN
    critical = np.sort(Z_of_replicates)[-rejected] + _LEAST_SPREAD  # a tie is no miss, whatever the rounding
    ends = np.stack([median - critical * below, median + critical * above])
    with np.errstate(over="ignore"):
        low, high = np.where(_IS_LOGGED, np.exp(ends), np.clip(ends, -1, 1))

    as_far_out = 1 + np.count_nonzero(np.greater_equal(Z_of_replicates, Z_of_data))
    return _Bands(low, high, p_value=float(as_far_out / len(t)))


def _rows(of_data: NDArray, of_draws: NDArray, bands: _Bands, unit: float) -> tuple[LevelCheck, ...]:
    """A row for each statistic that is defined, with variances in the signals' own units."""
    rows = []
    for index, level in np.argwhere(~np.isnan(bands.low)).tolist():
        statistic = STATISTICS[index]
        scale = unit**2 if statistic == "variance" else 1.0
        data, draws, low, high = (float(t[index, level]) * scale for t in (of_data, of_draws, bands.low, bands.high))
        rows.append(LevelCheck(statistic, level, data, draws, low, high))
    return tuple(rows)
