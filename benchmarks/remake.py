"""Fit the cascade that ships with the package to Train400, and print what that cost."""

import time
from pathlib import Path

import numpy as np

import gsmtree as gt
from benchmarks._protocol import parser, peak_gigabytes
from gsmtree import models

TARGET = Path(__file__).parents[1] / "gsmtree" / "fitted" / "cascade-photo.npz"


def start(d: int = 3, steps: int = 4, mu: float = 0.9) -> models.Cascade:
    """A and Q by level. In photographs x spreads out toward the fine levels, which no stationary process can do."""
    P = 0.7 + 0.3 * np.eye(d)
    return models.Cascade(models.Exp(0.8), process=models.MAR([mu] * steps, [(1 - mu**2) * P] * steps, root=P))


if __name__ == "__main__":
    options = parser(__doc__)
    if not (data := options.parse_args().data):
        options.error("--data is needed")
    began = time.perf_counter()
    fit = gt.fit(data / "Train400", start(), tolerance=1e-5)
    gt.save(fit.model, TARGET)
    cost = f"{time.perf_counter() - began:.0f} s, {peak_gigabytes():.2f} GB"
    print(f"converged: {fit.converged}; {len(fit.history)} full passes, {cost}\n{fit.model.parameters()}")
