"""The model of the low-pass rest: how it is measured, scored and drawn.

The rest is a grid of local means. The coefficients of its cosine transform, which joins no end to the other, are taken
as independent. One of frequency f > 0 has the variance S(f), where the spectrum S is constant on bands of half an
octave or more. The one of frequency 0 holds the signal's mean. It takes what the others leave of the local mean's
variance, but no less than S of the lowest frequency, as one signal says nothing of how means differ.

A few signals measure a band roughly, so each coefficient follows Student's t. A miss then costs its logarithm, and not
its square. A `lowpass` that is a bare pair has no spectrum, and stands for a white and Gaussian rest.
"""

import math
from collections import defaultdict

import numpy as np
import scipy.fft
import scipy.stats
from numpy.typing import NDArray

from gsmtree.models import Lowpass
from gsmtree.transforms import Transform
from gsmtree.trees import Coefficients

_DEGREES_OF_FREEDOM = 8  # on Gaussian data this costs 0.01 bits for each entry of the rest
_T_SCALE = math.sqrt(1 - 2 / _DEGREES_OF_FREEDOM)  # which gives it a variance of 1
_BANDS_IN_OCTAVE = 2
_FEWEST_IN_BAND = 4  # coefficients; a band with fewer is joined to its neighbour

# Of the power of the coarsest details. Data with no rest at all, such as an unfitted model's draws, would otherwise
# get a density without bound. The details are scored first, so the rest's law may depend on them.
_LEAST_VARIANCE = 0.01


class Periodogram:
    """The count and the total power of the rests' cosine coefficients, in each band of frequencies."""

    def __init__(self) -> None:
        self._bands: dict[int, NDArray] = defaultdict(_no_coefficients)

    def measure(self, y: Coefficients, basis: Transform, sigma: float) -> None:
        """Add a signal's rest, less its noise of deviation sigma in y's unit."""
        frequencies = _frequencies(y, basis)
        if frequencies is None:
            return
        cosines = scipy.fft.dctn(y.rest.reshape(frequencies.shape).astype(float), norm="ortho")
        power = cosines.ravel()[1:] ** 2 - sigma**2
        bands = np.rint(_BANDS_IN_OCTAVE * np.log2(frequencies.ravel()[1:]))
        for band in np.unique(bands):
            in_band = power[bands == band]
            self._bands[int(band)] += [in_band.size, in_band.sum()]

    def add(self, more: "Periodogram") -> None:
        for band, totals in more._bands.items():
            self._bands[band] += totals

    def lowpass(self, mean: float, std: float, unit: float, span: float) -> tuple[float, float]:
        """The law of the local mean, from values in this unit. It is a bare pair if no spectrum could be measured."""
        joined: list[tuple[int, NDArray]] = []
        for band, totals in sorted(self._bands.items()):
            if joined and joined[-1][1][0] < _FEWEST_IN_BAND:
                band, before = joined.pop()
                totals = totals + before
            joined.append((band, totals))

        if not joined:
            return mean * unit, std * unit
        frequencies = [2 ** ((band - 0.5) / _BANDS_IN_OCTAVE) for band, _ in joined]
        amplitudes = [math.sqrt(max(total / count, 0)) * unit for _, (count, total) in joined]
        return Lowpass(mean * unit, std * unit, frequencies, amplitudes, span)


def nats_of_rest(
    lowpass: tuple[float, float] | None, y: Coefficients, basis: Transform, sigma: float, is_first: bool = False
) -> float:
    """-log p(rest | details) in y's unit, with noise of deviation sigma in that unit.

    With no `lowpass`, the rest is white with its own mean and deviation. If it `is_first`, the details are scored
    given the rest, and so its own law must not depend on them.
    """
    rest = y.rest.astype(float)
    gain = basis.rest_gain(y) / y.unit
    mean, std = (rest.mean(), rest.std()) if lowpass is None else np.multiply(lowpass, gain)
    least = 0.0 if is_first else _LEAST_VARIANCE * np.mean(np.square(y.bands[0], dtype=float))

    variances = _cosine_variances(lowpass, y, basis)
    if variances is None:
        deviation = math.sqrt(max(std**2, least) + sigma**2)
        return float(-scipy.stats.norm.logpdf(rest, mean, deviation).sum())

    cosines = scipy.fft.dctn(rest.reshape(variances.shape) - mean, norm="ortho")
    deviations = np.sqrt(np.maximum(variances, least) + sigma**2)
    return float(-scipy.stats.t.logpdf(cosines, _DEGREES_OF_FREEDOM, scale=_T_SCALE * deviations).sum())


