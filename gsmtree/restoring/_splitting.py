"""Plug-and-play ADMM: the iteration between the data and a denoiser D (Venkatakrishnan, Bouman and Wohlberg, 2013).

It keeps an estimate x, and a noisy copy r of it. At a level s and with a weight w on the data, each step is

    z = argmin |y - H z|^2 / sigma^2 + |z - (2 x - r)|^2 / (w s^2)
    r = r + z - x
    x = D(r, s)

When it has settled, r - x = w s^2 H'(y - H x) / sigma^2. By Tweedie's formula, the left side is s^2 times the slope of
the prior's -log density. So for a Gaussian prior and w = 1, x is the exact posterior mean, whatever s is.

Any other prior adapts to r, and takes the detail that H hid for flatness. A weight above 1 makes up for that. The
level s starts at twice the signal's spread, and falls to that of the errors which are left in r:

    s^2 = (1 - 0.3 hidden) noise^2 + hidden detail^2          w = (1 + 1.2 hidden) (noise / s)^0.44, and at least 1

Here noise^2 = sigma^2 / gain, hidden = 1 - share, and the detail is 1.2 mean absolute differences between neighbours.
The gain and the share are the operator's `Strength`. For H = I, this is denoising at s = sigma.
The constants were chosen on Train400; benchmarks/restoring.py searches around them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gsmtree.denoising._estimate import over_samples
from gsmtree.inference import Report
from gsmtree.operators._operator import Data, Unknowns
from gsmtree.restoring._anderson import Anderson
from gsmtree.restoring._damping import Damping
from gsmtree.restoring._denoiser import Denoiser
from gsmtree.restoring._first_guess import first_guess
from gsmtree.restoring._measurement import ByChannel, Measurement

# The constants of s and w above.
_FIRST_LEVEL = 2.0
_NOISE_DISCOUNT = 0.3
_HIDDEN_DETAIL = 1.2
_EXTRA_WEIGHT = 1.2
_WEIGHT_POWER = 0.44
_FALL = 0.75  # from one level to the next

# In levels s, how far x may move in a step: for s to fall, and for the iteration to end.
_CALM = 0.15
_SETTLED = 0.03

# Of each step toward the data. Extrapolating from the steps, as the linear iteration does, takes better ones.
_ACCURACY = 0.3
_LINEAR_ACCURACY = 0.01

# More shifts gain only 0.02 dB, but an iteration that has not settled after the quick steps is steadier with them.
_QUICK_SHIFTS = 2
_QUICK_STEPS = 32
_STEADY_SHIFTS = 4

_MOST_STEPS_AT_A_LEVEL = 5  # but for the last
_LEAST_LEVEL = 1e-6  # of the signal's size; float32 would not resolve less

_STALLED = "its steps no longer shrink, as happens with a rule that jumps, such as a hard threshold; try a smoother one"

# A Gaussian prior's mean is exact, so its steps must fall under this fraction of the signal's spread.
_EXACT = 1e-5


class Solution(NamedTuple):
    """Where the iteration ended: r, its level s, the last step's rho and u, how it went, and for what prior."""

    r: Unknowns
    s: ByChannel
    rho: ByChannel
    u: Data | None
    report: Report
    is_gaussian: bool


class Settled(NamedTuple):
    """Where a linear iteration ended, and how far it moved in each step, in tolerances."""

    z: Unknowns
    r: Unknowns
    u: Data | None
    moves: list[float]
    has_converged: bool


def solve(measurement: Measurement, denoiser: Denoiser, max_steps: int, on_step: Callable[[], object]) -> Solution:
    """Run the iteration from a first guess, with a cheap form of the denoiser."""
    solution, x, denoiser = _annealed(measurement, denoiser, max_steps, on_step)
    if not denoiser.is_linear(solution.r, solution.s, x):
        return solution

    # Any level has the same solution. This one, near the deviation of what is hidden, reaches it soonest.
    s = solution.s + (1 - measurement.strength.share) * measurement.roughness(x, lag=1)

    def denoise(r: Unknowns) -> Unknowns:
        on_step()
        return denoiser(r, s)

    tolerance = _EXACT * np.maximum(_spread(measurement, x), s)
    rho = measurement.rho(s**2, exact=True)
    settled = settle(measurement, denoise, x, rho, tolerance, max_steps)
    report = _report(settled.moves, settled.has_converged)
    return Solution(settled.r, s, rho, settled.u, report, is_gaussian=True)


