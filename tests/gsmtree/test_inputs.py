"""Missing samples, other kinds of noise, and tiles."""

import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg
import scipy.ndimage
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree import models
from gsmtree.denoising._tiles import tiles
from gsmtree.metrics import psnr
from gsmtree.signals import gapless_windows
from tests.oracles import blocks, matrix_of

pytestmark = pytest.mark.filterwarnings("ignore::gsmtree.signals.MissingDataWarning")
KERNEL = np.array([[1.0, 0.6, 0.0], [0.5, 0.2, 0.3]])


def coverage(post, truth, where=...):
    return np.mean((np.abs(post.mean - truth) < 1.96 * post.std)[where])


@pytest.mark.long
def test_scattered_gaps_are_filled_better_than_by_interpolation_with_honest_bars(photo, rng):
    y = photo + 10 * rng.normal(size=photo.shape)
    gaps = rng.random(photo.shape) < 0.2
    bridged = scipy.interpolate.griddata(np.argwhere(~gaps), y[~gaps], tuple(np.indices(y.shape)), fill_value=100)
    post = gt.infer(np.where(gaps, np.nan, y), 10)
    assert psnr(photo, post.mean) > psnr(photo, gt.denoise(bridged, 10)) + 1
    assert 0.9 < coverage(post, photo, gaps) < 0.99
    assert 0.8 < np.std(((post.sample(4) - post.mean) / post.std)[:, gaps]) < 1.2


def test_a_gaussian_priors_gaps_get_the_exact_posterior_mean(rng):
    transform = gt.Wavelet("db2", 2, boundary="periodic")
    y = 3 * rng.normal(size=32)
    W = matrix_of(lambda x: transform.forward(x).values, y.shape)
    seen = np.arange(32) % 7 != 3
    precision = W.T @ np.diag(1 / np.repeat([9, 2], [8, 16])) @ W
    exact = np.linalg.solve(precision + np.diag(seen / 4), seen * y / 4)
    found = gt.denoise(np.where(seen, y, np.nan), 2, model=models.Wiener([9, 2]), transform=transform)
    assert_allclose(found, exact, atol=0.02)


def test_bars_widen_toward_the_middle_of_a_long_gap_and_cover_it(rng):
    walk = np.cumsum(rng.normal(size=20_000))
    place = np.arange(20_000) % 200
    post = gt.infer(np.where(place < 60, np.nan, walk + rng.normal(size=20_000)), 1, model="wiener")
    assert post.std[place == 30].mean() > 1.5 * post.std[place == 1].mean() > 1.5 * post.std[place == 100].mean()
    assert 0.88 < coverage(post, walk, place < 60) < 0.995


def test_without_noise_only_the_gaps_change(photo):
    y = photo[:40, :40].copy()
    y[5, 5] = y[20:23, 0] = np.nan
    post = gt.infer(y, 0)
    seen = ~np.isnan(y)
    assert_array_equal([post.mean[seen], post.sample()[0][seen], post.std[seen]], [y[seen], y[seen], 0 * y[seen]])
    assert np.abs(post.mean - photo[:40, :40]).max() < 30
    assert post.std[~seen].min() > 0


@pytest.mark.parametrize("y", [[np.nan, 3.0], [[3.0, np.nan], [np.nan, np.nan]], [np.ma.array([3, 9], mask=[0, 1])]])
def test_one_sample_fills_all(y):
    assert_array_equal(gt.denoise(y, model="wiener"), np.full(np.shape(y), 3))


def test_a_signal_or_channel_with_no_samples_is_refused():
    with pytest.raises(ValueError, match=r"not missing, got none$"):
        gt.denoise(np.ma.masked_all((3, 3)))
    with pytest.raises(ValueError, match="none in channel 1"):
        gt.denoise([[1, 2], [np.nan, np.nan]], channel_axis=0)


@given(st.integers(1, 40), st.integers(1, 40), st.floats(0, 0.1), st.integers(1, 4))
def test_gapless_windows_hold_no_gap_and_do_not_overlap(rows, columns, share, least):
    x = np.where(np.random.default_rng(0).random((rows, columns)) < share, np.nan, 0)
    for window in gapless_windows(x.copy(), least):
        assert min(x[window].shape) >= least
        assert (x[window] == 0).all()
        x[window] = 1


def test_fit_and_score_use_what_lies_between_gaps(rng):
    parts = [rng.laplace(size=n) for n in (300, 500)]
    y = np.ma.array(np.r_[parts[0], 1e9, 1e9, parts[1]], mask=np.r_[np.zeros(300), 1, 1, np.zeros(500)])
    with pytest.warns(gt.MissingDataWarning, match="2 missing samples; 800 between them"):
        assert gt.score(y, "wiener") == gt.score(parts, "wiener")
    assert_array_equal(gt.fit(y, "wiener").model.variance, gt.fit(parts, "wiener").model.variance)
    with pytest.raises(ValueError, match="8 samples a side somewhere between"):
        gt.fit(np.tile([1, 2, np.nan], 50), "wiener")


@pytest.mark.parametrize(("gain", "sigma"), [(1, 0), (4, 6)])
@pytest.mark.parametrize("rate", [0.5, 2, 10, 300])
def test_the_way_back_from_stabilised_counts_is_unbiased(rate, gain, sigma):
    noise = gt.Poisson(gain, offset=100)
    counts = np.arange(500)
    z, weights = np.polynomial.hermite_e.hermegauss(99)
    stabilised = noise.stabilised(100 + gain * counts[:, None] + sigma * z, sigma)
    mean = scipy.stats.poisson.pmf(counts, rate) @ stabilised @ weights / weights.sum()
    assert noise.restored(mean, sigma) == pytest.approx(100 + gain * rate, abs=0.05 * gain)


