"""A cascade in the terms of multifractal analysis (Arneodo, Bacry and Muzy, 1998).

On a signal of n axes, divide each coefficient by the root of its cell's volume. It is then about the size of the
signal's increments over that cell. If its moments are powers of the cell's side r,

    E|c(r)|^q ~ r^zeta(q)        zeta(q) = c1 q + c2 q^2 / 2 + ...        spectrum ~ |f|^-(n + zeta(2))

where c1 and c2 are the slopes of the mean and of the variance of log |c| against log r. A cascade's c is h(x) u, and u
is Gaussian at every level. So the moments are those of h(x), which quadrature gives, times a power of u's deviation.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import scipy.special
from jaxtyping import Float
from numpy.typing import ArrayLike, NDArray

from gsmtree.models.gaussian._nonlinearity_base import QUADRATURE_WEIGHTS

_LARGEST_END_SHARE = 1e-6  # of a moment, at the quadrature's last point; with more, the moment may be infinite


@dataclass(frozen=True, eq=False)
class Scaling:
    """How a cascade's coefficients change with scale. `Cascade.scaling` makes it, and it prints as one line.

    Each exponent is the slope of a least-squares line through the levels, with a node's entries averaged.

    Attributes
    ----------
    ndim
        The number of the signal's axes.
    """

    ndim: int
    _log_sizes: Float[np.ndarray, "levels d points"] = field(repr=False)  # log |c / z| at the quadrature's points

    def zeta(self, q: ArrayLike) -> NDArray[np.float64]:
        """Compute the exponents of the structure functions.

        Parameters
        ----------
        q
            One order or several, each above -1.

        Returns
        -------
        ndarray
            zeta(q), in the shape of q. It is the ensemble's. A single draw shows it only up to about
            q = sqrt(2 ndim / |c2|), and a straight line beyond.
        """
        orders = np.asarray(q, float)
        exponents = [self._slope(self._log_moments(order)) for order in orders.flat]
        return np.reshape(exponents, orders.shape)

    @property
    def c1(self) -> float:
        """The first log-cumulant: the commonest Hölder exponent."""
        mean, _ = self._log_cumulants()
        return self._slope(mean)

    @property
    def c2(self) -> float:
        """The second log-cumulant. It is 0 for a self-similar process, and the more negative the more intermittent."""
        _, variance = self._log_cumulants()
        return self._slope(variance)

    @property
    def spectral_slope(self) -> float:
        """The slope of the log of the power spectrum against the log of frequency: -(ndim + zeta(2))."""
        return -(self.ndim + float(self.zeta(2)))

    @property
    def departure(self) -> float:
        """The largest factor by which a level's variance lies off the power law. It is 1 if the law is exact."""
        log_variances = self._log_moments(2)
        line = np.polynomial.Polynomial.fit(self._log_sides, log_variances, deg=1)
        return math.exp(np.abs(log_variances - line(self._log_sides)).max())

    def __str__(self) -> str:
        text = f"c1 = {self.c1:z.3f}, c2 = {self.c2:z.3f}, spectral slope {self.spectral_slope:z.2f}"
        if round(self.departure, 2) == 1:
            return text
        levels = len(self._log_sides)
        return f"{text}; the variances of its {levels} levels lie within {self.departure:.2f} times of that law"

    @property
    def _log_sides(self) -> Float[np.ndarray, " levels"]:
        return -math.log(2) * np.arange(len(self._log_sizes))

    def _slope(self, by_level: Float[np.ndarray, " levels"]) -> float:
        return float(np.polyfit(self._log_sides, by_level, deg=1)[0])

    def _log_moments(self, q: float) -> Float[np.ndarray, " levels"]:
        """log E|c|^q, but for a constant. Coefficients that are exactly 0 are left out."""
        if not -1 < q < math.inf:
            raise ValueError(f"q must be finite and above -1, as a Gaussian factor has no lower moments, got {q}")
        is_zero = np.isneginf(self._log_sizes)
        with np.errstate(invalid="ignore"):
            log_terms = np.where(is_zero, -np.inf, q * self._log_sizes + np.log(QUADRATURE_WEIGHTS))
            log_moments = scipy.special.logsumexp(log_terms, axis=(1, 2))
            end_share = np.exp(log_terms[..., [0, -1]] - log_moments[:, None, None])
        if not end_share.max() < _LARGEST_END_SHARE:
            raise ValueError(f"zeta({q:g}) does not exist: h(x) has no moment of that order, or one too far out to sum")
        return log_moments

    def _log_cumulants(self) -> tuple[NDArray, NDArray]:
        """The mean and the variance of log |c| at each level, but for constants."""
        is_finite = np.isfinite(self._log_sizes)
        weights = is_finite * QUADRATURE_WEIGHTS
        logs = np.where(is_finite, self._log_sizes, 0)
        mean = np.average(logs, axis=-1, weights=weights)
        variance = np.average((logs - mean[..., None]) ** 2, axis=-1, weights=weights)
        return mean.mean(axis=1), variance.mean(axis=1)


def scaling_of(
    ndim: int, h: Float[np.ndarray, "levels d points"], u_variances: Float[np.ndarray, "levels d"]
) -> Scaling:
    """The scaling of c = h u, from h at the quadrature's points times the deviation of x."""
    log_volumes = -ndim * math.log(2) * np.arange(len(h))
    log_deviations = (np.log(u_variances, dtype=float) - log_volumes[:, None]) / 2
    with np.errstate(divide="ignore"):
        return Scaling(ndim, np.log(np.abs(h)) + log_deviations[..., None])
