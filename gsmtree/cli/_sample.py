"""gsmtree sample"""

from argparse import Namespace

import gsmtree as gt
from gsmtree.cli._models import open_model
from gsmtree.cli._output import show
from gsmtree.files import check_size, check_writable, write_signal


def run(arguments: Namespace) -> int:
    """Draw one signal from a model, and write it."""
    check_writable(arguments.output)
    check_size(arguments.shape, "--shape asks for")

    model = open_model(arguments.model)
    draw = gt.sample(model, arguments.shape, seed=arguments.seed)
    write_signal(arguments.output, draw)

    result = {"output": str(arguments.output), "shape": list(arguments.shape), "seed": arguments.seed}
    size = "x".join(map(str, arguments.shape))
    show(result, [f"{arguments.output}: {size}, seed {arguments.seed}"], arguments.json)
    return 0
