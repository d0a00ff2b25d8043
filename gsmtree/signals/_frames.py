"""Noise that can be seen by itself: in a flat field, or in the differences between repeated frames."""

import functools

import numpy as np
import scipy.fft
import scipy.linalg
from jaxtyping import Float

from gsmtree.signals._curve import Curve
from gsmtree.signals._levels import bins_of, levels_of, simplest_curve
from gsmtree.signals._noise import Noise
from gsmtree.signals._scaled import Scaled
from gsmtree.signals._spectrum import signed_lags

_Frames = Float[np.ndarray, "channels frames *sides"]

# By number of axes: the longest lag that is kept, as long as it is at most this fraction of a side.
_LONGEST_LAG = {1: 512, 2: 64}
_LONGEST_FRACTION = 1 / 4

_MOST_SAMPLES = 2**20  # of a channel, in finding its curve

# A correlation is real if it is over so many standard errors, and this size.
_STANDARD_ERRORS = 5
_LEAST_CORRELATION = 0.02

_LEAST_ERROR = 0.02  # of a bin's variance, relative
_LEAST_VARIANCE = 1e-9  # of a source, in channels whose noise has a variance of 1


def noise_of_flat_field(frames: _Frames, mosaic: bool) -> Noise:
    """All that is left of each frame, once its best plane is taken off, is noise."""
    scaled = _scaled(frames, mosaic)
    if not scaled.has_noise.any():
        return Noise(np.zeros(len(frames)), mosaic=mosaic)
    residuals = np.array([[_less_its_plane(frame) for frame in channel] for channel in scaled.channels])
    stds = np.sqrt(np.nanmean(np.square(residuals).reshape(len(residuals), -1), axis=1))
    for channel, std in zip(residuals, stds, strict=True):
        channel /= std or 1.0
    return _noise_of(scaled, [Curve.constant(std) for std in stds], residuals)


def noise_of_frames(frames: _Frames, mosaic: bool) -> Noise:
    """The frames' mean is the brightness, and what they differ from it by is noise."""
    differs = (np.abs(np.diff(frames / 2, axis=1)) > 0).reshape(len(frames), -1).any(axis=1)
    if not differs.any():
        return Noise(np.zeros(len(frames)), mosaic=mosaic)
    scaled = Scaled.of(frames, differs, mosaic)
    count = frames.shape[1]
    means = scaled.channels.mean(axis=1)
    residuals = (scaled.channels - means[:, None]) * np.sqrt(count / (count - 1))

    curves = []
    for mean, residual in zip(means, residuals, strict=True):
        curve = _curve(mean.ravel(), np.square(residual).mean(axis=0).ravel(), count - 1)
        residual /= np.maximum(curve.std(mean), _LEAST_VARIANCE * curve.unit)
        curves.append(curve)
    return _noise_of(scaled, curves, residuals)


def _curve(brightness: Float[np.ndarray, "samples"], variances: Float[np.ndarray, "samples"], degrees: int) -> Curve:
    """From each sample's variance over the frames, which has so many degrees of freedom."""
    present = np.flatnonzero(~np.isnan(brightness))
    present = present[:: len(present) // _MOST_SAMPLES + 1]
    brightness = brightness[present]
    variances = variances[present]

    levels = levels_of(brightness, variances, bins_of(brightness), np.ones(len(present), bool))
    if not levels.counts.size:
        return Curve.constant(np.sqrt(variances.mean()))
    errors = np.hypot(2 / np.sqrt(degrees * levels.counts), _LEAST_ERROR)
    return simplest_curve(levels, errors, brightness.min())


def _noise_of(scaled: Scaled, curves: list[Curve], residuals: _Frames) -> Noise:
    """Add the mixing and the spectra, from noise of variance 1. Either is left out if it may be chance."""
    present = ~np.isnan(residuals).any(axis=0)
    residuals = np.where(present, residuals, 0)
    samples = np.count_nonzero(present)
    least = max(_STANDARD_ERRORS / np.sqrt(samples), _LEAST_CORRELATION)

    flat = residuals.reshape(len(residuals), -1)
    covariance = flat @ flat.T / samples + _LEAST_VARIANCE * np.eye(len(flat))
    is_shared = np.abs(np.triu(covariance, 1)).max() > least
    mixing = _mixing(residuals, covariance) if is_shared else np.eye(len(flat))

    sources = np.tensordot(np.linalg.inv(mixing), residuals, 1)
    covariances = np.stack([_autocovariance(source) for source in sources])
    if np.abs(covariances.reshape(len(sources), -1)[:, 1:]).max(initial=0) < least:
        return scaled.noise(curves, mixing if is_shared else None)
    spectra = np.maximum(scipy.fft.fftn(covariances, covariances.shape[1:]).real, 0)
    return scaled.noise(curves, mixing, spectra)


def _mixing(
    residuals: _Frames, covariance: Float[np.ndarray, "channels channels"]
) -> Float[np.ndarray, "channels sources"]:
    """The sources of variance 1 that are uncorrelated, and whose differences between neighbours are too."""
    differences = np.diff(residuals, axis=-1).reshape(len(residuals), -1)
    _, unmixing = scipy.linalg.eigh(differences @ differences.T, covariance)
    return np.linalg.inv(unmixing.T)


def _autocovariance(frames: Float[np.ndarray, "frames *sides"]) -> Float[np.ndarray, "*lags"]:
    """Of variance 1, under Parzen's lag window, whose own spectrum is nowhere negative."""
    sides = frames.shape[1:]
    longest = [max(min(_LONGEST_LAG[len(sides)], int(_LONGEST_FRACTION * side)), 1) for side in sides]
    padded = [scipy.fft.next_fast_len(side + lag) for side, lag in zip(sides, longest, strict=True)]
    power = sum(np.abs(scipy.fft.rfftn(frame, padded)) ** 2 for frame in frames)
    covariance = scipy.fft.irfftn(power, padded)[np.ix_(*(signed_lags(2 * lag) for lag in longest))]
    if covariance.flat[0] == 0:
        covariance.flat[0] = 1

    windows = [_parzen(np.abs(signed_lags(2 * lag)) / lag) for lag in longest]
    covariance *= functools.reduce(np.multiply.outer, windows) / covariance.flat[0]
    return covariance


def _parzen(u: Float[np.ndarray, "lags"]) -> Float[np.ndarray, "lags"]:
    return np.where(u < 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3)


def _less_its_plane(frame: Float[np.ndarray, "*sides"]) -> Float[np.ndarray, "*sides"]:
    residual = frame - np.nanmean(frame)
    for place in np.indices(frame.shape):
        ramp = np.where(np.isnan(frame), np.nan, place)
        ramp -= np.nanmean(ramp)
        residual -= ramp * np.nansum(ramp * residual) / (np.nansum(ramp**2) or 1.0)
    return residual


def _scaled(frames: _Frames, mosaic: bool) -> Scaled:
    flat = frames.reshape(len(frames), -1)
    return Scaled.of(frames, np.nanmin(flat, axis=1) < np.nanmax(flat, axis=1), mosaic)
