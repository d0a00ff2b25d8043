"""gsmtree stats"""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import gsmtree as gt
from gsmtree.cli._models import open_model
from gsmtree.cli._output import FIGURE_SUFFIXES, save_figure, show
from gsmtree.cli._paths import check_distinct, collection, files_of
from gsmtree.files import check_writable


def run(arguments: Namespace) -> int:
    check_writable(arguments.output, FIGURE_SUFFIXES)
    check_distinct(files_of(arguments.inputs), [arguments.output])
    signals = collection(arguments.inputs)
    model = open_model(arguments.model) if arguments.model else None
    groups = gt.statistics(signals, model, transform=arguments.transform, seed=arguments.seed)
    save_figure(gt.plots.sheet(groups), arguments.output)
    figures = {name: group.figures() for name, group in groups.items()}
    show({"figure": str(arguments.output), **figures}, _lines(figures), arguments.json)
    return 0


def _lines(figures: dict[str, dict[str, Any]]) -> Iterator[str]:
    yield "by level, from the coarsest"
    for key in figures["data"]:
        for name, group in figures.items():
            yield f"{key:12}{name:6}" + "".join(f"{value:10.4g}" for value in group[key])
