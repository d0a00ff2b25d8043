"""The likelihood's side of the problem: the data, and the step that moves a signal toward them.

For y = H x + noise of covariance sigma^2 R, the signal that best agrees with the data and with a guess v is

    argmin (y - H z)' R^-1 (y - H z) + rho |z - v|^2  =  v + H' u,     where (H H' + rho R) u = y - H v

That form needs no noise at all. u has a closed form for most of the operators that are built in. Otherwise, and if
the noise is uneven or some data are missing, it comes from conjugate gradients.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from gsmtree.denoising._estimate import over_samples
from gsmtree.operators._operator import Data, LinearMap, Unknowns

# One number for each channel of the data. An operator that mixes the signal's channels has data of one channel.
ByChannel = Float[np.ndarray, " channels"]

_MOST_CG_STEPS = 200

# Times the operator's gain. Data without noise would otherwise make the equations singular.
_LEAST_RHO = 1e-7

# Likewise, for a result that is not exact in any case. Under it, conjugate gradients are slow and gain nothing.
_LEAST_QUICK_RHO = 1e-4

# The eigenvalues' moments are measured on random signals that have at least this many samples in all.
_PROBED_SAMPLES = 4096


class DataStep(NamedTuple):
    """The result of a step toward the data. The next one starts from its `u`."""

    z: Unknowns
    u: Data
    is_solved: bool


class Strength(NamedTuple):
    """The projection that is most like H: it shows this `share` of a signal, with this `gain` in power.

    Both come from the mean and the mean square of the eigenvalues of H' R^-1 H. A mask has the gain 1, and the share
    of the samples that it keeps. A blur has about the share of the frequencies that it passes.
    """

    gain: ByChannel
    share: ByChannel


@dataclass(frozen=True, eq=False)
class Measurement:
    """Data, with their operator and their noise.

    Attributes
    ----------
    H
        The operator.
    y
        The data, with 0 where one is missing.
    sigma
        The root mean square of each channel's noise.
    present
        Which data are not missing, or None if all are there.
    R
        Each datum's noise variance over sigma^2, or None if the noise is even.
    """

    H: LinearMap
    y: Data
    sigma: ByChannel
    present: Bool[np.ndarray, "channels *data"] | None = None
    R: Data | None = None

    @property
    def has_closed_form(self) -> bool:
        """Whether a step needs no conjugate gradients."""
        return self.H.has_closed_form and self.present is None and self.R is None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of x, with its channels first."""
        return (self.H.channels or len(self.y), *self.H.sides)

    @functools.cached_property
    def strength(self) -> Strength:
        rng = np.random.default_rng(0)
        trace = np.zeros(len(self.y))
        trace_of_square = np.zeros(len(self.y))
        probes = math.ceil(_PROBED_SAMPLES / math.prod(self.H.sides))
        for _ in range(probes):
            probe = rng.standard_normal(self.shape)
            product = self.normal_product(probe)
            trace += self.means(probe * product) / self.means(probe**2) / probes
            trace_of_square += self.means(product**2) / self.means(probe**2) / probes
        return Strength(gain=trace_of_square / trace, share=np.minimum(trace**2 / trace_of_square, 1))

    def normal_product(self, x: Unknowns) -> Unknowns:
        """H' R^-1 H x."""
        return self.H.adjoint(self.weighted(self.H.forward(x)))

    def residual(self, x: Unknowns) -> Data:
        """y - H x, with 0 for the missing data."""
        return self.without_gaps(self.y - self.H.forward(x))

    def without_gaps(self, u: Data) -> Data:
        return u if self.present is None else u * self.present

    def weighted(self, u: Data) -> Data:
        """R^-1 u, with 0 for the missing data."""
        return self.without_gaps(u if self.R is None else u / self.R)

    def means(self, values: Data | Unknowns) -> ByChannel:
        """The mean of some data, or of a signal, within each channel of the data."""
        return values.reshape(len(self.y), -1).mean(axis=1)

    def rms(self, x: Unknowns) -> ByChannel:
        """The root mean square, likewise."""
        return np.sqrt(self.means(x**2))

    def roughness(self, x: Unknowns, lag: int, power: int = 2) -> ByChannel:
        """The typical difference between samples that are `lag` apart along any axis: the root of its mean power."""
        moments = []
        for axis in range(1, x.ndim):
            if x.shape[axis] > lag:
                before = (slice(None),) * axis
                moments.append(self.means(np.abs(x[*before, lag:] - x[*before, :-lag]) ** power))
        return np.mean(moments, axis=0) ** (1 / power) if moments else np.zeros(len(self.y))

    def noise_alone(self, rng: np.random.Generator) -> Measurement:
        """A new measurement, of the signal 0."""
        noise = over_samples(self.sigma, self.y) * rng.standard_normal(self.y.shape)
        if self.R is not None:
            noise *= np.sqrt(self.R)
        return dataclasses.replace(self, y=self.without_gaps(noise))

    def rho(self, variance: ByChannel, exact: bool) -> ByChannel:
        """sigma^2 over the variance of a guess, but never so small that the equations are too hard to solve."""
        least = _LEAST_RHO if exact or self.has_closed_form else _LEAST_QUICK_RHO
        return np.maximum(self.sigma**2 / variance, least * self.strength.gain)

    def step(self, v: Unknowns, rho: ByChannel, start: Data | None, accuracy: float) -> DataStep:
        """Move the guess v toward the data.

        Conjugate gradients start from the last step's u, and need only multiply its residual by `accuracy`.
        """
        residual = self.residual(v)
        if self.has_closed_form:
            u = self.H.solve(residual, over_samples(rho, residual))
            is_solved = True
        else:
            u, is_solved = self._by_conjugate_gradients(residual, over_samples(rho, residual), start, accuracy)
        return DataStep(v + self.H.adjoint(u), u, is_solved)

    def _by_conjugate_gradients(
        self, residual: Data, rho: Data, start: Data | None, accuracy: float
    ) -> tuple[Data, bool]:
        rho_R = rho if self.R is None else rho * self.R

        def product(u: Data) -> Data:
            return self.without_gaps(self.H.gram(u) + rho_R * u)

        u = np.zeros_like(residual) if start is None else start
        unexplained = residual if start is None else residual - product(start)
        target = accuracy * self.rms(unexplained)

        # Each channel runs its own iteration. SciPy's would also wake BLAS's threads, which slow the denoiser.
        direction = np.zeros_like(residual)
        energy = np.ones(len(residual))
        for _ in range(_MOST_CG_STEPS):
            preconditioned = self.without_gaps(self.H.solve(unexplained, rho))
            last_energy = energy
            energy = self.means(unexplained * preconditioned)
            direction = preconditioned + _ratio(energy, last_energy, like=u) * direction

            effect = product(direction)
            length = _ratio(energy, self.means(direction * effect), like=u)
            u = u + length * direction
            unexplained = unexplained - length * effect
            if (self.rms(unexplained) <= target).all():
                return u, True
        return u, False


def _ratio(numerator: ByChannel, denominator: ByChannel, like: Data) -> Data:
    """Shaped to multiply the data. It is 0 in a channel that has nothing left to solve."""
    return over_samples(np.divide(numerator, denominator, out=np.zeros(len(like)), where=denominator > 0), like)
