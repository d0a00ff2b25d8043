"""A node's tilted law, in which expectation propagation puts the true likelihood in place of its Gaussian site:

    tilted(x) = N(x; mean, C) r(x) / Z,    r(x) = exp(-l(x)) / site(x)

The site is scaled so that its log has the expectation 0 under the marginal N(mean, C). With x = mean + root z,

    log site = (root' slope)' z - (z' K z - trace K) / 2,    K = root' J root

The cubature's points are the marginal's. Unlike the cavity's, they do not miss a narrow likelihood, and they exist
where the cavity is improper.

Integrating by parts (Stein's identity) gives the tilted moments a second way, from the gradient g of l in z:

    (I - K) E[z] = -E[g + root' slope],    (I - K) (E[z z'] - I) = K - E[(g + root' slope) z']

The two ways differ only by the cubature's error. But a fit needs the second. It balances the likelihood's gradient
against the prior's, so that a change of the parameters which only shifts or scales x feels no force from the
cubature. Such a force is small at one node, but adds up over all of them, and only the roots resist it.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from gsmtree.inference.gaussian._cubature import Rule, Width, at_points, fine_rule
from gsmtree.nodewise import Cholesky, Matrix, Vector, square_root
from gsmtree.nodewise._operations import value_and_gradient

Result = TypeVar("Result")
Loss = Callable[[Vector], Array]  # l(x), at each node of a row

# Where the two ways differ by more than this in an entry, the cubature has failed, and the first is the safer.
_LARGEST_CORRECTION = 0.05
_LEAST_CAVITY_PRECISION = 0.1  # is added to I - K, which may be singular; that leaves the fixed point where it is


class Marginal(eqx.Module):
    """A node's marginal N(mean, C), and its site, whose log has the gradient `slope` at the mean and the Hessian -J."""

    mean: Vector
    C: Matrix
    slope: Vector
    J: Matrix
    width: Width = eqx.field(static=True)

    @property
    def rule(self) -> Rule:
        return fine_rule(len(self.mean), self.width)


class Tilted(NamedTuple):
    """A tilted law's log Z, and its mean in the whitened z, and its covariance there less the identity."""

    log_Z: Array
    mean: Vector
    covariance_change: Matrix


def tilted_moments(loss: Loss, marginal: Marginal) -> Tilted:
    """The mass, the mean and the covariance of each node's tilted law."""
    d = len(marginal.mean)
    root = square_root(marginal.C)
    site = _whitened_site(marginal, root)
    losses, gradients = at_points(partial(value_and_gradient, loss), marginal.rule, marginal.mean, root)
    log_scale, r = _scaled_ratios(losses, site, marginal.rule)

    # One product of matrices sums 1, z and z z' over the points.
    weighted_monomials = jnp.asarray(_monomials(marginal.rule) * marginal.rule.weights, r.dtype)
    sums = weighted_monomials @ r
    Z = sums[0]
    mean = Vector(sums[1 + i] / Z for i in range(d))
    excess = Matrix.build(d, lambda i, j: sums[1 + d + _pairs(d).index((i, j))] / Z - (i == j), symmetric=True)

    # The same by Stein's identity. A point that overflowed makes this NaN, and the first way then stands.
    gradient_sums = [weighted_monomials[: 1 + d] @ (r * entry) / Z for entry in gradients]
    g = root.T @ Vector(row[0] for row in gradient_sums) + site.slope
    gz = root.T @ Matrix(Vector(row[1:]) for row in gradient_sums) + site.slope.outer(mean)
    shift = 1 + _LEAST_CAVITY_PRECISION
    cavity = Cholesky(Matrix.build(d, lambda i, j: shift * (i == j) - site.K[i, j], symmetric=True))
    stein_mean = -cavity.solve(g)
    stein_excess = cavity.solve(site.K - _symmetric_part(gz))

    mean = jax.tree.map(_corrected, mean, stein_mean)
    excess = jax.tree.map(_corrected, excess, _symmetric_part(stein_excess))
    return Tilted(log_scale + jnp.log(Z), mean, covariance_change=excess - mean.outer())


def _symmetric_part(matrix: Matrix) -> Matrix:
    return Matrix.build(len(matrix), lambda i, j: (matrix[i, j] + matrix[j, i]) / 2, symmetric=True)


def _corrected(by_sums: Array, by_stein: Array) -> Array:
    correction = jnp.where(jnp.isfinite(by_stein), by_stein - by_sums, 0)
    return by_sums + jnp.clip(correction, -_LARGEST_CORRECTION, _LARGEST_CORRECTION)


def tilted_log_mass(loss: Loss, marginal: Marginal) -> Array:
    """Each node's log Z alone."""
    log_scale, r = _ratios_at_points(loss, marginal)
    weights = jnp.asarray(marginal.rule.weights, r.dtype)
    return log_scale + jnp.log(weights @ r)


def tilted_expectation(function: Callable[[Vector], Result], loss: Loss, marginal: Marginal) -> Result:
    """E[function(x)] under each node's tilted law. The result may be a pytree."""
    _, r = _ratios_at_points(loss, marginal)
    masses = jnp.asarray(marginal.rule.weights[:, None], r.dtype) * r

    def average(values: Array) -> Array:
        terms = jnp.where(masses == 0, 0, masses * values)  # a point of no mass may have overflowed
        return terms.sum(axis=0) / masses.sum(axis=0)

    return jax.tree.map(average, at_points(function, marginal.rule, marginal.mean, square_root(marginal.C)))


class _WhitenedSite(NamedTuple):
    """The gradient at z = 0 of a site's log, and minus its Hessian."""

    slope: Vector
    K: Matrix


def _whitened_site(marginal: Marginal, root: Matrix) -> _WhitenedSite:
    return _WhitenedSite(slope=root.T @ marginal.slope, K=(root.T @ marginal.J @ root).symmetric())


def _ratios_at_points(loss: Loss, marginal: Marginal) -> tuple[Array, Array]:
    """`_scaled_ratios` at the points of the fine rule."""
    root = square_root(marginal.C)
    losses = at_points(loss, marginal.rule, marginal.mean, root)
    return _scaled_ratios(losses, _whitened_site(marginal, root), marginal.rule)


def _scaled_ratios(losses: Array, site: _WhitenedSite, rule: Rule) -> tuple[Array, Array]:
    """From l at the points: the log of the largest r(x), (nodes,), and r(x) over that value, (points, nodes)."""
    slope, K = site
    d = len(slope)

    # The log of the site is a polynomial in z. An entry of K below the diagonal stands for its mirror image too.
    constant = K.diag().sum() / 2
    quadratic = [-K[i, j] / 2 if i == j else -K[i, j] for i, j in _pairs(d)]
    coefficients = jnp.stack([constant, *slope.entries, *quadratic])
    log_site = jnp.asarray(_monomials(rule).T, coefficients.dtype) @ coefficients

    log_r = -losses - log_site
    log_scale = lax.stop_gradient(log_r.max(axis=0))
    return log_scale, jnp.exp(log_r - log_scale)


def _monomials(rule: Rule) -> NDArray:
    """1, each z_i, and each z_i z_j, at the points of a rule: (monomials, points)."""
    z = rule.points.T
    return np.array([np.ones_like(z[0]), *z, *(z[i] * z[j] for i, j in _pairs(len(z)))])


def _pairs(d: int) -> list[tuple[int, int]]:
    """The places (i, j) in the lower triangle of a matrix."""
    return [(i, j) for i in range(d) for j in range(i + 1)]
