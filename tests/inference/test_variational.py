"""The variational solver, against the best dense Gaussian and against exact inference on chains."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

from gsmtree import Coefficients, Tree
from gsmtree.inference import Coordinates, Newton, Variational, e_step, log_likelihood_bound
from gsmtree.models import MAR, Abs, Cascade, Exp, StudentT
from tests.oracles import blocks, dense_prior, random_covariance

pytestmark = pytest.mark.usefixtures("x64")

MU = 0.8
NOISE = 0.3
MODEL = Cascade(Exp(0.8), MU, P_u=1.0)


def noisy_draw(tree, model=MODEL, d=1):
    clean = model.draw(tree, d, seed=1).c[0]
    return Coefficients(tree, clean + np.sqrt(NOISE) * np.random.default_rng(2).normal(size=clean.shape), NOISE)


def exact_on_chains(y):
    """log p(y) and E[c | y] for side-by-side chains, by forward-backward on a fine grid."""
    grid = np.linspace(-6, 6, 241)
    power = np.exp(2 * (0.8 * grid - 0.64))
    data = np.stack(y.bands)
    likelihood = scipy.stats.norm.pdf(data, 0, np.sqrt(power + NOISE))
    T = scipy.stats.norm.pdf(grid, MU * grid[:, None], np.sqrt(1 - MU**2)) * 0.05
    forward = [scipy.stats.norm.pdf(grid) * 0.05 * likelihood[0]]
    backward = [np.ones_like(likelihood[0])]
    for k in range(1, len(data)):
        forward.append(forward[-1] @ T * likelihood[k])
        backward.append((backward[-1] * likelihood[-k]) @ T.T)
    joint = np.array(forward) * backward[::-1]
    gain = joint @ (power / (power + NOISE)) / joint.sum(axis=-1)
    return np.log(forward[-1].sum(axis=-1)).sum(), gain.reshape(-1, 1) * y.values


def test_q_and_its_statistics_are_those_of_the_best_dense_gaussian():
    tree = Tree.binary(3)
    y = noisy_draw(tree)
    n = tree.size
    K = np.linalg.inv(dense_prior(tree, [[MU]], [[1 - MU**2]], np.eye(1)))
    points, weights = np.polynomial.hermite_e.hermegauss(40)

    def free_energy(packed):
        mean = packed[:n]
        L = jnp.tril(packed[n:].reshape(n, n))
        x = mean[:, None] + jnp.linalg.norm(L, axis=1)[:, None] * points
        loss = -jax.scipy.stats.norm.logpdf(y.values, 0, jnp.sqrt(jnp.exp(1.6 * x - 1.28) + NOISE))
        KL = (jnp.trace(K @ L @ L.T) + mean @ K @ mean - n - jnp.linalg.slogdet(K @ L @ L.T)[1]) / 2
        return (loss @ weights).sum() / weights.sum() + KL

    start = np.append(np.zeros(n), np.eye(n) / 2)
    best = scipy.optimize.minimize(jax.jit(jax.value_and_grad(free_energy)), start, jac=True, tol=1e-9)
    mean = best.x[:n]
    L = np.tril(best.x[n:].reshape(n, n))
    second = blocks(L @ L.T + np.outer(mean, mean), 1)[..., 0, 0]

    post = Variational(1e-12).solve(MODEL, y)
    statistics = e_step(MODEL, y)

    assert post.report.converged
    assert_allclose(post.report.objective[-1], best.fun, atol=1e-3)  # the error of seven Hermite points
    assert_allclose(post.premultiplier.ravel(), mean, atol=2e-3)
    children = np.arange(1, n)
    parents = tree.parent[1:]
    assert_allclose(statistics.counts, [[1, 0], [0, 2], [0, 4]])
    assert_allclose(statistics.xx.sum(axis=1).ravel(), np.bincount(tree.level, np.diag(second)), rtol=5e-3)
    assert_allclose(statistics.xp.ravel(), np.bincount(tree.level[1:], second[children, parents]), rtol=5e-3)
    assert_allclose(statistics.pp.ravel(), np.bincount(tree.level[1:], second[parents, parents]), rtol=5e-3)


def test_the_bound_lies_just_below_the_exact_likelihood():
    y = noisy_draw(Tree.chain(8, roots=2000))
    log_likelihood, _ = exact_on_chains(y)
    assert 0 < (log_likelihood - log_likelihood_bound(MODEL, y)) / y.tree.size < 0.01


def test_its_estimate_is_nearer_the_true_posterior_mean_than_the_plug_in():
    y = noisy_draw(Tree.chain(8, roots=2000))
    _, exact = exact_on_chains(y)
    variational_error = np.std(Variational().solve(MODEL, y).mean - exact)
    newton_error = np.std(Newton().solve(MODEL, y).mean - exact)
    assert variational_error < min(0.01, newton_error / 3)


@pytest.mark.long
@pytest.mark.parametrize("h", [Exp(2.0), Abs(), StudentT(4)], ids=repr)
def test_the_free_energy_falls_to_a_finite_end(h):
    model = Cascade(h, MU, P_u=1.0)
    y = noisy_draw(Tree.binary(6, roots=9), model)
    post = Variational().solve(model, y)
    assert post.report.converged
    assert np.diff(post.report.objective).max() < 1e-9
    assert np.isfinite([post.mean, post.cov[:, 0]]).all()


@pytest.mark.long
def test_ems_gradient_is_the_slope_of_the_minimised_free_energy(rng):
    A = np.array([[[0.7, 0.2], [-0.1, 0.5]], [[0.4, 0], [0.3, 0.8]]])
    model = Cascade(Exp(0.7), process=MAR(A, random_covariance(rng, 2) / 2, root=random_covariance(rng, 2)))
    y = noisy_draw(Tree.quad(3, (2, 3)), model, d=2)
    coordinates = Coordinates.around(model, y.summary())
    point = 0.1 * rng.normal(size=coordinates.size)
    slope = coordinates.slope(point, e_step(coordinates.model(point), y))
    assert np.linalg.eigvalsh(slope.curvature).min() > -1e-9
    for direction in rng.normal(size=(3, coordinates.size)):
        ends = [Variational(1e-13).solve(coordinates.model(point + t * direction), y) for t in (1e-4, -1e-4)]
        difference = (ends[0].report.objective[-1] - ends[1].report.objective[-1]) / 2e-4
        assert_allclose(slope.gradient @ direction, difference, atol=1e-3 * np.linalg.norm(slope.gradient))
