"""gsmtree demo"""

from argparse import Namespace

import numpy as np
import pywt.data
from matplotlib.figure import Figure

import gsmtree as gt
from gsmtree._checks import noise_level
from gsmtree.cli._output import FIGURE_SUFFIXES, save_figure, say, show
from gsmtree.files import check_writable
from gsmtree.metrics import psnr


def run(arguments: Namespace) -> int:
    sigma, output = noise_level("--sigma", arguments.sigma), arguments.output
    check_writable(output, FIGURE_SUFFIXES)
    clean = pywt.data.camera().astype(float)
    noisy = clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)

    say("denoising the camera image; a first run compiles for a few seconds")
    post = gt.infer(noisy, sigma)
    before, after = psnr(clean, noisy), psnr(clean, post.mean)

    figure = Figure(figsize=(14, 4.9), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    gt.plots.image(noisy, f"Noisy, sigma {sigma:g}: {before:.2f} dB", limits=(0, 255), ax=left)
    gt.plots.image(post.mean, f"Estimate: {after:.2f} dB", limits=(0, 255), ax=middle)
    gt.plots.image(post.std, "Error bars", ax=right).images[0].set_cmap("magma")
    figure.colorbar(right.images[0], shrink=0.9, label="standard deviation, in grey levels")
    save_figure(figure, output)

    result = {"sigma": sigma, "psnr_noisy": before, "psnr_denoised": after, "picture": str(output)}
    lines = [f"PSNR noisy:    {before:.2f} dB", f"PSNR denoised: {after:.2f} dB", f"picture: {output}"]
    show(result, lines, arguments.json)
    return 0
