"""Each pointwise rule against quadrature or a search over its definition, with densities written out afresh."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.ndimage
import scipy.optimize
import scipy.special
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gsmtree import models as m

SIGMA = 2.0
Y = np.array([0.5, -3.0, 7.0, 16.0, 18.5, -60.0])  # JAX's erfcx fails in float32 at 9.25 sigma
RULES = [name for name in m.available() if not name.startswith(("cascade", "conditional", "hmt", "block", "oracle"))]


def normal(x, sigma):
    return np.exp(-((x / sigma) ** 2) / 2) / sigma / np.sqrt(2 * np.pi)


def laplace(b, rate=0.3):
    return rate / 2 * np.exp(-rate * abs(b))


def generalised(b, rate=1.5, shape=0.5):
    return rate * shape / 2 / scipy.special.gamma(1 / shape) * np.exp(-(abs(rate * b) ** shape))


def bernoulli_laplace(b, p=0.2, threshold=3):
    tail_mass = np.exp(-0.3 * threshold)
    return laplace(b) * np.where(abs(b) > threshold, p / tail_mass, (1 - p) / (1 - tail_mass))


def bessel(b, k=0.8, theta=30.0):
    x = abs(b) * np.sqrt(2 / theta)
    return (x / 2) ** (k - 0.5) * scipy.special.kv(k - 0.5, x) * np.sqrt(2 / theta / np.pi) / scipy.special.gamma(k)


def integral(density, y, power=0, low=-np.inf, high=np.inf):
    """The integral of b^power times the prior times the likelihood, cut wherever it may peak or jump."""

    def integrand(b):
        return b**power * density(b) * normal(y - b, SIGMA)

    cuts = np.unique(np.clip([y - 30, -3, -2, 0, 2, 3, y / 2, y, y + 30], low, high))
    return sum(scipy.integrate.quad(integrand, a, b, epsabs=0, epsrel=1e-9)[0] for a, b in itertools.pairwise(cuts))


def close(found, expected, tolerance=1e-6, y=Y):
    """Assert that two estimates agree, relative to the larger of |y| and sigma."""
    assert_allclose((found - np.asarray(expected)) / np.maximum(np.abs(y), SIGMA), 0, atol=tolerance)


# The prior, its density, and its mass at 0.
PRIORS = [
    (m.Wiener(9.0), lambda b: normal(b, 3), 0),
    (m.Laplace(0.3), laplace, 0),
    (m.BernoulliLaplace(0.3, 0.2, 3), bernoulli_laplace, 0),
    (m.SpikeLaplace(0.3, 0.2), lambda b: 0.2 * laplace(b), 0.8),
    (m.GeneralisedLaplace(1.5, 0.5), generalised, 0),
    (m.GeneralisedLaplace(0.3, 1.5), lambda b: generalised(b, 0.3, 1.5), 0),
    (m.BernoulliGauss(0.2, [1, 100]), lambda b: 0.8 * normal(b, 1) + 0.2 * normal(b, 10), 0),
    (m.GaussianMixture([0.5, 0.3, 0.2], [0, 9, 400]), lambda b: 0.3 * normal(b, 3) + 0.2 * normal(b, 20), 0.5),
    (m.BesselK(0.8, 30), bessel, 0),
    (m.Stable(1, 3), lambda b: 3 / np.pi / (9 + b**2), 0),
]
each_prior = pytest.mark.parametrize(("prior", "density", "spike"), PRIORS, ids=[p.label for p, *_ in PRIORS])


@pytest.mark.long
@each_prior
def test_a_priors_moments_and_densities_match_quadrature(prior, density, spike):
    mass, first_moment, second_moment = np.array([[integral(density, y, power) for y in Y] for power in range(3)])
    marginal = mass + spike * normal(Y, SIGMA)
    mean = first_moment / marginal
    t = jnp.abs(Y) / SIGMA
    scaled = prior.in_units_of(SIGMA)

    @jax.jit
    def in_one_program():
        return scaled.variance_given(t), scaled.log_marginal(t), prior.logpdf(Y)

    variance, log_marginal, logpdf = in_one_program()

    close(prior(Y, SIGMA), mean)
    assert_allclose(variance * SIGMA**2, second_moment / marginal - mean**2, rtol=5e-4)
    assert_allclose(log_marginal, np.log(SIGMA * marginal), atol=2e-5)
    assert_allclose(logpdf, np.log(density(Y)), rtol=1e-5)


@each_prior
def test_a_priors_draws_have_its_density(prior, density, spike):
    edges = [1e-9, 0.3, 1, 3, 8, 20, np.inf]
    shares = np.array([2 * scipy.integrate.quad(density, a, b)[0] for a, b in itertools.pairwise(edges)])
    expected = 100_000 * np.append(spike, shares)

    draws = prior.sample(100_000)

    counts, _ = np.histogram(abs(draws), [0, *edges])
    assert (abs(counts - expected) < 4.5 * np.sqrt(expected) + 1).all()
    assert abs(np.sign(draws).mean()) < 0.015


@pytest.mark.parametrize("alpha", [0.7, 1.01, 1.6, 1.995, 2])
def test_the_stable_prior_matches_its_fourier_integral(alpha):
    y = Y[:4]
    w = np.linspace(0, 1, 200_001) ** 2 * 5
    spectrum = np.exp(-((1.5 * w) ** alpha) - (SIGMA * w) ** 2 / 2)
    marginal = np.trapezoid(spectrum * np.cos(np.outer(y, w)), w)
    slope = -np.trapezoid(w * spectrum * np.sin(np.outer(y, w)), w)

    tolerance = 1e-6 if alpha < 1.99 else 1e-3
    close(m.Stable(alpha, 1.5)(y, SIGMA), y + SIGMA**2 * slope / marginal, tolerance, y)


@pytest.mark.parametrize(
    ("rule", "density"), [(m.LaplaceProbShrink(0.3, 1.5), laplace), (m.ProbShrink(1.5, 0.5, 1.5), generalised)]
)
def test_probshrink_is_y_times_the_probability_of_being_large(rule, density):
    close(rule(Y, SIGMA), [y * (1 - integral(density, y, 0, -3, 3) / integral(density, y)) for y in Y])
    assert_array_equal(rule.replace(threshold=0.0)(Y, SIGMA), Y)


def test_bernoulli_laplace_is_laplace_by_default_and_with_no_centre():
    for rule in m.BernoulliLaplace(0.3), m.BernoulliLaplace(0.3, 0.2, 0):
        close(rule(Y, SIGMA), [integral(laplace, y, 1) / integral(laplace, y) for y in Y])


@pytest.mark.parametrize(("rate", "shape"), [(1.5, 0.5), (0.3, 1.0), (0.3, 1.5), (30, 0.2), (2.0, 2.0)])
def test_the_mode_is_the_least_cost(rate, shape):
    def best(y):
        def best_among(b):
            cost = (rate * b) ** shape + (abs(y) - b) ** 2 / 2 / SIGMA**2
            return b[cost.argmin()]

        coarse, spacing = np.linspace(0, abs(y), 4001, retstep=True)
        centre = best_among(coarse)
        fine = np.linspace(max(centre - spacing, 0), centre + spacing, 4001)
        return np.sign(y) * best_among(fine)

    close(m.GeneralisedLaplaceMAP(rate, shape)(Y, SIGMA), [best(y) for y in Y])
    if shape == 1:
        close(m.LaplaceMAP(rate)(Y, SIGMA), [best(y) for y in Y])


def test_the_median_halves_the_posterior():
    def median(y):
        half = (0.2 * integral(laplace, y) + 0.8 * normal(y, SIGMA)) / 2

        def excess(b):
            return 0.2 * integral(laplace, y, low=b) - half

        return scipy.optimize.brentq(excess, 0, y) if excess(0) > 0 else 0

    close(m.SpikeLaplaceMedian(0.3, 0.2)(Y, SIGMA), np.sign(Y) * [median(y) for y in abs(Y)])


def test_the_likelier_state_decides_whether_to_keep():
    y = np.linspace(-9, 9, 37)
    kept = 0.2 * normal(y, np.hypot(10, SIGMA)) > 0.8 * normal(y, SIGMA)
    close(m.BernoulliGaussMAP(0.2, 100)(y, SIGMA), kept * y * 100 / 104, y=y)


@pytest.mark.long
def test_adaptive_probshrink_weighs_the_density_of_the_neighbours_sum():
    """In 1-D a coefficient has two neighbours, so the density of their sum is one integral."""

    def joint_of_small(y):
        return integral(generalised, y, low=-SIGMA, high=SIGMA)

    def joint_of_large(y):
        return integral(generalised, y) - joint_of_small(y)

    def density_of_sum(joint, probability):
        """Up to a constant, the density with which two sizes add up to 5, as the neighbours' 1.5 and 3.5 do."""
        nodes, weights = np.polynomial.legendre.leggauss(24)
        density = np.array([joint(size) for size in 2.5 * (nodes + 1)]) / probability
        return weights @ (density * density[::-1])

    small = 2 * scipy.integrate.quad(generalised, 0, SIGMA)[0]
    evidence = density_of_sum(joint_of_large, 1 - small) / density_of_sum(joint_of_small, small)
    odds = joint_of_large(4.0) / joint_of_small(4.0) * evidence

    found = m.AdaptiveProbShrink(1.5, 0.5, trust=1)([1.5, 4.0, -3.5], SIGMA)[1]
    assert found == pytest.approx(4 * odds / (1 + odds), abs=4e-4)


