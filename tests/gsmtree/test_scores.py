"""Scores against known entropies and dense densities, the model of the rest, and the errors of scores."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.fft
import scipy.stats
from numpy.testing import assert_allclose

import gsmtree as gt
from gsmtree.models import Cascade, Lowpass, Wiener
from gsmtree.studies import Outcome

HAAR = gt.Wavelet("haar", 3, boundary="periodic")
LAW = Lowpass(10, 4, frequencies=[0.01, 0.04], amplitudes=[9, 2])


def walks(rng, count, steps=1024):
    return list(rng.normal(size=(count, steps)).cumsum(axis=1))


@pytest.fixture(scope="module")
def model_of_walks():
    return gt.fit(walks(np.random.default_rng(1), 64), "wiener").model


@pytest.mark.parametrize("steps", [1024, 1500])
def test_random_walks_score_near_their_entropy(steps, model_of_walks, rng):
    entropy = np.log2(2 * np.pi * np.e) / 2
    assert entropy < gt.score(walks(rng, 32, steps), model_of_walks) < 2.2


def test_a_periodic_wavelet_stays_periodic_and_a_biorthogonal_one_warns(model_of_walks, rng):
    signals = walks(rng, 8)
    assert gt.score(signals, model_of_walks, transform=gt.Wavelet("sym4", 8, boundary="periodic")) > 2.5
    with pytest.warns(UserWarning, match="is scored as periodic"):
        gt.score(signals, model_of_walks, transform="bior2.2")


def test_a_fit_maximises_the_score_of_a_signal_with_a_trend(rng):
    signal = 0.5 * np.arange(1000) + rng.normal(size=1000)
    model = gt.fit(signal, "wiener").model
    assert_allclose(model.variance[-3:], 1, rtol=0.3)  # a jump or a kink at an end would add to these
    for factor in 0.9, 1.1:
        assert gt.score(signal, model.replace(variance=factor * np.array(model.variance))) > gt.score(signal, model)


def test_a_fit_says_when_it_leaves_out_much(rng):
    with pytest.warns(UserWarning, match="only 50% of the samples"):
        gt.fit(rng.normal(size=255), "wiener", transform=gt.Wavelet("db2", 7))


def test_all_models_of_wavelets_have_one_default_basis():
    assert {gt.models.get(name).default_basis for name in ("wiener", "laplace-mmse", "hmt", "cascade")} == {"sym4"}


def test_the_score_with_a_spectrum_is_its_dense_density(rng):
    signal = 10 + 3 * rng.normal(size=32)
    rest = signal.reshape(4, 8).sum(axis=1) / 8**0.5
    variances = np.array([4 * 8 * 4**2 - 81 - 81 - 4, 81, 81, 4]) + 0.5**2  # at 0, 1/64, 2/64 and 3/64 cycles a sample
    cosines = scipy.fft.dct(np.eye(4), norm="ortho", axis=0) @ (rest - 10 * 8**0.5)
    nats = -scipy.stats.t(8, scale=np.sqrt(variances * 6 / 8)).logpdf(cosines).sum()
    nats += (28 * np.log(2 * np.pi * 5.25) + (signal @ signal - rest @ rest) / 5.25) / 2

    score = gt.score(signal, Wiener(5.0, lowpass=LAW, transform=HAAR), sigma=0.5)

    assert score == pytest.approx(nats / 32 / np.log(2), abs=1e-4)


def test_a_rest_of_zero_does_not_collapse_the_score():
    signals = gt.sample(Wiener(1.0), 512, n=8, transform=HAAR)
    model = gt.fit(list(signals[:4]), "wiener", transform=HAAR).model
    assert model.lowpass[1] < 1e-6
    for lowpass in model.lowpass, tuple(model.lowpass):
        bits = [gt.score(list(signals[4:] + shift), model.fitted_on(HAAR, lowpass)) for shift in (0, 0.001)]
        assert bits[1] == pytest.approx(bits[0], abs=0.01)


def test_one_signal_leaves_room_for_anothers_mean(rng):
    model = gt.fit(rng.normal(size=1024), "wiener").model
    assert gt.score(100 + rng.normal(size=1024), model) < 2.3


def test_draws_have_the_coarse_structure_of_the_data(model_of_walks):
    def coarse_variances(signals):
        means = np.reshape(signals, (-1, 4, 256)).mean(axis=2)
        return [means.var(), means.mean(axis=1).var(), np.diff(means).var()]

    data = walks(np.random.default_rng(1), 64)
    assert_allclose(coarse_variances(gt.sample(model_of_walks, 1024, n=400)), coarse_variances(data), rtol=0.25)


def test_a_fit_recovers_the_spectrum_of_images_less_their_noise(rng):
    draws = gt.sample(Wiener(1.0, lowpass=Lowpass(50, 6, [0, 0.03], [80, 10])), (128, 96), n=40, transform=HAAR)
    found = gt.fit(draws + 8 * rng.normal(size=draws.shape), "wiener", transform=HAAR, sigma=8).model.lowpass
    assert_allclose(found, [50, 6], rtol=0.15)
    assert_allclose([found.amplitudes[1], found.amplitudes[-2]], [80, 10], rtol=0.2)


def test_the_spectrum_is_stored_and_is_still_a_pair(tmp_path):
    gt.save(Cascade(lowpass=LAW), tmp_path / "model.npz")
    for path in tmp_path / "model.npz", Path(__file__).parents[1] / "data" / "model-v2.npz":
        assert gt.load(path).lowpass.amplitudes == (9, 2)
        assert gt.load(path).lowpass == LAW == (10, 4)
    assert pickle.loads(pickle.dumps(LAW)).frequencies == (0.01, 0.04)
    assert Lowpass(10, 4, [0.01], [9]) != LAW


@pytest.mark.parametrize(
    ("frequencies", "amplitudes", "message"),
    [([], [], "1 to 256"), ([0.1], [1, 2], "got 2 for 1"), ([0.2, 0.1], [1, 1], "must rise"), ([0], [-1], "amplitude")],
)
def test_a_bad_spectrum_is_refused(frequencies, amplitudes, message):
    with pytest.raises(ValueError, match=message):
        Lowpass(0, 1, frequencies, amplitudes)


def test_the_error_of_a_score_is_the_jackknifes(rng):
    signals = [rng.uniform(1, 3) * rng.normal(size=64 * rng.integers(1, 4)) for _ in range(30)]
    model = Wiener(4.0, lowpass=(0, 1), transform=HAAR)
    each = [gt.score(signal, model) for signal in signals]
    samples = np.array([score.samples for score in each])
    bits = np.array(each) * samples
    left_out = (bits.sum() - bits) / (samples.sum() - samples)

    assert gt.score(signals, model).stderr == pytest.approx(np.sqrt(29 * left_out.var()), rel=0.05)
    assert each[0].stderr is None


def test_an_unknown_method_is_refused_before_any_file_is_read():
    with pytest.raises(ValueError, match="method must be"):
        gt.score("no such folder", "wiener", method="grid")


@pytest.mark.long
def test_the_method_decides_the_kind(rng):
    signal = rng.laplace(size=256)
    methods = None, "variational", "ep"
    exact, bound, estimate = (gt.score(signal, "cascade", transform=HAAR, method=name) for name in methods)
    assert (exact.kind, exact.exact, bound.kind, bound.exact) == ("exact", True, "bound", False)
    assert exact < bound < exact + 0.1
    assert (estimate.kind, estimate.exact) == ("estimate", False)
    assert estimate == pytest.approx(exact, abs=0.003)


def test_differences_are_paired(rng):
    psnr = 30 + 5 * rng.normal(size=(12, 1)) + [0, 1, 2] + 0.1 * rng.normal(size=(12, 3))
    rows = [
        Outcome(name, f"image {i}", 25.0, psnr[i, k], 0.5, None if name == "a" else psnr[i, k] / 7, "exact", 0.1)
        for i in range(12)
        for k, name in enumerate("abc")
    ]
    comparison = gt.Comparison(rows)
    found = {(one.model, one.baseline, one.measure): one for one in comparison.differences()}

    gain = found["c", "a", "psnr"]
    assert gain.mean / gain.stderr == pytest.approx(scipy.stats.ttest_rel(psnr[:, 2], psnr[:, 0]).statistic)
    assert [key for key in found if "bits" in key] == [("c", "b", "bits")]
    header, *_, last = comparison.table().splitlines()
    assert "PSNR - a" in header
    assert "bits - b" in header
    assert f"{gain.mean:+.2f} +/- {gain.stderr:.2f}" in last
    assert "+/-" not in comparison.table(each=True) + gt.Comparison(rows[:3]).table()


@pytest.mark.parametrize(
    ("call", "options", "hint"),
    [
        (gt.score, {"model": "cascade", "method": "newton"}, "pass method='laplace'"),
        (gt.fit, {"model": "hmt", "method": "sum-product"}, "pass method='em'"),
        (gt.infer, {"solver": "laplace"}, "pass solver='newton'"),
        (gt.score, {"model": "prior.npz"}, r"gt.load\('prior.npz'\)"),
        (gt.infer, {"model": Path("prior.npz")}, r"gt.load\('prior.npz'\)"),
        (gt.infer, {"noise": "noise.npz"}, r"gt.load\('noise.npz'\)"),
    ],
)
def test_a_word_that_belongs_elsewhere_is_refused_with_the_right_one(rng, call, options, hint):
    with pytest.raises((ValueError, TypeError), match=hint):
        call(rng.normal(size=64), **options)
