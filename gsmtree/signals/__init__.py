"""Users' arrays: the one place where they are checked, their gaps, and their noise.

The files, in reading order:

- `_signal`: `Signal`, which checks any array and puts it in one form.
- `_layout` and `_absurd`: shapes and values that most likely mean something else.
- `_gaps`: interpolating missing samples, and finding the parts that have none.
- `_noise`: `Noise`, the one description of noise. `_noise_kinds` has its cases `Poisson` and
  `Correlated`. Its parts are in `_curve`, `_spectrum`, `_mosaic` and `_noise_parts`, and `_noise_text` prints it.
- `_noise_level`: sigma, as the user gives it, as it is estimated, or as rounding implies it.
- `_noise_estimate`: how sigma is estimated from the smoothest patches of a signal.
- `_estimate_noise`: how a whole `Noise` is measured. `_frames` does it where the noise can be seen by
  itself. `_blind` does it in one signal, and chooses between `_white` and `_grain` by `_grain_signs`.
- `_grain_spectrum`: the spectrum of grain. `_texture` takes the picture's part out of it, and
  `_processed` adds what a camera's smoothing hid from it.
- `_patches`, `_levels`, `_clipping` and `_scaled`: what those measurements share.
"""

from gsmtree.signals._absurd import absurd_values
from gsmtree.signals._blind import NoiseWarning
from gsmtree.signals._estimate_noise import estimate_noise
from gsmtree.signals._gaps import MissingDataWarning, gapless_windows, interpolated
from gsmtree.signals._layout import AmbiguousInputWarning, layout_doubt
from gsmtree.signals._noise import Noise
from gsmtree.signals._noise_kinds import Correlated, Poisson, as_noise
from gsmtree.signals._noise_level import estimate_sigma, rounding_sigma, sigma_by_channel
from gsmtree.signals._signal import Signal

__all__ = [
    "AmbiguousInputWarning",
    "Correlated",
    "MissingDataWarning",
    "Noise",
    "NoiseWarning",
    "Poisson",
    "Signal",
    "absurd_values",
    "as_noise",
    "estimate_noise",
    "estimate_sigma",
    "gapless_windows",
    "interpolated",
    "layout_doubt",
    "rounding_sigma",
    "sigma_by_channel",
]
