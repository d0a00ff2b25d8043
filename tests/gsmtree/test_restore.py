"""`restore` against dense algebra, and on photographs."""

import sys

import jax.numpy as jnp
import numpy as np
import pytest
import scipy.ndimage
import scipy.sparse
import skimage.data
import skimage.restoration
import skimage.transform
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree import models
from gsmtree.metrics import psnr
from gsmtree.restoring import _errors
from tests.marks import quick_then_long
from tests.oracles import matrix_of

HAAR = gt.Wavelet("haar", 2, boundary="periodic")
VARIANCES = np.array([900.0, 100.0])  # by level
GAUSSIAN = {"model": models.Wiener(VARIANCES), "transform": HAAR}

# A shake along a hooked path.
SHAKE = np.zeros((9, 9))
SHAKE[[0, 1, 2, 3, 4, 5, 6, 7, 8, 8, 8, 7], [1, 1, 2, 2, 3, 3, 4, 4, 5, 6, 7, 8]] = np.linspace(1, 2, 12) / 18


def noisy(y, sigma, rng):
    noise = rng.normal(size=y.shape)
    return y + sigma * (noise + 1j * rng.normal(size=y.shape) if np.iscomplexobj(y) else noise)


def dense_posterior(measure, y, sigma, shape):
    """The mean and covariance under `GAUSSIAN`, whose rest has a flat prior."""
    template = HAAR.forward(np.zeros(shape))
    W = matrix_of(lambda x: HAAR.forward(x).values, shape)
    variances = np.repeat(VARIANCES[template.tree.level], template.d)
    H, y = matrix_of(measure, shape), y.ravel()
    H, y = H[~np.isnan(y)], y[~np.isnan(y)]
    covariance = np.linalg.inv(W.T / variances @ W + (H.conj().T @ H).real / sigma**2)
    return (covariance @ (H.conj().T @ y).real / sigma**2).reshape(shape), covariance


def gaussian_problem(name, rng):
    """An operator, what it does to a signal, that signal's shape, and the part of it that is given back."""
    shape, window = (16, 16), ...
    if name == "open":
        operator, window = gt.Blur(rng.random((5, 4))), np.s_[2:-2, 1:-2]
    elif name == "line":
        operator, shape = gt.Blur(np.hanning(9), "periodic"), (64,)
    elif name in ("periodic", "gaps"):
        operator = gt.Blur(SHAKE, "periodic")
    elif name == "downsample":
        operator = gt.Downsample(2)
    elif name == "fourier":
        low = np.abs(np.fft.fftfreq(16)) <= 1 / 8
        operator = gt.FourierSamples((rng.random(shape) < 0.3) | np.outer(low, low))
    else:
        A = 1e4 * rng.normal(size=(100, 256))
        return A, lambda x: A @ x.ravel(), shape, window
    return operator, operator, shape, window


@pytest.mark.filterwarnings("ignore::gsmtree.MissingDataWarning")
@pytest.mark.parametrize("name", ["periodic", "open", "line", "gaps", "downsample", "fourier", "matrix"])
def test_a_gaussian_prior_gets_its_exact_posterior(name, rng):
    operator, measure, shape, window = gaussian_problem(name, rng)
    sigma = 2e4 if name == "matrix" else 2.0
    x = gt.sample(GAUSSIAN["model"], shape, transform=HAAR) + 100
    y = noisy(measure(x), sigma, rng)
    if name == "gaps":
        y[rng.random(shape) < 0.3] = np.nan

    post = gt.restore(y, operator, sigma, shape=shape if name == "matrix" else None, **GAUSSIAN)
    mean, covariance = dense_posterior(measure, y, sigma, shape)
    assert post.converged
    assert_allclose(post.mean, mean[window], atol=0.005 * mean.std())
    assert_allclose(post.std, np.sqrt(covariance.diagonal()).reshape(shape)[window], rtol=0.01)


