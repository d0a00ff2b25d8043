"""Quantiles of the mixing laws of Gaussian scale mixtures: the gamma law and the positive stable law.

Each function gives log F^-1(Phi(x)), where F is the law's distribution function and Phi the standard
normal's. So x is a normal score: the quantile at x = 0 is the median.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

_SMALLEST_GAMMA_QUANTILE = 1e-30  # a smaller one may underflow, so its log comes from a series

_LARGEST_SCORE = 6.0  # beyond it lie probabilities under 1e-9, which an FFT's rounding blurs
_SMALLEST_PROBABILITY = 1e-13  # keeps the scores finite where that rounding gives 0 or less
_LOG_TAIL_PROBABILITY = -36  # of what lies above the FFT's grid: about the precision of float64


def gamma_log_quantiles(index: float, x: NDArray) -> NDArray:
    """log F^-1(Phi(x)) for the gamma law of this index and scale 1."""
    # Each tail is inverted from its own side, where its probability has all its digits.
    lower = special.gammaincinv(index, special.ndtr(x))
    upper = special.gammainccinv(index, special.ndtr(-x))
    z = np.where(x < 0, lower, upper)
    log_z = np.log(np.maximum(z, _SMALLEST_GAMMA_QUANTILE))

    # Near 0, F(z) = z^index / Gamma(index + 1).
    log_z_near_zero = (special.log_ndtr(x) + special.gammaln(index + 1)) / index
    return np.where(z > _SMALLEST_GAMMA_QUANTILE, log_z, log_z_near_zero)


def stable_log_quantiles(index: float, x: NDArray, tilt: float = 0.0) -> NDArray:
    """log F^-1(Phi(x)) for a positive stable v, with its density weighted by v^tilt.

    Before the weighting, v has the Laplace transform E[exp(-t v)] = exp(-t^index), with index < 1.
    """
    import scipy.interpolate

    boundaries, masses = _log_stable_histogram(index, tilt)
    scores = _normal_scores(masses)
    is_reliable = np.abs(scores) < _LARGEST_SCORE + 0.5  # the margin keeps the spline's ends unused
    log_quantile = scipy.interpolate.CubicSpline(scores[is_reliable], boundaries[is_reliable])

    # Below the scores that the FFT resolves, go on along the tangent. Above them, follow the law's
    # tail, in which 1 - F(v) is proportional to v^(tilt - index).
    clipped = np.clip(x, -_LARGEST_SCORE, _LARGEST_SCORE)
    along_tangent = log_quantile(clipped, nu=1) * (x - clipped)
    along_tail = (special.log_ndtr(-_LARGEST_SCORE) - special.log_ndtr(-x)) / (index - tilt)
    return log_quantile(clipped) + np.where(x > _LARGEST_SCORE, along_tail, along_tangent)


def _log_stable_histogram(index: float, tilt: float) -> tuple[NDArray, NDArray]:
    """The law of log v in even bins: the boundaries between the bins, and each bin's probability.

    The moments of v are E[v^s] = Gamma(1 - s / index) / Gamma(1 - s). Along s = tilt + i w they are
    proportional to the characteristic function of log v under the weighting, which one FFT inverts.
    """
    # The law narrows as the index nears 1, and a negative tilt moves it down.
    width = (1 - index) / 16 / index
    low = -6 * (1 - index) / index
    if tilt < 0:
        low -= 3 / index
    low -= 1
    high = -_LOG_TAIL_PROBABILITY / (index - tilt)
    bins = 2 ** math.ceil(math.log2((high - low) / width))

    w = 2 * np.pi * np.fft.fftfreq(bins, width)
    s = tilt + 1j * w
    log_moments = special.loggamma(1 - s / index) - special.loggamma(1 - s)
    characteristic = np.exp(log_moments - log_moments[0] - 1j * w * low)  # of log v - low
    bin_average = np.sinc(w * width / 2 / np.pi)  # the transform of a box one bin wide
    masses = np.fft.fft(characteristic * bin_average).real / bins

    boundaries = low + width * (np.arange(bins - 1) + 0.5)
    return boundaries, masses


def _normal_scores(masses: NDArray) -> NDArray:
    """Phi^-1 of the probability below each boundary between bins, summed from the nearer end."""
    below = np.cumsum(masses)[:-1]
    above = np.cumsum(masses[::-1])[::-1][1:]
    from_below = special.ndtri(np.clip(below, _SMALLEST_PROBABILITY, 1))
    from_above = -special.ndtri(np.clip(above, _SMALLEST_PROBABILITY, 1))
    return np.where(below < 0.5, from_below, from_above)
