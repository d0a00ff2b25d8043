"""What a fit asks of a way to learn parameters, so that streaming, checkpoints and clusters serve every model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gsmtree.models import Model
from gsmtree.trees import Coefficients

Sums = dict[str, Any]
EStep = Callable[[Sequence[Coefficients]], Sums]


class Passes(Protocol):
    """A collection, as standard errors need it."""

    @property
    def signals(self) -> int:
        """How many there are."""

    @property
    def nodes(self) -> int:
        """How many nodes they have in all."""

    def by_signal(self, point: NDArray) -> Iterator[Sums]:
        """The sums of each signal; or, in a large collection, of a random few hundred."""

    def on_pilot(self, point: NDArray, label: str) -> Sums:
        """The sums of a random part."""


class Stopped(Protocol):
    """What a search that is stuck tells of the reason."""

    @property
    def length(self) -> float:
        """The share of a step that it would try next; 0 if it gave up at once."""

    @property
    def gains(self) -> NDArray[np.float64]:
        """If it gave up at once, the last entry is the size of the fault, in nats for each node."""


class Learner(ABC):
    """An E-step whose sums add over signals, and a search that is told those sums one pass at a time.

    A search is a named tuple of arrays, so it can be stored. It has the fields `trial`, `best` and `value` (in nats for
    each node), the properties `converged` and `stuck`, and the method `restarted`.
    """

    tolerance: float = 1e-7
    gives_errors: bool = False

    @abstractmethod
    def first_search(self) -> Any:
        """The search at the starting model."""

    @abstractmethod
    def model(self, point: NDArray) -> Model:
        """The model at a point of the search."""

    @abstractmethod
    def e_step(self, point: NDArray) -> EStep | None:
        """The E-step there, as a function that can be sent to a worker; None if the point is no valid model."""

    @abstractmethod
    def update(self, search: Any, sums: Sums | None, tolerance: float) -> Any:
        """The next state of the search, given the sums at its `trial`."""

    def why_stuck(self, search: Stopped) -> str:
        """Explain a search that can go no further.

        Parameters
        ----------
        search
            This learner's search, which is `stuck`.

        Returns
        -------
        str
            What stopped it and what to try, for a warning.
        """
        return "no step improves the objective; start elsewhere, or try gsmtree.testing.check_model"

    @staticmethod
    def plus(sums: Sums, more: Sums) -> Sums:
        """The sums of both sets of signals."""
        return {name: sums[name] + more[name] for name in sums}

    def standard_errors(self, point: NDArray, passes: Passes) -> dict[str, Any]:
        """The standard error of each parameter, in its shape; 0 for one that was held fixed."""
        raise ValueError(
            f"a fit of {self.model(point).label} has no standard errors; compare fits to parts of the data"
        )
