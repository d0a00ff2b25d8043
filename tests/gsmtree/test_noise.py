"""The description of noise, how it is measured, and its removal. The oracle is noise drawn from known parameters."""

import io
import json
from pathlib import Path

import numpy as np
import pytest
import pywt.data
import scipy.integrate
import scipy.ndimage
import scipy.stats
import skimage.data
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gsmtree as gt
from gsmtree import models
from gsmtree.cli import main
from gsmtree.files import write_archive
from gsmtree.metrics import psnr
from gsmtree.signals._clipping import ClippedEnd, unclipped, variance_left
from gsmtree.signals._curve import Curve

SOFT = gt.Correlated.from_kernel(np.outer([1, 3, 1], [1, 3, 1]))
BLOTCHY = gt.Correlated.from_kernel(np.outer([1, 3, 4, 3, 1], [1, 3, 4, 3, 1]))
CAMERA = gt.Noise(
    [6, 16],
    brightness=[0, 255],
    mixing=[[1, 0.7, 0.4], [1, 0, -0.8], [1, -0.7, 0.4]],
    spectrum=[SOFT, BLOTCHY, BLOTCHY],
)
QUICK = {"model": "bayes-shrink"}
FEW_SHIFTS = {"transform": gt.Blocks(2)}


@pytest.fixture(scope="module")
def scene():
    return pywt.data.camera()[::2, ::2].astype(float)


@pytest.fixture(scope="module")
def colour():
    return skimage.data.astronaut()[:256, 100:356].astype(float)


def coverage(post, truth, where=...):
    return np.mean((np.abs(post.mean - truth) < 1.96 * post.std)[where])


def neighbours(x, axis):
    return np.mean(x * np.roll(x, 1, axis)) / np.mean(x**2)


def test_drawn_noise_has_its_level_spectrum_correlation_and_field():
    noise = gt.Noise(
        [[3, 5], [6, 10]],
        brightness=[0, 100],
        correlation=[[1, -0.6], [-0.6, 1]],
        spectrum=gt.Correlated.from_kernel([[1, 1]]),
        field=[[1, 1, 2, 2]],
    )
    clean = np.broadcast_to(np.repeat([-50.0, 200.0], 200)[:, None, None], (400, 400, 2))
    drawn = noise.added_to(clean, channel_axis=-1) - clean
    assert_allclose(drawn[:200, :100].std(axis=(0, 1)), [3, 6], rtol=0.03)
    assert_allclose(drawn[200:, 300:].std(axis=(0, 1)), 2 * np.sqrt([41, 164]), rtol=0.03)
    even = drawn / noise.std(clean, -1)
    assert_allclose([neighbours(even, 0), neighbours(even, 1), even.prod(axis=2).mean()], [0, 0.5, -0.6], atol=0.02)


def test_poisson_and_correlated_are_cases_of_noise():
    assert isinstance(SOFT, gt.Noise)
    assert_allclose(gt.Poisson(4, 100).std([100.0, 200.0, 500.0]), [0, 20, 40])
    assert set(gt.Poisson(4, 100).added_to(np.full(50, 110.0)) % 4) == {0}
    assert "a gain of 4" in str(gt.Noise([3, 5], brightness=[0, 4]))


def test_the_stabiliser_is_the_integral_of_one_over_sigma_and_inverts():
    curve = Curve.of(np.array([10.0, 50, 90, 200]), np.array([2.0, 9, 4, 6]))
    y = np.array([-30.0, 10, 33, 70, 150, 900])
    exact = [scipy.integrate.quad(lambda x: 1 / curve.std(np.array(x)), 10, end, limit=200)[0] for end in y]
    assert_allclose(curve.stabilised(y), exact, rtol=1e-6)
    assert_allclose(curve.unstabilised(curve.stabilised(y)), y)


@pytest.mark.parametrize("level", [2.0, 20.0, 70.0])
def test_the_moments_of_clipped_noise_are_those_of_quadrature(level):
    normal = scipy.stats.norm(level, 25)
    mean, square = (normal.expect(lambda y, n=n: y**n, lb=0) for n in (1, 2))
    assert unclipped([ClippedEnd(0, 1, 0, 25)], 25, np.array([mean])) == pytest.approx(level, abs=0.01)
    assert variance_left(normal.cdf(0)) == pytest.approx((square - mean**2) / 625)


