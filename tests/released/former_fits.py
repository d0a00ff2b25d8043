"""Fits that leave to the defaults what has changed since 0.1.0. With that release on the path, this file records them.

Each leaves the checkpoint of its first two passes, and the history with which it ends when it is not cut off.
"""

import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pywt

import gsmtree as gt

IMAGES = [pywt.data.camera()[row : row + 44, 200:250] for row in (100, 300)]
MODELS = ["cascade", "cascade-photo", "laplace-mmse"]


def fit(model, checkpoint=None, max_passes=100):
    with warnings.catch_warnings(action="ignore", category=gt.ConvergenceWarning):
        return gt.fit(IMAGES, model, tolerance=1e-4, checkpoint=checkpoint, max_passes=max_passes)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name in MODELS:
        with tempfile.TemporaryDirectory() as state:
            fit(name, state, max_passes=2)
            shutil.copy(Path(state) / "checkpoint.npz", folder / f"checkpoint-{name}.npz")
    np.savez(folder / "histories.npz", **{name: fit(name).history for name in MODELS})
