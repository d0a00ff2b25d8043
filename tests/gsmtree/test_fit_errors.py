"""A fit's standard errors, against formulas and true refits; and its summary."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree.fitting._table import parameter_lines
from gsmtree.fitting._tree_blocks import block_of, block_of_each_node
from gsmtree.inference.em import _over_relaxed
from gsmtree.inference.em._errors import _symmetrised
from gsmtree.inference.em._histograms import HistogramLearner
from gsmtree.models import BlockTree, Cascade, Exp, HiddenMarkovTree, Laplace, MixtureTree, Wiener
from tests.released.plug_ins import TwoStates

HAAR = gt.Wavelet("haar", 2, boundary="periodic")
MARKOV = HiddenMarkovTree(variances=[1.0, 20.0], transitions=[[0.9, 0.1], [0.3, 0.7]], root=[0.5, 0.5])
MIXTURE = MixtureTree([Wiener(1.0), Laplace(0.2)], MARKOV.transitions, MARKOV.root)


def lines(model, n, length=1024):
    return list(gt.sample(model, length, n=n, transform=HAAR).astype(float))


def jackknife(signals, fit_to):
    """Each parameter's error, from a true refit without each signal."""
    refits = [fit_to(signals[:k] + signals[k + 1 :]).model.parameters() for k in range(len(signals))]
    return jax.tree.map(lambda *values: np.sqrt(len(signals) - 1) * np.std(values, axis=0), *refits)


@pytest.fixture(scope="module")
def markov_fit():
    return gt.fit(lines(MARKOV, 8), MARKOV, transform=HAAR)


def test_a_variance_has_the_error_of_a_mean_of_squares_over_the_signals(rng):
    signals = rng.normal(size=(12, 256)) * rng.uniform(1, 2, (12, 1))  # unlike, so the model is wrong
    fit = gt.fit(list(signals), Wiener(), transform=HAAR)
    mean_squares = np.array([np.mean(level**2, axis=1) for level in pywt.wavedec(signals, "haar", level=2)[1:]])
    assert_allclose(fit.stderr["variance"][:, 0], mean_squares.std(axis=1, ddof=1) / np.sqrt(12), rtol=0.02)
    assert "from 12 signals" in fit.summary()


def test_one_records_errors_count_its_slow_changes(rng):
    white = rng.normal(size=2**14)
    steady = gt.fit(white, Wiener(), transform=HAAR)
    textbook = np.sqrt(2 / np.array([2**12, 2**13]))
    assert_allclose(steady.stderr["variance"][:, 0], textbook, rtol=0.35)  # twice the error of 20 groups
    assert "groups of neighbouring trees" in steady.summary()

    drifting = gt.fit(white * np.repeat(rng.lognormal(0, 0.5, 32), 512), Wiener(), transform=HAAR)
    assert (drifting.stderr["variance"] / drifting.model.variance > 4 * textbook[:, None]).all()


def test_one_tree_has_no_errors_and_says_why(rng):
    fit = gt.fit(rng.normal(size=4), Wiener(), transform=HAAR)
    assert not fit.has_stderr
    assert "it had one tree" in fit.summary()
    with pytest.raises(ValueError, match="needs at least two"):
        _ = fit.stderr


@pytest.mark.parametrize(
    ("shape", "transform"),
    [((1000,), gt.Wavelet("sym4", 3)), ((70, 131), gt.Wavelet("sym4", 2)), ((64, 96), gt.Blocks())],
)
def test_blocks_share_out_whole_trees(shape, transform, rng):
    y = transform.forward(rng.normal(size=shape), 0.0)
    block = block_of_each_node(y, 6)
    assert block.max() >= 3
    for k in range(block.max() + 1):
        part = block_of(y, block == k)
        has_parent = part.tree.parent >= 0
        parents = y.tree.parent[block == k]
        assert_array_equal(has_parent, parents >= 0)
        assert_array_equal(np.flatnonzero(block == k)[part.tree.parent[has_parent]], parents[has_parent])
        assert_array_equal(part.values, y.values[block == k])


def test_a_hessians_noisy_row_is_mended_from_its_column(rng):
    root = rng.normal(size=(9, 9))
    H = root @ root.T
    measured = H + 1e-3 * rng.normal(size=H.shape)
    measured[0, 1:] += rng.normal(size=8)
    assert_allclose(_symmetrised(measured), H, atol=0.01)


def test_the_table_rounds_each_value_by_its_error():
    parameters = {"mu": 0.81234, "a": 2.0, "b": 3.0, "big": 1.2345e12, "v": np.array([[1234.5, 0.5]])}
    errors = {"mu": 0.0123, "a": 0.0, "b": np.inf, "big": 2.1e10, "v": np.array([[56.0, np.nan]])}
    assert [" ".join(line.split()) for line in parameter_lines(parameters, errors)] == [
        "mu 0.812 +- 0.012",
        "a 2 (fixed)",
        "b 3 +- ?",
        "big 1.234e+12 +- 2.1e+10",
        "v[0] 1234 +- 56 0.5",
    ]


