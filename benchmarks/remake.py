"""Fit the models that ship with the package to Train400, and print what that cost."""

import time
from pathlib import Path

import numpy as np

import gsmtree as gt
from benchmarks._protocol import parser, peak_gigabytes
from gsmtree import models

FOLDER = Path(__file__).parents[1] / "gsmtree" / "fitted"
TUNING_STEPS = 14_000


def cascade_photo(images: Path) -> models.Model:
    """A, Q and the knee of h by level. The start is only roughly that of photographs."""
    h = models.Capped(1.2, knee=[-1.5, -1.0, 0.0, 1.0, 1.5], tail=0.4)
    mu = 0.95
    Q = (1 - mu**2) * (0.7 + 0.3 * np.eye(3))
    process = models.MAR([mu] * 4, [Q] * 4, root=0.9 + 0.1 * np.eye(3))
    start = models.Cascade(h, process=process, variance_targeting=True)
    # A smaller gain is less than the sampling error of 400 images, and only drives the finest Q toward a singular one.
    return _reported(gt.fit(images, start, tolerance=1e-4))


def block_tree(images: Path) -> models.Model:
    """Two grids give 400,000 blocks, which is enough for EM. The model is then labelled with the default 16."""
    model = _reported(gt.fit(images, models.BlockTree(), transform=gt.Blocks(shifts=2), tolerance=3e-2))
    return gt.tune(images, model.fitted_on(gt.Blocks(), model.lowpass), steps=TUNING_STEPS)


def _reported(fit: gt.Fit) -> models.Model:
    print(f"converged: {fit.converged}, after {len(fit.history)} full passes", flush=True)
    return fit.model


RECIPES = {"cascade-photo": cascade_photo, "block-tree": block_tree}

if __name__ == "__main__":
    options = parser(__doc__)
    arguments = options.parse_args()
    if not arguments.data or not RECIPES.keys() >= set(arguments.only or ()):
        options.error(f"--data is needed, and --only takes {' or '.join(RECIPES)}")
    for name in arguments.only or RECIPES:
        began = time.perf_counter()
        gt.save(RECIPES[name](arguments.data / "Train400"), FOLDER / f"{name}.npz")
        print(f"{name}: {time.perf_counter() - began:.0f} s, {peak_gigabytes():.2f} GB")
