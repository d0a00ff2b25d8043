"""Users' arrays: the one place where they are checked, their gaps, and the kind and level of their noise."""

from gsmtree.signals._absurd import absurd_values
from gsmtree.signals._gaps import MissingDataWarning, gapless_windows, interpolated
from gsmtree.signals._kinds import Correlated, Poisson, as_noise
from gsmtree.signals._layout import AmbiguousInputWarning, layout_doubt
from gsmtree.signals._noise import estimate_sigma, rounding_sigma, sigma_by_channel
from gsmtree.signals._signal import Signal

__all__ = [
    "AmbiguousInputWarning",
    "Correlated",
    "MissingDataWarning",
    "Poisson",
    "Signal",
    "absurd_values",
    "as_noise",
    "estimate_sigma",
    "gapless_windows",
    "interpolated",
    "layout_doubt",
    "rounding_sigma",
    "sigma_by_channel",
]
