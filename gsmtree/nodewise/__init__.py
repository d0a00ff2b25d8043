"""Write the mathematics of one node, and run it over a tree at speed.

`Vector` and `Matrix` are the algebra. A `Layout` packs nodes into rows of one width, and `map_nodes`, `sweep_up` and
`sweep_down` run a node's function over those rows. For discrete states a `LevelLayout` packs whole levels, which
`sweep_levels_up` and `sweep_levels_down` visit. docs/architecture.md gives the reasons.
"""

from gsmtree._former_names import add_former_names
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
from gsmtree.nodewise._levels import LevelLayout, sweep_levels_down, sweep_levels_up
from gsmtree.nodewise._sweeps import Layout, map_nodes, sweep_down, sweep_up

__all__ = [
    "Batch",
    "Cholesky",
    "Layout",
    "LevelLayout",
    "Matrix",
    "Vector",
    "computed_once",
    "cores",
    "gaussian_loss",
    "gradient",
    "gradient_and_hessian",
    "map_batches",
    "map_nodes",
    "split_forest",
    "square_root",
    "sweep_down",
    "sweep_levels_down",
    "sweep_levels_up",
    "sweep_up",
    "unpack",
    "where",
    "whole_tree",
]

add_former_names(__name__)
