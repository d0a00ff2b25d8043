"""The conditional cascade: its density against SciPy and quadrature, its draws against its density, and its fit."""

import functools
import json
import math
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree import models
from gsmtree.cli import main
from gsmtree.fitting import _run
from gsmtree.inference.conditional import _learner
from gsmtree.inference.conditional._likelihood import Examples, examples_of, log_densities, log_likelihood
from gsmtree.models import ConditionalCascade
from gsmtree.models.conditional import _contexts, _draws
from gsmtree.models.conditional._mixture import Mixture
from gsmtree.testing import ModelCheckError, check_model

STORED = Path(__file__).parents[1] / "data" / "conditional-v2.npz"
SMALL = ConditionalCascade(classes=2, width=16, layers=1)
POLE = 0.9


def arbitrary(shape, levels):
    """A model whose every parameter is away from its start, with coefficients in another unit than its own."""
    rng = np.random.default_rng(1)
    y = gt.Wavelet("haar", levels).forward(rng.normal(size=shape))
    start = SMALL.initialised(y.replace(unit=0.7).summary())
    return jax.tree.map(lambda a: a + np.float32(0.1) * rng.standard_normal(a.shape, np.float32), start), y


def autoregression(length, seed):
    return scipy.signal.lfilter([1], [1, -POLE], np.random.default_rng(seed).normal(size=length))


@pytest.fixture(scope="module")
def fit():
    return gt.fit([autoregression(8192, seed) for seed in range(3)], SMALL)


def test_a_mixture_has_the_density_of_scipys_multivariate_t(rng):
    logits, means, log_D, below = (rng.normal(size=shape) for shape in [(2, 1), (3, 2, 1), (3, 2, 1), (3, 2, 1)])
    nu, r = np.array([8.5, 40.0]), rng.normal(size=(1, 3))
    density = 0
    for k, weight in enumerate(scipy.special.softmax(logits[:, 0])):
        U = np.eye(3)
        U[np.tril_indices(3, -1)] = below[:, k, 0]
        root = np.exp(log_D[:, k]) * U
        density += weight * scipy.stats.multivariate_t(means[:, k, 0], np.linalg.inv(root.T @ root), nu[k]).pdf(r[0])
    found = jax.jit(Mixture.log_density)(Mixture(logits, means, log_D, below, nu), r)
    assert_allclose(found, [math.log(density)], atol=1e-4)


@pytest.mark.parametrize("shape", [(21, 38), (77,)])
@pytest.mark.parametrize("boundary", ["symmetric", "periodic", "interval"])
def test_the_models_pyramid_is_the_haar_wavelets(shape, boundary, rng):
    x = rng.normal(size=shape)
    y = gt.Wavelet("haar", 3, boundary=boundary).forward(x)
    assert_allclose(_contexts.signal_of(y, unit=2.0), x / 2, atol=1e-12)
    assert_allclose(_contexts.merge(*_contexts.split(x[:20])), x[:20], atol=1e-12)


@pytest.mark.parametrize("shape", [(16, 24), (96,)])
def test_a_context_holds_nothing_of_its_own_node_or_a_later_one(shape):
    model, y = arbitrary(shape, levels=2)
    before = Examples.joined(list(examples_of(model, y))).inputs
    for node in range(0, y.tree.size - 1, 7):
        values = y.values + (np.arange(y.tree.size) >= node)[:, None]
        after = Examples.joined(list(examples_of(model, y.replace(values=values)))).inputs
        assert_array_equal(after[: node + 1], before[: node + 1])
        assert np.any(after != before)


@pytest.mark.parametrize("grid", [(7, 60), (30, 2), (1, 1), (40,)])
def test_each_node_is_drawn_once_and_after_all_of_its_context(grid):
    level = _contexts.Level.of(np.zeros(grid), np.zeros((*grid, 1)))
    batches = _draws._batches(level.nodes, grid, filler=len(level.means))
    assert_array_equal(np.sort(batches[batches < len(level.means)]), level.nodes)
    turn = np.full(len(level.means) + 1, -1)
    turn[batches] = np.arange(len(batches))[:, None]
    earlier = level.nodes[:, None] + _contexts.neighbours(len(grid)).earlier @ level.strides
    assert (turn[earlier] < turn[level.nodes, None]).all()