def test_repeated_frames_give_the_whole_noise(colour):
    clean = colour[:128, :128]
    frames = np.stack([CAMERA.added_to(clean, seed, channel_axis=-1) for seed in range(6)], axis=2)
    found = gt.estimate_noise(frames, channel_axis=-1, frame_axis=2)
    assert np.abs(found.std(clean, -1) / CAMERA.std(clean, -1) - 1).mean() < 0.04
    assert_allclose(found.correlation, CAMERA.correlation, atol=0.04)
    for weights in [1, 1, 1], [1, 0, -1]:
        lags = [np.fft.ifft2(noise.power((32, 32), weights)).real[:3, :3] for noise in (found, CAMERA)]
        assert_allclose(*lags, atol=0.06)


def test_a_flat_field_gives_its_streaks_and_white_noise_stays_white(rng):
    white = np.add.outer(np.arange(200), np.arange(300)) + 4 * rng.normal(size=(200, 300))
    white[5:9, 7] = np.nan
    plain = gt.estimate_noise(white, flat=True)
    assert plain.is_white
    assert plain.sigma.item() == pytest.approx(4, rel=0.02)
    streaked = gt.estimate_noise(white + 3 * rng.normal(size=(200, 1)), flat=True)
    assert_allclose(np.fft.ifft2(streaked.power((256, 256))).real[[0, 4], [4, 0]], [9 / 25, 0], atol=0.07)


@pytest.mark.parametrize(("unit", "baseline"), [(1, 0), (1e-150, 0), (1e150, 0), (1, 1e9)])
def test_grain_is_measured_blind_in_any_unit(unit, baseline, scene):
    noise = gt.Noise([6, 16], brightness=[0, 255], spectrum=SOFT)
    found = gt.estimate_noise(baseline + unit * noise.added_to(scene))
    ratios = found.std(baseline + unit * scene) / unit / noise.std(scene)
    assert np.median(np.abs(np.log(ratios))) < 0.15
    assert np.fft.ifft2(found.power((64, 64))).real[0, 1] == pytest.approx(6 / 11, abs=0.1)


def test_grain_is_measured_blind_in_a_line(rng):
    clean = 10 * pywt.data.demo_signal("Blocks", 20_000)
    y = gt.Noise(3, spectrum=gt.Correlated.from_kernel([1, 1, 1])).added_to(clean)
    post = gt.infer(y, noise="auto", **QUICK)
    assert post.sigma == pytest.approx(3, rel=0.1)
    with pytest.warns(gt.NoiseWarning, match="grainy.*noise='auto'"):
        assert psnr(clean, post.mean) > psnr(clean, gt.denoise(y, **QUICK)) + 3


@pytest.mark.parametrize("noise", [None, "auto"])
def test_white_noise_is_found_to_be_just_that(noise, scene, colour, rng):
    for clean, axis in (scene, None), (colour, -1), (scene.ravel(), None):
        y = clean + 20 * rng.normal(size=clean.shape)
        found = gt.denoise(y, noise=noise, channel_axis=axis, **QUICK)
        assert_allclose(found, gt.denoise(y, noise="gaussian", channel_axis=axis, **QUICK), atol=1e-3)


@pytest.mark.parametrize("name", ["grass", "gravel", "brick", "coins", "camera", "coffee", "chelsea"])
def test_a_clean_busy_photograph_gets_no_warning(name):
    clean = getattr(skimage.data, name)()[:300, :300]
    assert gt.infer(clean, channel_axis=-1 if clean.ndim == 3 else None, **QUICK).noise.is_white


def test_the_default_warns_of_grain_and_streaks_unless_it_is_told_the_noise(scene, colour, rng):
    grainy = CAMERA.added_to(colour, channel_axis=-1)
    with pytest.warns(gt.NoiseWarning, match="grainy.*noise='auto'") as caught:
        gt.denoise(grainy, channel_axis=-1, **QUICK)
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(gt.NoiseWarning, match="streaked"):
        gt.denoise(scene + 10 * rng.normal(size=scene.shape) + 6 * rng.normal(size=256), **QUICK)
    gt.denoise(grainy, 10, channel_axis=-1, **QUICK)
    gt.denoise(grainy, noise="gaussian", channel_axis=-1, **QUICK)


