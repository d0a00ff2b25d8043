"""Newton's method, against SciPy's optimiser on the same objective written with dense matrices."""

import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from numpy.testing import assert_allclose

from gsmtree import Coefficients, Tree
from gsmtree.inference import Newton
from gsmtree.models import Abs, Cascade, Exp, Power
from tests.marks import quick_then_long
from tests.oracles import dense_prior, random_covariance

pytestmark = pytest.mark.usefixtures("x64")


class Dense:
    """A draw from a cascade, and its objective written with dense matrices."""

    def __init__(self, tree, d, h, power=9):
        rng = np.random.default_rng(0)
        self.P_u = power * random_covariance(rng, d)
        self.R = random_covariance(rng, d)
        self.h = h
        P = 0.6 + 0.4 * np.eye(d)
        prior = dense_prior(tree, 0.85 * np.eye(d), (1 - 0.85**2) * P, P)
        self.precision = np.linalg.inv(prior)
        x = (np.linalg.cholesky(prior) @ rng.normal(size=tree.size * d)).reshape(-1, d)
        u = rng.multivariate_normal(np.zeros(d), self.P_u, tree.size)
        v = rng.multivariate_normal(np.zeros(d), self.R, tree.size)
        self.y = Coefficients(tree, h(x) * u + v, self.R)
        self.model = Cascade(h, 0.85, correlation=0.6, P_u=self.P_u)
        self.start = np.ones_like(x)
        self.f = jax.jit(self._f)
        self.curvature = jax.jit(jax.hessian(self._f))

    def signal(self, x):
        """H P_u H at each node."""
        h = self.h(x.reshape(self.start.shape))
        return h[:, :, None] * self.P_u * h[:, None, :]

    def _f(self, x):
        log_density = jax.scipy.stats.multivariate_normal.logpdf(self.y.values, 0 * self.R[0], self.signal(x) + self.R)
        return x.ravel() @ self.precision @ x.ravel() / 2 - log_density.sum()

    def optimum(self):
        slope = jax.jit(jax.value_and_grad(self.f))
        settings = {"jac": True, "hess": self.curvature, "method": "trust-exact", "options": {"gtol": 1e-10}}
        return scipy.optimize.minimize(slope, self.start.ravel(), **settings)


SMOOTH = {
    "binary": (Tree.binary(5), 1, Exp(0.8)),
    "chain": (Tree.chain(60), 1, Exp(1.5)),
    "forest": (Tree.quad(2, (1, 3)), 2, Exp(0.8)),
    "quad": (Tree.quad(3), 4, Exp(0.7)),
    "trivial": (Tree.trivial(9), 2, Exp(0.5)),
    "power": (Tree.binary(4), 1, Power(3)),
    "function": (Tree.binary(4), 1, Cascade(jax.nn.softplus).h),
}


