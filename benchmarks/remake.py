"""Fit the models that ship with the package to Train400, and print what that cost."""

import time
from pathlib import Path

import numpy as np

import gsmtree as gt
from benchmarks._protocol import parser, peak_gigabytes
from gsmtree import models

FOLDER = Path(__file__).parents[1] / "gsmtree" / "fitted"
TUNING_STEPS = 14_000
TRUNCATED_STEPS = 10_000


def cascade_photo(images: Path) -> models.Model:
    """A, Q and the knee of h by level.

    With no tail the coarse levels of Train400 get half their kurtosis. The likeliest tail, 0.64, gives the fine levels
    2.6 times theirs. So it is held between the two.
    """
    h = models.Capped(1.4, knee=[-1.5, -0.4, 0.6, 1.3, 1.7], tail=0.3)
    mu = np.array([0.955, 0.955, 0.96, 0.987])
    correlations = [0.85, 0.8, 0.7, 0.95]
    Q = [(1 - A**2) * (r + (1 - r) * np.eye(3)) for A, r in zip(mu, correlations, strict=True)]
    process = models.MAR(mu, Q, root=0.93 + 0.07 * np.eye(3))
    start = models.Cascade(h, process=process, variance_targeting=True)
    # A smaller gain is less than the sampling error of 400 images, and only drives the finest Q toward a singular one.
    return _reported(gt.fit(images, start, tolerance=1e-4))


def block_tree(images: Path) -> models.Model:
    """Two grids give 400,000 blocks, which is enough for EM. The model is then labelled with 8, to denoise on."""
    model = _reported(gt.fit(images, models.BlockTree(), transform=gt.Blocks(shifts=2), tolerance=3e-2))
    tuned = gt.tune(images, model.fitted_on(gt.Blocks(shifts=8), model.lowpass), steps=TUNING_STEPS)
    for rank in 32, 24:
        tuned = gt.tune(images, tuned, rank=rank, steps=TRUNCATED_STEPS, seed=1)
    return tuned


def conditional_photo(images: Path) -> models.Model:
    """Photographs look as natural mirrored or turned, which gives the network eight times the data."""
    return _reported(gt.fit(images, models.ConditionalCascade(width=128, flips=True), tolerance=2e-3))


def _reported(fit: gt.Fit) -> models.Model:
    print(f"converged: {fit.converged}, after {len(fit.history)} full passes", flush=True)
    return fit.model


RECIPES = {"cascade-photo": cascade_photo, "block-tree": block_tree, "conditional-photo": conditional_photo}

if __name__ == "__main__":
    options = parser(__doc__)
    arguments = options.parse_args()
    if not arguments.data or not RECIPES.keys() >= set(arguments.only or ()):
        options.error(f"--data is needed, and --only takes {' or '.join(RECIPES)}")
    for name in arguments.only or RECIPES:
        began = time.perf_counter()
        gt.save(RECIPES[name](arguments.data / "Train400"), FOLDER / f"{name}.npz")
        print(f"{name}: {time.perf_counter() - began:.0f} s, {peak_gigabytes():.2f} GB")
