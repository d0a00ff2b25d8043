"""Probabilistic models on wavelet trees.

    signal -> transform -> coefficients on a Tree -> model + inference -> posterior -> inverse transform

Examples
--------
>>> import gsmtree as gt
>>> clean = np.sin(np.linspace(0, 12, 1000))
>>> noisy = clean + 0.3 * np.random.default_rng(0).standard_normal(1000)
>>> bool(np.std(gt.denoise(noisy) - clean) < 0.1)
True
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gsmtree import inference, metrics, models, plots, testing
    from gsmtree.denoising import Posterior, denoise, infer
    from gsmtree.files import load, save
    from gsmtree.fitting import DrawWarning, Fit, Score, SkippedFileWarning, fit, sample, score, tune
    from gsmtree.inference import ConvergenceWarning
    from gsmtree.models import SubstitutionWarning
    from gsmtree.operators import Blur, Downsample, FourierSamples
    from gsmtree.restoring import OperatorWarning, restore
    from gsmtree.signals import (
        AmbiguousInputWarning,
        Correlated,
        MissingDataWarning,
        Noise,
        NoiseWarning,
        Poisson,
        estimate_noise,
        estimate_sigma,
    )
    from gsmtree.studies import Comparison, GoodnessOfFit, compare, goodness_of_fit, statistics
    from gsmtree.transforms import Blocks, CycleSpun, Steerable, Transform, Undecimated, Wavelet
    from gsmtree.trees import Coefficients, Graph, Tree

__version__ = "0.1.0"

__all__ = [
    "AmbiguousInputWarning",
    "Blocks",
    "Blur",
    "Coefficients",
    "Comparison",
    "ConvergenceWarning",
    "Correlated",
    "CycleSpun",
    "Downsample",
    "DrawWarning",
    "Fit",
    "FourierSamples",
    "GoodnessOfFit",
    "Graph",
    "MissingDataWarning",
    "Noise",
    "NoiseWarning",
    "OperatorWarning",
    "Poisson",
    "Posterior",
    "Score",
    "SkippedFileWarning",
    "Steerable",
    "SubstitutionWarning",
    "Transform",
    "Tree",
    "Undecimated",
    "Wavelet",
    "compare",
    "denoise",
    "estimate_noise",
    "estimate_sigma",
    "fit",
    "goodness_of_fit",
    "infer",
    "inference",
    "load",
    "metrics",
    "models",
    "plots",
    "restore",
    "sample",
    "save",
    "score",
    "statistics",
    "testing",
    "tune",
]

# Names load on first use, so that `gsmtree --help` need not wait for JAX.
_PACKAGES = (
    "signals",
    "trees",
    "transforms",
    "models",
    "inference",
    "denoising",
    "operators",
    "restoring",
    "files",
    "fitting",
    "studies",
)
_TOOLS = ("metrics", "plots", "testing")


def __getattr__(name: str) -> Any:
    if name in _PACKAGES + _TOOLS:
        return importlib.import_module(f"gsmtree.{name}")
    if name in __all__:
        for package in map(__getattr__, _PACKAGES):
            if name in package.__all__:
                return globals().setdefault(name, getattr(package, name))
    raise AttributeError(f"module 'gsmtree' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
