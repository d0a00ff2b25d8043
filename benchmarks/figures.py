"""Remake the pictures in docs/images: the demo, and draws from the fitted cascade beside photographs."""

from pathlib import Path

import pywt.data
from PIL import Image

import gsmtree as gt
from gsmtree.cli import main

IMAGES = Path(__file__).parents[1] / "docs" / "images"

if __name__ == "__main__":
    photographs = [pywt.data.camera(), pywt.data.aero(), pywt.data.ascent()]
    gt.plots.sheet(gt.statistics(photographs, "cascade-photo")).savefig(IMAGES / "draws.png", dpi=85)
    main(["demo", "-o", str(IMAGES / "demo.png")])
    for path in IMAGES.glob("*.png"):
        with Image.open(path) as image:
            image.convert("RGB").quantize(256).save(path, optimize=True)
