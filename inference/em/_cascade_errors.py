"""Standard errors for a latent Gaussian model, by a bootstrap over signals.

Refitting every resample would take hundreds of fits, but one Newton step from the estimate gives each refit to first
order. Let g_i be the gradient of signal i's free energy at the estimate, less the mean of those gradients, and H the
Hessian of the total. A resample that holds signal i n_i times then has

    refit = estimate - H^-1 sum_i n_i g_i

A parameter's standard error is its standard deviation over the refits.
"""

from collections.abc import Callable
from typing import TypeAlias

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree.inference.em._cascade_m_step import Coordinates, Slope
from gsmtree.inference.em._learner import Passes, StandardErrors, Sums
from gsmtree.inference.em._quasi_newton import with_weak_prior

MStep: TypeAlias = Callable[[NDArray, Sums], Slope]

_RESAMPLES = 400  # which leave a sampling error of about 4% in a standard error
_DIFFERENCE_STEP = 0.05  # in each coordinate, for the finite differences that give H


def bootstrap_errors(estimate: NDArray, coordinates: Coordinates, m_step: MStep, passes: Passes) -> StandardErrors:
    """The standard error of each parameter. `m_step(point, sums)` gives the gradient from an E-step's sums."""
    gradients = np.array([m_step(estimate, sums).gradient for sums in passes.by_signal(estimate)])
    gradients -= gradients.mean(axis=0)

    # A resample is as large as the collection, even if only some signals' gradients were measured.
    measured = len(gradients)
    rng = np.random.default_rng(0)
    counts = rng.multinomial(passes.signals, np.full(measured, 1 / measured), _RESAMPLES)
    resampled_gradients = counts @ gradients

    H = _hessian(estimate, coordinates, m_step, passes)
    bessel_correction = np.sqrt(passes.signals / (passes.signals - 1))
    steps = np.linalg.solve(H, resampled_gradients.T).T * bessel_correction

    refits = [coordinates.model(estimate - step).parameters() for step in steps]
    return jax.tree.map(_standard_deviation, *refits)


def _hessian(estimate: NDArray, coordinates: Coordinates, m_step: MStep, passes: Passes) -> NDArray:
    """H, from finite differences of the gradient on the pilot, scaled up to the whole collection."""
    size = len(estimate)
    centre = m_step(estimate, passes.on_pilot(estimate, "curvature"))

    H = np.zeros((size, size))
    for k, axis in enumerate(np.eye(size)):
        step = _DIFFERENCE_STEP
        if not coordinates.allows(estimate + step * axis):
            step = -step
        nearby = estimate + step * axis
        sums = passes.on_pilot(nearby, f"curvature {k + 1}/{size}")
        H[k] = (m_step(nearby, sums).gradient - centre.gradient) / step

    # Measured differences are not quite symmetric, and in a flat direction they may come out negative.
    H = (H + H.T) / 2 * passes.nodes / centre.nodes
    eigenvalues, U = np.linalg.eigh(H)
    return with_weak_prior((U * np.abs(eigenvalues)) @ U.T)


def _standard_deviation(*refits: float | NDArray) -> float | NDArray:
    """Of one parameter over the refits. Subtracting the first makes it exactly 0 for a fixed parameter."""
    offsets = np.subtract(refits, refits[0])  # type: ignore[arg-type]
    return np.std(offsets, axis=0, ddof=1)[()]
