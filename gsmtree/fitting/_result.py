"""What a fit returns."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree.fitting._groups import GroupPasses, Groups
from gsmtree.fitting._run import Run
from gsmtree.fitting._table import parameter_lines
from gsmtree.fitting._workers import Workers, open_workers
from gsmtree.models import Model
from gsmtree.signals import Noise
from gsmtree.transforms import Transform

_ENOUGH_GROUPS = 10  # with fewer, an interval of 1.96 standard errors covers under 92%
_NOTE_WIDTH = 100
_LOWER_BOUNDS = (
    "With so many parameters, the standard errors leave out the doubt about the hidden states. They are lower bounds, "
    "and can be several times too small; judge the model by its score on other signals."
)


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
        A conditional cascade's is that of held-out nodes, and can fall at its last pass, which targets the variance.
    signals
        How many signals were used. Each page of a stack counts, and each piece between gaps.
    method
        The name of the method that made the fit, such as "grid", "variational", "em" or "histogram".
    transform
        The transform whose coefficients were fitted; None if the signals were `Coefficients`. It is the one that the
        model remembers, but with fewer shifts if that one averages many.
    noise
        The whole description of the signals' noise, if `fit` was given `noise`; or else None.
    """

    model: Model
    converged: bool
    history: NDArray[np.float64]
    signals: int
    _run: Run = field(repr=False)
    _point: NDArray = field(repr=False)
    method: str | None = None
    transform: Transform | None = None
    noise: Noise | None = None

    @property
    def stderr(self) -> dict[str, float | NDArray]:
        """The standard error of each of `model.parameters()`, in its shape and unit.

        It is 0 for a parameter that was fixed, and infinite for one that is at a bound or that the data do not
        determine. They are computed when first asked for, which reads the signals again. A model with thousands of
        parameters, such as a block tree, gets lower bounds and a warning. Without `has_stderr`, a ValueError gives the
        reason.
        """
        errors = self._errors
        if self._run.learner.errors_are_lower_bounds:
            warnings.warn(_LOWER_BOUNDS, stacklevel=2)
        return errors

    @property
    def has_stderr(self) -> bool:
        """Whether there is a `stderr`. It needs two trees or more."""
        return self._why_no_stderr() is None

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
        shows_errors = stderr and self.has_stderr
        errors = self._errors if shows_errors else self._run.learner.unknown_errors(self._point)
        bits = -self.history[-1] / math.log(2)
        facts = {
            "Model": self.model.label,
            "Transform": "none" if self.transform is None else repr(self.transform),
            "Method": self.method,
            "Signals": self.signals,
            "Passes": f"{len(self.history)}, {'converged' if self.converged else 'stopped unconverged'}",
            "Score": f"{bits:.4f} bits for each detail coefficient of {self._run.learner.scored_on}",
        }
        heading = [f"{name:11}{fact}" for name, fact in facts.items()]
        table = parameter_lines(self.model.parameters(), errors, self._run.learner.lists_values)
        notes = [textwrap.fill(note, _NOTE_WIDTH) for note in self._notes_on_errors()] if stderr else []
        return "\n".join([*heading, "", *table, "", *notes]).rstrip()

    @cached_property
    def _groups(self) -> Groups:
        return Groups(self._run)

    @cached_property
    def _errors(self) -> dict[str, float | NDArray]:
        with open_workers() as workers:
            return self._standard_errors(workers)

    def _standard_errors(self, workers: Workers) -> dict[str, float | NDArray]:
        if reason := self._why_no_stderr():
            raise ValueError(f"this fit has no standard errors: {reason}")
        return self._run.learner.standard_errors(self._point, GroupPasses(self._groups, workers))

    def _why_no_stderr(self) -> str | None:
        if not self._run.learner.gives_errors:
            return "its method gives none"
        if self._groups.count < 2:
            return "it had one tree, and an error needs at least two; use more signals, or a transform of fewer levels"
        return None

    def _notes_on_errors(self) -> Iterator[str]:
        """What a reader must know to use the standard errors."""
        if reason := self._why_no_stderr():
            yield f"This fit has no standard errors: {reason}."
            return

        count = self._groups.count
        if self._groups.are_blocks:
            yield (
                f"+- is one standard error, from {count} groups of neighbouring trees. "
                "It holds for more of the same scene or record, and not for others."
            )
        else:
            groups = "signals" if count == self.signals else "groups of signals"
            yield f"+- is one standard error, from {count} {groups}."

        if count < _ENOUGH_GROUPS:
            yield f"With only {count}, the errors are rough; use more signals, or a transform of fewer levels."
        if any(np.isinf(errors).any() for errors in jax.tree.leaves(self._errors)):
            yield "? marks a value that is at a bound, or that the data do not determine."
        if self._run.learner.errors_are_lower_bounds:
            yield _LOWER_BOUNDS
        if not self.converged:
            yield "The fit did not converge, so a value may be further off than its error says."
