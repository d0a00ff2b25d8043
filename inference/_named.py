"""Solvers, and methods of fitting and scoring, by name."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

from gsmtree._checks import one_of
from gsmtree.inference._solver import Solver
from gsmtree.inference.discrete._solver import SumProduct
from gsmtree.inference.em._cascade import LatentLearner
from gsmtree.inference.em._cascade_e_step import e_step_with_error, log_likelihood_bound
from gsmtree.inference.em._discrete import DiscreteLearner
from gsmtree.inference.em._histograms import HistogramLearner
from gsmtree.inference.em._learner import Learner
from gsmtree.inference.gaussian._grid import Grid
from gsmtree.inference.gaussian._newton import Newton
from gsmtree.inference.gaussian._variational import Variational
from gsmtree.inference.pointwise._solver import Pointwise
from gsmtree.models import DiscreteStates, LatentGaussian, Model, Prior
from gsmtree.trees import Coefficients, LevelSummary

_SOLVERS: dict[str, Callable[[], Solver]] = {
    "newton": Newton,
    "variational": Variational,
    "grid": Grid,
    "pointwise": Pointwise,
    "sum-product": SumProduct,
}


def as_solver(solver: object) -> Solver:
    """The solver itself, or the one that a name stands for, with its default settings."""
    return solver if isinstance(solver, Solver) else _SOLVERS[one_of("solver", solver, _SOLVERS)]()


class Method(NamedTuple):
    """A way to fit and score the models that offer what it `needs`.

    Attributes
    ----------
    log_likelihood
        log p(y) in nats if `exact`, and otherwise a lower bound on it.
    holds_unset
        Whether unset parameters must stay at their estimates from the data's moments.
    """

    needs: type
    learner: Callable[[Any, LevelSummary, Collection[str]], Learner]
    log_likelihood: Callable[[Any, Coefficients], float]
    exact: bool
    holds_unset: bool = False


def _latent(statistics: Callable, consistent: bool = True) -> Callable[..., Learner]:
    return partial(LatentLearner.around, statistics, consistent)


_METHODS = {
    "variational": Method(LatentGaussian, _latent(e_step_with_error), log_likelihood_bound, exact=False),
    # The mode of x lies below its mean, so under this E-step a free scale drifts without end.
    "laplace": Method(
        LatentGaussian,
        _latent(partial(e_step_with_error, method="laplace"), False),
        log_likelihood_bound,
        False,
        holds_unset=True,
    ),
    "grid": Method(LatentGaussian, _latent(Grid().statistics_with_error), Grid().log_likelihood, exact=True),
    "em": Method(DiscreteStates, DiscreteLearner.around, SumProduct().log_likelihood, exact=True),
    "histogram": Method(Prior, HistogramLearner.around, Pointwise().log_likelihood, exact=True),
}


def as_method(name: object, model: Model) -> Method:
    """The method of this name, if it serves the model."""
    return _METHODS[one_of("method", name, [n for n, method in _METHODS.items() if isinstance(model, method.needs)])]
