import jax
import numpy as np
import pytest
import pywt.data
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import gsmtree as gt
from gsmtree.metrics import psnr
from gsmtree.models import MAR, Cascade, Exp, SymmetrisedGamma
from tests.oracles import matrix_of

HAAR = gt.Wavelet("haar", 5, boundary="periodic")
GAUSSIAN = {"model": Cascade(Exp(0)), "fixed": ["h", "mu", "correlation"]}


def lines(model, n=16, length=4096):
    return list(gt.sample(model, length, n=n, transform=HAAR).astype(float))


@pytest.mark.long
@pytest.mark.parametrize(("mu", "sigma"), [(0.5, 0.0), (0.8, 0.5)])
def test_parameters_are_recovered_from_images(mu, sigma, rng):
    clean = gt.sample(Cascade(Exp(0.8), mu), (128, 128), n=16, transform=HAAR)
    noisy = clean + sigma * rng.normal(size=clean.shape)
    fit = gt.fit(noisy, Cascade(Exp(0.5), 0.3), transform=HAAR, sigma=sigma)
    assert fit.converged
    assert fit.model.mu == pytest.approx(mu, abs=0.015)
    assert fit.model.h.a == pytest.approx(0.8, rel=0.025)
    assert fit.model.transform == HAAR


@pytest.mark.long
def test_the_exact_e_step_recovers_what_the_gaussian_ones_miss():
    tree = gt.Tree.quad(5, (4, 4))
    signals = [gt.Coefficients(tree, c) for c in Cascade(Exp(0.8), 0.5).draw(tree, n=16).c]
    exact, variational, laplace = (gt.fit(signals, Cascade(mu=0.3), method=m) for m in (None, "variational", "laplace"))
    assert exact.model.h.a == pytest.approx(0.8, rel=0.02)
    assert_allclose([exact.model.mu, variational.model.mu], 0.5, atol=0.03)
    assert laplace.model.mu > 0.56
    assert exact.history[-1] > variational.history[-1]
    assert min(np.diff(exact.history).min(), np.diff(variational.history).min()) > -1e-6


@pytest.mark.long
def test_a_full_lopsided_process_is_recovered():
    A, Q, tree = np.array([[0.7, 0.25], [-0.1, 0.6]]), np.array([[0.4, 0.1], [0.1, 0.6]]), gt.Tree.quad(4, (16, 16))
    signals = [gt.Coefficients(tree, c) for c in Cascade(Exp(1.0), process=MAR(A, Q)).draw(tree, 2, 4).c]
    found = gt.fit(signals, Cascade(Exp(1.0), process=MAR(0.3 * np.eye(2), np.eye(2))), fixed="h").model
    assert_allclose(found.process.A, A, atol=0.05)
    assert np.linalg.norm(found.process.Q - Q) < 0.05 * np.linalg.norm(Q)


@pytest.mark.long
def test_a_process_by_level_is_recovered_with_its_scale_held():
    mu = np.array([0.9, 0.5, 0.8, 0.7])
    signals = lines(Cascade(Exp(0.9), process=MAR(mu, 1 - mu**2, root=1)), n=64)
    found = gt.fit(signals, Cascade(process=MAR([0.5] * 4, [0.5] * 4, root=2)), transform=HAAR).model
    assert found.process.root == pytest.approx(1)
    assert_allclose(found.process.A, mu, atol=0.06)
    assert found.h.a == pytest.approx(0.9, rel=0.05)


@pytest.mark.long
def test_gamma_and_a_familys_shape_are_recovered():
    signals = lines(Cascade(SymmetrisedGamma(1.0), 0.8, gamma=1.5), n=16)
    found = gt.fit(signals, Cascade(SymmetrisedGamma(3.0), 0.8, gamma=0.5), transform=HAAR, fixed="mu").model
    assert_allclose([found.gamma, found.mu], [1.5, 0.8], rtol=0.02)
    assert found.h.shape == pytest.approx(1, rel=0.05)


@pytest.mark.long
def test_a_gaussian_fit_has_the_textbook_estimates_and_standard_errors():
    signals = lines(Cascade(Exp(0), gamma=0.5), n=200, length=256)
    fit = gt.fit(signals, Cascade(Exp(0), P_u=[1.0] * 5), transform=HAAR, fixed=GAUSSIAN["fixed"])
    levels = [np.ravel(level) for level in pywt.wavedec(signals, "haar", level=5)[1:]]
    assert_allclose(fit.model.P_u, [np.mean(level**2) for level in levels], rtol=2e-3)
    assert_allclose(fit.stderr["P_u"], [np.mean(level**2) * np.sqrt(2 / level.size) for level in levels], rtol=0.2)
    assert (fit.model.h.a, fit.stderr["h.a"], fit.model.mu) == (0, 0, 0.95)


