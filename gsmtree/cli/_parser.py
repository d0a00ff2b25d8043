"""The commands and their flags. Nothing here imports JAX, so that --help answers at once."""

import re
from argparse import ArgumentParser, ArgumentTypeError, _ActionsContainer
from pathlib import Path
from typing import NoReturn

from gsmtree import __version__

_FORMATS = "PNG, JPEG, TIFF and PGM images, .npy arrays, and signals in CSV or text"
_MODEL = "a name from `gsmtree models`, or a model file"
_PEAK = "default: the top of the clean file's bit depth, or else its range"
_PLOT = "draw the check of the model's draws, to .png, .pdf or .svg"
_TRANSFORM = "a wavelet's name, steerable, blocks, or spun (sym4 over several shifts); default: the model's"
_START = "default: cascade, but use cascade-photo for photographs"
DEFAULT_SHAPE = (256, 256)
DEFAULT_SIGMAS = [25.0]
_DEFAULT = "default: %(default)s"


class Unsaid(str):
    """A flag's default, which a command can tell from the same word typed out."""


class _Parser(ArgumentParser):
    """A parser that raises its errors, so that they are printed as all others are."""

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see {self.prog} --help")


def build_parser() -> ArgumentParser:
    """Make the parser of the whole command line. Each command is run by the module of its name."""
    parser = _Parser(prog="gsmtree", description="Probabilistic models on wavelet trees.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"gsmtree {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> ArgumentParser:
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        subparser.add_argument("--json", action="store_true", help="print the results as JSON")
        return subparser

    _demo_flags(command("demo", "add noise to a photograph, denoise it, and save a picture of the result"))
    _noise_command_flags(command("noise", "measure the noise of a signal, a flat field or repeated frames"))
    _denoise_flags(command("denoise", f"denoise {_FORMATS}"))
    _restore_flags(command("restore", "undo a known blur, or upsample; it reads the same files as denoise"))
    _fit_flags(command("fit", "fit a model to a collection, and check its draws against it"))
    _sample_flags(command("sample", "draw signals from a model"))
    _score_flags(command("score", "give a model's bits per sample on a collection; lower is better"))
    _stats_flags(command("stats", "draw a collection's statistics beside a model's, on one sheet"))
    _compare_flags(command("compare", "add noise to clean signals, and give each model's PSNR, SSIM, bits and time"))
    command("models", "list the models")
    return parser


def parse_shape(text: str) -> tuple[int, ...]:
    """Read "1000" as (1000,), and "64x48" as (64, 48)."""
    if not re.fullmatch(r"[1-9][0-9]{0,9}([xX,][1-9][0-9]{0,9})?", text):
        raise ArgumentTypeError(f"must be a length such as 1000 or a size such as 256x256, got {text!r}")
    sides = re.split("[xX,]", text)
    return tuple(map(int, sides))


def _parse_numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"must be a number, or several parted by commas, got {text!r}") from None


def _demo_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, default=Path("gsmtree-demo.png"), help=_DEFAULT)
    add("--sigma", type=float, default=25.0, help=f"the noise level, on 0..255; {_DEFAULT}")


def _denoise_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="IN", help="files or folders")
    add("-o", "--output", type=Path, required=True, metavar="OUT", help="a file, or a folder")
    add("--overwrite", action="store_true", help="let a result replace its own input")
    add("--std", type=Path, metavar="FILE", help="also write error bars, to .tif, .npy or .csv")
    add("--reference", type=Path, metavar="CLEAN", help="print the PSNR against this clean signal")
    add("--peak", type=float, help=f"of that PSNR; {_PEAK}")

    group = parser.add_argument_group("the noise")
    add = group.add_argument
    add("--sigma", type=_parse_numbers, metavar="S", help="in the file's units, or S,S,S by channel; default: estimate")
    _noise_flags(group, "auto measures all of it; by default what is white in it is measured")

    method = parser.add_argument_group("the method")
    add = method.add_argument
    add("--model", metavar="NAME|FILE", help=f"{_MODEL}; default: the best general one")
    add("--transform", metavar="NAME", help=_TRANSFORM)
    add(
        "--solver", metavar="NAME", help="newton, variational, ep, grid, pointwise or sum-product; default: the model's"
    )
    _effort_flag(method)
    add("--tile", type=int, metavar="SIDE", help="work in smaller or larger tiles; default: 1792")
    _shift_flags(method)
    _reading_flags(parser)


def _restore_flags(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("what to undo")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    kernel = "a grey picture, a .npy array or a table, centred at size // 2; it is scaled to sum to 1"
    add("--blur", type=Path, metavar="KERNEL", help=f"the point spread function: {kernel}")
    add("--upsample", type=int, metavar="N", help="make each side N times longer; the input is taken as block means")
    group.add_argument(
        "--periodic", action="store_true", help="the blur wraps round the edges, as one made by FFT does"
    )
    group.add_argument("--max-steps", type=int, metavar="N", help="stop unconverged after so many; default: 300")
    _denoise_flags(parser)


def _noise_command_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=Path, metavar="IN", help="a file; several, or its pages, are frames of one scene")
    add("-o", "--output", type=Path, metavar="FILE.npz", help="save the noise, for --noise")
    add("--flat", action="store_true", help="the input holds nothing but noise, as a dark frame does")
    add("--plot", type=Path, metavar="FIGURE", help="draw the noise, to .png, .pdf or .svg")
    _reading_flags(parser)