def test_a_window_counts_the_neighbours_that_pass_a_test():
    band = m.Subband.of(np.array([3.0, 2.0, 0.0, 4.0]))
    assert_array_equal(band.window_sum(band.t > 1, 3), [3, 2, 2, 2])


@pytest.fixture
def band(rng):
    clean = SIGMA * rng.standard_t(3, (9, 14))
    return clean, clean + SIGMA * rng.normal(size=clean.shape)


def soft(y, threshold):
    return np.sign(y) * np.maximum(abs(y) - SIGMA * threshold, 0)


def test_thresholds_and_gains_follow_their_definitions(band):
    clean, y = band
    same = functools.partial(close, y=y)
    t = abs(y) / SIGMA
    v = np.mean(t**2) - 1
    universal = np.sqrt(2 * np.log(y.size))
    risks = {chi: np.sum(np.minimum(t, chi) ** 2 - 2 * (t <= chi)) for chi in [0, *t.flat]}
    local = np.maximum(scipy.ndimage.uniform_filter(t**2, 5) - 1, 0)

    same(m.Soft(0.7)(y, SIGMA), soft(y, 0.7))
    same(m.Hard(0.7)(y, SIGMA), y * (t > 0.7))
    same(m.Universal()(y, SIGMA), soft(y, universal))
    same(m.UniversalHard(count=8)(y, SIGMA), y * (t**2 > 2 * np.log(8)))
    same(m.Sure()(y, SIGMA), soft(y, min(risks, key=risks.get)))
    same(m.HybridSure()(y, SIGMA), soft(y, min(risks, key=risks.get)))
    same(m.HybridSure()(y / 1.6, SIGMA), soft(y / 1.6, universal))
    same(m.BayesShrink()(y, SIGMA), soft(y, v**-0.5))
    same(m.Wiener()(y, SIGMA), y * v / (1 + v))
    same(m.JamesStein()(y, SIGMA), y * (1 - (y.size - 2) / np.sum(t**2)))
    same(m.LocalWiener()(y, SIGMA), y * local / (1 + local))
    same(m.OracleWiener(clean)(y, SIGMA), y * clean**2 / (clean**2 + SIGMA**2))
    same(m.OracleBinary(clean)(y, SIGMA), y * (abs(clean) > SIGMA))
    least = min(np.sum((soft(y, chi) - clean) ** 2) for chi in np.linspace(0, 4, 8001))
    assert np.sum((m.OracleThreshold(clean)(y, SIGMA) - clean) ** 2) == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("count", [8, 1024])
