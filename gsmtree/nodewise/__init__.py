"""Write the mathematics of one node, and run it over a tree at speed.

`Vector` and `Matrix` are the algebra. A `Layout` packs nodes into rows of one width, and `map_nodes`, `sweep_up` and
`sweep_down` run a node's function over those rows. For discrete states a `Ladder` packs whole levels, which `climb` and
`descend` visit. docs/architecture.md gives the reasons.
"""

from gsmtree.nodewise._algebra import (
    Cholesky,
    Matrix,
    Vector,
    computed_once,
    gaussian_loss,
    gradient,
    gradient_and_hessian,
    square_root,
    where,
)
from gsmtree.nodewise._batches import Batch, cores, map_batches, split_forest, unpack, whole_tree
from gsmtree.nodewise._ladder import Ladder, climb, descend
from gsmtree.nodewise._sweeps import Layout, map_nodes, sweep_down, sweep_up

__all__ = [
    "Batch",
    "Cholesky",
    "Ladder",
    "Layout",
    "Matrix",
    "Vector",
    "climb",
    "computed_once",
    "cores",
    "descend",
    "gaussian_loss",
    "gradient",
    "gradient_and_hessian",
    "map_batches",
    "map_nodes",
    "split_forest",
    "square_root",
    "sweep_down",
    "sweep_up",
    "unpack",
    "where",
    "whole_tree",
]
