"""What a fit asks of a way to learn parameters, so that streaming, checkpoints and clusters serve every model.

A point is a vector of unconstrained coordinates for a model's free parameters. Without its bookkeeping, every fit is

    search = learner.first_search()
    while not (search.converged or search.stuck):
        e_step = learner.e_step(search.trial)
        sums = reduce(learner.plus, map(e_step, parts_of_the_collection))
        search = learner.update(search, sums, tolerance)
    fitted = learner.model(search.best)

One turn of that loop is a pass.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Generic, Protocol, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from gsmtree.inference.em._errors import sandwich_errors, unknown_errors
from gsmtree.inference.em._sums import Sums, joined
from gsmtree.models import Model
from gsmtree.trees import Coefficients

EStep: TypeAlias = Callable[[Sequence[Coefficients]], Sums]
"""The E-step at fixed parameters, as a function of some signals."""

Progress: TypeAlias = Callable[[range], Iterable[int]]
"""It goes through a range, and may show a progress bar meanwhile."""

StandardErrors: TypeAlias = dict[str, float | NDArray]
"""A standard error for each of `model.parameters()`, in that parameter's shape and unit."""


class SearchState(Protocol):
    """Where a search for the best parameters stands between two passes.

    It must be a named tuple of arrays and numbers, since a checkpoint stores its fields by name.
    """

    @property
    def trial(self) -> NDArray:
        """The point at which the next E-step is wanted, of shape (coordinates,)."""

    @property
    def best(self) -> NDArray:
        """The best point so far, of shape (coordinates,)."""

    @property
    def value(self) -> float:
        """The objective at `best`, in nats for each node. Lower is better, and before the first pass it is infinite."""

    @property
    def converged(self) -> bool:
        """Whether the search has met its tolerance."""

    @property
    def stuck(self) -> bool:
        """Whether the search has given up without meeting it."""

    def restarted(self) -> Self:
        """Start again from the best point, as is needed when the signals change.

        Returns
        -------
        SearchState
            A search whose `trial` is this one's `best`, and which has no `value` yet.
        """


SearchT = TypeVar("SearchT", bound=SearchState)


class Passes(Protocol):
    """Further passes over a fit's collection, from which standard errors are computed."""

    @property
    def nodes(self) -> int:
        """How many nodes the collection has."""

    @property
    def share(self) -> float:
        """The share of those that the groups hold. It is 1 unless the collection is very large."""

    def by_group(self, point: NDArray) -> list[Sums]:
        """The E-step's sums for each of two or more groups of the data, which count as independent."""

    def on_sample(self, points: Sequence[NDArray]) -> Iterator[Sums]:
        """The E-step's sums at each point, all over the same sample of the trees."""

    # The rest serve a learner that works out its errors in a way of its own.

    @property
    def signals(self) -> int:
        """How many signals the collection has."""

    def by_signal(self, point: NDArray) -> Iterator[Sums]:
        """The E-step's sums for each signal; or, in a large collection, for a random few hundred."""

    def on_pilot(self, point: NDArray, label: str) -> Sums:
        """The E-step's sums over a random part of the signals."""


