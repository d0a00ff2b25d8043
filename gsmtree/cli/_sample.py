"""gsmtree sample"""

from argparse import Namespace

import gsmtree as gt
from gsmtree.cli._models import open_model
from gsmtree.cli._output import show
from gsmtree.files import check_size, check_writable, write_signal


def run(arguments: Namespace) -> int:
    output, shape, seed = arguments.output, arguments.shape, arguments.seed
    check_writable(output)
    check_size(shape, "--shape asks for")
    write_signal(output, gt.sample(open_model(arguments.model), shape, seed=seed))
    line = f"{output}: {'x'.join(map(str, shape))}, seed {seed}"
    show({"output": str(output), "shape": list(shape), "seed": seed}, [line], arguments.json)
    return 0
