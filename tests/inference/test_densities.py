"""`log_likelihood` and `log_joint`: their values by other roads, and that JAX can transform them."""

import itertools

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import gsmtree as gt
from gsmtree import models
from gsmtree.inference import ExpectationPropagation, Grid, SumProduct, log_joint, log_likelihood
from gsmtree.nodewise import unpack
from tests.plug_ins.house_priors import Counts

TREE = gt.Tree(((1,), (2,), (3,)), np.array([-1, 0, 0, 1, 1, 2]))
T = np.array([[0.9, 0.1], [0.3, 0.7]])
ROOT = np.array([0.4, 0.6])
VARIANCES = np.array([[2.0, 40.0], [1.0, 20.0], [0.5, 9.0]])
HMT = models.HiddenMarkovTree(variances=VARIANCES, transitions=T, root=ROOT)

A = np.array([[0.8, 0.3], [-0.1, 0.5]])
Q = np.array([[0.4, 0.2], [0.2, 0.7]])
P_ROOT = np.array([[1.0, -0.3], [-0.3, 2.0]])
P_U = np.array([[3.0, 1.0], [1.0, 2.0]])
COUPLED = models.Cascade(models.Exp(0.7), process=models.MAR(A, Q, root=P_ROOT), P_u=P_U)

ALL_STATES = np.array(list(itertools.product(range(2), repeat=TREE.size)))


def noisy(rng, d=1):
    return gt.Coefficients(TREE, rng.normal(size=(TREE.size, d)), noise=0.25, unit=2.0)


def enumerated(y, variances=VARIANCES):
    """log p(y, states) under the hidden Markov tree, for all states."""
    of_states = np.log(ROOT[ALL_STATES[:, 0]] * T[ALL_STATES[:, TREE.parent[1:]], ALL_STATES[:, 1:]].prod(axis=1))
    deviations = np.sqrt(variances[TREE.level, ALL_STATES] / y.unit**2 + 0.25)
    return of_states + stats.norm.logpdf(y.values[:, 0], scale=deviations).sum(axis=1)


def clean_covariance(x, y):
    """Of each node's coefficients under the coupled cascade, given x."""
    h = np.exp(0.7 * x - 0.7**2)
    return h[..., :, None] * P_U / y.unit**2 * h[..., None, :]


@pytest.mark.long
def test_the_joint_density_of_states_and_its_sum_match_enumeration(rng):
    y = noisy(rng)
    joint = jax.jit(jax.vmap(log_joint, in_axes=(None, None, 0)))
    assert_allclose(joint(HMT, y, ALL_STATES[..., None]), enumerated(y), rtol=1e-5)
    assert log_likelihood(HMT, y) == pytest.approx(logsumexp(enumerated(y)), rel=1e-5)
    assert log_joint(HMT, y, [0, 1, 0, 2, 0, 0]) == -np.inf


def test_the_gradient_in_a_model_of_states_matches_differences_of_the_enumeration(rng):
    y = noisy(rng)
    direction = 1e-5 * rng.normal(size=VARIANCES.shape)
    above, below = (logsumexp(enumerated(y, VARIANCES + step)) for step in (direction, -direction))
    slope = jax.jit(jax.grad(log_likelihood))(HMT, y)
    assert np.sum(slope.variances * direction) == pytest.approx((above - below) / 2, rel=1e-3)


def test_one_compiled_program_serves_a_stack_of_signals_and_any_later_one(rng, compilations):
    signals = [noisy(rng) for _ in range(3)]
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), *signals)
    compiled = jax.jit(jax.vmap(log_likelihood, in_axes=(None, 0)))
    assert_allclose(compiled(HMT, stack), [logsumexp(enumerated(y)) for y in signals], rtol=1e-5)

    compilations.clear()
    compiled(HMT.replace(root=ROOT[::-1]), jax.tree.map(np.negative, stack))
    assert not compilations


@pytest.mark.long
def test_a_traced_mixture_tree_agrees_with_its_tables_with_noise_and_without(rng):
    y = gt.Coefficients(TREE, rng.normal(size=(TREE.size, 2)), noise=np.diag([0.0, 0.3]), unit=3.0)

    def model(variance):
        return models.MixtureTree([models.Laplace([3.0, 2.0, 1.0]), models.Wiener(variance)], transitions=T, root=ROOT)

    value, slope = jax.jit(jax.value_and_grad(lambda v: log_likelihood(model(v), y)))(2.0)
    below, at, above = (SumProduct().log_likelihood(model(v), y) for v in (1.98, 2.0, 2.02))
    assert value == pytest.approx(at, rel=1e-4)
    assert slope == pytest.approx((above - below) / 0.04, rel=1e-2)


@pytest.mark.long
def test_the_block_tree_is_traced_and_tuning_plays_no_part(photo):
    model = models.get("block-tree")
    y = gt.Blocks(shifts=1).forward(photo[:32, :32], 10.0)
    value, slope = jax.jit(jax.value_and_grad(log_likelihood))(model, y)

    below, at, above = (
        SumProduct().log_likelihood(model.replace(covariances=model.covariances * factor), y)
        for factor in (0.98, 1, 1.02)
    )
    assert value == pytest.approx(at, rel=1e-4)
    assert np.sum(slope.covariances * model.covariances) == pytest.approx((above - below) / 0.04, rel=0.03)


