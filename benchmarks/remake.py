"""Fit the models that ship with the package to Train400, and print what that cost."""

import time
from pathlib import Path

import numpy as np

import gsmtree as gt
from benchmarks._protocol import parser, peak_gigabytes
from gsmtree import models

FOLDER = Path(__file__).parents[1] / "gsmtree" / "fitted"
TUNING_STEPS = 14_000


def cascade_photo(images: Path, d: int = 3, steps: int = 4, mu: float = 0.9) -> models.Model:
    """A and Q by level. In photographs x spreads out toward the fine levels, which no stationary process can do."""
    P = 0.7 + 0.3 * np.eye(d)
    start = models.Cascade(models.Exp(0.8), process=models.MAR([mu] * steps, [(1 - mu**2) * P] * steps, root=P))
    return _reported(gt.fit(images, start, tolerance=1e-5))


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
