"""gsmtree score"""

from argparse import Namespace

import gsmtree as gt
from gsmtree.cli._fit import collection
from gsmtree.cli._models import open_model
from gsmtree.cli._output import show


def run(arguments: Namespace) -> int:
    score = gt.score(collection(arguments), open_model(arguments.model), sigma=arguments.sigma)
    show({"bits_per_sample": float(score), **vars(score)}, [repr(score)], arguments.json)
    return 0