def test_the_joint_density_of_a_cascade_matches_dense_algebra(rng):
    y = noisy(rng, d=2)
    x = rng.normal(size=(TREE.size, 2))

    has_parent = TREE.parent[:, None] == np.arange(TREE.size)
    colouring = np.linalg.inv(np.eye(x.size) - np.kron(has_parent, A))
    P_x = colouring @ scipy.linalg.block_diag(P_ROOT, *[Q] * 5) @ colouring.T

    def dense(x):
        S = clean_covariance(x, y) + 0.25 * np.eye(2)
        of_data = stats.multivariate_normal.logpdf(y.values.ravel(), cov=scipy.linalg.block_diag(*S))
        return of_data + stats.multivariate_normal.logpdf(x.ravel(), cov=P_x)

    value, slope = jax.jit(jax.value_and_grad(log_joint, argnums=2))(COUPLED, y, x)
    step = 1e-5 * rng.normal(size=x.shape)
    assert value == pytest.approx(dense(x), rel=1e-5)
    assert np.sum(slope * step) == pytest.approx((dense(x + step) - dense(x - step)) / 2, rel=1e-3)


@pytest.mark.long
def test_a_cascades_likelihood_and_its_gradient_match_the_exact_grid(rng):
    tree = gt.Tree.binary(7)
    clean = models.Cascade(P_u=9.0).draw(tree).c[0]
    y = gt.Coefficients(tree, (clean + rng.normal(size=clean.shape)) / 2, noise=0.25, unit=2.0)

    def model(mu):
        return models.Cascade(mu=mu, P_u=9.0)

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda mu: log_likelihood(model(mu), y))))(
        jnp.array([0.3, 0.7])
    )
    below, at, above = ([Grid().log_likelihood(model(mu + step), y) for mu in (0.3, 0.7)] for step in (-0.01, 0, 0.01))
    assert_allclose(values, at, atol=0.002 * tree.size)
    assert_allclose(slopes, np.subtract(above, below) / 0.02, rtol=0.05)


def test_sites_that_do_not_settle_give_a_warning(rng, monkeypatch):
    monkeypatch.setattr("gsmtree.inference._densities._compiled_log_evidence", lambda _: jnp.array(jnp.nan))
    with pytest.warns(gt.ConvergenceWarning, match="did not settle"):
        log_likelihood(COUPLED, noisy(rng, d=2))


@pytest.mark.long
def test_expectation_propagations_marginals_match_nuts_on_the_joint_density(rng):
    y = gt.Coefficients(TREE, 2 * rng.standard_t(3, size=(TREE.size, 2)), noise=0.25, unit=2.0)
    nuts = blackjax.nuts(
        lambda x: log_joint(COUPLED, y, x), step_size=0.25, inverse_mass_matrix=jnp.ones(y.values.size)
    )

    def draw(state, key):
        state, _ = nuts.step(key, state)
        return state, state.position

    keys = jax.random.split(jax.random.key(0), 20_000)
    _, x = jax.jit(lambda x: jax.lax.scan(draw, nuts.init(x), keys))(jnp.zeros(y.values.shape))
    x = np.asarray(x[200:], float)
    deviations = x - x.mean(axis=0)
    covariance_of_x = np.einsum("kni,knj->nij", deviations, deviations) / len(x)
    C = clean_covariance(x, y)
    c = (C @ np.linalg.solve(C + 0.25 * np.eye(2), y.values[..., None]))[..., 0]

    posterior = ExpectationPropagation(1e-7).solve(COUPLED, y)
    covariances = [problem.prior.covariances(M).C for problem, _, M in posterior.batch_posteriors]
    assert_allclose(posterior.premultiplier, x.mean(axis=0), atol=0.03)
    assert_allclose(unpack(posterior.batches, covariances), covariance_of_x, atol=0.03)
    assert_allclose(posterior.mean, c.mean(axis=0), atol=0.01)


def test_an_unset_covariance_is_estimated_alike_from_traced_and_plain_values(rng):
    y = noisy(rng)
    x = rng.normal(size=(TREE.size, 1))
    assert_allclose(jax.jit(log_joint)(models.Cascade(), y, x), log_joint(models.Cascade(), y, x), rtol=1e-5)


def test_a_users_own_likelihood_is_mapped_over_a_parameter(rng):
    counts = rng.poisson(4.0, size=TREE.size)
    y = gt.Coefficients(TREE, counts)
    x = rng.normal(size=(TREE.size, 1))
    values = jax.jit(jax.vmap(lambda rate: log_joint(Counts(rate=rate), y, x)))(jnp.array([2.0, 5.0]))
    low, high = (stats.poisson.logpmf(counts, rate * np.exp(x[:, 0])).sum() for rate in (2.0, 5.0))
    assert values[1] - values[0] == pytest.approx(high - low, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "values", "x", "error", "cause"),
    [
        ("hmt", 0.0, np.zeros(6, int), TypeError, "models.get"),
        (models.Laplace(1.0), 0.0, np.zeros(6, int), TypeError, "for a pointwise prior"),
        (models.HiddenMarkovTree(root=ROOT), 0.0, np.zeros(6, int), ValueError, "set variances and transitions"),
        (HMT, np.nan, np.zeros(6, int), ValueError, "y must be finite"),
        (HMT, 0.0, np.zeros(6), TypeError, "whole numbers"),
        (HMT, 0.0, np.zeros((1, 6), int), ValueError, r"shape \(6, 1\) or \(6,\)"),
        (models.Cascade(), 0.0, np.zeros(6), ValueError, r"shape \(6, 1\)"),
        (models.Cascade(links=0.5), 0.0, np.zeros((6, 1)), TypeError, "no links"),
    ],
)
def test_bad_input_is_refused_by_name(model, values, x, error, cause):
    with pytest.raises(error, match=cause):
        log_joint(model, gt.Coefficients(TREE, np.full(6, values), 1.0), x)
