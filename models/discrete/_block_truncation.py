"""Block filters of a lower rank and with fewer scales, for an estimate in a fraction of the time.

Each class keeps its strongest eigenvectors, and the others share one variance. Scales that the noise hides from each
other, or that are seldom used, are merged with their neighbours, by Ward's rule.
"""

import dataclasses

import numpy as np
import scipy.special
from jaxtyping import Float

from gsmtree.models.discrete._block_filters import BlockFilters, orthonormal

_LEAST_SHARE = 0.002  # of a scale, so that the rare ones for stars are kept

# Variances far under the noise's all look alike. Scales are told apart as if under this share of a rank's least noise.
_SHARE_OF_LEAST_NOISE = 0.7

# A lower rank serves stronger noise, so it needs fewer scales: these at rank 0, and these more at the full rank.
_FEWEST_SCALES = 6
_FURTHER_SCALES = 16


def least_noise(rank: int, d: int) -> float:
    """The least sigma, over the contrast, at which a rank loses about 0.02 dB: 0.1 for 32 of 63, and 0.25 for 24."""
    return 0.1 * 2.5 ** (4 - 8 * rank / (d + 1))


def for_noise(filters: BlockFilters, noise: float) -> BlockFilters:
    """The filters of the lowest rank that serves this sigma over the contrast."""
    while filters.truncated is not None and noise >= least_noise(*filters.truncated.analysis.shape[1:]):
        filters = filters.truncated
    return filters


def by_rank(filters: BlockFilters | None) -> dict[int, BlockFilters]:
    """These filters, their truncated ones, and so on."""
    return {} if filters is None else {filters.analysis.shape[1]: filters, **by_rank(filters.truncated)}


def nested(filters_by_rank: dict[int, BlockFilters]) -> BlockFilters:
    """The inverse of `by_rank`."""
    inner = None
    for rank in sorted(filters_by_rank):
        inner = dataclasses.replace(filters_by_rank[rank], truncated=inner)
    assert inner is not None
    return inner


def truncate(filters: BlockFilters, rank: int) -> BlockFilters:
    """Filters of this rank that stand for the given ones, whose eigenvectors run from the weakest up."""
    analysis, synthesis = (np.asarray(U)[:, ::-1][:, :rank] for U in (filters.analysis, filters.synthesis))
    basis = orthonormal(analysis)

    root, to_parents, to_leaves = filters.logits
    classes, scales, d = filters.log_variances.shape
    T = scipy.special.softmax(to_leaves, axis=-1).reshape(*to_leaves.shape[:2], classes, scales)
    shares = T.mean(axis=(0, 1)).sum(axis=0) + _LEAST_SHARE

    log_noise_variance = 2 * np.log(_SHARE_OF_LEAST_NOISE * least_noise(rank, d))
    noisy_variances = np.logaddexp(np.mean(filters.log_variances, axis=(0, 2)), log_noise_variance)
    count = round(_FEWEST_SCALES + _FURTHER_SCALES * rank / (d + 1))
    membership = _merged_scales(noisy_variances, shares, count)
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
    positions: Float[np.ndarray, " scales"], shares: Float[np.ndarray, " scales"], count: int
) -> Float[np.ndarray, "fewer scales"]:
    """1 where a new scale holds an old one. Neighbours in log variance are merged until `count` are left."""
    membership = np.eye(len(shares))[np.argsort(positions)]
    while len(membership) > count:
        masses = membership @ shares
        centres = membership @ (shares * positions) / masses
        costs = np.diff(centres) ** 2 / (1 / masses[:-1] + 1 / masses[1:])

        cheapest = int(np.argmin(costs))
        membership[cheapest] += membership[cheapest + 1]
        membership = np.delete(membership, cheapest + 1, axis=0)
    return membership