def test_a_summary_gives_the_score_and_owns_up_to_an_early_stop(rng):
    with pytest.warns(gt.ConvergenceWarning):
        fit = gt.fit(list(rng.normal(size=(6, 1024))), Wiener(), transform=HAAR, max_passes=2)
    facts = dict(line.split(maxsplit=1) for line in fit.summary().split("\n\n")[0].splitlines())
    assert float(facts["Score"].split()[0]) == pytest.approx(np.log2(2 * np.pi * np.e) / 2, abs=0.05)
    assert facts["Passes"] == "2, stopped unconverged"
    assert "did not converge" in fit.summary()
    assert "+-" not in fit.summary(stderr=False)


def test_a_learner_may_work_out_its_own_errors(rng):
    class Counting(HistogramLearner):
        def standard_errors(self, point, passes):
            counts = [sums["totals"][:, 0].sum() for sums in (*passes.by_signal(point), passes.on_pilot(point, ""))]
            return {"variance": (passes.signals, passes.nodes, counts)}

    fit = gt.fit(list(rng.normal(size=(2, 64))), Wiener(), transform=HAAR)
    learner = Counting(fit._run.learner.start, fit._run.learner.free, fit._run.learner.unit)
    fit = dataclasses.replace(fit, _run=dataclasses.replace(fit._run, learner=learner))
    assert fit.stderr == {"variance": (2, 96, [48, 48, 96])}


@pytest.mark.long
@pytest.mark.parametrize(
    ("truth", "start", "fixed"),
    [
        (MARKOV, MARKOV, ()),
        (MARKOV, TwoStates(), ()),
        (MIXTURE, MIXTURE, ["state0", "transitions"]),
        (Cascade(Exp(0.8), 0.7), Cascade(Exp(0.8), 0.7), "correlation"),
    ],
    ids=["hidden Markov", "plug-in", "mixture", "cascade"],
)
def test_one_newton_step_gives_the_jackknife_of_true_refits(truth, start, fixed):
    signals = lines(truth, 6, 4096)
    options = {"transform": HAAR, "fixed": fixed, "tolerance": 1e-9, "max_passes": 300}
    fit = gt.fit(signals, start, **options)
    refitted = jackknife(signals, functools.partial(gt.fit, model=fit.model, **options))
    for name, errors in fit.stderr.items():
        assert_allclose(errors, refitted[name], rtol=0.15, atol=1e-9, err_msg=name)


@pytest.mark.long
def test_what_the_data_cannot_tell_is_undetermined_and_spoils_nothing_else(rng):
    signals = list(rng.normal(size=(12, 1024)))
    fit = gt.fit(signals, Cascade(Exp(0)), transform=HAAR, fixed="h")  # with a constant h, x has no effect
    assert fit.stderr["mu"] == np.inf
    assert fit.stderr["h.a"] == 0
    gaussian = gt.fit(signals, Wiener(), transform=HAAR)
    assert_allclose(np.ravel(fit.stderr["P_u"]), np.ravel(gaussian.stderr["variance"]), rtol=0.03)
    assert "+- ?" in fit.summary()


@pytest.mark.long
def test_a_sample_of_a_large_collection_serves_for_the_curvature(markov_fit, monkeypatch):
    from_all = markov_fit.stderr
    monkeypatch.setattr("gsmtree.fitting._groups._SAMPLE_NODES", 2500)
    monkeypatch.setattr("gsmtree.fitting._groups._SAMPLE_BLOCKS", 64)
    from_sample = dataclasses.replace(markov_fit).stderr
    assert (from_sample["variances"] != from_all["variances"]).all()
    assert_allclose(from_sample["variances"], from_all["variances"], rtol=0.3)


@pytest.mark.long
def test_the_errors_of_a_very_large_model_are_called_lower_bounds(markov_fit, monkeypatch):
    full = markov_fit.stderr["variances"]
    monkeypatch.setattr(_over_relaxed, "_MOST_DIFFERENCES", 5)
    with pytest.warns(UserWarning, match="lower bounds"):
        least = dataclasses.replace(markov_fit).stderr["variances"]
    assert 0.2 < np.median(least / full) < 1


@pytest.mark.long
def test_a_block_tree_has_errors_from_one_image():
    fit = gt.fit(pywt.data.camera()[:256, :256], BlockTree(classes=2, parent_states=2, root_states=2))
    assert "lower bounds" in " ".join(fit.summary().split())
    with pytest.warns(UserWarning, match="lower bounds"):
        errors = fit.stderr
    relative = (errors["covariances"] / fit.model.covariances).diagonal(0, 1, 2)
    assert 0.01 < np.median(relative) < 0.5
    assert not errors["scales"].any()