def test_photon_noise_is_removed_without_bias_and_with_honest_bars(photo, rng):
    rates = photo / 255 * 20 + 0.5
    counts = rng.poisson(rates)
    post = gt.infer(3 * counts + 10, noise=gt.Poisson(gain=3, offset=10))
    assert psnr(rates, (post.mean - 10) / 3) > psnr(rates, gt.denoise(counts, noise="gaussian")) + 0.3
    assert post.mean.mean() == pytest.approx(3 * counts.mean() + 10, rel=0.003)
    assert 0.9 < coverage(post, 3 * rates + 10) < 0.99
    assert post.sample(2).min() >= 10


@pytest.mark.parametrize(
    "transform",
    [kind("bior2.2", 2, boundary="periodic") for kind in (gt.Wavelet, gt.Undecimated)]
    + [gt.CycleSpun(gt.Wavelet("db2", 2, boundary="periodic"), 2), gt.Steerable(3, 2, boundary="periodic")]
    + [gt.Blocks(1, 1, 4)],
    ids=lambda transform: type(transform).__name__,
)
def test_coloured_noise_has_the_covariance_of_the_transforms_matrix(transform):
    shape = (8, 12)
    colour = gt.Correlated.from_kernel(KERNEL)
    mixed = lambda white: scipy.ndimage.convolve(white, KERNEL / np.linalg.norm(KERNEL), mode="wrap")  # noqa: E731
    c = transform.forward(np.zeros(shape))
    W = matrix_of(lambda x: transform.forward(mixed(x)).values, shape)
    nodes = np.arange(c.tree.size)
    assert_allclose(
        transform.coloured_noise(c, colour.power)[0][c.tree.level], blocks(W @ W.T, c.d)[nodes, nodes], atol=1e-9
    )


@pytest.mark.long
@pytest.mark.parametrize("model", ["block-tree", "cascade", "bayes-shrink"])
def test_knowing_the_spectrum_helps(model, photo, rng):
    colour = gt.Correlated.from_kernel(np.ones((2, 3)) + np.eye(2, 3))
    y = photo + 20 * colour.draw(rng, photo.shape)
    post = gt.infer(y, 20, model=model, noise=colour)
    assert psnr(photo, post.mean) > psnr(photo, gt.denoise(y, 20, model=model)) + 0.5
    assert gt.estimate_sigma(y, noise=colour) == pytest.approx(20, rel=0.07)
    if model != "bayes-shrink":
        assert 0.88 < coverage(post, photo) < 0.99
        assert 0.75 < np.std((post.sample(2) - post.mean) / post.std) < 1.15


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: gt.denoise([1, -4], noise="poisson"), ValueError, "under the offset 0"),
        (lambda: gt.denoise([1, 2], noise="Poison"), ValueError, "did you mean 'poisson'"),
        (lambda: gt.denoise([1, 2], noise=[1, 2]), TypeError, r"Correlated\(spectrum\)"),
        (lambda: gt.denoise([1, 2], 1, noise=gt.Correlated(np.eye(3))), ValueError, "spectrum must have 1 axes"),
        (lambda: gt.denoise([1, 2], tile=64), ValueError, "tile must be 256 or more"),
        (lambda: gt.Correlated([1, -1]), ValueError, "spectrum must be 0 or more"),
        (lambda: gt.Poisson(0), ValueError, "gain must be above 0"),
    ],
)
def test_bad_noise_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


@given(st.one_of(st.tuples(st.integers(1, 10**6)), st.tuples(*[st.integers(2, 1500)] * 2)), st.integers(256, 900))
def test_the_tiles_weights_sum_to_one_and_no_tile_is_much_too_large(shape, side):
    total = np.zeros(shape)
    for tile in tiles(shape, side):
        total[tile.window] += tile.weights()
        assert np.prod(tile.shape) <= (side + 128) ** 2
    assert_allclose(total, 1, atol=1e-6)


def test_a_long_signals_tiles_give_the_same_bars_and_maps_and_true_draws(rng):
    y = 5 * np.sin(np.arange(70_000) / 50) ** 9 + rng.normal(size=70_000)
    whole, tiled = (gt.infer(y, 1, model="cascade", tile=side) for side in (1000, 256))
    assert np.abs([tiled.mean - whole.mean, tiled.std - whole.std]).mean() < 2e-3
    assert np.abs(tiled.premultiplier - whole.premultiplier).mean() < 0.02
    spreads = [np.std((post.sample(2) - post.mean)[:, 34_000:40_000]) for post in (whole, tiled)]
    assert spreads[1] == pytest.approx(spreads[0], rel=0.07)


@pytest.mark.long
def test_a_long_signal_is_tiled_by_its_coefficients_at_no_loss(rng):
    clean = np.repeat(rng.normal(size=400), rng.integers(50, 500, 400))
    y = clean + 0.3 * rng.normal(size=clean.shape)
    tiled, whole = gt.infer(y, 0.3), gt.infer(y, 0.3, tile=10_000)
    assert (len(tiled._estimate.solver.tiles), len(whole._estimate.solver.tiles)) == (2, 1)
    assert psnr(clean, tiled.mean) > psnr(clean, whole.mean) - 0.1
    assert 0.9 < coverage(tiled, clean) < 0.995
