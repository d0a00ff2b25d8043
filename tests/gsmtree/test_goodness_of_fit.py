"""`goodness_of_fit`: its statistics, its rate of false alarms, what it finds, and the commands that print it."""

import json
from pathlib import Path

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose
from scipy import stats

import gsmtree as gt
from gsmtree import models
from gsmtree.cli import main
from gsmtree.studies._goodness_of_fit import _bands
from tests.plug_ins.house_priors import Counts, Logistic, Seen

HAAR = gt.Wavelet("haar", levels=3, boundary="periodic")
HMT = models.HiddenMarkovTree(variances=[0.1, 9.0], transitions=[[0.9, 0.1], [0.2, 0.8]], root=[0.5, 0.5])


def check(signals, model, **options):
    return gt.goodness_of_fit(signals, model, **{"transform": HAAR, "replicates": 19, **options})


def test_the_datas_statistics_match_scipy_on_pywavelets_subbands(rng):
    image = 1e3 * rng.standard_t(4, size=(32, 48))
    _, _, parents, children = map(np.array, pywt.wavedec2(image, "haar", level=3))
    sizes = abs(children)
    before = np.concatenate([sizes[:, :-1], sizes[:, :, :-1]], axis=None)
    after = np.concatenate([sizes[:, 1:], sizes[:, :, 1:]], axis=None)
    expected = {
        "variance": np.mean(children**2),
        "kurtosis": np.mean(children**4) / np.mean(children**2) ** 2,
        "parent": stats.spearmanr(sizes.ravel(), abs(parents).repeat(2, 1).repeat(2, 2).ravel())[0],
        "neighbour": stats.spearmanr(before, after)[0],
    }
    found = {row.statistic: row.data for row in check(image, HMT).rows if row.level == 2}
    assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("replicates", [19, 39])
def test_just_one_in_twenty_of_any_collections_falls_outside_the_bands_of_the_others(rng, replicates):
    """So if the data are exchangeable with their replicates, they fail one time in twenty."""
    collections = rng.lognormal(size=(replicates + 1, 4, 5)) / 100
    failures = 0
    for k, data in enumerate(collections):
        low, high, p_value = _bands(data, np.delete(collections, k, axis=0))
        misses = bool(np.any((data < low) | (data > high)))
        assert misses == (p_value <= 0.05)
        failures += misses
    assert failures == len(collections) // 20


def test_it_names_the_one_level_that_is_wrong_and_by_how_much():
    signal = gt.sample(models.Wiener([16.0, 4.0, 1.0]), 2**14, transform=HAAR)
    result = check(signal, models.Wiener([16.0, 12.0, 1.0]), replicates=39)
    assert [(row.statistic, row.level) for row in result.misses] == [("variance", 1)]
    assert_allclose(result.ratios("variance"), [1, 3, 1], rtol=0.1)
    assert not result.ok
    assert f"the variance at level 1 is {result.ratios('variance')[1]:.3g} times" in str(result)

    panel = gt.plots.goodness_of_fit(result).axes[0]
    assert [label.get_color() for label in panel.texts] == ["grey", "C3", "grey"]


def test_a_huge_ratio_is_named_even_if_the_band_hides_it(rng):
    wild = models.Cascade(models.Exp(3.0), mu=0.999, P_u=1e6)
    result = check(rng.normal(size=8), wild)
    assert result.ok
    assert "too wide to tell:\n  the variance at level" in str(result)


def test_the_noise_is_given_to_the_replicates_of_signals_of_mixed_sizes(rng):
    clean = [gt.sample(HMT, size, seed=size, transform=HAAR) for size in (3000, 1111, 517)]
    noisy = [signal + 2 * rng.normal(size=signal.shape) for signal in clean]
    assert_allclose(check(noisy, HMT, sigma=2).ratios("variance"), 1, atol=0.2)
    assert (check(noisy, HMT).ratios("variance") < 0.7).all()


def test_coefficients_are_replicated_with_their_own_noise_and_unit(rng):
    tree = gt.Tree.binary(11)
    _, c = HMT.draw(tree, d=2, seed=1)
    R = np.array([[4.0, 1.0], [1.0, 9.0]])
    noisy = c + rng.multivariate_normal([0, 0], R, tree.size)
    y = gt.Coefficients(tree, noisy / 50, R / 50**2, unit=50)
    assert check([y], HMT, transform=None).ratios("variance")[-1] == pytest.approx(1, abs=0.15)


def test_a_users_own_models_are_checked():
    _, counts = Counts(rate=20.0, mu=0.5).draw(gt.Tree.binary(11))
    y = gt.Coefficients(gt.Tree.binary(11), counts)
    assert check([y], Counts(rate=2.0, mu=0.5), transform=None).ratios("variance")[-1] < 0.03

    signal = gt.sample(Logistic(2.0), 4096, transform=HAAR)
    assert_allclose(check(signal, Logistic(1.0)).ratios("variance"), 1 / 4, rtol=0.2)


