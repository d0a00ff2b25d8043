"""Fitting and scoring: recovery of known parameters, cost on a collection, and held-out bits."""

import itertools
import json
from functools import partial
from pathlib import Path

import numpy as np

import gsmtree as gt
from benchmarks._protocol import in_new_process, parser, peak_gigabytes, print_tables, seconds, table
from gsmtree import models

A, NOISE = 0.8, 0.5  # the true parameter of Exp; and the noisy draws' sigma, for coefficients of variance 1
TREE = gt.Tree.quad(5, roots=(4, 4))  # that of a 128x128 image under five levels of wavelets
SIZES = {"grid": (1,), "variational": (1, 3, 4), "laplace": (1, 3, 4)}  # the values of d that each E-step is tried on
POINTWISE = ["stable-mixture", "gg-mmse", "bessel-k", "stable-exact", "bernoulli-laplace", "spike-laplace"]
POINTWISE += ["bernoulli-gauss", "bernoulli-gauss-map", "laplace-mmse", "wiener"]


def recovered(mu: float, d: int, sigma: float, method: str, seed: int) -> str:
    signals = drawn(models.Cascade(models.Exp(A), mu), TREE, d, 16, sigma, seed)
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


def drawn(model: models.Cascade, tree: gt.Tree, d: int, n: int, sigma: float, seed: int) -> list[gt.Coefficients]:
    clean = model.draw(tree, d, n, seed=seed).c
    noisy = clean + sigma * np.random.default_rng(seed + 1000).standard_normal(clean.shape)
    return [gt.Coefficients(tree, y, sigma**2) for y in noisy]


def entries_apart(signals: list[gt.Coefficients], sigma: float) -> list[gt.Coefficients]:
    """With no correlation the entries are independent trees, for which the grid is exact."""
    return [gt.Coefficients(y.tree, entry, sigma**2) for y in signals for entry in y.values.T]


def print_likelihood(seed: int) -> None:
    def errors(mu: float, a: float, sigma: float, d: int) -> list[str]:
        model = models.Cascade(models.Exp(a), mu, correlation=0.0, P_u=1.0)
        signals = drawn(model, gt.Tree.quad(4, (16, 16)), d, 1, sigma, seed)
        exact = gt.score(entries_apart(signals, sigma), model)
        return [f"{gt.score(signals, model, method=method) - exact:+.4f}" for method in ("ep", "variational")]

    settings = [(0.5, 0.8, 0), (0.5, 0.8, 0.5), (0.9, 1.5, 0), (0.9, 1.5, 0.3), (0.97, 1.8, 0.01), (0.5, 1.5, 0)]
    rows = ([", ".join(map(str, setting)), *errors(*setting, 1), *errors(*setting, 3)] for setting in settings)
    header = ["mu, a, sigma", "d = 1: EP", "variational", "d = 3: EP", "variational"]
    table("Scores less the exact one, in bits a sample", header, rows)


def print_maximum(seed: int) -> None:
    def row(mu: float, sigma: float) -> list[str]:
        signals = drawn(models.Cascade(models.Exp(A), mu, correlation=0.0), gt.Tree.quad(4, (4, 4)), 3, 32, sigma, seed)
        start = models.Cascade(models.Exp(0.5), 0.3, correlation=0.0, P_u=[1.0] * 4)
        fits = [gt.fit(entries_apart(signals, sigma), start, fixed="correlation")]
        fits += [gt.fit(signals, start, fixed="correlation", method=method) for method in ("ep", "variational")]
        return [f"{mu}", f"{sigma}", *(f"{fit.model.mu:.3f}, {fit.model.h.a:.3f}" for fit in fits)]

    rows = (row(mu, sigma) for mu in (0.5, 0.9) for sigma in (0, NOISE))
    table("mu and a at the maximum", ["true mu", "sigma", "exact", "EP", "variational"], rows)


def print_innovations(seed: int) -> None:
    def row(d: int) -> list[str]:
        Q = 0.3 * np.eye(d) + 0.2
        truth = models.Cascade(models.Exp(1.0), process=models.MAR(0.7 * np.eye(d), Q))
        signals = drawn(truth, gt.Tree.quad(4, (4, 4)), d, 32, 0, seed)
        start = models.Cascade(models.Exp(1.0), process=models.MAR(0.3 * np.eye(d), np.eye(d)))
        found = [gt.fit(signals, start, fixed="h", method=method).model.process.Q for method in ("ep", "variational")]
        return [f"{d}", *(f"{np.trace(each) / np.trace(Q) - 1:+.1%}" for each in found)]

    table("The error of a full Q's trace", ["d", "EP", "variational"], map(row, (2, 3)))


def print_draws_over_data(data: Path) -> None:
    """The variance and kurtosis of draws over the data's, at the four finest levels."""

    def row(name: str, files: list[Path], refit: bool) -> list[str]:
        model, passes = models.get("cascade-photo"), ""
        if refit:
            fit = gt.fit(files, model)
            model, passes = fit.model, f"{len(fit.history)}" + ("" if fit.converged else " (unconverged)")
        check = gt.goodness_of_fit(files, model)
        ratios = [", ".join(f"{ratio:.2f}" for ratio in check.ratios(key)[:-5:-1]) for key in ("variance", "kurtosis")]
        return [name, passes, *ratios]

    train, others = (sorted((data / name).glob("*.png")) for name in ("Train400", "BSD68"))
    cases = [("Train400, as shipped", train, False), ("Train400's first 15", train[:15], True)]
    cases += [("BSD68's first 15", others[:15], True), ("Set12", sorted((data / "Set12").glob("*.png")), True)]
    table(
        "Draws over data, finest level first",
        ["images", "passes", "variance", "kurtosis"],
        itertools.starmap(row, cases),
    )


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
    train = sorted((data / "Train400").glob("*.png"))[::20]
    fitted = {
        "`cascade-photo`": lambda: models.get("cascade-photo"),
        "`Cascade()`": lambda: gt.fit(train).model,
        "`Cascade(mu=0)`": lambda: gt.fit(train, models.Cascade(mu=0), fixed="mu").model,
    }
    rows = ([name, f"{gt.score(data / 'BSD68', make()):.3f}"] for name, make in fitted.items())
    table("Scored on BSD68; the last two are fitted to every 20th image of Train400", ["model", "bits per pixel"], rows)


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


if __name__ == "__main__":
    options = parser(__doc__)
    options.add_argument("--seed", type=int, default=0, help="of the draws whose parameters are recovered")
    options.add_argument("--passes", type=int, help="time passes over this many files in this process, and print JSON")
    if (arguments := options.parse_args()).passes:
        print(json.dumps(measure_passes(arguments.data / "Train400", arguments.passes)))
    else:
        tables = {name: partial(print_recovery, name, arguments.seed) for name in SIZES}
        accuracy = {"likelihood": print_likelihood, "maximum": print_maximum, "innovations": print_innovations}
        tables |= {name: partial(function, arguments.seed) for name, function in accuracy.items()}
        on_data = {"scaling": print_scaling, "cascades": print_cascades, "scores": print_scores}
        print_tables(arguments, tables, on_data | {"draws": print_draws_over_data})
