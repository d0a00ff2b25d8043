"""The commands and their flags. Nothing here imports JAX."""

import argparse
import re
from pathlib import Path
from typing import NoReturn

from gsmtree import __version__

_MODEL = "a name from `gsmtree models`, or a model file"
_PEAK = "default: the top of the clean file's bit depth, or else its range"
_TRANSFORM = "a wavelet's name, steerable or blocks; default: the model's"


def parse_shape(text: str) -> tuple[int, ...]:
    """(1000,) from "1000", and (64, 48) from "64x48"."""
    if not re.fullmatch(r"[1-9][0-9]{0,9}([xX,][1-9][0-9]{0,9})?", text):
        raise argparse.ArgumentTypeError(f"must be a length such as 1000 or a size such as 256x256, got {text!r}")
    return tuple(map(int, re.split("[xX,]", text)))


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a number, or several parted by commas, got {text!r}") from None


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def build_parser() -> argparse.ArgumentParser:
    """Each command is run by the module of its name."""
    parser = _Parser(prog="gsmtree", description="Probabilistic models on wavelet trees.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"gsmtree {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("--json", action="store_true", help="print the results as JSON")
        return sub

    demo = command("demo", "add noise to a photograph, denoise it, and save a picture of the result")
    demo.add_argument("-o", "--output", type=Path, default=Path("gsmtree-demo.png"), help="default: %(default)s")
    demo.add_argument("--sigma", type=float, default=25.0, help="the noise level, on 0..255; default: %(default)s")

    denoise = command("denoise", "denoise PNG, JPEG, TIFF and PGM images, .npy arrays, and signals in CSV or text")
    denoise.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="files or folders")
    denoise.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="a file, or a folder")
    denoise.add_argument("--overwrite", action="store_true", help="let a result replace its own input")
    denoise.add_argument("--std", type=Path, metavar="FILE", help="also write error bars, to .tif, .npy or .csv")
    denoise.add_argument("--reference", type=Path, metavar="CLEAN", help="print the PSNR against this clean signal")
    denoise.add_argument("--peak", type=float, help=f"of that PSNR; {_PEAK}")
    noise = denoise.add_argument_group("the noise")
    noise.add_argument(
        "--sigma", type=_numbers, metavar="S", help="in the file's units, or S,S,S by channel; default: estimate"
    )
    noise.add_argument(
        "--noise", default="gaussian", metavar="KIND", help="gaussian, poisson, or a file with its power spectrum"
    )
    noise.add_argument("--gain", type=float, default=1.0, help="of Poisson noise: the value of one photon; default: 1")
    noise.add_argument("--offset", type=float, default=0.0, help="of Poisson noise: the value of none; default: 0")
    method = denoise.add_argument_group("the method")
    method.add_argument("--model", metavar="NAME|FILE", help=f"{_MODEL}; default: the best general one")
    method.add_argument("--transform", metavar="NAME", help=_TRANSFORM)
    invariance = method.add_mutually_exclusive_group()
    invariance.add_argument("--shifts", type=int, metavar="N", help="average over so many shifts of the transform")
    invariance.add_argument("--undecimated", action="store_true", help="average over every shift of a wavelet")
    method.add_argument("--tile", type=int, metavar="SIDE", help="work in smaller or larger tiles; default: 1792")
    layout = denoise.add_argument_group("what a file does not say")
    layout.add_argument("--channel-axis", type=int, metavar="N", help="of a .npy array")
    layout.add_argument(
        "--column", action="append", default=[], metavar="NAME|N", help="of a table, to denoise; may be repeated"
    )
    layout.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="of a table: a point or a comma")

    fit = command("fit", "fit a model to a collection")
    fit.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="files or folders")
    fit.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL.npz")
    fit.add_argument("--model", metavar="NAME|FILE", default="cascade", help=f"where to start: {_MODEL}")
    fit.add_argument("--transform", metavar="NAME", help=_TRANSFORM)
    fit.add_argument(
        "--fixed", action="append", default=[], metavar="NAME", help="hold this parameter; may be repeated"
    )
    fit.add_argument("--method", metavar="NAME", help="a cascade's E-step: grid, variational or laplace")
    fit.add_argument("--max-passes", type=int, default=100, metavar="N", help="default: %(default)s")
    fit.add_argument("--no-stderr", dest="stderr", action="store_false", help="skip the standard errors")
    fit.add_argument("--checkpoint", type=Path, metavar="DIR", help="keep the fit's state here, and resume from it")
    cluster = fit.add_mutually_exclusive_group()
    cluster.add_argument("--workers", type=int, metavar="N", help="start a local Dask cluster")
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask cluster")

    sample = command("sample", "draw a signal from a model")
    sample.add_argument("model", metavar="MODEL", help=_MODEL)
    sample.add_argument("-o", "--output", type=Path, required=True, metavar="OUT")
    sample.add_argument(
        "--shape", type=parse_shape, default=(256, 256), help="LENGTH or ROWSxCOLUMNS; default: 256x256"
    )

    score = command("score", "give a model's bits per sample on a collection; lower is better")
    score.add_argument("model", metavar="MODEL", help=_MODEL)
    score.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="files or folders")
    for sub in fit, score:
        sub.add_argument("--sigma", type=float, default=0.0, metavar="S", help="the noise in the files; default: none")

    stats = command("stats", "draw a collection's statistics beside a model's, on one sheet")
    stats.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="files or folders")
    stats.add_argument("-o", "--output", type=Path, required=True, metavar="FIGURE", help=".png, .pdf or .svg")
    stats.add_argument("--model", metavar="NAME|FILE", help=f"to draw signals of the same sizes from: {_MODEL}")
    stats.add_argument(
        "--transform", metavar="NAME", help="a wavelet's name or steerable; default: the model's, or sym4"
    )

    compare = command("compare", "add noise to clean signals, and give each model's PSNR, SSIM, bits and time")
    compare.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="files or folders")
    compare.add_argument("-o", "--output", type=Path, metavar="FILE", help="also write .csv, .json or .md")
    compare.add_argument("--model", action="append", metavar="NAME|FILE", help=f"{_MODEL}; may be repeated")
    compare.add_argument("--sigma", type=_numbers, default=[25.0], metavar="S,S", help="noise levels; default: 25")
    compare.add_argument("--transform", metavar="NAME", help=_TRANSFORM)
    compare.add_argument("--peak", type=float, help=f"of PSNR; {_PEAK}")
    compare.add_argument("--no-bits", dest="bits", action="store_false", help="do not score the clean signals")
    compare.add_argument("--each", action="store_true", help="a row for each signal, in place of the means")
    compare.add_argument("--csv", action="store_true", help="print the results as CSV")
    for sub in sample, stats, compare:
        sub.add_argument("--seed", type=int, default=0, metavar="N", help="default: %(default)s")

    command("models", "list the models")
    return parser
