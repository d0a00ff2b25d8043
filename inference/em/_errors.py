"""Standard errors for every learner, by the sandwich estimate over independent groups of the data.

A fit ends where the learner's residual r(theta, sums) is zero. Let J be its derivative in theta, and r_i its value at
the estimate when group i of G is left out. One Newton step then stands for each refit of the jackknife:

    theta_i = estimate - J^-1 r_i
    cov(theta) = (G - 1) / G  sum_i (theta_i - mean) (theta_i - mean)'

If r is the likelihood's gradient, this is the sandwich H^-1 V H^-1 of Huber (1967), which holds for a wrong model too.
If r is the step of EM, J is the share of the information that is not missing, as in Meng and Rubin (1991). That needs
nothing of a model but its M-step. J comes from central differences on a sample of the trees, and a parameter's error
from its gradient in theta.

A model with thousands of coordinates has too many for those differences. It takes J = I, as if no information were
missing, so its errors are lower bounds.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
import scipy.linalg
from jaxtyping import PyTree
from numpy.typing import NDArray

if TYPE_CHECKING:
    from gsmtree.inference.em._learner import Learner, Passes, StandardErrors, Sums

_HALVINGS = 4  # of a difference's step, to stay among the valid models
_GRADIENT_STEP = 1e-4  # at most in any coordinate, for the parameters' gradients
_PROBES = 16  # random directions, which give the length of a gradient to about 20%
_NO_EFFECT = 1e-5  # a relative derivative this small is only the error of its differences
_ROUNDING = 1e-9  # a parameter that changes by less than this share is constant

# A parameter is undetermined if the flat directions make up this share of its gradient.
_FLAT_SHARE = 0.1
# Or if its error, in the coordinates' log or logit units, lies outside these. Above, a linear estimate means nothing.
# Below, the parameter does not respond to the data, as when an M-step holds it at a floor.
_LARGEST_ERROR = 1.0
_LEAST_ERROR_OF_ONE_NODE = 1e-3


def sandwich_errors(learner: Learner, estimate: NDArray, passes: Passes) -> StandardErrors:
    """The standard error of each parameter: 0 if it is fixed, and infinite if it is at a bound or undetermined."""
    is_fixed = _end_to_end(learner.unknown_errors(estimate)) == 0
    errors = np.zeros(len(is_fixed))
    if not is_fixed.all():
        errors = np.where(is_fixed, 0, _errors(learner, estimate, passes))
    return _like_parameters(errors, learner, estimate)


def unknown_errors(learner: Learner, estimate: NDArray) -> StandardErrors:
    """What is known with no pass: 0 for each parameter that is fixed, and NaN for the others."""
    is_fixed = _is_fixed(learner, len(estimate))
    return _like_parameters(np.where(is_fixed, 0, np.nan), learner, estimate)


def _errors(learner: Learner, estimate: NDArray, passes: Passes) -> NDArray:
    """Of all the parameters' entries, laid end to end."""
    groups = passes.by_group(estimate)
    others = _all_but_each(learner, groups)
    residuals = np.array([learner.residual(estimate, sums) for sums in others])
    residuals -= residuals.mean(axis=0)

    # A coordinate that some part of the data cannot fit at all counts as constant, and so as undetermined.
    residuals[:, ~np.isfinite(residuals).all(axis=0)] = 0

    size = len(estimate)
    if learner.errors_are_lower_bounds:
        steps = residuals
        flat_directions = np.zeros((0, size))
        axes = np.random.default_rng(0).normal(size=(_PROBES, size)) / np.sqrt(_PROBES)
    else:
        J = _jacobian(learner, estimate, passes, total=learner.plus(groups[0], others[0]))
        if learner.residual_is_gradient:
            J = _symmetrised(J)
        axes = _effective_axes(learner, estimate)
        steps, flat_directions = _solve(axes @ J @ axes.T, residuals @ axes.T, learner.least_slope)
        steps = steps @ axes
        flat_directions = flat_directions @ axes

    # Dividing by the length of each entry's gradient puts its change in the coordinates' units.
    lengths = _change_along(axes, learner, estimate)
    divisors = np.where(lengths > 0, lengths, 1)
    spreads = _change_along(steps, learner, estimate) / divisors
    is_flat = _change_along(flat_directions, learner, estimate) / divisors > _FLAT_SHARE

    # In a very large collection the groups hold only a share of the nodes.
    jackknife_factor = (len(groups) - 1) / len(groups) * passes.share
    errors = np.sqrt(jackknife_factor) * spreads

    least_error = _LEAST_ERROR_OF_ONE_NODE / np.sqrt(passes.nodes)
    is_determined = ~is_flat & (least_error < errors) & (errors < _LARGEST_ERROR)
    return np.where(is_determined, lengths * errors, np.inf)


def _all_but_each(learner: Learner, groups: Sequence[Sums]) -> list[Sums]:
    """For each group, the sums of all the others. Sums can be joined, but not subtracted."""
    before = list(itertools.accumulate(groups[:-1], learner.plus))
    after = list(itertools.accumulate(groups[:0:-1], learner.plus))[::-1]
    return [after[0], *map(learner.plus, before[:-1], after[1:]), before[-1]]