@pytest.mark.long
def test_draws_and_a_large_problems_error_bars_have_the_exact_covariance(rng, monkeypatch):
    blur = gt.Blur(SHAKE, "periodic")
    y = noisy(blur(gt.sample(GAUSSIAN["model"], (16, 16), transform=HAAR)), 2, rng)
    _, covariance = dense_posterior(blur, y, 2, (16, 16))
    monkeypatch.setattr(_errors, "_MOST_DENSE_UNKNOWNS", 0)
    post = gt.restore(y, blur, 2, **GAUSSIAN)
    assert_allclose(post.std.ravel(), np.sqrt(covariance.diagonal()), rtol=0.1)

    errors = (post.sample(60) - post.mean).reshape(60, -1)
    _, directions = np.linalg.eigh(covariance)
    ratios = np.mean((errors @ directions) ** 2, axis=0) / np.linalg.eigvalsh(covariance)
    assert_allclose(ratios.reshape(4, -1).mean(axis=1), 1, atol=0.1)  # from the best seen quarter to the most hidden
    assert_array_equal(post.sample(2), post.sample(3)[:2])


@pytest.fixture(scope="module")
def scene():
    return gt.Downsample(2)(skimage.data.camera()[60:316, 140:396])


def covered(post, truth):
    return np.mean(np.abs(post.mean - truth) < 1.96 * post.std)


@pytest.mark.long
def test_camera_shake_is_undone_to_the_edges_with_honest_error_bars(scene, rng):
    y = noisy(scipy.ndimage.convolve(scene, SHAKE, mode="wrap"), 2.5, rng)
    wiener = max(psnr(scene, skimage.restoration.wiener(y, SHAKE, b, clip=False)) for b in np.geomspace(1e-4, 1, 17))
    periodic = gt.restore(y, gt.Blur(SHAKE, "periodic"), 2.5)
    assert psnr(scene, periodic.mean) > wiener + 2

    inner = np.s_[4:-4, 4:-4]
    post = gt.restore(y[inner], gt.Blur(SHAKE))
    assert post.converged
    assert post.sigma == pytest.approx(2.5, rel=0.1)

    # Within a kernel of the edge, some of the light has left the frame. Even there, nothing rings.
    is_edge = np.pad(np.zeros((102, 102), bool), 9, constant_values=True)
    truth = scene[inner]
    assert psnr(truth[~is_edge], post.mean[~is_edge]) > psnr(truth[~is_edge], periodic.mean[inner][~is_edge]) - 0.5
    assert psnr(truth[is_edge], post.mean[is_edge]) > psnr(truth[is_edge], y[inner][is_edge]) + 3
    assert 0.9 < covered(post, scene[inner]) < 0.99


@pytest.mark.long
def test_upsampling_beats_bicubic_and_keeps_the_block_means(scene):
    y = gt.Downsample(2)(scene)
    post = gt.restore(y, gt.Downsample(2), 0)
    assert psnr(scene, post.mean) > psnr(scene, skimage.transform.rescale(y, 2, order=3, mode="edge")) + 1
    assert_allclose(gt.Downsample(2)(post.mean), y, atol=1e-3)
    assert_allclose(gt.Downsample(2)(post.sample(1)[0]), y, atol=0.5)


@pytest.mark.long
def test_fourier_rows_beat_zero_filling(scene, rng):
    rows = (np.abs(np.fft.fftfreq(128)) < 0.04) | (rng.random(128) < 0.2)
    fourier = gt.FourierSamples(np.repeat(rows[:, None], 128, axis=1))
    y = noisy(fourier(scene), 2, rng) * fourier.mask
    post = gt.restore(y, fourier, 2)
    assert psnr(scene, post.mean) > psnr(scene, np.fft.ifft2(y, norm="ortho").real) + 2.5
    assert_array_equal(gt.restore(y[fourier.mask], fourier, 2).mean, post.mean)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::gsmtree.MissingDataWarning")
