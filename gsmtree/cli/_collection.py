"""The inputs of the commands that take a collection. Only they should wait for `gsmtree.fitting` to be imported."""

from argparse import Namespace

from gsmtree.fitting._sources import PathWithOptions, TableOptions


def collection(arguments: Namespace) -> list[PathWithOptions] | PathWithOptions:
    """The inputs as `fit` takes them. A lone one must exist; among several, an absent one is only skipped."""
    table = TableOptions(tuple(arguments.column), arguments.decimal)
    inputs = [PathWithOptions(path, table) for path in arguments.inputs]
    return inputs if len(inputs) > 1 else inputs[0]
