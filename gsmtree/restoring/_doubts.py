"""Signs that the data are not what the call takes them for. Each check gives a sentence for a warning, or None."""

import functools

import numpy as np
import scipy.fft

from gsmtree.operators import Blur
from gsmtree.operators._operator import Unknowns
from gsmtree.restoring._measurement import Measurement
from gsmtree.signals import estimate_sigma, interpolated


class OperatorWarning(UserWarning):
    """The data do not fit the operator and the noise that were given for them.

    The message says what was seen, and what to try.
    """


_MOST_MISFIT = 1.3  # in sigmas; an estimate fits some of the noise, so its misfit is usually under 1
_NEGLIGIBLE = 0.01  # of the data's spread

_MOST_JUMP = 3.0  # across a periodic border, in typical differences between neighbours
_MOST_PASSED_NOISE = 0.3  # a blur that passes more of white noise's power leaves edges sharp, at the border too

# The noise is read at this share of the frequencies, where the blur must pass less than this share of its peak power.
_WEAKEST_SHARE = 0.05
_WEAK_POWER = 0.01
_FEWEST_FREQUENCIES = 100
_MOST_NOISE_RATIO = 1.5
_LEAST_GAIN_OF_LEVEL = 1e-6  # over the operator's gain


def doubts_about(measurement: Measurement, operator: object, x: Unknowns, units: np.ndarray) -> list[str]:
    """All that there is to say of these data, given their estimate x."""
    doubts = [_hidden_level(measurement)]
    if isinstance(operator, Blur):
        doubts.append(_too_little_noise(measurement, operator, units))
        passed_noise = np.sum(operator.kernel**2) / operator.kernel.sum() ** 2
        if operator.boundary == "periodic" and passed_noise < _MOST_PASSED_NOISE:
            doubts.append(_jump_at_border(measurement))
    if not any(doubts):
        doubts.append(_misfit(measurement, x, units))
    return [doubt for doubt in doubts if doubt is not None]


def _data_with_gaps(measurement: Measurement) -> np.ndarray:
    return measurement.y if measurement.present is None else np.where(measurement.present, measurement.y, np.nan)


def _spreads(measurement: Measurement) -> np.ndarray:
    return np.array([np.nanstd(channel) for channel in _data_with_gaps(measurement)])


def _hidden_level(measurement: Measurement) -> str | None:
    gain_of_level = measurement.means(measurement.normal_product(np.ones(measurement.shape)))
    if (gain_of_level > _LEAST_GAIN_OF_LEVEL * measurement.strength.gain).all():
        return None
    return (
        "the operator does not measure the signal's mean level, so the result's is arbitrary and its error bars do not "
        "hold for it; if a Fourier mask has frequency 0 in its middle, pass it and the data through numpy.fft.ifftshift"
    )


def _misfit(measurement: Measurement, x: Unknowns, units: np.ndarray) -> str | None:
    residual = measurement.residual(x)
    counted = 1 if measurement.present is None else measurement.means(measurement.present)
    misfit = np.sqrt(measurement.means(residual * measurement.weighted(residual)) / counted)

    # Few data can exceed their noise by chance.
    chance = 3 / np.sqrt(2 * residual[0].size * counted)
    excess = misfit - (_MOST_MISFIT + chance) * measurement.sigma - _NEGLIGIBLE * _spreads(measurement)
    worst = int(np.argmax(excess))
    if excess[worst] <= 0:
        return None
    return (
        f"the result misses the data by {misfit[worst] * units[worst]:.3g}, though their noise is "
        f"{measurement.sigma[worst] * units[worst]:.3g}; raise sigma, check the operator, or make wrong data NaN"
    )


def _too_little_noise(measurement: Measurement, blur: Blur, units: np.ndarray) -> str | None:
    """The data's finest detail is at least their noise, and so is their power where the blur passes least."""
    y = _data_with_gaps(measurement)
    if measurement.R is not None or (np.less(y.shape[1:], blur.kernel.shape)).any():
        return None
    response = np.abs(scipy.fft.rfftn(blur.kernel, y.shape[1:])) ** 2
    is_weak = response <= min(np.quantile(response, _WEAKEST_SHARE), _WEAK_POWER * response.max())
    if is_weak.sum() < _FEWEST_FREQUENCIES:
        return None

    window = functools.reduce(np.multiply.outer, [np.hanning(side + 2)[1:-1] for side in y.shape[1:]])
    seen = np.zeros(len(y))
    for c, channel in enumerate(y):
        power = np.abs(scipy.fft.rfftn(window * interpolated(channel))[is_weak]) ** 2 / np.sum(window**2)
        seen[c] = np.sqrt(np.median(power) / np.log(2))
        if seen[c] > _MOST_NOISE_RATIO * measurement.sigma[c]:
            seen[c] = min(seen[c], estimate_sigma(channel))

    excess = seen - np.maximum(_MOST_NOISE_RATIO * measurement.sigma, _NEGLIGIBLE * _spreads(measurement))
    worst = int(np.argmax(excess))
    if excess[worst] <= 0:
        return None
    return (
        f"sigma is {measurement.sigma[worst] * units[worst]:.3g}, but the data show noise of about "
        f"{seen[worst] * units[worst]:.3g}, which undoing the blur magnifies; leave sigma out to have it measured"
    )


def _jump_at_border(measurement: Measurement) -> str | None:
    """A periodic blur leaves the last row as near to the first as to its other neighbour."""
    y = _data_with_gaps(measurement)
    for axis in range(1, y.ndim):
        lines = np.moveaxis(y, axis, 0).reshape(y.shape[axis], -1)
        differences = np.ma.masked_invalid(lines - np.roll(lines, 1, axis=0))
        steps = np.sqrt((differences**2).mean(axis=1).filled(0))
        beside = np.concatenate([steps[1:4], steps[1:][-3:]])
        if len(beside) and steps[0] > _MOST_JUMP * max(beside.max(), np.median(steps)):
            return (
                "the data jump where their borders would meet, so their blur is not periodic and the result will ring; "
                "leave out boundary='periodic'"
            )
    return None