class Learner(ABC, Generic[SearchT]):
    """An E-step whose sums add over signals, and an update that turns those sums into the next point to try.

    The type parameter is the class of its search, which must offer what `SearchState` lists.

    Attributes
    ----------
    tolerance
        The tolerance of a fit whose caller gives none, in nats for each node.
    gives_errors
        Whether `residual` is implemented, or else a `standard_errors` that does without it.
    residual_is_gradient
        Whether the residual is the gradient of some function, so that its derivative is symmetric.
    errors_are_lower_bounds
        True if the residual is EM's step, and has too many coordinates to be differentiated.
    most_groups
        Into how many groups the data are split for the errors, at most. 100 give an error to 7%, and 20 to 16%.
    difference_step
        The step in each coordinate by which the residual is differentiated.
    least_slope
        Along a direction in which the residual has less slope than this, the data do not determine the point.
    sums_depend_on_point
        False if the E-step gives the same sums at every point.
    warms_up
        Whether a large collection is first fitted on a small part of itself.
    scored_on
        What the objective is measured on, in words.
    lists_values
        Whether a summary lists the values of small arrays. A network's weights say nothing one by one.
    """

    tolerance: float = 1e-7
    gives_errors: bool = False
    residual_is_gradient: bool = False
    errors_are_lower_bounds: bool = False
    most_groups: int = 100
    difference_step: float = 0.01
    least_slope: float = 0.25
    sums_depend_on_point: bool = True
    warms_up: bool = True
    lists_values: bool = True
    scored_on: str = "these signals"

    @abstractmethod
    def first_search(self) -> SearchT:
        """Begin a search.

        Returns
        -------
        SearchState
            The search before any pass, with the starting model as its `trial`.
        """

    @abstractmethod
    def model(self, point: NDArray) -> Model:
        """The model at a point of the search.

        Parameters
        ----------
        point : (coordinates,)
            The free parameters, in this learner's unconstrained coordinates.

        Returns
        -------
        Model
            With every parameter set, in the signals' own units.
        """

    @abstractmethod
    def e_step(self, point: NDArray) -> EStep | None:
        """Prepare the E-step at a point.

        Parameters
        ----------
        point : (coordinates,)
            The parameters under which the expectations are taken.

        Returns
        -------
        callable or None
            A function from a sequence of `Coefficients` to their `Sums`, which can be pickled and sent to a worker.
            None if the point is not a valid model.
        """

    @abstractmethod
    def update(self, search: SearchT, sums: Sums | None, tolerance: float) -> SearchT:
        """Take the M-step, and choose the next point to try.

        Parameters
        ----------
        search
            The search before this pass.
        sums
            The E-step's sums over all the signals at `search.trial`, or None if that is not a valid model.
        tolerance
            A step that gains less than this many nats for each node counts toward convergence.

        Returns
        -------
        SearchState
            The search after this pass.
        """

    def update_with_progress(self, search: SearchT, sums: Sums | None, tolerance: float, progress: Progress) -> SearchT:
        """The same as `update`, which is all that it calls by default. A fit calls this one.

        Parameters
        ----------
        search, sums, tolerance
            As for `update`.
        progress
            What an update that takes long wraps its loop in.

        Returns
        -------
        SearchState
            The search after this pass.
        """
        return self.update(search, sums, tolerance)

    def why_stuck(self, search: SearchT) -> str:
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

    def doubt(self, search: SearchT) -> str | None:
        """Say what is wrong with the fitted model, even though the search may have converged.

        Parameters
        ----------
        search
            This learner's search, as it ended.

        Returns
        -------
        str or None
            The text of a warning. By default there is none.
        """
        return None

    def undetermined(self, search: SearchT) -> list[str]:
        """Name the parameters that the data seem to leave undetermined, for the warning of an unconverged fit.

        Parameters
        ----------
        search
            This learner's search, as it ended.

        Returns
        -------
        list of str
            Names from `model.parameters()`. By default there are none.
        """
        return []

    @staticmethod
    def plus(sums: Sums, more: Sums) -> Sums:
        """Join the sums of two sets of signals. They are added name by name, but "keys" and "totals" bin by bin.

        Arrays whose names start with "sample." are laid end to end.

        Parameters
        ----------
        sums, more
            The results of the same E-step on each set.

        Returns
        -------
        Sums
            What that E-step would give on both sets together.
        """
        return joined(sums, more)

    def residual(self, point: NDArray, sums: Sums) -> NDArray:
        """The left side of the equations that a fit solves, such as the objective's gradient.

        Parameters
        ----------
        point : (coordinates,)
            Where the E-step was taken.
        sums
            Its result, on any part of the data.

        Returns
        -------
        NDArray, shape (coordinates,)
            It is zero where a fit to that part would end, rises with the point, and does not grow with the part's size.

        Raises
        ------
        ValueError
            Unless the learner `gives_errors`.
        """
        label = self.model(point).label
        raise ValueError(f"a fit of {label} has no standard errors; compare fits to parts of the data")

    def independent_parts(self, point: NDArray) -> NDArray[np.intp]:
        """Sort the coordinates into parts that are fitted apart, such as subbands. Errors then take fewer differences.

        Parameters
        ----------
        point : (coordinates,)
            Where the fit ended.

        Returns
        -------
        NDArray, shape (coordinates,)
            The number of each coordinate's part. By default all are in one.
        """
        return np.zeros(len(point), np.intp)

    def unknown_errors(self, point: NDArray) -> StandardErrors:
        """What is known of the standard errors without reading the data.

        Parameters
        ----------
        point : (coordinates,)
            Where the fit ended.

        Returns
        -------
        dict
            In each parameter's shape, 0 where it was held fixed and NaN elsewhere.
        """
        return unknown_errors(self, point)

    def standard_errors(self, point: NDArray, passes: Passes) -> StandardErrors:
        """How much the fitted parameters would vary between collections like this one.

        Parameters
        ----------
        point : (coordinates,)
            Where the fit ended.
        passes
            Runs further E-steps, on groups of the data (`by_group`) or on a sample of its trees (`on_sample`).

        Returns
        -------
        dict
            The standard error of each parameter, in its shape and unit. It is 0 for one that was held fixed, and
            infinite for one that is at a bound or that the data do not determine.
        """
        return sandwich_errors(self, point, passes)
