"""gsmtree score"""

from argparse import Namespace

import gsmtree as gt
from gsmtree.cli._models import open_model
from gsmtree.cli._output import show
from gsmtree.cli._paths import collection


def run(arguments: Namespace) -> int:
    score = gt.score(collection(arguments.inputs), open_model(arguments.model), sigma=arguments.sigma)
    show({"bits_per_sample": float(score), **vars(score)}, [repr(score)], arguments.json)
    return 0
