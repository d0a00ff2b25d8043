"""The cascade: the experiments of Wainwright, Simoncelli and Willsky (2001), its solvers, and their open ends."""

from functools import partial
from pathlib import Path

import numpy as np
import scipy.signal
from numpy.typing import NDArray

import gsmtree as gt
from benchmarks._protocol import add_noise, image_set, mean_psnr, parser, print_tables, read, seconds, table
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


def print_solvers() -> None:
    """Each approximation against the grid, which is exact."""
    tree = gt.Tree.binary(6, roots=500)

    def row(h: models.Nonlinearity, sigma: float) -> list[str]:
        model = models.Cascade(h, mu=0.9, P_u=1.0)
        clean = model.draw(tree).c[0]
        y = gt.Coefficients(tree, add_noise(clean, sigma, 1), sigma**2)
        exact, *others = (snr(clean, inference.as_solver(name).solve(model, y).mean) for name in ("grid", *SOLVERS))
        slack = (inference.Grid().log_likelihood(model, y) - inference.log_likelihood_bound(model, y)) / tree.size
        return [f"`{h}`", f"{sigma}", *(f"{exact - other:.3f}" for other in others), f"{slack / np.log(2):.4f}"]

    rows = (row(h, sigma) for h in (models.Exp(0.8), models.Exp(1.5), models.Power(2)) for sigma in (0.3, 1.0))
    table("Loss to the exact posterior mean, in dB", ["h", "sigma", *SOLVERS, "the bound's slack, bits a node"], rows)


def print_options(data: Path) -> None:
    """The paper's open ends. Each gets the better of two values of a, since it changes how much x varies."""
    pairs, paired = [*image_set(data / "Train400", 25, 50)], gt.Steerable(complex=True)
    options = {
        "the plain cascade": ({}, {}),
        '`solver="variational"`': ({}, {"solver": "variational"}),
        "`multipliers=1`": ({"multipliers": 1}, {}),
        "`multipliers=4` on the complex pyramid": ({"multipliers": 4}, {"transform": paired}),
        "`overlap=4`": ({"overlap": 4}, {}),
        "`links=0.3`": ({"links": 0.3}, {}),
        "`links=1`": ({"links": 1}, {}),
    }

    def row(name: str) -> list[str]:
        own, given = options[name]
        methods = {
            a: partial(gt.denoise, sigma=25, model=models.Cascade(models.Exp(a), **own), **given) for a in (0.65, 0.9)
        }
        best, a = max((mean_psnr(method, pairs), a) for a, method in methods.items())
        plain = partial(gt.denoise, pairs[0][1], 25, model="cascade")
        ratio = np.median([seconds(partial(methods[a], pairs[0][1])) / seconds(plain) for _ in range(3)])
        return [name, f"{a}", f"{best:.2f}", f"{ratio:.1f}"]

    table(
        "Every 50th image of Train400, at sigma 25",
        ["option", "a", "PSNR", "time over the plain one's"],
        map(row, options),
    )


def print_learned(data: Path) -> None:
    files = sorted((data / "Train400").glob("*.png"))
    train, unseen, pairs = files[1::25], files[::50], [*image_set(data / "Train400", 25, 50)]
    starts = {
        "`Exp`": models.Cascade(),
        "`Spline`": models.Cascade(models.Spline()),
        "`Exp`, `multipliers=1`": models.Cascade(multipliers=1),
    }

    def row(name: str) -> list[str]:
        model = gt.fit(train, starts[name], tolerance=1e-5).model
        quality = mean_psnr(partial(gt.denoise, sigma=25, model=model), pairs)
        return [
            name,
            f"{np.round(next(iter(model.h.parameters().values())), 2)}",
            f"{gt.score(unseen, model):.3f}",
            f"{quality:.2f}",
        ]

    table(
        "Fitted to 16 images of Train400 on sym4, and tried on 8 others",
        ["h", "slopes", "bits", "PSNR"],
        map(row, starts),
    )


if __name__ == "__main__":
    with_data = {"einstein": print_einstein, "options": print_options, "learned": print_learned}
    print_tables(parser(__doc__).parse_args(), {"chain": print_chain, "solvers": print_solvers}, with_data)
