"""gsmtree models, and what any command makes of a model's name."""

from argparse import Namespace
from pathlib import Path

from gsmtree import models
from gsmtree.cli._output import show
from gsmtree.files import load


def open_model(text: str) -> models.Model:
    """A registered model, or the one in a file."""
    is_file = text not in models.available() and (Path(text).exists() or Path(text).suffix or Path(text).name != text)
    return load(text) if is_file else models.get(text)


def run(arguments: Namespace) -> int:
    summaries = models.available()
    width = max(map(len, summaries))
    show(summaries, (f"{name:{width}}  {summary}" for name, summary in summaries.items()), arguments.json)
    return 0
