"""The hidden Markov tree of Crouse, Nowak and Baraniuk (1998).

Each coefficient has a hidden state, and is Gaussian with that state's variance. The states are a Markov process down
the tree, and each orientation has a tree of its own.
"""

import functools
import math
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from gsmtree._checks import MOST_STATES, generator, whole_number
from gsmtree.models._contrast import clean_covariance
from gsmtree.models._declared import parameter
from gsmtree.models._spaces import Interval, Simplex
from gsmtree.models.discrete._states import DiscreteStates, Expected, Hidden, ScalarEmission, Sums, Wiring, draw_states
from gsmtree.trees import Coefficients, LevelSummary, Tree

_BATCH_SIZE = 1 << 16
_FAINTEST = 1e-3  # of the noise's variance: the least that a fit gives a state, so that no error bar is 0
_NOISE_FLOOR = 1e-12  # of a level's largest variance, for data without noise
_UNSEEN = 1e-6  # a count so small that a fit leaves its state's parameters as they are


class _Variances(ScalarEmission):
    v: Float[Array, "parts states 1"]
    noise: Float[Array, "parts 1 1"]

    def log_likelihood(self, y: Array) -> Array:
        return -(jnp.log(2 * math.pi * (self.v + self.noise)) + y**2 / (self.v + self.noise)) / 2

    def moments(self, y: Array) -> tuple[Array, Array]:
        gain = self.v / (self.v + self.noise)
        return gain * y, gain * self.noise

    def statistics(self, y: Array, p: Array) -> Array:
        return (p * y**2).sum(axis=2)


