"""The denoising experiments of Wainwright, Simoncelli and Willsky (2001): the Einstein image, and a 1-D chain."""

from pathlib import Path

import numpy as np
import scipy.signal
from numpy.typing import NDArray

import gsmtree as gt
from benchmarks._protocol import add_noise, parser, read, table
from gsmtree import inference, models

PUBLISHED = {1.59: 10.54, 4.80: 12.31, 9.02: 14.68, 13.06: 16.83}  # noisy and denoised SNR, from the paper's Table 2
MU, CHAIN_SNR, LENGTH, PATHS = 0.95, 2.5, 1024, 20
SOLVERS = ["newton", "variational"]


def snr(clean: NDArray, estimate: NDArray) -> float:
    return 10 * np.log10(clean.var() / (estimate - clean).var())


def sigma_for(clean: NDArray, decibels: float) -> float:
    return clean.std() / 10 ** (decibels / 20)


def print_einstein(data: Path) -> None:
    clean, rows = read(data / "einstein.pgm"), []
    for noisy, published in PUBLISHED.items():
        sigma = sigma_for(clean, noisy)
        ours = snr(clean, gt.denoise(add_noise(clean, sigma, 0), sigma, model="cascade"))
        rows.append([f"{value:.2f}" for value in (noisy, published, ours)])
    table("Einstein, SNR in dB", ["noisy", "the paper", "gsmtree"], rows)


def chain_snrs(h: models.Nonlinearity, seed: int) -> list[float]:
    """One path's SNR when x is known, and under each solver."""
    w, u, v = np.random.default_rng(seed).standard_normal((3, LENGTH))
    w[1:] *= np.sqrt(1 - MU**2)
    multiplier = np.asarray(h(scipy.signal.lfilter([1], [1, -MU], w)))
    clean = multiplier * u
    sigma = sigma_for(clean, CHAIN_SNR)
    y = gt.Coefficients(gt.Tree.chain(LENGTH), clean + sigma * v, noise=sigma**2)
    estimates = [inference.as_solver(name).solve(models.Cascade(h, MU, P_u=1.0), y).mean for name in SOLVERS]
    known = y.values[:, 0] * multiplier**2 / (multiplier**2 + sigma**2)
    return [snr(clean, estimate.ravel()) for estimate in (known, *estimates)]


def print_chain() -> None:
    rows = []
    for h in models.Exp(1.5), models.Power(3):
        known, *solved = np.transpose([chain_snrs(h, seed) for seed in range(PATHS)])
        losses = (f"{np.mean(known - s):.2f} ± {np.std(known - s, ddof=1) / np.sqrt(PATHS):.2f}" for s in solved)
        rows.append([f"`{h}`", f"{known.mean():.2f}", *losses])
    header = ["h", "SNR knowing x", *(f"loss, {name}" for name in SOLVERS)]
    table(f"Chains of {LENGTH} steps at {CHAIN_SNR} dB: mean of {PATHS} paths, in dB", header, rows)


if __name__ == "__main__":
    if folder := parser(__doc__).parse_args().data:
        print_einstein(folder)
    print_chain()
