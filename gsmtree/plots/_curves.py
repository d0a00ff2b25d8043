"""What an estimator does to a coefficient, and how a solver or a fit settles."""

import numpy as np
from matplotlib.axes import Axes

from gsmtree import models
from gsmtree.denoising import Posterior
from gsmtree.fitting import Fit
from gsmtree.inference import Report, Solver, as_solver
from gsmtree.models import Model
from gsmtree.plots._axes import add_legend, axes_or_new, literal
from gsmtree.trees import Coefficients

_REACH = 8.0  # in sigmas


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
    """The estimate against the noisy value, in one subband of `y`, for any model.

    The line is the mean. Where context matters too, the band holds the middle 80% of the estimates.
    """
    prior, sigma = models.get(model), float(y.noise[level, entry, entry]) ** 0.5
    if not sigma:
        raise ValueError("y must carry noise to be shrunk; pass sigma to the transform's forward()")
    estimate = as_solver(solver or prior.default_solver).solve(prior.for_signal(y), y).mean
    t, e = (values[y.tree.nodes(level), entry] / sigma for values in (y.values, estimate))
    t, e = np.abs(t), e * np.sign(t)
    bins = np.floor(t * 8)
    groups = [bins == k for k in np.unique(bins[t < _REACH])]
    centres = [t[group].mean() for group in groups]
    # Sizes differ within a bin too. Scaling each to the bin's centre keeps that out of the band.
    scaled = [e[group] * centre / np.maximum(t[group], 1e-30) for group, centre in zip(groups, centres, strict=True)]
    ax, name = axes_or_new(ax), label or (model if isinstance(model, str) else prior.label)
    (line,) = ax.plot(centres, [e[group].mean() for group in groups], label=literal(name))
    low, high = np.reshape([np.quantile(part, [0.1, 0.9]) for part in scaled], (-1, 2)).T
    ax.fill_between(centres, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    ax.plot([0, _REACH], [0, _REACH], "k:", linewidth=0.8)
    ax.set(xlabel="noisy value / sigma", ylabel="estimate / sigma", xlim=(0, _REACH), ylim=(-0.2, _REACH))
    return add_legend(ax)


def convergence(result: Fit | Posterior | Report, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """How far the objective of a fit or a solver is from its best value, step by step, on a log scale."""
    if isinstance(result, Fit):
        objective, names = -result.history, {"xlabel": "pass", "ylabel": "nats for each coefficient, from the best"}
    else:
        report = Report.of_parts(result.reports) if isinstance(result, Posterior) else result
        objective, names = report.objective, {"xlabel": "step", "ylabel": "nats from the best"}
    ax, excess = axes_or_new(ax), objective - objective.min()
    ax.plot(np.where(excess > 0, excess, np.nan), ".-", label=label and literal(label))
    ax.set(yscale="log" if (excess > 0).any() else ax.get_yscale(), **names)
    ax.locator_params("x", integer=True)
    return add_legend(ax)
