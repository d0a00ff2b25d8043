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


def warn_unconverged(solver: "Solver | str", stacklevel: int, cause: str = "") -> None:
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
        What the solver minimises, in nats: at the start, and after each step.
    gap : (steps,)
        The solver's estimate, before each step, of how far the objective was above its minimum, in nats.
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
        report = cls(converged=True, objective=np.array([objective]), gap=np.zeros(0), step_length=np.zeros(0))
        is_estimate_finite = estimate is None or np.isfinite(estimate).all()
        if np.isinf(objective) or not is_estimate_finite:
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
        """One report for the parts of a problem that were solved side by side, such as batches of trees.

        Parameters
        ----------
        parts
            Their reports, which may have different numbers of steps.

        Returns
        -------
        Report
            The objectives and gaps are summed; a part that has stopped keeps its last objective and has no gap. A
            step's length is the mean over the parts that took it. The cause is the first that any part gives.
        """
        steps = max(part.steps for part in parts)

        objectives = []
        gaps = []
        for part in parts:
            padding = (0, steps - part.steps)
            objectives.append(np.pad(part.objective, padding, mode="edge"))
            gaps.append(np.pad(part.gap, padding))

        mean_lengths = []
        for step in range(steps):
            lengths = [part.step_length[step] for part in parts if step < part.steps]
            mean_lengths.append(np.mean(lengths))

        causes = [part.cause for part in parts if part.cause]
        return cls(
            converged=all(part.converged for part in parts),
            objective=np.sum(objectives, axis=0),
            gap=np.sum(gaps, axis=0),
            step_length=np.array(mean_lengths),
            cause=causes[0] if causes else "",
        )

    @property
    def steps(self) -> int:
        """The number of steps taken."""
        return len(self.gap)

    def __str__(self) -> str:
        lines = ["step       objective        gap  length", f"{0:4d} {self.objective[0]:15.6f}"]
        rows = zip(self.objective[1:], self.gap, self.step_length, strict=True)
        for step, (objective, gap, length) in enumerate(rows, start=1):
            lines.append(f"{step:4d} {objective:15.6f} {gap:10.2e} {length:7.2f}")

        verdict = "converged" if self.converged else "not converged"
        if self.cause:
            verdict += f": {self.cause}"
        return "\n".join([*lines, verdict])


class TreePosterior(ABC):
    """The posterior of the clean coefficients, in the unit of the noisy ones.

    Attributes
    ----------
    report
        How the solver that made it went.
    """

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
        """The posterior variance of each node's projection on some directions.

        Parameters
        ----------
        directions : (m, d)
            One vector v in each row. They need not be of unit length.

        Returns
        -------
        NDArray
            v' cov v for each node and direction, with shape (nodes, m).
        """
        return np.einsum("mi,sij,mj->sm", directions, self.cov, directions, optimize=True)

    @abstractmethod
    def draw(self, rng: np.random.Generator, white: NDArray) -> NDArray:
        """Draw the clean coefficients once from the posterior.

        Parameters
        ----------
        rng
            The source of the draw's hidden variables, such as x or the states.
        white : (nodes, d)
            Standard normal at each node. It drives the part of the draw that comes from the noise, so a redundant
            transform passes values that are correlated between nodes as its noise is.

        Returns
        -------
        NDArray
            The draw, with shape (nodes, d).
        """

    @property
    def premultiplier(self) -> NDArray | None:
        """The estimate of the latent x, with shape (nodes, d), if the model has one."""
        return None


class Solver(ABC):
    """A way to compute posteriors. A subclass sets `needs`, and implements `_solve`.

    Attributes
    ----------
    needs
        The base class of the models that the solver serves.
    """

    needs: ClassVar[type[Model]]

    def check(self, model: Model) -> None:
        """Refuse a model that this solver cannot serve.

        Parameters
        ----------
        model
            The model to be solved.

        Raises
        ------
        TypeError
            If it is not an instance of `needs`.
        """
        if not isinstance(model, self.needs):
            got = model.label if isinstance(model, Model) else repr(model)
            raise TypeError(f"solver {type(self).__name__} needs a {self.needs.__name__} model, got {got}")

    def solve(self, model: Model, y: Coefficients, **options: Any) -> TreePosterior:
        """The posterior of the clean coefficients, given the noisy ones.

        Parameters
        ----------
        model
            The prior. Parameters that it leaves unset are estimated from `y`.
        y
            The noisy coefficients on their tree, with the covariance of their noise.
        **options
            Passed on to `_solve`. `Newton` and `Variational` take `start`, a first guess of x of shape (nodes, d), and
            `Newton` takes a `graph` with cycles over y's tree.

        Returns
        -------
        TreePosterior
            Its mean, covariances and draws, in the unit of `y.values`, and the solver's report.
        """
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
        """Estimate a model's unset parameters once, so that every tile of a large signal is solved with the same ones.

        Parameters
        ----------
        model
            A model that this solver serves.
        sample
            Some of the trees of the signal's noisy coefficients.
        samples
            The number of samples in the whole signal, on which a threshold may depend.

        Returns
        -------
        Model
            With every parameter set.
        """
        if any(value is None for value in model.parameters().values()):
            return model.initialised(sample.summary())
        return model

    @abstractmethod
    def _solve(self, model: Any, y: Coefficients) -> TreePosterior:
        """`solve`, once the arguments have been checked. A subclass narrows `model` to the class that it `needs`."""
