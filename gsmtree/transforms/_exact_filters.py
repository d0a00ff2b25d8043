"""PyWavelets' filters, corrected so that they reconstruct to the last digit.

Its tables hold some symlets and biorthogonal filters to 11 or 12 digits. `dmey`, a truncation of
the Meyer wavelet, reconstructs to 1% only. A pair of low-pass filters of n taps, h for analysis and
g for synthesis, is exact if their convolution is a half-band filter and both vanish at pi:

    (h * g)[2 m + 1] = 1 at the centre, where 2 m + 1 = n - 1, and 0 at every other m
    sum of (-1)^t h[t] = 0
    sum of (-1)^t g[t] = 0

The last two make constants pass whole through the low-pass channel. Levenberg-Marquardt steps on
these equations move a tabled pair to a nearby exact one.
"""

import functools

import numpy as np
import pywt
from jaxtyping import Float

_Filter = Float[np.ndarray, "n"]

# A residual under this is the rounding of float64.
_TOLERANCE = 2e-15

_MOST_STEPS = 200


@functools.cache
def exact_wavelet(name: str) -> pywt.Wavelet:
    """The wavelet of this name, corrected if its table falls short of perfect reconstruction."""
    wavelet = pywt.Wavelet(name)
    pair = np.array([wavelet.dec_lo, wavelet.rec_lo])
    if _is_exact(_residual(*pair)):
        return wavelet

    h, g = _corrected(pair, wavelet.orthogonal)
    signs = _alternating_signs(len(h))
    return pywt.Wavelet(name, filter_bank=[h, -signs * g, g, signs * h])


def _corrected(pair: Float[np.ndarray, "2 n"], is_orthogonal: bool) -> Float[np.ndarray, "2 n"]:
    """The exact pair (h, g) near this one. Taps that are 0 stay so."""
    pair = pair.copy()
    is_free = pair != 0
    for _ in range(_MOST_STEPS):
        residual = _residual(*pair)
        if _is_exact(residual):
            break

        jacobian = _jacobian(*pair)[:, is_free.ravel()]
        U, s, Vt = np.linalg.svd(jacobian, full_matrices=False)
        # Damping keeps the nearly free directions from taking long steps.
        damping = np.linalg.norm(residual) ** 1.5
        pair[is_free] -= Vt.T @ (s / (s**2 + damping) * (U.T @ residual))

        if is_orthogonal:
            pair = (pair + pair[::-1, ::-1]) / 2  # g must stay the reverse of h
    return pair


def _is_exact(residual: Float[np.ndarray, "n+1"]) -> bool:
    return np.abs(residual).max() < _TOLERANCE


def _residual(h: _Filter, g: _Filter) -> Float[np.ndarray, "n+1"]:
    """The left side of each equation, less its right side."""
    n = len(h)
    half_band = _odd_convolution_matrix(g) @ h
    half_band[n // 2 - 1] -= 1

    signs = _alternating_signs(n)
    return np.append(half_band, [signs @ h, signs @ g])


def _jacobian(h: _Filter, g: _Filter) -> Float[np.ndarray, "n+1 2*n"]:
    """The derivatives of `_residual` by the taps of h, and then by those of g."""
    signs = _alternating_signs(len(h))
    zeros = np.zeros(len(h))
    return np.block(
        [
            [_odd_convolution_matrix(g), _odd_convolution_matrix(h)],
            [signs, zeros],
            [zeros, signs],
        ]
    )


def _odd_convolution_matrix(taps: _Filter) -> Float[np.ndarray, "n-1 n"]:
    """The matrix that convolves with `taps`, and keeps the odd samples."""
    return np.array([np.convolve(impulse, taps)[1::2] for impulse in np.eye(len(taps))]).T


def _alternating_signs(n: int) -> _Filter:
    return (-1.0) ** np.arange(n)
