"""How posteriors are computed."""

from gsmtree.inference._e_step import Statistics, e_step, log_likelihood_bound
from gsmtree.inference._m_step import Coordinates, Slope
from gsmtree.inference._named import as_solver
from gsmtree.inference._newton import Newton
from gsmtree.inference._search import Search, leashed
from gsmtree.inference._smoother import Smoothed, smooth
from gsmtree.inference._solver import ConvergenceWarning, Report, Solver, TreePosterior
from gsmtree.inference._variational import Variational

__all__ = [
    "ConvergenceWarning",
    "Coordinates",
    "Newton",
    "Report",
    "Search",
    "Slope",
    "Smoothed",
    "Solver",
    "Statistics",
    "TreePosterior",
    "Variational",
    "as_solver",
    "e_step",
    "leashed",
    "log_likelihood_bound",
    "smooth",
]
