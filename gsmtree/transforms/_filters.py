"""PyWavelets' filters, made to reconstruct to the last digit.

Its tables hold some symlets and biorthogonal filters to 11 or 12 digits, and `dmey`, a truncation of the Meyer wavelet,
reconstructs to 1% only. Levenberg-Marquardt moves such a pair of low-pass filters to a near, exact one.
"""

import functools

import numpy as np
import pywt
from numpy.typing import NDArray

_EXACT = 2e-15
_MOST_STEPS = 200


@functools.cache
def exact_wavelet(name: str) -> pywt.Wavelet:
    """The wavelet of this name, corrected if its table falls short of perfect reconstruction."""
    wavelet = pywt.Wavelet(name)
    pair = np.array([wavelet.dec_lo, wavelet.rec_lo])
    taps = pair.ravel() != 0
    for step in range(_MOST_STEPS):
        defect, jacobian = _defect(*pair)
        if np.abs(defect).max() < _EXACT:
            if step == 0:
                return wavelet
            break
        U, gains, Vt = np.linalg.svd(jacobian[:, taps], full_matrices=False)
        damping = np.linalg.norm(defect)  # keeps the nearly free directions from taking long steps
        pair.ravel()[taps] -= Vt.T @ (gains / (gains**2 + damping**1.5) * (U.T @ defect))
        if wavelet.orthogonal:
            pair = (pair + pair[::-1, ::-1]) / 2
    analysis, synthesis = pair
    signs = (-1) ** np.arange(len(analysis))
    return pywt.Wavelet(name, filter_bank=[analysis, -signs * synthesis, synthesis, signs * analysis])


def _defect(analysis: NDArray, synthesis: NDArray) -> tuple[NDArray, NDArray]:
    """How far the pair is from a half-band product that passes constants whole, and the Jacobian of that."""
    n = len(analysis)
    signs, zeros = (-1.0) ** np.arange(n), np.zeros(n)
    by_analysis, by_synthesis = (
        np.array([np.convolve(e, f)[1::2] for e in np.eye(n)]).T for f in (synthesis, analysis)
    )
    halfband = by_analysis @ analysis - (np.arange(n - 1) == n // 2 - 1)
    jacobian = np.block([[by_analysis, by_synthesis], [signs, zeros], [zeros, signs]])
    return np.append(halfband, [signs @ analysis, signs @ synthesis]), jacobian
