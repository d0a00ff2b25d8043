"""How often a fit's 95% intervals hold the true parameters, over many small collections drawn from a known cascade."""

import argparse
from typing import NamedTuple
from unittest import mock

import numpy as np

import gsmtree as gt
from benchmarks._protocol import table
from gsmtree import models

TRUTH = models.Cascade(models.Exp(0.8), mu=0.8)
START = models.Cascade(models.Exp(0.6), mu=0.6, P_u=1.0)
Z_95 = 1.96  # an interval is the estimate, plus or minus this many standard errors


class Case(NamedTuple):
    """What one collection holds."""

    signals: int
    tree: gt.Tree
    d: int
    sigma: float = 0.0


CASES = {
    "lines": Case(20, gt.Tree.binary(5, roots=8), d=1),  # of 256 samples
    "noisy lines": Case(20, gt.Tree.binary(5, roots=8), d=1, sigma=0.5),
    "one record": Case(1, gt.Tree.binary(5, roots=256), d=1),  # of 8192 samples
    "images": Case(20, gt.Tree.quad(4), d=3),  # of 16x16
}


def fit_to_draws(case: Case, seed: int) -> gt.Fit:
    """By the default method. a, mu, the correlation and one variance for P_u are all free."""
    rng = np.random.default_rng(seed)
    clean = TRUTH.draw(case.tree, case.d, n=case.signals, seed=rng).c
    noisy = clean + case.sigma * rng.standard_normal(clean.shape)
    return gt.fit([gt.Coefficients(case.tree, y, case.sigma**2) for y in noisy], START, progress=False)


def coverage(fits: list[gt.Fit], name: str) -> list[str]:
    """One parameter's cells: the intervals that cover it, its bias, its spread, and its median standard error."""
    misses = np.array([fit.model.parameters()[name] for fit in fits]) - TRUTH.parameters()[name]
    errors = np.array([fit.stderr[name] for fit in fits])
    covers = np.isfinite(errors) & (np.abs(misses) <= Z_95 * errors)  # no interval counts as a miss
    return [f"{covers.mean():.0%}", f"{misses.mean():+.4f}", f"{misses.std(ddof=1):.4f}", f"{np.median(errors):.4f}"]


def print_coverage(name: str, collections: int) -> None:
    fits = [fit_to_draws(CASES[name], seed) for seed in range(collections)]
    converged = sum(fit.converged for fit in fits)
    table(
        f"{name}: method {fits[0].method}, {converged} of {collections} fits converged",
        ["parameter", "covered", "bias", "spread of the fits", "median standard error"],
        ([parameter, *coverage(fits, parameter)] for parameter in ("mu", "h.a")),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES), help="measure only these")
    parser.add_argument("--collections", type=int, default=100, help="how many are drawn for each")
    arguments = parser.parse_args()

    # A standard batch is far larger than these collections. A small one gives the same sums much sooner.
    with mock.patch.multiple("gsmtree.nodewise._packing", _STANDARD_WIDTH=64, _STANDARD_ROWS=16):
        for case_name in arguments.only:
            print_coverage(case_name, arguments.collections)
