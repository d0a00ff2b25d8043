"""gsmtree demo"""

from argparse import Namespace

import numpy as np
import pywt.data
from matplotlib.figure import Figure
from numpy.typing import NDArray

import gsmtree as gt
from gsmtree._checks import noise_level
from gsmtree.cli._output import say, show
from gsmtree.files import check_writable, whole_file
from gsmtree.metrics import psnr

_SHOWN_LEVEL = -3  # the second octave: fine enough for edges, and well clear of the noise


def run(arguments: Namespace) -> int:
    sigma, output = noise_level("--sigma", arguments.sigma), arguments.output
    check_writable(output, (".png", ".pdf", ".svg"))
    clean = pywt.data.camera().astype(float)
    noisy = clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)

    say("denoising the camera image; a first run compiles for a few seconds")
    model = gt.models.get("cascade")
    post = gt.infer(noisy, sigma, model=model)
    assert isinstance(model, gt.models.Cascade)
    assert post.premultiplier is not None
    multipliers = np.sqrt(np.mean(np.square(model.h(post.premultiplier[_SHOWN_LEVEL])), axis=0))

    before, after = psnr(clean, noisy), psnr(clean, post.mean)
    panels = {f"Noisy, sigma {sigma:g}: {before:.2f} dB": noisy, f"Cascade estimate: {after:.2f} dB": post.mean}
    with whole_file(output) as stream:
        _figure(panels, multipliers).savefig(stream, format=output.suffix[1:].lower(), dpi=110)
    result = {"sigma": sigma, "psnr_noisy": before, "psnr_denoised": after, "picture": str(output)}
    lines = [f"PSNR noisy:    {before:.2f} dB", f"PSNR denoised: {after:.2f} dB", f"picture: {output}"]
    show(result, lines, arguments.json)
    return 0


def _figure(panels: dict[str, NDArray], multipliers: NDArray) -> Figure:
    figure = Figure(figsize=(14, 4.9), layout="constrained")
    *left, right = figure.subplots(1, 3, subplot_kw={"xticks": [], "yticks": []})
    for axes, (title, image) in zip(left, panels.items(), strict=True):
        axes.imshow(image, cmap="gray", vmin=0, vmax=255)
        axes.set_title(title)
    shown = right.imshow(multipliers, cmap="magma", norm="log")
    right.set_title("Multipliers h(x), second octave")
    figure.colorbar(shown, shrink=0.9, label="root mean square over orientations")
    return figure
