"""The exact posterior, likelihood and E-step of a latent Gaussian model with d = 1.

`_discretised.py` puts x on a grid, where sum-product is exact. This file makes that grid wider or
finer until the posterior shows no fault in it. So `Grid` is the oracle for Newton, the variational
solver and their E-steps.

For the E-step, sum-product gives the expected number n(i, j) of nodes in a level that are at point
j and whose parent is at point i. The moments that EM needs are then sums such as

    sum_s E[x(s) x(parent)] = sum_ij n(i, j) x_i x_j
"""

from dataclasses import dataclass
from typing import ClassVar

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import whole_number
from gsmtree.inference._solver import Solver, TreePosterior, warn_unconverged
from gsmtree.inference.em._cascade_e_step import Statistics
from gsmtree.inference.gaussian._discretised import (
    HALF_WIDTH,
    MAX_POINTS,
    Discretised,
    EmissionSums,
    GridPosterior,
    discretise,
)
from gsmtree.inference.gaussian._mixture import mixture_of
from gsmtree.models import LatentGaussian
from gsmtree.trees import Coefficients, Tree

_MAX_HALF_WIDTH = 11.0  # further out, the prior falls under the floor of float32's transitions
_MAX_MASS_AT_ENDS = 0.5  # the posterior mass that the grid's ends may hold at any one node
_MEAN_MASS_AT_ENDS = 1e-3  # and on average over the nodes
_MEAN_SPACING_ERROR = 1e-3  # the nats for each node that the grid's spacing may cost

_TOO_NARROW = (
    "these data push x past the grid's ends, at {half_width:g} standard deviations, so the result "
    "is not exact; fit the model to them, give a larger sigma, or use the solver 'variational'"
)
_TOO_COARSE = (
    "the posterior of x is too sharp for a grid of {points} points, so the result is not exact; "
    "give Grid more points, or use the solver 'variational'"
)


