"""How posteriors are computed."""

from gsmtree.inference._named import as_solver
from gsmtree.inference._newton import Newton
from gsmtree.inference._smoother import Smoothed, smooth
from gsmtree.inference._solver import ConvergenceWarning, Report, Solver, TreePosterior

__all__ = ["ConvergenceWarning", "Newton", "Report", "Smoothed", "Solver", "TreePosterior", "as_solver", "smooth"]