def test_notes_say_when_the_draws_are_not_the_models_best(rng):
    line = rng.normal(size=64)
    assert check(line, models.Wiener(1.0)).notes == ()
    assert "leaves variance unset" in str(check(line, models.Wiener()))
    assert "is redundant" in str(check(line, models.Wiener(1.0), transform="steerable"))
    assert "64 levels were pooled" in str(check([gt.Coefficients(gt.Tree.chain(64), line)], HMT, transform=None))


def test_the_cut_at_the_end_of_the_whole_trees_is_blamed_on_neither_the_model_nor_its_own_draws():
    wavelet = gt.Wavelet("sym4", levels=4)
    steep = models.Wiener([1e6, 1e3, 1.0, 1e-3], transform=wavelet)
    whole_trees = gt.sample(steep, 96, n=8)
    longer = [np.append(signal, np.zeros(9)) for signal in whole_trees]
    assert_allclose(check(longer, steep, transform=None).ratios("variance"), 1, atol=0.4)

    cut_out = check(list(gt.sample(steep, 105, n=8)), steep, transform=None)
    assert cut_out.ratios("variance")[-1] < 0.5  # so the cut matters here
    assert cut_out.ok


def test_a_large_signal_is_checked_on_its_middle(monkeypatch):
    monkeypatch.setattr("gsmtree.studies._replicates._MOST_SAMPLES", 4000)
    monkeypatch.setattr("gsmtree.studies._replicates._SHORTEST_CROP", {1: 1024})
    monkeypatch.setattr("gsmtree.studies._replicates._MARGIN", {1: 64})
    result = check(gt.sample(HMT, 50_000, transform=HAAR), HMT)
    assert result.coefficients < 4000
    assert "a part of the collection" in str(result)
    assert_allclose(result.ratios("variance"), 1, atol=0.3)


@pytest.mark.parametrize(
    ("signal", "model", "options", "error", "cause"),
    [
        (np.ones(64), "wiener", {}, ValueError, "signals must vary"),
        (np.arange(64.0), "wiener", {"replicates": 5}, ValueError, "replicates must"),
        (np.arange(64.0), "wiener", {"sigma": -1}, ValueError, "sigma must"),
        (np.arange(64.0), "sure", {}, TypeError, "must have a density"),
        (np.arange(64.0), Seen(), {}, TypeError, "draw_given"),
    ],
)
def test_bad_input_is_refused_by_name(signal, model, options, error, cause):
    with pytest.raises(error, match=cause):
        check(signal, model, **options)


@pytest.mark.long
def test_fit_ends_with_its_summary_and_the_check_and_score_gives_it_on_request(tmp_path, monkeypatch, capsys, rng):
    monkeypatch.chdir(tmp_path)
    np.save("line.npy", rng.standard_t(3, size=1024))
    assert main(["fit", "line.npy", "-o", "m.npz", "--model", "wiener", "--no-stderr"]) == 0
    fit = gt.fit("line.npy", "wiener")
    expected = gt.goodness_of_fit("line.npy", fit.model)
    assert capsys.readouterr().out == f"{fit.summary(stderr=False)}\n\n{expected}\n"

    assert main(["score", "m.npz", "line.npy", "--plot", "check.svg", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)["check"]
    assert printed["ok"] is False
    assert [row["ratio"] for row in printed["rows"]] == [row.ratio for row in expected.rows]
    assert Path("check.svg").exists()


def test_a_fit_that_cannot_be_drawn_from_is_still_saved(tmp_path, monkeypatch, capsys, rng):
    def refuse(*_):
        raise TypeError("no draws")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(models.Wiener, "draw_coefficients", refuse)
    np.save("line.npy", rng.normal(size=1024))
    assert main(["fit", "line.npy", "-o", "m.npz", "--model", "wiener", "--no-stderr"]) == 0
    assert "not checked against its draws: no draws" in capsys.readouterr().err
    assert isinstance(gt.load("m.npz"), models.Wiener)


@pytest.mark.long
def test_a_true_model_passes_about_19_times_in_20(rng):
    passes = 0
    for seed in range(100):
        noisy = gt.sample(HMT, 300, seed=1000 + seed, transform=HAAR) + rng.normal(size=300)
        passes += check(noisy, HMT, sigma=1, seed=seed).ok
    assert 88 <= passes < 100  # a binomial count falls outside 1 time in 130


@pytest.mark.long
def test_a_pointwise_prior_fitted_to_a_cascades_draws_fails_on_the_correlations():
    images = gt.sample(models.Cascade(models.Exp(0.6), mu=0.9), (64, 64), n=4, transform=HAAR)
    result = check(images, gt.fit(images, "laplace-mmse", transform=HAAR).model)
    assert {("parent", 2), ("neighbour", 2)} <= {(row.statistic, row.level) for row in result.misses}
