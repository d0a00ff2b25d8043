"""Two stand-ins for a latent Gaussian model's log-likelihood, which serve as its score.

One is expectation propagation's estimate. The other is the variational lower bound,

    log p(y) >= -F,    F = sum_s E_q[l(x(s))] + KL(q || prior),    l = -log p(y(s) | x(s))

The solver tunes q to its own few cubature points, so those would understate E_q[l]. Here it is taken afresh, from
random points in antithetic pairs.
"""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from gsmtree.inference.em._cascade_e_step import gaussian_posterior
from gsmtree.inference.gaussian._expectation_propagation import ExpectationPropagation, Sites
from gsmtree.inference.gaussian._posterior import BatchPosterior
from gsmtree.inference.gaussian._problem import GaussianApproximation, Problem
from gsmtree.inference.gaussian._solver import HARMLESS_GAP
from gsmtree.models import LatentGaussian, NodeLikelihood
from gsmtree.nodewise import Matrix, Vector, map_batches, square_root
from gsmtree.trees import Coefficients

_PAIRS = 8  # at each node; a few suffice, since their errors average out over the nodes


def log_likelihood_estimate(model: LatentGaussian, y: Coefficients) -> float:
    """Expectation propagation's estimate of log p(y), in nats. It warns if the sites did not settle."""
    posterior = ExpectationPropagation(tolerance=1e-6, max_steps=60).solve_on(y.tree, model, y)
    error = posterior.last_gap / y.tree.size
    if not error <= HARMLESS_GAP:
        warnings.warn(
            f"expectation propagation did not settle, so the score may be off by {error:.2g} nats for each node or "
            'more; the likelihood may be very sharp or not smooth. Try method="variational", or a larger sigma',
            stacklevel=2,
        )

    def free_energy_of_batch(batch: BatchPosterior) -> float:
        return np.asarray(_ep_free_energy_by_row(batch.problem, batch.q), float).sum()

    return -float(sum(map_batches(free_energy_of_batch, posterior.batch_posteriors)))


@jax.jit
def _ep_free_energy_by_row(problem: Problem, q: Sites) -> Array:
    return jnp.where(problem.prior.layout.filled, q.free_energy(problem), 0).sum(axis=1)


def log_likelihood_bound(model: LatentGaussian, y: Coefficients, seed: int = 0) -> float:
    """A lower bound on log p(y): minus the free energy of the variational Gaussian q(x).

    Parameters
    ----------
    model
        The model whose likelihood is bounded.
    y
        The observed coefficients.
    seed
        Starts the random points over which each node's loss is averaged.

    Returns
    -------
    float
        In nats, summed over all nodes, for the density of `y.values`.
    """
    batches = gaussian_posterior(model, y, "variational").batch_posteriors
    keys = jax.random.split(jax.random.key(seed), len(batches))

    def free_energy_of_batch(k: int) -> float:
        problem, q, M = batches[k]
        by_row = _free_energy_by_row(problem, q, M, keys[k])
        return np.asarray(by_row, float).sum()

    by_batch = map_batches(free_energy_of_batch, range(len(batches)))
    return -float(sum(by_batch))


@jax.jit
def _free_energy_by_row(problem: Problem, q: GaussianApproximation, M: Matrix, key: Array) -> Array:
    """F for each row of one batch. M is each node's covariance under q, given its parent."""
    C, _ = problem.prior.covariances(M)
    shape_of_x = (len(M), *M[0, 0].shape)

    def loss_of_random_pair(key: Array) -> Array:
        z = Vector(jax.random.normal(key, shape_of_x))
        return problem.at_nodes(_mean_loss_of_pair, q.mean, C, z)

    expected_loss = lax.map(loss_of_random_pair, jax.random.split(key, _PAIRS)).mean(axis=0)
    F = expected_loss + problem.prior.divergence(q.mean, M, C)
    return jnp.where(problem.prior.layout.filled, F, 0).sum(axis=1)


def _mean_loss_of_pair(likelihood: NodeLikelihood, y: Vector, mean: Vector, C: Matrix, z: Vector) -> Array:
    """The mean of l at the two points mean +- C^(1/2) z."""
    deviation = square_root(C) @ z
    above = likelihood.loss(mean + deviation, y)
    below = likelihood.loss(mean - deviation, y)
    return (above + below) / 2