@pytest.mark.long
def test_grain_that_was_compressed_is_named_and_removed_as_if_it_had_been_seen_alone():
    clean = np.linspace([60, 80, 100], [200, 180, 120], 256) * np.ones((256, 1, 1))
    stream = io.BytesIO()
    noisy = gt.Noise(4.5, mixing=CAMERA.mixing, spectrum=[SOFT, BLOTCHY, BLOTCHY]).added_to(clean, channel_axis=-1)
    Image.fromarray(np.rint(noisy).astype(np.uint8)).save(stream, "jpeg", quality=70)
    y = np.asarray(Image.open(stream), float)
    alone = gt.estimate_noise(y - clean, -1, flat=True)
    told, auto = (gt.denoise(y, noise=noise, channel_axis=-1, **FEW_SHIFTS) for noise in (alone, "auto"))
    assert psnr(clean, auto) > psnr(clean, told) - 0.5
    with pytest.warns(gt.NoiseWarning, match="grainy"):
        gt.denoise(y, channel_axis=-1, **QUICK)


def test_a_fast_oscillation_is_not_taken_for_noise_that_goes_with_brightness(rng):
    chirp = pywt.data.demo_signal("LinChirp", 16384)
    assert_allclose(gt.infer(chirp + 0.1 * rng.normal(size=16384), **QUICK).noise.std(chirp), 0.1, rtol=0.15)


def test_auto_warns_where_it_cannot_tell(rng):
    with pytest.warns(gt.NoiseWarning, match="may be texture"):
        gt.estimate_noise(skimage.data.grass()[:256, :256])
    with pytest.warns(gt.NoiseWarning, match="too few patches"):
        assert np.isfinite(gt.denoise(rng.normal(size=(5, 9)), noise="auto", **QUICK)).all()


@pytest.mark.long
def test_auto_comes_near_to_knowing_a_cameras_noise_with_honest_bars(colour):
    y = CAMERA.added_to(colour, channel_axis=-1)
    told, auto, white = (gt.infer(y, noise=n, channel_axis=-1, **FEW_SHIFTS) for n in (CAMERA, "auto", "gaussian"))
    assert psnr(colour, auto.mean) > max(psnr(colour, told.mean) - 0.7, psnr(colour, white.mean) + 3)
    assert min(coverage(auto, colour, colour < 60), coverage(auto, colour, colour > 180)) > 0.87
    assert 0.7 < np.std((auto.sample(1) - auto.mean) / auto.std) < 1.2
    assert_array_equal(gt.denoise(y, noise=auto.noise, channel_axis=-1, **FEW_SHIFTS), auto.mean)


@pytest.mark.long
def test_the_default_finds_photon_noise_and_its_bars_hold_in_dark_and_bright(scene, rng):
    photons = 2 + scene * 198 / 255
    clean = 4 * photons + 100
    y = 4 * rng.poisson(photons) + 100 + 3 * rng.normal(size=scene.shape)
    post = gt.infer(y, **FEW_SHIFTS)
    assert psnr(clean, post.mean) > psnr(clean, gt.denoise(y, 3, noise=gt.Poisson(4, 100), **FEW_SHIFTS)) - 0.15
    for part in photons < 30, photons > 140:
        assert 0.9 < coverage(post, clean, part) < 0.995


def test_few_photons_come_back_without_bias(rng):
    rates = np.repeat([0.2, 1.0, 5.0, 30.0], 64) * np.ones((256, 1))
    found = gt.denoise(rng.poisson(rates), **QUICK)
    assert_allclose(found.reshape(256, 4, 64)[..., 8:-8].mean(axis=(0, 2)), [0.2, 1, 5, 30], rtol=0.02, atol=0.025)


@pytest.mark.parametrize("shared", [0.7, 1.0])
def test_noise_that_channels_share_is_removed_as_if_it_were_known(shared, colour):
    noise = gt.Noise(20, correlation=shared + (1 - shared) * np.eye(3))
    y = noise.added_to(colour, channel_axis=-1)
    blind, told, white = (gt.denoise(y, noise=n, channel_axis=-1, **QUICK) for n in (None, noise, "gaussian"))
    assert psnr(colour, blind) > max(psnr(colour, told) - 0.5, psnr(colour, white) + 2)


