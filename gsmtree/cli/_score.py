"""gsmtree score"""

from argparse import Namespace

import gsmtree as gt
from gsmtree.cli._check import check_seed_and_figure, run_check, show_check
from gsmtree.cli._collection import collection
from gsmtree.cli._models import open_model
from gsmtree.cli._output import show_lines


def run(arguments: Namespace) -> int:
    """Print a model's bits per sample on the inputs and, on request, how its draws compare with them."""
    check_seed_and_figure(arguments)
    signals = collection(arguments)
    model = open_model(arguments.model)
    score = gt.score(
        signals,
        model,
        transform=arguments.transform,
        sigma=arguments.sigma,
        channel_axis=arguments.channel_axis,
        method=arguments.method,
    )
    if not arguments.json:
        show_lines([repr(score)])

    check = run_check(model, arguments, arguments.transform) if arguments.check or arguments.plot else None
    show_check({"bits_per_sample": float(score), **vars(score)}, check, arguments)
    return 0
