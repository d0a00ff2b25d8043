"""From an E-step's statistics to the slope and curvature of EM's objective in a model's free parameters.

The M-step is one Newton step on the expected complete-data loss (the EM gradient algorithm of Lange, 1995), which has
the fixed points of EM. With the variational q, that loss's gradient is also the gradient of the free energy itself.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmtree.inference.em._cascade_e_step import Statistics
from gsmtree.models import LatentGaussian
from gsmtree.trees import LevelSummary, Tree


class Slope(NamedTuple):
    """The objective at a point, its gradient, and the curvature that it would have if x were seen; all in nats."""

    value: float
    gradient: NDArray
    curvature: NDArray
    nodes: float


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A model's free parameters as one unconstrained vector, which is zero at the start of the fit."""

    start: LatentGaussian
    origin: dict[str, Any]
    data: LevelSummary

    @classmethod
    def around(cls, model: LatentGaussian, data: LevelSummary, fixed: Collection[str] = ()) -> Coordinates:
        """The coordinates of all parameters but the `fixed` ones; "h" names all of h's."""
        start = model.initialised(data)
        _marginals(start, data)  # these two raise if a shape is wrong
        start.likelihood(data)
        origin = {name: zeros for name, zeros in start.origin().items() if not {name, name.split(".")[0]} & {*fixed}}
        return cls(start, origin, data)

    @property
    def size(self) -> int:
        """The length of the vector."""
        return sum(leaf.size for leaf in jax.tree.leaves(self.origin))

    def model(self, point: NDArray) -> LatentGaussian:
        """The model at a point, with plain floats and NumPy arrays for parameters."""
        with jax.enable_x64(True):
            moved = _model(self.start, self.origin, point)
        return jax.tree.map(lambda leaf: np.asarray(leaf) if leaf.ndim else float(leaf), moved)

    def allows(self, point: NDArray) -> bool:
        """Whether the model at a point is a valid one. A stationary process with a free A can cease to be."""
        try:
            P = np.asarray(_marginals(self.model(point), self.data))
        except ValueError:
            return False
        return bool(np.isfinite(P).all() and np.linalg.eigvalsh(P).min() > 0)

    def slope(self, point: NDArray, statistics: Statistics) -> Slope:
        """EM's objective and its derivatives at the point where these statistics were taken."""
        with jax.enable_x64(True):
            gradient, curvature = _derivatives(self.start, self.origin, point, statistics, self.data)
        value, nodes = float(statistics.free_energy.sum()), float(statistics.counts.sum())
        return Slope(value, np.asarray(gradient), np.asarray(curvature), nodes)


def _marginals(model: LatentGaussian, data: LevelSummary) -> Array:
    levels, d = data.noise.shape[:2]
    return model.latent(d).marginals(levels, model.latent_size(d))


@jax.jit
def _model(start: LatentGaussian, origin: dict[str, Any], point: Array) -> LatentGaussian:
    leaves, structure = jax.tree.flatten(origin)
    ends = np.cumsum([0, *(leaf.size for leaf in leaves)])
    steps = [point[a:b].reshape(leaf.shape) for a, b, leaf in zip(ends, ends[1:], leaves, strict=False)]
    return start.moved(jax.tree.unflatten(structure, steps))


@jax.jit
def _derivatives(
    start: LatentGaussian, origin: dict[str, Any], point: Array, s: Statistics, data: LevelSummary
) -> tuple[Array, Array]:
    levels, d = s.xp.shape[:2]

    def laws(point: Array) -> tuple[Array, ...]:
        """By level: the likelihood's parameters, A, and the covariances of a root and of an innovation."""
        model = _model(start, origin, point)
        leaves = jax.tree.leaves(model.likelihood(data))
        process = model.latent(data.noise.shape[1])
        step = process.transitions(Tree.chain(levels), d)
        covariances = jnp.stack([process.marginals(levels, d), step.Q], axis=1)
        return jnp.concatenate([leaf.reshape(levels, -1) for leaf in leaves], axis=1), step.A, covariances

    (_, A, V), (d_node, dA, dV) = laws(point), jax.jacfwd(laws)(point)
    K = jnp.linalg.inv(V)

    def prior_loss(A: Array, V: Array) -> Array:
        cross = A @ s.xp.mT
        scatter = jnp.asarray(s.xx).at[:, 1].add(A @ s.pp @ A.mT - cross - cross.mT)
        return ((s.counts * jnp.linalg.slogdet(V).logabsdet).sum() + (jnp.linalg.inv(V) * scatter).sum()) / 2

    by_A, by_V = jax.grad(prior_loss, (0, 1))(A, V)
    gradient = jnp.tensordot(s.score, d_node, 2) + jnp.tensordot(by_A, dA, 3) + jnp.tensordot(by_V, dV, 4)
    # Fisher's information, which unlike the Hessian is never indefinite.
    curvature = (
        jnp.einsum("mip,mij,mjq->pq", d_node, s.information, d_node)
        + jnp.einsum("mij,mjkp,mkl,milq->pq", K[:, 1], dA, s.pp, dA)
        + jnp.einsum("mr,mrij,mrjkp,mrkl,mrliq->pq", s.counts / 2, K, dV, K, dV)
    )
    return gradient, curvature
