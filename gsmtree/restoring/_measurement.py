"""The likelihood's side of the problem: the data, and the step that moves a signal toward them.

For y = H x + noise of covariance sigma^2 R, the signal that best agrees with the data and with a guess v is

    argmin (y - H z)' R^-1 (y - H z) + rho |z - v|^2  =  v + H' u,     where (H H' + rho R) u = y - H v

That form needs no noise at all. u has a closed form for most of the operators that are built in. Otherwise, and if
the noise is uneven or some data are missing, it comes from conjugate gradients.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse.linalg
from jaxtyping import Bool, Float

from gsmtree.denoising._estimate import over_samples
from gsmtree.operators._operator import Data, LinearMap, Unknowns

# One number for each channel of the data. An operator that mixes the signal's channels has data of one channel.
ByChannel = Float[np.ndarray, " channels"]

# Each call of conjugate gradients starts from the last one's result, so it need only cut its residual by this factor.
_RESIDUAL_FACTOR = 0.3
_MOST_CG_STEPS = 50


class DataStep(NamedTuple):
    """The result of a step toward the data. The next one starts from its `u`."""

    z: Unknowns
    u: Data
    is_solved: bool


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
    def is_even(self) -> bool:
        """Whether every datum is there, and has the noise of the others in its channel."""
        return self.present is None and self.R is None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of x, with its channels first."""
        return (self.H.channels or len(self.y), *self.H.sides)

    def residual(self, x: Unknowns) -> Data:
        """y - H x, with 0 for the missing data."""
        return self.without_gaps(self.y - self.H.forward(x))

    def without_gaps(self, u: Data) -> Data:
        return u if self.present is None else u * self.present

    def weighted(self, u: Data) -> Data:
        """R^-1 u, with 0 for the missing data."""
        return self.without_gaps(u if self.R is None else u / self.R)

    def sums(self, values: Data | Unknowns) -> ByChannel:
        """The sum of some data, or of a signal, within each channel of the data."""
        return values.reshape(len(self.y), -1).sum(axis=1)

    def rms(self, x: Unknowns) -> ByChannel:
        """The root mean square of a signal, within each channel of the data."""
        return np.sqrt(np.square(x).reshape(len(self.y), -1).mean(axis=1))

    def noise_alone(self, rng: np.random.Generator) -> Measurement:
        """A new measurement, of the signal 0."""
        noise = over_samples(self.sigma, self.y) * rng.standard_normal(self.y.shape)
        if self.R is not None:
            noise *= np.sqrt(self.R)
        return dataclasses.replace(self, y=self.without_gaps(noise))

    def step(self, v: Unknowns, rho: ByChannel, start: Data | None = None) -> DataStep:
        """Move the guess v toward the data. `start` is a guess of u."""
        residual = self.residual(v)
        if self.H.has_closed_form and self.is_even:
            u = self.H.solve(residual, over_samples(rho, residual))
            is_solved = True
        else:
            u, is_solved = self._by_conjugate_gradients(residual, over_samples(rho, residual), start)
        return DataStep(v + self.H.adjoint(u), u, is_solved)

    def _by_conjugate_gradients(self, residual: Data, rho: Data, start: Data | None) -> tuple[Data, bool]:
        rho_R = rho if self.R is None else rho * self.R

        def product(u: Data) -> Data:
            return self.without_gaps(self.H.gram(u) + rho_R * u)

        def preconditioner(u: Data) -> Data:
            return self.without_gaps(self.H.solve(u, rho))

        unexplained = residual if start is None else residual - product(start)
        correction, failure = scipy.sparse.linalg.cg(
            on_flat_vectors(product, residual.shape),
            unexplained.ravel(),
            rtol=_RESIDUAL_FACTOR,
            maxiter=_MOST_CG_STEPS,
            M=on_flat_vectors(preconditioner, residual.shape),
        )
        u = correction.reshape(residual.shape)
        return (u if start is None else start + u), not failure


def on_flat_vectors(
    function: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...]
) -> scipy.sparse.linalg.LinearOperator:
    """A linear map from arrays of this shape to others like them, as SciPy's solvers take it."""
    size = int(np.prod(shape))
    return scipy.sparse.linalg.LinearOperator((size, size), lambda v: function(v.reshape(shape)).ravel(), dtype=float)
