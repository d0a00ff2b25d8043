import numpy as np
import pytest
import pywt
import scipy.linalg
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gsmtree import Blocks, Coefficients, Correlated, CycleSpun, Steerable, Tree, Undecimated, Wavelet
from gsmtree.transforms import _filter_bank
from gsmtree.transforms._exact_filters import exact_wavelet
from tests.oracles import blocks, matrix_of, random_covariance

shapes = st.one_of(st.tuples(st.integers(1, 300)), st.tuples(st.integers(1, 50), st.integers(1, 50)))
depths = st.one_of(st.none(), st.integers(1, 8))
boundaries = st.sampled_from(["symmetric", "periodic"])
transforms = st.one_of(
    st.builds(Wavelet, st.sampled_from(["haar", "db5", "sym8", "bior4.4"]), depths, boundary=boundaries),
    st.builds(Steerable, st.integers(1, 9), depths, boundary=boundaries),
    st.builds(Undecimated, st.sampled_from(["haar", "sym8"]), depths, boundary=boundaries),
    st.builds(CycleSpun, st.builds(Wavelet, st.just("db2"), depths, boundary=boundaries), st.integers(1, 20)),
)


@pytest.mark.parametrize("name", pywt.wavelist(kind="discrete"))
def test_every_wavelet_inverts_exactly(name, rng):
    for shape in (101,), (33, 48):
        x = 255 * rng.random(shape)
        transform = Wavelet(name, 3)
        assert_allclose(transform.inverse(transform.forward(x)), x, rtol=0, atol=1e-10)


@given(transforms, shapes)
def test_any_size_inverts_exactly(transform, shape):
    x = 255 * np.random.default_rng(0).random(shape)
    assert_allclose(transform.inverse(transform.forward(x)), x, rtol=0, atol=1e-10)


@given(transforms, shapes)
def test_float32_stays_float32(transform, shape):
    x = np.random.default_rng(0).random(shape, np.float32)
    back = transform.inverse(transform.forward(x))
    assert back.dtype == np.float32
    assert_allclose(back, x, atol=1e-5)


@given(st.integers(1, 16), st.integers(1, 4), st.integers(4, 9), st.tuples(st.integers(1, 90), st.integers(1, 90)))
def test_blocks_invert_exactly_at_any_size(shifts, sizes, side, shape):
    x = 255 * np.random.default_rng(0).random(shape)
    transform = Blocks(shifts, sizes, side)
    assert_allclose(transform.inverse(transform.forward(x)), x, rtol=0, atol=1e-10)


def test_blocks_carry_the_noise_that_they_declare_at_every_size(rng):
    noise = rng.normal(size=(512, 512))
    c = Blocks(2).forward(2 * noise, sigma=2)
    colour = scipy.ndimage.uniform_filter(noise, 2) * 2
    found = c.summary().second_moments
    assert_allclose(found.trace(axis1=1, axis2=2), c.noise.trace(axis1=1, axis2=2), rtol=0.03)
    declared = Blocks(2).coloured_noise(c, Correlated.from_kernel(np.ones((2, 2))).power)[0]
    found = Blocks(2).forward(colour).summary().second_moments
    assert_allclose(found.trace(axis1=1, axis2=2), declared.trace(axis1=1, axis2=2), rtol=0.03)


@pytest.mark.parametrize(("name", "tolerance"), [("haar", 0), ("db6", 0), ("sym5", 1e-10), ("dmey", 2e-2)])
def test_subbands_are_those_of_pywavelets_up_to_a_roll(name, tolerance, rng):
    x = rng.normal(size=(32, 64))
    ours = Wavelet(name, 1, boundary="periodic").forward(x)
    rest, details = pywt.dwt2(x, name, "periodization")
    for k, detail in enumerate(details):
        assert_allclose(np.sort(ours.values[:, k]), np.sort(detail.ravel()), rtol=0, atol=tolerance + 1e-14)
    assert_allclose(ours.rest, rest, rtol=0, atol=tolerance + 1e-14)


