"""Each tree's own gradient of the free energy, whose spread estimates the curvature.

The trees of a forest are independent. So the outer products of their gradients g(t) add up to the information that the
data hold of theta, with x unobserved (Berndt, Hall, Hall and Hausman, 1974):

    H ~ sum_t g(t) g(t)' - (sum_t g(t)) (sum_t g(t))' / trees

EM's curvature B counts x as observed, and can be a thousand times larger in the directions that decide how long a fit
takes. The gradient is linear in the E-step's statistics, so g(t) follows from the terms of those at the tree's nodes.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from gsmtree.inference.em._cascade_e_step import NodeTerms
from gsmtree.inference.em._cascade_m_step import GradientWeights
from gsmtree.inference.em._learner import Sums
from gsmtree.nodewise import Batch
from gsmtree.trees import Tree

_LEAST_TREES = 3  # for each coordinate; fewer give too rough an estimate


def sums_over_trees(tree: Tree, batches: Sequence[tuple[Batch, NodeTerms]], weights: GradientWeights) -> Sums:
    """The number of a forest's trees, and the sums of g(t) and of g(t) g(t)'."""
    g = np.concatenate([_gradients(tree, batch, terms, weights) for batch, terms in batches])
    return {"trees": np.array(len(g)), "tree_gradients": g.sum(axis=0), "tree_outer_products": g.T @ g}


def observed_information(sums: Sums) -> NDArray | None:
    """H, or None if the sums are not over enough trees."""
    if "trees" not in sums or sums["trees"] < _LEAST_TREES * len(sums["tree_gradients"]):
        return None
    return sums["tree_outer_products"] - np.outer(sums["tree_gradients"], sums["tree_gradients"]) / sums["trees"]


def _gradients(tree: Tree, batch: Batch, terms: NodeTerms, weights: GradientWeights) -> NDArray:
    """g(t) for each tree of one batch: (trees, coordinates)."""
    padding = weights.score.shape[1] - tree.levels
    filled = batch.layout.filled

    by_node = np.zeros((*filled.shape, len(weights.score)))
    for level in np.unique(batch.level):
        rows = filled & (batch.level == level)[:, None]
        m = level + padding
        kind = 0 if tree.is_root_level[level] else 1
        by_node[rows] = (
            weights.counts[:, m, kind]
            + np.tensordot(terms.xx[rows], weights.xx[:, m, kind], axes=([1, 2], [1, 2]))
            + np.tensordot(terms.xp[rows], weights.xp[:, m], axes=([1, 2], [1, 2]))
            + np.tensordot(terms.pp[rows], weights.pp[:, m], axes=([1, 2], [1, 2]))
            + terms.score[rows] @ weights.score[:, m].T
        )

    _, tree_of_node = np.unique(tree.root[batch.node[filled]], return_inverse=True)
    nodes = np.arange(len(tree_of_node))
    in_tree = scipy.sparse.csr_array((np.ones(len(nodes)), (tree_of_node, nodes)))
    return in_tree @ by_node[filled]
