"""The cascade's M-step: the gradient and curvature of the expected complete-data loss, from an E-step's statistics.

A level has n roots with the covariance V = P, or n other nodes whose innovations x - A x(parent) have the covariance
V = Q. With phi for the parameters of the level's likelihood, the loss is the sum over levels of

    L = sum_s E_q[l(x(s); phi)] + (n log det V + tr(V^-1 S)) / 2
    S = xx  for roots,    S = xx - A xp' - xp A' + A pp A'  for the others

The model makes phi, A and V from its coordinates theta. Write d_i for a derivative in theta_i, which autodiff gives.
The gradient g follows by the chain rule. The curvature B is Fisher's information, which unlike the Hessian is never
indefinite:

    g_i  = score . d_i phi  +  dL/dA . d_i A  +  dL/dV . d_i V
    B_ij = d_i phi' information d_j phi  +  tr(Q^-1 d_i A pp d_j A')  +  n tr(V^-1 d_i V V^-1 d_j V) / 2

The M-step is the one Newton step -B^-1 g. This is the EM gradient algorithm of Lange (1995), which has the fixed points
of EM. With the variational q, g is also the gradient of the free energy itself.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from gsmtree.inference.em._cascade_e_step import Statistics
from gsmtree.models import LatentGaussian
from gsmtree.trees import LevelSummary, Tree

# A level's statistics, and its V, have an axis that sets the roots (0) apart from the nodes that have a parent (1).
_CHILDREN = 1
_ROUNDING = 1e-6  # of a matrix's largest entry, in float32


class Slope(NamedTuple):
    """EM's objective near one point, to second order. Each part is a total over the nodes, in nats.

    Attributes
    ----------
    value
        The free energy, which bounds -log p(y) from above.
    gradient : (coordinates,)
        The gradient of the expected complete-data loss.
    curvature : (coordinates, coordinates)
        That loss's Fisher information: the curvature that the objective would have if x were observed.
    nodes
        How many nodes the totals are over.
    """

    value: float
    gradient: NDArray
    curvature: NDArray
    nodes: float


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A model's free parameters as one unconstrained vector, called a point, which is zero at the start of the fit.

    Attributes
    ----------
    start
        The model at the point zero, with every parameter set.
    origin
        For each free parameter, zeros in the shape of its coordinates. A point is all of these laid end to end.
    data
        The moments of the signals at each level, which give the model its levels, noise and unit.
    """

    start: LatentGaussian
    origin: dict[str, NDArray]
    data: LevelSummary

    @classmethod
    def around(cls, model: LatentGaussian, data: LevelSummary, fixed: Collection[str] = ()) -> Coordinates:
        """The coordinates whose zero is a given model.

        Parameters
        ----------
        model
            Where the fit starts. Parameters that it leaves unset are estimated from `data`.
        data
            The moments of the signals, as from `Coefficients.summary`.
        fixed
            Names from `model.parameters()` that get no coordinates; "h" stands for all of h's.

        Returns
        -------
        Coordinates
            Of all the other parameters.
        """
        start = model._start_of_fit(data, fixed)
        # These two raise if a parameter's shape does not suit the data.
        _marginal_covariances(start, data)
        start.likelihood(data)

        origin = {}
        for name, zeros in start.origin().items():
            owner = name.split(".")[0]  # "h" for "h.a"
            if {name, owner}.isdisjoint(fixed):
                origin[name] = zeros
        return cls(start, origin, data)

    @property
    def size(self) -> int:
        """The length of a point."""
        return sum(zeros.size for zeros in jax.tree.leaves(self.origin))

    def model(self, point: NDArray) -> LatentGaussian:
        """The model at a point.

        Parameters
        ----------
        point : (size,)
            The step from `start` in each coordinate.

        Returns
        -------
        LatentGaussian
            With plain floats and float64 NumPy arrays for parameters.
        """
        with jax.enable_x64(True):
            moved = _model_at(self.start, self.origin, point)
        return jax.tree.map(_as_plain_value, moved)

    def allows(self, point: NDArray) -> bool:
        """Check the model at a point. A stationary process with a free A can cease to be a valid one.

        Parameters
        ----------
        point : (size,)
            The step from `start` in each coordinate.

        Returns
        -------
        bool
            Whether, at every level, x has a positive definite covariance P and its innovation a semi-definite one, Q.
        """
        try:
            model = self.model(point)
            P = np.asarray(_marginal_covariances(model, self.data))
            Q = np.asarray(_innovation_covariances(model, self.data))
        except ValueError:
            return False
        if not (np.isfinite(P).all() and np.isfinite(Q).all()):
            return False

        # P alone does not show it: where a cascade holds P at 1, an A above 1 makes Q negative instead.
        rounding = _ROUNDING * np.abs(Q).max()
        return bool(np.linalg.eigvalsh(P).min() > 0 and np.linalg.eigvalsh(Q).min() >= -rounding)

    def slope(self, point: NDArray, statistics: Statistics) -> Slope:
        """EM's objective and its derivatives. The M-step from `point` is `-solve(curvature, gradient)`.

        Parameters
        ----------
        point : (size,)
            Where the E-step was taken.
        statistics
            Its result, with as many levels as `data`.

        Returns
        -------
        Slope
            The value, gradient and curvature there, in nats.
        """
        with jax.enable_x64(True):
            gradient, curvature = _gradient_and_curvature(self.start, self.origin, point, statistics, self.data)
        return Slope(
            value=float(statistics.free_energy.sum()),
            gradient=np.asarray(gradient),
            curvature=np.asarray(curvature),
            nodes=float(statistics.counts.sum()),
        )


