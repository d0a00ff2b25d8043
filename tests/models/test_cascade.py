import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from numpy.testing import assert_allclose

from gsmtree import Coefficients, Tree, models
from gsmtree.models import MAR, Abs, Cascade, Exp, Power, Scaled
from gsmtree.nodewise import Vector
from tests.oracles import random_covariance

pytestmark = pytest.mark.usefixtures("x64")


def normal_mean(function):
    weighted = jax.jit(lambda x: function(x) * jax.scipy.stats.norm.pdf(x))
    return scipy.integrate.quad(weighted, -15, 15, points=[0], limit=200)[0]


@pytest.mark.parametrize("h", [Exp(0.0), Exp(1.5), Power(0.2), Power(3), Abs(), Scaled(jax.nn.softplus)])
def test_every_h_has_unit_power(h):
    assert normal_mean(lambda x: h(x) ** 2) == pytest.approx(1, abs=1e-6)


def test_exp_has_the_kurtosis_that_it_documents():
    assert 3 * normal_mean(lambda x: Exp(0.6)(x) ** 4) == pytest.approx(3 * np.exp(4 * 0.36))


@pytest.mark.parametrize("h", [Power(0.2), Power(3), Abs()])
def test_derivatives_are_finite_at_the_corner(h):
    x = jnp.array([-1, 0, 1e-30, 1e-5], jnp.float32)
    assert np.isfinite(jax.vmap(jax.grad(jax.grad(lambda x: h(x).astype(jnp.float32))))(x)).all()


def test_a_node_is_the_gaussian_of_the_formulas(rng):
    P, R, x, y = random_covariance(rng, 3), random_covariance(rng, 3), rng.normal(size=3), rng.normal(size=3)
    levels = Cascade(Exp(0.7), P_u=P).likelihood(Coefficients(Tree.trivial(1), [y], R).summary())
    node = jax.tree.map(lambda leaf: leaf[0], levels)
    H = np.diag(np.exp(0.7 * x - 0.49))
    signal = H @ P @ H
    cov = np.linalg.inv(np.linalg.inv(signal) + np.linalg.inv(R))

    assert_allclose(node.loss(Vector.of(x), Vector.of(y)), -scipy.stats.multivariate_normal(cov=signal + R).logpdf(y))
    mean, ours = node.moments(Vector.of(x), Vector.of(y))
    assert_allclose(mean.array(), cov @ np.linalg.solve(R, y))
    assert_allclose(ours.array(), cov)


def test_an_unset_P_u_is_estimated_from_the_data(rng):
    P, R = random_covariance(rng, 2), random_covariance(rng, 2)
    y = Coefficients(Tree.trivial(200_000), rng.multivariate_normal([0, 0], P + R, 200_000), R)
    assert_allclose(Cascade().likelihood(y.summary()).P_u[0], P, atol=0.02)


def test_a_level_weaker_than_its_noise_keeps_a_positive_P_u():
    y = Coefficients(Tree.trivial(2), [[0.1, 0.1], [0, 0]], noise=1.0)
    assert np.linalg.eigvalsh(Cascade().likelihood(y.summary()).P_u).min() > 0


@pytest.mark.parametrize(
    ("settings", "variances"),
    [({"P_u": 8}, [8, 8, 8]), ({"P_u": [9, 8, 7, 6]}, [8, 7, 6]), ({"P_u": 16 * np.eye(2), "gamma": 1}, [16, 4, 1])],
)
def test_a_given_P_u_is_in_the_signals_units(settings, variances):
    y = Coefficients(Tree.chain(3), np.ones((3, 2)), noise=1.0, unit=2.0)
    assert_allclose(Cascade(**settings).likelihood(y.summary()).P_u, np.multiply.outer(variances, np.eye(2)) / 4)


def test_a_model_is_a_pytree_that_grad_accepts():
    slope = jax.jit(jax.grad(lambda model: model.latent(2).Q.sum() + model.h(1.0)))(
        Cascade(Exp(0.5), 0.8, correlation=0.5)
    )
    assert_allclose([slope.mu, slope.correlation, slope.h.a], [-2 * 0.8 * 3, 2 * 0.36, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Exp(-1), ValueError, r"a must lie in \[0, inf\), got -1"),
        (lambda: Power(0), ValueError, "alpha must lie in"),
        (lambda: Cascade(mu=1), ValueError, r"mu must lie in \(-1, 1\), got 1"),
        (lambda: Cascade(mu="high"), TypeError, "mu must be a real number"),
        (lambda: Cascade(h="exp"), TypeError, "h must be a function"),
        (lambda: Cascade(h=Exp), TypeError, "h must be a function"),
        (lambda: Cascade(h=np.exp), TypeError, "written with jax.numpy"),
        (lambda: Cascade(h=jnp.sqrt), ValueError, "h must be finite"),
        (lambda: Cascade(h=jnp.sum), ValueError, "keep the shape"),
        (lambda: Cascade(mu=0.5, process=MAR(0.5, 1)), TypeError, "not both"),
        (lambda: Cascade(correlation=2 * np.eye(2)), ValueError, "ones on its diagonal"),
        (lambda: Cascade(correlation=-0.5).latent(4), ValueError, "for d = 4, must be positive definite"),
        (lambda: Cascade(P_u=-1), ValueError, "P_u must be positive semi-definite"),
        (
            lambda: Cascade(P_u=np.eye(2)).likelihood(Coefficients(Tree.chain(1), [1]).summary()),
            ValueError,
            "P_u has shape",
        ),
        (lambda: models.get("cascad"), ValueError, "did you mean 'cascade'"),
        (lambda: models.register("cascade", Cascade, ""), ValueError, "is taken"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
