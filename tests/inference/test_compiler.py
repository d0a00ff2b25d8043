"""A fault of XLA that gives wrong numbers with no error. A release of jaxlib that fails here must be excluded."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import gsmtree as gt
from gsmtree.inference import Grid
from gsmtree.inference.discrete._batch import posterior_draw
from gsmtree.models import Cascade, Exp


@pytest.mark.long
def test_a_newly_loaded_program_draws_the_same_every_time(rng):
    model, tree = Cascade(Exp(0.8), 0.9, P_u=1.0), gt.Tree.binary(5, 600)
    white = rng.normal(size=(tree.size, 1))
    y = gt.Coefficients(tree, model.draw(tree, seed=1).c[0] + 0.7 * rng.normal(size=white.shape), 0.49)

    def draw():
        posterior_draw.clear_cache()
        return Grid().solve(model, y).draw(np.random.default_rng(0), white)

    first = draw()
    for _ in range(20):
        assert_array_equal(draw(), first)
