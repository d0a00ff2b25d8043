"""Small steps that several transforms share."""

import functools

import numpy as np
from numpy.typing import ArrayLike

from gsmtree.transforms._transform import Samples, Shape, Transform, Window
from gsmtree.trees import Coefficients, Tree

# Tiles, channels and shifts ask for the same few trees again and again.
cached_tree = functools.lru_cache(maxsize=4)(Tree.from_shapes)


def as_signal(signal: ArrayLike) -> Samples:
    """Check a transform's input. float32 is kept, and all else becomes float64."""
    x = np.asarray(signal)
    if x.dtype.kind not in "biuf":
        raise TypeError(f"signal must hold real numbers, got dtype {x.dtype}")
    if x.ndim not in (1, 2) or not x.size:
        raise ValueError(f"signal must have 1 or 2 axes and at least one sample, got shape {x.shape}")

    dtype = np.float32 if x.dtype == np.float32 else np.float64
    return x.astype(dtype, copy=False)


def central_window(shape: Shape, multiple: int) -> Window:
    """The largest central part of a signal whose sides are multiples of `multiple`."""
    window = []
    for side in shape:
        excess = side % multiple
        start = excess // 2
        window.append(slice(start, start + side - excess))
    return tuple(window)


def foreign_coefficients_error(transform: Transform, coefficients: Coefficients) -> ValueError:
    """The error for coefficients that `transform` cannot have made."""
    return ValueError(f"coefficients must come from {transform!r}, got others on {coefficients.tree!r}")