@dataclass(frozen=True)
class Grid(Solver):
    """The exact posterior of a cascade with d = 1, by sum-product over a grid of x.

    Parameters
    ----------
    points
        The size of the grid, which spans 6.5 standard deviations each way. By default it is 64, or
        as many more as the process's innovations need, up to 1024. An h with a kink, such as `Abs`,
        needs more for the same accuracy.

    Notes
    -----
    If the posterior shows a need, the default grid is doubled, up to 1024 points and 11 standard
    deviations. Where that or a given size is not enough, the posterior's report is unconverged, and
    `log_likelihood` warns.
    """

    points: int | None = None

    needs: ClassVar = LatentGaussian

    def __post_init__(self) -> None:
        if self.points is not None:
            whole_number("points", self.points, least=2)

    def log_likelihood(self, model: LatentGaussian, y: Coefficients) -> float:
        """The exact log-likelihood. It gives a `ConvergenceWarning` if the grid is not good enough.

        Parameters
        ----------
        model
            It supplies the process and the likelihood.
        y
            The noisy coefficients, with one entry at a node.

        Returns
        -------
        float
            log p(y), in nats.
        """
        grid, fault = self._refined_grid(model, y)
        if fault:
            warn_unconverged(self, stacklevel=2, cause=fault)
        return grid.forest.log_likelihood()

    def statistics(self, model: LatentGaussian, y: Coefficients, levels: int | None = None) -> Statistics:
        """The exact E-step.

        Parameters
        ----------
        model
            It supplies the process and the likelihood.
        y
            The noisy coefficients, with one entry at a node.
        levels
            Pad the sums with zeros at the coarse end to this many levels, so that they add to those
            of deeper trees.

        Returns
        -------
        Statistics
            The sums for each level. Their free energies add up to -log p(y).
        """
        statistics, _ = self.statistics_with_error(model, y, levels)
        return statistics

    def statistics_with_error(
        self, model: LatentGaussian, y: Coefficients, levels: int | None = None
    ) -> tuple[Statistics, float]:
        """The E-step, and an estimate of its error.

        Its grid does not adapt to the posterior, so that a fit's objective stays smooth.

        Parameters
        ----------
        model, y, levels
            As for `statistics`.

        Returns
        -------
        statistics : Statistics
            The sums for each level.
        error : float
            About how many nats the grid's spacing puts into the log-likelihood.
        """
        statistics, error = _e_step(discretise(model, y, self.points), y.tree)
        missing_levels = (levels or y.tree.levels) - y.tree.levels

        def padded(sums: NDArray) -> NDArray:
            return np.pad(sums, [(missing_levels, 0)] + [(0, 0)] * (sums.ndim - 1))

        return jax.tree.map(padded, statistics), error

    def _solve(self, model: LatentGaussian, y: Coefficients) -> TreePosterior:
        trees = model.graphs(y.tree)
        if not all(isinstance(tree, Tree) for tree in trees):
            raise ValueError("solver must be 'newton' on a graph with cycles, got Grid")
        return mixture_of([self._posterior(model, y.replace(tree=tree)) for tree in trees])

    def _posterior(self, model: LatentGaussian, y: Coefficients) -> GridPosterior:
        """The posterior on y's own tree."""
        grid, fault = self._refined_grid(model, y)
        posterior = GridPosterior([grid.forest])
        if fault:
            posterior.report = posterior.report.failed(fault)
        return posterior

    def _refined_grid(self, model: LatentGaussian, y: Coefficients) -> tuple[Discretised, str]:
        """The first grid that is wide and fine enough, and ""; or the last one tried, and its fault."""
        is_fixed = self.points is not None
        points = self.points
        half_width = HALF_WIDTH
        while True:
            grid = discretise(model, y, points, half_width)
            mass_at_ends, spacing_error = grid.errors()

            if mass_at_ends.max() > _MAX_MASS_AT_ENDS or mass_at_ends.mean() > _MEAN_MASS_AT_ENDS:
                if is_fixed or half_width == _MAX_HALF_WIDTH:
                    return grid, _TOO_NARROW.format(half_width=half_width)
                half_width = _MAX_HALF_WIDTH
            elif spacing_error.mean() > _MEAN_SPACING_ERROR:
                if is_fixed or grid.points == MAX_POINTS:
                    return grid, _TOO_COARSE.format(points=grid.points)
            else:
                return grid, ""

            points = min(2 * grid.points, MAX_POINTS)


def _e_step(grid: Discretised, tree: Tree) -> tuple[Statistics, float]:
    """The sums for each of the tree's levels, and the nats that the grid's spacing costs."""
    expected = grid.forest.expected()
    n = np.concatenate(expected.counts)[:, 0]  # (levels, parent's point, point)
    sums: EmissionSums = jax.tree.map(lambda *groups: np.concatenate(groups), *expected.statistics)

    is_root = tree.is_root_level
    x = grid.x
    parent_x = np.where(is_root[:, None], 0, np.roll(x, 1, axis=0))

    def total(of_parent: NDArray, of_node: NDArray) -> NDArray:
        """Each level's sum of E[of_parent * of_node], as a 1 x 1 matrix."""
        return np.einsum("mij,mi,mj->m", n, of_parent, of_node)[:, None, None]

    # The counts and xx have one column for roots, and one for the other nodes.
    column = np.stack([is_root, ~is_root], axis=1).astype(float)
    ones = np.ones_like(x)
    statistics = Statistics(
        free_energy=-expected.log_likelihood * tree.sizes / tree.size,  # only the total is known
        counts=column * tree.sizes[:, None],
        xx=column[:, :, None, None] * total(ones, x**2)[:, None],
        xp=total(parent_x, x),
        pp=total(parent_x**2, ones),
        score=np.asarray(sums.score),
        information=np.asarray(sums.information),
    )
    return statistics, float(sums.spacing_error.sum())
