"""What an estimator does to a coefficient, and how a solver or a fit converges."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from gsmtree import models
from gsmtree.denoising import Posterior
from gsmtree.fitting import Fit
from gsmtree.inference import Report, Solver, as_solver
from gsmtree.models import Model
from gsmtree.plots._axes import add_legend, axes_or_new, legend_label, literal
from gsmtree.trees import Coefficients

_LARGEST_SHOWN = 8.0  # of the noisy values, in sigmas
_BINS_PER_SIGMA = 8
_TINY = 1e-30  # stands in for a noisy value of 0 as a divisor


def shrinkage(
    model: Model | str,
    y: Coefficients,
    level: int = -1,
    entry: int = 0,
    *,
    solver: Solver | str | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the estimate against the noisy value, in one subband, for any model.

    The line is the mean estimate. Where a coefficient's context matters too, the shaded band holds
    the middle 80% of the estimates.

    Parameters
    ----------
    model
        A model or its name.
    y
        The noisy coefficients, with their noise covariance.
    level, entry
        The subband: its level, of which -1 is the finest, and which of a node's d entries it is.
    solver
        A solver or its name. By default it is the model's own.
    label
        The curve's name in the legend. By default it is the model's.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes, both in units of the subband's noise sigma.
    """
    prior = models.get(model)
    sigma = float(y.noise[level, entry, entry]) ** 0.5
    if sigma == 0:
        raise ValueError("y must carry noise to be shrunk; pass sigma to the transform's forward()")
    posterior = as_solver(solver or prior.default_solver).solve(prior.for_signal(y), y)

    nodes = y.tree.nodes(level)
    noisy = y.values[nodes, entry] / sigma
    estimate = posterior.mean[nodes, entry] / sigma
    curve = _binned_shrinkage(noisy, estimate)

    ax = axes_or_new(ax)
    model_name = model if isinstance(model, str) else prior.label
    (line,) = ax.plot(curve.noisy, curve.mean, label=literal(label or model_name))
    ax.fill_between(curve.noisy, curve.low, curve.high, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.plot([0, _LARGEST_SHOWN], [0, _LARGEST_SHOWN], "k:", linewidth=0.8)  # no shrinkage
    ax.set(xlabel="noisy value / sigma", xlim=(0, _LARGEST_SHOWN))
    ax.set(ylabel="estimate / sigma", ylim=(-0.2, _LARGEST_SHOWN))
    add_legend(ax)
    return ax


class _ShrinkageCurve(NamedTuple):
    """For each bin: the mean noisy value, and the estimates' mean, 10% quantile and 90% quantile."""

    noisy: list[float]
    mean: list[float]
    low: list[float]
    high: list[float]


def _binned_shrinkage(noisy: NDArray, estimate: NDArray) -> _ShrinkageCurve:
    """Bin the estimates by their noisy values, with the negative half mirrored onto the positive."""
    estimate = estimate * np.sign(noisy)
    noisy = np.abs(noisy)
    bins = np.floor(noisy * _BINS_PER_SIGMA)

    curve = _ShrinkageCurve(noisy=[], mean=[], low=[], high=[])
    for k in np.unique(bins[noisy < _LARGEST_SHOWN]):
        in_bin = bins == k
        centre = noisy[in_bin].mean()
        # Noisy values differ within a bin too. Scaling to the bin's centre keeps that out of the band.
        at_centre = estimate[in_bin] * centre / np.maximum(noisy[in_bin], _TINY)
        low, high = np.quantile(at_centre, [0.1, 0.9])

        curve.noisy.append(centre)
        curve.mean.append(estimate[in_bin].mean())
        curve.low.append(low)
        curve.high.append(high)
    return curve


def convergence(result: Fit | Posterior | Report, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot how far an objective is from its best value, step by step, on a log scale.

    Parameters
    ----------
    result
        What `fit` or `infer` returned, or a solver's report.
    label
        The curve's name in the legend.
    ax
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    Axes
        The axes: in nats by step for a solver, and in nats per coefficient by pass for a fit.
    """
    ax = axes_or_new(ax)
    if isinstance(result, Fit):
        objective = -result.history
        ax.set(xlabel="pass", ylabel="nats for each coefficient, from the best")
    else:
        report = Report.of_parts(result.reports) if isinstance(result, Posterior) else result
        objective = report.objective
        ax.set(xlabel="step", ylabel="nats from the best")

    excess = objective - objective.min()
    is_shown = excess > 0  # a log scale has no place for the best step itself
    ax.plot(np.where(is_shown, excess, np.nan), ".-", label=legend_label(label))
    if is_shown.any():
        ax.set_yscale("log")
    ax.locator_params("x", integer=True)
    add_legend(ax)
    return ax
