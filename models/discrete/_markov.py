"""The states of a hidden Markov tree, whatever they emit: their law, their draws, and their part of the M-step.

Each orientation has a tree of its own. A root's state has the law `root`, and below it

    p(state j | the parent's state i) = T(i, j)

The M-step sets T(i, j) to the share of j among the expected transitions from i (Crouse, Nowak and Baraniuk, 1998).
"""

import functools
from abc import abstractmethod
from typing import Self

import jax
import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import MOST_STATES, generator, whole_number
from gsmtree.models._contrast import clean_covariance
from gsmtree.models.discrete._states import DiscreteStates, Emission, Expected, Hidden, Sums, Wiring, draw_states
from gsmtree.models.gaussian._matrices import array_module
from gsmtree.trees import Coefficients, LevelSummary, Tree

NEGLIGIBLE_COUNT = 1e-6  # a state that is expected less often than this keeps its parameters in an M-step
_BATCH_SIZE = 1 << 16


class MarkovStates(DiscreteStates):
    """What hidden Markov trees have in common. A subclass declares `transitions` and `root`, and adds an emission."""

    @abstractmethod
    def _emission(self, y: Coefficients) -> Emission:
        """The emission of every level of y. Its leaves have a leading axis of levels."""

    @abstractmethod
    def _draw_given_states(self, tree: Tree, states: NDArray, rng: np.random.Generator) -> NDArray:
        """The clean coefficients (nodes, d) in these states."""

    @abstractmethod
    def _completed(self, variances: NDArray) -> Self:
        """The model with every parameter set for every subband, for subbands that have these variances (levels, d)."""

    def default_transform(self, ndim: int) -> str:
        return "spun" if ndim == 1 else super().default_transform(ndim)

    def hidden(self, y: Coefficients) -> list[Hidden]:
        T = self._transitions_into_levels(y.tree, y.d)
        emission = self._emission(y)

        def law(levels: range) -> tuple[NDArray, Emission]:
            these = slice(levels.start, levels.stop)
            return T[these], jax.tree.map(lambda by_level: by_level[these], emission)

        return [Hidden(_tree_for_each_entry(y.tree, y.d), law)]

    def draw(self, tree: Tree, d: int = 1, *, seed: int | np.random.Generator = 0) -> tuple[NDArray, NDArray]:
        """Draw the states and the clean coefficients. Unset parameters take the values that a fit would start from.

        Parameters
        ----------
        tree
            The tree to draw on.
        d
            The number of entries at a node. Each has its own tree of states.
        seed
            A seed, or a generator to draw from.

        Returns
        -------
        states : (nodes, d)
            The state of each coefficient, counted from 0.
        c : (nodes, d)
            The coefficients, in the signal's units.
        """
        rng = generator(seed)
        model = self._as_drawn(tree.levels, whole_number("d", d))

        states = np.zeros((tree.size, d), int)
        for level, T in enumerate(model._transitions_into_levels(tree, d)):
            nodes = tree.nodes(level)
            K = T.shape[-1]
            parent_states = states[tree.parent[nodes]]
            rows = np.arange(d) * K + parent_states  # among the rows of all the entries' matrices
            states[nodes] = draw_states(T.reshape(-1, K), rows, rng)
        return states, model._draw_given_states(tree, states, rng)

    def draw_coefficients(self, tree: Tree, d: int, rng: np.random.Generator) -> NDArray:
        _, c = self.draw(tree, d, seed=rng)
        return c

    @property
    def is_defined_at_every_scale(self) -> bool:
        return not self._is_given_by_level

    def _as_drawn(self, levels: int, d: int) -> Self:
        return self._completed(np.ones((levels, d)))

    def initialised(self, data: LevelSummary) -> Self:
        variances = clean_covariance(data).diagonal(0, 1, 2) * data.unit**2
        return self._completed(variances).replace(contrast=variances.mean(axis=1))

    def _number_of_states(self, names: tuple[str, ...], declared: int) -> int:
        """The number that the named parameters and `declared` agree on. 0 declares none, and the default is 2."""
        given = {name: getattr(self, name) for name in names}
        shapes = {name: np.shape(value) for name, value in given.items() if value is not None}
        counts = {size for name, shape in shapes.items() for size in shape[-self.axes_of(name) :]}
        if whole_number("states", declared, least=0):
            counts.add(declared)
        if len(counts) > 1:
            raise ValueError(f"the parameters must agree on the number of states, got {sorted(counts)} from {shapes}")
        if not counts:
            return 2
        return whole_number("states", counts.pop(), most=MOST_STATES)

    def _with_all_transitions(self, states: int, levels: int, d: int) -> Self:
        """The model with `transitions` and `root` for every subband. Unset ones start from states that persist."""
        shares = _initial_shares(states)
        initial = {"transitions": (np.eye(states) + shares) / 2, "root": shares}
        model = self.replace(**{name: value for name, value in initial.items() if name in self.unset})
        return model.replace(
            transitions=model.by_subband("transitions", levels - 1, d),
            root=model.by_subband("root", levels, d),
        )

    def _with_likeliest_transitions(self, sums: Sums) -> Self:
        """The M-step for `transitions` and `root`, given the `expected_counts`."""
        # A level that had no roots takes the share of each state, which is what the top of a shallower tree needs.
        has_roots = sums["roots"].any(axis=-1, keepdims=True)
        root_counts = np.where(has_roots, sums["roots"], sums["counts"])
        levels, d, _ = root_counts.shape
        return self.replace(
            transitions=_shares(sums["pairs"][1:], otherwise=self.by_subband("transitions", levels - 1, d)),
            root=_shares(root_counts, otherwise=self.by_subband("root", levels, d)),
        )

    def _transitions_into_levels(self, tree: Tree, d: int) -> NDArray:
        """T into each level, of shape (levels, d, states, states). Into roots, each row is the root's law."""
        root = self.by_subband("root", tree.levels, d)
        transitions = self.by_subband("transitions", tree.levels - 1, d)
        xp = array_module(root, transitions)
        into_roots = root[:, :, None].repeat(root.shape[-1], axis=2)
        from_parents = xp.concatenate([into_roots[:1], transitions])
        return xp.where(tree.is_root_level[:, None, None, None], into_roots, from_parents)