@pytest.mark.parametrize("case", quick_then_long(SMOOTH, quick=1))
def test_newton_reaches_the_optimum_that_scipy_finds(case):
    dense = Dense(*SMOOTH[case])
    expected = dense.optimum()
    post = Newton(tolerance=0).solve(dense.model, dense.y, start=dense.start)

    assert post.report.converged
    assert_allclose([post.report.objective[-1], dense.f(post.premultiplier)], expected.fun, rtol=0, atol=1e-9)
    assert_allclose(post.premultiplier.ravel(), expected.x, atol=1e-6)
    signal = dense.signal(expected.x)
    estimate = signal @ np.linalg.solve(signal + dense.R, dense.y.values[..., None])
    assert_allclose(post.mean, estimate[..., 0], atol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("case", ["binary", "quad"])
def test_the_rate_is_quadratic_though_some_nodes_curve_down(case):
    dense = Dense(*SMOOTH[case], power=0.5)
    best = dense.optimum().x
    assert np.linalg.eigvalsh(dense.curvature(best) - dense.precision).min() < -0.01
    iterates = (Newton(0, k).solve(dense.model, dense.y, start=dense.start).premultiplier for k in range(1, 15))
    errors = np.array([np.abs(x.ravel() - best).max() for x in iterates])
    near = np.flatnonzero((errors[:-1] < 2e-2) & (errors[:-1] > 1e-5))
    assert near.size
    assert (errors[near + 1] < 10 * errors[near] ** 2 + 1e-8).all()


@pytest.mark.long
@pytest.mark.parametrize("h", [Exp(2.0), Abs(), Power(0.5)], ids=repr)
def test_f_never_rises_and_is_reported_truly(h):
    dense = Dense(Tree.quad(3, (1, 2)), 2, h)
    start = dense.start * np.linspace(-3, 6, dense.start.size).reshape(-1, 2)
    posteriors = [Newton(0, steps).solve(dense.model, dense.y, start=start) for steps in range(1, 16)]
    f = [dense.f(x) for x in (start, *(post.premultiplier for post in posteriors))]
    assert (np.diff(f) <= 0).all()
    assert f[-1] < f[0] - 100
    report = posteriors[-1].report
    assert_allclose(report.objective, f[: report.steps + 1], rtol=1e-10)


@pytest.mark.long
@pytest.mark.parametrize("h", [Abs(), Power(0.5)], ids=repr)
def test_an_h_with_a_corner_ends_where_no_small_move_helps(h):
    """Corners make many local minima, so two methods need not end at the same one."""
    dense = Dense(Tree.quad(3, (1, 2)), 2, h, power=2)
    post = Newton(1e-7, max_steps=500).solve(dense.model, dense.y, start=dense.start)
    x = post.premultiplier.ravel()
    moves = 1e-3 * np.eye(x.size)[np.abs(x) > 2e-3]  # 0 itself is stationary, whatever lies beside it
    nearby = x + np.concatenate([moves, -moves])
    assert post.report.converged
    assert jax.vmap(dense.f)(nearby).min() > dense.f(x) - 1e-3


def test_running_out_of_steps_is_reported():
    dense = Dense(*SMOOTH["binary"])
    report = Newton(max_steps=1).solve(dense.model, dense.y).report
    assert (report.converged, report.steps) == (False, 1)
    assert str(report).endswith("not converged")


def test_a_forest_in_many_batches_equals_its_trees_alone():
    dense = Dense(*SMOOTH["binary"])
    copies = 7000
    values = np.concatenate([np.tile(band, (copies, 1)) for band in dense.y.bands])
    forest = Coefficients(Tree.binary(5, roots=copies), values, dense.R)
    alone = Newton(0).solve(dense.model, dense.y)
    together = Newton(0).solve(dense.model, forest)
    assert_allclose(together.mean, np.concatenate([np.tile(b, (copies, 1)) for b in dense.y.tree.split(alone.mean)]))
    assert_allclose(together.report.objective[-1], copies * alone.report.objective[-1])


@pytest.mark.long
def test_with_a_constant_h_the_posterior_is_wieners(rng):
    dense = Dense(Tree.quad(2, (1, 3)), 2, Exp(0.0))
    post = Newton().solve(dense.model, dense.y)
    cov = np.linalg.inv(np.linalg.inv(dense.P_u) + np.linalg.inv(dense.R))
    assert_allclose(post.mean, dense.y.values @ np.linalg.solve(dense.R, cov))
    assert_allclose(post.cov, np.broadcast_to(cov, post.cov.shape))
    white = rng.normal(size=post.mean.shape)
    assert_allclose(post.draw(rng, white), post.mean + white @ np.linalg.cholesky(cov).T)


@pytest.mark.long
def test_data_without_noise_come_back_whole():
    dense = Dense(*SMOOTH["power"])
    assert_allclose(Newton().solve(dense.model, dense.y.replace(noise=0.0)).mean, dense.y.values, atol=1e-6)
