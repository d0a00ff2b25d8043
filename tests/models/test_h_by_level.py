"""`Capped`, an h whose parameters differ by level, and variance targeting."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from numpy.testing import assert_allclose

import gsmtree as gt
from gsmtree.inference import Coordinates, Grid
from gsmtree.models import MAR, Capped, Cascade, Exp, Power, Spline, StudentT
from tests.plug_ins.house_priors import Saturating

BY_LEVEL = {
    "Exp": (Exp([0.2, 0.9]), [Exp(0.2), Exp(0.9)]),
    "Capped": (Capped(1.2, [-1.0, 1.0], 0.2), [Capped(1.2, -1.0, 0.2), Capped(1.2, 1.0, 0.2)]),
    "Power": (Power([1.0, 2.0]), [Power(1.0), Power(2.0)]),
    "Spline": (Spline([[1.0, 0.1], [0.3, 0.6]]), [Spline([1.0, 0.1]), Spline([0.3, 0.6])]),
    "StudentT": (StudentT([4.0, 9.0]), [StudentT(4.0), StudentT(9.0)]),
    "a user's": (Saturating(np.array([0.5, 3.0])), [Saturating(0.5), Saturating(3.0)]),
}


def test_capped_rises_as_exp_does_and_then_keeps_only_its_tail():
    log_h = np.log(Capped(1.5, knee=0.5, tail=0.2)(jnp.array([-5.0, -4.0, 5.0, 6.0])))
    assert_allclose(np.diff(log_h)[::2], [1.7, 0.2], atol=1e-4)


def test_the_power_of_each_level_is_the_integral():
    h = Capped(1.2, [-1.0, 1.0])
    x = np.linspace(-9, 9, 2001)
    integrals = [scipy.integrate.simpson(h.at_level(m)(x) ** 2 * scipy.stats.norm.pdf(x), x=x) for m in (0, 1)]
    assert_allclose(h.power, integrals, rtol=1e-4)


@pytest.mark.parametrize("name", BY_LEVEL)
def test_each_level_is_drawn_with_its_own_h_and_a_shallow_tree_takes_the_finest(name):
    h, of_each_level = BY_LEVEL[name]
    for tree in gt.Tree.binary(2, roots=5), gt.Tree.trivial(5):
        drawn = Cascade(h).draw(tree).c
        for m in range(-tree.levels, 0):
            nodes = tree.nodes(m)
            assert_allclose(drawn[:, nodes], Cascade(of_each_level[m]).draw(tree).c[:, nodes], rtol=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("name", ["Capped", "a user's"])
def test_the_likelihood_of_unlinked_levels_is_the_sum_of_their_own(name, rng):
    h, of_each_level = BY_LEVEL[name]
    y = gt.Coefficients(gt.Tree.binary(2, roots=20), rng.normal(size=60), 0.1)
    apart = [
        Grid().log_likelihood(Cascade(own, mu=0, P_u=1.0), gt.Coefficients(gt.Tree.trivial(len(values)), values, 0.1))
        for own, values in zip(of_each_level, y.tree.split(y.values), strict=True)
    ]
    assert_allclose(Grid().log_likelihood(Cascade(h, mu=0, P_u=1.0), y), sum(apart), rtol=1e-4)


def test_levels_that_do_not_match_are_refused_by_name():
    with pytest.raises(ValueError, match="same number of levels"):
        Cascade(Capped([1.0, 2.0], [0.0, 1.0, 2.0]))
    with pytest.raises(ValueError, match="h has parameters for 2 levels, but the tree has 3"):
        Cascade(Exp([0.5, 0.6])).draw(gt.Tree.binary(3))
    with pytest.raises(ValueError, match="a must lie in"):
        Exp([0.5, -0.1])
    with pytest.raises(TypeError, match="at_level"):
        StudentT([4.0, 9.0]).logpdf(0.0)
    with pytest.raises(ValueError, match="variance_targeting needs"):
        Cascade(process=MAR(0.5, 0.75), variance_targeting=True)


def test_it_is_saved_whole(tmp_path):
    model = Cascade(Capped(1.2, [-1.0, 1.0], 0.2), variance_targeting=True)
    gt.save(model, tmp_path / "model.npz")
    loaded = gt.load(tmp_path / "model.npz")
    assert loaded.variance_targeting
    assert_allclose(loaded.draw(gt.Tree.binary(2)).c, model.draw(gt.Tree.binary(2)).c)


@pytest.mark.parametrize("A", [[0.5, 0.9], [0.5 * np.eye(2), [[0.7, 0.1], [0.0, 0.8]]]], ids=["numbers", "matrices"])
def test_under_variance_targeting_every_point_draws_the_datas_variance(A, rng):
    tree = gt.Tree.binary(3, roots=20_000)
    y = gt.Coefficients(tree, rng.normal(size=(tree.size, 2)) * (1 + tree.level[:, None]))
    process = MAR(A, [np.eye(2)] * 2, root=2 * np.eye(2))
    start = Cascade(Capped(0.6, [0.0, 0.5, 1.0]), process=process, P_u=50.0, variance_targeting=True)
    coordinates = Coordinates.around(start, y.summary())
    c = coordinates.model(0.1 * rng.normal(size=coordinates.size)).draw(tree, 2).c[0]
    assert_allclose([level.var() for level in tree.split(c)], [1, 4, 9], rtol=0.05)
    assert Coordinates.around(start, y.summary(), fixed=["P_u"]).start.P_u == 50
    with pytest.raises(ValueError, match="fixed holds Q, so variance_targeting cannot"):
        Coordinates.around(start, y.summary(), fixed=["Q"])


@pytest.mark.long
def test_a_fit_by_level_converges_to_the_parameters_of_its_draws():
    tree = gt.Tree.quad(3, (64, 64))
    mu = np.array([0.9, 0.7])
    truth = Cascade(Exp([0.5, 1.0, 0.7]), process=MAR(mu, 1 - mu**2, root=1.0))
    y = gt.Coefficients(tree, truth.draw(tree, 2).c[0])
    fit = gt.fit(y, Cascade(Exp([0.6] * 3), process=MAR([0.5] * 2, [0.5] * 2, root=1.0)), max_passes=30)
    assert (fit.converged, fit.method) == (True, "ep")
    assert_allclose(fit.model.h.a, truth.h.a, rtol=0.05)
    assert_allclose(fit.model.process.A, mu, atol=0.03)