def test_noise_that_differs_by_place_is_measured_in_an_image_and_named_in_a_line(scene, rng):
    noise = gt.Noise(10, field=[[0.5, 1, 2, 3]])
    y = noise.added_to(scene)
    post = gt.infer(y, **QUICK)
    assert np.median(np.abs(np.log(post.noise.std(scene) / noise.std(scene)))) < 0.12
    assert psnr(scene, post.mean) > psnr(scene, gt.denoise(y, noise="gaussian", **QUICK)) + 1

    line = np.linspace(1, 5, 20_000) * rng.normal(size=20_000)
    with pytest.warns(gt.NoiseWarning, match="in some stretches"):
        gt.denoise(line, **QUICK)
    assert_allclose(gt.estimate_noise(line).std(0 * line)[[2000, 18_000]], [1.4, 4.6], rtol=0.15)


@pytest.mark.parametrize("sigma", [None, 40])
@pytest.mark.long
def test_a_mosaic_is_denoised_by_its_sites(sigma, colour, rng):
    rows, columns = np.indices((127, 129))
    site = rows % 2 + columns % 2
    smooth = scipy.ndimage.gaussian_filter(colour, (1, 1, 0))  # or the photograph's own noise would rival the added
    clean = 16 * smooth[rows, columns, site] * np.array([0.5, 1, 0.7])[site]
    y = clean + 40 * rng.normal(size=clean.shape)
    post = gt.infer(y, sigma, transform=gt.Blocks(2))
    assert post.noise.mosaic
    assert psnr(clean, post.mean) > psnr(clean, y) + 1
    assert coverage(post, clean) > 0.88
    assert gt.estimate_sigma(y) == pytest.approx(40, rel=0.2)


@pytest.mark.parametrize("sigma", [None, 25])
@pytest.mark.parametrize("level", [5, 250])
def test_a_level_under_clipped_noise_comes_back_without_bias(level, sigma, rng):
    y = np.clip(np.rint(level + 25 * rng.normal(size=(128, 128))), 0, 255).astype(np.uint8)
    post = gt.infer(y, sigma, transform=gt.Blocks(2))
    assert post.mean.mean() == pytest.approx(level, abs=1)
    assert post.sigma == pytest.approx(25, rel=0.08)
    assert coverage(post, level) > 0.9


def test_clipped_noise_that_is_uneven_is_counted(scene):
    noise = gt.Noise([4, 25], brightness=[0, 255])
    y = np.minimum(noise.added_to(scene), 215)
    with pytest.warns(gt.NoiseWarning, match=f"^{np.sum(y == 215)} of 65536 samples are clipped, at 215"):
        gt.denoise(y, noise=noise, **QUICK)


@pytest.mark.filterwarnings("ignore::gsmtree.signals.MissingDataWarning")
@pytest.mark.long
def test_gaps_and_a_constant_channel_do_not_spoil_the_measurement(scene, rng):
    y = np.dstack([gt.Noise([6, 16], brightness=[0, 255], spectrum=SOFT).added_to(scene), np.full(scene.shape, 255)])
    y[rng.random(scene.shape) < 0.02, 0] = np.nan
    found = gt.denoise(y, noise="auto", channel_axis=-1, **QUICK)
    assert_array_equal(found[..., 1], 255)
    assert np.std(found[..., 0] - scene) < 0.85 * np.nanstd(y[..., 0] - scene)


@pytest.mark.parametrize(
    "noise", [CAMERA, SOFT, gt.Poisson(4.0, 100.0), gt.Noise([1, 2, 3, 4], field=[[1, 2]], mosaic=True)]
)
def test_a_noise_is_stored_whole_and_can_be_shown(noise, tmp_path):
    gt.save(noise, tmp_path / "noise.npz")
    loaded = gt.load(tmp_path / "noise.npz")
    axis = -1 if noise is CAMERA else None
    clean = np.full((20, 30, 3) if axis else (20, 30), 150.0)
    assert (type(loaded), str(loaded)) == (type(noise), str(noise))
    assert_allclose(loaded.added_to(clean, 1, axis), noise.added_to(clean, 1, axis))
    assert gt.plots.noise(loaded, figure=Figure()).axes[0].lines