class GradientWeights(NamedTuple):
    """The derivatives of g in the `Statistics` of these names, in which it is linear. The first axis is g's own."""

    counts: NDArray
    xx: NDArray
    xp: NDArray
    pp: NDArray
    score: NDArray


def gradient_weights(coordinates: Coordinates, point: NDArray, statistics: Statistics) -> GradientWeights:
    """The weights at a point. The statistics give only the shapes."""
    with jax.enable_x64(True):
        weights = _gradient_weights(coordinates.start, coordinates.origin, point, statistics, coordinates.data)
    return GradientWeights(*map(np.asarray, weights))


@jax.jit
def _gradient_weights(
    start: LatentGaussian, origin: dict[str, NDArray], point: Array, statistics: Statistics, data: LevelSummary
) -> list[Array]:
    def gradient(values: list[Array]) -> Array:
        changed = Statistics._make([statistics.free_energy, *values, statistics.information])
        return _gradient_and_curvature(start, origin, point, changed, data)[0]

    return jax.jacrev(gradient)([getattr(statistics, name) for name in GradientWeights._fields])


class _LevelParameters(NamedTuple):
    """All that the loss sees of a model. V is P for a level's roots, and Q for its other nodes."""

    phi: Float[Array, "levels parameters"]
    A: Float[Array, "levels d d"]
    V: Float[Array, "levels 2 d d"]


@jax.jit
def _gradient_and_curvature(
    start: LatentGaussian, origin: dict[str, NDArray], point: Array, statistics: Statistics, data: LevelSummary
) -> tuple[Float[Array, " size"], Float[Array, "size size"]]:
    """g and B."""

    def parameters_at(point: Array) -> _LevelParameters:
        return _level_parameters(_model_at(start, origin, point), statistics, data)

    _, A, V = parameters_at(point)
    d_phi, d_A, d_V = jax.jacfwd(parameters_at)(point)  # each has one more axis, the last, over the coordinates

    dL_dA, dL_dV = jax.grad(_expected_prior_loss, argnums=(0, 1))(A, V, statistics)
    gradient = (
        jnp.tensordot(statistics.score, d_phi, axes=2)
        + jnp.tensordot(dL_dA, d_A, axes=3)
        + jnp.tensordot(dL_dV, d_V, axes=4)
    )

    # m runs over levels, r over roots and children, and p and q over coordinates.
    V_inverse = jnp.linalg.inv(V)
    Q_inverse = V_inverse[:, _CHILDREN]
    from_phi = jnp.einsum("mip,mij,mjq->pq", d_phi, statistics.information, d_phi)
    from_A = jnp.einsum("mij,mjkp,mkl,milq->pq", Q_inverse, d_A, statistics.pp, d_A)
    from_V = jnp.einsum("mr,mrij,mrjkp,mrkl,mrliq->pq", statistics.counts / 2, V_inverse, d_V, V_inverse, d_V)
    return gradient, from_phi + from_A + from_V


def _expected_prior_loss(A: Array, V: Array, statistics: Statistics) -> Float[Array, ""]:
    """The part of L that comes from the law of x: (n log det V + tr(V^-1 S)) / 2, summed over the levels."""
    cross = A @ statistics.xp.mT
    S = jnp.asarray(statistics.xx).at[:, _CHILDREN].add(A @ statistics.pp @ A.mT - cross - cross.mT)
    log_determinants = (statistics.counts * jnp.linalg.slogdet(V).logabsdet).sum()
    traces = (jnp.linalg.inv(V) * S).sum()
    return (log_determinants + traces) / 2


def _level_parameters(model: LatentGaussian, statistics: Statistics, data: LevelSummary) -> _LevelParameters:
    """The model's phi, A and V, for each level of the statistics."""
    levels, entries_of_x = statistics.xp.shape[:2]
    entries_of_y = data.noise.shape[1]

    leaves = jax.tree.leaves(model.likelihood(data))
    phi = jnp.concatenate([leaf.reshape(levels, -1) for leaf in leaves], axis=1)

    # A shallow tree has its roots at a finer level, where they take the marginal covariance of that level.
    process = model.latent(entries_of_y)
    transitions = process.transitions(Tree.chain(levels), entries_of_x)
    P = process.marginals(levels, entries_of_x)
    return _LevelParameters(phi, transitions.A, V=jnp.stack([P, transitions.Q], axis=1))


@jax.jit
def _model_at(start: LatentGaussian, origin: dict[str, NDArray], point: Array) -> LatentGaussian:
    """Cut the point into a step for each free parameter, and move the model by those steps."""
    leaves, structure = jax.tree.flatten(origin)
    steps = []
    offset = 0
    for zeros in leaves:
        steps.append(point[offset : offset + zeros.size].reshape(zeros.shape))
        offset += zeros.size
    return start.moved(jax.tree.unflatten(structure, steps))


def _marginal_covariances(model: LatentGaussian, data: LevelSummary) -> Float[Array, "levels d d"]:
    levels, entries_of_y = data.noise.shape[:2]
    return model.latent(entries_of_y).marginals(levels, model.latent_size(entries_of_y))


def _innovation_covariances(model: LatentGaussian, data: LevelSummary) -> Float[Array, "levels d d"]:
    levels, entries_of_y = data.noise.shape[:2]
    return model.latent(entries_of_y).transitions(Tree.chain(levels), model.latent_size(entries_of_y)).Q


def _as_plain_value(parameter: Array) -> float | NDArray:
    if parameter.ndim == 0:
        return float(parameter)
    return np.asarray(parameter)
