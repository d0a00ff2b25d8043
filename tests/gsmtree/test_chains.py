"""Long chains are swept in segments. The oracles are SciPy's recursive filter and its banded solver."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import gsmtree as gt
from gsmtree import inference, models
from gsmtree.nodewise import _chains

LENGTH = 16384 + 37  # so that the last segment has spare rows


@jax.jit(static_argnames="reverse")
def recursion(a, w, reverse, receives=None):
    """x(t) = a x(t - 1) + w(t), with `a` held by the step and not among its inputs."""

    def step(last, w):
        return a * last + w, a * last + w

    receives = jnp.ones(len(w), bool) if receives is None else receives
    return _chains.sweep_chain(step, w[:, None], (w[:, None],), receives[:, None], reverse)[:, 0]


def filtered(a, w, reverse=False):
    order = slice(None, None, -1 if reverse else 1)
    return scipy.signal.lfilter([1], [1, -a], w[order])[order]


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True):
        yield


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize("a", [0.5, 0.9, 0.99, 1.0], ids=["two rounds", "three", "slow to forget", "a random walk"])
def test_segments_give_the_single_sweep_however_long_the_memory(rng, a, reverse):
    w = rng.standard_normal(LENGTH)
    np.testing.assert_allclose(recursion(a, w, reverse), filtered(a, w, reverse), rtol=1e-12, atol=1e-12)


def test_a_chain_that_forgets_needs_no_sweep_in_one_piece(rng):
    def rounds(a):
        segments = rng.standard_normal((256, 1, 1, _chains._SEGMENTS))
        last = _chains._last_round(lambda x, w: (a * x + w, x), jnp.zeros((1, 1)), segments, reverse=False)
        return int(last.number), bool(last.has_settled)

    assert [rounds(0.5), rounds(0.9), rounds(1.0)] == [(2, True), (3, True), (3, False)]


def test_a_huge_value_excuses_no_error_elsewhere(rng):
    w = rng.standard_normal(LENGTH)
    w[-100] = 1e30
    np.testing.assert_allclose(recursion(0.99, w, False), filtered(0.99, w), rtol=1e-12, atol=1e-12)


def test_no_message_passes_between_two_chains(rng):
    w = rng.standard_normal(LENGTH)
    expected = np.concatenate([filtered(0.5, w[:5000]), filtered(0.5, w[5000:])])
    np.testing.assert_allclose(recursion(0.5, w, False, np.arange(LENGTH) != 5000), expected, atol=1e-12)


def test_derivatives_reach_across_segments_whose_messages_are_all_zero():
    slopes = jax.grad(lambda w: recursion(0.9999, w, False)[-1])(np.zeros(LENGTH))
    np.testing.assert_allclose(slopes, 0.9999 ** np.arange(LENGTH)[::-1], rtol=1e-10)


def test_a_value_that_the_step_holds_can_be_differentiated_and_mapped_over(rng):
    w = rng.standard_normal(LENGTH)
    a = np.array([0.5, 1.0])
    values, slopes = jax.vmap(jax.value_and_grad(lambda a: recursion(a, w, False)[-1]))(a)
    np.testing.assert_allclose(values, [filtered(each, w)[-1] for each in a], rtol=1e-10)
    np.testing.assert_allclose(slopes, [filtered(each, filtered(each, w))[-2] for each in a], rtol=1e-10)

    mapped = jax.vmap(lambda a: recursion(a, w, False))(a)
    np.testing.assert_allclose(mapped, [filtered(each, w) for each in a], atol=1e-10)


def test_the_smoother_matches_a_banded_solve_with_and_without_a_long_gap(rng):
    a, q = 0.999, 0.1
    for gap in slice(0), slice(3000, 9000):
        J = np.ones(LENGTH)
        J[gap] = 0
        b = J * rng.standard_normal(LENGTH)
        post = inference.smooth(gt.Tree.chain(LENGTH), models.MAR(a, q, root=q), J[:, None, None], b[:, None])

        diagonal = J + (1 + a**2 * (np.arange(LENGTH) < LENGTH - 1)) / q
        precision = np.stack([np.full(LENGTH, -a / q), diagonal])
        unit = np.arange(LENGTH) == 8000
        np.testing.assert_allclose(post.mean[:, 0], scipy.linalg.solveh_banded(precision, b), atol=1e-10)
        np.testing.assert_allclose(post.cov[8000, 0, 0], scipy.linalg.solveh_banded(precision, unit)[8000], rtol=1e-9)
