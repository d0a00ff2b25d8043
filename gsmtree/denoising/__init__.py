"""The front door for noisy signals."""

from gsmtree.denoising._denoise import denoise, infer
from gsmtree.denoising._posterior import Posterior

__all__ = ["Posterior", "denoise", "infer"]
