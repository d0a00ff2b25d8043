"""A smooth signal that roughly explains the data, from which the iteration starts.

A denoiser fills what the data hide only from nearby, so a wide hole or a blur's margin would take it many steps. Here
they are filled from coarse to fine: each step of steepest descent on the misfit is smoothed, by half the last one's
width.
"""

import functools

import numpy as np
import scipy.fft

from gsmtree.denoising._estimate import over_samples
from gsmtree.operators._operator import Unknowns
from gsmtree.restoring._measurement import Measurement

# A direction is left out if the data show it less than this fraction as well as the operator's gain.
_LEAST_GAIN = 1e-4


def first_guess(measurement: Measurement) -> Unknowns:
    sides = measurement.H.sides
    squared_frequency = functools.reduce(np.add.outer, [(np.pi * np.arange(side) / side) ** 2 for side in sides])
    widths = [4 * max(sides), *(2.0 ** np.arange(int(np.log2(max(sides))) - 2, -2, -1))]  # the first gives a constant

    x = np.zeros(measurement.shape)
    residual = measurement.y.copy()
    for width in widths:
        slope = scipy.fft.dctn(measurement.H.adjoint(measurement.weighted(residual)), s=sides, workers=-1)
        direction = scipy.fft.idctn(slope * np.exp(-squared_frequency * width**2 / 2), s=sides, workers=-1)

        effect = measurement.without_gaps(measurement.H.forward(direction))
        weighted_effect = measurement.weighted(effect)
        curvature = measurement.means(weighted_effect * effect)
        is_shown = curvature > _LEAST_GAIN * measurement.strength.gain * measurement.means(direction**2)
        length = measurement.means(weighted_effect * residual) / np.where(is_shown, curvature, np.inf)

        x += over_samples(length, x) * direction
        residual -= over_samples(length, residual) * effect
    return x
