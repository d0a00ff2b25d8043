"""gsmtree models"""

from argparse import Namespace

from gsmtree import models
from gsmtree.cli._output import show


def run(arguments: Namespace) -> int:
    summaries = models.available()
    width = max(map(len, summaries))
    show(summaries, (f"{name:{width}}  {summary}" for name, summary in summaries.items()), arguments.json)
    return 0
