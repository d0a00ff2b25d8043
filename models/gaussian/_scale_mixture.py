"""The likelihood of one node of a cascade (Wainwright, Simoncelli and Willsky, 2001).

The data are y = c + v, with c = h(x) * u, u ~ N(0, P_u) and v ~ N(0, R). Given x, all is Gaussian.
With H = diag h(x):

    C = H P_u H                                            the covariance of c
    S = C + R                                              the covariance of y
    -log p(y | x) = (log det S + y' S^-1 y + d log 2 pi) / 2
    E[c | x, y]   = C S^-1 y = y - R S^-1 y                the Wiener estimate
    cov[c | x, y] = C - C S^-1 C = R S^-1 C

If x has fewer entries than y, h(x) repeats along the diagonal of H.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gsmtree.models._contrast import mean_variance
from gsmtree.models._model import NodeLikelihood
from gsmtree.models.gaussian._matrices import EitherArray, array_module
from gsmtree.models.gaussian._nonlinearity_base import Nonlinearity
from gsmtree.nodewise import Cholesky, Matrix, Vector, gaussian_loss

_NOISE_FLOOR = 1e-12  # of a level's mean variance

# A first guess of x lies on a grid, from h's lowest start to this.
_HIGHEST_START = 8
_START_SPACING = 0.25


class ScaleMixture(NodeLikelihood):
    """A Gaussian scale mixture in Gaussian noise. At one level, P_u and R have shape (d, d)."""

    h: Nonlinearity
    P_u: EitherArray
    R: EitherArray

    def loss(self, x: Vector, y: Vector) -> Float[Array, " nodes"]:
        S = self._clean_covariance(x) + Matrix.of(self.R, symmetric=True)
        return gaussian_loss(y, S) + len(y) * math.log(2 * math.pi) / 2

    def moments(self, x: Vector, y: Vector) -> tuple[Vector, Matrix]:
        C = self._clean_covariance(x)
        R = Matrix.of(self.R, symmetric=True)
        S = Cholesky(C + R)

        mean = y - R @ S.solve(y)
        covariance = (R @ S.solve(C)).symmetric()
        return mean, covariance

    def start(self, y: Vector) -> Vector:
        """Guess, for all entries alike, the x at which h(x)^2 matches the node's energy."""
        P_u = Matrix.of(self.P_u, symmetric=True)
        R = Matrix.of(self.R, symmetric=True)
        energy = Cholesky(P_u + R).quadratic(y) / len(y)  # y' (P_u + R)^-1 y / d, about 1 on average

        # h has no inverse to call, so x rises by one spacing for each start at which h^2 is too small.
        starts = np.arange(self.h._LOWEST_START, _HIGHEST_START, _START_SPACING)
        powers = self.h(jnp.asarray(starts, y[0].dtype)) ** 2
        rise = sum(jnp.where(power < energy, _START_SPACING, 0) for power in powers)
        x = self.h._LOWEST_START + rise
        return 0 * y + x

    def _clean_covariance(self, x: Vector) -> Matrix:
        """C = H P_u H, whose entry (i, j) is h_i h_j P_u[i, j]."""
        repeats = self.P_u.shape[-1] // len(x)
        multipliers = Vector(x.map(self.h).entries * repeats)
        return multipliers.outer() * Matrix.of(self.P_u, symmetric=True)


def floored_noise(R: EitherArray, P_u: EitherArray) -> EitherArray:
    """R with a trace of noise in each level that has none, which keeps S invertible where h = 0.

    R, P_u and the result have shape (levels, d, d).
    """
    has_noise = R.any(axis=(1, 2), keepdims=True)
    relative_floor = array_module(R).where(has_noise, 0, _NOISE_FLOOR)

    xp = array_module(P_u)
    variance = mean_variance(xp.asarray(P_u))[:, None, None]
    stand_in = xp.where(variance == 0, 1.0, 0.0)  # a level with no signal needs a floor too
    return R + relative_floor * (variance + stand_in) * np.eye(R.shape[-1])
