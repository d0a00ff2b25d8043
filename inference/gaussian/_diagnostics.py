"""Whether a fault of the model, and not a minimum, is what stopped Newton's method.

Damping grows wherever steps fail, and that shrinks the predicted fall until the solver seems to
have converged. This is right at a kink. But it would also hide a loss that is NaN nearby, or whose
derivative is wrong. So if much damping is left at the end, the loss is probed for those two faults.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from gsmtree.inference.gaussian._passes import ByNode
from gsmtree.inference.gaussian._problem import Problem, rounding_error
from gsmtree.inference.gaussian._safeguards import PINNED_DAMPING
from gsmtree.models import NodeLikelihood
from gsmtree.nodewise import Vector, gradient

_HEAVY_DAMPING = 1.0  # a node that ends with more than this is heavily damped
_HEAVILY_DAMPED_SHARE = 0.01  # the model is probed if more nodes than this are, or if any is pinned

_DIFFERENCE_STEP = 0.02  # of the finite differences, in x
_OFFSET = 0.37  # slopes are compared this far from x, as x itself may be at a kink
_SLOPE_TOLERANCE = 0.2  # a slope is wrong if it is off by more than this share
_ROUNDING_MARGIN = 10  # and by more than this many times the rounding error of a difference
_WRONG_SHARE = 0.25  # the model is at fault if more of the nodes than this have a wrong slope


class _Symptoms(NamedTuple):
    """At each node, whether the loss is NaN just beside x, and whether its slope near x is wrong."""

    nan_nearby: Bool[Array, "rows width"]
    wrong_slope: Bool[Array, "rows width"]


def find_model_fault(problem: Problem, x: Vector, damping: Vector) -> str:
    """What is wrong with the model near x, and what to try, or "" if nothing was found."""
    filled = np.asarray(problem.prior.layout.filled)

    node_damping = np.max(damping.entries, axis=0)[filled]
    none_pinned = node_damping.max() <= PINNED_DAMPING
    few_damped = np.mean(node_damping > _HEAVY_DAMPING) <= _HEAVILY_DAMPED_SHARE
    if none_pinned and few_damped:
        return ""

    symptoms = jax.device_get(_probe(problem, x))
    if symptoms.nan_nearby[filled].any():
        return "its steps ran into values of x at which the model's log-density is NaN; define it for every x"

    wrong_share = symptoms.wrong_slope[filled].mean()
    if wrong_share > _WRONG_SHARE:
        return (
            "the slope of the model's log-density differs from finite differences at "
            f"{wrong_share:.0%} of the nodes; check any custom derivative or stop_gradient, "
            "as gsmtree.testing.check_model does"
        )
    return ""


@jax.jit
def _probe(problem: Problem, x: Vector) -> _Symptoms:
    """Evaluate the loss on either side of x, and compare its slope with a central difference."""

    def at_shift(shift: Array) -> tuple[ByNode, ByNode]:
        return problem.at_nodes(_loss_and_slope, x + shift)

    h = _DIFFERENCE_STEP
    shifts = jnp.array([-h, h, _OFFSET - h, _OFFSET, _OFFSET + h], x[0].dtype)
    losses, slopes = lax.map(at_shift, shifts)
    left, right, before_offset, at_offset, after_offset = losses
    _, _, _, slope_at_offset, _ = slopes

    difference = (after_offset - before_offset) / (2 * h)
    allowed = _SLOPE_TOLERANCE * abs(difference) + _ROUNDING_MARGIN * rounding_error(at_offset) / h
    return _Symptoms(
        nan_nearby=jnp.isnan(left) | jnp.isnan(right),
        wrong_slope=abs(slope_at_offset - difference) > allowed,
    )


def _loss_and_slope(likelihood: NodeLikelihood, y: Vector, x: Vector) -> tuple[Array, Array]:
    """A node's loss, and its slope when all entries of x rise together."""
    loss = likelihood.loss(x, y)
    slope = gradient(lambda x: likelihood.loss(x, y), x).sum()
    return loss, slope