def test_the_minimax_threshold_has_the_least_worst_risk(count):
    noise = scipy.stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    b = np.array([0, 0.3, 1, 3, 30])[:, None]

    def worst(chi):
        risk = np.mean((soft(SIGMA * (b + noise), chi) / SIGMA - b) ** 2, axis=1, keepdims=True)
        return np.max(risk / (1 / count + np.minimum(b**2, 1)))

    best = scipy.optimize.minimize_scalar(worst, bounds=(0, 4)).x
    assert m.Minimax.threshold_for(count) == pytest.approx(best, rel=2e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    "truth",
    [
        m.Laplace(0.4),
        m.SpikeLaplace(0.2, 0.3),
        m.GeneralisedLaplace(0.5, 1.1),
        m.BesselK(1.5, 9),
        m.Stable(1.3, 2),
        m.BernoulliGauss(0.2, [2, 60]),
        m.BernoulliGaussMAP(0.2, 60),
    ],
    ids=lambda prior: prior.label,
)
def test_parameters_are_estimated_from_the_noisy_subband(truth, x64):
    t = abs(truth.sample(400_000, seed=1) + np.random.default_rng(0).normal(size=400_000))
    found = type(truth)().fitted_to(m.Subband.of(t))
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=0.05), found.parameters(), truth.parameters())


