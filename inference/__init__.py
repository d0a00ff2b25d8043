"""How posteriors are computed, and how parameters are learned.

- `_solver.py`: what every solver takes and gives.
- `gaussian/`: the smoother, and the Newton, variational, EP and grid solvers, for a Gaussian process on the tree.
- `discrete/`: sum-product, for discrete states on the tree.
- `pointwise/`: the solver for rules, which treat each coefficient by itself.
- `em/`: the E-step and the M-step of each of those three kinds of model.
- `conditional/`: the likelihood and the fit of the conditional cascade, which hides nothing.
- `_named.py`: solvers and methods of fitting, by name.
- `_densities.py`: log p(y) and log p(y, x), for JAX to trace.
"""

from gsmtree._former_names import add_former_names
from gsmtree.inference._densities import log_joint, log_likelihood
from gsmtree.inference._named import Method, as_method, as_solver
from gsmtree.inference._solver import ConvergenceWarning, Report, Solver, TreePosterior, warn_unconverged
from gsmtree.inference.discrete._forest import traced_mean
from gsmtree.inference.discrete._solver import SumProduct
from gsmtree.inference.discrete._states import States, sum_product
from gsmtree.inference.em._cascade_bound import log_likelihood_bound
from gsmtree.inference.em._cascade_e_step import Statistics, e_step
from gsmtree.inference.em._cascade_m_step import Coordinates, Slope
from gsmtree.inference.em._learner import Learner, Sums
from gsmtree.inference.em._learner import SearchState as SearchState
from gsmtree.inference.em._quasi_newton import Search, with_weak_prior
from gsmtree.inference.gaussian._conjugate_gradients import IterativeSolution, conjugate_gradients
from gsmtree.inference.gaussian._expectation_propagation import ExpectationPropagation
from gsmtree.inference.gaussian._grid import Grid
from gsmtree.inference.gaussian._newton import Newton
from gsmtree.inference.gaussian._smoother import Smoothed, smooth
from gsmtree.inference.gaussian._variational import Variational
from gsmtree.inference.pointwise._solver import Pointwise

__all__ = [
    "ConvergenceWarning",
    "Coordinates",
    "ExpectationPropagation",
    "Grid",
    "IterativeSolution",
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
    "log_joint",
    "log_likelihood",
    "log_likelihood_bound",
    "smooth",
    "sum_product",
    "traced_mean",
    "warn_unconverged",
    "with_weak_prior",
]

add_former_names(__name__)
