"""gsmtree denoise"""

from argparse import Namespace

from gsmtree.cli._batch import run_on_files


def run(arguments: Namespace) -> int:
    """Denoise every input. One that fails is named, and does not stop the rest."""
    return run_on_files(arguments)
