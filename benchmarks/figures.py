"""Remake the pictures in docs/images: the demo, and draws from the fitted cascade beside photographs."""

from pathlib import Path

import numpy as np
import pywt.data
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

import gsmtree as gt
from gsmtree.cli import main

IMAGES = Path(__file__).parents[1] / "docs" / "images"
EDGES = np.linspace(-150, 150, 61)


def children_and_parents(transform: gt.Transform, images: list[NDArray]) -> tuple[NDArray, NDArray]:
    """The horizontal details of the second finest level, each with its parent."""
    pairs = []
    for y in map(transform.forward, images):
        nodes = np.flatnonzero(y.inside & (y.tree.level == y.tree.levels - 2))
        pairs.append([y.values[nodes, 0], y.values[y.tree.parent[nodes], 0]])
    children, parents = np.concatenate(pairs, axis=1)
    return children, parents


def bow_tie(axes: Axes, children: NDArray, parents: NDArray) -> None:
    """The histogram of child given parent, with each column scaled to its own peak."""
    counts = np.histogram2d(children, parents, [EDGES / 3, EDGES])[0]
    axes.pcolormesh(EDGES, EDGES / 3, counts / counts.max(axis=0), cmap="gray")
    axes.set(xlabel="parent", ylabel="child")


def draws_beside_photographs() -> Figure:
    model = gt.models.get("cascade-photo")
    sources = {
        "Photographs": [image.astype(float) for image in (pywt.data.camera(), pywt.data.aero(), pywt.data.ascent())],
        "Draws": list(gt.sample(model, (512, 512), n=12)),
    }
    figure = Figure(figsize=(11, 6.6), layout="constrained")
    panels = figure.subplot_mosaic([[f"{name} image", f"{name} tie", "marginal"] for name in sources])
    centres = (EDGES[1:] + EDGES[:-1]) / 2
    for name, images in sources.items():
        children, parents = children_and_parents(model.transform, images)
        panels[f"{name} image"].imshow(images[0], cmap="gray", vmin=0, vmax=255)
        panels[f"{name} image"].set(title=f"{name}: one of {len(images)}", xticks=[], yticks=[])
        bow_tie(panels[f"{name} tie"], children, parents)
        panels[f"{name} tie"].set_title(f"{name}: child given parent")
        density = np.histogram(children, EDGES)[0] / len(children) / np.diff(EDGES)
        panels["marginal"].semilogy(centres, density, label=name.lower())
    normal = np.exp(-(centres**2) / 2 / children.var()) / np.sqrt(2 * np.pi * children.var())
    panels["marginal"].semilogy(centres, normal, "k:", label="Gaussian, the draws' variance")
    panels["marginal"].set(title="Marginal density", xlabel="coefficient", ylim=(3e-6, 0.3))
    panels["marginal"].legend(loc="upper center")
    return figure


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    draws_beside_photographs().savefig(IMAGES / "draws.png", dpi=90)
    main(["demo", "-o", str(IMAGES / "demo.png")])
    for path in IMAGES.glob("*.png"):
        with Image.open(path) as image:
            image.convert("RGB").quantize(256).save(path, optimize=True)