def initial_variances(variances: NDArray, states: int) -> NDArray:
    """Variances (..., states) to start a fit from: rising from state to state, with `variances` (...) as their mean."""
    ratios = np.geomspace(1, 4.0 * states**2, states)
    return variances[..., None] * ratios / (_initial_shares(states) @ ratios)


def _initial_shares(states: int) -> NDArray:
    """Small coefficients are the commoner ones."""
    odds = np.geomspace(2.0 * states, 1, states)
    return odds / odds.sum()


def expected_counts(tree: Tree, expected: Expected) -> Sums:
    """For each subband: the expected "pairs" of states, and the "counts" of each state, in all and at the "roots"."""
    pairs = np.concatenate(expected.counts)
    counts = pairs.sum(axis=2)
    is_root = tree.is_root_level[:, None, None]
    return {
        "pairs": np.where(is_root[..., None], 0, pairs),
        "roots": np.where(is_root, counts, 0),
        "counts": counts,
    }


def padded_to_levels(sums: Sums, levels: int) -> Sums:
    """Sums by level, with zeros at the coarse end, so that those of a shallow tree add to those of a deep one."""
    padded = {}
    for name, by_level in sums.items():
        zeros = np.zeros((levels - len(by_level), *by_level.shape[1:]))
        padded[name] = np.concatenate([zeros, by_level])
    return padded


def _shares(counts: NDArray, otherwise: NDArray) -> NDArray:
    total = counts.sum(axis=-1, keepdims=True)
    return np.where(total > NEGLIGIBLE_COUNT, counts / np.maximum(total, NEGLIGIBLE_COUNT), otherwise)


@functools.lru_cache(maxsize=4)
def _tree_for_each_entry(tree: Tree, d: int) -> Wiring:
    """d copies of the tree. The copies of a node are numbered together, as in the flattened values."""
    is_root = tree.parent[:, None] < 0
    parent = np.where(is_root, -1, d * tree.parent[:, None] + np.arange(d))
    copies = Tree(tuple((d * size,) for size in tree.sizes.tolist()), parent.ravel())
    nodes = np.arange(copies.size)
    return Wiring(copies, part=nodes % d, row=nodes, entries=1, batch_size=_BATCH_SIZE)
