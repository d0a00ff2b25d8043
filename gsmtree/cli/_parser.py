"""The commands and their flags. Nothing here imports JAX."""

import argparse
from pathlib import Path
from typing import NoReturn

from gsmtree import __version__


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

    denoise = command("denoise", "denoise grey PNG or PGM images, or .npy arrays")
    denoise.add_argument("inputs", nargs="+", type=Path, metavar="IN")
    denoise.add_argument("-o", "--output", type=Path, required=True, metavar="OUT", help="a file, or a folder")
    denoise.add_argument(
        "--sigma", type=float, metavar="S", help="the noise level in the file's units; default: estimate"
    )
    denoise.add_argument("--model", metavar="NAME", help="one of `gsmtree models`; default: the best general one")
    denoise.add_argument("--std", type=Path, metavar="FILE", help="also write each sample's error bar")
    denoise.add_argument("--reference", type=Path, metavar="CLEAN", help="print the PSNR against this clean signal")

    command("models", "list the models")
    return parser