def test_a_nodes_density_integrates_to_one_at_each_level():
    model, y = arbitrary((16,), levels=2)
    t = np.linspace(-6, 6, 81)
    for node in 2, 9:
        rows = []
        for value in np.sinh(t):
            moved = y.replace(values=np.where(np.arange(12)[:, None] == node, value * model.unit, y.values))
            rows.append(Examples(*(array[[node]] for array in Examples.joined(list(examples_of(model, moved))))))
        density = np.exp(jax.jit(log_densities)(model.network, Examples.joined(rows)))
        assert np.trapezoid(density * np.cosh(t), t) == pytest.approx(1, abs=1e-4)


@pytest.mark.long
def test_the_likelihood_of_two_nodes_integrates_to_one():
    model, y = arbitrary((4,), levels=1)
    t = np.linspace(-4, 4, 29)
    density = [[math.exp(log_likelihood(model, y.replace(values=[a, b]))) for a in np.sinh(t)] for b in np.sinh(t)]
    weights = np.cosh(t) * (t[1] - t[0])
    assert weights @ density @ weights == pytest.approx(1, abs=0.005)


@pytest.mark.long
@pytest.mark.parametrize("name", [name for name in models.available() if not models.get(name).denoises])
def test_it_passes_check_model(name):
    assert check_model(name) == ["normalisation", "sampler", "gradients", "storage"]


@pytest.mark.long
def test_check_model_finds_a_sampler_that_is_a_fifth_too_wide(monkeypatch):
    drawn = _draws.Variates.drawn
    monkeypatch.setattr(_draws.Variates, "drawn", lambda *args: (v := drawn(*args))._replace(normal=1.2 * v.normal))
    with pytest.raises(ModelCheckError) as caught:
        check_model("conditional")
    assert list(caught.value.faults) == ["sampler"]


@pytest.mark.long
def test_a_fit_reaches_the_entropy_of_an_autoregression_and_draws_its_like(fit):
    assert fit.converged
    assert (np.diff(fit.history) >= 0).all()
    assert "held-out parts" in fit.summary()

    x = autoregression(2**15, seed=9)
    true_bits = -scipy.stats.norm.logpdf(x[1:] - POLE * x[:-1]).mean() / math.log(2)
    score = gt.score(x, fit.model)
    assert (score.kind, score.held_out) == ("exact", True)
    assert 0 < score - true_bits < 0.02

    draw = gt.sample(fit.model, 2**15)
    innovations = draw[1:] - POLE * draw[:-1]
    assert innovations.std() == pytest.approx(1, abs=0.04)
    assert abs(np.corrcoef(innovations[1:], innovations[:-1])[0, 1]) < 0.04
    assert gt.goodness_of_fit(gt.sample(fit.model, 2048, seed=1), fit.model, replicates=19).ok


@pytest.mark.long
def test_a_fit_does_not_depend_on_the_unit(fit):
    scaled = gt.fit([1e-20 * autoregression(8192, seed) for seed in range(3)], SMALL)
    assert_allclose(scaled.history + math.log(1e-20), fit.history, atol=1e-4)
    assert_allclose(gt.sample(scaled.model, 256) * 1e20, gt.sample(fit.model, 256), atol=0.01)


@pytest.mark.long
def test_a_fit_to_a_sample_of_streamed_files_resumes_to_the_same_result(tmp_path, monkeypatch):
    for seed in range(4):
        np.save(tmp_path / f"{seed}.npy", autoregression(4096, seed))
    monkeypatch.setattr(_learner, "_SAMPLE_SIZE", 6000)
    monkeypatch.setattr(_learner, "_FEWEST_CROPS", 3)
    monkeypatch.setattr(_run, "_CHECKPOINT_SECONDS", 0)
    run = functools.partial(gt.fit, sorted(tmp_path.glob("*.npy")), SMALL, transform=gt.Wavelet("haar", 2))
    unbroken, write, cuts = run(), _run.Checkpoint.write, []

    def write_and_stop(self, state):
        write(self, state)
        if (state.passes, state.done) in [(0, 1), (2, 0), (3, 1)]:
            cuts.append(state.passes)
            raise KeyboardInterrupt

    monkeypatch.setattr(_run.Checkpoint, "write", write_and_stop)
    for _ in range(3):
        with pytest.raises(KeyboardInterrupt):
            run(checkpoint=tmp_path / "state")
    resumed = run(checkpoint=tmp_path / "state")
    assert cuts == [0, 2, 3]
    assert eqx.tree_equal(resumed.model, unbroken.model)
    assert_array_equal(resumed.history, unbroken.history)


