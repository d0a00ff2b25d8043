"""Fitting a pointwise prior to a collection. A fine histogram of each subband holds all that its likelihood needs.

A coefficient y under noise of deviation sigma has the size t = |y| / sigma. Coefficients are binned by subband, by
log sigma and by log(1 + t). With each bin's count, root mean square t and geometric mean sigma,

    log p(subband) = sum over its bins of count * log p(y = t sigma | sigma)

The E-step only makes the histograms, which do not depend on the parameters. The M-step maximises that sum for each
subband, so further passes only confirm it.

The sums list the bins that are not empty, in two arrays:

    "keys" (bins,)        the subband, the bin of sigma and the bin of t, as three digits of one number
    "totals" (bins, 3)    the count, the sum of t^2 and the sum of log sigma
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmtree.inference.em._learner import EStep, Sums
from gsmtree.inference.em._over_relaxed import Ascent, OverRelaxedLearner
from gsmtree.inference.em._sums import sparse_table
from gsmtree.inference.pointwise._bands import bands
from gsmtree.inference.pointwise._maximum import is_likeliest, short_of_maximum
from gsmtree.models import Prior, Subband
from gsmtree.trees import Coefficients

_KEY_BASE = 1 << 13  # the base of a key's digits, and so the number of bins of t, and of sigma
_LOG_SIGMA_WIDTH = 0.05  # of a bin
_SAME_SIGMA = 1e-9  # noise levels that differ by less than this share are one
_FEWEST_PADDED_BINS = 1024  # histograms are padded to a power of two, so that few shapes are compiled


class _Histogram(NamedTuple):
    """One subband's bins. `level` counts back from the finest, which is -1. `sigma` is one number, or one a bin."""

    level: int
    entry: int
    t: NDArray
    counts: NDArray
    sigma: NDArray