@pytest.mark.long
@pytest.mark.parametrize("name", RULES)
def test_every_rule_is_finite_odd_and_shrinks_under_jit_vmap_and_grad(name, rng):
    sizes = np.append(0, np.geomspace(1e-3, 1e4, 63))
    weak = 0.5 * rng.normal(size=64)
    flat = rng.uniform(5, 6, 64)
    wide = sizes * rng.choice([-1, 1], 64)
    y = np.array([weak, flat, wide, 0 * wide, -weak, -flat, -wide], np.float32)

    def with_slope(y):
        estimate, vjp = jax.vjp(m.get(name), y)
        (slope,) = vjp(jnp.ones_like(y))
        return estimate, slope

    estimate, slope = jax.jit(jax.vmap(with_slope))(y)

    assert np.isfinite([estimate, slope]).all()
    assert_allclose(estimate[:3], -estimate[4:], atol=1e-6)
    assert (estimate * y >= 0).all()
    assert (abs(estimate) <= abs(y) * (1 + 1e-6)).all()
    assert not estimate[3].any()
    assert estimate[2, -1] == pytest.approx(y[2, -1], rel=1e-3)
    assert slope[2, -1] == pytest.approx(1, abs=1e-2)


@pytest.mark.long
@given(st.floats(-3, 8), st.floats(0.2, 2), st.floats(-2, 4))
def test_float32_holds_over_every_variance_and_size(log_variance, shape, log_size):
    v = 10**log_variance
    t = np.array([10**log_size])
    rate = np.sqrt(np.exp(scipy.special.gammaln(3 / shape) - scipy.special.gammaln(1 / shape)) / v)
    for rule in m.Laplace((2 / v) ** 0.5), m.GeneralisedLaplace(rate, shape), m.GeneralisedLaplaceMAP(rate, shape):
        single = np.asarray(rule(t))
        with jax.enable_x64(True):
            assert single == pytest.approx(np.asarray(rule(t)), abs=1e-4 * max(t[0], 1))


@pytest.mark.long
def test_the_slope_of_a_posterior_mean_is_its_variance_and_parameters_have_slopes():
    variance = integral(laplace, 0.0, 2) / integral(laplace, 0.0)
    assert jax.grad(lambda y: m.Laplace(0.3)(y, SIGMA))(0.0) == pytest.approx(variance / SIGMA**2, rel=1e-5)
    assert jax.grad(lambda rate: m.Laplace(rate)(60.0, SIGMA))(0.3) == pytest.approx(-(SIGMA**2), rel=1e-4)


def test_a_weak_subband_gives_zero_and_no_noise_gives_y():
    assert not m.GeneralisedLaplace()(Y / 100, SIGMA).any()
    assert_array_equal(m.GeneralisedLaplace()(Y, 0), Y)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: m.Laplace(-1), r"rate must lie in \(0, inf\)"),
        (lambda: m.Stable(2.1), r"alpha must lie in \[0.5, 2\]"),
        (lambda: m.GaussianMixture([0.5, 0.6]), "weights must hold probabilities"),
        (lambda: m.GaussianMixture([0.5, 0.5], [1, 2, 3]), "one entry for each component"),
        (lambda: m.BernoulliGauss(variances=1), "variances must have 1 or more axes"),
        (lambda: m.LocalWiener(4), "window must be odd"),
        (lambda: m.Laplace([1, 2])(Y), "rate differs by subband"),
        (lambda: m.Laplace().sample(3), "needs a value for rate"),
        (lambda: m.Soft()(Y, -1), "sigma must be finite and 0 or more"),
        (lambda: m.OracleWiener()(Y), "needs the clean signal"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
