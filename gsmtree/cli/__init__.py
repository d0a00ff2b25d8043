"""The command line: a thin skin on the front door."""

from gsmtree.cli._main import main

__all__ = ["main"]