def draw_rest(
    lowpass: tuple[float, float] | None,
    template: Coefficients,
    basis: Transform,
    rng: np.random.Generator,
    stationary: bool = False,
) -> NDArray:
    """A rest like the template's, in the signal's units. With no `lowpass` it is 0."""
    mean, std = lowpass or (0.0, 0.0)
    gain = basis.rest_gain(template)
    variances = _cosine_variances(lowpass, template, basis)
    if variances is None:
        return gain * rng.normal(mean, std, template.rest.shape)

    cosines = _T_SCALE * np.sqrt(variances) * rng.standard_t(_DEGREES_OF_FREEDOM, variances.shape)
    deviations = _with_random_phases(cosines, rng) if stationary else scipy.fft.idctn(cosines, norm="ortho")
    return gain * mean + deviations.reshape(template.rest.shape)


def cell_side(y: Coefficients, basis: Transform) -> int:
    """How many samples along each axis one entry of the rest stands for."""
    return max(round(basis.rest_gain(y) ** (2 / len(y.shape))), 1)


def _with_random_phases(cosines: NDArray, rng: np.random.Generator) -> NDArray:
    """The sum of plane waves that have these cosines' power and frequencies, but random phases and directions.

    The cosines themselves all peak at the edges, where their sum has twice the variance.
    """
    half = tuple(slice(cells) for cells in cosines.shape)
    indices = np.indices(cosines.shape)
    signs = rng.choice([-1, 1], indices.shape)
    phases = np.exp(2j * math.pi * rng.random(cosines.shape))

    amplitudes = math.sqrt(2) * cosines * phases
    amplitudes.flat[0] = cosines.flat[0]
    spectrum = np.zeros([2 * cells for cells in cosines.shape], complex)
    spectrum[tuple(signs * indices)] = amplitudes
    return scipy.fft.ifftn(spectrum, norm="forward").real[half] / math.sqrt(cosines.size)


def _cosine_variances(lowpass: tuple[float, float] | None, y: Coefficients, basis: Transform) -> NDArray | None:
    """The variance of each cosine coefficient of the rest, in y's unit; or None if the rest is taken as white."""
    frequencies = _frequencies(y, basis)
    if not isinstance(lowpass, Lowpass) or frequencies is None:
        return None
    bands = np.searchsorted(lowpass.frequencies[1:], frequencies, side="right")
    variances = np.square(np.divide(lowpass.amplitudes, y.unit))[bands]

    others = variances.ravel()[1:]
    total = variances.size * (lowpass.std * basis.rest_gain(y) / y.unit) ** 2
    lowest = others[np.argmin(frequencies.ravel()[1:])] if others.size else 0.0
    variances.flat[0] = max(total - others.sum(), lowest)
    return variances


def _frequencies(y: Coefficients, basis: Transform) -> NDArray | None:
    """The frequency of each cosine coefficient of the rest, in cycles a sample.

    It is None unless the rest has one entry for each cell of the signal, with no margin and no redundancy.
    """
    if not y.shape:
        return None
    cell = cell_side(y, basis)
    grid = [math.ceil(side / cell) for side in y.shape]
    if math.prod(grid) != y.rest.size:
        return None
    along_axes = np.meshgrid(*(np.arange(cells) / (2 * cells * cell) for cells in grid), indexing="ij")
    return np.linalg.norm(along_axes, axis=0)


def _no_coefficients() -> NDArray:
    return np.zeros(2)
