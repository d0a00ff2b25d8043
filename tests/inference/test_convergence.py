"""`converged` is a promise: plug-ins that misbehave must not get it, and the built-in models must."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import pywt.data
import scipy.special
import scipy.stats
from numpy.testing import assert_allclose

import gsmtree as gt
from gsmtree import inference, models
from gsmtree.inference import Grid, Newton, Report, Search, Slope, SumProduct, Variational
from gsmtree.testing import ModelCheckError, check_model
from tests.plug_ins.house_priors import Counts, Logistic, Seen

HAAR = gt.Wavelet("haar", 4, boundary="periodic")
ECG = pywt.data.ecg() + 5 * np.random.default_rng(0).normal(size=1024)
TREE = gt.Tree.binary(4, roots=64)


class ThirtyTimesOff(models.HiddenMarkovTree):
    def m_step(self, sums):
        right = super().m_step(sums)
        return right.replace(variances=30 * right.variances)


class SlightlyOff(models.HiddenMarkovTree):
    def m_step(self, sums):
        right = super().m_step(sums)
        return right.replace(variances=1.1 * right.variances)


class Idle(models.HiddenMarkovTree):
    def m_step(self, sums):
        return self


class GivesNaN(models.HiddenMarkovTree):
    def m_step(self, sums):
        return self.replace(variances=np.nan * self.variances)


WRONG_M_STEPS = [
    (ThirtyTimesOff(), r"ThirtyTimesOff\.m_step, lowered the log-likelihood by"),
    (SlightlyOff(), r"SlightlyOff\.m_step, lowered the log-likelihood by"),
    (Idle(), r"Idle\.m_step, gives back"),
    (GivesNaN(), r"GivesNaN\.m_step, gave parameters that are not finite"),
]


@pytest.mark.long
@pytest.mark.parametrize(("model", "cause"), WRONG_M_STEPS, ids=lambda value: type(value).__name__)
def test_a_wrong_m_step_is_named_by_every_call_that_runs_it(model, cause):
    with pytest.warns(gt.ConvergenceWarning, match=cause):
        assert not gt.fit(ECG, model, transform=HAAR, sigma=5).converged
    with pytest.warns(gt.ConvergenceWarning, match=cause):
        posterior = gt.infer(ECG, 5, model=model, transform=HAAR)
    assert not posterior.converged
    assert posterior.reports[0].steps < 50
    assert np.isfinite(posterior.mean).all()
    with pytest.warns(gt.ConvergenceWarning, match=cause):
        gt.score(ECG, model, transform=HAAR, sigma=5)


@pytest.mark.long
@pytest.mark.parametrize("model", [model for model, _ in WRONG_M_STEPS], ids=lambda value: type(value).__name__)
def test_check_model_finds_a_wrong_m_step(model):
    with pytest.raises(ModelCheckError, match="gradients: the M-step"):
        check_model(model)


def test_the_warning_gives_the_size_of_the_fall_and_a_resumed_fit_repeats_it(tmp_path):
    y = gt.Coefficients(gt.Tree.trivial(1024), ECG, noise=0.0)
    start = ThirtyTimesOff(variances=[np.mean(ECG**2)])
    fall = (np.log(30) + 1 / 30 - 1) / 2  # of a Gaussian's log-likelihood, at 30 times its best variance
    for _ in range(2):
        with pytest.warns(gt.ConvergenceWarning, match=f"after 2 passes; .* by {fall:.3g} nats for each node"):
            assert not gt.fit(y, start, checkpoint=tmp_path).converged


def test_em_on_a_tiled_signal_is_reported():
    long = np.tile(ECG, 65)
    with pytest.warns(gt.ConvergenceWarning, match="more steps"):
        assert not gt.infer(long, 5, model="hmt", transform=HAAR, solver=SumProduct(max_steps=1), tile=256).converged


def test_a_start_at_the_maximum_is_converged():
    y = gt.Coefficients(gt.Tree.trivial(1024), ECG, noise=0.0)
    fit = gt.fit(y, models.HiddenMarkovTree(variances=[np.mean(ECG**2)]), tolerance=0)
    assert fit.converged
    assert_allclose(fit.model.variances, np.mean(ECG**2), rtol=1e-5)


def test_a_variance_under_the_floor_does_not_stop_the_others_being_fitted(rng):
    fit = gt.fit(rng.normal(size=1024), models.HiddenMarkovTree(variances=[0, 1e-6]), transform=HAAR, sigma=1.5)
    assert fit.converged
    assert fit.model.variances.max() <= 1.001e-6


class Smoothed(models.HiddenMarkovTree):
    """With strong pseudo-counts on the transitions."""

    def m_step(self, sums):
        return super().m_step(sums | {"pairs": sums["pairs"] + 50})

    def log_prior(self):
        return 50 * np.log(self.transitions).sum()


def test_a_fall_that_a_declared_prior_explains_is_no_fault():
    plain = gt.fit(ECG, "hmt", transform=HAAR, sigma=5, tolerance=1e-4).model
    assert gt.fit(ECG, Smoothed(**plain.parameters()), transform=HAAR, sigma=5).converged


class WrongSlope(Seen):
    def logpdf(self, y, x):
        return super().logpdf(y, 2 * jax.lax.stop_gradient(x) - x)


class NaNAboveOne(Seen):
    def logpdf(self, y, x):
        return jnp.where(x > 1, jnp.nan, super().logpdf(y, x))


class Impossible(Seen):
    def logpdf(self, y, x):
        return jnp.where(y > 2, -jnp.inf, super().logpdf(y, x))


SEEN = gt.Coefficients(TREE, 1.2 * np.random.default_rng(0).normal(size=TREE.size))


@pytest.mark.long
@pytest.mark.parametrize(
    ("solver", "model", "cause"),
    [
        (Newton(), WrongSlope(), "differs from finite differences"),
        (Newton(), NaNAboveOne(), "log-density is NaN"),
        (Newton(), Impossible(), "not finite"),
        (Variational(), WrongSlope(), "no step lowers the free energy"),
        (Variational(), Impossible(), "not finite"),
        (Grid(), NaNAboveOne(), "not finite"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_likelihood_that_misbehaves_is_reported(solver, model, cause):
    report = solver.solve(model, SEEN).report
    assert not report.converged
    assert cause in report.cause
    assert cause in str(report)


@pytest.mark.long
def test_newton_reports_conjugate_gradients_that_fall_short(rng):
    tree = gt.Tree.trivial(1500)
    links = np.c_[np.arange(1499), np.arange(1, 1500)]
    graph = gt.Graph(tree, links, 10 ** rng.uniform(2, 7, 1499))
    y = gt.Coefficients(tree, np.linspace(-0.5, 0.5, 1500))
    report = Newton().solve(Seen(), y, graph=graph, start=np.zeros((1500, 1))).report
    assert not report.converged
    assert "conjugate gradients" in report.cause


@pytest.mark.parametrize(("J", "b"), [(1.0, 1e30), (-9.0, 1.0)], ids=["overflow", "indefinite"])
def test_conjugate_gradients_do_not_take_a_breakdown_for_convergence(J, b):
    graph = gt.Graph(gt.Tree.trivial(3), [[0, 1], [1, 2]], [1.0, 1.0])
    evidence = np.full((3, 1, 1), J), b * np.array([[1.0], [0], [0]])
    with pytest.warns(gt.ConvergenceWarning, match="positive semi-definite"):
        assert not inference.conjugate_gradients(graph, models.MAR(0.5, Q=1.0, root=1.0), *evidence).converged


def log_evidence_of_count(count, rate):
    x = np.linspace(-15, 15, 300_001)
    terms = scipy.stats.norm.logpdf(x) + scipy.stats.poisson.logpmf(count, rate * np.exp(x))
    return scipy.special.logsumexp(terms) + np.log(x[1] - x[0])


@pytest.mark.long
@pytest.mark.parametrize(("count", "rate"), [(400, 300.0), (20, 0.005)], ids=["sharp", "far out"])
def test_the_grid_grows_until_it_is_exact_and_a_fixed_one_says_that_it_is_not(count, rate):
    y, model = gt.Coefficients(gt.Tree.trivial(1), [count]), Counts(rate=rate)
    assert Grid().log_likelihood(model, y) == pytest.approx(log_evidence_of_count(count, rate), abs=2e-3)
    assert not Grid(64).solve(model, y).report.converged
    with pytest.warns(gt.ConvergenceWarning, match="not exact"):
        Grid(64).log_likelihood(model, y)


@pytest.mark.long
def test_a_fit_whose_e_step_is_far_off_is_not_converged():
    counts = Counts(rate=3000.0).draw(TREE)[1]
    with pytest.warns(gt.ConvergenceWarning, match="the E-step was off"):
        assert not gt.fit(gt.Coefficients(TREE, counts), Counts(rate=3000.0), fixed="rate", tolerance=1e-4).converged


@pytest.mark.parametrize("curvature", [np.inf, -1.0])
def test_a_search_takes_no_broken_curvature_for_a_minimum(curvature):
    search = Search.at_origin(1)
    for _ in range(2):
        search = search.update(Slope(1.0, np.ones(1), np.full((1, 1), curvature), 1), 1e-7)
    assert not search.converged


class NoSlopeInScale(Logistic):
    def logpdf(self, b):
        return Logistic.logpdf(self.replace(scale=jax.lax.stop_gradient(self.scale)), b)


class NaNInTheTail(Logistic):
    def logpdf(self, b):
        return jnp.where(abs(b) > 20, jnp.nan, super().logpdf(b))


@pytest.mark.long
def test_a_pointwise_fit_that_cannot_raise_the_likelihood_is_reported():
    with pytest.warns(gt.ConvergenceWarning, match="NoSlopeInScale ended short of a maximum"):
        assert not gt.infer(ECG, 5, model=NoSlopeInScale(), transform=HAAR).converged
    with pytest.warns(gt.ConvergenceWarning, match="NoSlopeInScale ended short of a maximum"):
        assert not gt.fit(ECG, NoSlopeInScale(), transform=HAAR, sigma=5).converged


def test_a_pointwise_estimate_that_is_not_finite_is_reported():
    with pytest.warns(gt.ConvergenceWarning, match="not finite"):
        assert not gt.infer(ECG, 5, model=NaNInTheTail(10.0), transform=HAAR).converged


def test_a_report_of_parts_keeps_the_cause():
    whole = Report.of_parts([Report.of_one_pass(1.0), Report.of_one_pass(np.inf)])
    assert not whole.converged
    assert "not finite" in whole.cause