def test_the_first_version_of_a_noise_file_opens_and_a_damaged_one_is_refused(tmp_path):
    noise = gt.load(Path(__file__).parents[1] / "data" / "noise-v1.npz")
    assert_allclose(noise.std(np.full((2, 2, 2), 100.0), -1)[0], [[5, 10], [10, 20]])
    assert_allclose(noise.correlation[0, 1], 0.6)
    assert_allclose(noise.power((1, 4), [1, 0]), [[2, 1, 0, 1]], atol=1e-5)
    write_archive(tmp_path / "bad.npz", "noise", 1, {"case": "noise", "mosaic": False}, {"sigma": [-1.0]})
    with pytest.raises(ValueError, match=r"damaged.*sigma must be 0 or more"):
        gt.load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gt.Noise("3"), TypeError, "sigma must be real numbers"),
        (lambda: gt.Noise([1, 2], brightness=[5, 5]), ValueError, "brightness must rise"),
        (lambda: gt.Noise([1, 2, 3], brightness=[0, 5]), ValueError, "a value for each brightness"),
        (lambda: gt.Noise(1, correlation=[[1, 2], [2, 1]]), ValueError, "no negative eigenvalue"),
        (lambda: gt.Noise([1, 2, 3], correlation=np.eye(2)), ValueError, "number of channels, got 2 and 3"),
        (lambda: gt.Noise(1, field=[0, 1]), ValueError, "field must be above 0"),
        (lambda: gt.denoise(np.eye(9), noise=CAMERA), ValueError, "describes 3 channels, got a signal with 1"),
        (lambda: gt.denoise(np.eye(9), 2, noise="auto"), ValueError, "sigma must be left out"),
        (lambda: gt.estimate_noise(np.eye(20)[None], frame_axis=0), ValueError, "two or more frames"),
        (lambda: gt.estimate_noise(np.ones((4, 4, 4)), -1, frame_axis=2), ValueError, "must differ"),
        (lambda: gt.fit(np.eye(32), "wiener", noise=CAMERA), ValueError, "must describe one channel"),
        (lambda: gt.fit(np.eye(32), "wiener", noise=SOFT), ValueError, "level of Correlated"),
    ],
)
def test_bad_noise_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("noise", [gt.Noise(8, spectrum=SOFT), gt.Poisson(0.5)], ids=repr)
@pytest.mark.long
def test_a_fit_under_known_noise_finds_the_clean_variances(noise, rng):
    clean = [200 + scipy.ndimage.gaussian_filter(30 * rng.normal(size=(128, 128)), 0.7) for _ in range(6)]
    noisy = [noise.added_to(x, seed) for seed, x in enumerate(clean, 1)]
    options = {"model": "wiener", "transform": gt.Wavelet("db2", 2)}
    truth = gt.fit(clean, **options).model.variance
    assert_allclose(gt.fit(noisy, noise=noise, **options).model.variance, truth, rtol=0.12)
    assert np.max(gt.fit(noisy, **options).model.variance / truth) > 1.3


@pytest.mark.long
def test_a_fit_measures_the_noise_that_its_signals_share(scene):
    noise = gt.Noise(12, spectrum=SOFT)
    fit = gt.fit([noise.added_to(scene[:, :200]), noise.added_to(scene[30:].T, 1)], "wiener", noise="auto")
    assert np.median(fit.noise.std(scene)) == pytest.approx(12, rel=0.15)


@pytest.mark.long
def test_a_block_tree_that_is_fitted_under_grain_leaves_it_out(rng):
    clean = [scipy.ndimage.gaussian_filter(30 * rng.normal(size=(128, 128)), 0.7) for _ in range(8)]
    noise = gt.Noise(8, spectrum=SOFT)

    def variances(signals, **options):
        start = models.BlockTree(classes=1, parent_states=1, root_states=1, scales=np.array([100.0]))
        model = gt.fit(signals, start, transform=gt.Blocks(1, 1), tolerance=1e-3, **options).model
        return model.covariances[0].diagonal()[:20]

    found = variances([noise.added_to(x, seed) for seed, x in enumerate(clean, 1)], noise=noise)
    assert_allclose(found, variances(clean), rtol=0.15)


