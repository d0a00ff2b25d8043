"""How posteriors are computed."""

from gsmtree.inference._cycles import Iterated, conjugate_gradients
from gsmtree.inference._discrete import SumProduct
from gsmtree.inference._e_step import Statistics, e_step, log_likelihood_bound
from gsmtree.inference._forests import traced_mean
from gsmtree.inference._grid import Grid
from gsmtree.inference._learner import Learner, Sums
from gsmtree.inference._m_step import Coordinates, Slope
from gsmtree.inference._named import Method, as_method, as_solver
from gsmtree.inference._newton import Newton
from gsmtree.inference._pointwise import Pointwise
from gsmtree.inference._search import Search, leashed
from gsmtree.inference._smoother import Smoothed, smooth
from gsmtree.inference._solver import ConvergenceWarning, Report, Solver, TreePosterior, warn_unconverged
from gsmtree.inference._sum_product import States, sum_product
from gsmtree.inference._variational import Variational

__all__ = [
    "ConvergenceWarning",
    "Coordinates",
    "Grid",
    "Iterated",
    "Learner",
    "Method",
    "Newton",
    "Pointwise",
    "Report",
    "Search",
    "Slope",
    "Smoothed",
    "Solver",
    "States",
    "Statistics",
    "SumProduct",
    "Sums",
    "TreePosterior",
    "Variational",
    "as_method",
    "as_solver",
    "conjugate_gradients",
    "e_step",
    "leashed",
    "log_likelihood_bound",
    "smooth",
    "sum_product",
    "traced_mean",
    "warn_unconverged",
]
