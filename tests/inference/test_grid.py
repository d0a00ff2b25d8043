"""The cascade on a grid, against Gauss-Hermite quadrature over all nodes at once."""

import itertools

import numpy as np
import pytest
import scipy.special
import scipy.stats
from numpy.testing import assert_allclose

import gsmtree as gt
from gsmtree.inference import Grid, Newton, Variational
from gsmtree.models import MAR, Cascade, Exp
from tests.oracles import dense_prior

TREE = gt.Tree.binary(2)
A = 0.5
MODEL = Cascade(Exp(A), process=MAR(-0.7, 0.3, root=1.4), P_u=[2.0, 0.8])
Y = gt.Coefficients(TREE, [2.5, -0.2, 1.4], noise=0.3)


def test_the_posterior_and_the_e_step_match_quadrature(x64):
    nodes, weights = np.polynomial.hermite_e.hermegauss(50)
    prior = dense_prior(TREE, np.array([[-0.7]]), np.array([[0.3]]), np.array([[1.4]]))
    x = np.array(list(itertools.product(nodes, repeat=3))) @ np.linalg.cholesky(prior).T
    v = np.exp(2 * A * x - 2 * A**2) * [2.0, 0.8, 0.8]
    y = Y.values[:, 0]
    log_w = np.log(list(itertools.product(weights / weights.sum(), repeat=3))).sum(axis=1)
    log_w += scipy.stats.norm.logpdf(y, scale=np.sqrt(v + 0.3)).sum(axis=1)
    w = scipy.special.softmax(log_w)
    gain = v / (v + 0.3)

    posterior = Grid().solve(MODEL, Y)
    statistics = Grid().statistics(MODEL, Y)

    assert Grid().log_likelihood(MODEL, Y) == pytest.approx(scipy.special.logsumexp(log_w), abs=1e-7)
    assert_allclose(posterior.mean[:, 0], w @ gain * y, atol=1e-7)
    assert_allclose(posterior.cov[:, 0, 0], w @ (0.3 * gain + (gain * y) ** 2) - (w @ gain * y) ** 2, atol=1e-7)
    assert_allclose(posterior.premultiplier[:, 0], w @ x, atol=1e-7)
    xx = (w * x.T) @ x
    found = [statistics.xx[0, 0], statistics.xx[1, 1], statistics.xp[1], statistics.pp[1]]
    assert_allclose(np.ravel(found), [xx[0, 0], xx[1, 1] + xx[2, 2], xx[0, 1] + xx[0, 2], 2 * xx[0, 0]], atol=1e-6)


@pytest.mark.long
def test_the_gaussian_solvers_are_near_the_exact_one_and_no_better(rng):
    model = Cascade(Exp(0.8), 0.9, P_u=1.0)
    tree = gt.Tree.binary(5, 600)
    clean = model.draw(tree, seed=1).c[0]
    y = gt.Coefficients(tree, clean + 0.7 * rng.normal(size=clean.shape), 0.49)

    def squared_error(posterior):
        return np.mean((posterior.mean - clean) ** 2)

    exact = Grid().solve(model, y)
    variational = Variational().solve(model, y)
    newton = Newton().solve(model, y)

    least_error = squared_error(exact)
    assert least_error == pytest.approx(exact.cov.mean(), rel=0.04)
    assert squared_error(variational) == pytest.approx(least_error, rel=0.005)
    assert least_error < squared_error(newton) < 1.15 * least_error
    assert 0 < variational.report.objective[-1] - exact.report.objective[-1] < 0.02 * tree.size
    draw = exact.draw(rng, rng.normal(size=clean.shape))
    assert np.mean((draw - exact.mean) ** 2 / exact.cov[:, 0]) == pytest.approx(1, abs=0.05)


def test_nodes_of_several_entries_are_refused():
    with pytest.raises(ValueError, match="got d = 4"):
        gt.denoise(np.eye(8), 1, model="cascade", solver="grid")
