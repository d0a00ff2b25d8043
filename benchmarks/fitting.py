"""Fitting, scoring and drawing: recovery of known parameters, cost on a collection, and held-out bits."""

import itertools
import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pywt

import gsmtree as gt
from benchmarks._protocol import in_new_process, parser, peak_gigabytes, print_tables, seconds, table
from gsmtree import models

A, NOISE = 0.8, 0.5  # the true parameter of Exp; and the noisy draws' sigma, for coefficients of variance 1
TREE = gt.Tree.quad(5, roots=(4, 4))  # that of a 128x128 image under five levels of wavelets
SIZES = {"grid": (1,), "variational": (1, 3, 4), "laplace": (1, 3, 4)}  # the values of d that each E-step is tried on
POINTWISE = ["stable-mixture", "gg-mmse", "bessel-k", "stable-exact", "bernoulli-laplace", "spike-laplace"]
POINTWISE += ["bernoulli-gauss", "bernoulli-gauss-map", "laplace-mmse", "wiener"]


def recovered(mu: float, d: int, sigma: float, method: str, seed: int) -> str:
    clean = models.Cascade(models.Exp(A), mu).draw(TREE, d, n=16, seed=seed).c
    noisy = clean + sigma * np.random.default_rng(seed + 1000).standard_normal(clean.shape)
    signals = [gt.Coefficients(TREE, y, sigma**2) for y in noisy]
    if method == "laplace":  # as in the paper it fits only the process; with h free it runs away on noisy draws
        fit = gt.fit(signals, models.Cascade(models.Exp(A), mu=0.3), method=method, fixed="h", max_passes=30)
        text = f"{fit.model.mu:.3f}"
    else:
        fit = gt.fit(signals, models.Cascade(models.Exp(0.5), mu=0.3), method=method)
        text = f"{fit.model.mu:.3f}, {fit.model.h.a / A - 1:+.1%}"
    return text + ("" if fit.converged else " (unconverged)")


def print_recovery(method: str, seed: int) -> None:
    sizes = SIZES[method]
    rows = (
        [f"{mu}", f"{sigma}", *(recovered(mu, d, sigma, method, seed) for d in sizes)]
        for mu in (0.5, 0.8, 0.95)
        for sigma in (0, NOISE)
    )
    header = ["true mu", "sigma", *(f"d = {d}" for d in sizes)]
    table(f"The {method} E-step: mu, and the error of Exp's parameter if it is fitted", header, rows)


def measure_passes(folder: Path, count: int) -> dict[str, float]:
    """The time of a warm pass, with all its reading, and the process's peak memory."""
    files, model = sorted(folder.glob("*.png"))[:count], models.get("cascade-photo")
    frozen = {"fixed": list(model.parameters()), "progress": False}  # such a fit makes its passes and moves nothing
    gt.fit(files[:16], model, **frozen)
    fits = []
    elapsed = seconds(lambda: fits.append(gt.fit(files, model, **frozen)))
    return {"pass": elapsed / len(fits[0].history), "peak": peak_gigabytes()}


def print_scaling(data: Path) -> None:
    few, many = (in_new_process("benchmarks.fitting", "--data", str(data), "--passes", n) for n in ("40", "400"))
    rows = [
        [name, f"{few[key]:.3g} {unit}", f"{many[key]:.3g} {unit}", f"{many[key] / few[key]:.2f}"]
        for name, key, unit in (("time for a pass", "pass", "s"), ("peak memory", "peak", "GB"))
    ]
    table("Train400", ["", "40 files", "400 files", "ratio"], rows)


def print_cascades(data: Path) -> None:
    train = data / "Train400"

    def stationary() -> models.Model:
        fits = []
        elapsed = seconds(lambda: fits.append(gt.fit(train)))
        print(f"converged: {fits[0].converged}, {elapsed:.0f} s, {peak_gigabytes():.2f} GB", file=sys.stderr)
        return fits[0].model

    starts = {
        "the same with mu = 0": lambda: gt.fit(train, models.Cascade(mu=0), fixed="mu").model,
        "Gaussian": lambda: gt.fit(train, models.Cascade(models.Exp(0)), fixed=["h", "mu", "correlation"]).model,
    }
    fitted = {"`cascade-photo`": lambda: models.get("cascade-photo"), "`Cascade()`": stationary, **starts}
    rows = ([name, f"{gt.score(data / 'BSD68', make()):.3f}"] for name, make in fitted.items())
    table("Fitted to Train400, scored on BSD68", ["model", "bits per pixel"], rows)


def print_scores(data: Path) -> None:
    """Models that differ only in their rule share a density, and so a row."""
    starts = {f"`hmt`, {states} states": models.HiddenMarkovTree(states=states) for states in (4, 2)}
    starts |= {f"`{name}`": name for name in POINTWISE}

    def row(name: str) -> list[str]:
        fit = gt.fit(data / "Train400", starts[name], transform="sym4", tolerance=1e-4)
        return [name, f"{gt.score(data / 'BSD68', fit.model):.3f}"]

    shipped = ["`block-tree`", f"{gt.score(data / 'BSD68', 'block-tree'):.3f}"]
    table(
        "Fitted to Train400, scored on BSD68", ["model", "bits per pixel"], itertools.chain([shipped], map(row, starts))
    )


def print_drawing() -> None:
    model, rng = models.get("cascade-photo"), np.random.default_rng(0)
    layout = pywt.wavedec2(np.zeros((1024, 1024)), "sym4", "periodization", level=5)

    def peer() -> None:
        normals = [tuple(rng.standard_normal(band.shape) for band in level) for level in layout[1:]]
        pywt.waverec2([rng.standard_normal(layout[0].shape), *normals], "sym4", "periodization")

    cold = seconds(lambda: gt.sample(model, (1024, 1024)))
    ours, theirs = seconds(lambda: gt.sample(model, (1024, 1024)), 15), seconds(peer, 15)
    row = [f"{cold:.2g} s", f"{ours * 1e3:.0f} ms", f"{theirs * 1e3:.0f} ms", f"{ours / theirs:.1f}"]
    table("A 1024x1024 draw", ["first call", "warm", "NumPy's normals and PyWavelets' inverse", "ratio"], [row])


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seed", type=int, default=0, help="of the draws whose parameters are recovered")
    options.add_argument("--passes", type=int, help="time passes over this many files in this process, and print JSON")
    if (arguments := options.parse_args()).passes:
        print(json.dumps(measure_passes(arguments.data / "Train400", arguments.passes)))
    else:
        tables = {name: partial(print_recovery, name, arguments.seed) for name in SIZES} | {"drawing": print_drawing}
        print_tables(arguments, tables, {"scaling": print_scaling, "cascades": print_cascades, "scores": print_scores})
