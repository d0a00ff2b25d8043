"""A hidden Markov tree whose states are any pointwise priors.

The states are a Markov process down the tree (see `_markov`), and in state k the clean coefficient has the density p_k.
With m_k that density under noise, EM's M-step maximises, for each state and subband,

    sum over nodes of  p(state k | all the data) log m_k(y)

It does so by Fisher scoring, with derivatives from JAX. `_tabulated` turns that sum into one over a few hundred knots.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from gsmtree._checks import whole_number
from gsmtree.models._declared import parameter
from gsmtree.models._parameters import Parameter
from gsmtree.models._registry import get
from gsmtree.models._spaces import Simplex, Space
from gsmtree.models.discrete._markov import (
    NEGLIGIBLE_COUNT,
    MarkovStates,
    expected_counts,
    initial_variances,
    padded_to_levels,
)
from gsmtree.models.discrete._states import Emission, Expected, Sums
from gsmtree.models.discrete._tabulated import KNOTS, Noise, of_subband, size_at_knot, tabulate
from gsmtree.models.discrete._untabulated import UntabulatedEmission
from gsmtree.models.pointwise._prior import Prior
from gsmtree.trees import Coefficients, LevelSummary, Tree

_SCALE_INDICES = 1 << 16  # more than the floats span, half of them for negative indices
_FEWEST_KNOTS = 256  # a histogram is padded to this times a power of 2, so that few sizes are compiled


class _Histogram(NamedTuple):
    """The expected counts of one state in one subband, at the sizes t = |y| / sigma."""

    t: NDArray
    counts: NDArray
    sigma: NDArray


class MixtureTree(MarkovStates):
    """A hidden Markov tree in which each state is a pointwise `Prior`, the library's or your own.

    Only the priors' densities are used. The estimate is the posterior mean, whatever rule a prior has by itself.
    Parameters left unset, here or in a prior, are fitted to each noisy signal by EM. Each may be given once, by level,
    or by level and orientation, as for `HiddenMarkovTree`.

    The parameters of state 0 are named "state0.rate" and so on, and "state0" stands for them all in a fit's `fixed`.

    Parameters
    ----------
    priors
        One prior for each state, or its name. A fit starts with the first state as the narrowest.
    transitions : (..., states, states)
        The law of a node's state, with a row for each of its parent's states.
    root : (..., states)
        The law of a root's state.

    Examples
    --------
    >>> from gsmtree.models import Laplace, Wiener
    >>> model = MixtureTree([Wiener(0.1), Laplace()])
    >>> model.unset
    ['transitions', 'root', 'state1.rate']
    >>> states, c = model.draw(Tree.binary(4))
    >>> states.shape, c.shape
    ((15, 1), (15, 1))
    """

    priors: Sequence[Prior]
    transitions: NDArray = parameter(Simplex(ndim=2))
    root: NDArray = parameter(Simplex())

    def __post_init__(self) -> None:
        if not isinstance(self.priors, list | tuple):
            raise TypeError(f"priors must be a list with a Prior for each state, got {type(self.priors).__name__}")
        whole_number("the number of priors", len(self.priors))
        self.priors = tuple(_as_state(prior) for prior in self.priors)
        super().__post_init__()
        self._number_of_states(("transitions", "root"), len(self.priors))

    @property
    def label(self) -> str:
        return f"MixtureTree of {', '.join(prior.label for prior in self.priors)}"

    @property
    def is_defined_at_every_scale(self) -> bool:
        return not self._is_given_by_level and all(prior.is_defined_at_every_scale for prior in self.priors)

    def _emission(self, y: Coefficients) -> Emission:
        priors = [prior.by_level(y.tree.levels, y.d) for prior in self.priors]
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((priors, y.values))):
            return UntabulatedEmission.of(priors, y)
        return tabulate(priors, y)

    def _draw_given_states(self, tree: Tree, states: NDArray, rng: np.random.Generator) -> NDArray:
        _, d = states.shape
        by_state = np.stack([prior.draw_coefficients(tree, d, rng) for prior in self.priors])
        return np.take_along_axis(by_state, states[None], axis=0)[0]

    def sufficient_statistics(self, y: Coefficients, expected: Expected) -> Sums:
        levels = len(self.root)
        sums = padded_to_levels(expected_counts(y.tree, expected), levels)

        # Each noise level has its own knots, so the counts at them are a sparse table.
        counts = np.concatenate(expected.statistics)
        level, entry, state, knot = np.nonzero(counts)
        noise = Noise.of(y)
        scale_index = noise.scale_index[level, entry] + _SCALE_INDICES // 2
        level_in_model = level + levels - y.tree.levels
        sums["keys"] = np.ravel_multi_index((level_in_model, entry, state, scale_index, knot), self._table_shape)

        count = counts[level, entry, state, knot]
        weight = np.abs(count)  # for the mean noise variance at each knot
        sums["totals"] = np.stack([count, weight, weight * noise.sigma[level, entry] ** 2], axis=1)
        return sums

    def m_step(self, sums: Sums) -> Self:
        return self.constrained_m_step(sums, self.parameters())

    def constrained_m_step(self, sums: Sums, free: Collection[str]) -> Self:
        priors = []
        for state, prior in enumerate(self.priors):
            names = tuple(name for name in prior.parameters() if _full_name(state, name) in free)
            priors.append(self._likeliest_prior(state, names, sums) if names else prior)
        return self._with_likeliest_transitions(sums).replace(priors=tuple(priors))

    def _likeliest_prior(self, state: int, names: tuple[str, ...], sums: Sums) -> Prior:
        """The prior of a state, with the named parameters fitted to its expected counts in each subband."""
        prior = self.priors[state]
        fitted = {name: np.array(getattr(prior, name)) for name in names}
        for level, entry in np.ndindex(self.root.shape[:2]):
            if sums["counts"][level, entry, state] <= NEGLIGIBLE_COUNT:
                continue
            histogram = self._histogram(sums, level, entry, state)
            with jax.enable_x64(True):
                best = of_subband(prior, level, entry).most_likely(names, *histogram)
            for name in names:
                fitted[name][level, entry] = getattr(best, name)
        return prior.replace(**fitted)

    def _histogram(self, sums: Sums, level: int, entry: int, state: int) -> _Histogram:
        levels, entries, states, scale_indices, knots = np.unravel_index(sums["keys"], self._table_shape)
        rows = (levels == level) & (entries == entry) & (states == state)
        counts, weights, weighted_variances = sums["totals"][rows].T
        sigma = np.sqrt(weighted_variances / weights)
        t = size_at_knot(knots[rows], scale_indices[rows] - _SCALE_INDICES // 2) / sigma

        size = max(_FEWEST_KNOTS, 2 ** int(np.ceil(np.log2(len(t)))))
        padding = (0, size - len(t))
        return _Histogram(np.pad(t, padding, "edge"), np.pad(counts, padding), np.pad(sigma, padding, "edge"))

    @property
    def _table_shape(self) -> tuple[int, ...]:
        """The axes of the table of counts: level, entry, state, scale of the knots, and knot."""
        return (*self.root.shape, _SCALE_INDICES, KNOTS)

    def _completed(self, variances: NDArray) -> Self:
        levels, d = variances.shape
        states = len(self.priors)
        by_state = initial_variances(variances, states)

        priors = []
        for state, prior in enumerate(self.priors):
            covariances = by_state[..., state, None] * np.eye(d)
            clean = LevelSummary(np.ones(levels), covariances, noise=np.zeros_like(covariances), unit=1.0)
            priors.append(prior.initialised(clean).replace(contrast=None))
        return self._with_all_transitions(states, levels, d).replace(priors=tuple(priors))

    # The methods below make the priors' parameters count as the tree's own.

    def parameters(self) -> dict[str, Parameter | None]:
        parameters = super().parameters()
        for state, prior in enumerate(self.priors):
            parameters |= {_full_name(state, name): value for name, value in prior.parameters().items()}
        return parameters

    def replace(self, **fields: object) -> Self:
        priors = list(self.priors)
        for name in [name for name in fields if "." in name]:
            state, own_name = _state_and_name(name)
            priors[state] = priors[state].replace(**{own_name: fields.pop(name)})
        return super().replace(**{"priors": tuple(priors), **fields})

    def in_units_of(self, unit: Parameter) -> Self:
        return self.replace(priors=tuple(prior.in_units_of(unit) for prior in self.priors))

    def encoded(self, names: Iterable[str]) -> dict[str, Array]:
        parameters = self.parameters()
        return {name: self._space_of(name).encode(jnp.asarray(parameters[name])) for name in names}

    def _space_of(self, name: str) -> Space:
        if "." not in name:
            return super()._space_of(name)
        state, own_name = _state_and_name(name)
        return self.priors[state]._space_of(own_name)

    def _with_defaults(self) -> Self:
        return super()._with_defaults().replace(priors=tuple(prior._with_defaults() for prior in self.priors))


def _full_name(state: int, name: str) -> str:
    return f"state{state}.{name}"


def _state_and_name(full_name: str) -> tuple[int, str]:
    state, name = full_name.split(".")
    return int(state.removeprefix("state")), name


def _as_state(given: Prior | str) -> Prior:
    """The prior, without what a fit of it alone has added: the tree has its own contrast and transform."""
    prior = get(given)
    if not isinstance(prior, Prior):
        raise TypeError(f"priors must each be a Prior, which has a density; got {prior.label}")
    return prior.replace(contrast=None, transform=None, lowpass=None)