def _reading_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("what a file does not say").add_argument
    add("--channel-axis", type=int, metavar="N", help="of a .npy array")
    add("--column", action="append", default=[], metavar="NAME|N", help="of a table, to use; may be repeated")
    add("--decimal", choices=[".", ","], metavar="MARK", help="of a table: a point or a comma")


def _fit_flags(parser: ArgumentParser) -> None:
    _collection_flags(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="MODEL.npz")
    add("--model", metavar="NAME|FILE", default="cascade", help=f"where to start: {_MODEL}; {_START}")
    add("--transform", metavar="NAME", help=_TRANSFORM)
    add("--fixed", action="append", default=[], metavar="NAME", help="hold this parameter; may be repeated")
    _method_flag(parser)
    add("--tolerance", type=float, metavar="NATS", help="stop at this gain for each node; default: the method's")
    add("--max-passes", type=int, default=100, metavar="N", help=_DEFAULT)
    add("--no-stderr", dest="stderr", action="store_false", help="skip the standard errors")
    add("--checkpoint", type=Path, metavar="DIR", help="keep the fit's state here, and resume from it")
    _known_noise_flag(parser)
    _noise_flags(parser, "auto measures it in the files; the draws are then not checked")
    _seed_flag(parser)

    add = parser.add_mutually_exclusive_group().add_argument
    add("--no-check", dest="check", action="store_false", help="do not compare the model's draws with the inputs")
    add("--plot", type=Path, metavar="FIGURE", help=_PLOT)

    add = parser.add_mutually_exclusive_group().add_argument
    add("--workers", type=int, metavar="N", help="start a local Dask cluster")
    add("--scheduler", metavar="ADDRESS", help="use a running Dask cluster")


def _sample_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help=_MODEL)
    add("-o", "--output", type=Path, required=True, metavar="OUT")
    add("--shape", type=parse_shape, default=DEFAULT_SHAPE, help="N or ROWSxCOLUMNS; default: 256x256 or 4 x --coarse")
    add("-n", "--n", type=int, default=1, metavar="N", help="draw so many, to OUT with -1, -2 and so on in its name")
    add("--transform", metavar="NAME", help=_TRANSFORM)
    add("--stationary", action="store_true", help="put each draw's grid at a random offset")
    add("--coarse", type=Path, metavar="FILE", help="a small picture or signal that the draws' block means equal")
    _seed_flag(parser)


def _score_flags(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help=_MODEL)
    _collection_flags(parser)
    parser.add_argument("--transform", metavar="NAME", help=_TRANSFORM)
    _method_flag(parser)
    _known_noise_flag(parser)
    parser.add_argument("--check", action="store_true", help="also compare the model's draws with the inputs")
    parser.add_argument("--plot", type=Path, metavar="FIGURE", help=_PLOT)
    _seed_flag(parser)


def _stats_flags(parser: ArgumentParser) -> None:
    _collection_flags(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="FIGURE", help=".png, .pdf or .svg")
    add("--model", metavar="NAME|FILE", help=f"to draw signals of the same sizes from: {_MODEL}")
    add("--transform", metavar="NAME", help="a wavelet's name or steerable; default: the model's, or sym4")
    _seed_flag(parser)


def _compare_flags(parser: ArgumentParser) -> None:
    _collection_flags(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="FILE", help="also write .csv, .json or .md")
    add("--model", action="append", metavar="NAME|FILE", help=f"{_MODEL}; may be repeated")
    add("--sigma", type=_parse_numbers, default=DEFAULT_SIGMAS, metavar="S,S", help="noise levels to try; default: 25")
    _noise_flags(parser, "it is added; with auto it is white, and the models must measure it")
    add("--transform", metavar="NAME", help=_TRANSFORM)
    _shift_flags(parser)
    _effort_flag(parser)
    add("--peak", type=float, help=f"of PSNR; {_PEAK}")
    add("--no-bits", dest="bits", action="store_false", help="do not score the clean signals")
    add("--each", action="store_true", help="a row for each signal, in place of the means")
    add("--csv", action="store_true", help="print the results as CSV")
    _seed_flag(parser)


def _collection_flags(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="files or folders")
    _reading_flags(parser)


def _noise_flags(flags: _ActionsContainer, remark: str) -> None:
    add = flags.add_argument
    kinds = "auto, gaussian, poisson, a saved noise (.npz), or a file with its power spectrum"
    add("--noise", default=Unsaid("gaussian"), metavar="KIND", help=f"{kinds}; {remark}")
    add("--gain", type=float, default=1.0, help="of Poisson noise: the value of one photon; default: 1")
    add("--offset", type=float, default=0.0, help="of Poisson noise: the value of none; default: 0")


def _shift_flags(flags: _ActionsContainer) -> None:
    add = flags.add_mutually_exclusive_group().add_argument
    add("--shifts", type=int, metavar="N", help="average over so many shifts of the transform")
    add("--undecimated", action="store_true", help="average over every shift of a wavelet")


def _method_flag(parser: ArgumentParser) -> None:
    parser.add_argument("--method", metavar="NAME", help="a cascade's E-step: grid, ep, variational or laplace")


def _effort_flag(flags: _ActionsContainer) -> None:
    meaning = f"fast is for previews; high also finds repeating patterns; {_DEFAULT}"
    flags.add_argument("--effort", choices=["fast", "normal", "high"], default="normal", help=meaning)


def _known_noise_flag(parser: ArgumentParser) -> None:
    parser.add_argument("--sigma", type=float, default=0.0, metavar="S", help="the noise in the files; default: none")


def _seed_flag(parser: ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="N", help=f"of the random draws; {_DEFAULT}")
