"""The operators against SciPy and dense matrices, and what they refuse."""

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.ndimage
import scipy.signal
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

import gsmtree as gt
from gsmtree.operators._foreign import foreign_observation
from gsmtree.restoring._measurement import Measurement
from tests.oracles import matrix_of

sides = st.lists(st.tuples(st.integers(1, 9), st.integers(1, 6)), min_size=1, max_size=2)


@given(sides, st.integers(0, 99))
def test_a_blur_is_scipys_convolution(sizes, seed):
    shape, taps = zip(*sizes, strict=True)
    rng = np.random.default_rng(seed)
    kernel, x = rng.random(taps) + 0.1, rng.normal(size=np.add(shape, taps) - 1)
    assert_allclose(gt.Blur(kernel)(x), scipy.signal.convolve(x, kernel, "valid"), atol=1e-12)
    assert_allclose(gt.Blur(kernel, "periodic")(x), scipy.ndimage.convolve(x, kernel, mode="wrap"), atol=1e-12)

    # The part of x that the user is given lies under the data, as scipy.ndimage centres a kernel.
    y = gt.Blur(kernel)(x)
    window = gt.Blur(kernel)._observation(y, None).H.window
    assert_allclose(scipy.ndimage.convolve(x, kernel)[window], y, atol=1e-12)


def test_downsampling_and_fourier_samples_keep_the_channels_where_they_are(rng):
    x = rng.normal(size=(6, 9, 2))
    assert_allclose(gt.Downsample(3)(x, -1), x.reshape(2, 3, 3, 3, 2).mean(axis=(1, 3)))
    mask = rng.random((6, 9)) < 0.5
    assert_allclose(gt.FourierSamples(mask)(x, -1), mask[..., None] * np.fft.fft2(x, axes=(0, 1), norm="ortho"))


def _observations(rng):
    A = rng.normal(size=(12, 30)) + 1j * rng.normal(size=(12, 30))
    yield gt.Blur(rng.random((3, 2)))._observation(np.zeros((5, 6)), None)
    yield gt.Blur(rng.random((7, 2)), "periodic")._observation(np.zeros((5, 6)), None)
    yield gt.Downsample(2)._observation(np.zeros((3, 4)), None)
    yield gt.FourierSamples(rng.random((5, 6)) < 0.5)._observation(np.zeros((5, 6)), None)
    yield foreign_observation(A, np.zeros(12), None, (5, 6))
    yield foreign_observation(lambda x: jnp.fft.fft2(x)[:2] * (1 + 2j), np.zeros((2, 6)), None, (5, 6))
    yield foreign_observation(lambda x: x[..., 0] - x[::-1, :, 2], np.zeros((4, 2)), -1, (4, 2, 3))


