"""The discrete engine against every assignment of states, enumerated."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gsmtree import Tree
from gsmtree.inference import sum_product
from gsmtree.nodewise import LevelLayout

LOPSIDED = Tree(((2,), (3,), (1,), (2,)), [-1, -1, 1, 0, 1, -1, 5, 5])  # a second level of roots, and a bare node


def problem(tree, states, rng):
    transition = rng.dirichlet(np.ones(states), (tree.levels - 1, states))
    return 2 * rng.normal(size=(tree.size, states)), transition, rng.dirichlet(np.ones(states))


def random_forest(sizes, rng):
    """Levels of these sizes. About one in ten starts anew with roots, and the others hang from the level above."""
    starts = np.cumsum([0, *sizes])
    parents = []
    for level, size in enumerate(sizes):
        if level > 0 and rng.random() < 0.9:
            parents.append(rng.integers(starts[level - 1], starts[level], size))
        else:
            parents.append(np.full(size, -1))
    return Tree(tuple((size,) for size in sizes), np.concatenate(parents))


def enumerated(tree, L, T, root):
    """Every assignment, and the log of its joint probability with the data."""
    paths = np.array(list(itertools.product(range(len(root)), repeat=tree.size)))
    log_p = np.zeros(len(paths))
    for node, (parent, level) in enumerate(zip(tree.parent, tree.level, strict=True)):
        prior = root[paths[:, node]] if parent < 0 else T[level - 1][paths[:, parent], paths[:, node]]
        log_p += np.log(prior) + L[node, paths[:, node]]
    return paths, log_p


def results(tree, *arguments):
    states = sum_product(tree, *arguments)
    return states.log_likelihood, states.marginals, states.pair_marginals, states.most_probable


@pytest.mark.long
@pytest.mark.parametrize(
    ("tree", "states"), [(LOPSIDED, 3), (Tree.quad(2), 9), (Tree.chain(18), 2), (Tree.trivial(2), 4)], ids=str
)
def test_every_result_matches_enumeration(tree, states, rng, x64):
    L, T, root = problem(tree, states, rng)
    paths, log_p = enumerated(tree, L, T, root)
    p = scipy.special.softmax(log_p)
    one_hot = np.eye(states)[paths]
    pairs = np.einsum("a,asi,asj->sij", p, one_hot[:, tree.parent], one_hot) * (tree.parent >= 0)[:, None, None]

    log_likelihood, marginals, pair_marginals, best = jax.jit(results)(tree, L, T, root)

    assert log_likelihood == pytest.approx(scipy.special.logsumexp(log_p), abs=1e-10)
    assert_allclose(marginals, np.einsum("a,ask->sk", p, one_hot), rtol=0, atol=1e-10)
    assert_allclose(pair_marginals, pairs, rtol=0, atol=1e-10)
    assert_array_equal(best, paths[log_p.argmax()])


@pytest.mark.long
def test_draws_have_the_joint_posterior(rng):
    L, T, root = problem(LOPSIDED, 2, rng)
    p = scipy.special.softmax(enumerated(LOPSIDED, L / 3, T, root)[1])
    draws = jax.jit(lambda: sum_product(LOPSIDED, L / 3, T, root).sample(40_000))()
    counts = np.bincount(np.asarray(draws) @ 2 ** np.arange(8)[::-1], minlength=256)
    assert (np.abs(counts - 40_000 * p) < 4.5 * np.sqrt(40_000 * p) + 1).all()


def test_gradients_of_the_likelihood_are_the_expected_counts(rng, x64):
    L, T, root = problem(LOPSIDED, 3, rng)
    by_L, by_T, by_root = jax.jit(jax.grad(lambda *a: sum_product(LOPSIDED, *a).log_likelihood, (0, 1, 2)))(L, T, root)
    paths, log_p = enumerated(LOPSIDED, L, T, root)
    p = scipy.special.softmax(log_p)
    one_hot = np.eye(3)[paths]
    assert_allclose(by_L, np.einsum("a,ask->sk", p, one_hot), atol=1e-10)
    assert_allclose(by_root * root, np.einsum("a,ask->k", p, one_hot[:, [0, 1, 5]]), atol=1e-10)
    assert_allclose(by_T[0] * T[0], np.einsum("a,asi,asj->ij", p, one_hot[:, [1, 0, 1]], one_hot[:, 2:5]), atol=1e-10)


def test_a_long_chain_of_harsh_evidence_does_not_underflow(rng):
    _, (T,), root = problem(Tree.chain(2), 3, rng)
    L = rng.normal(size=(20_000, 3)) * rng.choice([1, 300], (20_000, 1)) - 500
    forward = [np.log(root) + L[0]]
    for row in L[1:]:
        forward.append(np.logaddexp.reduce(forward[-1][:, None] + np.log(T)) + row)

    log_likelihood, marginals, *_ = jax.jit(results)(Tree.chain(len(L)), L, T, root)

    assert log_likelihood == pytest.approx(np.logaddexp.reduce(forward[-1]), rel=1e-5)
    assert_allclose(marginals[-1], scipy.special.softmax(forward[-1]), atol=1e-3)
    assert_allclose(jnp.sum(marginals, axis=1), 1, atol=1e-5)


@given(st.lists(st.integers(1, 40), min_size=1, max_size=40), st.none() | st.integers(1, 300), st.integers(0, 99))
def test_a_layout_holds_each_node_once_under_its_parent(sizes, batch_size, seed):
    rng = np.random.default_rng(seed)
    tree = random_forest(sizes, rng)
    layout = LevelLayout.of(tree, rng.integers(0, 2, tree.size), batch_size)

    found = []
    for batch in range(layout.batches):
        node = [level.ravel() for group in layout.node for level in group[batch]]
        parent_slot = [level.ravel() for group in layout.parent for level in group[batch]]
        for level in range(tree.levels):
            filled = node[level] >= 0
            found += node[level][filled].tolist()
            nodes_above = np.append(node[level - 1], -1)  # a root's slot is out of range, and is clipped to the -1
            parent = nodes_above.take(parent_slot[level][filled], mode="clip")
            assert_array_equal(parent, tree.parent[node[level][filled]])
    assert sorted(found) == list(range(tree.size))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"log_likelihood": np.zeros((2, 2))}, r"log_likelihood must have shape \(3, states\)"),
        ({"transition": np.eye(3)}, "transition must have shape"),
        ({"transition": [[0.5, 0.6], [0.5, 0.4]]}, "transition must hold probabilities"),
        ({"root": [1.5, -0.5]}, "root must hold probabilities"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        sum_product(
            Tree.binary(2), **{"log_likelihood": np.zeros((3, 2)), "transition": np.eye(2), "root": [1, 0]} | changes
        )


def test_evidence_against_an_impossible_transition_gives_no_nan():
    L = np.array([[0.0, -500], [-500, 0]])
    states = sum_product(Tree.chain(2), L, np.eye(2), [0.5, 0.5])
    assert_allclose(jnp.sum(states.marginals, axis=1), 1, atol=1e-5)
