"""The Gaussian scale mixture (GSM) cascade of Wainwright, Simoncelli and Willsky (2001).

    x(s) = A x(parent) + B w(s)     the premultiplier, a MAR process
    c(s) = h(x(s)) * u(s)           the coefficients, entry by entry; u ~ N(0, P_u) is white from node to node
    y(s) = c(s) + v(s)              the data; v ~ N(0, R)

Given x, y is N(0, S) with S = H P_u H + R and H = diag h(x).
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float
from numpy.typing import NDArray

from gsmtree.models._mar import MAR
from gsmtree.models._model import LatentGaussian, NodeLikelihood
from gsmtree.models._nonlinearities import Exp, Nonlinearity, Scaled
from gsmtree.models._parameters import as_number, as_parameter, check_covariance
from gsmtree.nodewise import Cholesky, Matrix, Vector, gaussian_loss
from gsmtree.trees import Coefficients

_WEAKEST_SIGNAL = 0.003  # of the noise: a level that seems to hold none may still hide a few strong coefficients
_CONDITION = 1e4  # of an estimated P_u at most, so that S can be factorised in float32
_NOISE_FLOOR = 1e-12  # of a level's power, for data without noise: keeps S invertible where h = 0
_STARTS = np.arange(0.5, 8, 0.25)  # from above 0, where `Power` and `Abs` are stationary


class ScaleMixture(NodeLikelihood):
    """y = h(x) * u + v at one node."""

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
        return x.map(self.h).outer() * Matrix.of(self.P_u, symmetric=True)

    @property
    def _noise(self) -> Matrix:
        return Matrix.of(self.R, symmetric=True)


class Cascade(LatentGaussian):
    """The GSM cascade: Gaussian coefficients times multipliers that persist down the tree.

    Parameters
    ----------
    h
        `Exp`, `Power`, `Abs`, or any JAX function that acts entry by entry, which gets scaled to E[h(x)^2] = 1.
        The default is Exp(0.65), with mu = 0.95 and a correlation of 0.8, which suit photographs.
    mu
        The correlation of x between parent and child: A = mu I and Q = (1 - mu^2) P.
    correlation
        P, the correlation of x between a node's entries: one number for all pairs, or the matrix.
    process
        Any `MAR`, in place of `mu` and `correlation`.
    P_u
        The covariance of u, in the signal's units squared: a variance or a (d, d) matrix, or one of those for each
        level, coarsest first. By default each level's is estimated, as the data's covariance less the noise's.
    gamma
        Scales P_u by 4^(-gamma m) at level m, which makes the signal dyadically self-similar.
    transform
        The transform that these parameters belong to.

    Examples
    --------
    >>> Cascade(mu=0.8, correlation=0.7).latent(2).Q.round(3)
    array([[0.36 , 0.252],
           [0.252, 0.36 ]])
    """

    h: Nonlinearity
    mu: Any
    correlation: Any
    process: MAR | None
    P_u: Any
    gamma: Any

    def __init__(
        self,
        h: Callable[[Array], Array] | None = None,
        mu: float | None = None,
        *,
        correlation: ArrayLike | None = None,
        process: MAR | None = None,
        P_u: ArrayLike | None = None,
        gamma: float | None = None,
        transform: Any = None,
    ) -> None:
        self.h = Exp() if h is None else h if isinstance(h, Nonlinearity) else Scaled(h)
        if process is None:
            self.mu = as_number("mu", 0.95 if mu is None else mu, -1, 1)
            self.correlation = _as_correlation(0.8 if correlation is None else correlation)
        elif not isinstance(process, MAR):
            raise TypeError(f"process must be a MAR, got {process!r}")
        elif mu is not None or correlation is not None:
            raise TypeError("process replaces mu and correlation; give it or them, not both")
        else:
            self.mu = self.correlation = None
        self.process = process
        self.P_u = None if P_u is None else as_parameter("P_u", P_u)
        if self.P_u is not None:
            check_covariance("P_u", self.P_u, definite=False)
        self.gamma = None if gamma is None else as_number("gamma", gamma)
        self.transform = transform

    def default_transform(self, ndim: int) -> str:
        return "steerable"

    def latent(self, d: int) -> MAR:
        if self.process is not None:
            return self.process
        if np.shape(self.correlation) not in ((), (d, d)):
            raise ValueError(f"correlation has shape {self.correlation.shape}, but the nodes hold d = {d} entries")
        P = self.correlation * (1 - np.eye(d)) + np.eye(d)
        check_covariance(f"correlation, for d = {d},", P)
        return MAR(self.mu, (1 - self.mu**2) * P, root=P)

    def likelihood(self, y: Coefficients) -> ScaleMixture:
        levels = y.tree.levels
        P_u = _estimate_P_u(y) if self.P_u is None else self._P_u_by_level(levels, y.d) / y.unit**2
        power = np.trace(P_u, axis1=1, axis2=2)[:, None, None] / y.d
        silent = ~y.noise.any(axis=(1, 2), keepdims=True)
        R = y.noise + silent * _NOISE_FLOOR * np.where(power > 0, power, 1) * np.eye(y.d)
        h = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (levels, *np.shape(leaf))), self.h)
        return ScaleMixture(h, P_u, R)  # type: ignore[arg-type]

    def _P_u_by_level(self, levels: int, d: int) -> Any:
        P_u: Any = 1.0 if self.P_u is None else self.P_u
        shape = np.shape(P_u)
        if len(shape) > 3 or (len(shape) > 1 and shape[-1] != d) or (len(shape) % 2 and shape[0] < levels):
            raise ValueError(f"P_u has shape {shape}, but the tree has {levels} levels and nodes of d = {d} entries")
        P_u = P_u[-levels:] if len(shape) % 2 else P_u * np.ones((levels, 1, 1) if shape else levels)
        P_u = P_u if len(shape) > 1 else P_u[:, None, None] * np.eye(d)
        return P_u if self.gamma is None else P_u * 4.0 ** (-self.gamma * np.arange(levels)[:, None, None])


def _as_correlation(value: ArrayLike) -> Any:
    if np.ndim(value) == 0:
        return as_number("correlation", value, -1, 1)
    matrix = as_parameter("correlation", value)
    if matrix.ndim != 2 or (isinstance(matrix, np.ndarray) and not np.allclose(np.diag(matrix), 1)):
        raise ValueError(f"correlation must be a number or a matrix with ones on its diagonal, got {value!r}")
    check_covariance("correlation", matrix)
    return matrix


def _estimate_P_u(y: Coefficients) -> NDArray:
    """Each level's covariance less the noise's, kept positive definite."""
    eigenvalues, U = np.linalg.eigh(y.second_moments() - y.noise)
    noise = np.einsum("mik,mij,mjk->mk", U, y.noise, U)
    floor = np.maximum(_WEAKEST_SIGNAL * noise, eigenvalues[:, -1:] / _CONDITION)
    return (U * np.maximum(eigenvalues, floor)[:, None]) @ U.swapaxes(1, 2)
