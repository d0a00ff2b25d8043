import itertools

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from gsmtree import Tree
from gsmtree.models import MAR
from tests.oracles import blocks, dense_prior, random_covariance

pytestmark = pytest.mark.usefixtures("x64")


def test_covariance_of_any_two_nodes_matches_the_dense_matrix(rng):
    tree = Tree.from_shapes([2, 4, 4, 8])
    A, B, root = rng.normal(size=(3, 2, 2)), rng.normal(size=(3, 2, 2)), random_covariance(rng, 2)
    expected = blocks(dense_prior(tree, A, B @ B.swapaxes(1, 2), root), 2)
    process = MAR(A, B=B, root=root)
    for s, t in itertools.product(range(tree.size), repeat=2):
        assert_allclose(process.covariance(tree, s, t), expected[s, t], atol=1e-10)


def test_the_default_root_makes_the_process_stationary(rng):
    A, Q = np.array([[0.8, 0.3], [-0.1, 0.5]]), random_covariance(rng, 2)
    assert_allclose(MAR(A, Q).marginals(4), [scipy.linalg.solve_discrete_lyapunov(A, Q)] * 4)


def test_numbers_stand_for_multiples_of_the_identity():
    assert_allclose(MAR([0.5, 2], B=[1, 3], root=4).marginals(3, d=2), np.multiply.outer([4, 2, 17], np.eye(2)))


def test_a_shallower_tree_takes_the_finest_levels():
    steps = MAR([0.5, 2], B=[1, 3], root=4).transitions(Tree.binary(2))
    assert_allclose([steps.A.ravel(), steps.Q.ravel()], [[0, 2], [2, 9]])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: MAR(0.5), TypeError, "one of Q and B, got neither"),
        (lambda: MAR(1.0, 1.0), ValueError, "no stationary covariance; pass root"),
        (lambda: MAR(0.5, B=np.ones((2, 2))), ValueError, "Q must be positive definite"),
        (lambda: MAR(0.5, [[1, 0.5], [0, 1]]), ValueError, "Q must be square and symmetric"),
        (lambda: MAR(np.eye(2) / 2, np.eye(3)), ValueError, "that agree"),
        (lambda: MAR(np.nan, 1), ValueError, "A must be finite"),
        (lambda: MAR([0.5], 1).marginals(3), ValueError, "parameters for 2 levels"),
        (lambda: MAR(0.5, np.eye(2)).marginals(3, d=3), ValueError, "d = 3"),
        (lambda: MAR(0.5, 1).covariance(Tree.chain(2), 0, 2), ValueError, "t must be a node"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()
