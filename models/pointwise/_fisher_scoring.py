"""Fisher scoring: the search for the parameters under which a histogram is likeliest.

The parameters are unconstrained coordinates x. Bin i has the count n_i, the log-density l_i(x), and the score
s_i = dl_i / dx. A weak Gaussian prior around the start x_0 keeps finite what the data do not determine:

    objective = sum_i n_i l_i - |x - x_0|^2 / (2 std^2)
    information = sum_i n_i s_i s_i' + I / std^2
    direction = information^-1 gradient

A step that raises the objective is accepted, and the next is longer. One that does not is tried again, shorter.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_PRIOR_STD = 10.0  # of each coordinate, around its start
_TOLERANCE = 1e-4  # the predicted gain at which the search stops, in nats for the whole histogram
_MOST_STEPS = 200
_GROWTH = 1.5  # of the step length, after a step that was accepted
_BACKTRACKING = 0.3  # of the step length, after a step that was rejected
_LONGEST_STEP = 4


class _Search(NamedTuple):
    """The best point so far, and the step to try from it."""

    point: Float[Array, " coordinates"]
    objective: Float[Array, ""] | float
    direction: Float[Array, " coordinates"]
    step_length: Float[Array, ""] | float
    predicted_gain: Float[Array, ""] | float


def fisher_scoring(
    log_densities: Callable[[Float[Array, " coordinates"]], Float[Array, " bins"]],
    counts: Float[Array, " bins"],
    start: Float[Array, " coordinates"],
) -> Float[Array, " coordinates"]:
    """The coordinates that maximise the objective, given the log-density of each bin as a function of them."""
    prior_precision = jnp.eye(len(start)) / _PRIOR_STD**2

    def twice(point: Array) -> tuple[Array, Array]:
        """One copy for JAX to differentiate, and one to hand back."""
        values = log_densities(point)
        return values, values

    def step(state: tuple[Array, _Search]) -> tuple[Array, _Search]:
        steps, search = state
        trial = search.point + search.step_length * search.direction
        scores, values = jax.jacfwd(twice, has_aux=True)(trial)

        penalty_gradient = (trial - start) / _PRIOR_STD**2
        objective = counts @ values - penalty_gradient @ (trial - start) / 2
        gradient = counts @ scores - penalty_gradient
        information = (scores.T * counts) @ scores + prior_precision
        direction = jnp.linalg.solve(information, gradient)

        accepted = _Search(
            point=trial,
            objective=objective,
            direction=direction / jnp.maximum(1, abs(direction).max()),  # at most 1 in any coordinate
            step_length=jnp.minimum(_GROWTH * search.step_length, _LONGEST_STEP),
            predicted_gain=direction @ gradient,
        )
        rejected = search._replace(
            step_length=_BACKTRACKING * search.step_length,
            predicted_gain=_BACKTRACKING * search.predicted_gain,
        )
        is_better = (objective > search.objective) & jnp.isfinite(direction).all()
        return steps + 1, jax.tree.map(lambda new, old: jnp.where(is_better, new, old), accepted, rejected)

    def is_unfinished(state: tuple[Array, _Search]) -> Array:
        steps, search = state
        return (steps < _MOST_STEPS) & (search.predicted_gain > _TOLERANCE)

    # The first step has no direction, so it only evaluates the start, and leaves a step length of 1.
    first = _Search(start, objective=-jnp.inf, direction=0 * start, step_length=1 / _GROWTH, predicted_gain=1.0)
    _, last = lax.while_loop(is_unfinished, step, (jnp.asarray(0), first))
    return last.point