@pytest.mark.long
def test_a_fit_goes_on_from_a_fitted_model_and_holds_what_is_fixed(fit):
    other = 3 * np.random.default_rng(0).laplace(size=8192)
    with pytest.warns(gt.ConvergenceWarning, match="raise max_passes"):
        refit = gt.fit(other, fit.model, fixed="network.A", max_passes=4)
    before, after = fit.model.parameters(), refit.model.parameters()
    changed = {name for name in before if not np.array_equal(before[name], after[name])}
    assert changed == {"network.biases", "network.C", "network.c", "network.tails", "network.log_spread"}
    assert gt.score(other, refit.model) < gt.score(other, fit.model) - 0.1


@pytest.mark.long
def test_a_fit_warns_if_its_draws_are_far_from_its_signals():
    with pytest.warns(UserWarning, match="times the signals' variance.*periodic"):
        gt.fit(np.sin(np.arange(4096) / 9), SMALL, transform=gt.Wavelet("haar", 4), tolerance=0.1)


def test_exactly_flat_parts_earn_no_code_shorter_than_their_rounding_allows():
    assert gt.score(np.full((64, 64), 90), "conditional-photo") > -1


def test_signals_in_units_that_would_overflow_are_refused():
    with pytest.raises(ValueError, match="units that the model was fitted in"):
        gt.score(1e20 * autoregression(512, seed=0), gt.load(STORED))


@pytest.mark.long
def test_the_command_line_fits_scores_and_draws(tmp_path, capsys):
    signal, model, draw = (str(tmp_path / name) for name in ("x.npy", "model.npz", "draw.npy"))
    np.save(signal, autoregression(16_384, seed=0).round())
    gt.save(SMALL, tmp_path / "start.npz")
    main(["fit", signal, "-o", model, "--model", str(tmp_path / "start.npz"), "--no-check"])
    main(["sample", model, "-o", draw, "--shape", "1000"])
    assert 1.5 < np.load(draw).std() < 3.5
    capsys.readouterr()
    main(["score", model, signal, "--json"])
    assert json.loads(capsys.readouterr().out)["kind"] == "exact"


def test_a_stored_model_gives_the_score_that_it_gave_when_it_was_saved():
    assert gt.score(autoregression(512, seed=9), gt.load(STORED)) == pytest.approx(2.10227, abs=1e-4)


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [("width", 10**6, "limit of 1024"), ("width", 17, "must be a float32 array of shape"), ("network", None, "both")],
)
def test_a_file_with_wrong_sizes_is_refused(field, value, cause, tmp_path):
    with np.load(STORED) as stored:
        arrays = dict(stored)
    header = json.loads(arrays.pop("header").item())
    header["model"]["fields"][field] = value
    np.savez(tmp_path / "bad.npz", header=json.dumps(header), **arrays)
    with pytest.raises(ValueError, match=cause):
        gt.load(tmp_path / "bad.npz")


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda model, x: gt.denoise(x, 1.0, model=model), "use 'block-tree'"),
        (lambda model, x: gt.infer(x, 1.0, model=model, solver="newton"), "use 'block-tree'"),
        (lambda model, x: gt.fit(x, model, sigma=1.0), "sigma must be 0.*'cascade'"),
        (lambda model, x: gt.score(x, model, sigma=None), "sigma must be 0.*'cascade'"),
        (lambda model, x: gt.goodness_of_fit(x, model, sigma=1.0), "sigma must be 0.*'cascade'"),
        (lambda model, x: gt.fit(x, model, transform="db2"), "Haar.*'cascade'"),
        (lambda model, x: gt.sample(model, 64, transform="db2"), "Haar.*'cascade'"),
        (lambda model, x: gt.fit(gt.Wavelet("haar").forward(x), model), "got Coefficients.*'cascade'"),
        (lambda model, x: gt.score(gt.Wavelet("haar").forward(x), model), "got Coefficients.*'cascade'"),
        (lambda model, x: gt.sample(model, (64, 64)), "fitted to 1-D signals.*'cascade'"),
        (lambda model, x: gt.fit(x[:100], SMALL), "at least 250 nodes.*'cascade'"),
        (lambda model, x: gt.sample("conditional", 64), "must be fitted.*'conditional-photo'"),
    ],
)
def test_a_call_that_it_cannot_serve_is_refused_with_a_model_that_can(call, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        call(gt.load(STORED), autoregression(512, seed=0))
