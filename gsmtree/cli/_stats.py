"""gsmtree stats"""

from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping

import gsmtree as gt
from gsmtree.cli._collection import collection
from gsmtree.cli._models import open_model
from gsmtree.cli._output import FIGURE_SUFFIXES, save_figure, show
from gsmtree.cli._paths import check_distinct, files_of
from gsmtree.files import check_writable


def run(arguments: Namespace) -> int:
    """Draw the sheet of the inputs' statistics, and print those that are one number for each level."""
    check_writable(arguments.output, FIGURE_SUFFIXES)
    check_distinct(files_of(arguments.inputs), [arguments.output])

    signals = collection(arguments)
    model = open_model(arguments.model) if arguments.model else None
    groups = gt.statistics(
        signals, model, transform=arguments.transform, seed=arguments.seed, channel_axis=arguments.channel_axis
    )
    save_figure(gt.plots.sheet(groups), arguments.output)

    figures = {name: group.figures() for name, group in groups.items()}
    show({"figure": str(arguments.output), **figures}, _lines(figures), arguments.json)
    return 0


def _lines(figures: Mapping[str, Mapping[str, Iterable[float]]]) -> Iterator[str]:
    yield "by level, from the coarsest"
    for statistic in figures["data"]:
        for name, group in figures.items():
            by_level = "".join(f"{value:10.4g}" for value in group[statistic])
            yield f"{statistic:12}{name:6}{by_level}"
