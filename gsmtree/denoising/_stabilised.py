"""The estimate of a signal whose noise depends on its brightness, from the estimate of its stabilised values.

Let a stabilised value have the posterior mean m and the standard deviation s, and let g take it back
to the signal's units without bias. The estimate is g(m). Its expected squared error comes from the
three-point Gauss-Hermite rule, whose middle point adds nothing:

    std^2 = ((g(m - sqrt(3) s) - g(m))^2 + (g(m + sqrt(3) s) - g(m))^2) / 6

Unlike the slope of g times s, that leaves an error bar in the dark too, where g is flat.

For `Poisson` noise g is known. For other noise only the variance is, and not the distribution. As the
stabilising f is curved, the mean of y lies off the inverse of the mean of f(y), by Jensen's gap:

    gap(m) = mean of  y - f^-1(m) - (f^-1)'(m) (f(y) - m)     over the samples whose estimate is near m

So that is measured in the signal itself, and g(m) = f^-1(m) + gap(m).
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from gsmtree.denoising._estimate import Channels, Draws, Estimate, Generators, Maps
from gsmtree.signals._curve import Curve

_Values = Float[np.ndarray, "..."]
_Channel = Float[np.ndarray, "*sides"]
WayBack = Callable[[_Values], _Values]

# The gap is measured in bins of m that are at least this wide, and hold at least so many samples.
_NARROWEST_BIN = 0.25
_FEWEST_IN_BIN = 200
_MOST_BINS = 200
_MOST_SAMPLES = 2**20


class MappedEstimate(Estimate):
    """The layer that takes each sample of an estimate through a rising function.

    Parameters
    ----------
    inner
        The estimate of the stabilised signal, say.
    ways_back
        Each channel's g.
    """

    def __init__(self, inner: Estimate, ways_back: list[WayBack]) -> None:
        self._inner = inner
        self._ways_back = ways_back
        self.mean = self._mapped(inner.mean)
        self.reports = inner.reports

    def std(self) -> Channels:
        m = self._inner.mean
        step = 3**0.5 * self._inner.std()
        below = self._mapped(m - step) - self.mean
        above = self._mapped(m + step) - self.mean
        return np.hypot(below, above) / 6**0.5

    def errors(self, generators: Generators) -> Draws:
        draws = self._inner.mean + self._inner.errors(generators)
        return np.stack([self._mapped(draw) for draw in draws]) - self.mean

    def premultiplier(self) -> Maps | None:
        return self._inner.premultiplier()

    def _mapped(self, channels: Channels) -> Channels:
        result = np.empty_like(channels)
        for c, way_back in enumerate(self._ways_back):
            result[c] = way_back(channels[c])
        return result


def unbiased_inverse(curve: Curve, unit: float, stabilised: _Channel, estimate: _Channel) -> WayBack:
    """g, from a channel's stabilised values, which may have gaps, and their estimate. Both are `unit` times f."""
    present = np.flatnonzero(~np.isnan(stabilised))
    present = present[:: len(present) // _MOST_SAMPLES + 1]
    present = present[np.argsort(estimate.flat[present])]
    m = estimate.flat[present] / unit
    z = stabilised.flat[present] / unit
    x = curve.unstabilised(m)
    gaps = curve.unstabilised(z) - x - curve.std(x) * (z - m)

    starts = _bin_starts(m)
    counts = np.diff(starts, append=len(m))
    centres = np.add.reduceat(m, starts) / counts
    mean_gaps = np.add.reduceat(gaps, starts) / counts
    return lambda values: curve.unstabilised(values / unit) + np.interp(values / unit, centres, mean_gaps)


def _bin_starts(rising: Float[np.ndarray, "samples"]) -> list[int]:
    fewest = max(_FEWEST_IN_BIN, len(rising) // _MOST_BINS)
    starts = [0]
    while True:
        wide_enough = int(np.searchsorted(rising, rising[starts[-1]] + _NARROWEST_BIN))
        start = max(starts[-1] + fewest, wide_enough)
        if start + fewest > len(rising):
            return starts
        starts.append(start)
