"""The posterior of the clean coefficients under a model with discrete states."""

import functools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from gsmtree.inference._solver import Report, TreePosterior
from gsmtree.inference.discrete._batch import Rows, posterior_draw, posterior_mean, posterior_variance
from gsmtree.inference.discrete._forest import Forest

_Vectors = Float[np.ndarray, "nodes d"]
_Covariances = Float[np.ndarray, "nodes d d"]


class DiscretePosterior(TreePosterior):
    """The coefficients' exact posterior given the states, mixed over the states' exact posterior.

    The mean is computed at once. Variances and draws run the passes again, so that no marginals need be kept.

    Parameters
    ----------
    forests
        Between them they emit each coefficient once, as a row of `entries` numbers. A node's d is one row or several.
    em_report
        How EM went, if it has just fitted the model to these coefficients.
    """

    def __init__(self, forests: Sequence[Forest], em_report: Report | None = None) -> None:
        self._forests = forests
        self._entries = forests[0].hidden.wiring.entries
        self._nodes, self._d = forests[0].values.shape
        self._rows_per_node = self._d // self._entries
        self._dtype = jnp.result_type(float)

        table = self._empty_table(self._entries)
        log_likelihood = 0.0
        for forest in forests:
            batches = forest.map(posterior_mean)
            forest.unpack([batch.mean for batch in batches], table)
            log_likelihood += np.sum([batch.log_likelihood_terms for batch in batches], dtype=float)
        self._mean = table[:-1].reshape(self._nodes, self._d)

        self.report = Report.of_one_pass(-log_likelihood, self._mean)
        if em_report is not None and self.report.converged:
            self.report = em_report

    @property
    def mean(self) -> _Vectors:
        return self._mean

    @functools.cached_property
    def cov(self) -> _Covariances:
        # A node's rows are emitted independently, so its covariance is block diagonal.
        blocks = self._row_covariances().reshape(self._nodes, -1, self._entries, self._entries)
        block_diagonal = np.einsum("skij,kl->skilj", blocks, np.eye(self._rows_per_node))
        return block_diagonal.reshape(self._nodes, self._d, self._d)

    def variance_along(self, directions: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "nodes m"]:
        if self._entries == 1:
            return super().variance_along(directions)
        return self._row_variances(directions)

    def draw(self, rng: np.random.Generator, white: _Vectors) -> _Vectors:
        def draw_forest(forest: Forest) -> list[Rows]:
            uniforms = rng.random(forest.hidden.wiring.tree.size)
            return forest.map(posterior_draw, white, by_node=uniforms)

        return self._gather(draw_forest, self._entries).reshape(self._nodes, self._d)

    def _row_covariances(self) -> Float[np.ndarray, "rows entries entries"]:
        """An emission gives only variances, so use cov(c_i, c_j) = (var(c_i + c_j) - var(c_i) - var(c_j)) / 2."""
        i, j = np.triu_indices(self._entries)
        identity = np.eye(self._entries)
        of_sums = np.empty((self._nodes * self._rows_per_node, self._entries, self._entries))
        of_sums[:, i, j] = of_sums[:, j, i] = self._row_variances(identity[i] + identity[j])

        variances = of_sums.diagonal(axis1=1, axis2=2) / 4  # the diagonal holds var(2 c_i)
        return (of_sums - variances[:, None] - variances[:, :, None]) / 2

    def _row_variances(self, directions: Float[np.ndarray, "m entries"]) -> Float[np.ndarray, "rows m"]:
        kernel = functools.partial(posterior_variance, directions=directions.astype(self._dtype))
        return self._gather(lambda forest: forest.map(kernel), len(directions))

    def _gather(self, run: Callable[[Forest], Sequence[Rows]], columns: int) -> Float[np.ndarray, "rows columns"]:
        """Put the packed results that `run` gives for each forest into one table."""
        table = self._empty_table(columns)
        for forest in self._forests:
            forest.unpack(run(forest), table)
        return table[:-1]

    def _empty_table(self, columns: int) -> Float[np.ndarray, "rows+1 columns"]:
        """A table for `Forest.unpack`, with its spare row."""
        return np.empty((self._nodes * self._rows_per_node + 1, columns), self._dtype)


class TunedPosterior(TreePosterior):
    """A tuned model's estimate with the untuned model's spread, since tuned weights are no longer probabilities.

    Parameters
    ----------
    tuned
        It gives the mean and the report.
    exact
        It computes the untuned model's posterior, and is called only if the spread is asked for.
    """

    def __init__(self, tuned: TreePosterior, exact: Callable[[], TreePosterior]) -> None:
        self._mean = tuned.mean
        self.report = tuned.report
        self._exact = functools.cache(exact)

    @property
    def mean(self) -> _Vectors:
        return self._mean

    @property
    def cov(self) -> _Covariances:
        return self._exact().cov

    def variance_along(self, directions: Float[np.ndarray, "m d"]) -> Float[np.ndarray, "nodes m"]:
        return self._exact().variance_along(directions)

    def draw(self, rng: np.random.Generator, white: _Vectors) -> _Vectors:
        exact = self._exact()
        return self._mean + (exact.draw(rng, white) - exact.mean)
