"""A node's tilted law, in which expectation propagation puts the true likelihood in place of its Gaussian site:

    tilted(x) = N(x; mean, C) r(x) / Z,    r(x) = exp(-l(x)) / site(x)

The site is scaled so that its log has the expectation 0 under the marginal N(mean, C). With x = mean + root z,

    log site = (root' slope)' z - (z' K z - trace K) / 2,    K = root' J root

The cubature's points are the marginal's. Unlike the cavity's, they do not miss a narrow likelihood, and they exist
where the cavity is improper.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from gsmtree.inference.gaussian._cubature import at_fine_points, fine_rule
from gsmtree.nodewise import Matrix, Vector, square_root

Result = TypeVar("Result")
Loss = Callable[[Vector], Array]  # l(x), at each node of a row


class Marginal(NamedTuple):
    """A node's marginal N(mean, C), and its site, whose log has the gradient `slope` at the mean and the Hessian -J."""

    mean: Vector
    C: Matrix
    slope: Vector
    J: Matrix


class Tilted(NamedTuple):
    """A tilted law's log Z, and its mean and covariance in the whitened z."""

    log_Z: Array
    mean: Vector
    covariance: Matrix


def tilted_moments(loss: Loss, marginal: Marginal) -> Tilted:
    """The mass, the mean and the covariance of each node's tilted law."""
    d = len(marginal.mean)
    log_scale, r = _scaled_ratios(loss, marginal)

    # One product of matrices sums 1, z and z z' over the points.
    sums = jnp.asarray(_monomials(d) * fine_rule(d).weights, r.dtype) @ r
    Z = sums[0]
    mean = Vector(sums[1 + i] / Z for i in range(d))
    second_moment = Matrix.build(d, lambda i, j: sums[1 + d + _pairs(d).index((i, j))] / Z, symmetric=True)
    return Tilted(log_scale + jnp.log(Z), mean, covariance=second_moment - mean.outer())


def tilted_log_mass(loss: Loss, marginal: Marginal) -> Array:
    """Each node's log Z alone."""
    log_scale, r = _scaled_ratios(loss, marginal)
    weights = jnp.asarray(fine_rule(len(marginal.mean)).weights, r.dtype)
    return log_scale + jnp.log(weights @ r)


def tilted_expectation(function: Callable[[Vector], Result], loss: Loss, marginal: Marginal) -> Result:
    """E[function(x)] under each node's tilted law. The result may be a pytree."""
    _, r = _scaled_ratios(loss, marginal)
    masses = jnp.asarray(fine_rule(len(marginal.mean)).weights[:, None], r.dtype) * r

    def average(values: Array) -> Array:
        terms = jnp.where(masses == 0, 0, masses * values)  # a point of no mass may have overflowed
        return terms.sum(axis=0) / masses.sum(axis=0)

    return jax.tree.map(average, at_fine_points(function, marginal.mean, square_root(marginal.C)))


def _scaled_ratios(loss: Loss, marginal: Marginal) -> tuple[Array, Array]:
    """The log of the largest r(x), (nodes,), and r(x) over that largest value, (points, nodes)."""
    mean, C, slope, J = marginal
    d = len(mean)
    root = square_root(C)
    K = (root.T @ J @ root).symmetric()

    # The log of the site is a polynomial in z. An entry of K below the diagonal stands for its mirror image too.
    constant = K.diag().sum() / 2
    linear = (root.T @ slope).entries
    quadratic = [-K[i, j] / 2 if i == j else -K[i, j] for i, j in _pairs(d)]
    coefficients = jnp.stack([constant, *linear, *quadratic])
    log_site = jnp.asarray(_monomials(d).T, coefficients.dtype) @ coefficients

    log_r = -at_fine_points(loss, mean, root) - log_site
    log_scale = lax.stop_gradient(log_r.max(axis=0))
    return log_scale, jnp.exp(log_r - log_scale)


def _monomials(d: int) -> NDArray:
    """1, each z_i, and each z_i z_j, at the points of the fine rule: (monomials, points)."""
    z = fine_rule(d).points.T
    return np.array([np.ones_like(z[0]), *z, *(z[i] * z[j] for i, j in _pairs(d))])


def _pairs(d: int) -> list[tuple[int, int]]:
    """The places (i, j) in the lower triangle of a matrix."""
    return [(i, j) for i in range(d) for j in range(i + 1)]
