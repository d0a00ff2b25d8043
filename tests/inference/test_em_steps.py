"""EM's E-step, M-step and over-relaxation, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gsmtree as gt
from gsmtree.inference import Coordinates, Grid, e_step
from gsmtree.inference.em._over_relaxed import Ascent
from gsmtree.models import MAR, Cascade, Exp

pytestmark = pytest.mark.usefixtures("x64")

TREE = gt.Tree.binary(2)
Y = gt.Coefficients(TREE, [2.5, -0.2, 1.4], noise=0.3)
GAUSSIAN = Cascade(Exp(0.0), mu=0.6, P_u=2.0)  # h is constant, so x keeps its prior
E_STEPS = pytest.mark.parametrize("statistics", [e_step, Grid().statistics], ids=["variational", "grid"])


def slope_in(name, statistics):
    """EM's slope in one parameter alone, and that parameter's own slope in its coordinate."""
    coordinates = Coordinates.around(GAUSSIAN, Y.summary(), GAUSSIAN.parameters().keys() - {name})
    below, above = (coordinates.model(np.array([step])).parameters()[name] for step in (-1e-5, 1e-5))
    return coordinates.slope(np.zeros(1), statistics(GAUSSIAN, Y)), np.ravel(above - below)[0] / 2e-5


@pytest.mark.long
@E_STEPS
def test_the_slope_in_a_variance_is_a_gaussians(statistics):
    slope, rate = slope_in("P_u", statistics)
    by_node = rate * (1 / 2.3 - Y.values**2 / 2.3**2) / 2
    assert_allclose(slope.gradient, by_node.sum(), rtol=1e-5)
    assert_allclose(slope.curvature, (by_node**2).sum(), rtol=1e-5)


def test_the_curvature_in_mu_is_fishers_information_of_two_autoregressive_steps():
    slope, rate = slope_in("mu", Grid().statistics)
    assert_allclose(slope.curvature, 2 * rate**2 * (1 + 0.6**2) / (1 - 0.6**2) ** 2, rtol=1e-5)


@E_STEPS
def test_a_shallow_trees_statistics_go_to_the_finest_levels(statistics):
    assert_allclose(statistics(GAUSSIAN, Y, levels=4).counts, [[0, 0], [0, 0], [1, 0], [0, 2]])


def test_a_process_that_is_not_stationary_is_not_allowed():
    model = Cascade(Exp(0.5), process=MAR(0.5, 1.0), P_u=1.0)
    coordinates = Coordinates.around(model, Y.summary())
    assert coordinates.allows(np.zeros(coordinates.size))
    assert not coordinates.allows(np.full(coordinates.size, 3.0))


def test_over_relaxation_outruns_plain_steps():
    search = Ascent.at(np.ones(1))
    passes = 0
    while not search.converged:
        value = float(search.trial[0] ** 2)
        if value < search.value:
            search = search.accepted(value, 0.98 * search.trial, 1e-10, 12.0)
        else:
            search = search.rejected(value)
        passes += 1
    assert abs(search.best[0]) < 1e-4
    assert passes < 60  # plain steps need log(1e-4) / log(0.98) = 456


def test_a_step_that_overshoots_is_taken_again_at_its_plain_length():
    search = Ascent.at(np.zeros(1)).accepted(5.0, np.ones(1), 1e-7, 12.0).accepted(4.0, np.array([1.5]), 1e-7, 12.0)
    search = search.rejected(9.0)
    assert (search.trial[0], search.converged, search.stuck) == (1.5, False, False)


def test_one_small_gain_is_not_convergence():
    search = Ascent.at(np.zeros(1))
    verdicts = []
    for value in 5.0, 4.0, 3.9999, 3.9998:
        search = search.accepted(value, search.trial + 0.1, 1e-3, 12.0)
        verdicts.append(search.converged)
    assert verdicts == [False, False, False, True]
