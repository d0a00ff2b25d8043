"""A quasi-Newton step within a trust region, for when the first guess of the Hessian is itself nearly right.

The guess H0 is corrected by the last few moves s and changes y of the gradient, with Powell's (1978) damped BFGS
update. The step is Levenberg and Marquardt's, -(H + lambda I)^-1 g, with the least lambda that keeps it within the
radius. Unlike a shortened Newton step, it holds back only the directions that the data determine poorly.
"""

import numpy as np
from numpy.typing import NDArray

_MEMORY = 8  # pairs; H0 is measured afresh at each point, so older ones add little
_POWELL_SHARE = 0.2  # an update keeps at least this share of the curvature along its move
_FIRST_GUESS_SHARE = 0.05  # and all of them together keep this share of H0

_FIRST_RADIUS = 1.0
_LARGEST_RADIUS = 2.0
_SMALLEST_RADIUS = 0.1

# A step to the minimum of a quadratic gains half of what the slope alone predicts.
_GOOD_GAIN = 0.35
_POOR_GAIN = 0.15


def corrected_hessian(first_guess: NDArray, moves: NDArray, changes: NDArray) -> NDArray:
    """H, from H0 and the pairs (s, y), oldest first."""
    H = first_guess
    for s, y in zip(moves[-_MEMORY:], changes[-_MEMORY:], strict=True):
        Hs = H @ s
        if s @ y < _POWELL_SHARE * (s @ Hs):
            weight = (1 - _POWELL_SHARE) * (s @ Hs) / (s @ Hs - s @ y)
            y = weight * y + (1 - weight) * Hs
        H = H + np.outer(y, y) / (s @ y) - np.outer(Hs, Hs) / (s @ Hs)
    return (1 - _FIRST_GUESS_SHARE) * H + _FIRST_GUESS_SHARE * first_guess


def next_radius(move: NDArray, gradient_before: NDArray, gradient_after: NDArray) -> float:
    """How long the next step may be, from how well the last move went."""
    linear_gain = -(gradient_before @ move)
    if not linear_gain > 0:
        return _FIRST_RADIUS
    gain = -((gradient_before + gradient_after) @ move) / 2

    factor = 1.0
    if gain > _GOOD_GAIN * linear_gain:
        factor = 2.0
    elif gain < _POOR_GAIN * linear_gain:
        factor = 0.5
    return float(np.clip(factor * np.linalg.norm(move), _SMALLEST_RADIUS, _LARGEST_RADIUS))


def step_within(radius: float, gradient: NDArray, H: NDArray) -> NDArray:
    """The step of at most this length that lowers the quadratic model most."""
    import scipy.optimize

    curvatures, axes = np.linalg.eigh(H)
    slopes = axes.T @ gradient

    def excess_length(damping: float) -> float:
        return float(np.linalg.norm(slopes / (curvatures + damping))) - radius

    damping = 0.0
    if excess_length(0.0) > 0:
        damping = scipy.optimize.brentq(excess_length, 0, 2 * np.linalg.norm(gradient) / radius, xtol=1e-300, rtol=1e-6)
    return -axes @ (slopes / (curvatures + damping))
