"""gsmtree score"""

from argparse import Namespace

import gsmtree as gt
from gsmtree.cli._models import open_model
from gsmtree.cli._output import show
from gsmtree.cli._paths import collection


def run(arguments: Namespace) -> int:
    """Print a model's bits per sample on the inputs."""
    signals = collection(arguments.inputs)
    model = open_model(arguments.model)
    score = gt.score(signals, model, sigma=arguments.sigma, channel_axis=arguments.channel_axis)

    result = {"bits_per_sample": float(score), **vars(score)}
    show(result, [repr(score)], arguments.json)
    return 0
