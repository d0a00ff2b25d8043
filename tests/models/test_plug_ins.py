"""What a user's own model gets for free, and what `check_model` says of it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.integrate
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal

import gsmtree as gt
from gsmtree import inference, models
from gsmtree.testing import ModelCheckError, check_model
from tests.plug_ins.house_priors import Counts, Logistic, Saturating, saturating

HAAR = gt.Wavelet("haar", 4, boundary="periodic")
ALL = ["normalisation", "sampler", "gradients", "storage"]


def test_a_log_density_is_enough_for_the_posterior_mean_and_draws():
    b = np.linspace(-40, 40, 80_001)
    y, prior = np.array([-9.0, 0.3, 2.0]), scipy.stats.logistic(scale=0.7)
    weights = prior.pdf(b) * scipy.stats.norm.pdf(y[:, None], b, 1.5)
    assert_allclose(Logistic(0.7)(y, sigma=1.5), weights @ b / weights.sum(axis=1), atol=1e-4)
    assert scipy.stats.kstest(Logistic(0.7).sample(100_000), prior.cdf).statistic < 0.006


@pytest.mark.long
@pytest.mark.parametrize(
    ("truth", "start", "name"),
    [(Logistic(3.0), Logistic(), "scale"), (saturating(), models.Cascade(Saturating(1.0)), "h.steepness")],
    ids=["prior", "h"],
)
def test_a_new_model_denoises_fits_samples_scores_saves_and_loads(truth, start, name, rng, tmp_path):
    *train, clean = gt.sample(truth, 8192, n=5, transform=HAAR)
    gt.save(gt.fit(train, start, transform=HAAR, tolerance=1e-5).model, tmp_path / "model.npz")
    fitted = gt.load(tmp_path / "model.npz")
    assert_allclose(fitted.parameters()[name], truth.parameters()[name], rtol=0.07)
    assert gt.score(clean, fitted) < gt.score(clean, gt.fit(train, "wiener", transform=HAAR).model)
    y = clean + clean.std() * rng.normal(size=clean.shape)
    errors = [np.var(gt.denoise(y, clean.std(), model=m, transform=HAAR) - clean) for m in (fitted, start, "wiener")]
    assert max(errors[:2]) < 1.002 * errors[2]


@pytest.mark.long
def test_counts_on_a_tree_need_only_their_likelihood():
    x, counts = np.linspace(-7, 7, 701), [4, 0, 31]
    seen = scipy.stats.poisson.pmf(np.c_[counts], 5 * np.exp(x))
    messages = seen[1:] @ scipy.stats.norm.pdf(x[:, None], 0.9 * x, 0.19**0.5) * 0.02
    root = scipy.stats.norm.pdf(x) * seen[0] * messages.prod(axis=0)
    y, mean = gt.Coefficients(gt.Tree.binary(2), counts), np.average(5 * np.exp(x), weights=root)
    assert gt.score(y, Counts()) == pytest.approx(-np.log2(root.sum() * 0.02) / 3, abs=2e-3)
    for solver, tolerance in (inference.Grid(256), 1e-4), (inference.Variational(), 0.01), (inference.Newton(), 0.1):
        assert solver.solve(Counts(), y).mean[0, 0] == pytest.approx(mean, rel=tolerance)

    tree = gt.Tree.binary(4, roots=2000)
    fit = gt.fit(gt.Coefficients(tree, Counts(mu=0.6, rate=2.0).draw(tree)[1]), Counts(), tolerance=1e-6)
    assert (fit.model.mu, fit.model.rate) == pytest.approx((0.6, 2.0), rel=0.05)


@pytest.mark.long
def test_an_installed_package_brings_its_models_by_name_and_to_load(tmp_path):
    record = tmp_path / "house_priors-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: house-priors\nVersion: 1\n")
    (record / "entry_points.txt").write_text("[gsmtree.models]\nlogistic = house_priors:Logistic\nbroken = absent:x\n")
    path = os.pathsep.join(map(str, [tmp_path, Path(__file__).parents[1] / "plug_ins"]))

    def run(script):
        options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": path}, "capture_output": True, "text": True}
        return subprocess.run([sys.executable, "-c", f"import gsmtree as gt, gsmtree.cli; {script}"], **options)

    listed = run("gt.save(gt.models.get('logistic').replace(scale=2.5), 'a.npz'); gt.cli.main(['models', '--json'])")
    assert {"logistic", "broken"} < json.loads(listed.stdout).keys()
    loaded = run("print(gt.load('a.npz').scale); gt.cli.main(['sample', 'broken', '-o', 'x.npy'])")
    assert loaded.stdout == "2.5\n"
    assert "the plug-in 'broken' cannot be imported" in loaded.stderr
    assert "error: model 'broken' is registered as 'absent:x'" in loaded.stderr


def test_a_call_registers_a_model(monkeypatch):
    monkeypatch.setattr(models._registry, "_REGISTRY", dict(models._registry._REGISTRY))
    models.register("counts", Counts, "Poisson counts")
    assert_array_equal(gt.sample("counts", 16), gt.sample(Counts(), 16))
    with pytest.raises(ValueError, match="taken by: Poisson counts"):
        models.register("counts", Counts)


class WrongConstant(Logistic):
    def logpdf(self, b):
        return super().logpdf(b) + 0.05


class WrongSampler(Logistic):
    def draw(self, rng, size):
        return rng.normal(0, 1.8 * self.scale, size)


class WrongUnit(Logistic):
    scale: float | None = models.parameter(unit=2)

    def draw(self, rng, size):
        return rng.logistic(0, self.scale, size)


class NoSlope(Saturating):
    def __call__(self, x):
        return jnp.where(x > 0, jnp.sqrt(x), 0) + 0.1


class Forgetful(Logistic):
    def __post_init__(self):
        self.scale = 2 * self.scale


class Doubled(Counts):
    def logpdf(self, y, x):
        return super().logpdf(y, x) + jnp.log(2.0)


class Unlinked(models.Cascade):
    def draw_coefficients(self, tree, d, rng):
        return super().draw_coefficients(tree.without_edges(), d, rng)


class NoSampler(models.ObservedProcess):
    def logpdf(self, y, x):
        return jax.scipy.stats.t.logpdf(y, 4, x)


@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "fault"),
    [
        (WrongConstant(), "normalisation"),
        (Doubled(), "normalisation"),
        (WrongSampler(), "sampler"),
        (WrongUnit(1.0), "sampler"),
        (Unlinked(models.Exp(1.0)), "sampler"),
        (models.Cascade(NoSlope()), "gradients"),
        (Forgetful(1.0), "storage"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_check_model_names_the_one_rule_that_is_broken(model, fault):
    with pytest.raises(ModelCheckError) as caught:
        check_model(model)
    assert list(caught.value.faults) == [fault]


@pytest.mark.long
def test_check_model_passes_the_new_models():
    assert check_model(Logistic()) == check_model(saturating()) == check_model(Counts()) == ALL
    assert check_model(NoSampler()) == ["normalisation", "gradients", "storage"]


def test_a_prior_with_no_scale_is_refused():
    class Fixed(models.Prior):
        def logpdf(self, b):
            return -abs(b)

    with pytest.raises(TypeError, match="sets its scale"):
        Fixed()
