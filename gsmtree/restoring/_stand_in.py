"""The Gaussian prior that stands in for the model near an estimate, and from which the error bars come.

It has the variances that the model gives the coefficients of a noisy copy of the estimate. That copy's noise must drown
what the operator hid, or the model would take the estimate's smoothness there for a fact. So its level is

    s = the iteration's last level + (hidden share) (level of hidden detail)

The prior's deviations then follow the local form of that sum: they rise in a hole, and fall where the signal is flat.
The constants were chosen on Train400; benchmarks/restoring.py searches around them.
"""

import numpy as np
import scipy.ndimage

from gsmtree.denoising._estimate import over_samples
from gsmtree.denoising._linearised import LinearisedDenoiser
from gsmtree.operators._operator import Unknowns
from gsmtree.restoring._denoiser import Denoiser
from gsmtree.restoring._measurement import ByChannel, Measurement
from gsmtree.restoring._splitting import Solution

# The level of hidden detail, in root mean square differences over a lag that is long enough for a blur to spare.
_HIDDEN_LEVEL = 4.0
_COARSE_LAG = 4

# Of 1 - G, times the hidden share. An edge's coefficients would have a flat prior, and no limit on what is hidden.
_LEAST_SHRINKAGE = 0.1

# In samples, the deviations of Gaussian windows: for what is local, and for the energy of local detail.
_LOCAL_WIDTH = 2.0
_ENERGY_WIDTH = 5.0

_FLAT_ENERGY = 0.1  # of the mean energy of detail; a flat area may still hide this much
_PROBES = 8


def gaussian_stand_in(
    measurement: Measurement, denoiser: Denoiser, solution: Solution, x: Unknowns
) -> tuple[LinearisedDenoiser, ByChannel]:
    """The stand-in's denoiser, and the noise level s that it is for."""
    hidden_level = _HIDDEN_LEVEL * measurement.roughness(x, _COARSE_LAG)
    hidden = 1 - measurement.strength.share
    s = solution.s + hidden * hidden_level
    noisy = x + over_samples(s, x) * np.random.default_rng(0).standard_normal(x.shape)
    if solution.is_gaussian:
        return denoiser.linearised(noisy, s, most_gain=1.0), s

    J = denoiser.linearised(noisy, s, most_gain=1 - _LEAST_SHRINKAGE * float(hidden.max()))

    # The estimate is flat in a hole for want of data, so what a hole hides counts in full.
    everywhere = over_samples(hidden, x)
    in_holes = np.maximum(_locally_hidden(measurement) - everywhere, 0)
    local_hidden = everywhere * _local_detail(measurement, x) + in_holes
    local_s = over_samples(solution.s, x) + local_hidden * over_samples(hidden_level, x)
    J.widen_prior((local_s / over_samples(s, x)).mean(axis=0))
    return J, s


def _local_detail(measurement: Measurement, x: Unknowns) -> Unknowns:
    """The size of the detail around each sample over its mean size, up to 1. The model itself finds what is larger."""
    energy = _smooth((x - _smooth(x, _LOCAL_WIDTH)) ** 2, _ENERGY_WIDTH)
    mean_energy = over_samples(measurement.means(energy), x) + np.finfo(float).tiny
    return np.sqrt(np.minimum(_FLAT_ENERGY + energy / mean_energy, 1))


def _locally_hidden(measurement: Measurement) -> Unknowns:
    """The share that the data hide around each sample, from random estimates of the diagonal of H' R^-1 H."""
    rng = np.random.default_rng(0)
    diagonal = np.zeros(measurement.shape)
    for _ in range(_PROBES):
        probe = rng.choice([-1.0, 1.0], measurement.shape)
        diagonal += probe * measurement.normal_product(probe) / _PROBES

    smooth = _smooth(diagonal, _LOCAL_WIDTH)
    return np.clip(1 - smooth / over_samples(measurement.strength.gain, smooth), 0, 1)


def _smooth(x: Unknowns, width: float) -> Unknowns:
    return scipy.ndimage.gaussian_filter(x, width, axes=range(1, x.ndim))