@pytest.mark.parametrize("is_even", [True, False])
def test_the_step_toward_the_data_is_that_of_dense_algebra(rng, is_even):
    for H, zeros, *_ in _observations(rng):
        present = np.ones(zeros.shape, bool) if is_even else rng.random(zeros.shape) < 0.7
        R = np.ones(zeros.shape) if is_even else rng.uniform(0.5, 2, zeros.shape)
        y = rng.normal(size=zeros.shape) * present
        measurement = Measurement(H, y, np.ones(1), *(() if is_even else (present, R)))
        A = matrix_of(H.forward, measurement.shape)
        assert_allclose(matrix_of(H.adjoint, y.shape), A.T, atol=1e-5)

        v = rng.normal(size=measurement.shape)
        weighted = A.T * (present / R).ravel()
        expected = np.linalg.solve(weighted @ A + 0.3 * np.eye(v.size), weighted @ y.ravel() + 0.3 * v.ravel())
        step = measurement.step(v, np.array([0.3]), None, accuracy=1e-6)
        assert step.is_solved
        assert_allclose(step.z.ravel(), expected, atol=1e-3)

        eigenvalues = np.linalg.eigvalsh(weighted @ A)
        assert_allclose(measurement.strength.gain, np.sum(eigenvalues**2) / eigenvalues.sum(), rtol=0.2)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: gt.Blur([]), ValueError, "kernel must not be empty"),
        (lambda: gt.Blur([1, np.nan]), ValueError, "kernel must be finite"),
        (lambda: gt.Blur([[1, -1]]), ValueError, "kernel must not sum to zero"),
        (lambda: gt.Blur([0, 0]), ValueError, "kernel must not sum to zero"),
        (lambda: gt.Blur([1j]), TypeError, "kernel must be an array of real"),
        (lambda: gt.Blur(np.ones((2, 2, 2))), ValueError, "kernel must be 1-D or 2-D"),
        (lambda: gt.Blur([1], "wrap"), ValueError, "boundary must be one of"),
        (lambda: gt.Blur([1, 1, 1])([1, 2]), ValueError, "at least as large as the kernel"),
        (lambda: gt.Blur([1, 1])([1, np.nan]), ValueError, "x must have no missing"),
        (lambda: gt.Downsample(1.5), TypeError, "factor must be a whole number"),
        (lambda: gt.Downsample(2)([1, 2, 3]), ValueError, "multiple of the factor"),
        (lambda: gt.FourierSamples([0.5, 1]), ValueError, "mask must hold only True and False"),
        (lambda: gt.FourierSamples([0, 0]), ValueError, "mask must be True at one"),
    ],
)
def test_a_bad_operator_is_refused_by_name(make, error, words):
    with pytest.raises(error, match=words):
        make()


def _shift(adjoint):
    return LinearOperator((64, 64), lambda x: np.roll(x, 1), adjoint, dtype=float)


@pytest.mark.parametrize(
    ("operator", "options", "error", "words"),
    [
        (_shift(lambda u: np.roll(u, 1)), {}, ValueError, "rmatvec must be the adjoint"),
        (_shift(lambda u: 1.02 * np.roll(u, -1)), {}, ValueError, "rmatvec must be the adjoint"),
        (_shift(lambda u: np.append(u[1:], 0)), {}, ValueError, "rmatvec must be the adjoint"),
        (_shift(None), {}, TypeError, "must define rmatvec"),
        (_shift(lambda u: np.roll(u, -1)), {"sigma": None}, ValueError, "sigma must be given"),
        (_shift(lambda u: np.roll(u, -1)), {"shape": (4, 8)}, ValueError, "shape must hold the 64 samples"),
        (jnp.abs, {}, ValueError, "must be linear"),
        (lambda x: x + 1, {}, ValueError, "must be linear"),
        (lambda x: 0 * x, {}, ValueError, "gives only zeros"),
        (lambda x: x[:4], {}, ValueError, "y must hold the 32 values"),
        (lambda x: scipy.ndimage.uniform_filter(x, 3), {}, TypeError, "a function that JAX can trace"),
        (scipy.sparse.eye(64, 100), {}, ValueError, "shape must be given"),
        (np.ones(3), {}, ValueError, "for a kernel, use Blur"),
        ("blur", {}, TypeError, "operator must be Blur"),
        (gt.Downsample, {}, TypeError, "must be an instance"),
        (gt.Blur([1, 1]), {}, ValueError, "kernel must have as many axes"),
        (gt.Downsample(2), {"shape": (8, 8)}, ValueError, r"shape must be left out or be \(16, 16\)"),
        (gt.FourierSamples(np.eye(9)), {}, ValueError, "y must have the mask's shape"),
        (gt.FourierSamples(np.eye(8)), {"sigma": None}, ValueError, "sigma must be given"),
        (gt.FourierSamples(np.eye(8)), {"noise": "poisson"}, ValueError, "noise must be left out"),
    ],
)
def test_an_operator_that_does_not_fit_the_data_is_refused_by_name(rng, operator, options, error, words):
    with pytest.raises(error, match=words):
        gt.restore(rng.normal(size=(8, 8)), operator, **{"sigma": 1.0} | options)