@pytest.mark.long
def test_standard_errors_match_the_spread_of_repeated_fits():
    signals = lines(Cascade(Exp(0.8), 0.7), n=12 * 32, length=256)
    start = Cascade(Exp(0.8), 0.7, P_u=1.0)
    fits = [gt.fit(signals[k::12], start, transform=HAAR, fixed="correlation") for k in range(12)]
    for name in "mu", "h.a":
        ratio = np.std([f.model.parameters()[name] for f in fits], ddof=1) / np.mean([f.stderr[name] for f in fits[:3]])
        assert 0.55 < ratio < 1.5  # 98% of the time, for a deviation from twelve fits


@pytest.mark.long
def test_order_and_unit_change_nothing_and_every_size_counts():
    signals = [line[:n] for line, n in zip(lines(Cascade(mu=0.8), 4), (9, 100, 257, 1000), strict=True)]
    fit = gt.fit(signals)
    jax.tree.map(assert_array_equal, gt.fit(signals[::-1]).model, fit.model)
    scaled = gt.fit([1e15 * signal for signal in signals]).model
    assert_allclose(scaled.P_u, 1e30 * fit.model.P_u, rtol=2e-2)
    assert scaled.mu == pytest.approx(fit.model.mu, abs=1e-3)
    assert (gt.fit(signals[1:]).model.P_u != fit.model.P_u).any()


@pytest.mark.long
def test_padding_counts_for_nothing(rng):
    signal = rng.normal(size=200) * np.where(np.arange(200) < 192, 1, 30)
    fit = gt.fit(signal, transform=gt.Wavelet("haar", 6), **GAUSSIAN)
    assert fit.model.P_u[-1].item() == pytest.approx(np.mean(pywt.dwt(signal, "haar")[1] ** 2), rel=1e-2)


@pytest.mark.long
def test_one_tiny_image_gives_a_valid_model(rng):
    fit = gt.fit(rng.integers(0, 255, (8, 8)), max_passes=300)
    assert np.isfinite(gt.sample(fit.model, (8, 8))).all()


@pytest.mark.long
def test_a_fit_that_stops_early_says_so():
    with pytest.warns(gt.ConvergenceWarning, match="after 2 passes; raise max_passes"):
        fit = gt.fit(lines(Cascade(), 2), max_passes=2)
    assert (fit.converged, len(fit.history)) == (False, 2)


