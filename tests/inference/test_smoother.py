"""The smoother, against dense linear algebra on small trees."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gsmtree import Tree
from gsmtree.inference import smooth
from gsmtree.models import MAR
from tests.marks import quick_then_long
from tests.oracles import blocks, dense_prior, random_covariance

TREES = {
    "binary": Tree.binary(4),
    "quad": Tree.quad(3),
    "chain": Tree.chain(9),
    "forest": Tree.from_shapes([(1, 3), (2, 6), (2, 6), (4, 6)]),
    "trivial": Tree.trivial(5),
    "broken chain": Tree(((1,),) * 5, [-1, 0, -1, 2, 3]),
    "edgeless": Tree.binary(3).without_edges(),
    "irregular": Tree(((2,), (4,), (3,)), [-1, -1, 1, 1, 1, 0, 4, 2, 4]),
}
# Compiling takes most of the time, so the kinds of tree take turns at the sizes of node.
CASES = [(name, 1 + i % 4, True) for i, name in enumerate(TREES)]
CASES += [("binary", 3, False), ("quad", 4, False), ("chain", 1, False), ("irregular", 2, False)]


def problem(rng, tree, d):
    """A random process, its dense covariance P, and evidence J and b that leaves some nodes unobserved."""
    steps = max(tree.levels - 1, 1)
    A = 0.5 * rng.normal(size=(steps, d, d))
    Q = random_covariance(rng, d, steps)
    root = random_covariance(rng, d)
    C = rng.normal(size=(tree.size, d, d)) * (rng.random((tree.size, 1, d)) < 0.7)  # some J are singular
    C[1::3] = 0
    process = MAR(A, Q, root=root) if tree.levels > 1 else MAR(A[0], Q[0], root=root)
    P = dense_prior(tree, A[: tree.levels - 1], Q[: tree.levels - 1], root)
    return process, P, C @ C.swapaxes(1, 2), rng.normal(size=(tree.size, d))


def check_against_dense(tree, process, P, J, b, tolerance):
    precision = np.linalg.inv(P) + scipy.linalg.block_diag(*J)
    mean = np.linalg.solve(precision, b.ravel())
    logdet = np.linalg.slogdet(precision)[1]
    cov = blocks(np.linalg.inv(precision), b.shape[1])
    nodes = np.arange(tree.size)

    post = smooth(tree, process, J, b)

    close = {"atol": tolerance, "rtol": 0}
    assert_allclose(post.mean.ravel(), mean, **close)
    assert_allclose(post.cov, cov[nodes, nodes], **close)
    assert_allclose(post.parent_cov, cov[nodes, tree.parent] * (tree.parent >= 0)[:, None, None], **close)
    assert_allclose(post.logdet, logdet, **close)
    assert_allclose(post.log_evidence, (b.ravel() @ mean - logdet - np.linalg.slogdet(P)[1]) / 2, **close)


@pytest.mark.parametrize(("kind", "d", "double"), quick_then_long(CASES, quick=2))
def test_smoother_matches_dense_linear_algebra(kind, d, double, rng):
    with jax.enable_x64(double):
        check_against_dense(TREES[kind], *problem(rng, TREES[kind], d), 1e-9 if double else 1e-4)


@given(st.integers(0, 10_000))
def test_any_parameters_match_dense_linear_algebra(seed):
    with jax.enable_x64(True):
        check_against_dense(TREES["quad"], *problem(np.random.default_rng(seed), TREES["quad"], 2), 1e-9)


def test_without_evidence_a_deep_persistent_tree_keeps_its_prior_in_float32():
    tree = Tree.quad(8)
    post = smooth(tree, MAR(0.999, 1 - 0.999**2, root=1), np.zeros((tree.size, 1, 1)), np.zeros((tree.size, 1)))
    assert_allclose(post.cov, 1, atol=1e-4)


@pytest.mark.long
def test_draws_have_the_joint_posterior(rng, x64):
    tree = TREES["irregular"]
    n = 40_000
    process, P, J, b = problem(rng, tree, 2)
    cov = np.linalg.inv(np.linalg.inv(P) + scipy.linalg.block_diag(*J))
    draws = smooth(tree, process, J, b).sample(jax.random.key(0), n).reshape(n, -1)
    white = np.linalg.solve(np.linalg.cholesky(cov), (draws - cov @ b.ravel()).T)
    assert_allclose(white.mean(axis=1), 0, atol=4.5 / np.sqrt(n))
    assert_allclose(np.cov(white), np.eye(len(cov)), atol=4.5 * np.sqrt(2 / n))


@pytest.mark.long
def test_it_runs_under_jit_and_vmap(rng, x64):
    tree = TREES["quad"]
    process, _, J, b = problem(rng, tree, 2)
    batched = jax.jit(jax.vmap(smooth, (None, None, 0, 0)))(tree, process, jnp.stack([J, 2 * J]), jnp.stack([b, -b]))
    assert_allclose(batched.mean[1], smooth(tree, process, 2 * J, -b).mean, atol=1e-12)


@pytest.mark.long
@pytest.mark.parametrize("kind", ["quad", "chain"])
def test_gradients_match_finite_differences(kind, rng, x64):
    tree = TREES[kind]
    process, _, J, b = problem(rng, tree, 2)
    inputs = (process.A / 2, np.linalg.cholesky(process.Q), J, b)

    def summary(A, B, J, b):
        post = smooth(tree, MAR(A, B=B), J, b)
        return jnp.sin(post.mean).sum() + (post.cov**2).sum() + post.parent_cov.sum() + post.log_evidence

    for k, slope in enumerate(jax.grad(summary, range(4))(*inputs)):
        step = 1e-6 * rng.normal(size=slope.shape)
        ends = [summary(*inputs[:k], inputs[k] + sign * step, *inputs[k + 1 :]) for sign in (1, -1)]
        assert_allclose(np.sum(slope * step), (ends[0] - ends[1]) / 2, rtol=1e-5)


def test_wrong_shapes_are_named():
    with pytest.raises(ValueError, match=r"J and b must have shapes \(3, d, d\) and \(3, d\)"):
        smooth(Tree.binary(2), MAR(0.5, 1), np.ones(3), np.ones(3))


def test_only_the_symmetric_part_of_the_evidence_counts(rng, x64):
    process, _, J, b = problem(rng, TREES["quad"], 2)
    skewed = J + np.array([[0, 0.3], [-0.3, 0]])
    assert_allclose(smooth(TREES["quad"], process, skewed, b).mean, smooth(TREES["quad"], process, J, b).mean)
