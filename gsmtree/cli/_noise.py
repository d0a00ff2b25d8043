"""gsmtree noise, and the --noise flag of other commands."""

from argparse import Namespace
from pathlib import Path

import numpy as np

import gsmtree as gt
from gsmtree.cli._inputs import naming, read_input
from gsmtree.cli._output import FIGURE_SUFFIXES, save_figure, show
from gsmtree.cli._parser import Unsaid
from gsmtree.cli._paths import check_distinct, files_of
from gsmtree.files import check_writable, read_signal
from gsmtree.files._noise import load_noise


def run(arguments: Namespace) -> int:
    """Measure the noise of the inputs, print it, and save or draw it if asked."""
    files = files_of(arguments.inputs)
    if not files:
        raise ValueError(f"{arguments.inputs[0]} holds no signal")
    for path, suffixes in (arguments.output, (".npz",)), (arguments.plot, FIGURE_SUFFIXES):
        if path:
            check_writable(path, suffixes)
    check_distinct([*files], [arguments.output, arguments.plot])

    frames, channel_axis = _frames(files, arguments)
    with naming(files[0]):
        if len(frames) == 1:
            noise = gt.estimate_noise(frames[0], channel_axis, flat=arguments.flat)
        else:
            axis = None if channel_axis is None else channel_axis % frames[0].ndim + 1
            noise = gt.estimate_noise(np.stack(frames), axis, flat=arguments.flat, frame_axis=0)

    if arguments.output:
        gt.save(noise, arguments.output)
    if arguments.plot:
        save_figure(gt.plots.noise(noise), arguments.plot)
    result = {
        "frames": len(frames),
        "sigma": noise.sigma,
        "brightness": noise.brightness,
        "correlation": noise.correlation,
        "field": noise.field,
        "white": noise.is_white,
        "mosaic": noise.mosaic,
    }
    heading = [f"from {len(frames)} frames of one scene"] if len(frames) > 1 else []
    show(result, [*heading, *str(noise).splitlines()], arguments.json)
    return 0


def open_noise(arguments: Namespace) -> gt.Noise | str | None:
    """The noise that --noise names, or that is in the file that it names. It is None if the flag was left out."""
    text = arguments.noise
    if text == "poisson":
        return gt.Poisson(arguments.gain, arguments.offset)
    if arguments.gain != 1 or arguments.offset != 0:
        raise ValueError("--gain and --offset go with --noise poisson")
    if isinstance(text, Unsaid):
        return None
    if not Path(text).suffix:
        gt.signals.as_noise(text)  # to refuse an unknown name before any file is read
        return str(text)
    if Path(text).suffix.lower() == ".npz":
        return load_noise(text)

    spectrum = read_signal(text)
    if spectrum.further_series:
        raise ValueError(f"{text}: a power spectrum must be one array, got {len(spectrum.series())} series")
    return gt.Correlated(spectrum.observed())


def _frames(files: list[Path], arguments: Namespace) -> tuple[list[np.ndarray], int | None]:
    """Every page of every file, and their channel axis."""
    frames: list[np.ndarray] = []
    for path in files:
        for series in read_input(path, arguments).series():
            for page in np.ndindex(series.pages):
                frames.append(series.observed(page))
                if frames[-1].shape != frames[0].shape:
                    raise ValueError(
                        f"{path}: frames must have one shape, got {frames[0].shape} and {frames[-1].shape}"
                    )
    return frames, series.channel_axis