def test_the_error_bars_are_wide_where_the_operator_sees_nothing(scene, rng):
    seen = ~np.kron(rng.random((12, 12)) < 0.1, np.ones((8, 8), bool))
    truth = scene[:96, 16:112]
    post = gt.restore(noisy(truth[seen], 2, rng), scipy.sparse.eye(96 * 96).tocsr()[seen.ravel()], 2, shape=(96, 96))
    assert post.std[~seen].mean() > 5 * post.std[seen].mean()
    assert np.mean((np.abs(post.mean - truth) < 1.96 * post.std)[~seen]) > 0.8


def test_a_blur_without_noise_converges(scene):
    post = gt.restore(gt.Blur(np.eye(5) / 5)(scene[:48, 40:88]), gt.Blur(np.eye(5) / 5), 0, max_steps=60)
    assert post.converged
    assert psnr(scene[2:46, 42:86], post.mean, 255) > 35


def test_the_identity_gives_the_denoisers_estimate(scene, rng):
    y = noisy(scene[:48, :48], 10, rng)
    assert psnr(gt.denoise(y, 10), gt.restore(y, gt.Downsample(1), 10).mean) > 50


@pytest.mark.parametrize(("unit", "gain"), [(1e-30, 1), (1e200, 1), (1, 1e-8)])
def test_no_unit_matters(scene, rng, unit, gain):
    y = noisy(gt.Blur(SHAKE)(scene[:48, :48]), 2, rng)
    expected = gt.restore(y, gt.Blur(SHAKE), 2).mean
    scaled = gt.restore((y + 1000) * unit * gain, gt.Blur(SHAKE * gain), 2 * unit * gain).mean
    assert_allclose(scaled / unit - 1000, expected, atol=0.1)


@pytest.mark.parametrize(
    "model", quick_then_long(["bayes-shrink", "hmt", "cascade", "cascade-photo", "gg-mmse", "soft", "wiener"], 1)
)
def test_any_model_restores(scene, rng, model):
    blur = gt.Blur(SHAKE, "periodic")
    truth = scene[:64, 32:96]
    y = noisy(blur(truth), 2, rng)
    post = gt.restore(y, blur, 2, model=model)
    assert post.converged
    assert psnr(truth, post.mean) > psnr(truth, y) + 4
    if model == "cascade":
        assert post.premultiplier.shape[2:] == truth.shape


@pytest.mark.long
def test_channels_are_restored_together_in_their_own_units(rng):
    truth = skimage.data.astronaut()[40:168:2, 160:288:2].astype(float)
    blur = gt.Blur(SHAKE, "periodic")
    y = noisy(blur(truth, -1), 4, rng)
    together = gt.restore(y, blur, 4, channel_axis=-1).mean
    apart = np.dstack([gt.restore(y[..., c], blur, 4).mean for c in range(3)])
    assert psnr(truth, together) > psnr(truth, apart) + 0.5

    units = np.array([1, 1e3, 1e-3])
    first = gt.restore(np.moveaxis(y * units, -1, 0).astype(np.float32), blur, 4 * units, channel_axis=0).mean
    assert first.dtype == np.float32
    assert_allclose(np.moveaxis(first, 0, -1) / units, together, atol=0.2)


@pytest.mark.long
def test_an_operator_may_mix_the_channels(rng):
    truth = skimage.data.astronaut()[60:124, 180:244].astype(float)
    bayer = np.eye(3)[np.tile([[0, 1], [1, 2]], (32, 32))]
    y = noisy((truth * bayer).sum(axis=-1), 2, rng)
    post = gt.restore(y, lambda x: jnp.sum(x * bayer, axis=-1), 2, shape=(64, 64, 3), channel_axis=-1)
    tent = np.outer([1, 2, 1], [1, 2, 1])[..., None]
    bilinear = scipy.ndimage.convolve(y[..., None] * bayer, tent) / scipy.ndimage.convolve(bayer, tent)
    assert psnr(truth, post.mean) > psnr(truth, bilinear) + 1


