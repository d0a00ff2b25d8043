"""Draws at full depth, at random offsets and under a coarse signal, and the exponents of cascades."""

import numpy as np
import pytest
import pywt
import pywt.data
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gsmtree as gt
from gsmtree import models
from gsmtree.cli import main
from gsmtree.models import MAR, Cascade, Exp, Lowpass, multifractal

HAAR = gt.Wavelet("haar")
GAUSSIAN = Exp(0.0)


def block_means(x, factor, ndim):
    for axis in range(x.ndim - ndim, x.ndim):
        x = np.add.reduceat(x.astype(float), np.arange(0, x.shape[axis], factor), axis) / factor
    return x


def variances(x, wavelet="haar", levels=2):
    """Of PyWavelets' details along the last axis, coarsest first."""
    return np.array([band.var() for band in pywt.wavedec(x.astype(float), wavelet, "periodization", levels)[1:]])


# Depth and precision


@pytest.mark.parametrize("stationary", [False, True])
@pytest.mark.parametrize(("model", "slope"), [(multifractal(0.37, -0.025), -1.69), (Cascade(Exp(0.3), gamma=1.5), -3)])
def test_the_spectrum_is_a_power_law_from_the_fourth_frequency_up(model, slope, stationary):
    _, power = scipy.signal.periodogram(gt.sample(model, 2**12, n=100, stationary=stationary), window="hann")
    by_octave = [power[:, 2**k : 2 ** (k + 1)].mean() for k in range(2, 11)]
    assert_allclose(np.diff(np.log2(by_octave)), slope, atol=0.5)
    assert model.scaling(1).spectral_slope == pytest.approx(slope, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "transform", "levels"),
    [
        ("cascade", "haar", 11),
        ("hmt", "haar", 11),
        ("laplace-mmse", "haar", 11),
        ("cascade", gt.Wavelet("haar", 3), 3),
        (Cascade(P_u=np.ones(9)), "haar", 8),
        (models.Wiener(np.ones(9)), "haar", 8),
        (models.MixtureTree([models.Wiener(np.ones(9)), "wiener"]), "haar", 8),
        (Cascade(lowpass=(0, 0)), "haar", 8),
    ],
)
def test_only_a_model_of_every_scale_is_drawn_at_every_scale(model, transform, levels):
    by_level = variances(gt.sample(model, 2**11, n=3, transform=transform), levels=11)
    assert (by_level > 1e-9).sum() == levels


def test_an_oblong_picture_has_scales_beyond_its_shorter_side():
    draws = gt.sample(models.Wiener(1.0), (8, 64), n=300, transform=HAAR)
    assert (draws[..., :32].mean((1, 2)) - draws[..., 32:].mean((1, 2))).var() == pytest.approx(2 / 256, rel=0.25)
    assert gt.sample(models.Wiener(1.0), (2, 5000), transform=HAAR).shape == (2, 5000)


@pytest.mark.parametrize("name", ["sym4", "db4", "coif2"])
def test_a_fit_sees_the_coefficients_that_were_drawn(name):
    model = Cascade(Exp(1.0))
    tree = gt.Tree.quad(8)
    drawn = tree.split(model.draw(tree, d=3, seed=3).c[0])
    basis, _ = gt.Wavelet(name).for_fitting((256, 256))
    seen = basis.forward(gt.sample(model, (256, 256), seed=3, transform=name)).bands
    for level in -3, -2, -1:
        assert_allclose(seen[level][12:-12, 12:-12], drawn[level][12:-12, 12:-12], atol=1e-3)


def test_a_deep_draw_wraps_round_unless_the_interval_is_asked_for():
    def step_from_end_to_start(transform):
        draws = gt.sample(multifractal(0.8, 0), 256, n=30, transform=transform)
        return (draws[:, 0] - draws[:, -1]).std() / np.diff(draws).std()

    assert step_from_end_to_start("sym4") < 3
    assert step_from_end_to_start(gt.Wavelet("sym4", boundary="interval")) > 30


def test_a_steep_spectrum_keeps_its_finest_levels():
    draw = gt.sample(Cascade(GAUSSIAN, gamma=2.5), 2**16, transform=HAAR)
    assert draw.dtype == np.float64
    assert_allclose(variances(draw, levels=4), 4.0 ** (-2.5 * np.arange(12, 16)), rtol=0.1)
    assert gt.sample(Cascade(gamma=1), 2**16).dtype == np.float32


