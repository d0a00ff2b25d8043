"""The states of a hidden Markov tree, whatever they emit: their law, their draws, and their part of the M-step.

Each orientation has a tree of its own. A root's state has the law `root`, and below it

    p(state j | the parent's state i) = T(i, j)

The M-step sets T(i, j) to the share of j among the expected transitions from i (Crouse, Nowak and Baraniuk, 1998).
"""

import functools

import numpy as np
from numpy.typing import NDArray

from gsmtree._checks import MOST_STATES, whole_number
from gsmtree.models._declared import Declared
from gsmtree.models.discrete._states import Expected, Sums, Wiring, draw_states
from gsmtree.trees import Tree

NEGLIGIBLE_COUNT = 1e-6  # a state that is expected less often than this keeps its parameters in an M-step
_BATCH_SIZE = 1 << 16


def number_of_states(model: Declared, names: tuple[str, ...], declared: int) -> int:
    """The number that the named parameters and `declared` agree on. 0 declares none, and the default is 2."""
    parameters = model.parameters()
    shapes = {name: np.shape(value) for name, value in parameters.items() if name in names and value is not None}
    counts = {size for name, shape in shapes.items() for size in shape[-model.axes_of(name) :]}
    if whole_number("states", declared, least=0):
        counts.add(declared)
    if len(counts) > 1:
        raise ValueError(f"the parameters must agree on the number of states, got {sorted(counts)} from {shapes}")
    if not counts:
        return 2
    return whole_number("states", counts.pop(), most=MOST_STATES)


def initial_variances(variances: NDArray, states: int) -> NDArray:
    """Variances (..., states) to start a fit from: rising from state to state, with `variances` (...) as their mean."""
    ratios = np.geomspace(1, 4.0 * states**2, states)
    return variances[..., None] * ratios / (_initial_shares(states) @ ratios)


def completed_transitions(model: Declared, states: int, levels: int, d: int) -> dict[str, NDArray]:
    """The model's `transitions` and `root` for every subband. Unset ones start from states that persist."""
    shares = _initial_shares(states)
    initial = {"transitions": (np.eye(states) + shares) / 2, "root": shares}
    model = model.replace(**{name: value for name, value in initial.items() if name in model.unset})
    return {
        "transitions": model.by_subband("transitions", levels - 1, d),
        "root": model.by_subband("root", levels, d),
    }


def _initial_shares(states: int) -> NDArray:
    """Small coefficients are the commoner ones."""
    odds = np.geomspace(2.0 * states, 1, states)
    return odds / odds.sum()


def transitions_into_levels(model: Declared, tree: Tree, d: int) -> NDArray:
    """T into each level, of shape (levels, d, states, states). Into a level of roots, each row is the root's law."""
    root = model.by_subband("root", tree.levels, d)
    into_roots = root[:, :, None].repeat(root.shape[-1], axis=2)
    from_parents = np.concatenate([into_roots[:1], model.by_subband("transitions", tree.levels - 1, d)])
    return np.where(tree.is_root_level[:, None, None, None], into_roots, from_parents)


@functools.lru_cache(maxsize=4)
def tree_for_each_entry(tree: Tree, d: int) -> Wiring:
    """d copies of the tree. The copies of a node are numbered together, as in the flattened values."""
    is_root = tree.parent[:, None] < 0
    parent = np.where(is_root, -1, d * tree.parent[:, None] + np.arange(d))
    copies = Tree(tuple((d * size,) for size in tree.sizes.tolist()), parent.ravel())
    nodes = np.arange(copies.size)
    return Wiring(copies, part=nodes % d, row=nodes, entries=1, batch_size=_BATCH_SIZE)


def draw_markov_states(model: Declared, tree: Tree, d: int, rng: np.random.Generator) -> NDArray:
    """One draw of the states, of shape (nodes, d), from the roots down."""
    states = np.zeros((tree.size, d), int)
    for level, T in enumerate(transitions_into_levels(model, tree, d)):
        nodes = tree.nodes(level)
        K = T.shape[-1]
        parent_states = states[tree.parent[nodes]]
        rows = np.arange(d) * K + parent_states  # among the rows of all the entries' matrices
        states[nodes] = draw_states(T.reshape(-1, K), rows, rng)
    return states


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


def transitions_m_step(model: Declared, sums: Sums) -> dict[str, NDArray]:
    """The likeliest `transitions` and `root`, given the `expected_counts`."""
    current = model.parameters()
    # A level that had no roots takes the share of each state, which is what the top of a shallower tree needs.
    has_roots = sums["roots"].any(axis=-1, keepdims=True)
    root_counts = np.where(has_roots, sums["roots"], sums["counts"])
    return {
        "transitions": _shares(sums["pairs"][1:], otherwise=np.asarray(current["transitions"])),
        "root": _shares(root_counts, otherwise=np.asarray(current["root"])),
    }


def _shares(counts: NDArray, otherwise: NDArray) -> NDArray:
    total = counts.sum(axis=-1, keepdims=True)
    return np.where(total > NEGLIGIBLE_COUNT, counts / np.maximum(total, NEGLIGIBLE_COUNT), otherwise)
