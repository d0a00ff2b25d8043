"""Users' arrays: the one place where they are checked, and the estimate of their noise."""

from gsmtree.signals._noise import estimate_sigma, rounding_sigma, sigma_by_channel
from gsmtree.signals._signal import Signal

__all__ = ["Signal", "estimate_sigma", "rounding_sigma", "sigma_by_channel"]