def test_files_give_what_arrays_do_and_bad_ones_are_named(tmp_path):
    signals = lines(Cascade(), 3, 512)
    (tmp_path / "more").mkdir()
    for signal, name in zip(signals, ("a", "b", "more/c"), strict=True):
        np.save(tmp_path / name, signal)
    (tmp_path / ".hidden").write_text("?")
    Image.new("L", (40, 40)).save(tmp_path / "cut.png")
    (tmp_path / "cut.png").write_bytes((tmp_path / "cut.png").read_bytes()[:45])
    with pytest.warns(gt.SkippedFileWarning, match="cut.png") as caught:
        fit = gt.fit(tmp_path)
    assert (len(caught), fit.signals) == (1, 3)
    jax.tree.map(assert_array_equal, fit.model, gt.fit(signals).model)

    np.save(tmp_path / "a", signals[1])
    with pytest.raises(ValueError, match=r"a\.npy: the file changed"):
        _ = fit.stderr


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"signals": []}, ValueError, "at least one readable signal"),
        ({"signals": "absent"}, FileNotFoundError, "no such file or folder"),
        ({"signals": 3}, TypeError, "signals must be arrays, files or a folder"),
        ({"signals": [np.ones(9), np.ones(9)]}, ValueError, "signals must vary"),
        ({"signals": [np.arange(9), np.eye(9)]}, ValueError, "1-D signals and 2-D signals"),
        ({"signals": [np.arange(9), [1, np.inf]]}, ValueError, r"signals\[1\] must be finite"),
        ({"fixed": "Mu"}, ValueError, "did you mean 'mu'"),
        ({"method": "gibbs"}, ValueError, "method must be one of"),
        ({"sigma": -1}, ValueError, "sigma must be finite"),
        ({"workers": 0}, ValueError, "workers must be 1 or more"),
        ({"workers": 1, "client": "tcp://127.0.0.1:1"}, ValueError, "got both"),
        ({"client": 5}, TypeError, "client must be a distributed.Client"),
        ({"model": Cascade(P_u=np.eye(2))}, ValueError, "P_u has shape"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        gt.fit(**{"signals": np.arange(64.0), **arguments})


@pytest.mark.parametrize("name", ["db2", "bior2.2"])
def test_a_gaussians_score_is_its_dense_density(name, rng):
    signal, periodic = 50 + 9 * rng.normal(size=19), gt.Wavelet(name, 2, boundary="periodic")
    W = matrix_of(lambda x: np.append(*(lambda c: (c.values, c.rest))(periodic.forward(x))), (16,))
    variances = np.repeat([90.0, 70.0, (2 * 5) ** 2], [4, 8, 4])
    cov = np.linalg.solve(W, np.linalg.solve(W, np.diag(variances)).T)
    expected = -scipy.stats.multivariate_normal(np.full(16, 48), cov).logpdf(signal[1:17]) / 16 / np.log(2)

    score = gt.score(signal, Cascade(Exp(0), P_u=[90, 70], lowpass=(48, 5), transform=periodic))

    assert score == pytest.approx(expected, abs=1e-3)
    assert (score.samples, score.held_out, score.exact) == (16, True, True)
    assert "exact" in str(score)


@pytest.mark.long
def test_an_images_score_is_an_estimate_or_a_bound_and_says_which(photo):
    estimate = gt.score(photo, "cascade-photo")
    bound = gt.score(photo, "cascade-photo", method="variational")
    assert (estimate.exact, estimate.kind, bound.exact, bound.kind) == (False, "estimate", False, "bound")
    assert "estimate" in str(estimate)
    assert "an upper bound" in str(bound)
    assert 0 < bound - estimate < 0.02


def test_the_shipped_cascade_draws_the_tails_of_photographs_and_no_more():
    """Train400 has a kurtosis of 6 to 25 in the four finest levels."""
    tree = gt.Tree.quad(5, (40, 40))
    for level in tree.split(gt.models.get("cascade-photo").draw(tree, 3).c[0])[1:]:
        assert 5 < scipy.stats.kurtosis(level, axis=None, fisher=False) < 50


def test_coefficients_take_no_sigma_beside_their_own_noise():
    for door in gt.fit, gt.score:
        with pytest.raises(ValueError, match="carry their own noise"):
            door(gt.Coefficients(gt.Tree.binary(2), [1.0, 2.0, 0.0]), "cascade", sigma=1)


@pytest.mark.long
def test_a_score_says_when_it_used_the_signals_for_its_parameters():
    assert not gt.score(lines(Cascade(), 1), "cascade").held_out


def test_a_redundant_transform_gets_no_score():
    with pytest.raises(ValueError, match="is redundant"):
        gt.score(np.eye(32), Cascade(transform=gt.Steerable()))


@pytest.mark.long
def test_on_an_unseen_photograph_the_tree_beats_no_tree_which_beats_a_gaussian():
    train = [pywt.data.camera()[::4, ::4], pywt.data.aero()[::4, ::4]]
    starts = [{}, {"model": Cascade(mu=0), "fixed": "mu"}, GAUSSIAN]
    bits = [gt.score(pywt.data.ascent()[::4, ::4], gt.fit(train, tolerance=1e-4, **start).model) for start in starts]
    assert np.diff(bits).min() > 0.05


@pytest.mark.long
def test_the_shipped_model_denoises_in_any_unit(photo, rng):
    noisy = photo + 20 * rng.normal(size=photo.shape)
    result = gt.denoise(noisy, 20, model="cascade-photo")
    assert psnr(photo, result) > psnr(photo, noisy) + 5
    assert_allclose(gt.denoise(noisy * 1e-6, 20e-6, model="cascade-photo") * 1e6, result, atol=1e-3)
    with pytest.warns(gt.SubstitutionWarning, match="an unfitted cascade is used"):
        line = gt.denoise(noisy[60], 20, model="cascade-photo")
    assert psnr(photo[60], line) > psnr(photo[60], noisy[60]) + 2


def test_a_fitted_P_u_that_does_not_suit_the_tree_is_estimated_afresh(photo):
    fitted = Cascade(P_u=[np.eye(3)] * 5, contrast=[1.0] * 5)
    assert_array_equal(gt.denoise(photo[60], 20, model=fitted), gt.denoise(photo[60], 20, model=Cascade()))


def haar_details(signal, levels):
    """By level, coarsest first."""
    return pywt.wavedec(signal, "haar", level=levels)[1:]


def test_the_law_of_the_local_mean_is_pooled_over_signals_of_unlike_brightness(rng):
    signals = [level + 7 * rng.normal(size=length) for level, length in [(100, 64), (160, 256), (40, 128)]]
    means = np.concatenate([signal.reshape(-1, 32).mean(axis=1) for signal in signals])
    assert_allclose(gt.fit(signals, "wiener", transform=HAAR).model.lowpass, [means.mean(), means.std()], rtol=1e-6)


def test_the_levels_of_shallow_and_deep_trees_are_matched_from_the_finest(rng):
    trees = gt.Tree.binary(2), gt.Tree.binary(4)
    signals = [gt.Coefficients(tree, rng.normal(size=tree.size) * (1 + tree.level)) for tree in trees]
    shallow, deep = (y.bands for y in signals)
    pooled = [*deep[:2], *map(np.concatenate, zip(shallow, deep[2:], strict=True))]
    assert_allclose(gt.fit(signals, "wiener").model.contrast, [np.mean(band**2) for band in pooled], rtol=0.02)


@pytest.mark.parametrize(("sigma", "noise_variance"), [(0, 1 / 12), (0.4, 0.16), (0.1, 1 / 12)])
def test_the_greater_of_the_noise_and_the_rounding_is_taken_off_the_variance(sigma, noise_variance, rng):
    signal = np.rint(0.7 * rng.normal(size=4096))
    found = gt.fit(signal, "wiener", transform=HAAR, sigma=sigma).model.variance[-1]
    assert_allclose(found, np.mean(haar_details(signal, 5)[-1] ** 2) - noise_variance, rtol=0.01)


def test_a_sigma_of_none_is_estimated_in_the_signal(rng):
    signal = np.repeat(9 * rng.normal(size=64), 16) + rng.normal(size=1024)
    model = gt.fit(signal, "wiener", transform=HAAR).model
    assert gt.score(signal, model, sigma=None) == gt.score(signal, model, sigma=gt.estimate_sigma(signal))
    assert gt.score(signal, model, sigma=None) != gt.score(signal, model)


def test_coefficients_are_scored_in_their_own_unit_with_their_own_noise_and_no_padding(rng):
    values, inside = rng.normal(size=40), np.arange(40) < 30
    y = gt.Coefficients(gt.Tree.trivial(40), values, noise=0.25, inside=inside, unit=10.0)
    nats = -scipy.stats.norm(0, np.sqrt(70 + 0.25 * 10**2)).logpdf(10 * values[inside]).mean()
    assert gt.score(y, gt.models.Wiener(70.0)) == pytest.approx(nats / np.log(2), abs=1e-4)


def test_noise_counts_in_the_score_of_the_details_and_of_the_rest(rng):
    signals = [20 + 3 * rng.normal(size=length) for length in (64, 160)]
    model = gt.models.Wiener(5.0, lowpass=(19, 0.25), transform=HAAR)
    rest, *details = pywt.wavedec(np.concatenate(signals), "haar", level=5)
    nats = -scipy.stats.norm(19 * 32**0.5, np.sqrt(32 * 0.25**2 + 2**2)).logpdf(rest).sum()
    nats -= scipy.stats.norm(0, np.sqrt(5 + 2**2)).logpdf(np.concatenate(details)).sum()

    score = gt.score(signals, model, sigma=2)

    assert score == pytest.approx(nats / 224 / np.log(2), abs=1e-4)
    assert (score.signals, score.samples, score.held_out) == (2, 224, True)
    assert not gt.score(signals, gt.models.Wiener(5.0, transform=HAAR)).held_out


def test_draws_have_the_models_variances_and_local_mean_and_follow_the_seed():
    variances = [50.0, 20.0, 9.0, 4.0, 1.0]
    model = gt.models.Wiener(variances, lowpass=(30, 4), transform=HAAR)
    draws = gt.sample(model, 32 * 64, n=16, seed=3)
    means = draws.reshape(-1, 32).mean(axis=1)
    assert_allclose([means.mean(), means.std()], [30, 4], atol=0.4)
    assert_allclose([np.mean(level**2) for level in haar_details(draws, 5)], variances, rtol=0.15)
    assert abs(np.corrcoef(np.diff(draws[:2]))[0, 1]) < 0.2
    assert_array_equal(gt.sample(model, 32 * 64, seed=3), draws[0])
    assert not np.array_equal(gt.sample(model, 32 * 64, seed=4), draws[0])
    assert_array_equal(gt.sample(model, 64, transform=gt.CycleSpun(HAAR)), gt.sample(model, 64))