def test_details_that_float64_cannot_hold_are_warned_of():
    with pytest.warns(UserWarning, match="lost in rounding even in float64"):
        gt.sample(Cascade(gamma=6), 2**10, transform=HAAR)


# Stationary draws


@pytest.mark.parametrize("transform", [HAAR, pytest.param(gt.Wavelet("haar", 3), marks=pytest.mark.long)])
def test_increments_have_one_variance_at_every_position(transform):
    def by_position(stationary, n):
        draws = gt.sample(Cascade(GAUSSIAN, gamma=0.8), 16, n=n, transform=transform, stationary=stationary)
        return np.diff(draws).var(axis=0)

    on_grid = by_position(False, n=50)
    assert on_grid.max() > 2 * on_grid.min()
    anywhere = by_position(True, n=800)
    assert_allclose(anywhere, anywhere.mean(), rtol=0.25)


def test_a_stationary_rest_has_its_variance_at_the_edges_too():
    model = models.Wiener(1e-6, lowpass=Lowpass(5, 3, [0, 0.05], [9, 1]), transform=gt.Wavelet("haar", 1))
    draws = gt.sample(model, 24, n=2000, stationary=True)
    assert_allclose(draws.mean(axis=0), 5, atol=0.3)
    assert draws.std() == pytest.approx(3, rel=0.07)
    assert_allclose(draws.std(axis=0), draws.std(), rtol=0.07)
    assert gt.sample(model, 24, n=500)[:, 0].std() > 1.1 * draws.std()


# Exponents


@given(st.floats(-1, 3), st.floats(-0.1, 0), st.sampled_from([1, 2]))
def test_a_multifractal_reports_the_exponents_that_it_was_given(c1, c2, ndim):
    scaling = multifractal(c1, c2).scaling(ndim)
    q = np.array([-0.5, 1, 2, 4])
    assert_allclose([scaling.c1, scaling.c2, scaling.departure], [c1, c2, 1], atol=1e-5)
    assert_allclose(scaling.zeta(q), c1 * q + c2 * q**2 / 2, atol=1e-4)
    assert scaling.spectral_slope == pytest.approx(-(ndim + 2 * c1 + 2 * c2), abs=1e-4)


@pytest.mark.parametrize(("shape", "n", "levels"), [((2**11,), 200, 6), ((128, 128), 100, 4)])
def test_the_coefficients_of_a_multifractal_have_its_log_cumulants(shape, n, levels):
    draws = gt.sample(multifractal(0.6, -0.15), shape, n=n, transform=HAAR).astype(float)
    bands = pywt.wavedecn(draws, "haar", level=levels, axes=range(1, len(shape) + 1))[1:]
    logs = [np.log(np.abs(list(band.values())) + 1e-30) for band in bands]
    log_sides = -np.log(2) * np.arange(levels)
    assert np.polyfit(log_sides, [log.mean() for log in logs], 1)[0] - len(shape) / 2 == pytest.approx(0.6, abs=0.02)

    # Siblings share all steps of x but the last, and their covariance leaves out the Gaussian factor's heavy log.
    shared = [np.mean((log[..., ::2] - log.mean()) * (log[..., 1::2] - log.mean())) for log in logs]
    assert np.polyfit(log_sides, shared, 1)[0] == pytest.approx(-0.15, abs=0.025)


def test_the_exponents_of_a_model_by_level_are_those_of_its_draws():
    process = MAR([0.9, 0.8, 0.7], [0.3, 0.5, 0.9], root=0.5)
    model = Cascade(models.Capped([0.5, 0.7, 0.9, 1.1]), process=process, P_u=[90.0, 20, 6, 1])
    tree = gt.Tree.binary(4, roots=50_000)
    bands = tree.split(model.draw(tree).c[0])
    for q in 1, 3:
        log_moments = [np.log2(np.mean(np.abs(band * 2 ** (m / 2)) ** q)) for m, band in enumerate(bands)]
        assert model.scaling(1).zeta(q) == pytest.approx(-np.polyfit(range(4), log_moments, 1)[0], abs=0.03)
    assert "4 levels lie within" in str(model.scaling(1))


