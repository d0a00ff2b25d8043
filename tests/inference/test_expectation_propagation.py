"""Expectation propagation, against exact inference on a grid and against dense algebra."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
import scipy.stats
from numpy.testing import assert_allclose

from gsmtree import Coefficients, Tree
from gsmtree.inference import Coordinates, ExpectationPropagation, Grid, Variational, as_method, e_step
from gsmtree.inference.em._cascade_e_step import gaussian_posterior
from gsmtree.inference.gaussian._cubature import at_points, fine_rule
from gsmtree.inference.gaussian._evidence import log_evidence
from gsmtree.inference.gaussian._passes import TreePrior
from gsmtree.inference.gaussian._problem import Problem
from gsmtree.models import MAR, Cascade, Exp, get
from gsmtree.nodewise import Matrix, Vector, split_forest
from tests.oracles import dense_prior, random_covariance
from tests.plug_ins.house_priors import Seen

FOREST = Tree.quad(4, (10, 12))
# mu, a and sigma
SETTINGS = [(0.5, 0.8, 0), (0.5, 0.8, 0.5), (0.5, 1.5, 0), (0.9, 1.5, 0), (0.9, 1.5, 0.3), (0.97, 1.8, 0.01)]


def noisy_draw(model, tree, d, sigma):
    clean = model.draw(tree, d, seed=1).c[0]
    return Coefficients(tree, clean + sigma * np.random.default_rng(2).normal(size=clean.shape), sigma**2)


def estimate(model, y):
    return as_method("ep", model).log_likelihood(model, y)


def exact_for_independent_entries(model, y, sigma):
    entries = (Coefficients(y.tree, column, sigma**2) for column in y.values.T)
    return sum(Grid().log_likelihood(model, entry) for entry in entries)


@pytest.mark.parametrize("d", [1, pytest.param(3, marks=pytest.mark.long)])
@pytest.mark.parametrize(("mu", "a", "sigma"), SETTINGS)
def test_the_estimate_is_within_three_thousandths_of_a_bit_of_the_exact_likelihood(mu, a, sigma, d):
    model = Cascade(Exp(a), mu, correlation=0.0, P_u=1.0)
    y = noisy_draw(model, FOREST, d, sigma)
    error = estimate(model, y) - exact_for_independent_entries(model, y, sigma)
    assert abs(error) / y.values.size / math.log(2) < 0.003


@pytest.mark.long
def test_its_mean_and_variance_are_nearer_the_exact_ones_than_the_variational_solvers():
    model = Cascade(Exp(1.5), 0.9, P_u=1.0)
    y = noisy_draw(model, FOREST, 1, 0.3)
    exact, ep, variational = (
        solver.solve(model, y) for solver in (Grid(), ExpectationPropagation(1e-7), Variational())
    )
    assert ep.report.converged
    assert np.std(ep.mean - exact.mean) < np.std(variational.mean - exact.mean) / 2
    assert np.std(ep.cov - exact.cov) < np.std(variational.cov - exact.cov) / 2


@pytest.mark.long
def test_ems_gradient_is_near_the_exact_one_where_the_variational_one_is_not():
    model = Cascade(Exp(0.8), 0.5, P_u=1.0)
    y = noisy_draw(model, FOREST, 1, 0)
    coordinates = Coordinates.around(model, y.summary())
    statistics = Grid().statistics(model, y), e_step(model, y, "ep"), e_step(model, y, "variational")
    exact, ep, variational = (coordinates.slope(np.zeros(coordinates.size), each).gradient for each in statistics)
    assert np.linalg.norm(ep - exact) < np.linalg.norm(variational - exact) / 10


@pytest.mark.long
def test_coupled_entries_agree_with_a_sum_over_all_of_x():
    """Two nodes of two entries, with a full A, Q and P_u, so that x has four dimensions."""
    A = np.array([[0.7, 0.2], [-0.1, 0.5]])
    Q = np.array([[0.5, 0.3], [0.3, 0.6]])
    root = np.array([[1.0, 0.6], [0.6, 1.0]])
    P_u = np.array([[1.0, 0.5], [0.5, 2.0]])
    model = Cascade(Exp(0.8), process=MAR(A, Q, root=root), P_u=P_u)
    y = noisy_draw(model, Tree.chain(2, roots=300), 2, 0.3)

    axis = np.linspace(-5.5, 5.5, 45)
    x = np.array(list(itertools.product(axis, repeat=2)))
    cell = (axis[1] - axis[0]) ** 2
    h = np.exp(0.8 * x - 0.64)
    S = h[:, :, None] * P_u * h[:, None, :] + 0.09 * np.eye(2)
    quadratic = np.einsum("ni,kij,nj->nk", y.values, np.linalg.inv(S), y.values)
    parent, child = np.split(np.exp(-quadratic / 2) / (2 * np.pi * np.sqrt(np.linalg.det(S))), 2)
    first = scipy.stats.multivariate_normal(cov=root).pdf(x) * cell
    transition = scipy.stats.multivariate_normal(cov=Q).pdf(x - (x @ A.T)[:, None]) * cell
    exact = np.log(((parent * first) @ transition * child).sum(axis=1)).sum()

    assert abs(estimate(model, y) - exact) / y.values.size / math.log(2) < 0.003


@pytest.mark.parametrize("d", [1, 2, 3, 5, 6])
def test_the_fine_rule_gives_a_gaussians_moments_in_the_order_of_its_weights(d, rng):
    covariance = random_covariance(rng, d)
    root = np.linalg.cholesky(covariance)
    mean = rng.normal(size=d)
    points, weights, _ = rule = fine_rule(d)
    at_one_node = Vector.of(jnp.asarray(mean[None])), Matrix.of(jnp.asarray(root[None]))
    x = at_points(lambda x: x, rule, *at_one_node).array()[:, 0]
    assert_allclose(x, mean + points @ root.T, atol=1e-5)
    assert_allclose(weights @ x, mean, atol=1e-5)
    assert_allclose(np.cov(x.T, aweights=weights, bias=True).reshape(d, d), covariance, atol=1e-5)


def problem_of(model, y):
    (batch,) = split_forest(y.tree)
    transitions = model.latent(y.d).transitions(y.tree, y.d)
    likelihood = batch.by_level(model.likelihood(y.summary()))
    return Problem(TreePrior.on(batch, transitions), likelihood, batch.by_node(Vector.of(y.values)))


@pytest.mark.long
@pytest.mark.usefixtures("x64")
def test_a_gaussian_likelihood_gives_the_dense_gaussians_evidence_and_its_gradient(rng):
    tree = Tree.binary(3)
    y = Coefficients(tree, rng.normal(size=tree.size))

    def traced(mu):
        return log_evidence(problem_of(Seen(mu=mu), y))

    def dense(mu):
        covariance = dense_prior(tree, [[mu]], [[1 - mu**2]], np.eye(1)) + np.eye(tree.size) / 4
        return scipy.stats.multivariate_normal(cov=covariance).logpdf(y.values[:, 0])

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(traced)))(jnp.array([0.3, 0.8]))
    assert_allclose(values, [dense(0.3), dense(0.8)], rtol=1e-6)
    assert_allclose(slopes, [(dense(mu + 1e-5) - dense(mu - 1e-5)) / 2e-5 for mu in (0.3, 0.8)], rtol=1e-3)
    with pytest.raises(NotImplementedError, match="only first derivatives"):
        jax.hessian(traced)(0.5)


@pytest.mark.long
def test_the_traced_estimate_has_the_exact_likelihoods_gradient():
    def model(parameters):
        return Cascade(Exp(parameters[0]), parameters[1], P_u=parameters[2])

    y = noisy_draw(model([0.8, 0.5, 1.0]), Tree.quad(4, (5, 7)), 1, 0.2)
    at = np.array([1.0, 0.7, 1.5])
    value, gradient = jax.jit(jax.value_and_grad(lambda at: log_evidence(problem_of(model(at), y))))(at)

    def exact(at):
        return Grid().log_likelihood(model(at), y)

    assert_allclose(value, estimate(model(at), y), rtol=1e-5)
    assert_allclose(gradient, [(exact(at + step) - exact(at - step)) / 0.02 for step in 0.01 * np.eye(3)], rtol=0.03)


@pytest.mark.long
def test_the_sites_settle_on_sharp_bars_whose_loss_curves_steeply_down(rng):
    rows, columns = np.mgrid[:128, :128]
    bars = np.round(128 + 100 * np.sign(np.sin(columns / 5 + rows / 90)) + rng.normal(size=rows.shape))
    model = get("cascade-photo")
    assert gaussian_posterior(model, model.transform.forward(bars, 0.29), "ep").report.converged
