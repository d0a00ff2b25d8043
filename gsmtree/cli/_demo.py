"""gsmtree demo"""

from argparse import Namespace

import numpy as np
import pywt.data
from matplotlib.figure import Figure
from numpy.typing import NDArray

import gsmtree as gt
from gsmtree._checks import noise_level
from gsmtree.cli._output import FIGURE_SUFFIXES, save_figure, say, show
from gsmtree.files import check_writable
from gsmtree.metrics import psnr


def run(arguments: Namespace) -> int:
    """Add noise to the camera image, denoise it, and save a picture of the result."""
    sigma = noise_level("--sigma", arguments.sigma)
    output = arguments.output
    check_writable(output, FIGURE_SUFFIXES)

    clean = pywt.data.camera().astype(float)
    noisy = clean + sigma * np.random.default_rng(0).standard_normal(clean.shape)
    say("denoising the camera image; a first run compiles for a few seconds")
    posterior = gt.infer(noisy, sigma)
    before = psnr(clean, noisy)
    after = psnr(clean, posterior.mean)

    figure = _figure(noisy, f"Noisy, sigma {sigma:g}: {before:.2f} dB", posterior, f"Estimate: {after:.2f} dB")
    save_figure(figure, output)

    result = {"sigma": sigma, "psnr_noisy": before, "psnr_denoised": after, "picture": str(output)}
    lines = [f"PSNR noisy:    {before:.2f} dB", f"PSNR denoised: {after:.2f} dB", f"picture: {output}"]
    show(result, lines, arguments.json)
    return 0


def _figure(noisy: NDArray[np.float64], noisy_title: str, posterior: gt.Posterior, estimate_title: str) -> Figure:
    """The noisy image, the estimate and its error bars, side by side."""
    figure = Figure(figsize=(14, 4.9), layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    gt.plots.image(noisy, noisy_title, limits=(0, 255), ax=left)
    gt.plots.image(posterior.mean, estimate_title, limits=(0, 255), ax=middle)
    gt.plots.image(posterior.std, "Error bars", ax=right)

    error_bars = right.images[0]
    error_bars.set_cmap("magma")
    figure.colorbar(error_bars, shrink=0.9, label="standard deviation, in grey levels")
    return figure
