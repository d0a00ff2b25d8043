"""Solvers by name."""

from collections.abc import Callable

from gsmtree._checks import one_of
from gsmtree.inference._newton import Newton
from gsmtree.inference._solver import Solver
from gsmtree.inference._variational import Variational

_SOLVERS: dict[str, Callable[[], Solver]] = {"newton": Newton, "variational": Variational}


def as_solver(solver: object) -> Solver:
    """The solver itself, or the one that a name stands for, with its default settings."""
    return solver if isinstance(solver, Solver) else _SOLVERS[one_of("solver", solver, _SOLVERS)]()