@pytest.mark.parametrize("transform", [Wavelet("db10", 4), Wavelet("coif3", 4), Steerable(3, 4)], ids=repr)
def test_a_coefficient_is_centred_on_its_own_cell(transform):
    c = transform.forward(np.zeros((320, 320)))
    for level, shape in enumerate(c.tree.shapes):
        stride = 16 * c.rest.shape[0] // shape[0]
        values = np.zeros_like(c.values)
        c.tree.split(values)[level][160 // stride, 160 // stride, -1] = 1
        energy = (transform.inverse(c.replace(values=values)) ** 2).sum(axis=0)
        assert abs(np.average(np.arange(320) + 0.5, weights=energy) - (160 + stride / 2)) < 0.55 * stride


@pytest.mark.parametrize("shape", [(16,), (8, 12)])
@pytest.mark.parametrize(
    "transform",
    [Wavelet(name, 2, boundary="periodic") for name in ("db3", "bior3.5")]
    + [Steerable(k, 2, boundary="periodic") for k in (1, 2, 3, 4)],
    ids=repr,
)
def test_noise_covariance_is_that_of_the_transforms_matrix(transform, shape):
    c = transform.forward(np.zeros(shape), sigma=3.0)
    W = matrix_of(lambda x: transform.forward(x).values, shape)
    cov = blocks(9 * W @ W.T, c.d)
    assert_allclose(cov[np.arange(c.tree.size), np.arange(c.tree.size)], c.noise[c.tree.level], atol=1e-12)


def test_the_steerable_pyramid_keeps_energy_and_steers(rng):
    transform = Steerable(4, 2, boundary="periodic")
    x = rng.normal(size=(16, 24))
    c = transform.forward(x)
    assert_allclose(np.sum(c.values**2) + np.sum(c.rest**2), np.sum(x**2))

    down, across = np.indices((32, 32))
    energy = (transform.forward(np.cos(2 * np.pi * (3 * down + 7 * across) / 32)).values ** 2).sum(axis=0)
    expected = np.cos(np.arctan2(3, 7) - np.pi * np.arange(4) / 4) ** 6
    assert_allclose(energy / energy.sum(), expected / expected.sum(), atol=1e-12)


def test_variance_is_exact_for_an_orthogonal_wavelet(rng):
    transform = Wavelet("db2", 2)
    c = transform.forward(np.zeros((7, 10)))
    cov = random_covariance(rng, 3, c.tree.size)
    detail = matrix_of(lambda v: transform.inverse(c.replace(values=v)), c.values.shape)
    low = matrix_of(lambda rest: transform.inverse(c.replace(rest=rest)), c.rest.shape)
    expected = np.diag(detail @ scipy.linalg.block_diag(*cov) @ detail.T + 0.5 * low @ low.T)
    assert_allclose(transform.variance(c, cov, rest=0.5).ravel(), expected, atol=1e-12)


@given(transforms, shapes)
def test_untouched_noise_has_its_own_variance_at_every_sample(transform, shape):
    c = transform.forward(np.zeros(shape), sigma=2.0)
    assert_allclose(transform.variance(c, c.noise[c.tree.level], rest=4.0), np.full(shape, 4.0), rtol=1e-9)


def test_a_mirrored_border_keeps_a_ramps_jump_out_of_the_details():
    ramp = np.arange(128.0)
    finest = {}
    for boundary in "symmetric", "periodic":
        c = Wavelet("db4", 3, boundary=boundary).forward(ramp)
        finest[boundary] = np.abs(c.values[c.inside & (c.tree.level == 2)]).max()
    assert finest["symmetric"] < 1 < 10 < finest["periodic"]


def test_maps_put_each_node_over_its_own_samples():
    haar = Wavelet("haar", 2)
    c = haar.forward(np.zeros(7))
    assert_allclose(haar.maps(c, np.arange(6)[:, None])[:, 0], [[0, 0, 0, 0, 1, 1, 1], [2, 2, 3, 3, 4, 4, 5]])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Wavelet("sym88"), ValueError, "did you mean 'sym8'"),
        (lambda: Wavelet("morl"), ValueError, "name must be one of"),
        (lambda: Wavelet("haar", 0), ValueError, "levels must be 1 or more"),
        (lambda: Wavelet("haar", boundary="zero"), ValueError, "one of 'interval', 'periodic', 'symmetric'"),
        (lambda: Steerable(2.5), TypeError, "orientations must be a whole number"),
        (lambda: Steerable().forward(np.ones((2, 2, 2))), ValueError, r"got shape \(2, 2, 2\)"),
        (lambda: Steerable().forward(np.ones(4), sigma=-1), ValueError, "sigma must be finite and 0 or more"),
        (lambda: Steerable().inverse(Wavelet().forward(np.ones((9, 9)))), ValueError, "must come from Steerable"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("transform", [Wavelet(), Undecimated(), CycleSpun(), Steerable(), Blocks()], ids=repr)
def test_coefficients_that_came_from_no_signal_are_refused_by_name(transform):
    with pytest.raises(ValueError, match=f"must come from {type(transform).__name__}"):
        transform.inverse(Coefficients(Tree.binary(2), [1.0, 2.0, 3.0]))


@pytest.mark.parametrize("name", ["haar", "db2", "db3", "sym8", "bior3.9", "coif17"])
@pytest.mark.parametrize("shape", [(2, 4), (50, 18)])
def test_the_quick_filter_bank_is_pywavelets(name, shape, rng):
    x = rng.normal(size=shape)
    wavelet = exact_wavelet(name)
    parts = pywt.dwtn(x, wavelet, "periodization")
    for key, part in _filter_bank.split(x, name).items():
        assert_allclose(part, parts[key], atol=1e-13)
    assert_allclose(_filter_bank.merge(parts, name), x, atol=1e-12)
