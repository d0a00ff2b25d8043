"""Solvers, and methods of fitting and scoring, by name."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from gsmtree._checks import one_of
from gsmtree.inference._solver import Solver
from gsmtree.inference.conditional._learner import ConditionalLearner
from gsmtree.inference.conditional._likelihood import log_likelihood as conditional_log_likelihood
from gsmtree.inference.discrete._solver import SumProduct
from gsmtree.inference.em._cascade import LatentLearner
from gsmtree.inference.em._cascade_bound import log_likelihood_bound, log_likelihood_estimate
from gsmtree.inference.em._cascade_e_step import e_step_with_error
from gsmtree.inference.em._cascade_ep import ep_learner
from gsmtree.inference.em._discrete import DiscreteLearner
from gsmtree.inference.em._histograms import HistogramLearner
from gsmtree.inference.em._learner import Learner
from gsmtree.inference.gaussian._expectation_propagation import ExpectationPropagation
from gsmtree.inference.gaussian._grid import Grid
from gsmtree.inference.gaussian._newton import Newton
from gsmtree.inference.gaussian._variational import Variational
from gsmtree.inference.pointwise._solver import Pointwise
from gsmtree.models import ConditionalCascade, DiscreteStates, LatentGaussian, Model, Prior
from gsmtree.trees import Coefficients, LevelSummary

ModelT = TypeVar("ModelT", bound=Model)

_SOLVERS: dict[str, Callable[[], Solver]] = {
    "newton": Newton,
    "variational": Variational,
    "ep": ExpectationPropagation,
    "grid": Grid,
    "pointwise": Pointwise,
    "sum-product": SumProduct,
}

# The solvers and the methods of fitting and scoring that do the same work under different names.
_METHOD_OF_SOLVER = {"newton": "laplace", "sum-product": "em", "pointwise": "histogram"}
_SOLVER_OF_METHOD = {method: solver for solver, method in _METHOD_OF_SOLVER.items()}


def as_solver(solver: Solver | str) -> Solver:
    """The solver that an argument stands for.

    Parameters
    ----------
    solver
        A solver, or one of the names "newton", "variational", "ep", "grid", "pointwise" and "sum-product".

    Returns
    -------
    Solver
        The solver itself, or the named one with its default settings.
    """
    if isinstance(solver, Solver):
        return solver
    hint = None
    if isinstance(solver, str) and solver in _SOLVER_OF_METHOD:
        hint = f"that is a method of fitting and scoring, and for its solver pass solver={_SOLVER_OF_METHOD[solver]!r}"
    solver_class = _SOLVERS[one_of("solver", solver, _SOLVERS, hint)]
    return solver_class()


class Method(NamedTuple, Generic[ModelT]):
    """A way to fit and score one kind of model.

    Attributes
    ----------
    needs
        The base class of the models that it serves.
    learner
        `learner(model, data, fixed)` makes the `Learner` that starts at `model`. `data` is the signals' `LevelSummary`,
        and `fixed` names the parameters to hold.
    log_likelihood
        `log_likelihood(model, y)` gives log p(y) in nats, or a lower bound on it, or an estimate.
    exact
        Whether that is log p(y) itself.
    holds_unset
        Whether unset parameters must stay at their estimates from the data's moments.
    """

    needs: type
    learner: Callable[[ModelT, LevelSummary, Collection[str]], Learner[Any]]  # each has its own class of search
    log_likelihood: Callable[[ModelT, Coefficients], float]
    exact: bool
    holds_unset: bool = False

    @property
    def kind(self) -> str:
        """What `log_likelihood` gives: "exact" for log p(y), "bound" for a lower bound, or "estimate" for EP's."""
        if self.exact:
            return "exact"
        if self.log_likelihood is log_likelihood_estimate:
            return "estimate"
        return "bound"


_METHODS: dict[str, Method[Any]] = {
    "ep": Method(
        needs=LatentGaussian,
        learner=ep_learner,
        log_likelihood=log_likelihood_estimate,
        exact=False,
    ),
    "variational": Method(
        needs=LatentGaussian,
        learner=partial(LatentLearner.around, forest_e_step=e_step_with_error),
        log_likelihood=log_likelihood_bound,
        exact=False,
    ),
    "laplace": Method(
        needs=LatentGaussian,
        learner=partial(
            LatentLearner.around,
            forest_e_step=partial(e_step_with_error, method="laplace"),
            minimises_free_energy=False,
        ),
        log_likelihood=log_likelihood_bound,
        exact=False,
        # The mode of x lies below its mean, so under this E-step a free scale drifts without end.
        holds_unset=True,
    ),
    "grid": Method(
        needs=LatentGaussian,
        learner=partial(LatentLearner.around, forest_e_step=Grid().statistics_with_error),
        log_likelihood=Grid().log_likelihood,
        exact=True,
    ),
    "em": Method(
        needs=DiscreteStates,
        learner=DiscreteLearner.around,
        log_likelihood=SumProduct().log_likelihood,
        exact=True,
    ),
    "adam": Method(
        needs=ConditionalCascade,
        learner=ConditionalLearner,
        log_likelihood=conditional_log_likelihood,
        exact=True,
    ),
    "histogram": Method(
        needs=Prior,
        learner=HistogramLearner.around,
        log_likelihood=Pointwise().log_likelihood,
        exact=True,
    ),
}


def as_method(name: str, model: ModelT) -> Method[ModelT]:
    """The method of fitting and scoring that a name stands for.

    Parameters
    ----------
    name
        "grid", "ep", "variational" or "laplace" for a latent Gaussian model, "em" for one with discrete states,
        "adam" for a conditional cascade, and "histogram" for a pointwise prior.
    model
        The model that the method must serve.

    Returns
    -------
    Method
        Its learner and its log-likelihood.

    Raises
    ------
    ValueError
        If no method of that name serves the model.
    """
    suitable = {key: method for key, method in _METHODS.items() if isinstance(model, method.needs)}
    hint = None
    if isinstance(name, str) and _METHOD_OF_SOLVER.get(name) in suitable:
        hint = f"that is a solver, and to fit or score with it pass method={_METHOD_OF_SOLVER[name]!r}"
    return suitable[one_of("method", name, suitable, hint)]