def test_a_multifractal_is_stored_whole(tmp_path):
    gt.save(multifractal(1.5, -0.02), tmp_path / "model.npz")
    assert_array_equal(gt.sample(gt.load(tmp_path / "model.npz"), 64), gt.sample(multifractal(1.5, -0.02), 64))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: multifractal(0.4, 0.02), "c2 must lie in"),
        (lambda: multifractal(5, -0.02), "c1 must lie in"),
        (lambda: multifractal(0.4, -0.02).scaling(3), "ndim"),
        (lambda: multifractal(0.4, -0.02).scaling(1).zeta(-1), "above -1"),
        (lambda: Cascade(models.StudentT(3)).scaling(1).zeta(4), "does not exist"),
        (lambda: Cascade(P_u=[1.0]).scaling(1), "two levels"),
        (lambda: Cascade(normalisation="L3"), "normalisation"),
        (lambda: gt.sample("wiener", 9, coarse=[1, 2]), "times one whole number"),
        (lambda: gt.sample("wiener", (8, 12), coarse=np.eye(2)), "times one whole number"),
        (lambda: gt.sample("wiener", (8, 8), coarse=[1, 2]), "times one whole number"),
        (lambda: gt.sample("wiener", 8, coarse=[1, np.nan]), "no missing samples"),
        (lambda: gt.sample("wiener", 8, coarse=[1, 2], stationary=True), "stationary must be False"),
        (lambda: gt.sample("wiener", 64, coarse=[1, 2], transform="steerable"), "redundant"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


# Under a coarse signal


@given(
    st.lists(st.integers(1, 7), min_size=1, max_size=2),
    st.integers(2, 9),
    st.sampled_from(["haar", "sym4", "bior2.2", gt.Wavelet("db2", 1)]),
    st.sampled_from([1e-9, 1, 1e9]),
)
def test_block_means_are_kept_to_rounding_at_any_size_and_unit(sides, factor, transform, unit):
    coarse = unit * np.random.default_rng(0).normal(3, 1, sides)
    draws = gt.sample("wiener", [factor * side for side in sides], n=2, coarse=coarse, transform=transform)
    assert_allclose(block_means(draws, factor, len(sides)), [coarse] * 2, atol=1e-6 * unit if unit > 1e-9 else 1e-13)
    assert not np.array_equal(*draws)


def test_the_law_under_a_coarse_signal_is_the_gaussian_conditional():
    model = models.Wiener([9.0, 4.0, 1.0], transform=gt.Wavelet("haar", 3))
    draws = gt.sample(model, 8, n=2000, coarse=np.float32([5, -1]))
    assert draws.dtype == np.float32
    assert_allclose(draws.mean(axis=0), np.repeat([5, -1], 4), atol=0.1)
    assert_allclose(variances(draws), [4, 1], rtol=0.08)


def test_detail_follows_the_states_that_the_coarse_signal_shows():
    model = models.HiddenMarkovTree(variances=[0.01, 100], transitions=[[0.9, 0.1], [0.1, 0.9]], root=[0.5, 0.5])
    coarse = np.r_[np.zeros(128), 10 * (-1.0) ** np.arange(128)]
    draws = gt.sample(model, 512, n=100, coarse=coarse, transform=gt.Wavelet("haar", 2))
    assert_allclose([variances(half, levels=1)[0] for half in np.hsplit(draws, 2)], [10.7, 90], rtol=0.1)


@pytest.mark.long
def test_a_model_with_no_scale_takes_that_of_the_coarse_signal():
    coarse = np.random.default_rng(0).normal(size=64).cumsum()
    assert_allclose(gt.sample("hmt", 256, coarse=1e4 * coarse), 1e4 * gt.sample("hmt", 256, coarse=coarse), atol=1)


def test_blocks_that_span_several_cells_get_the_rest_of_the_model():
    model = models.Wiener(1.0, lowpass=(0, 10), transform=gt.Wavelet("haar", 1))
    draws = gt.sample(model, 64, n=100, coarse=np.full(8, 3.0))
    assert_allclose(block_means(draws, 8, 1), 3)
    assert block_means(draws, 2, 1).var() == pytest.approx(100 * 3 / 4, rel=0.15)


def test_a_coarse_picture_in_another_unit_is_warned_of():
    with pytest.warns(UserWarning, match="scale coarse"):
        gt.sample(models.Wiener(1.0, lowpass=(110, 50)), 8, coarse=[0.2, 0.7])


@pytest.mark.long
@pytest.mark.parametrize("name", ["cascade-photo", "block-tree"])
def test_a_photograph_gets_back_its_fine_variance_where_it_had_it(name):
    photo = pywt.data.camera().astype(float)
    draw = gt.sample(name, photo.shape, coarse=block_means(photo, 4, 2))
    drawn, real = (block_means(x**2, 4, 2) - block_means(x, 4, 2) ** 2 for x in (draw, photo))
    assert 1 / 1.5 < drawn.mean() / real.mean() < 1.5
    assert np.corrcoef(np.log(drawn + 1).ravel(), np.log(real + 1).ravel())[0, 1] > 0.7


# Shipped models and the command


@pytest.mark.parametrize("name", ["block-tree", "cascade-photo"])
def test_shipped_models_draw_within_the_range_of_pictures(name):
    draws = gt.sample(name, (256, 256), n=8)
    assert draws.min() > -600
    assert draws.max() < 850
    assert 40 < draws.std() < 80
    means = block_means(draws, 32, 2)
    assert np.corrcoef(means[:, 1:].ravel(), means[:, :-1].ravel())[0, 1] > 0.4  # and are no patchwork


def test_a_block_tree_that_knows_no_span_still_draws_no_star():
    stored_earlier = models.get("block-tree").fitted_on(gt.Blocks(), (110.0, 53.0))
    assert np.abs(gt.sample(stored_earlier, (512, 512))).max() < 2000


def test_a_fit_learns_the_span():
    assert gt.fit([np.sin(np.arange(256.0)), np.linspace(0, 7, 256)], "wiener").model.lowpass.span == pytest.approx(
        8, 1e-4
    )


def test_the_command_writes_numbered_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["sample", "wiener", "-o", "a.npy", "--shape", "20", "-n", "10", "--stationary"]) == 0
    written = [np.load(path) for path in sorted(tmp_path.iterdir())]
    assert (tmp_path / "a-01.npy").exists()
    assert_array_equal(written, gt.sample("wiener", 20, n=10, stationary=True))


