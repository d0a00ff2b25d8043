"""How strong a signal's clean coefficients are. A fitted model is scaled by that, so units do not matter."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gsmtree.trees import Coefficients, LevelSummary

_WEAKEST_SIGNAL = 0.003  # of the noise: a level that seems to hold none may still hide a few strong coefficients
_CONDITION = 1e4  # of an estimated covariance at most, so that it can be factorised in float32


def clean_covariance(data: LevelSummary) -> NDArray:
    """Each level's covariance less the noise's, kept positive definite."""
    eigenvalues, U = np.linalg.eigh(data.second_moments - data.noise)
    noise = np.einsum("mik,mij,mjk->mk", U, data.noise, U)
    floor = np.maximum(_WEAKEST_SIGNAL * noise, eigenvalues[:, -1:] / _CONDITION)
    return (U * np.maximum(eigenvalues, floor)[:, None]) @ U.swapaxes(1, 2)


def mean_variance(covariances: Any) -> Any:
    """The mean of each matrix's diagonal."""
    return covariances.trace(axis1=1, axis2=2) / covariances.shape[1]


def relative_power(y: Coefficients, contrast: NDArray) -> float:
    """The clean variance of `y` over `contrast`: a geometric mean, in which levels count by how well they show it."""
    data = y.summary()
    seen, noise = mean_variance(clean_covariance(data)), mean_variance(data.noise)
    if not seen.all():
        return 1.0
    evidence = data.counts * (seen / (seen + noise)) ** 2
    return float(np.exp(np.average(np.log(seen * y.unit**2 / contrast[-y.tree.levels :]), weights=evidence)))
