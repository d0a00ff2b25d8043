"""What a fit returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._run import Run
from gsmtree.fitting._table import parameter_lines
from gsmtree.fitting._workers import open_workers
from gsmtree.models import Model
from gsmtree.transforms import Transform


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` returns.

    Attributes
    ----------
    model
        The fitted model, which remembers its transform.
    converged
        Whether the search met its tolerance.
    history : (passes,)
        The objective after each pass over the whole collection: the log-likelihood, or the variational lower bound on
        it, in nats for each detail coefficient. It never falls beyond rounding, except with the Laplace E-step.
    signals
        How many signals were used. Each page of a stack counts, and each piece between gaps.
    method
        The name of the method that made the fit, such as "grid", "variational", "em" or "histogram".
    transform
        The transform whose coefficients were fitted; None if the signals were `Coefficients`. It is the one that the
        model remembers, but with fewer shifts if that one averages many.
    """

    model: Model
    converged: bool
    history: NDArray[np.float64]
    signals: int
    _run: Run = field(repr=False)
    _point: NDArray = field(repr=False)
    method: str | None = None
    transform: Transform | None = None

    @cached_property
    def stderr(self) -> dict[str, float | NDArray]:
        """The standard error of each of `model.parameters()`, by the bootstrap over signals.

        They are computed when first asked for, which reads the signals again and can take as long as the fit did.
        """
        with open_workers() as workers:
            return self._run.standard_errors(self._point, workers)

    @property
    def has_stderr(self) -> bool:
        """Whether there is a `stderr`. It needs two signals or more, and models with discrete states have none."""
        return self.signals > 1 and self._run.learner.gives_errors

    def summary(self, stderr: bool = True) -> str:
        """Describe the fit: how it was made, whether it converged, its score, and each parameter with its error.

        Parameters
        ----------
        stderr
            Whether to show the standard errors, which are computed if they have not been yet.

        Returns
        -------
        str
            A table to print. A row of an array is labelled with its index, and levels count from the coarsest.
        """
        parameters = self.model.parameters()
        errors = jax.tree.map(lambda value: np.full(np.shape(value), np.nan), parameters)
        if stderr and self.has_stderr:
            errors = self.stderr
        bits = -self.history[-1] / math.log(2)
        facts = {
            "Model": self.model.label,
            "Transform": "none" if self.transform is None else repr(self.transform),
            "Method": self.method,
            "Signals": self.signals,
            "Passes": f"{len(self.history)}, {'converged' if self.converged else 'stopped unconverged'}",
            "Score": f"{bits:.4f} bits for each detail coefficient of these signals",
        }
        heading = [f"{name:11}{fact}" for name, fact in facts.items()]
        return "\n".join([*heading, "", *parameter_lines(parameters, errors)])
