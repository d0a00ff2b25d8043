"""Grain that a camera has smoothed or compressed, of which the quietest patches hold less than the others.

Such processing wipes the noise from some patches and leaves it in others, so the floor of the patches' energies lies
under the typical noise. Chroma shows that, as it has next to no fine texture: its median patch stands above the floor
in every ring of frequencies, where in even noise it lies on it. The least of those ratios is the missing factor.
In a busy picture the median patch has texture even in its chroma, so the calmer half of the patches limits the factor.
"""

import numpy as np
from jaxtyping import Bool, Float

from gsmtree.signals._spectrum import ring_of

_Spectra = Float[np.ndarray, "sources *grid"]
_Powers = Float[np.ndarray, "sources patches *frequencies"]

_FINE_RINGS = 0.42, 0.3, 0.21, 0.15  # in cycles a sample

# The valleys of such a floor's spectrum are deeper than the typical patch's, and a denoiser would take all that lies in
# them for signal. So white noise fills them. Its share of the variance grows at this rate with the chroma's excess,
# up to a limit. `benchmarks/cameras.py` chooses both.
_WHITE_SHARE_PER_EXCESS = 4.0
_MOST_WHITE_SHARE = 0.45

_MOST_OVER_CALM = 1.5  # the factor of all the patches over that of the calmer half


def excesses_over_floors(
    powers: _Powers, floors: Float[np.ndarray, "sources *frequencies"], are_chroma: Bool[np.ndarray, "sources"]
) -> Float[np.ndarray, "sources"]:
    """By what factor each source's typical noise lies above its floor."""
    band = ring_of(floors.shape[1:], _FINE_RINGS[-2]) | ring_of(floors.shape[1:], _FINE_RINGS[-1])
    over_floor = powers[:, :, band].mean(axis=2) / floors[:, band].mean(axis=1, keepdims=True)
    texture = over_floor[~are_chroma].max(axis=0)
    is_calm = texture <= np.median(texture)

    of_all = np.array(list(map(_excess, powers, floors)))
    of_calm = np.array(list(map(_excess, powers[:, is_calm], floors)))
    return np.minimum(of_all, _MOST_OVER_CALM * of_calm)


def _excess(powers: Float[np.ndarray, "patches *frequencies"], floor: Float[np.ndarray, "*frequencies"]) -> float:
    """The median patch's power over the floor's, in the fine ring where that is least. It is at least 1."""
    rings = [ring_of(floor.shape, centre) for centre in _FINE_RINGS]
    ratios = [np.median(powers[:, ring].mean(axis=1)) / floor[ring].mean() for ring in rings]
    return max(float(min(ratios)), 1.0)


def typical_spectra(
    floors: _Spectra, excesses: Float[np.ndarray, "sources"], are_chroma: Bool[np.ndarray, "sources"]
) -> _Spectra:
    """Raise each source's floor by its excess. Luma's may be texture, so it counts only as far as chroma's goes."""
    of_chroma = excesses[are_chroma].max(initial=1)
    factors = np.minimum(excesses, of_chroma)
    white_share = min(_WHITE_SHARE_PER_EXCESS * (of_chroma - 1), _MOST_WHITE_SHARE)
    return np.stack([factor * (S + white_share * S.mean()) for factor, S in zip(factors, floors, strict=True)])
