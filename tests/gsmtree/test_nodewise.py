"""The small-matrix algebra against NumPy, and the packing of forests into batches."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gsmtree import Tree
from gsmtree.nodewise import (
    Cholesky,
    Matrix,
    Vector,
    gaussian_loss,
    gradient_and_hessian,
    map_batches,
    split_forest,
    square_root,
    unpack,
)
from tests.oracles import random_covariance

pytestmark = pytest.mark.usefixtures("x64")


@given(st.integers(1, 6), st.integers(0, 1000))
def test_algebra_matches_numpy(d, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(5, d, d))
    S = random_covariance(rng, d, 5)
    v = rng.normal(size=(5, d))
    a = Matrix.of(A)
    s = Matrix.of(S, symmetric=True)
    u = Vector.of(v)
    factors = Cholesky(s)
    inverse = np.linalg.inv(S)
    for ours, theirs in [
        ((a.T @ s - 2 * a).array(), A.swapaxes(1, 2) @ S - 2 * A),
        ((a @ u).array(), np.einsum("nij,nj->ni", A, v)),
        ((s * u.outer()).sum(), np.einsum("ni,nij,nj->n", v, S, v)),
        (factors.inverse().array(), inverse),
        (factors.solve(a).array(), inverse @ A),
        (factors.logdet(), np.linalg.slogdet(S)[1]),
        (factors.quadratic(u), np.einsum("ni,nij,nj->n", v, inverse, v)),
        ((square_root(s) @ u).array(), np.einsum("nij,nj->ni", np.linalg.cholesky(S), v)),
        (Cholesky(s - Matrix.of(np.eye(d) / 2)).is_definite(), np.linalg.eigvalsh(S)[:, 0] > 0.5),
    ]:
        assert_allclose(ours, theirs, atol=1e-11)


def test_a_singular_covariance_colours_without_nan():
    S = Matrix.of(jnp.array([[0.0, 0, 0], [0, 4, 2], [0, 2, 1]]), symmetric=True)
    assert_allclose((square_root(S) @ Vector.of(jnp.ones(3))).array(), [0, 2, 1])


@pytest.mark.long
def test_derivative_rules_match_autodiff_through_dense_linear_algebra(rng):
    P = random_covariance(rng, 3)
    R = random_covariance(rng, 3)
    x = rng.normal(size=(4, 3))

    def dense(x):
        S = jnp.outer(jnp.exp(x), jnp.exp(x)) * P + R
        y = jnp.sin(x)
        return (jnp.linalg.slogdet(S)[1] + y @ jnp.linalg.solve(S, y)) / 2

    def ours(x):
        return gaussian_loss(x.map(jnp.sin), x.map(jnp.exp).outer() * Matrix.of(P, True) + Matrix.of(R, True))

    g, W = jax.jit(gradient_and_hessian, static_argnums=0)(ours, Vector.of(x))
    assert_allclose(g.array(), jax.vmap(jax.grad(dense))(x), atol=1e-12)
    assert_allclose(W.array(), jax.jit(jax.vmap(jax.hessian(dense)))(x), atol=1e-12)


@pytest.mark.parametrize(
    "tree",
    [Tree.quad(5, (23, 31)), Tree.quad(9), Tree.chain(300, 7), Tree.trivial(200_001), Tree.binary(1)],
    ids=repr,
)
def test_batches_hold_every_node_once_with_its_links(tree):
    batches = split_forest(tree)
    assert len({batch.node.shape for batch in batches}) == 1
    number = Vector([np.arange(1.0, tree.size + 1)])
    assert_array_equal(unpack(batches, [b.by_node(number) for b in batches])[:, 0], number[0])
    assert_array_equal(unpack(batches, [b.layout.at_parent(b.by_node(number)) for b in batches])[:, 0], tree.parent + 1)
    totals = [Vector([b.layout.tree_total(b.by_node(number)[0])]) for b in batches]
    assert_array_equal(unpack(batches, totals)[:, 0], np.bincount(tree.root, number[0])[tree.root])
    assert all((tree.level[b.node] == b.level[:, None]).all() for b in batches)


def test_threads_keep_the_callers_precision():
    assert map_batches(lambda _: jnp.zeros(1).dtype, [1, 2, 3]) == [np.float64] * 3
