"""Write the mathematics of one node, and run it over a tree at speed.

The algebra of one node:

- `_algebra.py`: `Vector` and `Matrix`, in which each entry is an array over nodes.
- `_cholesky.py`: their factors, and the Gaussian loss.
- `_operations.py`: selection and derivatives, node by node.

Running it over a forest:

- `_layout.py`: a `Layout` holds the nodes in rows of one width.
- `_sweeps.py`: `map_nodes`, `sweep_up` and `sweep_down` run a node's function over those rows.
- `_chains.py`: the same sweeps for a chain, whose rows hold one node each.
- `_batches.py`: a `Batch` moves values into the rows and out again.
- `_packing.py`: how a forest is cut into batches.
- `_device.py`: `on_device` hands a batch to JAX.
- `_compiler.py`: the options that make XLA's code quicker.
- `_threads.py`: `map_batches` runs the batches on all cores.
- `_levels.py`: for discrete states, a `LevelLayout` packs whole levels.
- `_level_sweeps.py`: `sweep_levels_up` and `sweep_levels_down` pass messages over those levels.

docs/architecture.md gives the reasons for this design.
"""

from gsmtree._former_names import add_former_names
from gsmtree.nodewise._algebra import Matrix, Vector
from gsmtree.nodewise._batches import Batch, unpack
from gsmtree.nodewise._cholesky import Cholesky, gaussian_loss, square_root
from gsmtree.nodewise._device import on_device
from gsmtree.nodewise._layout import Layout
from gsmtree.nodewise._level_sweeps import sweep_levels_down, sweep_levels_up
from gsmtree.nodewise._levels import LevelLayout
from gsmtree.nodewise._operations import computed_once, gradient, gradient_and_hessian, where
from gsmtree.nodewise._packing import split_forest, whole_tree
from gsmtree.nodewise._sweeps import map_nodes, sweep_down, sweep_up
from gsmtree.nodewise._threads import cores, map_batches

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
    "on_device",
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
