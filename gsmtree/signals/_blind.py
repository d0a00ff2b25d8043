"""The noise of one signal, with nothing else to go by: all of it, or only what is beyond doubt."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from gsmtree.signals._grain import floor_of
from gsmtree.signals._grain_signs import Signs, signs_of
from gsmtree.signals._noise import Noise
from gsmtree.signals._noise_estimate import channel_sigma
from gsmtree.signals._scaled import Scaled
from gsmtree.signals._white import White, white_noise

_Channels = Float[np.ndarray, "channels *sides"]

# White noise explains a few patches of the busiest picture, and none where there is grain. This is the
# share of them that rules out a warning of grain; and, if there are signs of it, that rules out its removal.
_SOME_WHITE = 0.003
_MUCH_WHITE = 0.03

_PLAINLY_WHITE = 0.2  # in a signal that is too small to show signs of grain


class NoiseWarning(UserWarning):
    """The noise is not what the call takes it for, or could not be told from the signal.

    The message says what was seen, and what to try.
    """


class Reading(NamedTuple):
    """A measured noise, a sentence for a warning if there is a doubt about it, and whether it leaves out grain."""

    noise: Noise
    doubt: str | None = None
    leaves_grain: bool = False


def blind_noise(channels: _Channels, mosaic: bool, with_grain: bool) -> Reading:
    """Measure the noise of channels that may have gaps: only what is white in it, unless `with_grain`."""
    sigmas = np.array([channel_sigma(channel, None) for channel in channels])
    if not sigmas.any():
        return Reading(Noise(sigmas, mosaic=mosaic))
    scaled = Scaled.of(channels, sigmas > 0, mosaic)
    white = white_noise(scaled.channels, sigmas[sigmas > 0] / scaled.units)
    if with_grain:
        return _all_of_it(scaled, white)

    is_line = channels.ndim == 2
    if is_line and white.field is not None:
        doubt = (
            f"the finest detail is {white.field.max() / white.field.min():.1f} times as large in some stretches as in "
            "others, and the noise was taken to be even; if that is noise, pass noise='auto', and if it is signal, "
            "pass sigma or noise='gaussian'"
        )
        return Reading(Noise(sigmas), doubt)
    return _white_part(scaled, white)


def _white_part(scaled: Scaled, white: White) -> Reading:
    """The white noise that the finest band shows. The doubt names any other that there seems to be."""
    floor = floor_of(scaled.channels)
    signs = None if floor is None else signs_of(floor)
    if signs is None or not (signs.is_streaked or (signs.is_grain and white.smooth_share < _SOME_WHITE)):
        return Reading(scaled.white(white))
    doubt = (
        f"the noise looks {'streaked' if signs.is_streaked else 'grainy'}, and only its white part was removed; pass "
        "noise='auto' to measure and remove all of it, or noise='gaussian' if that is texture to be kept"
    )
    return Reading(scaled.white(white), doubt, leaves_grain=True)


def _all_of_it(scaled: Scaled, white: White) -> Reading:
    """The noise, white or not. The doubt says if it could not be measured, or may be texture."""
    floor = floor_of(scaled.channels)
    signs = None if floor is None else signs_of(floor)
    if floor is None or signs is None:
        doubt = (
            "too few patches are whole and smooth to measure the noise's spectrum, so it was taken to be white; "
            "measure it with estimate_noise in a larger signal, a flat field or repeated frames"
        )
        return Reading(scaled.white(white), None if white.smooth_share > _PLAINLY_WHITE else doubt)
    if _is_white(white, signs):
        return Reading(scaled.white(white))

    noise = scaled.grain(floor.curves, floor.sources())
    if (signs.is_grain or signs.is_streaked or signs.is_faint) and not signs.is_busy:
        return Reading(noise)
    doubt = (
        f"what was measured as noise ({noise!r}) may be texture, as no part of the signal is plainly smooth; look at "
        "what is removed, or measure the noise with estimate_noise in a flat field or repeated frames"
    )
    return Reading(noise, doubt)


def _is_white(white: White, signs: Signs) -> bool:
    if signs.is_streaked:
        return False
    least = _MUCH_WHITE if signs.is_grain else _SOME_WHITE
    return white.smooth_share > least