def test_compare_adds_the_noise_and_tells_the_models(scene):
    noise = gt.Noise([6, 16], brightness=[0, 255], spectrum=SOFT)
    methods = {"told": "bayes-shrink", "nothing": lambda y, sigma: y}
    told, nothing = gt.compare(methods, scene, noise=noise, peak=255, bits=False).rows
    assert nothing.psnr == pytest.approx(20 * np.log10(255 / nothing.sigma), abs=0.1)
    assert told.psnr == pytest.approx(psnr(scene, gt.denoise(noise.added_to(scene), noise=noise, **QUICK), 255))


def test_the_commands_measure_save_and_use_a_noise(scene, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GSMTREE_CACHE", "")
    noise = gt.Noise(12, spectrum=SOFT)
    for name, seed in ("a.npy", 0), ("b.npy", 1):
        np.save(name, noise.added_to(scene, seed))
    assert main(["noise", "a.npy", "b.npy", "-o", "noise.npz", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["sigma"][0][0] == pytest.approx(12, rel=0.03)

    for flag, given in ("noise.npz", gt.load("noise.npz")), ("auto", "auto"), ("gaussian", "gaussian"):
        assert main(["denoise", "a.npy", "-o", "out.npy", "--model", "bayes-shrink", "--noise", flag]) == 0
        assert_array_equal(np.load("out.npy"), gt.denoise(np.load("a.npy"), noise=given, **QUICK))
    assert not capsys.readouterr().err
    assert main(["denoise", "a.npy", "-o", "out.npy", "--model", "bayes-shrink"]) == 0
    assert "grainy" in capsys.readouterr().err
    assert main(["denoise", "a.npy", "-o", "out.npy", "--model", "noise.npz"]) == 2


def test_colour_texture_in_most_patches_does_not_double_the_measured_grain(rng):
    clean = np.full((256, 256, 3), 128.0)
    texture = 60 * rng.standard_normal((256, 150, 1)) + 40 * rng.standard_normal((256, 150, 3))
    clean[:, :150] += scipy.ndimage.gaussian_filter(texture, (0.7, 0.7, 0))
    noise = gt.Noise(4, mixing=CAMERA.mixing, spectrum=SOFT)
    found = gt.estimate_noise(noise.added_to(clean, channel_axis=-1), channel_axis=-1)
    assert 3 < found.std(clean, -1).mean() < 8


def test_auto_warns_where_faint_grain_lies_under_texture_everywhere():
    clean = scipy.ndimage.zoom(skimage.data.gravel()[:128, :128].astype(float), 2.5)
    with pytest.warns(gt.NoiseWarning, match="may be texture"):
        gt.estimate_noise(gt.Noise(0.5, spectrum=SOFT).added_to(clean))


@pytest.mark.parametrize(("true_gain", "ratio"), [(9, "3"), (1 / 9, "0.3")])
def test_a_wrong_gain_is_named_with_the_size_of_the_mistake(true_gain, ratio):
    y = gt.Poisson(true_gain).added_to(np.full((128, 128), 900.0))
    with pytest.warns(gt.NoiseWarning, match=rf"{ratio}\S* times as large as photon noise with a gain of 1 "):
        gt.denoise(y, noise="poisson", **QUICK)
    gt.denoise(y, noise=gt.Poisson(true_gain), **QUICK)  # a warning would be an error


def test_photons_that_neighbours_share_are_named(scene):
    y = scipy.ndimage.gaussian_filter(gt.Poisson(16).added_to(scene + 100), 0.7)
    with pytest.warns(gt.NoiseWarning, match="photon noise is white"):
        gt.denoise(y, noise=gt.Poisson(0.5), **QUICK)


def test_very_few_photons_are_no_sign_of_a_wrong_gain(rng):
    assert gt.denoise(rng.poisson(0.05, (128, 128)), noise="poisson", **QUICK).mean() == pytest.approx(0.05, rel=0.2)


def test_the_summary_lists_the_knot_at_which_the_noise_peaks():
    assert "9 at 1," in str(gt.Noise([1, 9, 2, 2, 2, 2, 2, 2, 2, 2], brightness=range(10)))
