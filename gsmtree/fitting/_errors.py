"""Standard errors of a fit, by the bootstrap over signals.

Refitting every resample would take hundreds of fits. One Newton step from the estimate gives each refit to first order:
it moves by H^-1 times the resample's gradient, which is a sum of the signals' own gradients.
"""

import functools
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._run import Run
from gsmtree.fitting._workers import Workers
from gsmtree.inference import Slope, Statistics, leashed

_RESAMPLES = 400
_MOST_SIGNALS = 256  # enough to know the spread of their gradients to about 5%
_PROBE = 0.05  # the step of the finite differences that give H


def standard_errors(run: Run, point: NDArray, workers: Workers) -> dict[str, Any]:
    """The standard error of each parameter, in its shape; 0 for one that was held fixed."""
    total, signals = len(run.members), run.members[:_MOST_SIGNALS]
    if total < 2:
        raise ValueError("standard errors come from resampling signals, which needs at least two; the fit had one")
    parts = workers.map(run.e_step_at(point), [[member] for member in signals], "gradients")
    gradients = np.array([run.coordinates.slope(point, part).gradient for part in parts])
    gradients -= gradients.mean(axis=0)

    counts = np.random.default_rng(0).multinomial(total, np.full(len(signals), 1 / len(signals)), _RESAMPLES)
    moves = np.linalg.solve(_hessian(run, point, workers), (counts @ gradients).T).T * np.sqrt(total / (total - 1))
    refits = [run.coordinates.model(point - move).parameters() for move in moves]
    return jax.tree.map(lambda *values: np.std(np.subtract(values, values[0]), axis=0, ddof=1)[()], *refits)


def _hessian(run: Run, point: NDArray, workers: Workers) -> NDArray:
    """The objective's own curvature, measured on the pilot and scaled to the whole collection."""

    def slope_at(point: NDArray, label: str) -> Slope:
        parts = workers.map(run.e_step_at(point), run.pilot, label)
        return run.coordinates.slope(point, functools.reduce(Statistics.plus, parts))

    centre, H = slope_at(point, "curvature"), np.zeros((len(point),) * 2)
    for k, axis in enumerate(np.eye(len(point))):
        step = _PROBE if run.coordinates.allows(point + _PROBE * axis) else -_PROBE
        H[k] = (slope_at(point + step * axis, f"curvature {k + 1}/{len(point)}").gradient - centre.gradient) / step
    curvatures, U = np.linalg.eigh((H + H.T) / 2 * sum(run.nodes) / centre.nodes)
    return leashed((U * np.abs(curvatures)) @ U.T)