class HistogramLearner(OverRelaxedLearner[Prior]):
    """Maximum likelihood for a pointwise prior, with parameters of its own for each subband."""

    longest_length = 1.0  # the M-step ends at the maximum, so nothing is gained by going past it
    sums_depend_on_point = False
    most_groups = 20  # each takes a refit of every subband

    def e_step(self, point: NDArray) -> EStep:
        return _binned

    def objective(self, model: Prior, sums: Sums) -> float:
        nats = 0.0
        with jax.enable_x64(True):
            for histogram in _histograms(sums, self._entries):
                nats -= _log_likelihood(model.at(histogram.level, histogram.entry), histogram)
        coefficients = sums["totals"][:, 0].sum()
        return nats / coefficients * self._entries

    def m_step(self, model: Prior, sums: Sums, try_guess: bool = True) -> Prior:
        """Maximise in each subband. With `try_guess`, start from the prior's own guess where that is likelier."""
        if not self.free:
            return model

        fitted = {name: np.array(getattr(model, name)) for name in self.free}
        with jax.enable_x64(True):
            for histogram in _histograms(sums, self._entries):
                subband = (histogram.level, histogram.entry)
                best = self._likeliest(model.at(*subband), histogram, try_guess)
                for name, values in fitted.items():
                    values[subband] = getattr(best, name)
        return model.replace(**fitted)

    def stops_short(self, search: Ascent, sums: Sums) -> bool:
        model = self._scaled_model(search.best)
        with jax.enable_x64(True):
            for level, entry, t, counts, sigma in _histograms(sums, self._entries):
                prior = _with_float64_parameters(model.at(level, entry))
                if not is_likeliest(prior, self.free, t, counts, sigma):
                    return True
        return False

    def why_stuck(self, search: Ascent) -> str:
        return short_of_maximum(self.start)

    def residual(self, point: NDArray, sums: Sums) -> NDArray:
        """With no fresh guess, which could lead to another maximum, such as one with a mixture's parts swapped."""
        return point - self._point_of(self.m_step(self._scaled_model(point), sums, try_guess=False))

    def independent_parts(self, point: NDArray) -> NDArray[np.intp]:
        """The subbands."""
        parts = []
        for coordinates in jax.tree.leaves(self.start.encoded(self.free)):
            subbands = math.prod(coordinates.shape[:2])
            parts.append(np.repeat(np.arange(subbands), coordinates.size // subbands))
        return np.concatenate(parts)

    @property
    def _entries(self) -> int:
        """d, the number of subbands in a level. Every parameter of `start` has the leading axes (levels, d)."""
        any_parameter = jax.tree.leaves(self.start.parameters())[0]
        return any_parameter.shape[1]

    def _likeliest(self, prior: Prior, histogram: _Histogram, try_guess: bool) -> Prior:
        """One subband's prior, with its free parameters moved to the maximum of the likelihood."""
        start = _with_float64_parameters(prior)
        if try_guess:
            guess = _with_float64_parameters(self._guess(prior, histogram))
            if _log_likelihood(guess, histogram) > _log_likelihood(start, histogram):
                start = guess
        return start.most_likely(self.free, histogram.t, histogram.counts, histogram.sigma)

    def _guess(self, prior: Prior, histogram: _Histogram) -> Prior:
        """One subband's prior, with its free parameters guessed afresh. `Prior.guess` works in units of the noise."""
        _, _, t, counts, sigma = histogram
        typical_sigma = float(np.sqrt((counts * sigma**2).sum() / counts.sum()))
        sizes = Subband.of(t * sigma / typical_sigma, weights=counts)

        prior = prior.in_units_of(typical_sigma)
        unset = prior.replace(**dict.fromkeys(self.free))
        guesses = {name: value for name, value in unset.guess(sizes).items() if name in self.free}
        return prior.replace(**guesses).in_units_of(1 / typical_sigma)


def _binned(signals: Sequence[Coefficients]) -> Sums:
    """The E-step: the bins of every subband of these signals."""
    keys = []
    totals = []
    for y in signals:
        for band in bands(y):
            t = band.sizes.seen.astype(float)
            log_sigma = np.log(band.sigma)

            # Levels count from the finest, where trees of different depths are matched.
            entry, _ = band.place
            subband = (y.tree.levels - 1 - band.level) * y.d + entry
            sigma_bin = round(log_sigma / _LOG_SIGMA_WIDTH) + _KEY_BASE // 2
            t_bins = (np.log1p(t) / Subband.BIN_WIDTH).astype(int)

            counts = np.bincount(t_bins)
            squares = np.bincount(t_bins, weights=t * t)
            occupied = np.flatnonzero(counts)
            keys.append((subband * _KEY_BASE + sigma_bin) * _KEY_BASE + occupied)
            totals.append(np.stack([counts, squares, counts * log_sigma], axis=1)[occupied])
    return sparse_table(np.concatenate(keys), np.concatenate(totals))


def _histograms(sums: Sums, entries: int) -> Iterator[_Histogram]:
    """Split the sums by subband, and pad each subband with empty bins."""
    subband_of_bin = sums["keys"] // _KEY_BASE**2
    for subband in np.unique(subband_of_bin).tolist():
        counts, squares, log_sigmas = sums["totals"][subband_of_bin == subband].T
        t = np.sqrt(squares / counts)
        sigma = np.exp(log_sigmas / counts)

        next_power_of_two = 1 << (len(counts) - 1).bit_length()
        padding = (0, max(_FEWEST_PADDED_BINS, next_power_of_two) - len(counts))
        counts = np.pad(counts, padding)
        t = np.pad(t, padding, mode="edge")
        sigma = np.pad(sigma, padding, mode="edge")
        if np.ptp(sigma) < _SAME_SIGMA * sigma[0]:
            sigma = sigma[0]  # the prior is then scaled once, and not for each bin

        levels_above_finest, entry = divmod(subband, entries)
        yield _Histogram(-1 - levels_above_finest, entry, t, counts, sigma)


def _with_float64_parameters(prior: Prior) -> Prior:
    """With parameters of one type and no contrast, all priors of a class share a compiled program."""
    parameters = {name: np.asarray(value, float) for name, value in prior.parameters().items()}
    return prior.replace(contrast=None, **parameters)


def _log_likelihood(prior: Prior, histogram: _Histogram) -> float:
    """log p(subband), in nats."""
    return float(_sum_over_bins(prior, histogram.t, histogram.counts, histogram.sigma))


@jax.jit
def _sum_over_bins(prior: Prior, t: Array, counts: Array, sigma: Array) -> Array:
    return counts @ prior.log_marginals(t, sigma)
