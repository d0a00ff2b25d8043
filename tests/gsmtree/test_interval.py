"""Wavelets on the interval, against dense matrices, polynomials and PyWavelets."""

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose

import gsmtree as gt


def on_interval(name, levels):
    return gt.Wavelet(name, levels, boundary="interval")


def rows_of(transform, length):
    """The rest's rows, and then each level's from the coarsest."""
    columns = [transform.forward(impulse) for impulse in np.eye(length)]
    return np.array([np.append(c.rest, c.values) for c in columns]).T


@pytest.mark.parametrize("name", ["haar", "db2", "db4", "sym4", "sym8", "coif2"])
@pytest.mark.parametrize(("length", "levels"), [(2, 1), (16, 4), (40, 3), (112, 2)])
def test_the_basis_is_orthonormal_and_a_constant_has_a_constant_rest(name, length, levels):
    W = rows_of(on_interval(name, levels), length)
    assert_allclose(W @ W.T, np.eye(length), atol=1e-12)
    assert_allclose(W.sum(axis=1), 2 ** (levels / 2) * (np.arange(length) < length >> levels), atol=1e-10)


@pytest.mark.parametrize(("name", "moments"), [("db2", 2), ("db4", 4), ("sym4", 4), ("coif2", 4), ("sym8", 8)])
def test_the_details_of_a_polynomial_vanish_up_to_the_ends(name, moments, rng):
    t = np.linspace(-1, 1, 256)
    polynomial = np.polyval(rng.normal(size=moments), t)
    assert np.abs(on_interval(name, 5).forward(polynomial).values).max() < 1e-9
    assert np.abs(on_interval(name, 5).forward(np.outer(polynomial, polynomial)).values).max() < 1e-8
    assert np.abs(on_interval(name, 5).forward(t**moments).values).max() > 1e-6


def test_the_inner_rows_are_pywavelets_and_no_row_joins_the_ends(rng):
    signal = rng.normal(size=256)
    _, *expected = pywt.wavedec(signal, "sym4", "periodization", level=3)
    for band, details in zip(on_interval("sym4", 3).forward(signal).bands, expected, strict=True):
        assert_allclose(band[4:-4, 0], details[4:-4], atol=1e-9)
    details = rows_of(on_interval("sym4", 3), 256)[32:]
    assert (np.abs(details[:, :64]).max(axis=1) * np.abs(details[:, -64:]).max(axis=1)).max() < 1e-12


@pytest.mark.parametrize("name", ["db4", "sym4"])
def test_children_lie_under_their_parents_and_the_rest_is_the_local_mean(name):
    W = rows_of(on_interval(name, 5), 256)
    centres = W**2 @ (np.arange(256) + 0.5) / 256
    for cells in 8, 16, 32, 64, 128:
        off = 2 if cells == 8 else 1  # of 8 cells, each atom covers 7
        assert_allclose(centres[cells : 2 * cells] * cells, np.arange(cells) + 0.5, atol=off)
    assert_allclose(W[:8] @ np.arange(256) / 32**0.5, 15.5 + 32 * np.arange(8), atol=8)


@pytest.mark.parametrize("size", [128, 160, 192, 224, 256, 352])
def test_the_wavelets_of_a_short_axis_stay_near_their_own_cells(size):
    W = rows_of(on_interval("sym4", 5), size)
    for cells in size // 32, size // 16:
        position = (np.arange(size) + 0.5) * cells / size
        squared_distances = (position - np.arange(cells)[:, None] - 0.5) ** 2
        assert (W[cells : 2 * cells] ** 2 * squared_distances).sum(axis=1).max() < 1.5**2


@pytest.mark.parametrize("shape", [(1,), (37,), (5, 70), (64, 96)])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-12)])
def test_it_inverts_at_any_size(shape, dtype, error, rng):
    signal, transform = rng.normal(size=shape).astype(dtype), on_interval("db4", None)
    back = transform.inverse(transform.forward(signal))
    assert back.dtype == dtype
    assert_allclose(back, signal, atol=error)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(ValueError, match="needs an orthogonal wavelet"):
        on_interval("bior2.2", 2)
    with pytest.raises(ValueError, match="boundary"):
        gt.Undecimated("haar", boundary="interval")
    with pytest.raises(ValueError, match="for error bars"):
        _ = gt.infer(np.arange(64.0), 1.0, model="wiener", transform=on_interval("db2", 2)).std
