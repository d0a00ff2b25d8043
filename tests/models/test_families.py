import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose
from scipy import special, stats

from gsmtree import Coefficients, Tree
from gsmtree.models import AlphaStable, Cascade, Exp, GeneralisedGaussian, LogNormal, StudentT, SymmetrisedGamma

pytestmark = pytest.mark.usefixtures("x64")

T = np.array([0.05, 0.3, 1.0, 2.5])
X = np.linspace(-8, 8, 3201)
WEIGHTS = stats.norm.pdf(X) / stats.norm.pdf(X).sum()
MEMBERS = [
    *map(SymmetrisedGamma, (0.05, 0.3, 2.0, 50)),
    *map(StudentT, (1.0, 2.0, 5.0)),
    *map(AlphaStable, (0.5, 1.0, 1.01, 1.6, 1.99)),
    *map(GeneralisedGaussian, (0.2, 0.7, 1.0, 1.9)),
    LogNormal(0.8),
]


def mixed(function, variance, density, low=-60, high=30):
    """E[function(z)] by adaptive quadrature over log z."""
    return scipy.integrate.quad(lambda t: function(variance(t)) * density(t), low, high, points=[0], limit=300)[0]


def unit(law, *shape):
    return law(*shape, scale=1 / law(*shape).std())


@pytest.mark.parametrize(
    ("family", "law"),
    [
        (SymmetrisedGamma(1.0), unit(stats.laplace)),
        (StudentT(5.0), unit(stats.t, 5)),
        (StudentT(1.5, 3.0), stats.t(1.5, scale=3)),
        (GeneralisedGaussian(0.6), unit(stats.gennorm, 0.6)),
        (AlphaStable(1.0, 2.0), stats.cauchy(scale=2)),
    ],
)
def test_densities_match_scipy_far_into_the_tails(family, law):
    c = np.array([0, 1e-6, -0.4, 3, 50, 400])
    assert_allclose(family.logpdf(c), law.logpdf(c), atol=1e-5)
    assert np.isfinite(family.logpdf([1e12, 1e100])).all()


@pytest.mark.parametrize("alpha", [0.7, 1.01, 1.5, 1.99])
def test_the_stable_density_is_the_inverse_of_its_characteristic_function(alpha):
    c = [0.01, 0.5, 2, 10]
    expected = [
        scipy.integrate.quad(lambda t: np.exp(-(t**alpha)), 0, 200, weight="cos", wvar=w, limit=500)[0] for w in c
    ]
    assert_allclose(np.exp(AlphaStable(alpha).logpdf(c)), np.divide(expected, np.pi), rtol=1e-4)


def test_the_stable_tail_joins_its_power_law():
    far = np.geomspace(1e2, 1e8, 50)
    assert_allclose(AlphaStable(1.0).logpdf(far), stats.cauchy.logpdf(far), atol=1e-3)


@pytest.mark.parametrize(
    ("family", "variance", "density"),
    [
        (SymmetrisedGamma(0.3), lambda t: np.exp(t) / 0.3, stats.loggamma(0.3).pdf),
        (SymmetrisedGamma(50), lambda t: np.exp(t), stats.loggamma(50, loc=-np.log(50)).pdf),
        (LogNormal(0.8), lambda t: np.exp(1.6 * t - 1.28), stats.norm.pdf),
    ],
)
def test_densities_match_quadrature_over_the_variance(family, variance, density):
    expected = [mixed(lambda z, c=c: stats.norm.pdf(c, 0, np.sqrt(z)), variance, density, -30, 6) for c in T]
    assert_allclose(np.exp(family.logpdf(T)), expected, rtol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("family", MEMBERS, ids=repr)
def test_h_and_the_sampler_both_give_the_density(family):
    h = np.asarray(jax.jit(family.__call__)(X))
    mixture = stats.norm.pdf(T[:, None], 0, np.maximum(h, 1e-100)) @ WEIGHTS
    assert_allclose(mixture, np.exp(family.logpdf(T)), rtol=2e-3)
    if family.has_unit_power:
        assert WEIGHTS @ h**2 == pytest.approx(1, abs=2e-3)
    within = special.erf(T[:, None] / np.maximum(h, 1e-100) / np.sqrt(2)) @ WEIGHTS
    draws = family.sample(100_000)
    assert_allclose((np.abs(draws) < T[:, None]).mean(axis=1), within, atol=4 * 0.5 / np.sqrt(draws.size))


def test_log_normal_is_exp():
    assert_allclose(LogNormal(0.8)(X), Exp(0.8)(X), rtol=1e-5)


def test_h_is_differentiable_in_its_shape():
    slope = jax.grad(lambda h: h(jnp.array(1.3)))(SymmetrisedGamma(0.7)).shape
    ends = [np.sqrt(stats.gamma.ppf(stats.norm.cdf(1.3), k) / k) for k in (0.7001, 0.6999)]
    assert slope == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-3)


@pytest.mark.parametrize(
    "truth",
    [
        SymmetrisedGamma(0.4, 7),
        StudentT(4, 1e-6),
        AlphaStable(1.3, 7),
        GeneralisedGaussian(0.6, 1e6),
        LogNormal(0.7, 7),
    ],
    ids=repr,
)
def test_a_fit_to_draws_finds_their_parameters(truth):
    found = type(truth).fit(truth.sample((400, 500)))
    assert_allclose([found.shape, found.scale], [truth.shape, truth.scale], rtol=0.03)


def test_an_infinite_variance_is_said():
    with pytest.warns(UserWarning, match="infinite variance"):
        Cascade(AlphaStable(1.5)).likelihood(Coefficients(Tree.chain(2), [1, 2]).summary())


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match=r"shape must lie in \[0.5, 1.99\]"):
        AlphaStable(2.5)
    with pytest.raises(ValueError, match="subband must be finite, with at least two"):
        StudentT.fit(np.zeros(9))
