"""Telling grain from texture, in a spectrum that was measured in the quietest patches.

Noise is white noise that has been filtered, so its spectrum levels off toward the low frequencies. A
picture's goes on rising, by 4 or more times in each octave. So the rise from a ring of frequencies to
the one an octave lower tells how much of that ring is noise. What is shown to be noise, and the finest
ring, which is taken to be, set a ceiling on the noise at every frequency.
"""

import numpy as np
from jaxtyping import Float

from gsmtree.signals._spectrum import radius_of, ring_mean

_Spectrum = Float[np.ndarray, "*grid"]
_ByRing = Float[np.ndarray, "rings"]

# In cycles a sample. The others follow at half octaves.
_FINEST_RING = 0.3

# The rise in an octave of a ring that is all noise, and of one that is all texture.
_RISE_OF_NOISE = 2.0
_RISE_OF_TEXTURE = 4.0

# The most that noise is taken to rise in an octave, where texture hides it.
_HIDDEN_RISE = 1.4

# Chroma has little texture, and its noise has often been smoothed, so that it levels off late. Under the
# third ring, its log power may rise in each octave by this fraction of the last one's rise.
_LEVELLING_OF_CHROMA = 0.8


def without_texture(spectrum: _Spectrum, lowest: float, is_chroma: bool) -> _Spectrum:
    """Lower each ring of frequencies, down to `lowest`, to the ceiling. Its pattern of directions is kept."""
    centres = _FINEST_RING * 2 ** -np.arange(0, np.log2(_FINEST_RING / lowest), 0.5)
    measured = np.array([ring_mean(spectrum, centre) for centre in centres])

    ceiling = _ceiling(measured)
    if is_chroma:
        ceiling = np.maximum(ceiling, _levelled(measured))
    log_factors = np.log(np.minimum(ceiling / measured, 1))
    return spectrum * np.exp(np.interp(radius_of(spectrum.shape), centres[::-1], log_factors[::-1]))


def _ceiling(measured: _ByRing) -> _ByRing:
    rises = measured[2:] / measured[:-2]
    shares = np.clip((_RISE_OF_TEXTURE - rises) / (_RISE_OF_TEXTURE - _RISE_OF_NOISE), 0, 1)
    noise = np.concatenate([shares * measured[:-2], [0, 0]])[: len(measured)]
    noise[0] = measured[0]

    rings = np.arange(len(measured))
    octaves_under = np.maximum(rings[:, None] - rings, 0) / 2
    return (noise * _HIDDEN_RISE**octaves_under).max(axis=1)


def _levelled(measured: _ByRing) -> _ByRing:
    logs = np.log(measured)
    rise = max(logs[:3][-1] - logs[0], 0) / 2
    for k in range(3, len(logs)):
        rise *= _LEVELLING_OF_CHROMA**0.5
        logs[k] = min(logs[k], logs[k - 1] + rise)
    return np.exp(logs)
