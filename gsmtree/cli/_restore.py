"""gsmtree restore"""

from argparse import Namespace

import gsmtree as gt
from gsmtree._checks import whole_number
from gsmtree.cli._batch import run_on_files
from gsmtree.cli._inputs import naming
from gsmtree.cli._pages import Degradation
from gsmtree.files import read_kernel


def run(arguments: Namespace) -> int:
    """Deblur or upsample every input. One that fails is named, and does not stop the rest."""
    degradation = _downsampling(arguments) if arguments.blur is None else _blur(arguments)
    if arguments.max_steps is not None:
        degradation = degradation._replace(max_steps=whole_number("--max-steps", arguments.max_steps))
    return run_on_files(arguments, degradation)


def _blur(arguments: Namespace) -> Degradation:
    path = arguments.blur
    with naming(path, errors=()):  # the reader's own errors name the file
        kernel = read_kernel(path, decimal=arguments.decimal)
    with naming(path):
        blur = gt.Blur(kernel, boundary="periodic" if arguments.periodic else "open")
    return Degradation(blur, kernel_file=path, kernel_shape=kernel.shape)


def _downsampling(arguments: Namespace) -> Degradation:
    if arguments.periodic:
        raise ValueError("--periodic goes with --blur")
    factor = whole_number("--upsample", arguments.upsample)
    return Degradation(gt.Downsample(factor), factor)
