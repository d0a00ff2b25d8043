"""Dense linear algebra that shares no code with the library."""

import numpy as np
import scipy.linalg


def random_covariance(rng, d, *leading):
    factor = rng.normal(size=(*leading, d, d))
    return factor @ factor.swapaxes(-1, -2) / d + 0.3 * np.eye(d)


def dense_prior(tree, A, Q, root):
    """The covariance of all nodes, from A and Q of each step. A root below level 0 has its level's marginal."""
    d = len(root)
    A, Q = (np.broadcast_to(p, (tree.levels - 1, d, d)) for p in (A, Q))
    marginals = [root]
    for a, q in zip(A, Q, strict=True):
        marginals.append(a @ marginals[-1] @ a.T + q)
    L, blocks = np.eye(tree.size * d), []
    for node, (parent, level) in enumerate(zip(tree.parent, tree.level, strict=True)):
        blocks.append(marginals[level] if parent < 0 else Q[level - 1])
        if parent >= 0:
            L[node * d : (node + 1) * d, parent * d : (parent + 1) * d] = -A[level - 1]
    return np.linalg.solve(L, np.linalg.solve(L, scipy.linalg.block_diag(*blocks)).T)


def blocks(matrix, d):
    """A matrix over all nodes as an array (node, node, d, d)."""
    n = len(matrix) // d
    return matrix.reshape(n, d, n, d).swapaxes(1, 2)


def matrix_of(linear, shape):
    """The matrix of a linear function of arrays of this shape."""
    return np.array([np.ravel(linear(unit.reshape(shape))) for unit in np.eye(np.prod(shape))]).T