def settle(
    measurement: Measurement,
    denoise: Callable[[Unknowns], Unknowns],
    r: Unknowns,
    rho: ByChannel,
    tolerance: ByChannel,
    max_steps: int,
) -> Settled:
    """Run the iteration for a linear denoiser, with w = 1, until z and x agree to the tolerance."""
    anderson = Anderson()
    u = None
    moves: list[float] = []
    while True:
        x = denoise(r)
        z, u, is_solved = measurement.step(2 * x - r, rho, u, _LINEAR_ACCURACY)
        moves.append(float((measurement.rms(z - x) / tolerance).max()))
        has_converged = is_solved and moves[-1] < 1
        if has_converged or len(moves) == max_steps:
            return Settled(z, r, u, moves, has_converged)
        r = anderson.next(r, z - x)


def _annealed(
    measurement: Measurement, full: Denoiser, max_steps: int, on_step: Callable[[], object]
) -> tuple[Solution, Unknowns, Denoiser]:
    """Lower s whenever x is calm, and end when x settles at the last level. It gives x and its denoiser too."""
    denoiser = full.for_many_passes(_QUICK_SHIFTS)
    x = r = first_guess(measurement)
    last_level, w = _last_level_and_weight(measurement, x)
    s = np.maximum(_FIRST_LEVEL * _spread(measurement, x), last_level)
    u = None
    moves: list[float] = []
    damping = Damping()
    is_last_level = False
    while True:
        rho = measurement.rho(w * s**2, exact=False)
        z, u, is_solved = measurement.step(2 * x - r, rho, u, _ACCURACY)
        r = r + damping.damped(z - x)
        last_x = x
        x = denoiser(r, s)
        on_step()

        move = float((measurement.rms(x - last_x) / s).max()) / damping.length
        damping.moves.append(move)
        moves.append(move / _SETTLED)
        has_converged = is_last_level and is_solved and move < _SETTLED
        has_stalled = damping.has_stalled and not has_converged
        if has_converged or has_stalled or len(moves) == max_steps:
            report = _report(moves, has_converged)
            if has_stalled:
                report = report.failed(_STALLED)
            return Solution(r, s, rho, u, report, is_gaussian=False), x, denoiser

        if len(moves) == _QUICK_STEPS:
            denoiser = full.for_many_passes(_STEADY_SHIFTS)

        if not is_last_level and (move < _CALM or len(damping.moves) == _MOST_STEPS_AT_A_LEVEL):
            last_level, next_w = _last_level_and_weight(measurement, x)
            is_last_level = bool((_FALL * s <= last_level).all())
            next_s = np.maximum(_FALL * s, last_level)

            # r - x is w s^2 times the likelihood's slope, which carries over.
            r = x + over_samples(next_w / w * (next_s / s) ** 2, x) * (r - x)
            s = next_s
            w = next_w
            damping.start_level()


def _last_level_and_weight(measurement: Measurement, x: Unknowns) -> tuple[ByChannel, ByChannel]:
    gain, share = measurement.strength
    hidden = 1 - share
    noise = measurement.sigma / np.sqrt(gain)
    detail = _HIDDEN_DETAIL * measurement.roughness(x, lag=1, power=1)
    s = np.sqrt((1 - _NOISE_DISCOUNT * hidden) * noise**2 + hidden * detail**2)

    # The data's largest value is 1, so 1 / gain is the power of a signal that could have made them.
    s = np.maximum(s, _LEAST_LEVEL / np.sqrt(gain))
    return s, np.maximum((1 + _EXTRA_WEIGHT * hidden) * (noise / s) ** _WEIGHT_POWER, 1)


def _spread(measurement: Measurement, x: Unknowns) -> ByChannel:
    return measurement.rms(x - over_samples(measurement.means(x), x))


def _report(moves: list[float], has_converged: bool) -> Report:
    """The iteration minimises nothing that is known, so its gaps are its moves, in tolerances."""
    steps = len(moves)
    cause = "" if has_converged else f"its last step was {moves[-1]:.2g} times the tolerance; raise max_steps"
    return Report(has_converged, np.full(steps + 1, np.nan), np.array(moves), np.ones(steps), cause)
