"""Error bars and draws of the approximate and pointwise solvers, where a closed form gives them."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import gsmtree as gt
from gsmtree import models
from gsmtree.inference import Newton, Pointwise, Variational
from gsmtree.inference.discrete._forest import Forest
from gsmtree.inference.gaussian._cubature import expectation
from gsmtree.inference.gaussian._passes import convexifying_diagonal
from gsmtree.nodewise import Matrix, Vector
from tests.oracles import dense_prior, random_covariance
from tests.plug_ins.house_priors import Seen

ONE_TREE, COPIES = gt.Tree.binary(2), 2000
COV = np.linalg.inv(np.linalg.inv(dense_prior(ONE_TREE, [[0.9]], [[0.19]], np.eye(1))) + 4 * np.eye(3))
ZEROS = gt.Coefficients(gt.Tree.binary(2, roots=COPIES), np.zeros(3 * COPIES))


@pytest.mark.long
@pytest.mark.parametrize("solver", [Newton(), Variational(1e-6)], ids=["newton", "variational"])
def test_error_bars_are_the_dense_posteriors(solver):
    """The mean is right from the start here, so only the covariance can keep a solver going."""
    cov = solver.solve(Seen(), ZEROS).cov
    assert_allclose(cov[[0, -1], 0, 0], COV.diagonal()[[0, -1]], rtol=3e-3)


def test_draws_have_the_dense_posteriors_covariance_between_nodes(rng):
    draw = Newton().solve(Seen(), ZEROS).draw(rng, rng.normal(size=(3 * COPIES, 1))).ravel()
    assert_allclose(np.cov([draw[:COPIES], draw[COPIES::2], draw[COPIES + 1 :: 2]]), COV, atol=0.02)


@pytest.mark.parametrize("d", [2, 4])
def test_cubature_is_exact_for_second_moments(d, rng):
    C, mean = random_covariance(rng, d), rng.normal(size=d)
    root = Matrix.of(jnp.asarray(np.linalg.cholesky(C)))
    found = expectation(lambda x, _: x.outer(), Vector.of(jnp.asarray(mean)), root)
    assert_allclose(found.array(), C + np.outer(mean, mean), atol=1e-5)


def test_curvature_that_is_too_negative_is_made_positive_semi_definite():
    J = Matrix.of(jnp.array([[1.0, 5.0], [5.0, -2.0]]), symmetric=True)
    safe = J + Matrix.diagonal(convexifying_diagonal(J, allowed=Matrix.of(jnp.eye(2), symmetric=True)))
    assert np.linalg.eigvalsh(safe.array()).min() > -1e-6


def test_expected_counts_add_up_to_the_nodes_of_each_level(rng):
    model = models.HiddenMarkovTree(variances=[0.1, 9.0], transitions=[[0.9, 0.1], [0.3, 0.7]], root=[0.5, 0.5])
    y = gt.Coefficients(gt.Tree.binary(2, roots=3), rng.normal(size=9), noise=1.0)
    counts = Forest(model.hidden(y)[0], y.values).expected().counts
    assert_allclose(np.concatenate(counts).sum(axis=(1, 2, 3)), [3, 6], rtol=1e-5)


def test_the_error_of_a_rule_that_is_not_the_posterior_mean_includes_its_bias():
    y = gt.Coefficients(gt.Tree.trivial(2), [1.5, -2.0], noise=1.0)
    posterior = Pointwise().solve(models.BernoulliGaussMAP(0.2, 4.0), y)
    on = 0.2 * scipy.stats.norm.pdf(y.values, 0, 5**0.5)
    on /= on + 0.8 * scipy.stats.norm.pdf(y.values)
    expected = on * (0.8 + (0.8 * y.values - posterior.mean) ** 2) + (1 - on) * posterior.mean**2
    assert_allclose(posterior.cov[:, 0], expected, rtol=1e-3)


def test_a_pointwise_draw_follows_the_white_noise_whatever_the_sign_of_y(rng):
    y, white = gt.Coefficients(gt.Tree.trivial(2), [1.5, -2.0], noise=1.0), np.array([[0.3], [0.7]])
    draw = Pointwise().solve(models.Wiener(4.0), y).draw(rng, white)
    assert_allclose(draw, 0.8 * y.values + 0.8**0.5 * white, rtol=1e-5)
