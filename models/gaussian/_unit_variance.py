"""Holding the scale of x while a fit moves its process. h can undo any such scaling, so the data cannot fix it."""

from collections.abc import Collection

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from gsmtree.models._parameters import Parameter, with_fields
from gsmtree.models.gaussian._coordinates import moved_parameter, moved_within
from gsmtree.models.gaussian._mar import MAR
from gsmtree.models.gaussian._matrices import levels_given, side_given

_FIELDS = ("A", "Q", "root")
_VARIANCE_SLACK = 0.01


def is_free_at_each_level(process: MAR) -> bool:
    """Whether the process has the parameters to give x any variance at each level."""
    return process.root is not None and None not in (levels_given(process.A), levels_given(process.Q))


def check_can_target_variance(process: MAR, fixed: Collection[str]) -> None:
    """Refuse a fit that holds parameters which it would need to keep x at unit variance."""
    held = [name for name in _FIELDS if name in fixed]
    if not held:
        return
    variances = _mean_diagonal(process.marginals((process.steps_given or 0) + 1))
    if len(held) < len(_FIELDS) or np.abs(variances - 1).max() > _VARIANCE_SLACK:
        raise ValueError(
            f"fixed holds {', '.join(held)}, so variance_targeting cannot keep x at unit variance; fix none of A, Q "
            "and root, or all three at unit variance, or turn variance_targeting off"
        )


def moved_process(process: MAR, steps: dict[str, PyTree[Parameter]], holds_root: bool, holds_each_level: bool) -> MAR:
    """The process after some steps. As far as they leave it free, x is kept at unit variance where that is asked."""
    if holds_each_level and len(steps) == len(_FIELDS) and is_free_at_each_level(process):
        return _moved_at_unit_variances(process, steps)

    moved = _moved(process, steps)
    scale_is_free = "Q" in steps and (process.root is None or "root" in steps)
    if holds_root and scale_is_free:
        return _with_unit_root_variance(moved)
    return moved


def _moved(process: MAR, steps: dict[str, PyTree[Parameter]]) -> MAR:
    fields = {name: moved_parameter(name, getattr(process, name), step) for name, step in steps.items()}
    return with_fields(process, **fields)


def _with_unit_root_variance(process: MAR) -> MAR:
    """The process with x scaled so that its entries' mean variance at the root is 1."""
    all_levels = (process.steps_given or 0) + 1
    root_covariance = process.marginals(all_levels)[0]
    variance = jnp.diag(root_covariance).mean()

    Q = process.Q / variance
    root = None if process.root is None else process.root / variance
    return with_fields(process, Q=Q, root=root)


def _moved_at_unit_variances(process: MAR, steps: dict[str, PyTree[Parameter]]) -> MAR:
    """A process that is free at each level, after steps in A, Q and root, with x at a mean variance of 1 in all."""
    if side_given(process.A) is not None:
        return _with_unit_variances(_moved(process, steps))

    # A number A is then the correlation of x with its parent, and Q supplies the rest of the variance.
    process = _with_unit_variances(process)
    A = moved_within(process.A, steps["A"], -1, 1)
    Q = moved_parameter("Q", process.Q, steps["Q"])
    Q_variances = Q if side_given(Q) is None else _mean_diagonal(Q)
    assert process.root is not None
    root = moved_parameter("root", process.root, steps["root"])
    root_variance = root if side_given(root) is None else _mean_diagonal(root)
    return with_fields(process, A=A, Q=_times(Q, (1 - A**2) / Q_variances), root=root / root_variance)


def _with_unit_variances(process: MAR) -> MAR:
    """The process with x scaled, level by level, so that its entries' mean variance is 1."""
    assert process.steps_given is not None
    assert process.root is not None
    variances = _mean_diagonal(process.marginals(process.steps_given + 1))
    A = _times(process.A, jnp.sqrt(variances[:-1] / variances[1:]))
    Q = _times(process.Q, 1 / variances[1:])
    return with_fields(process, A=A, Q=Q, root=process.root / variances[0])


def _mean_diagonal(matrices: Array) -> Array:
    return jnp.diagonal(matrices, axis1=-2, axis2=-1).mean(axis=-1)


def _times(by_step: Parameter, factors: Array) -> Array:
    """Each step's number or matrix times that step's factor."""
    return jnp.asarray(by_step) * (factors if side_given(by_step) is None else factors[:, None, None])
