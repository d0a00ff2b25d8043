"""Block filters of a lower rank and with fewer scales, for an estimate in a fraction of the time.

Each class keeps its strongest eigenvectors, and the others share one variance. Scales that the noise hides from each
other, or that are seldom used, are merged with their neighbours, by Ward's rule.
"""

import numpy as np
import scipy.special
from jaxtyping import Float

from gsmtree.models.discrete._block_filters import BlockFilters, orthonormal

RANK = 32
_SCALES = 14

# Over the squared contrast. Variances far under that of the weakest noise that is served all look alike.
_HIDDEN_VARIANCE = BlockFilters.NOISE_RANGE[0] ** 2
_LEAST_SHARE = 0.002  # so that the rare scales for stars are kept


def truncate(filters: BlockFilters, rank: int = RANK) -> BlockFilters:
    """Filters of this rank that stand for the given ones, whose eigenvectors run from the weakest up."""
    analysis, synthesis = (np.asarray(U)[:, ::-1][:, :rank] for U in (filters.analysis, filters.synthesis))
    basis = orthonormal(analysis)

    root, to_parents, to_leaves = filters.logits
    classes, scales, _ = filters.log_variances.shape
    T = scipy.special.softmax(to_leaves, axis=-1).reshape(*to_leaves.shape[:2], classes, scales)
    shares = T.mean(axis=(0, 1)).sum(axis=0) + _LEAST_SHARE
    membership = _merged_scales(np.asarray(filters.log_variances).mean(axis=(0, 2)), shares)
    averaging = membership * shares / (membership @ shares)[:, None]

    def reduced(log_variances: Float[np.ndarray, "classes scales d"]) -> Float[np.ndarray, "classes fewer rank+1"]:
        strongest_first = averaging @ log_variances[..., ::-1]
        return np.dstack([strongest_first[..., :rank], strongest_first[..., rank:].mean(axis=2)])

    merged_T = (T @ membership.T).reshape(*to_leaves.shape[:2], -1)
    return BlockFilters(
        analysis=basis,
        synthesis=basis + synthesis - analysis,
        log_variances=reduced(np.asarray(filters.log_variances)),
        log_signals=reduced(np.asarray(filters.log_signals)),
        sharpness=filters.sharpness,
        bias=filters.bias @ averaging.T,
        logits=(root, to_parents, np.log(np.maximum(merged_T, np.finfo(np.float32).tiny))),
    )


def _merged_scales(
    log_variances: Float[np.ndarray, " scales"], shares: Float[np.ndarray, " scales"]
) -> Float[np.ndarray, "fewer scales"]:
    """1 where a new scale holds an old one."""
    positions = np.logaddexp(log_variances, np.log(_HIDDEN_VARIANCE))
    membership = np.eye(len(shares))[np.argsort(positions)]
    while len(membership) > _SCALES:
        masses = membership @ shares
        centres = membership @ (shares * positions) / masses
        costs = np.diff(centres) ** 2 / (1 / masses[:-1] + 1 / masses[1:])

        cheapest = int(np.argmin(costs))
        membership[cheapest] += membership[cheapest + 1]
        membership = np.delete(membership, cheapest + 1, axis=0)
    return membership
