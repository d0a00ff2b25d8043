"""The checks of those arguments of a `Cascade` that are more than one number."""

import numpy as np

from gsmtree._checks import whole_number
from gsmtree.models._parameters import Parameter, ParameterLike, as_number, as_parameter, check_covariance

OVERLAP_OFFSETS = ((0, 0), (1, 1), (0, 1), (1, 0))  # of each overlapping tree, in cells


def as_correlation(value: ParameterLike) -> Parameter:
    correlation = as_parameter("correlation", value)
    if np.ndim(correlation) == 0:
        return as_number("correlation", correlation, -1, 1)

    is_matrix = np.ndim(correlation) == 2
    is_traced = not isinstance(correlation, np.ndarray)
    if not is_matrix or not (is_traced or np.allclose(np.diag(correlation), 1)):
        raise ValueError(f"correlation must be a number or a matrix with ones on its diagonal, got {value!r}")
    check_covariance("correlation", correlation)
    return correlation


def as_P_u(value: ParameterLike) -> Parameter:
    P_u = as_parameter("P_u", value)
    check_covariance("P_u", P_u, definite=False)
    return P_u


def as_contrast(value: ParameterLike) -> Parameter:
    contrast = as_parameter("contrast", np.atleast_1d(np.asarray(value)))
    check_covariance("contrast", np.ravel(contrast))
    return contrast


def as_overlap(value: int) -> int:
    overlap = whole_number("overlap", value)
    if overlap > len(OVERLAP_OFFSETS):
        raise ValueError(
            f"overlap must be at most {len(OVERLAP_OFFSETS)}, the number of siblings in a quadtree, got {value}"
        )
    return overlap
