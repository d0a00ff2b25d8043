"""One node of a cascade: y = h(x) * u + v, with u ~ N(0, P_u) and v ~ N(0, R).

Given x, y is N(0, S) with S = H P_u H + R and H = diag h(x). If x is shorter than y, h(x) repeats.
"""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from gsmtree.models._model import NodeLikelihood
from gsmtree.models.gaussian._nonlinearities import Nonlinearity
from gsmtree.nodewise import Cholesky, Matrix, Vector, gaussian_loss

_STARTS = np.arange(0.5, 8, 0.25)  # from above 0, where `Power` and `Abs` are stationary


class ScaleMixture(NodeLikelihood):
    """A Gaussian scale mixture in Gaussian noise."""

    h: Nonlinearity
    P_u: Float[Array, "d d"]
    R: Float[Array, "d d"]

    def loss(self, x: Vector, y: Vector) -> Float[Array, " nodes"]:
        return gaussian_loss(y, self._signal(x) + self._noise) + len(y) * math.log(2 * math.pi) / 2

    def moments(self, x: Vector, y: Vector) -> tuple[Vector, Matrix]:
        S = Cholesky(self._signal(x) + self._noise)
        return y - self._noise @ S.solve(y), (self._noise @ S.solve(self._signal(x))).symmetric()

    def start(self, y: Vector) -> Vector:
        """About the x at which h^2 matches the node's energy."""
        energy = Cholesky(Matrix.of(self.P_u, symmetric=True) + self._noise).quadratic(y) / len(y)
        powers = self.h(jnp.asarray(_STARTS, y[0].dtype)) ** 2
        x = _STARTS[0] + sum(jnp.where(power < energy, _STARTS[1] - _STARTS[0], 0) for power in powers)
        return 0 * y + x

    def _signal(self, x: Vector) -> Matrix:
        multipliers = Vector(x.map(self.h).entries * (self.P_u.shape[-1] // len(x)))
        return multipliers.outer() * Matrix.of(self.P_u, symmetric=True)

    @property
    def _noise(self) -> Matrix:
        return Matrix.of(self.R, symmetric=True)
