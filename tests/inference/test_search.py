"""The quasi-Newton search, on objectives whose minimum is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gsmtree.inference import Search, Slope
from tests.oracles import random_covariance

NODES = 1e9


@pytest.mark.parametrize("trust_value", [True, False])
@given(seed=st.integers(0, 1000))
def test_it_finds_a_minimum_that_plain_em_would_crawl_to(seed, trust_value):
    rng = np.random.default_rng(seed)
    root = np.linalg.cholesky(random_covariance(rng, 6))
    H = root @ np.diag([0.003, 0.02, 0.3, 0.5, 0.8, 1]) @ root.T  # plain EM needs over 2000 passes
    best = rng.normal(size=6)
    search = Search.at_origin(6)
    values = []
    while not search.converged:
        error = search.trial - best
        slope = Slope(NODES * error @ H @ error / 2, NODES * H @ error, NODES * root @ root.T, NODES)
        search = search.update(slope, 1e-12, trust_value)
        values.append(search.value)
        assert len(values) < 70
    assert_allclose(search.best, best, atol=1e-3)
    assert np.diff(values).max() <= 1e-6


def test_it_backs_away_from_points_that_have_no_value_and_then_gives_up():
    search = Search.at_origin(1).update(Slope(1.0, np.ones(1), np.eye(1), 1), 0)
    for _ in range(4):
        assert not search.stuck
        search = search.update(Slope(np.nan, np.ones(1), np.eye(1), 1), 0)
    assert (search.stuck, search.converged, search.best[0], search.value) == (True, False, 0, 1)


def test_no_coordinate_moves_by_more_than_one_in_a_step():
    search = Search.at_origin(2).update(Slope(1.0, np.array([-40.0, 10.0]), np.eye(2), 1), 0)
    assert_allclose(search.trial, [1, -0.25])


def test_weak_data_are_weighed_against_a_prior_of_deviation_five():
    search = Search.at_origin(1)
    for _ in range(30):
        error = search.trial - 3
        search = search.update(Slope(error @ error / 50, error / 25, np.eye(1) / 25, 1), 0)
    assert_allclose(search.best, 1.5, atol=1e-3)


def test_one_small_predicted_gain_is_not_convergence():
    flat = Slope(1.0, np.zeros(1), np.eye(1), 1)
    search = Search.at_origin(1).update(flat, 1e-7)
    assert not search.converged
    assert search.update(flat, 1e-7).converged
