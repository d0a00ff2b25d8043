"""A block tree's parameters once all are set, and draws from them. `_block_tree` gives the equations."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from gsmtree.models.discrete._block_grids import BATCH_SIZE, CHILDREN, block_wiring
from gsmtree.models.discrete._states import Wiring, draw_states


class BlockParameters(NamedTuple):
    """The parameters that `BlockTree` describes, with none left unset."""

    covariances: Float[np.ndarray, "classes d d"]
    scales: Float[np.ndarray, " scales"]
    to_leaves: Float[np.ndarray, "4 parent_states classes*scales"]
    to_parents: Float[np.ndarray, "4 root_states parent_states"]
    root: Float[np.ndarray, " root_states"]

    def check_shapes(self) -> None:
        """Refuse transitions that do not fit the numbers of states above and below them."""
        root_states = len(self.root)
        parent_states = self.to_leaves.shape[1]
        leaf_states = len(self.covariances) * len(self.scales)
        shapes = (self.to_parents.shape, self.to_leaves.shape)
        wanted = ((CHILDREN, root_states, parent_states), (CHILDREN, parent_states, leaf_states))
        if shapes != wanted:
            raise ValueError(f"transitions of shapes {shapes} do not lead from the root to {leaf_states} states")

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Float[np.ndarray, "blocks d"]:
        """Draw the clean coefficients of grids of blocks that have this shape."""
        d = self.covariances.shape[-1]
        leaf_states = self._draw_leaf_states(block_wiring(shape, 0, d, BATCH_SIZE), rng)
        leaf_class, leaf_scale = np.divmod(leaf_states, len(self.scales))

        # c = sqrt(z) L white, where L L' = Sigma_k.
        c = rng.standard_normal((len(leaf_states), d)) * np.sqrt(self.scales[leaf_scale, None])
        for k, L in enumerate(np.linalg.cholesky(self.covariances)):
            in_class = leaf_class == k
            c[in_class] = c[in_class] @ L.T
        return c

    def _draw_leaf_states(self, wiring: Wiring, rng: np.random.Generator) -> Int[np.ndarray, " blocks"]:
        """Draw states from the roots down, and give those of the leaves."""
        tree = wiring.tree
        states = np.zeros(tree.size, int)
        for level, T in enumerate([self.root[None, None], self.to_parents, self.to_leaves]):
            nodes = tree.nodes(level)
            _, parent_states, own_states = T.shape
            parent_state = states[tree.parent[nodes]]  # a root reads the last node's, which is still 0
            row = wiring.part[nodes] * parent_states + parent_state
            states[nodes] = draw_states(T.reshape(-1, own_states), row, rng)
        return states[tree.nodes(-1)]