class HiddenMarkovTree(DiscreteStates):
    """A hidden Markov tree with any number of `states`. Parameters left unset are fitted to each noisy signal by EM.

    Each parameter may be given once, with a leading axis of levels (coarsest first), or with (levels, orientations).
    A fit gives the last form. A tree with fewer levels takes the finest.

    Parameters
    ----------
    variances : (..., states)
        Of the clean coefficients, in the signal's units squared.
    transitions : (..., states, states)
        A row for each of the parent's states. By level, there is one matrix for each step from a level to the next.
    root : (..., states)
        The law of a root's state.

    Examples
    --------
    >>> model = HiddenMarkovTree(variances=[0.1, 9.0], transitions=[[0.9, 0.1], [0.3, 0.7]], root=[0.5, 0.5])
    >>> states, c = model.draw(Tree.binary(4))
    >>> states.shape, c.shape
    ((15, 1), (15, 1))
    """

    states: int = eqx.field(static=True, default=0)
    variances: Any = parameter(Interval(closed="[", ndim=1), unit=2)
    transitions: Any = parameter(Simplex(ndim=2))
    root: Any = parameter(Simplex())

    def __post_init__(self) -> None:
        super().__post_init__()
        given = {name: np.shape(value) for name, value in self.parameters().items() if value is not None}
        counts = {n for name, shape in given.items() for n in shape[-self.axes_of(name) :]}
        counts |= {whole_number("states", self.states, least=0)} - {0}
        if len(counts) > 1:
            raise ValueError(f"the parameters must agree on the number of states, got {sorted(counts)} from {given}")
        self.states = whole_number("states", counts.pop(), most=MOST_STATES) if counts else 2

    @property
    def label(self) -> str:
        return f"HiddenMarkovTree with {self.states} states"

    def default_transform(self, ndim: int) -> str:
        return "spun" if ndim == 1 else super().default_transform(ndim)

    def hidden(self, y: Coefficients) -> list[Hidden]:
        T, v = self._transitions_into(y.tree, y.d), self.by_subband("variances", y.tree.levels, y.d) / y.unit**2
        noise = _noise(y, v)

        def law(levels: range) -> tuple[NDArray, _Variances]:
            m = slice(levels.start, levels.stop)
            return T[m], _Variances(v[m, ..., None], noise[m, ..., None])  # type: ignore[arg-type]

        return [Hidden(_wiring(y.tree, y.d), law)]

    def draw(self, tree: Tree, d: int = 1, *, seed: int | np.random.Generator = 0) -> tuple[NDArray, NDArray]:
        """A draw of the states and the clean coefficients, each (nodes, d). Unset parameters are a fit's start."""
        rng = generator(seed)
        model = self._completed(np.ones((tree.levels, whole_number("d", d))))
        states, entry = np.zeros((tree.size, d), int), np.arange(d)
        for m, T in enumerate(model._transitions_into(tree, d)):
            above = states[tree.parent[tree.nodes(m)]]
            states[tree.nodes(m)] = draw_states(T.reshape(-1, self.states), entry * self.states + above, rng)
        v = model.by_subband("variances", tree.levels, d)[tree.level[:, None], entry, states]
        return states, np.sqrt(v) * rng.standard_normal(v.shape)

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> NDArray:
        return self.draw(tree, d, seed=rng)[1]

    def initialised(self, data: LevelSummary) -> Self:
        variances = clean_covariance(data).diagonal(0, 1, 2) * data.unit**2
        return self._completed(variances).replace(contrast=variances.mean(axis=1))

    def sufficient_statistics(self, y: Coefficients, expected: Expected) -> Sums:
        pairs, squares = np.concatenate(expected.counts), np.concatenate(expected.statistics)
        counts, is_root = pairs.sum(axis=2), y.tree.is_root_level[:, None, None]
        v = self.by_subband("variances", y.tree.levels, y.d) / y.unit**2
        # A variance is the mean of y^2 - noise. Signals with unlike noise are weighted by how much they tell of it.
        noise = _noise(y, v)
        weight = (v + noise) ** -2
        sums = {"pairs": pairs * ~is_root[..., None], "roots": counts * is_root, "counts": counts}
        sums |= {"weights": weight * counts, "squares": weight * squares, "noises": weight * counts * noise}
        spare = len(self.variances) - y.tree.levels
        return {name: np.pad(a, [(spare, 0)] + [(0, 0)] * (a.ndim - 1)) for name, a in sums.items()}

    def m_step(self, sums: Sums) -> Self:
        seen, weights = sums["counts"] > _UNSEEN, np.maximum(sums["weights"], 1e-300)
        # To lift a variance that is already under the floor would lower the likelihood.
        floor = np.minimum(_FAINTEST * sums["noises"] / weights, self.variances)
        variances = np.maximum((sums["squares"] - sums["noises"]) / weights, floor)
        # A level that had no roots takes the share of each state, which is what the top of a shallower tree needs.
        roots = np.where(sums["roots"].any(axis=-1, keepdims=True), sums["roots"], sums["counts"])
        return self.replace(
            variances=np.where(seen, variances, self.variances),
            transitions=_shares(sums["pairs"][1:], self.transitions),
            root=_shares(roots, self.root),
        )

    def _completed(self, variances: NDArray) -> Self:
        """With every parameter set for every subband. Unset ones start from states that persist, spaced in variance."""
        (levels, d), K = variances.shape, self.states
        sizes, shares = np.geomspace(1, 4.0 * K**2, K), np.geomspace(2.0 * K, 1, K)
        shares /= shares.sum()
        starts = {
            "variances": variances[..., None] * sizes / (shares @ sizes),
            "transitions": (np.eye(K) + shares) / 2,
            "root": shares,
        }
        model = self.replace(**{name: starts[name] for name in self.unset})
        return self.replace(**{n: model.by_subband(n, levels - (n == "transitions"), d) for n in starts})

    def _transitions_into(self, tree: Tree, d: int) -> NDArray:
        root = self.by_subband("root", tree.levels, d)[:, :, None].repeat(self.states, axis=2)
        steps = np.concatenate([root[:1], self.by_subband("transitions", tree.levels - 1, d)])
        return np.where(tree.is_root_level[:, None, None, None], root, steps)


def _noise(y: Coefficients, v: NDArray) -> NDArray:
    """Each subband's noise variance, of shape (levels, d, 1)."""
    noise, largest = y.noise.diagonal(0, 1, 2)[..., None], v.max(axis=2, keepdims=True)
    return np.where(noise > 0, noise, _NOISE_FLOOR * (largest + (largest == 0)))


def _shares(counts: NDArray, otherwise: NDArray) -> NDArray:
    total = counts.sum(axis=-1, keepdims=True)
    return np.where(total > _UNSEEN, counts / np.maximum(total, _UNSEEN), otherwise)


@functools.lru_cache(maxsize=4)
def _wiring(tree: Tree, d: int) -> Wiring:
    """A copy of the tree for each entry. The copies of a node are numbered together, as in the flattened values."""
    parent = np.where(tree.parent[:, None] < 0, -1, d * tree.parent[:, None] + np.arange(d)).ravel()
    copies = Tree(tuple((d * n,) for n in tree.sizes.tolist()), parent)
    return Wiring(copies, np.arange(copies.size) % d, np.arange(copies.size), 1, _BATCH_SIZE)