@pytest.mark.long
def test_photon_noise_weighs_each_datum_by_its_brightness(scene, rng):
    photons = 2 * (scene / 25) ** 2
    blur = gt.Blur(SHAKE, "periodic")
    counts = rng.poisson(blur(photons))
    dark = photons < 10
    known, even = (gt.restore(counts, blur, noise=noise).mean for noise in ("poisson", "gaussian"))
    assert np.std((known - photons)[dark]) < np.std((even - photons)[dark])


def test_a_rule_that_jumps_is_said_not_to_settle(scene, rng):
    blur = gt.Blur(SHAKE, "periodic")
    with pytest.warns(gt.ConvergenceWarning, match="no longer shrink"):
        assert not gt.restore(noisy(blur(scene[:64, :64]), 2, rng), blur, 2, model="hard").converged


def test_data_that_contradict_the_call_are_named(scene, rng):
    quick = {"model": "soft"}
    y = noisy(gt.Blur(SHAKE)(scene), 3, rng)
    with pytest.warns(gt.OperatorWarning, match="not periodic"):
        gt.restore(y, gt.Blur(SHAKE, "periodic"), 3, **quick)
    with pytest.warns(gt.OperatorWarning, match="the data show noise of about 3"):
        gt.restore(y, gt.Blur(SHAKE), 1, **quick)

    centred = np.fft.fftshift(np.abs(np.fft.fftfreq(64)) < 0.2)
    with pytest.warns(gt.OperatorWarning, match="ifftshift"):
        gt.restore(np.fft.fft(scene[0, :64])[centred], gt.FourierSamples(centred), 1, **quick)
    with pytest.warns(gt.OperatorWarning, match="misses the data"):
        gt.restore(rng.normal(size=64) + 1j, gt.FourierSamples(np.ones(64)), 0.1, **quick)

    y[3, 4], y[50, 60] = np.nan, -9999
    with pytest.warns(gt.MissingDataWarning, match="1 missing"), pytest.warns(gt.AmbiguousInputWarning):
        assert gt.restore(y, gt.Blur(SHAKE), 3, **quick).mean.min() > -100
    with pytest.warns(gt.ConvergenceWarning, match="raise max_steps"):
        assert not gt.restore(y[10:40, 10:40], gt.Blur(SHAKE), 3, max_steps=2, **quick).converged


@pytest.mark.parametrize("y", [np.zeros((20, 20)), np.full(40, 7.0), np.ones((1, 1)), np.arange(9.0)[None]])
def test_constant_and_tiny_data_give_finite_results(y):
    post = gt.restore(y, gt.Downsample(2), model="wiener")
    assert post.converged
    assert np.isfinite(post.std).all()
    assert_allclose(gt.Downsample(2)(post.mean), y, atol=0.5)


@pytest.mark.parametrize(
    ("progress", "is_terminal", "shows_bar"), [(None, True, True), (None, False, False), (False, True, False)]
)
def test_a_bar_is_shown_on_a_terminal_by_default(progress, is_terminal, shows_bar, rng, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    blur = gt.Blur(np.hanning(9), "periodic")
    options = {} if progress is None else {"progress": progress}
    gt.restore(noisy(blur(rng.normal(0, 10, 64)), 1, rng), blur, 1.0, **GAUSSIAN, **options)
    assert ("step" in capsys.readouterr().err) == shows_bar


def test_grain_is_removed_unasked_as_deblurring_would_amplify_it():
    clean = skimage.data.camera()[:256, 128:384].astype(float)
    blur = gt.Blur(np.full((5, 5), 1 / 25), "periodic")
    y = gt.Noise(6, spectrum=gt.Correlated.from_kernel(np.outer([1, 2, 1], [1, 2, 1]))).added_to(blur(clean))
    with pytest.warns(gt.NoiseWarning, match="would amplify"):
        post = gt.restore(y, blur, effort="fast")
    assert post.sigma == pytest.approx(6, rel=0.25)
    assert np.std(post.mean - clean) < 0.85 * np.std(y - clean)
