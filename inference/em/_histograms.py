"""Fitting a pointwise prior to a collection. A fine histogram of each subband holds all that its likelihood needs."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree.inference.em._learner import EStep, Passes, Stopped, Sums
from gsmtree.inference.em._over_relaxed import Ascent, ClosedLearner
from gsmtree.inference.pointwise._solver import bands, is_likeliest, short_of_maximum
from gsmtree.models import Prior, Subband
from gsmtree.trees import Coefficients

_BINS = 1 << 13  # of t, and of sigma; a bin's key holds its subband, its sigma and its t as digits in this base
_SIGMA_WIDTH = 0.05  # of a bin, in log sigma
_GROUPS = 12  # of signals, each left out in turn for the standard errors


class HistogramLearner(ClosedLearner):
    """The M-step is the whole maximisation, so further passes only confirm it."""

    longest = 1.0
    gives_errors = True

    def e_step(self, point: NDArray) -> EStep:
        return _histograms

    @staticmethod
    def plus(sums: Sums, more: Sums) -> Sums:
        return _merged(*(np.concatenate([sums[name], more[name]]) for name in ("keys", "totals")))

    def value(self, model: Prior, sums: Sums) -> float:
        with jax.enable_x64(True):
            nats = -sum(float(_log_likelihood(model.at(*index), *bins)) for index, bins in self._subbands(sums))
        return nats / sums["totals"][:, 0].sum() * self._d

    def m_step(self, model: Prior, sums: Sums, afresh: bool = True) -> Prior:
        fitted = {name: np.array(getattr(model, name)) for name in self.free}
        with jax.enable_x64(True):
            for index, (t, counts, sigma) in self._subbands(sums) if self.free else ():
                starts = [model.at(*index)]
                if afresh:
                    noise = float(np.sqrt((counts * sigma**2).sum() / counts.sum()))
                    blank = starts[0].in_units_of(noise).replace(**dict.fromkeys(self.free))
                    guesses = blank.guess(Subband.of(t * sigma / noise, weights=counts))
                    kept = starts[0].in_units_of(noise).replace(**{n: guesses[n] for n in self.free if n in guesses})
                    starts.append(kept.in_units_of(1 / noise))
                start = max(map(_plain, starts), key=lambda prior: _log_likelihood(prior, t, counts, sigma))
                best = start.most_likely(self.free, t, counts, sigma)
                for name, values in fitted.items():
                    values[index] = getattr(best, name)
        return model.replace(**fitted)

    def stops_short(self, search: Ascent, sums: Sums) -> bool:
        model = self._scaled(search.best)
        with jax.enable_x64(True):
            subbands = self._subbands(sums)
            return not all(is_likeliest(_plain(model.at(*index)), self.free, *bins) for index, bins in subbands)

    def why_stuck(self, search: Stopped) -> str:
        return short_of_maximum(self.start)

    def standard_errors(self, point: NDArray, passes: Passes) -> dict[str, Any]:
        """By the jackknife over groups of signals."""
        signals = list(passes.by_signal(point))
        groups = [functools.reduce(self.plus, signals[k::_GROUPS]) for k in range(min(_GROUPS, len(signals)))]
        rests = (functools.reduce(self.plus, rest) for rest in itertools.combinations(groups, len(groups) - 1))
        refits = [self.m_step(self._scaled(point), rest, False).in_units_of(1 / self.unit) for rest in rests]
        factor = np.sqrt((len(groups) - 1) * len(signals) / passes.signals)
        spread = lambda *values: factor * np.std(np.subtract(values, values[0]), axis=0)  # noqa: E731
        return jax.tree.map(spread, *(refit.parameters() for refit in refits))

    @property
    def _d(self) -> int:
        return next(iter(self.start.parameters().values())).shape[1]

    def _subbands(self, sums: Sums) -> Iterator[tuple[tuple[int, int], tuple[NDArray, ...]]]:
        """Each subband's level and entry, and its bins' t, counts and sigma, padded to one of a few sizes."""
        subband = sums["keys"] // _BINS**2
        for key in np.unique(subband).tolist():
            counts, squares, log_sigmas = sums["totals"][subband == key].T
            spare = (0, max(1024, 1 << (len(counts) - 1).bit_length()) - len(counts))
            t, sigma = (np.pad(a, spare, "edge") for a in (np.sqrt(squares / counts), np.exp(log_sigmas / counts)))
            one_level = np.ptp(sigma) < 1e-9 * sigma[0]
            yield (-1 - key // self._d, key % self._d), (t, np.pad(counts, spare), sigma[0] if one_level else sigma)


def _histograms(signals: Sequence[Coefficients]) -> Sums:
    keys, totals = [], []
    for y in signals:
        for band in bands(y):
            t, depth = band.sizes.seen.astype(float), y.tree.levels - 1 - band.level
            index = (np.log1p(t) / Subband.BIN_WIDTH).astype(int)
            counts, squares = np.bincount(index), np.bincount(index, t * t)
            used, log_sigma = np.flatnonzero(counts), np.log(band.sigma)
            prefix = (depth * y.d + band.place[0]) * _BINS + round(log_sigma / _SIGMA_WIDTH) + _BINS // 2
            keys.append(prefix * _BINS + used)
            totals.append(np.stack([counts, squares, counts * log_sigma], axis=1)[used])
    return _merged(np.concatenate(keys), np.concatenate(totals))


def _merged(keys: NDArray, totals: NDArray) -> Sums:
    keys, place = np.unique(keys, return_inverse=True)
    return {"keys": keys, "totals": np.stack([np.bincount(place, column) for column in totals.T], axis=1)}


def _plain(prior: Prior) -> Prior:
    """With parameters of one type, so that all priors of a class share a compiled program."""
    return prior.replace(
        contrast=None, **{name: np.asarray(value, float) for name, value in prior.parameters().items()}
    )


_log_likelihood = jax.jit(lambda prior, t, counts, sigma: counts @ prior.log_marginals(t, sigma))
