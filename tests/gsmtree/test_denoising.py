import jax
import jax.numpy as jnp
import numpy as np
import pytest
import pywt.data
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from skimage.restoration import denoise_wavelet

import gsmtree as gt
from gsmtree import models
from gsmtree.inference import Newton
from gsmtree.metrics import psnr
from tests.oracles import matrix_of


@pytest.fixture
def noisy(photo, rng):
    return photo + 20 * rng.normal(size=photo.shape)


@pytest.fixture
def line(rng):
    return 30 * pywt.data.demo_signal("Doppler", 1023) + rng.normal(size=1023)


@pytest.mark.long
def test_the_cascade_beats_wavelet_shrinkage_on_a_photograph(photo, noisy):
    peer = denoise_wavelet(noisy, sigma=20, wavelet="sym8", rescale_sigma=False)
    assert psnr(photo, gt.denoise(noisy, 20, model="cascade")) > psnr(photo, peer) + 1.5


@pytest.mark.long
def test_the_variational_solver_serves_the_front_door(line):
    clean = 30 * pywt.data.demo_signal("Doppler", 1023)
    post = gt.infer(line, 1, solver="variational")
    assert np.std(post.mean - clean) < 0.5
    assert np.mean(np.abs(post.mean - clean) < 1.96 * post.std) > 0.9


def test_the_tree_beats_the_same_model_without_it(photo, noisy):
    linked, alone = (gt.denoise(noisy, 20, model=models.Cascade(mu=mu)) for mu in (0.9, 0.0))
    assert psnr(photo, linked) > psnr(photo, alone) + 0.3


@pytest.mark.long
@pytest.mark.parametrize("transform", [None, "sym8", gt.Wavelet("bior4.4", 4, boundary="periodic")], ids=repr)
@pytest.mark.parametrize("h", [models.Exp(), models.Power(2), models.Abs(), jax.nn.softplus], ids=lambda h: str(h)[:12])
def test_every_h_and_transform_denoises_a_line(line, h, transform):
    clean = 30 * pywt.data.demo_signal("Doppler", 1023)
    assert np.std(gt.denoise(line, 1, model=models.Cascade(h), transform=transform) - clean) < 0.6


@pytest.mark.long
@pytest.mark.parametrize("factor", [1e-20, 1e-6, 1e6, 1e20])
def test_the_result_scales_with_the_input(noisy, factor):
    plain = gt.infer(noisy, 20)
    scaled = gt.infer(noisy * factor, 20 * factor)
    assert_allclose(scaled.mean / factor, plain.mean, atol=1e-3)
    assert_allclose(scaled.std / factor, plain.std, atol=1e-3)


def test_a_large_baseline_costs_no_detail(line):
    assert_allclose(gt.denoise(line + 1e10, 1) - 1e10, gt.denoise(line, 1), atol=1e-4)


@pytest.mark.long
def test_x64_agrees_with_float32(line):
    single = gt.denoise(line, 1)
    with jax.enable_x64(True):
        assert_allclose(gt.denoise(line, 1), single, atol=1e-4)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:an array of shape .3, 500. was read as one thin image")
@given(st.sampled_from([(1,), (2,), (5,), (1, 1), (1, 9), (9, 1), (2, 2), (3, 500), (33, 48)]), st.integers(0, 9))
def test_any_shape_is_kept(shape, seed):
    post = gt.infer(np.random.default_rng(seed).normal(size=shape), 0.5 if seed % 2 else None)
    for result in post.mean, post.std, post.sample(1)[0]:
        assert result.shape == shape
        assert np.isfinite(result).all()