def test_the_command_draws_under_a_coarse_file_and_spares_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    coarse = pywt.data.camera()[::64, ::64]
    Image.fromarray(coarse).save("small.png")
    assert main(["sample", "wiener", "-o", "fine.npy", "--coarse", "small.png"]) == 0
    assert_allclose(block_means(np.load("fine.npy"), 4, 2), coarse, atol=1e-3)
    assert main(["sample", "wiener", "-o", "small.png", "--coarse", "small.png"]) == 2
    assert "is an input" in capsys.readouterr().err


def test_a_dark_draw_of_a_model_of_photographs_is_still_an_8_bit_picture(tmp_path):
    dark = models.Wiener(100.0, lowpass=Lowpass(2, 1, [0], [1], span=255))
    gt.save(dark, tmp_path / "dark.npz")
    assert main(["sample", str(tmp_path / "dark.npz"), "-o", str(tmp_path / "a.png"), "--shape", "16x16"]) == 0
    assert_array_equal(Image.open(tmp_path / "a.png"), np.rint(gt.sample(dark, (16, 16))).clip(0, 255))


def test_a_coarse_signal_is_enlarged_4_times_by_default(rng):
    coarse = rng.normal(size=(5, 8))
    model = gt.models.Wiener(1.0)
    np.testing.assert_array_equal(gt.sample(model, coarse=coarse), gt.sample(model, (20, 32), coarse=coarse))
    with pytest.raises(TypeError, match="shape must be given"):
        gt.sample(model)


def test_a_model_of_signals_with_other_axes_says_so_first(rng):
    with pytest.raises(ValueError, match=r"^the model was fitted to images"):
        gt.sample("cascade-photo", 256)
    model = gt.fit(rng.normal(size=256), "wiener").model
    with pytest.raises(ValueError, match=r"^the model was fitted to 1-D signals"):
        gt.sample(model, (32, 32))


def test_draws_far_beyond_the_fitted_data_are_named_with_a_remedy(tmp_path, capsys):
    lowpass = Lowpass(120, 40, frequencies=[0.01], amplitudes=[400], span=255)
    wild = Cascade(Exp(1.0), P_u=[1e8] * 3).fitted_on(gt.Wavelet("haar", 3), lowpass)
    with pytest.warns(gt.DrawWarning, match="spanned only 255.*cascade-photo"):
        gt.sample(wild, (64, 64))

    gt.save(wild, tmp_path / "wild.npz")
    assert main(["sample", str(tmp_path / "wild.npz"), "-o", str(tmp_path / "draw.png"), "--shape", "64x64"]) == 0
    assert "% of the draw was clipped to 0..255" in capsys.readouterr().err

    check = gt.goodness_of_fit(pywt.data.camera()[:64, :64], wild, replicates=19)
    assert "tails are far too heavy" in str(check)
