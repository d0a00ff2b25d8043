"""What every solver takes and gives, so that callers need not know which one runs."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gsmtree.models import Model
from gsmtree.trees import Coefficients


class ConvergenceWarning(UserWarning):
    """A solver or a fit stopped before it converged. Its result is usable, and says so too."""


NOT_FINITE = "the model's density or its slope is not finite for some of these data; try gsmtree.testing.check_model"


def warn_unconverged(solver: object, stacklevel: int, cause: str = "") -> None:
    """Give a `ConvergenceWarning` for a solver.

    Parameters
    ----------
    solver
        The solver, or its name.
    stacklevel
        As for `warnings.warn`, counted from the caller.
    cause
        What stopped it and what to try, as in `Report.cause`. By default, it ran out of steps.
    """
    if not cause:
        cause = "give it more steps or a looser tolerance"
    message = f"{solver} stopped before it converged; {cause}"
    warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel + 1)


@dataclass(frozen=True, eq=False)
class Report:
    """How an iterative solver went.

    Attributes
    ----------
    converged
        Whether it met its tolerance.
    objective : (steps + 1,)
        What it minimises, in nats: at the start, and after each step.
    gap : (steps,)
        How far above the minimum each step judged its start to be, in nats.
    step_length : (steps,)
        The mean share of the full step that was taken.
    cause
        What stopped it and what to try. It is empty if the solver converged, or only ran out of steps.
    """

    converged: bool
    objective: NDArray[np.float64]
    gap: NDArray[np.float64]
    step_length: NDArray[np.float64]
    cause: str = ""

    @classmethod
    def of_one_pass(cls, objective: float, estimate: NDArray[np.floating] | None = None) -> "Report":
        """The report of a solver that needs no steps.

        Parameters
        ----------
        objective
            In nats; NaN if the solver has none.
        estimate
            The solver's result, of any shape.

        Returns
        -------
        Report
            It is converged unless the objective is infinite, or the estimate is not finite.
        """
        report = cls(True, np.array([objective]), np.zeros(0), np.zeros(0))
        if np.isinf(objective) or (estimate is not None and not np.isfinite(estimate).all()):
            return report.failed(NOT_FINITE)
        return report

    def failed(self, cause: str) -> "Report":
        """The same steps, marked as unconverged.

        Parameters
        ----------
        cause
            What went wrong and what to try.

        Returns
        -------
        Report
            A copy with that `cause`.
        """
        return replace(self, converged=False, cause=cause)

    @classmethod
    def of_parts(cls, parts: Sequence["Report"]) -> "Report":
        """One report for parts of a problem that ran side by side. A part that has stopped holds its objective."""
        steps = max(part.steps for part in parts)
        return cls(
            all(part.converged for part in parts),
            np.sum([np.pad(part.objective, (0, steps - part.steps), "edge") for part in parts], axis=0),
            np.sum([np.pad(part.gap, (0, steps - part.steps)) for part in parts], axis=0),
            np.array([np.mean([part.step_length[k] for part in parts if k < part.steps]) for k in range(steps)]),
            next((part.cause for part in parts if part.cause), ""),
        )

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return len(self.gap)

    def __str__(self) -> str:
        lines = ["step       objective        gap  length", f"{0:4d} {self.objective[0]:15.6f}"]
        rows = enumerate(zip(self.objective[1:], self.gap, self.step_length, strict=True), start=1)
        lines += [f"{k:4d} {f:15.6f} {gap:10.2e} {length:7.2f}" for k, (f, gap, length) in rows]
        verdict = "converged" if self.converged else "not converged"
        if self.cause:
            verdict += f": {self.cause}"
        return "\n".join([*lines, verdict])


class TreePosterior(ABC):
    """The posterior of the clean coefficients, in the unit of the noisy ones."""

    report: Report

    @property
    @abstractmethod
    def mean(self) -> NDArray:
        """The estimate, with shape (nodes, d)."""

    @property
    @abstractmethod
    def cov(self) -> NDArray:
        """Each node's covariance, with shape (nodes, d, d)."""

    def variance_along(self, directions: NDArray) -> NDArray:
        """Each node's variance along each of some directions (m, d), with shape (nodes, m)."""
        return np.einsum("mi,sij,mj->sm", directions, self.cov, directions, optimize=True)

    @abstractmethod
    def draw(self, rng: np.random.Generator, white: NDArray) -> NDArray:
        """One draw, with shape (nodes, d).

        `white` (nodes, d) is standard normal at each node, and drives the part of the draw that comes from the noise.
        A redundant transform passes values that are correlated between nodes as its noise is.
        """

    @property
    def premultiplier(self) -> NDArray | None:
        """The estimate of the latent x, with shape (nodes, d), if the model has one."""
        return None


class Solver(ABC):
    """A way to compute posteriors, for the models that offer what it `needs`."""

    needs: ClassVar[type[Model]]

    def check(self, model: Model) -> None:
        """Refuse a model that this solver cannot serve."""
        if not isinstance(model, self.needs):
            got = model.label if isinstance(model, Model) else repr(model)
            raise TypeError(f"solver {type(self).__name__} needs a {self.needs.__name__} model, got {got}")

    def solve(self, model: Model, y: Coefficients, **options: Any) -> TreePosterior:
        """The posterior of the clean coefficients under `model`, given the noisy ones."""
        self.check(model)
        if not isinstance(y, Coefficients):
            raise TypeError(f"y must be Coefficients, as from a transform's forward(), got {type(y).__name__}")
        if not np.isfinite(y.values).all():
            raise ValueError("y must be finite, got NaN or infinity")
        return self._solve(model, y, **options)

    def fit_unset(self, model: Model, y: Coefficients) -> tuple[Model, Report | None]:
        """Fit the parameters that were left unset, if this solver does that step by step.

        It comes before `with_estimated_parameters`.

        Parameters
        ----------
        model
            A model that this solver serves.
        y
            The noisy coefficients, or some of their trees.

        Returns
        -------
        model : Model
            With the fitted parameters.
        report : Report or None
            How the fit went; None if there was none.
        """
        return model, None

    def with_estimated_parameters(self, model: Any, sample: Coefficients, samples: int) -> Model:
        """The model with its unset parameters estimated, from some of the trees of a signal of so many `samples`.

        Every tile of a large signal can then be solved with the same parameters.
        """
        unset = any(value is None for value in model.parameters().values())
        return model.initialised(sample.summary()) if unset else model

    @abstractmethod
    def _solve(self, model: Any, y: Coefficients) -> TreePosterior: ...