@pytest.mark.long
@pytest.mark.parametrize(
    "convert",
    [lambda y, dtype=dtype: y.astype(dtype) for dtype in ("u1", "i2", "f2", "f4", ">f8", "f8")]
    + [jnp.asarray, np.ndarray.tolist, np.ma.array, lambda y: np.repeat(y, 2)[::2]],
)
def test_any_container_gives_the_same_values(line, convert):
    values = np.round(line + 100)
    given = convert(values.copy())
    result = gt.denoise(given, 1)
    assert type(result) is np.ndarray
    assert result.dtype == (np.float64 if np.asarray(given).dtype.str.endswith("f8") else np.float32)
    assert_allclose(result, gt.denoise(values, 1), atol=1e-4)
    assert_array_equal(given, values)


@pytest.mark.long
def test_without_noise_the_input_comes_back_in_a_new_array(line):
    assert_array_equal(gt.denoise(line, 0), line)
    assert not np.shares_memory(gt.denoise(line, 0), line)
    post = gt.infer(line, 0)
    assert_array_equal([post.mean, post.std, post.sample()[0]], [line, 0 * line, line])
    assert np.ptp(gt.infer(line, 0, model="cascade").premultiplier) > 1


@pytest.mark.parametrize("sigma", [None, 3.0])
def test_a_constant_image_is_unchanged(sigma):
    assert_array_equal(gt.denoise(np.full((40, 50), 0.1), sigma), np.full((40, 50), 0.1))


@pytest.mark.long
@pytest.mark.parametrize("height", [1e3, 1e9, 1e30])
@pytest.mark.parametrize("kind", ["step", "spike", "stripes"])
@pytest.mark.parametrize("model", [None, "cascade"])
def test_content_that_dwarfs_the_noise_stays_finite_and_whole(kind, height, model):
    clean = np.zeros((40, 50))
    clean[{"step": np.s_[:, 20:], "spike": np.s_[7, 9], "stripes": np.s_[::4]}[kind]] = height
    post = gt.infer(clean, 1.0, model=model)
    assert np.isfinite([post.std, post.sample()[0]]).all()
    assert_allclose(post.mean, clean, rtol=1e-15, atol=1.5)


@pytest.mark.long
def test_a_gaussian_prior_gives_the_exact_posterior(rng):
    transform = gt.Wavelet("db2", 2, boundary="periodic")
    y = 5 * rng.normal(size=16)
    W = matrix_of(lambda x: transform.forward(x).values, y.shape)
    cov = np.linalg.inv(W.T @ np.diag(1 / np.repeat([9, 2], [4, 8])) @ W + np.eye(16) / 4)

    post = gt.infer(y, 2.0, model=models.Cascade(models.Exp(0), P_u=[9, 2]), transform=transform)

    assert_allclose(post.mean, cov @ y / 4, atol=1e-5)
    assert_allclose(post.std, np.sqrt(np.diag(cov)), atol=1e-5)
    white = np.linalg.solve(np.linalg.cholesky(cov), (post.sample(1000) - post.mean).T)
    assert_allclose(white @ white.T / 1000, np.eye(16), atol=4.5 * np.sqrt(2 / 1000))


@pytest.mark.long
@pytest.mark.parametrize("model", [None, "cascade"])
def test_error_bars_cover_a_photograph_and_match_the_draws(photo, noisy, model):
    post = gt.infer(noisy, 20, model=model)
    assert 0.9 < np.mean(np.abs(post.mean - photo) < 1.96 * post.std) < 0.99
    draws = post.sample(8, seed=1)
    assert 0.8 < np.sqrt(np.mean(((draws - post.mean) / post.std) ** 2)) < 1.1
    assert_array_equal(draws[:2], post.sample(2, seed=1))


def test_the_premultiplier_is_high_over_texture(rng):
    y = rng.normal(size=(64, 96)) * np.where(np.arange(96) < 48, 1, 10)
    x = gt.infer(y, 1.0, model="cascade").premultiplier
    assert x.shape[1:] == (4, 64, 96)
    assert x[-2, :, :, 56:].mean() > x[-2, :, :, :40].mean() + 1.5


