"""The search's trust region and each tree's gradient, against direct computation."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import gsmtree as gt
from gsmtree.inference import Search, Slope, as_method
from gsmtree.inference.em._quasi_newton import undetermined_coordinates
from gsmtree.inference.em._trust_region import corrected_hessian, step_within
from gsmtree.models import Cascade, Exp
from tests.oracles import random_covariance


@pytest.mark.parametrize("radius", [0.1, 100])
def test_the_step_is_the_constrained_minimum(radius, rng):
    H = random_covariance(rng, 5)
    g = rng.normal(size=5)
    ball = {"type": "ineq", "fun": lambda s: radius**2 - s @ s}
    best = scipy.optimize.minimize(lambda s: g @ s + s @ H @ s / 2, np.zeros(5), constraints=ball, tol=1e-12)
    assert_allclose(step_within(radius, g, H), best.x, atol=1e-4)


def test_a_pair_that_curves_down_leaves_the_hessian_definite(rng):
    moves = rng.normal(size=(8, 3))
    assert np.linalg.eigvalsh(corrected_hessian(np.eye(3), moves, -moves)).min() >= 0.05


def test_a_flat_coordinate_is_found_undetermined():
    H = np.diag([1e3, 0.05, 1e2])
    search = Search.at_origin(3)
    for _ in range(30):
        offset = search.trial - 1
        search = search.update(Slope(offset @ H @ offset / 2, H @ offset, 20 * H, nodes=1000), 1e-9)
        if search.converged:
            break
    assert undetermined_coordinates(search, nodes=1000).tolist() == [False, True, False]


def test_an_unconverged_fit_names_the_parameter_that_ran_away():
    y = gt.Coefficients(gt.Tree.binary(2), [1.0, 2.0, 0.5])
    learner = as_method("grid", Cascade()).learner(Cascade(P_u=[1.0, 1.0]), y.summary(), ["correlation"])
    search = learner.first_search()._replace(best=np.array([0.0, 0.0, 0.0, 6.0]))
    assert learner.coordinates.model(search.best).mu > 0.999
    assert learner.undetermined(search) == ["mu"]


@pytest.mark.long
def test_the_trees_outer_products_are_those_of_each_tree_fitted_alone():
    model = Cascade(
        Exp(0.25), 0.7, P_u=1.0
    )  # mild, since each tree's gradient is taken under q and not its tilted laws
    tree = gt.Tree.binary(3)
    signals = [gt.Coefficients(tree, c, 0.1) for c in model.draw(tree, n=6).c]
    (forest,) = gt.Coefficients.forests(signals)
    learner = as_method("ep", model).learner(model, forest.summary(), ["correlation"])
    point = np.full(learner.coordinates.size, 0.2)

    alone = np.array([learner.m_step(point, learner.e_step(point)([signal])).gradient for signal in signals])
    sums = learner.e_step(point)(signals)
    assert sums["trees"] == 6
    assert_allclose(sums["tree_outer_products"], alone.T @ alone, rtol=0.05, atol=0.02)