def _jacobian(learner: Learner, estimate: NDArray, passes: Passes, total: Sums) -> NDArray:
    """J. A coordinate that cannot move both ways is at a bound, and gets a column of zeros."""
    part = learner.independent_parts(estimate)
    in_same_part = part[:, None] == part

    # The first coordinates of all the parts move together, then the second, and so on.
    place_in_part = np.tril(in_same_part, -1).sum(axis=1)
    moves = []
    for place in np.unique(place_in_part):
        is_moved = place_in_part == place
        if step := _valid_step(learner, estimate, is_moved):
            moves.append((step, is_moved))

    points = [estimate + sign * step * is_moved for step, is_moved in moves for sign in (1, -1)]
    all_sums = passes.on_sample(points) if learner.sums_depend_on_point else [total] * len(points)
    residuals = itertools.starmap(learner.residual, zip(points, all_sums, strict=True))

    J = np.zeros((len(estimate), len(estimate)))
    for (step, is_moved), above, below in zip(moves, residuals, residuals, strict=True):
        slopes = (above - below) / (2 * step)
        J[:, is_moved] = np.where(in_same_part[:, is_moved], slopes[:, None], 0)
    return np.where(np.isfinite(J).all(axis=0), J, 0)


def _valid_step(learner: Learner, estimate: NDArray, direction: NDArray) -> float:
    """A difference's step that leads to a valid model both ways, or 0 if none does."""
    for step in learner.difference_step / 2.0 ** np.arange(_HALVINGS + 1):
        if all(learner.e_step(estimate + sign * step * direction) is not None for sign in (1, -1)):
            return step
    return 0.0


def _symmetrised(H: NDArray) -> NDArray:
    """A Hessian in which each entry comes mostly from the more accurate of the two rows that measured it.

    Rounding spoils a few entries of a gradient, such as those for a nearly singular covariance, and so a few rows of H.
    """
    H = np.where(np.abs(H).sum(axis=0)[:, None] > 0, H, 0)  # at a bound, there is no column to check a row by
    noise = np.median(np.abs(H - H.T), axis=1) ** 2 + np.finfo(float).tiny
    weight = noise / (noise + noise[:, None])
    return weight * H + (weight * H).T


def _solve(J: NDArray, residuals: NDArray, least_slope: float) -> tuple[NDArray, NDArray]:
    """J^-1 r for each row r, and as rows the directions in which J is flat or slopes the wrong way.

    The Schur form J = Z T Z* has the eigenvalues on T's diagonal, and those directions as the first columns of Z.
    """
    T, Z, flat_count = scipy.linalg.schur(J, output="complex", sort=lambda value: value.real < least_slope)
    flat = np.arange(flat_count)
    T[flat, flat] = np.maximum(np.abs(T[flat, flat]), least_slope)
    steps = Z @ scipy.linalg.solve_triangular(T, Z.conj().T @ residuals.T, check_finite=False)
    return steps.real.T, np.hstack([Z[:, flat].real, Z[:, flat].imag]).T


def _effective_axes(learner: Learner, estimate: NDArray) -> NDArray:
    """Orthonormal rows that leave out the directions which move no parameter, such as a shift of all of a law's logits.

    J is flat along those only at an exact maximum. Anywhere else they would mix with the directions that matter.
    """
    gradients = np.array([_derivatives(axis, learner, estimate) for axis in np.eye(len(estimate))])
    lengths = np.hypot.reduce(gradients, axis=0, initial=0)
    moves = lengths > _NO_EFFECT * np.abs(_entries(learner, estimate))
    U, effects, _ = np.linalg.svd(gradients[:, moves] / lengths[moves], full_matrices=False)
    return U[:, effects > _NO_EFFECT].T


def _change_along(directions: NDArray, learner: Learner, estimate: NDArray) -> NDArray:
    """The root of the summed squares of each entry's derivatives along these rows."""
    total = np.zeros_like(_entries(learner, estimate))
    for direction in directions[directions.any(axis=1)]:
        total = np.hypot(total, _derivatives(direction, learner, estimate))  # a unit may be too large to square
    return total


def _derivatives(direction: NDArray, learner: Learner, estimate: NDArray) -> NDArray:
    """Of each entry, along a direction."""
    step = _GRADIENT_STEP / np.abs(direction).max()
    change = _entries(learner, estimate + step * direction) - _entries(learner, estimate - step * direction)
    return change / (2 * step)


def _is_fixed(learner: Learner, size: int) -> NDArray[np.bool_]:
    """Whether no coordinate moves each entry, as with a held parameter or the diagonal of a correlation matrix."""
    arbitrary = np.random.default_rng(0).normal(scale=0.01, size=size)
    return np.isclose(_entries(learner, arbitrary), _entries(learner, -arbitrary), rtol=_ROUNDING, atol=0)


def _entries(learner: Learner, point: NDArray) -> NDArray:
    """All the parameters at a point, laid end to end."""
    return _end_to_end(learner.model(point).parameters())


def _end_to_end(arrays: Mapping[str, PyTree]) -> NDArray:
    return np.concatenate([np.zeros(0), *map(np.ravel, jax.tree.leaves(arrays))])


def _like_parameters(entries: NDArray, learner: Learner, point: NDArray) -> StandardErrors:
    """The inverse of `_entries`."""
    leaves, structure = jax.tree.flatten(learner.model(point).parameters())
    pieces = np.split(entries, np.cumsum([np.size(leaf) for leaf in leaves], dtype=int))
    shaped = [piece.reshape(np.shape(leaf))[()] for piece, leaf in zip(pieces, leaves, strict=False)]
    return jax.tree.unflatten(structure, shaped)
