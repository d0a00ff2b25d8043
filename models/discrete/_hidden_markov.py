"""The hidden Markov tree of Crouse, Nowak and Baraniuk (1998).

Each coefficient c has a hidden state k, and the states are a Markov process down the tree (see `_markov`). With r the
variance of the noise:

    c | k ~ N(0, v_k)        y | k ~ N(0, v_k + r)        E[c | y, k] = y v_k / (v_k + r)

The M-step sets v_k to the mean of y^2 - r, in which each node counts by its probability of being in state k.
"""

import math
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray
from scipy.special import xlogy

from gsmtree.models._declared import parameter
from gsmtree.models._parameters import plain
from gsmtree.models._spaces import Interval, Simplex
from gsmtree.models.discrete._markov import (
    NEGLIGIBLE_COUNT,
    MarkovStates,
    expected_counts,
    initial_variances,
    padded_to_levels,
)
from gsmtree.models.discrete._states import Expected, ScalarEmission, Sums
from gsmtree.models.gaussian._matrices import array_module
from gsmtree.trees import Coefficients, Tree

_LEAST_VARIANCE = 1e-3  # that a fit gives a state, as a share of the noise's, so that no error bar is 0
_NOISE_FLOOR = 1e-12  # of a subband's largest variance, for data without noise


class _GaussianEmission(ScalarEmission):
    v: Float[Array | np.ndarray, "parts states 1"]
    r: Float[Array | np.ndarray, "parts 1 1"]

    def log_likelihood(self, y: Array) -> Array:
        variance = self.v + self.r
        return -(jnp.log(2 * math.pi * variance) + y**2 / variance) / 2

    def moments(self, y: Array) -> tuple[Array, Array]:
        gain = jnp.asarray(self.v / (self.v + self.r))
        return gain * y, gain * self.r

    def statistics(self, y: Array, p: Array) -> Array:
        return (p * y**2).sum(axis=2)


class HiddenMarkovTree(MarkovStates):
    """A hidden Markov tree with Gaussian states. Parameters left unset are fitted to each noisy signal by EM.

    Each parameter may be given once, with a leading axis of levels (coarsest first), or with (levels, orientations).
    A fit gives the last form. A tree with fewer levels takes the finest. For other states, see `MixtureTree`.

    Parameters
    ----------
    states
        How many states there are. By default, as many as the other parameters have, or else 2.
    variances : (..., states)
        The variance of the clean coefficients in each state, in the signal's units squared.
    transitions : (..., states, states)
        The law of a node's state, with a row for each of its parent's states. By level, there is one matrix for each
        step from a level to the next.
    root : (..., states)
        The law of a root's state.

    Examples
    --------
    >>> model = HiddenMarkovTree(variances=[0.1, 9.0], transitions=[[0.9, 0.1], [0.3, 0.7]], root=[0.5, 0.5])
    >>> states, c = model.draw(Tree.binary(4))
    >>> states.shape, c.shape
    ((15, 1), (15, 1))
    """

    states: int = eqx.field(static=True, converter=plain, default=0)
    variances: NDArray = parameter(Interval(closed="[", ndim=1), unit=2)
    transitions: NDArray = parameter(Simplex(ndim=2))
    root: NDArray = parameter(Simplex())

    def __post_init__(self) -> None:
        super().__post_init__()
        self.states = self._number_of_states(tuple(self.parameters()), self.states)

    @property
    def label(self) -> str:
        return f"HiddenMarkovTree with {self.states} states"

    def _emission(self, y: Coefficients) -> _GaussianEmission:
        v, r = self._signal_and_noise(y)
        return _GaussianEmission(v[..., None], r[..., None])

    def _draw_given_states(self, tree: Tree, states: NDArray, rng: np.random.Generator) -> NDArray:
        _, d = states.shape
        v = self.by_subband("variances", tree.levels, d)
        variance_by_node = v[tree.level[:, None], np.arange(d), states]
        return np.sqrt(variance_by_node) * rng.standard_normal(states.shape)

    def sufficient_statistics(self, y: Coefficients, expected: Expected) -> Sums:
        sums = expected_counts(y.tree, expected)
        v, r = self._signal_and_noise(y)
        weight = (v + r) ** -2  # signals with unlike noise count by how much they tell of v
        sums["weights"] = weight * sums["counts"]
        sums["squares"] = weight * np.concatenate(expected.statistics)
        sums["noises"] = weight * sums["counts"] * r
        return padded_to_levels(sums, len(self.variances))

    def m_step(self, sums: Sums) -> Self:
        weights = np.maximum(sums["weights"], 1e-300)
        is_used = sums["counts"] > NEGLIGIBLE_COUNT
        likeliest = np.where(is_used, (sums["squares"] - sums["noises"]) / weights, self.variances)
        floor = np.where(is_used, _LEAST_VARIANCE * sums["noises"] / weights, 0)
        updated = self._with_likeliest_transitions(sums).replace(variances=np.maximum(likeliest, floor))
        if updated._expected_log_likelihood(sums) >= self._expected_log_likelihood(sums):
            return updated

        # Over-relaxation took some variance under the floor, and lifting it would cost more than the step gains.
        return updated.replace(variances=np.maximum(likeliest, np.minimum(floor, self.variances)))

    def _expected_log_likelihood(self, sums: Sums) -> float:
        """What an M-step maximises, up to a constant, with each subband's noise taken at its weighted mean."""
        is_used = sums["counts"] > NEGLIGIBLE_COUNT
        weights = sums["weights"][is_used]
        mean_square = sums["squares"][is_used] / weights
        variance = self.variances[is_used] + sums["noises"][is_used] / weights
        of_data = -sums["counts"][is_used] @ (np.log(variance) + mean_square / variance) / 2
        of_states = xlogy(sums["pairs"][1:], self.transitions).sum() + xlogy(sums["roots"], self.root).sum()
        return float(of_data + of_states)

    def _completed(self, variances: NDArray) -> Self:
        levels, d = variances.shape
        if "variances" in self.unset:
            by_state = initial_variances(variances, self.states)
        else:
            by_state = self.by_subband("variances", levels, d)
        return self._with_all_transitions(self.states, levels, d).replace(variances=by_state)

    def _signal_and_noise(self, y: Coefficients) -> tuple[NDArray, NDArray]:
        """v, of shape (levels, d, states), and r, of shape (levels, d, 1), in the unit of y."""
        v = self.by_subband("variances", y.tree.levels, y.d) / y.unit**2
        r = y.noise.diagonal(0, 1, 2)[..., None]
        largest = v.max(axis=2, keepdims=True)
        xp = array_module(v)
        floor = _NOISE_FLOOR * xp.where(largest > 0, largest, 1)
        return v, xp.where(r > 0, r, floor)