def test_channels_are_denoised_together_wherever_their_axis_is(photo, rng):
    clean = photo[..., None] * [1.0, 0.8, 0.5]
    y = clean + 20 * rng.normal(size=clean.shape)
    joint = gt.denoise(y, 20, channel_axis=-1)
    alone = np.stack([gt.denoise(y[..., k], 20) for k in range(3)], axis=-1)
    assert psnr(clean, joint) > psnr(clean, alone) + 2
    assert_array_equal(np.moveaxis(gt.denoise(np.moveaxis(y, 2, 1), 20, channel_axis=1), 1, 2), joint)


def test_each_channel_may_have_its_own_sigma(line):
    y = np.stack([line, 1000 * line[::-1], line**2])
    post = gt.infer(y, [1, 1000, 0], channel_axis=0)
    assert_array_equal(post.mean[2], y[2])
    assert 500 < post.std[1].mean() / post.std[0].mean() < 2000


def test_new_values_and_sizes_compile_nothing(photo, compilations):
    jax.jit(lambda x: x + 1)(0)
    assert compilations
    gt.denoise(photo[:100, :100], 20, model="cascade")
    for sigma in 2, 10, 20, 40, 80:  # the block tree has a program for each of its three ranks
        gt.denoise(photo[:100, :100], sigma)
    compilations.clear()
    for sigma in 7, 25, 60:
        gt.denoise(photo[:77, :120], sigma)
    gt.denoise(photo[:77, :120], 7, model=models.Cascade(models.Exp(0.5), mu=0.5))
    assert not compilations
    gt.denoise(np.tile(photo, (3, 2)), 20, model="cascade")
    assert len(compilations) <= 1  # the prior's few matrices, for one more level


def test_an_unconverged_solver_warns_and_says_so(line):
    with pytest.warns(gt.ConvergenceWarning, match="stopped before it converged") as caught:
        assert not gt.infer(line, 1, solver=Newton(max_steps=1)).converged
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"y": 3.0}, ValueError, r"y must be 1-D or 2-D, got shape \(\)"),
        ({"y": np.ones((4, 0))}, ValueError, r"at least one sample, got shape \(4, 0\)"),
        ({"y": np.ones((4, 4, 3))}, ValueError, "name it with channel_axis"),
        ({"y": np.ones((2, 2, 2, 2)), "channel_axis": 0}, ValueError, r"got shape \(2, 2, 2, 2\)"),
        ({"y": np.ones(4) * 1j}, TypeError, "y must be an array of real numbers, got dtype complex128"),
        ({"y": "photo.png"}, TypeError, "real numbers, got str"),
        ({"y": [[1, 2], [3]]}, ValueError, "rows differ in length"),
        ({"y": [1, np.inf]}, ValueError, "y must be finite"),
        ({"channel_axis": 2}, ValueError, "channel_axis must be from -2 to 1"),
        ({"channel_axis": "last"}, TypeError, "channel_axis must be a whole number"),
        ({"sigma": -3}, ValueError, "sigma must be finite and 0 or more, got -3; pass None to estimate it"),
        ({"sigma": np.nan}, ValueError, "sigma must be finite"),
        ({"sigma": "25"}, TypeError, "sigma must be a number"),
        ({"sigma": [1, 2]}, TypeError, "sigma must be a number"),
        ({"sigma": [1, 2], "channel_axis": 0}, ValueError, "one for each of the 4 channels, got 2"),
        ({"model": "bm3d"}, ValueError, "model must be one of"),
        ({"model": models.Cascade}, TypeError, "model must be a model such as"),
        ({"transform": "stearable"}, ValueError, "did you mean 'steerable'"),
        ({"transform": 4}, TypeError, "transform must be a Transform"),
        ({"solver": "adam"}, ValueError, "solver must be one of"),
    ],
)
def test_bad_arguments_are_refused_before_any_compiling(arguments, error, message, compilations):
    with pytest.raises(error, match=message):
        gt.denoise(**{"y": np.ones((4, 4)), "sigma": 1.0, **arguments})
    assert not compilations
