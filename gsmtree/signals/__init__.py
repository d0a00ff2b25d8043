"""Users' arrays: the one place where they are checked, their gaps, and the kind and level of their noise."""

from gsmtree.signals._gaps import MissingDataWarning, gapless_windows, interpolated
from gsmtree.signals._kinds import Correlated, Poisson, as_noise
from gsmtree.signals._noise import estimate_sigma, rounding_sigma, sigma_by_channel
from gsmtree.signals._signal import Signal

__all__ = [
    "Correlated",
    "MissingDataWarning",
    "Poisson",
    "Signal",
    "as_noise",
    "estimate_sigma",
    "gapless_windows",
    "interpolated",
    "rounding_sigma",
    "sigma_by_channel",
]
