"""Remake the pictures in docs/images: one for each use that the README shows."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pywt.data
import skimage.data
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

import gsmtree as gt
from benchmarks._protocol import add_noise
from gsmtree import models, plots
from gsmtree.metrics import psnr

IMAGES = Path(__file__).parents[1] / "docs" / "images"
CAMERA = pywt.data.camera()[60:316, 130:386].astype(float)


def row_of_axes(count: int = 4, **options: object) -> tuple[Figure, NDArray]:
    return plt.subplots(1, count, figsize=(13, 3.4), layout="constrained", **options)


def priors() -> Figure:
    """What a tree is for: children scale with their parents, and a cascade finds that scale in noise."""
    figure, (tails, bow_tie, noisy, multipliers) = row_of_axes()
    coefficients = gt.Steerable().forward(pywt.data.camera())
    plots.log_histogram(coefficients.bands[-2][..., 0], ax=tails)
    plots.bow_tie(coefficients, level=-2, ax=bow_tie)

    y = add_noise(CAMERA, 25, 0)
    post = gt.infer(y, 25, model="cascade")
    plots.image(y, "Noise of 25", limits=(0, 255), ax=noisy)
    plots.multipliers(post, post.model.h, level=-2, ax=multipliers)
    return figure


def draws() -> Figure:
    photographs = [pywt.data.camera(), pywt.data.aero(), pywt.data.ascent()]
    return plots.sheet(gt.statistics(photographs, "cascade-photo"))


def processes() -> Figure:
    figure, (line, cloud, sample, texture) = row_of_axes()
    turbulence = models.multifractal(c1=0.37, c2=-0.025)
    plots.image(np.diff(gt.sample(turbulence, 2**13, stationary=True)), "A multifractal's increments", ax=line)
    plots.image(gt.sample(turbulence, (256, 256), stationary=True), "The same model in 2-D", ax=cloud)

    gravel = skimage.data.gravel()
    model = gt.fit([gravel], models.ConditionalCascade()).model
    plots.image(gravel[:256, :256], "Gravel", limits=(0, 255), ax=sample)
    plots.image(gt.sample(model, (256, 256)), "A draw from a fit to it", limits=(0, 255), ax=texture)
    return figure


def restoring() -> Figure:
    t = np.linspace(-1, 1, 200)
    blur = gt.Blur(np.histogram2d(t, t**2 - 0.35, bins=19, range=[(-1, 1), (-1, 1)])[0] / len(t))
    noisy = add_noise(CAMERA, 25, 0)
    shaken = add_noise(blur(pywt.data.camera()[51:325, 121:395]), 2.5, 0)
    cases = {"Noisy": (noisy, gt.infer(noisy, effort="high")), "Shaken": (shaken, gt.restore(shaken, blur))}

    figure, rows = plt.subplots(2, 3, figsize=(11, 7), layout="constrained")
    for (before, after, bars), (name, (y, post)) in zip(rows, cases.items(), strict=True):
        plots.image(y, f"{name}: {psnr(CAMERA, y, 255):.1f} dB", limits=(0, 255), ax=before)
        plots.image(post.mean, f"Estimate: {psnr(CAMERA, post.mean, 255):.1f} dB", limits=(0, 255), ax=after)
        figure.colorbar(bars.imshow(post.std, vmin=0, vmax=20, cmap="magma"), shrink=0.8)
        bars.set(title="Its error bars", xticks=[], yticks=[])
    return figure


if __name__ == "__main__":
    for draw in priors, draws, processes, restoring:
        path = IMAGES / f"{draw.__name__}.png"
        draw().savefig(path, dpi=85)
        with Image.open(path) as image:
            image.convert("RGB").quantize(256).save(path, optimize=True)
