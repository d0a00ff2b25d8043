"""How strong a signal's clean coefficients are. A fitted model is scaled by that, so units do not matter.

A signal's contrast is the variance of its clean coefficients at each level: the noisy ones' less the noise's.
"""

from typing import TypeVar

import numpy as np
from jaxtyping import Array, Float

from gsmtree.models.gaussian._matrices import array_module
from gsmtree.trees import Coefficients, LevelSummary

_LEAST_SIGNAL_TO_NOISE = 0.003  # a level that seems to hold no signal may still hide a few strong coefficients
_LARGEST_CONDITION_NUMBER = 1e4  # of an estimated covariance, so that it can be factorised in float32

_Array = TypeVar("_Array", np.ndarray, Array)


def clean_covariance(data: LevelSummary) -> Float[np.ndarray, "levels d d"]:
    """Each level's covariance less the noise's, kept positive definite."""
    xp = array_module(data.second_moments)
    eigenvalues, U = xp.linalg.eigh(data.second_moments - data.noise)
    noise = xp.einsum("mik,mij,mjk->mk", U, data.noise, U)  # its variance along each eigenvector
    largest = eigenvalues[:, -1:]

    floor = xp.maximum(_LEAST_SIGNAL_TO_NOISE * noise, largest / _LARGEST_CONDITION_NUMBER)
    eigenvalues = xp.maximum(eigenvalues, floor)
    return (U * eigenvalues[:, None]) @ U.mT


def mean_variance(covariances: _Array) -> _Array:
    """The mean of each matrix's diagonal, from shape (levels, d, d) to (levels,)."""
    return covariances.trace(axis1=1, axis2=2) / covariances.shape[1]


def relative_power(y: Coefficients, contrast: Float[np.ndarray, " levels"]) -> float:
    """The ratio of y's contrast to a model's, as a geometric mean over the levels.

    Each level is weighted by the precision with which it shows its clean variance through the noise.
    """
    data = y.summary()
    clean = mean_variance(clean_covariance(data))
    noise = mean_variance(data.noise)
    if not clean.all():
        return 1.0

    log_ratios = np.log(clean * y.unit**2 / contrast[-y.tree.levels :])
    precisions = data.counts * (clean / (clean + noise)) ** 2
    return float(np.exp(np.average(log_ratios, weights=precisions)))
